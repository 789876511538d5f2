"""What a PMF is a PMF of, where restraints or other traps confine the remaining motions."""

import numpy as np

from openneq.analysis.core.results import Finding
from openneq.analysis.core.verdicts import DOUBTFUL, UNRELIABLE
from openneq.data.ensemble import PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.provenance import Provenance
from openneq.data.trap_work import stretches
from openneq.errors import InputError, warn


def describe_pmf(
    pulls: PathEnsemble, column: int, remove_radial: bool
) -> tuple[str, list[Finding]]:
    """The name of the PMF along one pulled CV, and what keeps it from being the usual one."""
    name, found = "PMF", []
    recorded = pulls.provenance.cvs
    kind = recorded[column].kind if column < len(recorded) else pulls.coordinates[column].name
    if remove_radial and pulls.coordinates[column].name not in ("distance", "cv"):
        raise InputError("Only the PMF of a distance has a radial term to remove.")
    restraint = _direction_held_by(pulls.provenance, column) if kind == "distance" else None
    if remove_radial:
        name += " without the radial term"
    elif kind == "distance":
        name += f" under {restraint}" if restraint else " with the radial term −2 kT ln r"
    if remove_radial and restraint:
        reason = (
            f"The direction of the distance is held by {restraint}, so its PMF does not have the "
            f"term −2 kT ln r, and taking that out adds a false rise. Leave the radial term alone."
        )
        warn(reason)
        found.append(Finding(UNRELIABLE, "no-radial-term", reason))
    if _others_are_confined(pulls, column):
        name += " along the path"
        reason = (
            f"The other pulled CVs are confined to the path of their traps, so this curve holds "
            f"their rise too and is not the PMF of CV {column + 1} alone. For that, pull it by "
            f"itself and record the others."
        )
        found.append(Finding(DOUBTFUL, "confined-cvs", reason))
    return name, found


def _others_are_confined(pulls: PathEnsemble, column: int) -> bool:
    """Only a trap far wider than its CV's own motion, and close to it, hides nothing."""
    if len(pulls.coordinates) == 1 or pulls.cv is None:
        return len(pulls.coordinates) > 1
    rows, frames = spread_over(len(pulls), 200), spread_over(pulls.work.shape[1], 50)
    spring = np.broadcast_to(pulls.spring_constant, pulls.center.shape)[frames] / pulls.kt
    in_widths = np.delete(stretches(pulls, rows, frames) * np.sqrt(spring), column, axis=2)
    return bool((in_widths**2).mean(axis=(0, 1)).max() > 0.25)


def _direction_held_by(provenance: Provenance, column: int) -> str | None:
    """The radial term counts the directions that one group can take from the other."""
    if any(restraint.kind in ("sideways", "funnel") for restraint in provenance.restraints):
        return "a sideways restraint"
    groups = provenance.cvs[column].groups if column < len(provenance.cvs) else ()
    # A restraint on a CV within one of the two ends leaves their direction free.
    parts = [
        part
        for part in provenance.restraints
        if part.kind in ("fixed", "positions")
        or all(g & frozenset().union(*part.groups) for g in groups)
    ]
    held = {atom for part in parts for group in part.groups for atom in group}
    return "restraints on both its ends" if groups and all(g & held for g in groups) else None
