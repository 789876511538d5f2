"""Force spectroscopy: the peaks of each pull, lifetimes, and the fits of the escape rate."""

from openneq.analysis.derived.rupture.results import AtForce, AtSpeed, Kinetics, Peak, Rupture  # noqa: F401
from openneq.analysis.derived.rupture.spectrum import rupture  # noqa: F401
