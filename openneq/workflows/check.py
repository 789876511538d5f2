"""What a study would do and how long it would take, without running it."""

import copy
import math
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from openneq.building.molecule import Molecule
from openneq.building.solvent import Contents
from openneq.cvs import Distance
from openneq.findings import collecting
from openneq.protocols.description import in_words
from openneq.protocols.forces import bare
from openneq.protocols.schedule import windows_of
from openneq.protocols.surroundings import held_atoms
from openneq.protocols.watch import REMEDY, fixed_axes
from openneq.restraints import Fixed, Restraint
from openneq.simulation.exchange.runner import Lengths
from openneq.simulation.job import Job
from openneq.simulation.parallel.task import steps_per_pull, steps_to_prepare
from openneq.simulation.parallel.tuning import allocate, seconds_per_step
from openneq.simulation.plan import RunPlan
from openneq.units import BOLTZMANN
from openneq.workflows.auto.converge import AutoJob
from openneq.workflows.auto.methods.base import SEEDING_COST
from openneq.workflows.loading import LoadedStudy
from openneq.workflows.staging.budget import simulated_limit
from openneq.workflows.validation import ValidStudy, validate

_STRAINED = 5  # kT in a restraint, in the coordinates
_AT_THE_END, _BEHIND_THE_POSE = 0.001, 0.2  # nm
_MANY_WINDOWS, _LONG_RUN = 32, 10**7  # for the speed of a run that steers itself


def check_study(path: Path, **hardware: Any) -> dict[str, Any]:
    """As the JSON of `openneq check` has it, in nm, rad, ps and kJ/mol."""
    with collecting():
        study = LoadedStudy.of(path)
        valid = validate(study, path, hardware)  # a file stands for a folder with no run in it
    molecule, first = study.molecule, valid.parts[0].plan
    restraints = [_restraint(each, molecule, first.job) for each in first.job.protocol.restraints]
    time, notes = _simulated_time(valid, study)
    findings = {finding.code: finding for part in valid.parts for finding in part.findings}
    return {
        **_system(molecule, first.job),
        **_pull(molecule, first.job, is_auto=isinstance(first, AutoJob)),
        "restraints": restraints,
        "simulated_time": time,
        **_speed(first, time),
        "notes": _notes_on_the_start(restraints, first.job, study) + notes,
        "findings": [finding._asdict() for finding in findings.values()],
    }


def _simulated_time(valid: ValidStudy, study: LoadedStudy) -> tuple[float | None, list[str]]:
    """In ps, or None if there is no limit, and notes on that."""
    table, plans = study.tables.protocol, [part.plan for part in valid.parts]
    restraints, notes = valid.binding.forecast() if valid.binding else (0.0, [])
    if table.kind == "auto":
        budget = simulated_limit(valid.keywords.get("budget"))  # which pays for the restraints too
        note = "The run chooses its spring. After its pilots, it says what the target will take."
        return budget if budget < math.inf else None, [note, *notes]
    if table.kind == "multistep" and table.adaptive:
        notes.insert(0, "The pilots, and the steps that they add, take further time.")
    steps = sum(_steps(plan) for plan in plans if isinstance(plan, RunPlan))
    return steps * plans[0].job.timestep + restraints, notes


def _speed(plan: RunPlan | AutoJob, time: float | None) -> dict[str, Any]:
    job, setup = plan.job, plan.setup
    counts = _side_by_side(plan) if isinstance(plan, RunPlan) else [_MANY_WINDOWS]
    steps = _LONG_RUN if time is None else round(time / job.timestep)
    allocation = allocate(job, setup.request, setup.platform, setup.devices, counts, steps)
    seconds_per_ps = seconds_per_step(job, allocation) / job.timestep
    return {
        "hardware": str(allocation),
        "ns_per_day": 86.4 / seconds_per_ps,
        "hours": None if time is None else time * seconds_per_ps / 3600,
    }


def _side_by_side(plan: RunPlan) -> list[int]:
    """How many pulls or walkers each direction has."""
    count, schedule = len(plan.trajectories), plan.job.protocol.schedule
    if schedule.exchange:
        return [count * len(windows_of(schedule))]
    return [count] if plan.job.reverse_steps else [count for _ in plan.directions]


def _steps(plan: RunPlan) -> float:
    """Of the whole run, if each direction equilibrates once."""
    job, count = plan.job, len(plan.trajectories)
    if job.protocol.schedule.exchange:
        lengths = Lengths.of(job)
        sampling = len(windows_of(job.protocol.schedule)) * lengths.samples * job.stride
        seeding = SEEDING_COST * lengths.seeding / job.timestep
        return count * (sampling + seeding) + 2 * job.equilibration
    pulls = count * (steps_per_pull(job) + job.spacing)
    return sum(
        pulls + steps_to_prepare(job, way) * (count if job.has_own_starts(way) else 1)
        for way in (plan.directions[:1] if job.reverse_steps else plan.directions)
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


def _notes_on_the_start(
    restraints: list[dict[str, Any]], job: Job, study: LoadedStudy
) -> list[str]:
    notes, protocol = [], job.protocol
    if len(held_atoms(protocol, job.system)) < 3 and fixed_axes(protocol, job.system):
        notes.append(
            "The axis is fixed in the laboratory, and nothing keeps the reference group from "
            f"turning away from it. That is fine for a membrane. {REMEDY}"
        )
    for restraint in restraints:
        energy = restraint["energy"] / (BOLTZMANN * job.temperature)
        if energy > _STRAINED:
            notes.append(f"The coordinates have {energy:.3g} kT in {restraint['description']}.")
    pose, centers = job.starts["forward"].cv[0], protocol.schedule.centers[:, 0]
    is_outside = not centers.min() - _AT_THE_END < pose < centers.max() + _AT_THE_END
    if study.tables.binding is not None and is_outside:
        start = pose - np.copysign(_BEHIND_THE_POSE, centers.mean() - pose)
        if isinstance(protocol.cvs[0], Distance):
            start = max(start, pose / 2)
        notes.append(
            f"The range leaves out the pose of the coordinates, at {round(pose, 3) + 0.0:g} nm. "
            f'If that is the bound pose, begin behind it, as with start = "{start:.2f} nm".'
        )
    prepare = study.tables.prepare
    if prepare is not None and prepare.water and job.system.usesPeriodicBoundaryConditions():
        notes.append("The box is as it was built. The run first brings it to its density.")
    return notes
