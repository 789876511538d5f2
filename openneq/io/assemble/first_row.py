"""Work that is not zero in the first row: that of the first move, or of an earlier run."""

from dataclasses import replace

import numpy as np

from openneq.errors import option
from openneq.findings import DOUBTFUL, add_finding, warn_corrected
from openneq.io.assemble.raw_pull import RawPull
from openneq.io.options import Reading

_ONE_STEP, _ONE_MOVE = 0.1, 3  # times the work of a typical interval


def from_zero(pulls: list[RawPull], reading: Reading) -> list[RawPull]:
    if reading.options.carried_work:
        reading.applied.add("carried_work")
        return [_total(pull) for pull in pulls]
    first = np.array([pull.work[0] for pull in pulls])
    if not first.any():
        return pulls
    moves = np.concatenate([np.diff(pull.work[:11]) for pull in pulls])
    size, usual = (np.sqrt(np.mean(work**2)) for work in (first, moves))
    if size < _ONE_STEP * usual:
        return [pull.from_zero() for pull in pulls]
    differs = len(pulls) == 1 or np.ptp(first) > 0  # the same number in all is only an offset
    if differs and len(pulls[0]) > 10 and size <= _ONE_MOVE * usual:
        reading.note("The first row already has the work of one move, so a row was put before it.")
        return [with_first_frame(pull) for pull in pulls]
    advice = (
        f"If it continues an earlier run, give both files and {option('parts', True)}, or pass "
        f"{option('carried_work', True)} for ΔF of the whole pull."
    )
    name = next(pull.name for pull in pulls if pull.work[0])
    said = f"{name}: the work does not start at zero, and is counted from the first row."
    if differs:
        reason = f"{said} The pulls may not start in equilibrium. {advice}"
        add_finding(DOUBTFUL, "carried-work", reason)
    else:
        warn_corrected(said)
    return [pull.from_zero() for pull in pulls]


def with_first_frame(pull: RawPull) -> RawPull:
    """One interval before the first row, with no work, and the spring stretched as in that row."""
    clock = None if pull.clock is None else 2 * pull.clock[:1] - pull.clock[1:2]
    first = replace(pull[:1], work=np.zeros(1), clock=clock)
    if pull.center is not None:
        first = first.shifted(pull.center[0] - pull.center[1])
    return first.followed_by(pull)


def _total(pull: RawPull) -> RawPull:
    """The clock stays, so that a pull that stopped early is still seen to."""
    clock = None if pull.clock is None else np.array([0, pull.clock[-1]])
    work = np.array([0, pull.work[-1]])
    return replace(pull, work=work, clock=clock, center=None, cv=None, spring=None)
