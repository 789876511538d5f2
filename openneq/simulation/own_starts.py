"""The user's own starting structures: which pull gets which, and where its restraints hold it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.data.records.header import Records
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, add_finding, refuse
from openneq.io.native import netcdf
from openneq.io.native.run_folder import STATE
from openneq.protocols import Protocol
from openneq.protocols.periodic import to_nearest_images
from openneq.protocols.surroundings import held_atoms, measures_in_laboratory
from openneq.restraints import Positions
from openneq.simulation.job import Direction, Job, Start
from openneq.simulation.store.folder import Folder

TOTALS = f"{STATE}/starts.json"  # the numbers of pulls to which the folder has been raised
_THERMAL = 6  # widths of a position restraint, beyond which no atom under it goes
_DRAGGED = 0.3  # nm, root mean square; less is a strain that minimising removes
_SHIFTED = 0.05  # nm by which held atoms may lie elsewhere in another structure


def dealt(structures: int, totals: Sequence[int]) -> list[int]:
    """The structure of each pull. Those that each total adds are spread over the least used."""
    uses, order = np.zeros(structures, dtype=int), list[int]()
    for total in totals:
        while len(order) < total:
            free = np.flatnonzero(uses == uses.min())
            count = min(len(free), total - len(order))
            chosen = free[(2 * np.arange(count) + 1) * len(free) // (2 * count)]
            uses[chosen] += 1
            order += chosen.tolist()
    return order


def deal_starts(job: Job, trajectories: int, folder: Folder) -> tuple[Job, list[int]]:
    """The job in which pull i has the start i, and the totals by which they were dealt."""
    if not job.own_starts:
        return job, []
    file, count = folder.path / TOTALS, len(job.own_starts)
    headers = (netcdf.read_layout(each).metadata for each in folder.files.values() if each.exists())
    if not all(Records(each).systems for each in headers):  # an early release took them in turn
        if trajectories % count:
            add_finding(
                DOUBTFUL,
                "uneven-starts",
                f"The first {trajectories % count} of the {count} starting structures were "
                "favoured, so the pulls are no fair sample of them. Run again in a new folder.",
            )
        return job, []
    totals = [1 + max((max(have, default=-1) for have in folder.stored.values()), default=-1)]
    try:
        if file.exists():
            totals = [int(total) for total in json.loads(file.read_bytes())]
    except (ValueError, TypeError):
        raise InputError(f"{file} is damaged, so this run cannot go on.") from None
    if trajectories > max(totals, default=0):
        totals.append(trajectories)
    starts = tuple(job.own_starts[i] for i in dealt(count, totals))
    return replace(job, own_starts=starts), totals


def needs_own_anchors(
    system: openmm.System, protocol: Protocol, starts: Sequence[Start], kt: float
) -> bool:
    """Whether any lies outside the position restraints, as a frame of an ordinary run does."""
    return any(
        _strain(system, restraint, start).max() > _THERMAL * np.sqrt(kt / restraint.spring_constant)
        for restraint in _position_restraints(protocol)
        for start in starts
    )


def check_places(
    system: openmm.System,
    protocol: Protocol,
    starts: Mapping[Direction, Start],
    own: Sequence[Start],
) -> None:
    first = starts["forward"]
    if not own:
        _check_not_dragged(system, protocol, first, "the coordinates")
    if "reverse" in starts:
        _check_not_dragged(system, protocol, starts["reverse"], "the reverse coordinates")
        _check_same_frame(system, protocol, first, starts["reverse"], "the reverse coordinates")
    for number, start in enumerate(own, 1):
        _check_same_frame(system, protocol, first, start, f"starting structure {number}")


def _check_not_dragged(system: openmm.System, protocol: Protocol, start: Start, name: str) -> None:
    for restraint in _position_restraints(protocol):
        distance = np.sqrt(np.mean(_strain(system, restraint, start) ** 2))
        if distance > _DRAGGED and len(restraint.groups[0]) > 1:
            refuse(
                "dragged-starts",
                f"In {name}, the atoms of a position restraint lie {distance:.2g} nm from where it "
                "holds them, so it would drag and distort them. Superpose the structures first.",
            )


def _check_same_frame(
    system: openmm.System, protocol: Protocol, first: Start, other: Start, name: str
) -> None:
    """A CV in the laboratory frame means the same only if the held atoms lie in the same place."""
    if not measures_in_laboratory(protocol):
        return
    atoms = sorted(held_atoms(protocol, system))
    shifts = _apart(system, other.positions[atoms] - first.positions[atoms], other.box)
    distance = np.linalg.norm(shifts.mean(axis=0)) if atoms else 0
    if distance > _SHIFTED:
        refuse(
            "shifted-starts",
            f"In {name}, the held atoms lie {distance:.2g} nm from their place in the coordinates, "
            "and the pull is measured in the laboratory frame. Give each projection and sideways "
            "restraint a reference group, or superpose the structures first.",
        )


def _position_restraints(protocol: Protocol) -> list[Positions]:
    return [each for each in protocol.restraints if isinstance(each, Positions)]


def _strain(system: openmm.System, restraint: Positions, start: Start) -> Array:
    """Each atom's distance from its anchor."""
    shifts = start.positions[list(restraint.groups[0])] - restraint._positions
    return np.linalg.norm(_apart(system, shifts, start.box), axis=1)


def _apart(system: openmm.System, shifts: Array, box: Array) -> Array:
    return to_nearest_images(shifts, box) if system.usesPeriodicBoundaryConditions() else shifts
