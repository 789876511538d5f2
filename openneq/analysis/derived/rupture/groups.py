"""The pulls of one speed or of one constant force: their result, and what the fits need of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv

from openneq.analysis.checks.premises import missing_pulls, stored_findings, work_mismatch
from openneq.analysis.core.results import Estimate, Mask
from openneq.analysis.core.uncertainty import NORMAL, student
from openneq.analysis.core.verdicts import finding, finding_if, grade, make_estimate
from openneq.analysis.derived.forces import force_unit, forces, names_of
from openneq.analysis.derived.rupture.escape import Histories, not_exponential
from openneq.analysis.derived.rupture.peaks import (
    FEWEST_POINTS,
    Detector,
    ForceTrace,
    Ramp,
    highest,
)
from openneq.analysis.derived.rupture.results import AtForce, AtSpeed, Peak
from openneq.data.clamp import speed_of, way_out
from openneq.data.correlation import order_inefficiency
from openneq.data.cutting import cut
from openneq.data.ensemble import Array, PathEnsemble, Recorded
from openneq.data.records.protocol import Clamp
from openneq.data.windows import lacking
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, Finding

_MOST_POINTS, _SHOWN_POINTS = 4000, 400
# What the readers doubt about the starts and the range bears on a free energy alone.
_HARMLESS = ("own-starts", "assumed-start", "cut-start", "common-range", "sparse-rows")


@dataclass(frozen=True, eq=False)
class Group:
    """Forces are in kT/nm."""

    histories: Histories
    inefficiency: float
    faults: list[Finding]  # that spoil a fit
    speed: float = np.nan
    loading_rate: float = np.nan
    remaining: float = np.nan  # the force after a rupture

    @property
    def typical_force(self) -> float:
        return max(float(np.median(self.histories.last)), 1e-12)


def at_speed(sets: Sequence[PathEnsemble], delta_f: Estimate | None) -> tuple[AtSpeed, Group]:
    outward, scale = [_way_out(pulls) for pulls in sets], force_unit(sets[0])[0]
    curves = [curve for pulls in outward for curve in _traces(pulls, scale)]
    detector = Detector(curves)
    ramps = [detector.ramps(curve, detector.form) for curve in curves]
    tops = [highest(each) for each in ramps]
    _, force, rate, error, remaining, _ = np.array(tops).T
    broke = np.isfinite(remaining)
    for pull in np.flatnonzero(~broke):
        force[pull] = max(force[pull], curves[pull].smoothed(detector.smoothing).max())
    speed = float(np.median([speed_of(pulls.center, pulls.time) for pulls in outward]))
    clock = 1.0 if np.isfinite(speed) else np.nan

    def peak(ramp: Ramp, curve: ForceTrace) -> Peak:
        time, extension = float(curve.time[ramp.end]), float(curve.extension[ramp.end])
        return Peak(ramp.force * scale, ramp.rate * scale * clock, time * clock, extension)

    faults = _faults(sets) + [f for p in outward if not lacking(p) for f in work_mismatch(p, "")]
    typical = broke if broke.mean() >= 0.5 else ~broke
    inefficiency = order_inefficiency(force)
    result = AtSpeed(
        speed,
        _mean_force(force * scale, broke, inefficiency, faults, sets[0]),
        float(np.median(rate[typical]) * scale * clock),
        force * scale,
        broke,
        tuple(tuple(peak(r, curves[n]) for r in each if broke[n]) for n, each in enumerate(ramps)),
        tuple(name for pulls in sets for name in names_of(pulls)),
        tuple(forces(pulls, points=_SHOWN_POINTS) for pulls in sets),
        delta_f,
    )
    return result, Group(
        _histories(detector, curves, tops),
        inefficiency,
        faults + _unlike_one_bond(ramps, force[broke], error[broke]),
        speed,
        result.loading_rate / scale,
        float(np.median(remaining[typical])),
    )


def at_force(sets: Sequence[PathEnsemble], clamp: Clamp) -> tuple[AtForce, Group]:
    parts = [_lifetimes(pulls, clamp) for pulls in sets]
    lifetime, broke, frames = map(np.concatenate, zip(*parts, strict=True))
    inefficiency, count = order_inefficiency(lifetime), int(broke.sum())
    events, time = count / inefficiency, lifetime.sum() / inefficiency
    faults = _faults(sets) + finding(
        grade(np.median(frames), 5, 2),
        "short-lifetimes",
        "Most bonds broke within a few frames, or had passed the end when they were let go. Use a "
        "lower force, more frames or a stiffer spring.",
    )
    own = faults + finding(
        grade(not_exponential(lifetime, broke), 0.005, 1e-6),
        "not-exponential",
        "The lifetimes are not exponential, so there is no one rate. The force may have flattened "
        "the barrier, or there are several states.",
    )
    few = f"Only {count} of {len(broke)} bonds broke. Run more of them, or for longer."
    own += finding(grade(events, 5, 1), "few-ruptures", few)
    # The number of ruptures is Poisson's if few broke, and their total time a Gamma if all did.
    rate, low = events / time, gammaincinv(events, 0.025) / time if count else 0.0
    high = gammaincinv(events + (not broke.all()), 0.975) / time
    with np.errstate(divide="ignore"):
        inverse = np.divide(1, [rate, high, low])
    force = abs(clamp.force) / sets[0].kt
    result = AtForce(
        force * force_unit(sets[0])[0],
        ranged("escape rate", (rate, low, high), own, sets[0], "1/ps"),
        ranged("mean lifetime", (*inverse,), own, sets[0], "ps"),
        lifetime,
        broke,
        tuple(name for pulls in sets for name in names_of(pulls)),
    )
    level = np.full(len(broke), force)
    return result, Group(Histories(level, level, lifetime, broke), inefficiency, faults)


def ranged(
    name: str, values: Sequence[float], findings: list[Finding], pulls: Recorded, unit: str | None
) -> Estimate:
    """From a value and its interval, either of which may be infinite."""
    found = make_estimate(name, 1.0, 0.0, 0.0, findings, pulls.temperature, unit)
    value, low, high = (float(each * found.value) for each in values)
    error = (high - low) / (2 * NORMAL) if np.isfinite(high) else np.inf
    return replace(found, value=value, error=error, interval=(low, high))


def _way_out(pulls: PathEnsemble) -> PathEnsemble:
    """From where the trap sets out to its farthest point."""
    if pulls.kind != "pull" or np.ndim(pulls.center) != 1 or not np.ptp(pulls.center):
        raise InputError("Rupture forces need continuous pulls of one trap, with its centres.")
    first, last = way_out(pulls.center)
    if last - first < FEWEST_POINTS:
        raise InputError(f"Rupture forces need over {FEWEST_POINTS} frames of each pull.")
    return cut(pulls, first, last)


def _traces(pulls: PathEnsemble, kt_per_nm: float) -> list[ForceTrace]:
    """Of each pull, the force in kT/nm along its direction."""
    found = forces(pulls, points=_MOST_POINTS)
    along = found.force * (np.sign(pulls.center[-1] - pulls.center[0]) / kt_per_nm)
    time = np.arange(len(found.center), dtype=float) if found.time is None else found.time
    return [ForceTrace(time, *rows) for rows in zip(along, found.extension, strict=True)]


def _histories(detector: Detector, curves: list[ForceTrace], ramps: list[Ramp]) -> Histories:
    """Escapes come from the top of a ramp, so its last slope can stand for all of it.

    A rupture at the very end of a pull would go unseen, so all pulls are censored before that.
    """
    delays = [ramp.delay for ramp in ramps if np.isfinite(ramp.remaining)]
    delay = int(np.quantile(delays, 0.9)) if 0 < len(delays) < len(ramps) else 0
    ramps = [
        ramp
        if np.isfinite(ramp.remaining) and ramp.end < len(curve.time) - delay
        else detector.intact(curve, delay)
        for curve, ramp in zip(curves, ramps, strict=True)
    ]
    elapsed = np.array([c.time[r.end] - c.time[0] for c, r in zip(curves, ramps, strict=True)])
    _, force, rate, _, remaining, _ = np.array(ramps).T
    force, broke = force.clip(min=0), np.isfinite(remaining)
    rising = rate * elapsed > force
    duration = np.where(rising, force / np.where(rising, rate, 1), elapsed)
    return Histories(force - rate.clip(min=0) * duration, force, duration, broke)


def _lifetimes(pulls: PathEnsemble, clamp: Clamp) -> tuple[Array, Mask, Array]:
    """With whether each broke, and how many frames it lasted."""
    if pulls.cv is None or pulls.time is None or pulls.cv.ndim != 2:
        raise InputError("Lifetimes need the time and the CV of each frame.")
    beyond, time = np.sign(clamp.force) * (pulls.cv - clamp.end) >= 0, pulls.time - pulls.time[0]
    broke = beyond.any(axis=1)
    frame = np.where(broke, beyond.argmax(axis=1), len(time) - 1)
    middle = np.maximum((time[frame] + time[(frame - 1).clip(0)]) / 2, np.diff(time).max() / 4)
    return np.where(broke, middle, time[-1]), broke, frame - np.flatnonzero(time == 0)[-1]


def _faults(sets: Sequence[PathEnsemble]) -> list[Finding]:
    found = [each for pulls in sets for each in missing_pulls(pulls)]
    return found + [each for each in stored_findings(*sets) if each.code not in _HARMLESS]


def _mean_force(
    force: Array, broke: Mask, inefficiency: float, faults: list[Finding], pulls: PathEnsemble
) -> Estimate:
    count, held = len(force) / inefficiency, int((~broke).sum())
    few = f"Only {count:.0f} independent pulls are too few for an error bar."
    found = faults + finding(grade(count, 5, 3), "few-samples", few)
    if held:
        reason = (
            f"{held} of {len(force)} pulls show no drop in the force above its noise. They count "
            "with their greatest force. Pull further, or if drag hides the peak, more slowly."
        )
        level = int(grade(-held, -0.02 * len(force), -0.25 * len(force)))
        found.append(Finding(level, "unbroken-pulls", reason))
    error = force.std(ddof=1) / np.sqrt(count) if len(force) > 1 else np.inf
    unit, margin = force_unit(pulls)[1], student(count) * error
    return make_estimate("mean force", force.mean(), error, margin, found, pulls.temperature, unit)


def _unlike_one_bond(ramps: list[list[Ramp]], force: Array, error: Array) -> list[Finding]:
    later = sum(highest(each) is not each[0] for each in ramps)
    found = finding_if(
        later > 0.2 * len(ramps),
        DOUBTFUL,
        "several-peaks",
        "In many pulls another peak comes before the highest, but the fit is for one bond. Cut the "
        "pulls to the range of one peak.",
    )
    if len(force) > 4:
        reason = "Noise makes up much of the spread of the forces. Pull more slowly."
        found += finding_if(np.median(error) > 0.5 * force.std(), DOUBTFUL, "noisy-peaks", reason)
    return found
