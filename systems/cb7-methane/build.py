"""Methane in a flexible cucurbit[7]uril that is free to tumble, in vacuum.

The host is openmmtools', as in the cb7 system. The guest is TraPPE's united-atom methane.
"""

import numpy as np
import openmm
from openmm import app

from openneq.building.molecule import Molecule, Structure
from openneq.building.sources import load_files
from openneq.study.builtin import builder
from openneq.study.tables import SystemTable
from openneq.units import BOLTZMANN

MASS, SIGMA, DEPTH = 16.043, 0.373, 148 * BOLTZMANN


def build(table: SystemTable) -> Molecule:
    if table.source is not None:
        return load_files(table)
    system, positions, topology = builder("cb7")["upright_host"]()
    topology.addAtom("C", app.element.carbon, topology.addResidue("CH4", topology.addChain()))
    system.addParticle(MASS)
    (pairs,) = (force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    pairs.addParticle(0, SIGMA, DEPTH)
    return Molecule(system, Structure(np.vstack([positions, [0, 0, 0]]).round(4), None, topology))
