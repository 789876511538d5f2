"""Restraints that stay as they are during a pull, and so do no work."""

from openneq.protocols.restraints.axial import Funnel as Funnel
from openneq.protocols.restraints.axial import Sideways as Sideways
from openneq.protocols.restraints.base import Fixed as Fixed
from openneq.protocols.restraints.base import Positions as Positions
from openneq.protocols.restraints.base import Restraint as Restraint
from openneq.protocols.restraints.on_cvs import FlatBottom as FlatBottom
from openneq.protocols.restraints.on_cvs import Harmonic as Harmonic
