"""The cost of the restraints that a binding free energy needs beside the PMF."""
