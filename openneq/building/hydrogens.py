"""Hydrogen mass repartitioning, which OpenMM's readers do only for the systems that they build."""

from openmm import app, unit

from openneq.building.molecule import Molecule
from openneq.building.solvent import is_water
from openneq.errors import InputError
from openneq.protocols.groups import masses
from openneq.protocols.values import positive


def repartition(molecule: Molecule, written: str) -> None:
    """Each hydrogen takes its further mass from the atom that it is bonded to, except in water."""
    system = molecule.system
    mass = positive(written, "amu", "system.hydrogen_mass") * unit.dalton
    bonds = [
        (hydrogen, heavy)
        for bond in molecule.structure.topology.bonds()
        for hydrogen, heavy in (bond, bond[::-1])
        if hydrogen.element is app.element.hydrogen and not is_water(hydrogen.residue)
    ]
    if not bonds:
        raise InputError("system.hydrogen_mass needs a system with hydrogens. Remove it.")
    for hydrogen, heavy in bonds:
        transfer = mass - system.getParticleMass(hydrogen.index)
        system.setParticleMass(hydrogen.index, mass)
        system.setParticleMass(heavy.index, system.getParticleMass(heavy.index) - transfer)


def check_masses(molecule: Molecule) -> None:
    """Of a system whose hydrogens have been made heavier."""
    mass = masses(molecule.system, range(molecule.system.getNumParticles()))
    if mass.min() < 0:
        atom = molecule.describe((int(mass.argmin()),))
        raise InputError(f"system.hydrogen_mass leaves {atom} with no mass. Lower it.")
