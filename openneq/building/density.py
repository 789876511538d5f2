"""A new box of water, brought to its density. Modeller leaves gaps of 5 % or more of the volume."""

import logging
from dataclasses import dataclass

import numpy as np
import openmm
from numpy.typing import NDArray

from openneq.building.files import pdb_text
from openneq.building.flexibility import LONGEST_FLEXIBLE_TIMESTEP
from openneq.building.molecule import Molecule
from openneq.building.relaxation import SEED, make_context, run_stage
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.groups import masses
from openneq.protocols.periodic import molecules
from openneq.protocols.values import in_nanometers
from openneq.simulation.options import HardwareRequest

log = logging.getLogger("openneq")

_TIMESTEP = 0.004  # ps
_LEAST_MASS = 3.0  # amu; heavy hydrogens keep so long a step from swelling the water
_SHRINKING_SHARE = 0.35  # of the time, before the volume counts


@dataclass(frozen=True)
class Conditions:
    kelvin: float
    bars: float
    duration: float  # ps


def at_its_density(
    molecule: Molecule, solute: int, conditions: Conditions, request: HardwareRequest
) -> str:
    """As a PDB file. The first `solute` atoms keep their coordinates. It uses up `molecule`.

    The box gets the mean volume, since that of any one moment is off by about 1 % in a small box.
    """
    system, built = molecule.system, molecule.structure
    timestep = LONGEST_FLEXIBLE_TIMESTEP if molecule.is_flexible else _TIMESTEP
    _freeze(system, solute)
    for atom, mass in enumerate(masses(system, range(system.getNumParticles()))):
        if 0 < mass < _LEAST_MASS:
            system.setParticleMass(atom, _LEAST_MASS)
    barostat = openmm.MonteCarloBarostat(conditions.bars, conditions.kelvin, 5)
    barostat.setRandomNumberSeed(SEED)
    system.addForce(barostat)
    context = make_context(system, conditions.kelvin, 5, timestep, request)
    context.setPositions(built.positions)
    log.info(f"The water settles at {conditions.bars:g} bar for {conditions.duration:g} ps.")
    try:
        openmm.LocalEnergyMinimizer.minimize(context, 100, 40)
        context.setVelocitiesToTemperature(conditions.kelvin, SEED)
        volumes = run_stage(context, max(round(conditions.duration / timestep), 1), "The water")
    except openmm.OpenMMException as error:
        raise InputError(f"The new box of water is unstable: {error}") from None
    state = context.getState(getPositions=True)
    volume = np.mean(volumes[int(_SHRINKING_SHARE * len(volumes)) :])
    scale = np.cbrt(volume / volumes[-1])
    positions = in_nanometers(state.getPositions(asNumpy=True), "The positions")
    positions = _scaled(positions, molecules(system), scale)
    positions += built.positions[0] - positions[0]
    built.topology.setPeriodicBoxVectors(scale * state.getPeriodicBoxVectors(asNumpy=True))
    return pdb_text(built.topology, positions)


def _freeze(system: openmm.System, solute: int) -> None:
    """As one molecule, so that the barostat does not press the solute's parts into each other."""
    links = openmm.HarmonicBondForce()
    for atom in range(solute):
        system.setParticleMass(atom, 0)
        if atom:
            links.addBond(atom - 1, atom, 0, 0)
    system.addForce(links)
    for index in reversed(range(system.getNumConstraints())):
        if system.getConstraintParameters(index)[0] < solute:
            system.removeConstraint(index)
    for index in reversed(range(system.getNumForces())):
        if isinstance(system.getForce(index), openmm.CMMotionRemover):
            system.removeForce(index)


def _scaled(positions: Array, labels: NDArray[np.integer], scale: float) -> Array:
    """Each molecule moves whole, as under a barostat."""
    sums = np.column_stack([np.bincount(labels, weights=column) for column in positions.T])
    centers = sums / np.bincount(labels)[:, None]
    return np.asarray(positions + (scale - 1) * centers[labels])
