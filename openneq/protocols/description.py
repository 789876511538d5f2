"""A protocol as JSON, by which files tell one study from another, and its restraints in words."""

import json

from openneq.protocols.groups import sizes
from openneq.protocols.protocol import Protocol
from openneq.protocols.restraints.axial import Funnel
from openneq.protocols.restraints.base import Fixed, Positions, Restraint
from openneq.protocols.restraints.constant_force import ConstantForce
from openneq.protocols.restraints.on_cvs import FlatBottom, Harmonic


def describe(protocol: Protocol) -> str:
    """What users have stored holds this text, so it must stay the same for the same protocol."""
    return json.dumps(protocol._description())


def in_words(restraint: Restraint) -> str:
    """With all its numbers, for a methods paragraph."""
    if isinstance(restraint, Fixed):
        return f"{sizes(restraint.groups)} fixed in place"
    if isinstance(restraint, Positions):
        return f"a harmonic restraint on the positions {restraint._details()}"
    if isinstance(restraint, ConstantForce):
        return f"a constant force {restraint._details()}"
    if isinstance(restraint, FlatBottom):
        form = "harmonic" if isinstance(restraint, Harmonic) else "flat-bottomed"
        return f"a {form} {restraint._details()}"
    return (
        f"a {'funnel' if isinstance(restraint, Funnel) else 'cylindrical'} {restraint._details()}"
    )
