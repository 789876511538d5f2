"""Restraints that stay as they are during a pull, and so do no work."""

from openneq.protocols.restraints.axial import Funnel, Sideways
from openneq.protocols.restraints.base import Fixed, Positions, Restraint
from openneq.protocols.restraints.on_cvs import FlatBottom, Harmonic

__all__ = ["Fixed", "FlatBottom", "Funnel", "Harmonic", "Positions", "Restraint", "Sideways"]
