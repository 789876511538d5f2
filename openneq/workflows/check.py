"""What a study would do and how long it would take, without running it."""

import copy
import math
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from openneq.building.molecule import Molecule
from openneq.building.solvent import Contents
from openneq.building.steering import make_protocol
from openneq.findings import collecting
from openneq.protocols import Protocol
from openneq.protocols.description import in_words
from openneq.protocols.forces import bare
from openneq.protocols.restraints import Fixed, Restraint
from openneq.protocols.schedule import window_centers
from openneq.protocols.surroundings import held_atoms
from openneq.protocols.values import positive
from openneq.protocols.watch import REMEDY, fixed_axes
from openneq.simulation.exchange.runner import Lengths
from openneq.simulation.job import Job
from openneq.simulation.parallel.task import steps_per_pull, steps_to_prepare
from openneq.simulation.parallel.tuning import HardwareRequest, choose, seconds_per_step
from openneq.simulation.preparation import Settings, from_keywords, make_job, revised
from openneq.simulation.runner import directions_of, run_ensemble
from openneq.simulation.setup import make_setup
from openneq.study.series import series_of
from openneq.units import BOLTZMANN
from openneq.workflows.auto.choice import SEEDING_COST
from openneq.workflows.auto.converge import nominal
from openneq.workflows.binding.costs import first_round
from openneq.workflows.binding.cycle import Cycle
from openneq.workflows.loading import LoadedStudy

_STRAINED = 5  # kT in a restraint, in the coordinates
_MANY_WINDOWS, _LONG_RUN = 32, 10**7  # for the speed of a run that steers itself


def check_study(path: Path, **hardware: Any) -> dict[str, Any]:
    """As the JSON of `openneq check` has it, in nm, rad, ps and kJ/mol."""
    with collecting() as found:
        checked = _check(path, hardware)
    return checked | {"findings": [doubt._asdict() for doubt in found]}


def _check(path: Path, hardware: dict[str, Any]) -> dict[str, Any]:
    study = LoadedStudy.of(path)
    molecule, is_auto = study.molecule, study.tables.protocol.kind == "auto"
    protocol = nominal(study.protocol) if is_auto else study.protocol
    cycle = None if study.tables.binding is None else Cycle.of(protocol, molecule.system)
    given = dict(run_ensemble.__kwdefaults__ or {}) | study.options | hardware
    directions = directions_of(given["direction"], protocol)
    starts: Any = {"forward": molecule.structure}
    starts |= {"reverse": other} if (other := given["reverse_positions"]) else {}
    settings = from_keywords(Settings, given)
    undoes_steps = protocol.schedule.kind == "multistep" and len(directions) == 2
    job = make_job(molecule.system, starts, protocol, settings, undoes_steps, path, given["starts"])
    if is_auto:
        counts, time = (
            [_MANY_WINDOWS],
            given.get("budget") and positive(given["budget"], "ps", "budget"),
        )
    else:
        counts, steps = _effort(job, given["trajectories"], directions)
        for part in (each for each in series_of(study.tables, study.text) if each.place):
            other = make_protocol(part.tables, molecule, job.temperature)
            steps += _effort(revised(job, other), given["trajectories"], directions)[1]
        steps += first_round(cycle.count if cycle else 0, job.equilibration)
        time = steps * job.timestep
    request = from_keywords(HardwareRequest, given)
    setup = make_setup(job, request, None, (0, 1), None, given["topology"], False)
    steps = round(time / job.timestep) if time else _LONG_RUN
    choice = choose(job, request, setup.platform, setup.devices, counts, steps)
    pace = seconds_per_step(job, choice) / job.timestep  # for each ps
    restraints = [_restraint(each, molecule, job) for each in protocol.restraints]
    return {
        **_system(molecule, job),
        **_pull(molecule, job, is_auto),
        "restraints": restraints,
        "simulated_time": time or None,
        "hardware": str(choice),
        "ns_per_day": 86.4 / pace,
        "hours": time * pace / 3600 if time else None,
        "notes": _notes(restraints, protocol, job, study),
    }


