"""What a pilot run shows: its dissipation, where that arises, and what a pull costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from openneq.analysis.core.pairing import align
from openneq.analysis.core.works import as_works, step_works
from openneq.analysis.planning.placement import place_steps, variance_power
from openneq.analysis.steps.totals import Steps, step_pair
from openneq.data.cutting import cut
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.errors import InputError

FEWEST_PILOTS = 4
CONFIDENCE = 0.8  # that the true variance is below the one that is planned for
LONGER_HOLDS = 3  # the factor on holds that were too short
_EVEN_SHARE = 0.25  # of the variance is spread evenly, since a pilot locates it only roughly
_FORGOTTEN = 0.1  # the correlation between the works of neighbouring stretches


@dataclass(frozen=True, eq=False)
class StraightPath:
    """The trap's path, and the share of the dissipation that has arisen at each point on it."""

    centers: Array  # shaped (point, CV)
    share: Array

    def boundaries(self, steps: int) -> Array:
        """The centres between steps of equal variance, rounded to a hundredth of the shortest."""
        between = place_steps(self.centers, steps * self.share)
        moves = np.diff(np.vstack([self.centers[0], between, self.centers[-1]]), axis=0)
        digits = 2 - int(np.floor(np.log10(np.abs(moves).max(axis=1).min())))
        return between.round(digits) + 0.0


@dataclass(frozen=True, eq=False)
class Pilot:
    """Energies are in kT. Times are in ps, or in pilot pulls where the input has no times."""

    counts: tuple[int, ...]  # of each direction
    inefficiency: float
    dissipation: float  # as measured, from the start to where ΔF is taken
    variances: Array  # of each step, or of the one step of a plain pull, at their upper limit
    symmetric: bool
    stepped: bool
    timed: bool
    duration: float  # that the trap moves in one trajectory
    hold: float | None  # of a multistep pilot, or else what a hold would need
    short_holds: bool  # in the pilot, and `hold` is then longer than those
    hold_is_guess: bool  # where the force remembers for longer than the pilot can show
    spacing: float | None
    equilibration: float | None
    route: StraightPath | None

    @property
    def two_way(self) -> bool:
        return len(self.counts) == 2

    @property
    def jumps(self) -> bool:
        return self.stepped and not self.duration


def measure(given: list[PathEnsemble], symmetric: bool, backwards: bool) -> Pilot:
    """`backwards` says that the first are reverse pulls. The route is always the forward one."""
    main = given[0]
    if max(map(len, given)) < FEWEST_PILOTS:
        raise InputError(
            f"A plan rests on the spread of the work, so the pilot needs at least {FEWEST_PILOTS} "
            f"trajectories, and better 20. It has {max(map(len, given))}."
        )
    middle = (main.work.shape[1] - 1) // 2
    legs = [cut(side, 0, middle) for side in given] if symmetric else given
    stepped = main.kind == "multistep"
    correlation = max(as_works(side, premises=()).inefficiency for side in given)
    works = [step_works(leg) if stepped else leg.work[:, -1:] / leg.kt for leg in legs]
    works[1:] = [work[:, ::-1] for work in works[1:]]
    cycles = works if len(given) == 2 else []
    if symmetric:  # every pull is a cycle of its own
        cycles = [np.concatenate([side.total_work[:, None] / side.kt for side in given])]
    variances, upper = _variances(works, cycles, correlation)
    timed = main.time is not None and bool(np.ptp(main.time))
    duration, hold = _times(main) if timed else (1.0, None)
    spacing = main.provenance.spacing if timed else None
    memory = None
    if hold is None and timed:
        memory = _longest_memory(legs)
        hold = rounded_up(max(memory or np.ptp(legs[0].time) or 1, spacing or 0))
    lost = sum(cycle.mean(axis=0).sum() for cycle in cycles) if cycles else variances.sum()
    short_holds = stepped and _has_short_holds(given)
    return Pilot(
        counts=tuple(map(len, given)),
        inefficiency=correlation,
        dissipation=max(float(lost) / 2, 0),
        variances=upper,
        symmetric=symmetric,
        stepped=stepped,
        timed=timed,
        duration=duration,
        hold=LONGER_HOLDS * hold if short_holds and hold else hold,
        short_holds=short_holds,
        hold_is_guess=not stepped and memory is None,
        spacing=spacing,
        equilibration=main.provenance.equilibration if timed else None,
        route=_route(legs[:1] if symmetric else legs, variances, not duration, backwards),
    )


def upper_limit(freedom: float) -> float:
    """The factor from a sample's variance to its upper confidence limit."""
    return float(freedom / chdtri(freedom, CONFIDENCE))


