"""The [cv], [protocol], [restraint] and [record] tables as a `Protocol`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from openneq.errors import InputError
from openneq.protocols import Protocol, Schedule, cvs, restraints
from openneq.protocols.cvs.base import CV
from openneq.protocols.groups import Group
from openneq.protocols.values import coordinate, positive
from openneq.study import tables
from openneq.study.files import deserialize, read_structure
from openneq.study.molecule import Molecule
from openneq.units import to_float

log = logging.getLogger("openneq")

_OF_GROUPS = {
    "distance": (cvs.Distance, [2]),
    "projection": (cvs.Projection, [1, 2]),
    "angle": (cvs.Angle, [3]),
    "dihedral": (cvs.Dihedral, [4]),
    "rmsd": (cvs.RMSD, [1]),
    "radius-of-gyration": (cvs.RadiusOfGyration, [1]),
}


def make_protocol(study: tables.Study, molecule: Molecule, kelvin: float) -> Protocol:
    pulled = [_cv(each, molecule, "cv") for each in study.cv]
    schedule, springs = make_trap(study.protocol, [cv.unit for cv in pulled], kelvin)
    held = [_restraint(each, molecule, kelvin) for each in study.restraint]
    record = {name: _cv(each, molecule, f"record.{name}") for name, each in study.record.items()}
    with _under("protocol"):
        return Protocol(pulled, schedule, springs, restraints=held, record=record)


def make_trap(
    table: tables.AutoTable | tables.SetByHand, cv_units: Sequence[str | None], kelvin: float | None
) -> tuple[Schedule, list[float]]:
    """The schedule and the spring constants. A CV of unknown unit takes that of its centres."""
    with _under("protocol"):
        start = table.centers[0] if table.kind == "piecewise" else table.start
        units = [
            unit or coordinate(x, "start")[1] or ""
            for unit, x in zip(cv_units, _one_each(start, cv_units, "start"), strict=True)
        ]
        if table.kind == "auto":  # only its range counts
            ends = _center(table.start, units, "start"), _center(table.end, units, "end")
            return Schedule.linear(*ends, duration=1), [1.0]
        written = _one_each(table.spring_constant, units, "spring_constant")
        springs = [
            to_float(k, spring_unit(unit), "spring_constant", temperature=kelvin)
            for k, unit in zip(written, units, strict=True)
        ]
        return _schedule(table, units), springs


def spring_unit(cv_unit: str | None) -> str:
    return f"kJ/mol/{cv_unit}^2" if cv_unit else "kJ/mol"


@contextmanager
def _under(table: str) -> Iterator[None]:
    """Says in which table an error arose."""
    try:
        yield
    except InputError as error:
        names_key = str(error)[0].islower()
        raise InputError(f"{table}.{error}" if names_key else f"[{table}]: {error}") from None


def _cv(table: tables.CVTable, molecule: Molecule, key: str) -> CV:
    if table.kind == "custom":
        force = deserialize(table.force, openmm.Force)
        with _under(key):
            return cvs.Custom(force, period=table.period, name=table.name)
    kind, counts = _OF_GROUPS[table.kind]
    if len(table.groups) not in counts:
        wanted = " or ".join(map(str, counts))
        raise InputError(
            f"{key}.groups has {len(table.groups)}, but a {table.kind} takes {wanted}."
        )
    groups = [molecule.select(group, f"{key}.groups") for group in table.groups]
    with _under(key):
        if table.kind == "projection":
            return cvs.Projection(groups[0], table.axis, *groups[1:], origin=table.origin)
        if table.kind == "rmsd":
            return cvs.RMSD(groups[0], _reference(table.reference, molecule, groups[0]))
        return kind(*groups)


def _reference(path: Path | None, molecule: Molecule, group: Group) -> Any:
    """A file with some other number of atoms serves only if the group's keep their places in it."""
    structure = molecule.structure if path is None else read_structure(path)
    count, atoms = len(structure.positions), molecule.system.getNumParticles()

    def names(topology: Any) -> list[tuple[str, str]]:
        named = [(atom.residue.name, atom.name) for atom in topology.atoms()] if topology else []
        return [named[i] for i in group if i < len(named)]

    if count not in (atoms, len(group)):
        theirs = names(structure.topology)
        if not theirs or theirs != names(molecule.structure.topology):
            raise InputError(
                f"reference has {count} atoms, which are not those of the system ({atoms}) or of "
                f"the group ({len(group)})."
            )
    return structure.positions


