from openneq.building.molecule import Molecule as Molecule
