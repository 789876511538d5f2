"""Restraints that stay as they are during a pull, and so do no work."""

from openneq.protocols.restraints import (
    Fixed,
    FlatBottom,
    Funnel,
    Harmonic,
    Positions,
    Restraint,
    Sideways,
)

__all__ = ["Fixed", "FlatBottom", "Funnel", "Harmonic", "Positions", "Restraint", "Sideways"]
