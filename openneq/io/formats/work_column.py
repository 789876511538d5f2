"""A table's work column, made the running sum of the work on the system if it is not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError, option
from openneq.findings import DOUBTFUL, REMARK, add_finding
from openneq.io.assemble.first_row import with_first_frame
from openneq.io.assemble.raw_pull import RawPull, fit_springs, integrate
from openneq.io.assemble.restarts import stitched
from openneq.io.options import Reading

_SAMPLE = 50  # curves, which decide for all
_FEWEST = 10  # rows
_CLOSE = 0.8  # the squared correlation of two columns that hold the same thing


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkColumn(RawPull):
    """A pull whose work is still as the table has it, in the column of this role and number."""

    role: str = "work"
    column: int = 0
    force: Array | None = None  # where the table has that as well

    @property
    def push(self) -> Array | None:
        """What the work of each move is proportional to, shaped (frame, 1)."""
        return self.force if self.center is None or self.cv is None else self.stretch


def as_pulls(curves: list[WorkColumn], reading: Reading) -> Iterator[RawPull]:
    """Empties `curves`."""
    if curves[0].role in ("work", "increment") and len(curves[0]) > 1:
        curves[:] = _with_right_sign(_summed(curves, reading), reading)
        curves[:] = _with_force_checked(curves, reading)
    while curves:
        curve = curves.pop(0)
        pull = stitched(replace(curve, force=None))
        if curve.role == "increment" and len(pull) > 1 and pull.work[0]:
            pull = with_first_frame(pull)
        yield _in_order_of_time(pull, reading)


def ratio(one: Array, other: Array) -> float | None:
    """Of two columns, if they are all but proportional."""
    a, b = one - one.mean(), other - other.mean()
    product, own, others = np.vdot(a, b), np.vdot(a, a), np.vdot(b, b)
    is_constant = own < 1e-12 * np.vdot(one, one)
    if len(a) < _FEWEST or is_constant or not product**2 > _CLOSE * own * others:
        return None
    return float(np.sign(product) * np.sqrt(own / others))


def is_running_sum(work: Array) -> bool:
    if len(work) < 3 or work[0] == 0:
        return len(work) >= 3
    step = np.sqrt(np.mean(np.diff(work) ** 2))
    return bool(len(work) >= _FEWEST and step < 0.5 * work.std() and abs(work[0]) < 5 * step)


def is_per_move(columns: Sequence[tuple[Array, Array]]) -> bool:
    """Whether the work itself follows the push, and does so better than its changes do."""
    columns = [(work, push.ravel()) for work, push in columns if len(work) >= _FEWEST]
    if not columns:
        return False

    def likeness(moves: list[Array]) -> float:
        """With the push before each move, after it, or between. Trends are taken out of both."""
        ours = np.concatenate([np.diff(each) for each in moves])
        before, after = (
            np.concatenate([np.diff(push[part]) for _, push in columns])
            for part in (slice(-1), slice(1, None))
        )
        pushes = before, after, before + after
        return float(np.nan_to_num([np.corrcoef(ours, p)[0, 1] ** 2 for p in pushes]).max())

    per_move = likeness([work[1:] for work, _ in columns])
    return per_move > max(_CLOSE, likeness([np.diff(work) for work, _ in columns]) + 0.02)


def _summed(curves: list[WorkColumn], reading: Reading) -> list[WorkColumn]:
    column, sample = curves[0].column, curves[:_SAMPLE]
    each_move = option("columns", f"increment={column}")
    if curves[0].role == "work":
        if not is_per_move([(c.work, c.push) for c in sample if c.push is not None]):
            for curve in [] if reading.options.carried_work else curves:
                _check_start(curve, each_move)
            if _stays_put([curve.work for curve in sample]):
                reason = (
                    "The work scatters about one value, where a running sum would spread. If each "
                    f"row has the work of one move, pass {each_move}."
                )
                add_finding(DOUBTFUL, "work-per-move", reason)
            return curves
        reason = f"Column {column} follows the force, so it was summed as the work of each move."
        add_finding(REMARK, "summed-work", reason)
    return [replace(curve, role="increment", work=curve.work.cumsum()) for curve in curves]


def _check_start(curve: WorkColumn, each_move: str) -> None:
    work = curve.work
    if len(work) > 1 and abs(work[0]) > 0.5 * np.abs(work).max() and not is_running_sum(work):
        raise InputError(
            f"{curve.name}: the work does not start near zero. If each row has the work of "
            f"one move, pass {each_move}. If it has the total of one pull, pass "
            f"{option('columns', f'work={curve.column}')} alone. If the work is carried over from "
            f"an earlier run, pass {option('carried_work', True)}."
        )


def _stays_put(works: list[Array]) -> bool:
    """The variance of a running sum's change grows at least in proportion to the time."""
    from scipy.special import chdtr

    length = min(map(len, works))
    if len(works) < 2 or length < 16:
        return False
    scatter = np.array([work[:length] for work in works])
    scatter -= scatter.mean(axis=0)
    short, long = max(length // 32, 1), length // 2
    near, far = (np.mean((scatter[:, lag:] - scatter[:, :-lag]) ** 2) for lag in (short, long))
    freedom = 2 * (len(works) - 1)
    return bool(far < 3 * near and chdtr(freedom, freedom * far / near * short / long) < 1e-3)


def _with_right_sign(curves: list[WorkColumn], reading: Reading) -> list[WorkColumn]:
    pairs = [
        (curve.work - curve.work[0], integrate(curve.push, curve.center))
        for curve in curves[:_SAMPLE]
        if curve.push is not None and curve.center is not None
    ]
    if not pairs or (reading.is_reverse and reading.options.negate_reverse):
        return curves
    ours, theirs = (np.concatenate(side) for side in zip(*pairs, strict=True))
    opposed = ours @ theirs < -0.9 * np.linalg.norm(ours) * np.linalg.norm(theirs)
    if not (opposed or (len(pairs) >= 8 and np.mean([a @ b < 0 for a, b in pairs]) >= 0.9)):
        return curves
    column = curves[0].column
    if curves[0].cv is None:
        negated = option("columns", f"{curves[0].role}=-{column}")
        reason = (
            f"The work and the force have opposite signs. If the work is that on the trap, pass "
            f"{negated}. If the force is, pass {option('columns', 'force=none')}."
        )
        add_finding(DOUBTFUL, "work-mismatch", reason)
        return curves
    reason = f"Column {column} is minus the work of the trap on the CV, so its sign was changed."
    add_finding(REMARK, "negated-work", reason)
    return [replace(curve, work=0.0 - curve.work) for curve in curves]


def _with_force_checked(curves: list[WorkColumn], reading: Reading) -> list[WorkColumn]:
    """A force that bears out the work also gives the spring."""
    pairs = [
        (np.diff(curve.work), np.diff(integrate(curve.force, curve.center)))
        for curve in curves[:_SAMPLE]
        if curve.force is not None and curve.center is not None
    ]
    if not pairs or reading.options.spring_constant is not None:
        return curves
    size = ratio(*(np.concatenate(side) for side in zip(*pairs, strict=True)))
    if size is not None and not 0.7 < abs(size) < 1.4:
        reason = (
            f"The work is {abs(size):.2g} times that of the force column. Give each its unit, as "
            f"in {option('columns', 'force=3 (pN)')}, or pass {option('columns', 'force=none')}."
        )
        reading.suspect(DOUBTFUL, "work-mismatch", reason)
        return curves
    return [_with_spring(curve) for curve in curves]


def _with_spring(curve: WorkColumn) -> WorkColumn:
    if curve.force is None or curve.center is None or curve.cv is None:
        return curve
    force = curve.force * np.sign(np.vdot(curve.force, curve.stretch))
    return replace(curve, spring=fit_springs(curve.stretch, force[:, 0]))


def _in_order_of_time(pull: RawPull, reading: Reading) -> RawPull:
    """Reverse curves whose rows are sorted like the forward ones. They keep the forward's sign."""
    is_sorted = pull.is_integrated and pull.travel * (reading.forward_sense or 1) > 0
    if not (is_sorted and reading.is_reverse and reading.options.negate_reverse):
        return pull
    reading.note(
        "The rows of the reverse curves are sorted like the forward ones, and were turned."
    )
    turned = pull[::-1]
    clock = None if turned.clock is None else turned.clock[0] - turned.clock
    return replace(turned, work=turned.work[0] - turned.work, clock=clock)
