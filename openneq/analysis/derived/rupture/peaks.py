"""Where the force of a pull drops by more than its noise, and the ramp that led there.

The greatest value of a noisy force lies above the force that broke the bond. So the smoothed force
only says where a drop is. Its height and the loading rate come from a fit to the ramp.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from openneq.data.ensemble import Array
from openneq.data.frames import spread_over

FEWEST_POINTS = 12
_SMOOTHINGS = 1 / 240, 1 / 120, 1 / 60, 1 / 30  # of a pull's length
_CLEAR = 7.0  # standard deviations of the smoothed force, more than its noise spans
_SMALL = 0.15  # of the typical greatest force, below which a drop is no peak
_STRETCHES, _MOST_PULLS = 8, 200


class Form(NamedTuple):
    """A polynomial through the last share of a ramp."""

    share: float
    degree: int


_FORMS = Form(1, 1), Form(1 / 2, 1), Form(1 / 2, 2), Form(1 / 4, 2), Form(1 / 8, 2)


class Ramp(NamedTuple):
    """The rise of the force up to a rupture, or up to the end of the pull."""

    end: int  # the last point of the curve that belongs to it
    force: float  # there
    rate: float
    error: float  # of the force
    remaining: float  # the force after the drop, or NaN if there was none
    delay: int = 0  # the points from the end until the drop is deep enough to count


class ForceTrace(NamedTuple):
    time: Array
    force: Array  # positive in the direction of the pull
    extension: Array

    def width(self, smoothing: float) -> int:
        return max(round(smoothing * len(self.force)), 1)

    def smoothed(self, smoothing: float) -> Array:
        from scipy.ndimage import gaussian_filter1d

        return np.asarray(gaussian_filter1d(self.force, smoothing * len(self.force)))


class Detector:
    """What the pulls of one speed have in common."""

    def __init__(self, curves: Sequence[ForceTrace]) -> None:
        """Takes the least smoothing under which noise cannot pass for a peak."""
        some = [curves[n] for n in spread_over(len(curves), _MOST_PULLS)]
        self.noise = np.inf
        for smoothing in _SMOOTHINGS:
            self.smoothing = smoothing
            self.height = float(np.median([np.ptp(each.smoothed(smoothing)) for each in some]))
            # A wide filter spreads the drops so far that they would pass for noise.
            self.noise = min(_noise(some, smoothing), 0.8 * self.noise)
            if _CLEAR * self.noise < 2 * _SMALL * self.height:
                break
        self.form = self._stiffest_form(some)

    def _stiffest_form(self, curves: Sequence[ForceTrace]) -> Form:
        """That agrees with the next, since a polymer's ramp is not straight."""
        forces = (np.array([highest(self.ramps(c, form)).force for c in curves]) for form in _FORMS)
        for form, (own, supple) in zip(_FORMS, pairwise(forces), strict=False):
            change = supple - own
            noise = 2.5 * change.std() / np.sqrt(len(own) - 1) if len(own) > 1 else self.noise
            if abs(change.mean()) < max(noise, 0.015 * np.abs(own).mean()):
                return form
        return _FORMS[-1]

    def intact(self, curve: ForceTrace, delay: int) -> Ramp:
        """Up to the last point at which a rupture would surely have been seen."""
        last = len(curve.force) - 1
        return self._ramp(curve, 0, max(last - delay, last // 2), self.form, np.nan)

    def ramps(self, curve: ForceTrace, form: Form) -> list[Ramp]:
        """One for each peak, or for a pull that never broke one up to its end."""
        from scipy.signal import find_peaks

        smooth, width = curve.smoothed(self.smoothing), curve.width(self.smoothing)
        least = max(_CLEAR * self.noise, _SMALL * self.height, 1e-9 * np.abs(smooth).max())
        # The force rose from 0, which smoothing hides where a stiff spring breaks a bond early.
        lowest = max(2 * _SMALL * smooth.max(), 0)
        tops = find_peaks(np.r_[0, smooth], prominence=least, height=lowest)[0] - 1
        ramps, first = [], 0
        for top, following in zip(tops, [*tops[1:], len(smooth)], strict=False):
            fall = smooth[top:following]
            drop = fall[0] - fall.min()
            middle = top + int(np.argmax(fall < fall[0] - drop / 2))
            margin = float(np.clip(3 * self.noise, drop / 10, drop / 2))
            end = self._onset(curve, first, top, middle, margin, form)
            foot = top + int(np.argmax(fall < fall.min() + max(drop / 20, 3 * self.noise)))
            remaining = np.median(smooth[foot : min(foot + 12 * width, following)])
            ramp = self._ramp(curve, first, end, form, float(remaining))
            # The bond held for part of the next interval too.
            held = (1 - margin / drop) * (curve.time[end] - curve.time[end - 1])
            delay = top + int(np.argmax(fall <= fall[0] - least)) + width - end
            ramps.append(ramp._replace(force=float(ramp.force + ramp.rate * held), delay=delay))
            first = foot
        return ramps or [self._ramp(curve, 0, len(smooth) - 1, form, np.nan)]

    def _onset(
        self, curve: ForceTrace, first: int, top: int, middle: int, margin: float, form: Form
    ) -> int:
        """The point after which the force stays more than `margin` below the line of its ramp."""
        width = curve.width(self.smoothing)
        before = min(max(top - width, first + width), len(curve.force) - 1)
        force, rate, _ = _fitted(curve, first, before, form)
        points = slice(before, max(middle + 3 * width, before + 1))
        line = force + rate * (curve.time[points] - curve.time[before])
        return before + int(np.cumsum(curve.force[points] - line + margin).argmax())

    def _ramp(self, curve: ForceTrace, first: int, end: int, form: Form, remaining: float) -> Ramp:
        force, rate, count = _fitted(curve, first, end, form)
        # A Gaussian filter averages over 2√π widths. Each degree adds a mean's error at the end.
        blocks = count / (3.54 * self.smoothing * len(curve.force))
        error = (form.degree + 1) * self.noise / np.sqrt(blocks)
        return Ramp(end, force, rate, float(error), remaining)


def highest(ramps: Sequence[Ramp]) -> Ramp:
    return max(ramps, key=lambda ramp: ramp.force)


def _noise(curves: Sequence[ForceTrace], smoothing: float) -> float:
    """Of the smoothed force, where it is greatest. A median passes over the drops."""
    bends = []
    for curve in curves:
        smooth, lag = curve.smoothed(smoothing), curve.width(max(2 * smoothing, 0.02))
        bend = smooth[2 * lag :] - 2 * smooth[lag:-lag] + smooth[: -2 * lag]
        bends.append(np.array_split(np.abs(bend), _STRETCHES))
    medians = [np.median(np.concatenate(stretch)) for stretch in zip(*bends, strict=True)]
    # A Gaussian filter leaves this correlation over one lag, and its fourth power over two.
    kept = np.exp(-((max(2, 0.02 / smoothing) / 2) ** 2))
    return float(np.quantile(medians, 0.7) / 0.6745 / np.sqrt(6 - 8 * kept + 2 * kept**4))


def _fitted(curve: ForceTrace, first: int, last: int, form: Form) -> tuple[float, float, int]:
    """The force and its slope at the last of these points, and how many were fitted."""
    start = max(min(round(last - form.share * (last - first)), last - 4 * form.degree), 0)
    time, force = (values[start : last + 1] for values in (curve.time, curve.force))
    span = max(time[-1] - time[0], 1e-300)
    powers = np.vander((time - time[-1]) / span, form.degree + 1, increasing=True)
    value, slope, *_ = np.linalg.lstsq(powers, force)[0]
    return float(value), float(slope / span), len(time)
