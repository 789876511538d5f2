"""Whether ensembles that are analysed together come from one system, as far as their headers say.

What only one of two headers records cannot differ.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from openneq.data.ensemble import Recorded
from openneq.data.records.header import Records
from openneq.data.records.protocol import CONSTANT_FORCE, ProtocolRecord
from openneq.errors import InputError


def check_one_system(sets: Sequence[Recorded], *, same_dynamics: bool = False) -> None:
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


def system_difference(one: Recorded, other: Recorded) -> str | None:
    """What differs in their energy, apart from the trap's path and spring, or None."""
    ours, theirs = one.provenance.records, other.provenance.records
    if ours.systems and theirs.systems:
        if ours.systems != theirs.systems:
            return "the system"
    elif _studies_differ_in_system(ours, theirs):
        return "the system"
    our_terms, their_terms = _terms(ours.protocol), _terms(theirs.protocol)
    if our_terms and their_terms:
        return next((name for name in our_terms if our_terms[name] != their_terms[name]), None)
    return None


def dynamics_difference(one: Recorded, other: Recorded) -> str | None:
    ours, theirs = (pulls.provenance.records.values("friction") for pulls in (one, other))
    if ours and theirs and set(ours).isdisjoint(theirs):
        return f"the friction ({ours[0]} and {theirs[0]})"
    return None


def _terms(protocol: ProtocolRecord | None) -> dict[str, list[str]]:
    """The CVs and the restraints in a form that can be compared, or nothing if they are unknown."""
    if protocol is None or not protocol.cv:
        return {}
    restraints = [term for term in protocol.restraints if term.kind != CONSTANT_FORCE]
    return {
        "the atoms or the definition of the CV": [cv.definition() for cv in protocol.cv],
        "the restraints": sorted(term.definition() for term in restraints),
    }


def _studies_differ_in_system(one: Records, other: Records) -> bool:
    """`study` is a digest of the system and the forward protocol, so it speaks for the system
    only where those protocols are the same."""
    ours, theirs = one.values("study"), other.values("study")
    if not ours or not theirs or set(ours) == set(theirs):
        return False
    protocol = _forward_protocol(one)
    return protocol is not None and protocol == _forward_protocol(other)


def _forward_protocol(records: Records) -> ProtocolRecord | None:
    """As the study gave it, or None if that is not known."""
    protocol, direction = records.protocol, records.header.get("direction")
    if protocol is None or direction is None:
        return None
    schedule = protocol.reversed_schedule() if direction == "reverse" else protocol.schedule
    return None if schedule is None else replace(protocol, schedule=schedule)
