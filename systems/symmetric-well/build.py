"""The symmetric double well of Nguyen et al., U = 5(z² − 1)²."""

from numpy.polynomial import Polynomial

from openneq.building.well import Well

ENERGY_UNIT = "kT"
WELL = Well(Polynomial([5, 0, -10, 0, 5]))
build = WELL.build
