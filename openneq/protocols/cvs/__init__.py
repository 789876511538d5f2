"""Collective variables. A group is a list of atom indices and stands for its centre of mass."""

from openneq.protocols.cvs.base import CV as CV
from openneq.protocols.cvs.custom import Custom as Custom
from openneq.protocols.cvs.internal import Angle as Angle
from openneq.protocols.cvs.internal import Dihedral as Dihedral
from openneq.protocols.cvs.internal import Distance as Distance
from openneq.protocols.cvs.projection import Projection as Projection
from openneq.protocols.cvs.shape import RMSD as RMSD
from openneq.protocols.cvs.shape import RadiusOfGyration as RadiusOfGyration
