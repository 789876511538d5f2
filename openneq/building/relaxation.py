"""Relaxing a new box of water or a new membrane system, and keeping it for later runs."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openmm
from numpy.typing import NDArray
from openmm import app, unit

from openneq.building.files import pdb_text, structure_of_pdb, whole_pdb
from openneq.building.flexibility import LONGEST_FLEXIBLE_TIMESTEP
from openneq.building.molecule import Molecule
from openneq.building.solvent import heavy_atoms
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.files import write_text
from openneq.protocols.groups import masses
from openneq.protocols.periodic import molecules
from openneq.protocols.values import digest
from openneq.simulation.driving.context import box_of, positions_of
from openneq.simulation.options import HardwareRequest
from openneq.simulation.parallel.devices import for_minimising
from openneq.simulation.parallel.progress import in_words
from openneq.simulation.parallel.tuning import for_one_context
from openneq.simulation.store.locks import locked

log = logging.getLogger("openneq")

_SEED = 1
_WATER_TIMESTEP = 0.004  # ps
_LEAST_MASS = 3.0  # amu; heavy hydrogens keep so long a step from swelling the water
_SHRINKING_SHARE = 0.35  # of the time, before the volume counts
_CHUNK, _QUIET = 25, 20.0  # steps, and seconds between two lines of progress
_LONGEST_BOND = 0.2  # nm between two atoms of the second row; a threaded ring stretches one further
_PATIENCE = 86_400  # seconds to wait for another job that is building the same system


@dataclass(frozen=True)
class Conditions:
    kelvin: float
    bars: float
    duration: float  # ps


class Stage(NamedTuple):
    name: str
    share: float  # of the time
    timestep: float
    restraint: float  # kJ/mol/nm², on the heavy atoms of the solute
    has_barostat: bool


_STAGES = (
    Stage("heating at constant volume", 0.05, 0.002, 2000, False),
    Stage("the box settles", 0.55, 0.004, 2000, True),
    Stage("the solute is loosened", 0.2, 0.004, 200, True),
    Stage("all is free", 0.2, 0.004, 0, True),
)


def cache_file(name: str, *inputs: object) -> Path:
    """Where the system that is relaxed from these inputs is kept for all the user's runs."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "openneq"
    key = digest(repr((openmm.__version__, _STAGES, inputs)))
    return Path(os.environ.get("OPENNEQ_CACHE") or home) / f"{name}-{key}.pdb"


def cached(file: Path, make: Callable[[], str]) -> str:
    """Jobs that share the cache wait for the first, and so all get the same coordinates."""
    with ExitStack() as stack:
        with suppress(OSError):  # a cache that cannot be written only costs time
            file.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(file.with_suffix(".lock"), file, patience=_PATIENCE))
        text = whole_pdb(file)
        if text is not None:
            log.info(f"The relaxed system is that in {file}.")
            return text
        text = make()
        with suppress(OSError, InputError):
            write_text(file, text)
        return text


def at_its_density(
    molecule: Molecule, solute: int, conditions: Conditions, request: HardwareRequest
) -> str:
    """As a PDB file. The first `solute` atoms keep their coordinates. It uses up `molecule`.

    Modeller leaves gaps of 5 % or more of the volume. The box gets the mean volume, since that of
    any one moment is off by about 1 % in a small box.
    """
    system, built = molecule.system, molecule.structure
    timestep = LONGEST_FLEXIBLE_TIMESTEP if molecule.is_flexible else _WATER_TIMESTEP
    _freeze(system, solute)
    for atom, mass in enumerate(masses(system, range(system.getNumParticles()))):
        if 0 < mass < _LEAST_MASS:
            system.setParticleMass(atom, _LEAST_MASS)
    barostat = openmm.MonteCarloBarostat(conditions.bars, conditions.kelvin, 5)
    barostat.setRandomNumberSeed(_SEED)
    system.addForce(barostat)
    log.info(f"The water settles at {conditions.bars:g} bar for {conditions.duration:g} ps.")
    integrator = openmm.LangevinMiddleIntegrator(conditions.kelvin, 5, timestep)
    with _minimized("box of water", system, integrator, built.positions, request) as context:
        volumes = _run_stage(context, max(round(conditions.duration / timestep), 1), "The water")
    state = context.getState(getPositions=True)
    volume = np.mean(volumes[int(_SHRINKING_SHARE * len(volumes)) :])
    scale = np.cbrt(volume / volumes[-1])
    positions = _scaled(positions_of(state), molecules(system), scale)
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