def _variances(works: list[Array], cycles: list[Array], correlation: float) -> tuple[Array, Array]:
    """Of each step's work, and its upper confidence limit.

    The mean work of going there and back equals the variance if the work is Gaussian, and takes
    its place where it is clearly larger. `cycles` are the samples whose means add up to it.
    """
    deviations = np.concatenate([work - work.mean(axis=0) for work in works])
    freedom: float = len(deviations) - len(works)
    variance = (deviations**2).sum(axis=0) / freedom
    # The scatter of many steps' variances averages out in their sum.
    steps = variance.sum() ** 2 / (variance @ variance) if variance.any() else 1
    freedom = max(freedom / correlation, 1) * steps
    upper = variance * upper_limit(freedom)
    if not cycles:
        return variance, upper
    noise = np.sqrt(correlation * variance * sum(2 / len(cycles) / len(one) for one in cycles))
    hysteresis = sum(cycle.mean(axis=0) for cycle in cycles) - noise
    return np.maximum(variance, hysteresis), np.maximum(upper, hysteresis)


def _times(pulls: PathEnsemble) -> tuple[float, float | None]:
    """How long the trap moves, and how long it rests between steps."""
    if pulls.kind != "multistep":
        return float(np.ptp(pulls.time)), None
    spans = np.diff(pulls.time[pulls.segments.ravel()])
    return float(spans[::2].sum()), float(spans[1::2].mean()) if len(spans) > 1 else None


def _has_short_holds(sides: list[PathEnsemble]) -> bool:
    steps = step_pair(*sides) if len(sides) == 2 else [Steps(sides[0])]
    return any(each.short_holds for each in steps)


def _longest_memory(legs: list[PathEnsemble]) -> float | None:
    memories = [_memory(leg) for leg in legs if len(leg) >= FEWEST_PILOTS]
    return None if None in memories else max(filter(None, memories), default=None)


def _memory(pulls: PathEnsemble) -> float | None:
    """The shortest stretch of time whose work says almost nothing about that of the next.

    If the force forgets itself in a time τ, stretches of length L ≫ τ have the correlation τ/2L, so
    this is about 5τ. None if even thirds of the pull are correlated, or frames are too few to tell.
    """
    frames, found = pulls.work.shape[1] - 1, None
    for stretches in (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128):
        if stretches > frames:
            break
        work = np.diff(pulls.work[:, spread_over(frames + 1, stretches + 1)])
        work -= work.mean(axis=0)
        visible = max(_FORGOTTEN, 2 / np.sqrt(len(pulls) * (stretches - 1)))
        if np.sum(work[:, 1:] * work[:, :-1]) > visible * np.sum(work**2):
            break
        # A small pilot misses a weak correlation, and the hold is longer to match.
        found = float(np.ptp(pulls.time) / stretches * visible / _FORGOTTEN)
    return found


def _route(
    legs: list[PathEnsemble], variances: Array, jumps: bool, backwards: bool
) -> StraightPath | None:
    stepped = legs[0].kind == "multistep"
    if len(legs) == 2 and not stepped:
        legs = list(align(*legs))
    center, spring = legs[0].center, legs[0].spring_constant
    if center is None or len(center) < 3 or (np.ndim(spring) and np.ptp(spring, axis=0).any()):
        return None
    offsets = (center - center[0]).reshape(len(center), -1)
    span = offsets[-1]
    if not span.any():
        return None
    place = offsets @ span / (span @ span)
    bent = np.abs(offsets - np.outer(place, span)).max() > 1e-3 * np.abs(span).max()
    if bent or (np.diff(place) < -1e-9).any():
        return None
    if stepped:
        place = np.r_[0, place[legs[0].segments[:, 1]]]
        arisen = np.r_[0, np.cumsum(variances ** (1 / variance_power(jumps)))]
    else:
        frames, arisen = _dissipation_along(legs)
        place = place[frames]
    arisen = (arisen - arisen[0]) / np.ptp(arisen) if np.ptp(arisen) else place
    share = (1 - _EVEN_SHARE) * arisen + _EVEN_SHARE * place
    centers = center[0] + np.outer(place, span)
    if backwards:
        centers, share = centers[::-1], 1 - share[::-1]
    return StraightPath(centers, share)


def _dissipation_along(legs: list[PathEnsemble]) -> tuple[Any, Array]:
    """Some frames, no closer than the pilot can resolve, and a multiple of the loss up to each."""
    from scipy.optimize import isotonic_regression

    stretches = int(np.clip(len(legs[0]) // 2, 8, 50))
    frames = spread_over(legs[0].work.shape[1], stretches + 1)
    work = legs[0].work[:, frames]
    if len(legs) == 1:
        return frames, np.r_[0, np.diff(work).var(axis=0).cumsum()]
    hysteresis = work.mean(axis=0) - legs[1].work[:, -1 - frames].mean(axis=0)
    return frames, isotonic_regression(hysteresis).x


def rounded_up(time: float) -> float:
    """To two figures."""
    step = 10 ** (np.floor(np.log10(time)) - 1)
    return float(f"{np.ceil(time / step - 1e-9) * step:.2g}")
