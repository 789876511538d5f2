"""What a PMF is a PMF of, where restraints or other traps confine the remaining motions."""

import numpy as np

from openneq.analysis.checks.traces import Excerpt
from openneq.data.provenance import ProtocolTerm, Provenance
from openneq.data.windows import PullsOrWindows
from openneq.errors import InputError, option
from openneq.findings import DOUBTFUL, Finding

NOT_A_DISTANCE = "Only the PMF of a distance has a radial term to remove."


def describe_pmf(
    pulls: PullsOrWindows, column: int, remove_radial: bool
) -> tuple[str, list[Finding]]:
    """The name of the PMF along one pulled CV, and what keeps it from being the usual one."""
    name, found = "PMF", []
    recorded, coordinate = pulls.provenance.cvs, pulls.coordinates[column]
    term = recorded[column] if column < len(recorded) else None
    if remove_radial:
        if coordinate.name not in ("distance", "cv"):
            raise InputError(NOT_A_DISTANCE)
        if term is not None and term.kind != "custom":  # which may be a distance
            check_radial(pulls.provenance, term)
        name += " without the radial term"
    elif (coordinate.name if term is None else term.kind) == "distance":
        restraint = _direction_held_by(pulls.provenance, term)
        name += f" under {restraint}" if restraint else " with the radial term −2 kT ln r"
    if _others_are_confined(pulls, column):
        name += " along the path"
        reason = (
            f"The other pulled CVs are confined to the path of their traps, so this curve holds "
            f"their rise too and is not the PMF of CV {column + 1} alone. For that, pull it by "
            f"itself and record the others."
        )
        found.append(Finding(DOUBTFUL, "confined-cvs", reason))
    return name, found


def check_radial(provenance: Provenance, cv: ProtocolTerm | None) -> None:
    """Refuses to remove a radial term that the recorded protocol shows to be absent."""
    if cv is None:
        return
    if cv.kind != "distance":
        raise InputError(NOT_A_DISTANCE)
    restraint = _direction_held_by(provenance, cv)
    if restraint:
        raise InputError(
            f"The direction of the distance is held by {restraint}, so its PMF does not have the "
            f"term −2 kT ln r. Leave out {option('remove_radial', True)}."
        )


def _others_are_confined(data: PullsOrWindows, column: int) -> bool:
    """Only a trap far wider than its CV's own motion, and close to it, hides nothing."""
    if len(data.coordinates) == 1 or data.cv is None:
        return len(data.coordinates) > 1
    excerpt = Excerpt(data, rows=200, frames=50)
    in_widths = np.delete(excerpt.stretch * np.sqrt(excerpt.traps.spring), column, axis=2)
    return bool((in_widths**2).mean(axis=(0, 1)).max() > 0.25)


def _direction_held_by(provenance: Provenance, cv: ProtocolTerm | None) -> str | None:
    """The radial term counts the directions that one group can take from the other."""
    groups = () if cv is None else cv.groups
    for part in provenance.restraints:
        is_on_an_end = any(end & group for end in groups for group in part.groups)
        if part.kind in ("sideways", "funnel") and (is_on_an_end or cv in provenance.cvs):
            return "a sideways restraint"
    # A restraint on a CV within one of the two ends leaves their direction free.
    parts = [
        part
        for part in provenance.restraints
        if part.kind in ("fixed", "positions")
        or all(g & frozenset().union(*part.groups) for g in groups)
    ]
    held = {atom for part in parts for group in part.groups for atom in group}
    return "restraints on both its ends" if groups and all(g & held for g in groups) else None
