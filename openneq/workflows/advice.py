"""Following a plan: the protocol that an `Option` stands for, and the study file that runs it."""

from pathlib import Path

import numpy as np

from openneq.analysis import Option
from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import PullsOrWindows
from openneq.protocols import Protocol, Schedule
from openneq.protocols.schedule import windows_of
from openneq.study.revise import check_revisable, recorded_protocol, write_revised
from openneq.workflows.auto.methods import with_plain_study
from openneq.workflows.schedules import first_half, holds_of, in_steps, slowed


def advised_protocol(pilot: Protocol, option: Option) -> Protocol:
    """The forward protocol of `option`, from the forward protocol that the pilot ran."""
    if option.windows:
        return _in_windows(pilot, option)
    if option.extends:
        return pilot
    schedule, springs = pilot.schedule, option.stiffening * np.array(pilot.spring_constants)
    if schedule.symmetry != "none" and (option.two_way or option.boundaries):
        schedule = first_half(schedule)  # where its ΔF is taken
    if option.boundaries or schedule.kind == "multistep":
        springs *= schedule.spring_scale[0]  # steps are offered only where this is constant
        holds = np.array(option.boundaries) if option.boundaries else holds_of(schedule)
        schedule = in_steps(schedule, holds, hold=option.hold, slowdown=option.slowdown)
    else:
        schedule = slowed(schedule, option.slowdown)
    return pilot.replace(schedule=schedule, spring_constant=springs.tolist())


def _in_windows(pilot: Protocol, option: Option) -> Protocol:
    old, springs = pilot.schedule, option.stiffening * np.array(pilot.spring_constants)
    between: int | list[list[float]]  # the number of windows, or their centres
    if old.exchange:
        windows = windows_of(old)
        (start, *between, end), hold = windows.centers.tolist(), windows.hold
    else:
        start, end = (old if old.symmetry == "none" else first_half(old)).centers[[0, -1]].tolist()
        between, hold = option.windows, option.hold or 0
        springs *= old.spring_scale[0]
    new = Schedule.umbrella(start, end, option.duration, windows=between, hold=hold, exchange=True)
    return pilot.replace(schedule=new, spring_constant=springs.tolist())


def write_advised_study(pilot: PullsOrWindows, option: Option, path: Path, purpose: str) -> None:
    """Writes the study that `pilot` was run from, changed to run `option`, to a new file."""
    check_revisable(pilot, path)
    pilot = with_plain_study(pilot)
    protocol, direction = recorded_protocol(pilot), pilot.provenance.direction or "forward"
    if isinstance(pilot, PathEnsemble) and pilot.kind == "multistep" and not option.extends:
        holds = pilot.center[pilot.segments[:-1, 1]][:: -1 if direction == "reverse" else 1]
        if len(holds) > len(holds_of(protocol.schedule)):  # an adaptive run added them
            protocol = protocol.replace(schedule=in_steps(protocol.schedule, holds))
    write_revised(
        pilot,
        path,
        advised_protocol(protocol, option),
        trajectories=option.trajectories,
        direction="both" if option.two_way else direction,
        purpose=purpose,
    )
