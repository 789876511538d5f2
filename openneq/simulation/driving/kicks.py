"""When in a step an integrator applies the force, which decides how a jump is booked."""

import copy
from functools import partial
from typing import Literal

import numpy as np
import openmm

from openneq.errors import InputError
from openneq.protocols.forces import bare
from openneq.protocols.groups import masses

# The kick at one set of positions spans the half steps on both sides of it. A leapfrog gives all
# of it at the start of a step, a symmetric splitting half, and some integrators all at the end.
Kick = Literal["start", "symmetric", "end"]

_NUDGE = 1e-6  # nm that the trial force moves its atom, so that the response is linear
_SHARES: dict[Kick, tuple[float, float]] = {  # with room for the friction within one step
    "end": (-0.1, 0.1),
    "symmetric": (0.35, 0.7),
    "start": (0.85, 1.5),
}


def kick_of(integrator: openmm.Integrator, context: openmm.Context, force_group: int) -> Kick:
    """OpenMM's own are leapfrogs. A custom one is tried on free particles."""
    if not isinstance(integrator, openmm.CustomIntegrator):
        return "start"
    mass = masses(context.getSystem())
    atom, timestep = int(mass.argmax()), integrator.getStepSize()._value
    acceleration = _NUDGE / timestep**2
    step = partial(_one_step, integrator, context, force_group, atom)
    # Every trial seeds the one random generator of the Reference and CPU platforms.
    keeper = bare(context.getSystem())
    generator = keeper.createCheckpoint()
    try:
        moved, sped_up = np.subtract(step(mass[atom] * acceleration), step(0.0))
    finally:
        keeper.loadCheckpoint(generator)
    if sped_up == 0:  # Brownian dynamics move by the force at the start, and Monte Carlo by none
        return "start" if moved else "symmetric"
    duration = max(timestep, sped_up / acceleration)  # a step of hybrid Monte Carlo holds several
    share = moved / (sped_up * duration)
    for kick, (low, high) in _SHARES.items():
        if low < share < high:
            return kick
    raise InputError(
        f"It is not clear when in a step this {type(integrator).__name__} applies the force, and "
        "the work depends on that. Use less friction, or another integrator."
    )


def _one_step(
    integrator: openmm.CustomIntegrator,
    context: openmm.Context,
    force_group: int,
    atom: int,
    push: float,
) -> tuple[float, float]:
    """The atom's position and velocity along x, with the same random numbers every time."""
    force = openmm.CustomExternalForce(f"-{push}*x")
    force.addParticle(atom)
    force.setForceGroup(force_group)
    for name, value in dict(context.getParameters()).items():  # which the program may read
        force.addGlobalParameter(name, value)
    own = copy.deepcopy(integrator)
    own.setRandomNumberSeed(1)
    trial = bare(context.getSystem(), force, integrator=own)
    trial.setPositions(np.zeros((context.getSystem().getNumParticles(), 3)))
    own.step(1)
    state = trial.getState(getPositions=True, getVelocities=True)
    positions, velocities = state.getPositions(asNumpy=True), state.getVelocities(asNumpy=True)
    return positions._value[atom, 0], velocities._value[atom, 0]
