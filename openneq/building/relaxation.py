"""A new membrane system, relaxed in stages while its solute is let go, and kept for later runs."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmm
from openmm import app, unit

from openneq.building.files import pdb_text, structure_of_pdb, whole_pdb
from openneq.building.solvent import heavy_atoms
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.files import write_text
from openneq.protocols.values import digest, in_nanometers
from openneq.simulation.options import HardwareRequest
from openneq.simulation.parallel.devices import for_minimising
from openneq.simulation.parallel.progress import in_words
from openneq.simulation.parallel.tuning import for_one_context
from openneq.simulation.store.locks import locked

log = logging.getLogger("openneq")

SEED = 1
_CHUNK, _QUIET = 25, 20.0  # steps, and seconds between two lines of progress
_LONGEST_BOND = 0.2  # nm between two atoms of the second row; a threaded ring stretches one further
_PATIENCE = 86_400  # seconds to wait for another job that is building the same system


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
    context = make_context(system, kelvin, 10, 0.002, request)
    context.setPositions(structure.positions)
    log.info(
        f"Relaxing {system.getNumParticles():,} atoms for {duration:g} ps, first by minimising."
    )
    try:
        openmm.LocalEnergyMinimizer.minimize(context, 100, 40)
        context.setVelocitiesToTemperature(kelvin)
        for number, stage in enumerate(_STAGES, 1):
            barostat.setFrequency(5 if stage.has_barostat else 0)  # often: a new box has voids
            context.setParameter("restraint", stage.restraint)
            context.getIntegrator().setStepSize(stage.timestep)
            title = f"Stage {number} of {len(_STAGES)}, {stage.name}"
            run_stage(context, round(stage.share * duration / stage.timestep), title)
    except openmm.OpenMMException as error:
        raise InputError(f"The new membrane system is unstable: {error}") from None
    state = context.getState(getPositions=True)
    positions = in_nanometers(state.getPositions(asNumpy=True), "The positions")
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


def make_context(
    system: openmm.System, kelvin: float, friction: float, timestep: float, request: HardwareRequest
) -> openmm.Context:
    integrator = openmm.LangevinMiddleIntegrator(kelvin, friction, timestep)
    integrator.setRandomNumberSeed(SEED)
    hardware = for_minimising(for_one_context(request))
    platform = openmm.Platform.getPlatformByName(hardware.platform)
    return openmm.Context(system, integrator, platform, hardware.properties())


def run_stage(context: openmm.Context, steps: int, title: str) -> list[float]:
    """Gives the volume every few steps, in nm³."""
    began = said = time.monotonic()
    volumes = []
    for done in range(0, steps, _CHUNK):
        chunk = min(_CHUNK, steps - done)
        context.getIntegrator().step(chunk)
        box = in_nanometers(context.getState().getPeriodicBoxVectors(), "The box").diagonal()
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
