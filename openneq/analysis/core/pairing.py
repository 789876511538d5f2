"""Whether two ensembles are each other's reverse, and how their frames line up."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from openneq.analysis.core.sameness import dynamics_difference, system_difference
from openneq.data.cutting import interpolated
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.pull_vector import on_axis_of
from openneq.errors import InputError, option

_COARSEST = 0.15  # of the whole pull: a larger "output interval" excuses no difference
_SAME_SPEED = 0.02  # an instrument repeats its speed no better


def check_pair(forward: PathEnsemble, reverse: PathEnsemble) -> None:
    """Refuses ensembles that are not one protocol run both ways, naming the difference."""
    one, other = forward.temperature, reverse.temperature
    if (one is None) != (other is None) or not np.isclose(one or 0, other or 0, rtol=1e-5):
        _refuse("temperature", *(f"{t:g} K" if t else "none" for t in (one, other)))
    if forward.kind != reverse.kind:
        _refuse("kind of protocol", forward.kind, reverse.kind)
    if len(forward.coordinates) != len(reverse.coordinates):
        _refuse("number of CVs", len(forward.coordinates), len(reverse.coordinates))
    for a, b in zip(forward.coordinates, reverse.coordinates, strict=True):
        if a.name != b.name and "cv" not in (a.name, b.name):
            _refuse("CV", a.name, b.name)
    if forward.center is not None and reverse.center is not None:
        _check_path(forward, retracing(forward, reverse))
    _check_spring(forward, reverse)
    if forward.time is not None and reverse.time is not None:
        durations = np.ptp(forward.time), np.ptp(reverse.time)
        slack = max(_interval(forward.time, reverse.time), _SAME_SPEED * durations[0])
        if abs(durations[0] - durations[1]) > slack:
            _refuse("duration, and so in speed", *(f"{time:g} ps" for time in durations))
    what = system_difference(forward, reverse) or dynamics_difference(forward, reverse)
    if what:
        raise InputError(
            f"The forward and reverse pulls differ in {what}, so they are not each other's "
            "reverse. Analyse each alone, or run both directions from one study."
        )


def align(forward: PathEnsemble, reverse: PathEnsemble) -> tuple[PathEnsemble, PathEnsemble]:
    """A checked pair with frame t of one matching frame T − t of the other. Totals are kept."""
    reverse = retracing(forward, reverse, with_cv=True)
    ahead, back = _progress(forward), _progress(reverse)
    if len(ahead) > len(back):
        forward = interpolated(forward, np.interp(1 - back[::-1], ahead, np.arange(len(ahead))))
    elif len(ahead) < len(back):
        reverse = interpolated(reverse, np.interp(1 - ahead[::-1], back, np.arange(len(back))))
    if forward.cv is not None and reverse.cv is None:
        forward = replace(forward, cv=None)
    return forward, reverse


def is_reflected(forward: PathEnsemble, reverse: PathEnsemble) -> bool:
    """Whether `reverse` crosses a mirror plane as `forward` does, and so must be reflected."""
    if not forward.symmetry == reverse.symmetry == "mirror":
        return False
    if np.ndim(forward.center) != 1 or np.ndim(reverse.center) != 1:
        return False
    return np.allclose(forward.center[[0, -1]], reverse.center[[0, -1]])


def path_text(pulls: PathEnsemble) -> str:
    return _span_text(pulls.center)


def retracing(forward: PathEnsemble, reverse: PathEnsemble, with_cv: bool = False) -> PathEnsemble:
    """`reverse` in the image that retraces `forward`: reflected, or moved by whole turns.

    A CV that would have to move too is large, and is dropped unless it is asked for.
    """
    if np.ndim(forward.center) == 0 or np.ndim(forward.center) != np.ndim(reverse.center):
        return reverse
    reverse = on_axis_of(forward, reverse)
    sign, shift = 1.0, np.zeros(forward.center.shape[1:])
    if is_reflected(forward, reverse):
        sign, shift = -1.0, forward.center[0] + forward.center[-1]
    else:
        periods = np.reshape([c.period or 0 for c in forward.coordinates], shift.shape)
        gap = forward.center[0] - reverse.center[-1]
        shift = periods * np.round(gap / np.where(periods, periods, 1))
    if sign > 0 and not shift.any():
        return reverse
    cv = shift + sign * reverse.cv if with_cv and reverse.cv is not None else None
    return replace(reverse, center=shift + sign * reverse.center, cv=cv)


def _check_path(forward: PathEnsemble, reverse: PathEnsemble) -> None:
    gap = _mismatch(forward, reverse, forward.center, reverse.center)
    if gap > _interval(forward.center, reverse.center) + 1e-9:
        sorted_alike = np.allclose(forward.center[[0, -1]], reverse.center[[0, -1]], rtol=1e-3)
        advice = (
            " If the rows of reverse curves are sorted like the forward ones, read them with "
            f"{option('negate_reverse', True)}."
        )
        what = "the path of the trap, which the reverse must retrace"
        _refuse(what, path_text(forward), path_text(reverse), advice if sorted_alike else "")


def _check_spring(forward: PathEnsemble, reverse: PathEnsemble) -> None:
    one, other = forward.spring_constant, reverse.spring_constant
    if one is None or other is None:
        if one is not other and forward.center is not None and reverse.center is not None:
            _refuse("spring constant", _text(one), _text(other))
        return
    a = one if np.ndim(one) else np.full(forward.work.shape[1], one)
    b = other if np.ndim(other) else np.full(reverse.work.shape[1], other)
    if _mismatch(forward, reverse, a, b) > _interval(a, b) + 1e-3 * a.max():
        _refuse("spring constant", _span_text(one), _span_text(other))


def _mismatch(forward: PathEnsemble, reverse: PathEnsemble, one: Array, other: Array) -> float:
    """The largest difference between a forward setting and the reverse one played backwards."""
    if len(one) == len(other):
        return float(np.abs(one - other[::-1]).max())
    (at, coarse), (known, fine) = sorted(
        [(_progress(forward), one), (1 - _progress(reverse)[::-1], other[::-1])],
        key=lambda pair: len(pair[0]),
    )
    columns = zip(np.atleast_2d(coarse.T), np.atleast_2d(fine.T), strict=True)
    return max(float(np.abs(a - np.interp(at, known, b)).max()) for a, b in columns)


def _interval(*series: Array) -> float:
    """The change over one output interval, with room for rounding."""
    step = max(np.abs(np.diff(values, axis=0)).max() for values in series)
    return 1.05 * float(min(step, _COARSEST * np.ptp(series[0], axis=0).max()))


def _progress(ensemble: PathEnsemble) -> Array:
    time = ensemble.time
    if time is None or np.ptp(time) == 0:
        return np.linspace(0, 1, ensemble.work.shape[1])
    return np.asarray((time - time[0]) / (time[-1] - time[0]))


def _text(values: Any) -> str:
    return "none" if values is None else ", ".join(f"{value:g}" for value in np.ravel(values))


def _span_text(values: Any) -> str:
    return f"{_text(values[0])} to {_text(values[-1])}" if np.ndim(values) else _text(values)


def _refuse(what: str, forward: object, reverse: object, advice: str = "") -> NoReturn:
    raise InputError(
        f"The forward and reverse pulls differ in {what}: {forward} forward, {reverse} in reverse."
        + advice
    )
