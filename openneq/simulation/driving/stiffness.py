"""How fast a trap is, and whether the time step can follow it."""

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.findings import refuse
from openneq.protocols import Protocol
from openneq.protocols.evaluation import inverse_masses_at
from openneq.simulation.driving.integrators import Stepping

# These sample the positions in a harmonic trap exactly, for as long as they are stable.
_EXACT = ("LangevinMiddle", "Langevin", "MTSLangevin", "BAOAB", "GeodesicBAOAB", "GHMC", "HMC")
# The others widen its variance by 1/(1 − (ω·dt)²/4), or without inertia by 1/(1 − rate·dt/2).
_MOST_RADIANS, _MOST_RELAXATIONS = 1.0, 0.5  # in one step; either widens it by a third


def trap_rates(
    system: openmm.System, protocol: Protocol, positions: Array, box: Array, stepping: Stepping
) -> Array:
    """Each trap's angular frequency, or without inertia its rate of relaxation, in 1/ps."""
    squares = inverse_masses_at(system, protocol.cvs, positions, box) * protocol.spring_constants
    return np.sqrt(squares) if stepping.drag is None else squares / stepping.drag


def check_stiffness(
    system: openmm.System, protocol: Protocol, positions: Array, box: Array, stepping: Stepping
) -> None:
    if stepping.name.removesuffix("Integrator") in _EXACT:
        return
    rate = trap_rates(system, protocol, positions, box, stepping).max()
    scale = protocol.schedule.spring_scale.max()
    if stepping.inertial:
        excess = rate * np.sqrt(scale) * stepping.timestep / _MOST_RADIANS
    else:
        excess = rate * scale * stepping.timestep / _MOST_RELAXATIONS
    if excess > 1.001:
        refuse(
            "long-timestep",
            f"The spring is too stiff for {stepping.name} at {1000 * stepping.timestep:g} fs, so "
            "the CV would spread too far in the trap and the PMF would be wrong. Soften the "
            f"spring, or use a step under {1000 * stepping.timestep / excess:.2g} fs.",
        )