def _effort(job: Job, trajectories: int, directions: tuple[Any, ...]) -> tuple[list[int], float]:
    """How many run side by side, and the steps of them all if each direction equilibrates once."""
    if job.protocol.schedule.exchange:
        lengths, windows = Lengths.of(job), len(window_centers(job.protocol.schedule))
        each = (
            windows * lengths.samples * job.stride + SEEDING_COST * lengths.seeding / job.timestep
        )
        return [trajectories * windows], trajectories * each + 2 * job.equilibration
    directions = directions[: 1 if job.reverse_steps else None]
    pulls = trajectories * (steps_per_pull(job) + job.spacing)
    return [trajectories] * len(directions), sum(
        pulls + steps_to_prepare(job, way) * (trajectories if job.has_own_starts(way) else 1)
        for way in directions
    )


def _system(molecule: Molecule, job: Job) -> dict[str, Any]:
    topology, is_periodic = molecule.structure.topology, job.system.usesPeriodicBoundaryConditions()
    contents = None if topology is None else Contents.of(topology)
    return {
        "atoms": job.atoms,
        "waters": contents and contents.waters,
        "ions": contents and contents.ions,
        "box": np.diag(job.starts["forward"].box) if is_periodic else None,
    }


def _pull(molecule: Molecule, job: Job, is_auto: bool) -> dict[str, Any]:
    protocol, start = job.protocol, job.starts["forward"]
    is_periodic, centers = job.system.usesPeriodicBoundaryConditions(), protocol.schedule.centers
    springs = np.array(protocol.spring_constants) * protocol.schedule.spring_scale.max()
    return {
        "cv": start.cv,
        "names": [each.name for each in protocol.coordinates],
        "units": [each.unit for each in protocol.coordinates],
        "groups": [[_group(group, molecule) for group in cv.groups] for cv in protocol.cvs],
        "range": np.column_stack([centers.min(axis=0), centers.max(axis=0)]),
        "reach": [cv._reach(start.box) if is_periodic else math.inf for cv in protocol.cvs],
        "trap_width": None if is_auto else np.sqrt(BOLTZMANN * job.temperature / springs),
    }


def _group(group: tuple[int, ...], molecule: Molecule) -> dict[str, Any]:
    return {"atoms": group, "description": molecule.describe(group)}


def _restraint(restraint: Restraint, molecule: Molecule, job: Job) -> dict[str, Any]:
    return {
        "description": in_words(restraint),
        "groups": [_group(group, molecule) for group in restraint.groups],
        "energy": _energy(restraint, molecule, job),
    }


def _energy(restraint: Restraint, molecule: Molecule, job: Job) -> float:
    """In the coordinates."""
    if isinstance(restraint, Fixed):
        return 0.0
    system, start = copy.deepcopy(molecule.system), job.starts["forward"]
    system.setDefaultPeriodicBoxVectors(*start.box)
    own = system.getNumForces()
    restraint._add_to(system)
    context = bare(system, *map(copy.deepcopy, system.getForces()[own:]))
    context.setPositions(start.positions)
    energy = context.getState(getEnergy=True).getPotentialEnergy()
    return float(energy.value_in_unit(openmm.unit.kilojoule_per_mole))


def _notes(
    restraints: list[dict[str, Any]], protocol: Protocol, job: Job, study: LoadedStudy
) -> list[str]:
    notes, kt = [], BOLTZMANN * job.temperature
    if len(held_atoms(protocol, job.system)) < 3 and fixed_axes(protocol, job.system):
        notes.append(
            "The axis is fixed in the laboratory, and nothing keeps the reference group from "
            f"turning away from it. That is fine for a membrane. {REMEDY}"
        )
    for each in restraints:
        if (energy := each["energy"] / kt) > _STRAINED:
            notes.append(f"The coordinates have {energy:.3g} kT in {each['description']}.")
    prepare = study.tables.prepare
    if prepare is not None and prepare.water and job.system.usesPeriodicBoundaryConditions():
        notes.append("The box is as it was built. The run first brings it to its density.")
    if study.tables.protocol.kind == "auto":
        notes.append(
            "The run chooses its spring. After its pilots, it says what the target will take."
        )
    elif getattr(study.tables.protocol, "adaptive", False):
        notes.append("The pilots, and the steps that they add, take further time.")
    elif study.tables.binding is not None:
        notes.append("The cost of the restraints may take further rounds, of up to as long again.")
    return notes
