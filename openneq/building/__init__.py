"""What the tables of a study describe, built for OpenMM: its system, CVs and restraints."""
