"""Collective variables. A group is a list of atom indices and stands for its centre of mass."""

from openneq.protocols.cvs.base import CV
from openneq.protocols.cvs.custom import Custom
from openneq.protocols.cvs.internal import Angle, Dihedral, Distance
from openneq.protocols.cvs.projection import Projection
from openneq.protocols.cvs.shape import RMSD, RadiusOfGyration

__all__ = [
    "CV",
    "RMSD",
    "Angle",
    "Custom",
    "Dihedral",
    "Distance",
    "Projection",
    "RadiusOfGyration",
]
