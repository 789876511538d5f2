"""The asymmetric double well of Nguyen et al., U = (5z³ − 10z + 3)z."""

from numpy.polynomial import Polynomial

from openneq.building.well import Well

ENERGY_UNIT = "kT"
WELL = Well(Polynomial([0, 3, -10, 0, 5]))
build = WELL.build
