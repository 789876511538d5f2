"""Force spectroscopy: the peaks of each pull, lifetimes, and the fits of the escape rate."""

from openneq.analysis.derived.rupture.results import AtForce, AtSpeed, Kinetics, Peak, Rupture
from openneq.analysis.derived.rupture.spectrum import rupture

__all__ = ["AtForce", "AtSpeed", "Kinetics", "Peak", "Rupture", "rupture"]