def _restraint(
    table: tables.RestraintTable, molecule: Molecule, kelvin: float
) -> restraints.Restraint:
    atoms = molecule.select(table.atoms, "restraint.atoms")
    about = None
    if table.kind == "sideways" and table.reference is not None:
        about = molecule.select(table.reference, "restraint.reference")
    around = "" if about is None else f"; about {molecule.describe(about)}"
    log.info(f'The "{table.kind}" restraint holds: {molecule.describe(atoms)}{around}.')
    with _under("restraint"):
        if table.kind == "fixed":
            return restraints.Fixed(atoms)
        k = to_float(table.spring_constant, "kJ/mol/nm^2", "spring_constant", temperature=kelvin)
        if table.kind == "positions":
            return restraints.Positions(atoms, molecule.structure.positions, k)
        return restraints.Sideways(
            atoms, table.axis, about, spring_constant=k, radius=table.radius, origin=table.origin
        )


def _center(values: list[str], units: list[str], key: str) -> list[str]:
    pairs = zip(_one_each(values, units, key), units, strict=True)
    return [f"{to_float(value, unit, key)!r} {unit}" for value, unit in pairs]


def _schedule(table: tables.SetByHand, units: list[str]) -> Schedule:
    def center(values: list[str], key: str) -> list[str]:
        return _center(values, units, key)

    def counted_or_listed(given: int | list[list[str]], key: str) -> int | list[list[str]]:
        return given if isinstance(given, int) else [center(each, key) for each in given]

    if table.kind == "piecewise":
        knots = [center(each, "centers") for each in table.centers]
        return Schedule.piecewise(
            table.times, knots, spring_scale=table.spring_scale, smooth=table.smooth
        )
    start, end = center(table.start, "start"), center(table.end, "end")
    if table.kind == "umbrella":
        windows = counted_or_listed(table.windows, "windows")
        return Schedule.umbrella(
            start, end, table.duration, windows=windows, hold=table.hold, exchange=table.exchange
        )
    duration = _travel_time(table, units) if table.duration is None else table.duration
    if table.kind == "multistep":
        steps = counted_or_listed(table.steps, "steps")
        return Schedule.multistep(start, end, duration, steps=steps, hold=table.hold)
    if table.kind == "mirror":
        return Schedule.mirror(start, end, duration)
    build = Schedule.there_and_back if table.kind == "there-and-back" else Schedule.linear
    return build(start, end, duration, smooth=table.smooth)


def _travel_time(
    table: tables.PullTable | tables.MirrorTable | tables.MultistepTable, units: list[str]
) -> float:
    if len(set(units)) > 1:
        raise InputError("speed cannot serve CVs in different units. Give the duration.")
    start, end = ([to_float(x, units[0], "") for x in each] for each in (table.start, table.end))
    length = float(np.linalg.norm(np.subtract(end, start)))
    if not length:
        raise InputError("start and end are equal, so a speed gives no duration.")
    trips = 2 if table.kind == "there-and-back" else 1
    return trips * length / positive(table.speed, f"{units[0] or 1}/ps", "speed")


def _one_each(values: list[str], cvs: Sequence[object], key: str) -> list[str]:
    if len(values) != len(cvs):
        raise InputError(f"{key} has {len(values)} values, but there are {len(cvs)} CVs.")
    return values