def relaxed(
    text: str,
    field: app.ForceField,
    solute: int,
    cutoff: float,
    kelvin: float,
    duration: float,
    request: HardwareRequest,
) -> str:
    """From one PDB file to another. The first `solute` atoms are restrained, about the origin."""
    structure = structure_of_pdb(text)
    topology, options = structure.topology, {"constraints": app.HBonds, "removeCMMotion": False}
    system = field.createSystem(topology, app.PME, cutoff, hydrogenMass=3 * unit.dalton, **options)
    system.addForce(_restraint(topology, structure.positions, solute))
    kind = openmm.MonteCarloMembraneBarostat
    barostat = kind(1, 0, kelvin, kind.XYIsotropic, kind.ZFree, 0)
    system.addForce(barostat)
    log.info(
        f"Relaxing {system.getNumParticles():,} atoms for {duration:g} ps, first by minimising."
    )
    integrator = openmm.LangevinMiddleIntegrator(kelvin, 10, 0.002)
    with _minimized("membrane system", system, integrator, structure.positions, request) as context:
        for number, stage in enumerate(_STAGES, 1):
            barostat.setFrequency(5 if stage.has_barostat else 0)  # often: a new box has voids
            context.setParameter("restraint", stage.restraint)
            integrator.setStepSize(stage.timestep)
            title = f"Stage {number} of {len(_STAGES)}, {stage.name}"
            _run_stage(context, round(stage.share * duration / stage.timestep), title)
    state = context.getState(getPositions=True)
    positions = positions_of(state)
    _check_bonds(topology, positions)
    topology.setPeriodicBoxVectors(state.getPeriodicBoxVectors())
    return pdb_text(topology, positions)


def _restraint(topology: app.Topology, positions: Array, solute: int) -> openmm.Force:
    force = openmm.CustomExternalForce("restraint/2*periodicdistance(x, y, z, x0, y0, z0)^2")
    force.addGlobalParameter("restraint", _STAGES[0].restraint)
    for name in ("x0", "y0", "z0"):
        force.addPerParticleParameter(name)
    for atom in heavy_atoms(topology):
        if atom < solute:
            force.addParticle(atom, positions[atom].tolist())
    return force


@contextmanager
def _minimized(
    name: str, system: openmm.System, integrator: Any, positions: Array, request: HardwareRequest
) -> Iterator[openmm.Context]:
    """With velocities at the integrator's temperature. If it blows up, the error has its name."""
    integrator.setRandomNumberSeed(_SEED)
    hardware = for_minimising(for_one_context(request))
    platform = openmm.Platform.getPlatformByName(hardware.platform)
    context = openmm.Context(system, integrator, platform, hardware.properties())
    context.setPositions(positions)
    try:
        openmm.LocalEnergyMinimizer.minimize(context, 100, 40)
        context.setVelocitiesToTemperature(integrator.getTemperature(), _SEED)
        yield context
    except openmm.OpenMMException as error:
        raise InputError(f"The new {name} is unstable: {error}") from None


def _run_stage(context: openmm.Context, steps: int, title: str) -> list[float]:
    """Gives the volume every few steps, in nm³."""
    began = said = time.monotonic()
    volumes = []
    for done in range(0, steps, _CHUNK):
        chunk = min(_CHUNK, steps - done)
        context.getIntegrator().step(chunk)
        box = box_of(context.getState()).diagonal()
        volumes.append(float(box.prod()))
        now, share = time.monotonic(), (done + chunk) / steps
        if now > said + _QUIET or share == 1:
            sides = " × ".join(f"{side:.2f}" for side in box)
            left = f", {in_words((now - began) * (1 / share - 1))} left" if share < 1 else ""
            log.info(f"  {title}: {share:.0%}, in a box of {sides} nm{left}.")
            said = now
    return volumes


def _check_bonds(topology: app.Topology, positions: Array) -> None:
    for first, second in topology.bonds():
        is_light = all(atom.element.atomic_number < 10 for atom in (first, second))
        length = np.linalg.norm(positions[first.index] - positions[second.index])
        if is_light and length > _LONGEST_BOND:
            raise InputError(
                f"A chain is threaded through a ring near {first.residue.name}{first.residue.id}. "
                "A slightly different prepare.padding places the lipids anew."
            )
