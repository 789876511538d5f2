"""Whether ensembles that are analysed together come from one system, as far as their headers say.

What only one of two headers records cannot differ.
"""

import json
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from openneq.data import clamp
from openneq.data.ensemble import PathEnsemble
from openneq.data.provenance import systems_of, values_of
from openneq.errors import InputError

_SAME_BACKWARDS = ("distance", "angle", "dihedral")


def check_one_system(sets: Sequence[PathEnsemble], *, same_dynamics: bool = False) -> None:
    """`same_dynamics` is for results that depend on the friction, as kinetics do."""
    for one, other in combinations(sets, 2):
        if one.energy_unit != other.energy_unit or abs(one.kt / other.kt - 1) > 1e-3:
            raise InputError("Pulls at different temperatures cannot be analysed together.")
        what = system_difference(one, other)
        if what is None and same_dynamics:
            what = dynamics_difference(one, other)
        if what is not None:
            raise InputError(
                f"The sets of pulls differ in {what}, so they cannot be analysed together. Take "
                "one at a time."
            )


def system_difference(one: PathEnsemble, other: PathEnsemble) -> str | None:
    """What differs in their energy, apart from the trap's path and spring, or None."""
    systems = systems_of(one.metadata), systems_of(other.metadata)
    if all(systems):
        if systems[0] != systems[1]:
            return "the system"
    elif _studies_differ_in_system(one, other):
        return "the system"
    ours, theirs = _terms(one), _terms(other)
    if ours and theirs:
        return next((name for name in ours if ours[name] != theirs[name]), None)
    return None


def dynamics_difference(one: PathEnsemble, other: PathEnsemble) -> str | None:
    ours, theirs = values_of(one.metadata, "friction"), values_of(other.metadata, "friction")
    if ours and theirs and set(ours).isdisjoint(theirs):
        return f"the friction ({ours[0]} and {theirs[0]})"
    return None


def _terms(pulls: PathEnsemble) -> dict[str, list[str]]:
    """The CVs and the restraints in a form that can be compared, or nothing if they are unknown."""
    try:
        protocol = json.loads(pulls.metadata["protocol"])
        restraints = [each for each in protocol["restraints"] if each["kind"] != clamp.KIND]
        return {
            "the atoms or the definition of the CV": [_as_text(cv) for cv in protocol["cv"]],
            "the restraints": sorted(map(_as_text, restraints)),
        }
    except (LookupError, TypeError, ValueError, RecursionError):
        return {}


def _as_text(term: dict[str, Any]) -> str:
    groups = [sorted(group) for group in term.get("groups", ())]
    if term["kind"] in _SAME_BACKWARDS:
        groups = min(groups, groups[::-1])
    return json.dumps(term | {"groups": groups}, sort_keys=True)


def _studies_differ_in_system(one: PathEnsemble, other: PathEnsemble) -> bool:
    """`study` is a digest of the system and the forward protocol, so it speaks for the system
    only where those protocols are the same."""
    ours, theirs = values_of(one.metadata, "study"), values_of(other.metadata, "study")
    if not ours or not theirs or ours == theirs:
        return False
    protocol = _forward_protocol(one)
    return protocol is not None and protocol == _forward_protocol(other)


def _forward_protocol(pulls: PathEnsemble) -> Any:
    """As the study gave it, or None if that is not known."""
    try:
        protocol = json.loads(pulls.metadata["protocol"])
        schedule = protocol["schedule"]
        if pulls.metadata["direction"] == "reverse":
            times = schedule["times"]
            schedule["times"] = np.round(times[-1] - np.array(times[::-1]), 9).tolist()
            schedule["centers"].reverse()
            schedule["spring_scale"].reverse()
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        return None
    return protocol
