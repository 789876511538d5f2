"""A particle on model landscapes, for OpenMM, with their exact PMFs along z.

Energies are in kT, which is 1 kJ/mol here. The second coordinate is y.
"""

from dataclasses import dataclass, field

import numpy as np
import openmm
from scipy.special import logsumexp

import openneq

OVERDAMPED = {"integrator": "brownian", "timestep": 0.0005, "friction": 1}  # D is 1 nm²/ps
INERTIAL = {"timestep": 0.005, "friction": 5}


@dataclass(frozen=True)
class Landscape:
    formula: str
    energy: callable  # the same, in NumPy
    start: float
    end: float
    dynamics: dict = field(default_factory=lambda: OVERDAMPED)

    def system(self):
        system, force = openmm.System(), openmm.CustomExternalForce(self.formula)
        force.addParticle(system.addParticle(1.0))
        system.addForce(force)
        return system

    def converge(self, output, **options):
        options = {"temperature": 120.272355, "seed": 1, "workers": 1} | self.dynamics | options
        cv, positions = openneq.cvs.Projection(0, "z"), [[0, -1, self.start]]
        return openneq.converge(
            self.system(), positions, cv, self.start, self.end, output, **options
        )

    def pmf(self, centers):
        """−ln of the mean of exp(−U) over each of the equal bins with these centres."""
        z = centers[:, None] + (centers[1] - centers[0]) * np.linspace(-0.475, 0.475, 20)
        y = np.linspace(-2.5, 2.5, 201)
        return -logsumexp(-self.energy(y, z[..., None]) + 0 * y, axis=(1, 2))

    def judge(self, pmf):
        """The true RMS error, and the share of the intervals that hold the exact PMF."""
        exact = self.pmf(pmf.x)
        # The intervals are those of a curve whose Boltzmann factors have a fixed sum.
        level = exact + logsumexp(-exact) - logsumexp(-pmf.value)
        held = (pmf.interval[0] <= level) & (level <= pmf.interval[1])
        return float(np.std(pmf.value - exact)), float(held.mean())


def two_states(barrier):
    """The pull tilts a double well in y from one side to the other."""
    return Landscape(
        f"{barrier}*(y^2-1)^2 - 3*y*z + 2*z^2",
        lambda y, z: barrier * (y**2 - 1) ** 2 - 3 * y * z + 2 * z**2,
        -1.0,
        1.4,
    )


SLOPE = Landscape("4*z", lambda y, z: 4 * z, 0.0, 1.0)
DOUBLE_WELL = Landscape("(5*z^3-10*z+3)*z", lambda y, z: (5 * z**3 - 10 * z + 3) * z, -1.5, 1.5)
SHARP_BARRIER = Landscape(
    "12*exp(-(z-0.1)^2/0.0018) - 3*z",
    lambda y, z: 12 * np.exp(-((z - 0.1) ** 2) / 0.0018) - 3 * z,
    -1.0,
    1.0,
    {"timestep": 0.001, "friction": 5},
)
RUGGED = Landscape(
    "2*sin(9*z) + sin(23*z) + 3*z^2",
    lambda y, z: 2 * np.sin(9 * z) + np.sin(23 * z) + 3 * z**2,
    1.2,
    -1.2,
    INERTIAL,
)
SLOW_COORDINATE, STUCK_COORDINATE = two_states(4), two_states(10)
