"""Whether a context of the user's own is ready for a pull."""

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, add_finding
from openneq.protocols.barostat import check_molecules
from openneq.protocols.groups import forces_of
from openneq.protocols.periodic import made_whole, molecules
from openneq.protocols.protocol import first_trap
from openneq.protocols.surroundings import (
    centered_groups,
    check_frame,
    check_wrapping,
    in_laboratory,
)
from openneq.simulation.driving.context import TrappedContext, box_of, positions_of
from openneq.simulation.parallel.hardware import GPU_PLATFORMS

_FAR = 5  # trap widths
_TRIAL_SAMPLES, _TRIAL_STRIDE = 10, 47  # steps, which no period of the trap is likely to divide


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
    if trapped.trap.is_disturbed():
        # It is not refused, since cycles without a rest serve for force curves.
        add_finding(
            DOUBTFUL,
            "unequilibrated-starts",
            "No step was taken between two pulls, so the second does not start in equilibrium. "
            "Equilibrate under the first trap before every pull, after protocol.reset.",
        )
    elif trapped.stretch(first[0]) ** 2 @ first[1] > _FAR**2 * kt:
        _check_at_rest(trapped, first, kt)


def _check_at_rest(trapped: TrappedContext, trap: Array, kt: float) -> None:
    """A steep PMF keeps the CV far from the trap too. Only a trial run tells, and it is undone."""
    context, start = trapped.context, trapped.stretch(trap[0])
    saved, later = context.createCheckpoint(), []
    try:
        for _ in range(2 * _TRIAL_SAMPLES):
            context.getIntegrator().step(_TRIAL_STRIDE)
            later.append(trapped.stretch(trap[0]))
    finally:
        context.loadCheckpoint(saved)
    drift = np.sqrt((np.mean(later[_TRIAL_SAMPLES:], axis=0) - start) ** 2 @ trap[1] / kt)
    if drift > _FAR:
        raise InputError(
            f"The CV lies {drift:.0f} trap widths from where it settles under the first trap, so "
            "this pull would not start in equilibrium. Equilibrate there first. To go on with an "
            "interrupted pull, use its file, and a State that was saved with getParameters=True."
        )


def check_surroundings(trapped: TrappedContext) -> None:
    protocol, system = trapped.protocol, trapped.context.getSystem()
    if forces_of(system, openmm.CMMotionRemover) and in_laboratory(protocol, system):
        raise InputError(
            "A CMMotionRemover fights fixed atoms or a pull in the laboratory frame. Remove it."
        )
    if system.usesPeriodicBoundaryConditions():
        state = trapped.context.getState(getPositions=True)
        positions, box = positions_of(state), box_of(state)
        check_frame(protocol, system, box)
        check_molecules(system)
        platform = trapped.context.getPlatform().getName()
        if platform in GPU_PLATFORMS:
            check_wrapping(protocol, platform, system, box)
        groups = centered_groups(protocol)
        if groups and (made_whole(positions, box, molecules(system), groups) != positions).any():
            raise InputError(
                "The molecules of a group lie in different periodic images, so its centre is "
                "wrong. Image them together first, as MDTraj's image_molecules does."
            )
