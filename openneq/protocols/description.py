"""A protocol as JSON, by which files tell one study from another, and its restraints in words."""

import json

from openneq.protocols.protocol import Protocol
from openneq.protocols.restraints.axial import Funnel, Sideways
from openneq.protocols.restraints.base import Fixed, Positions, Restraint
from openneq.protocols.restraints.on_cvs import ConstantForce, FlatBottom, Harmonic

_PHRASES: dict[type, str] = {
    Fixed: "{} fixed in place",
    Positions: "a harmonic restraint on the positions {}",
    ConstantForce: "a constant force {}",
    Harmonic: "a harmonic {}",
    FlatBottom: "a flat-bottomed {}",
    Funnel: "a funnel {}",
    Sideways: "a cylindrical {}",
}


def describe(protocol: Protocol) -> str:
    """What users have stored holds this text, so it must stay the same for the same protocol."""
    return json.dumps(protocol._description())


def in_words(restraint: Restraint) -> str:
    """With all its numbers, for a methods paragraph."""
    phrase = next(_PHRASES[kind] for kind in type(restraint).__mro__ if kind in _PHRASES)
    return phrase.format(restraint._details())
