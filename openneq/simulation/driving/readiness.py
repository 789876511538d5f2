"""Whether a context of the user's own is ready for a pull."""

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.data.periods import nearest_image
from openneq.errors import InputError, warn
from openneq.protocols.barostat import check_molecules, warn_of_barostat
from openneq.protocols.periodic import made_whole, molecules
from openneq.protocols.surroundings import centered_groups, check_box, check_wrapping, in_laboratory
from openneq.protocols.trap import first_trap
from openneq.simulation.driving.context import TrappedContext, box_of, positions_of
from openneq.simulation.parallel.hardware import GPU_PLATFORMS


def check_trap(trapped: TrappedContext, kt: float) -> None:
    protocol, trap = trapped.protocol, trapped.trap.get()
    first, last = first_trap(protocol), first_trap(protocol.reversed())
    if not np.allclose(trap, first, rtol=1e-9, atol=1e-9):
        advice = "Call protocol.reset(context) and equilibrate there before pulling."
        if not np.allclose(trap, last, rtol=1e-9, atol=1e-9):
            advice = (
                "A state from the middle of a pull is no start for another, and this one cannot be "
                "resumed, because the record of its work up to this step is missing. Use the same "
                "file in the same folder, or go back to a state from before the pull."
            )
        raise InputError(
            f"The trap is at {trap[0].tolist()} with k = {trap[1].tolist()}, but this pull starts "
            f"at {first[0].tolist()} with k = {first[1].tolist()}. {advice}"
        )
    # States that were equilibrated beforehand need no steps, and the CV tells them apart.
    left = trapped.trap.just_left()
    if left is not None and _energy(trapped, first) > _energy(trapped, left) + 2 * kt:
        warn(
            "No step was taken since protocol.reset, and the CV still lies where the trap was "
            "before. So this pull does not start in equilibrium, and it will bias the free energy. "
            "Equilibrate after every reset, and leave out the file that holds this pull."
        )


def _energy(trapped: TrappedContext, trap: Array) -> float:
    offset = trapped.measure()[0] - trap[0]
    for i, cv in enumerate(trapped.protocol.cvs):
        offset[i] = nearest_image(offset[i], cv.period)
    return float(offset**2 @ trap[1] / 2)


def check_surroundings(trapped: TrappedContext) -> None:
    protocol, system = trapped.protocol, trapped.context.getSystem()
    if in_laboratory(protocol, system):
        warn_of_barostat(system)
        if any(isinstance(force, openmm.CMMotionRemover) for force in system.getForces()):
            raise InputError(
                "A CMMotionRemover fights fixed atoms or a pull in the laboratory frame. Remove it."
            )
    if system.usesPeriodicBoundaryConditions():
        groups = centered_groups(protocol)
        state = trapped.context.getState(getPositions=bool(groups))
        check_box(protocol, box := box_of(state))
        check_molecules(system)
        if (platform := trapped.context.getPlatform().getName()) in GPU_PLATFORMS:
            check_wrapping(protocol, platform, system, box)
        if groups:
            positions = positions_of(state)
            if (made_whole(positions, box, molecules(system), groups) != positions).any():
                raise InputError(
                    "The molecules of a group lie in different periodic images, so its centre "
                    "is wrong. Image them together first, as MDTraj's image_molecules does."
                )
