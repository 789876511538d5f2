"""The ways to go on from a pilot, each at its cheapest."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from openneq.analysis.planning import models
from openneq.analysis.planning.pilot import Pilot, upper_limit
from openneq.analysis.planning.placement import variance_power
from openneq.data.ensemble import Array

_SLOWDOWNS = (1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 50, 75, 100, 150, 200, 300, 500, 1000)
_STEPS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 100)
# Proposed steps are not truly of equal variance, and a hold releases what a pull leaves stuck.
STEP_MARGIN = 1.5
RISK = 1.5  # counted against one direction, which cannot check itself, and against untried holds


@dataclass(frozen=True, repr=False, kw_only=True)
class Option:
    """One way to reach the target error, as `plan` lists it.

    Times are in the plan's `time_unit`, which is ps if the pilot has times.

    Attributes
    ----------
    name : str
        "more", "slower", "reverse", "slower-reverse", "multistep", "stiffer" or "exchange".
    trajectories : int
        The number of pulls in each direction. If `extends`, those of the pilot count toward it.
        For umbrella windows it is the number of whole sets.
    two_way : bool
        Whether both directions are run.
    extends : bool
        Whether the pilot's pulls are kept.
    slowdown : float
        The pilot's speed divided by the new one.
    duration : float
        The time for which the trap moves in one pull, or for which each window is sampled.
    steps : int
        The number of steps, which is 1 unless the protocol is multistep.
    boundaries : tuple
        The trap centres between newly proposed steps, in forward order and in the plan's
        `cv_units`. With several CVs each is a tuple. It is empty if no steps are proposed.
    hold : float or None
        The time for which the trap rests between steps, or for which each window equilibrates.
    time : float
        All the time that remains to be simulated.
    error : float
        The expected RMS error of ΔF or of the PMF, in the plan's `unit`. It is NaN for "stiffer",
        which is a new pilot.
    stiffening : float
        The new spring constant divided by the pilot's.
    windows : int
        The number of umbrella windows that exchange, or 0 for pulls.
    hours : float or None
        How long `time` takes on the clock, if the plan was given a speed.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> pilot = PathEnsemble(np.random.default_rng(0).normal(30, 8, 20), temperature=300)
    >>> option = analysis.plan(pilot, target_error="0.5 kJ/mol").options["reverse"]
    >>> option
    <Option reverse: 290 trajectories each way>
    >>> option.extends
    True
    """

    name: str
    trajectories: int
    two_way: bool = False
    extends: bool = False
    slowdown: float = 1
    duration: float = 0
    steps: int = 1
    boundaries: tuple[float, ...] | tuple[tuple[float, ...], ...] = ()
    hold: float | None = None
    time: float = 0
    error: float = 0
    stiffening: float = 1
    windows: int = 0
    hours: float | None = None

    def __repr__(self) -> str:
        return f"<Option {self}>"

    def __str__(self) -> str:
        if self.windows:
            parts = [f"{self.windows} windows of {self.duration:g} ps"]
        else:
            parts = [f"{self.trajectories} trajectories{' each way' if self.two_way else ''}"]
        if self.steps > 1:
            parts.append(f"{self.steps} steps")
        if self.slowdown != 1:
            parts.append(f"{self.slowdown:g} times as slow")
        if self.stiffening != 1:
            parts.append(f"a spring {self.stiffening:g} times as stiff")
        return f"{self.name}: {', '.join(parts)}"


@dataclass(frozen=True)
class Search:
    """`target` is in kT, and so is `known_error`, the pilot's, which is infinite if unreliable."""

    pilot: Pilot
    target: float
    known_error: float
    least_slowdown: float
    samples_in_a_bin: float | None  # of one pull, if the target is for the PMF

    def options(self) -> dict[str, Option | str]:
        """By name. In place of an option that is not open stands the reason."""
        pilot = self.pilot
        found = {"more": self._plain("more", [1], pilot.two_way)}
        found["slower"] = self._plain("slower", _SLOWDOWNS, pilot.two_way)
        if not pilot.two_way:
            found["reverse"] = self._plain("reverse", [1], True)
            found["slower-reverse"] = self._plain("slower-reverse", _SLOWDOWNS, True)
        return found | {"multistep": self._multistep()}

    def stiffer(self, stiffening: float) -> Option:
        """A new pilot, since work under too soft a spring says nothing of a stiffer one's."""
        option = Option(
            name="stiffer",
            trajectories=models.FEWEST,
            two_way=self.pilot.two_way,
            duration=self.pilot.duration,
            steps=len(self.pilot.variances),
            error=np.nan,
            stiffening=stiffening,
        )
        return self._with_time(option)

    def cheapest(self, options: Iterable[Option]) -> Option | None:
        """Never one whose holds are a guess. ΔF alone is the business of pulls."""
        sound = [one for one in options if not (one.boundaries and self.pilot.hold_is_guess)]
        if self.samples_in_a_bin is None:
            sound = [one for one in sound if not one.windows]
        return min(sound, key=self._burden, default=None)

    def _burden(self, option: Option) -> float:
        """The simulated time, weighted by what may go wrong."""
        if option.windows:
            return option.time
        untried_holds = option.name == "multistep" and not self.pilot.stepped
        return option.time * RISK ** (untried_holds + (not option.two_way))

    def _plain(self, name: str, slowdowns: Iterable[float], two_way: bool) -> Option | str:
        if self.pilot.jumps and name.startswith("slower"):
            return "the trap jumps, so it has no speed"
        variances = self.pilot.variances
        return self._best(
            self._sized(name, models.slowed(variances, s), s, two_way) for s in slowdowns
        )

    def _multistep(self) -> Option | str:
        pilot = self.pilot
        if pilot.route is None or not pilot.timed:
            return "needs times and trap centres all along a straight pull with a fixed spring"
        slowdowns = (1,) if pilot.jumps else (1, *_SLOWDOWNS[1::2])
        best = self._best(
            self._sized("multistep", self._split(steps, s), s, two_way)
            for steps, s, two_way in product(_STEPS, slowdowns, (True, False))
        )
        if isinstance(best, str):
            return best
        centers = pilot.route.boundaries(best.steps).tolist()
        boundaries: Any = tuple(tuple(c) if len(c) > 1 else c[0] for c in centers)
        return replace(best, boundaries=boundaries)

    def _split(self, steps: int, slowdown: float) -> Array:
        variances = models.slowed(self.pilot.variances, slowdown)
        power = variance_power(self.pilot.jumps)
        each = (np.sum(variances ** (1 / power)) / steps) ** power
        return np.full(steps, STEP_MARGIN * each)

    def _sized(self, name: str, variances: Array, slowdown: float, two_way: bool) -> Option | None:
        pilot = self.pilot
        # The runner undoes a step from a state that only a new forward pull can supply.
        extends = name == "more" or (name == "reverse" and not (pilot.symmetric or pilot.stepped))
        stays_symmetric = pilot.symmetric and name in ("more", "slower")
        model = (models.two_way if two_way and not stays_symmetric else models.one_way)(variances)
        if self.samples_in_a_bin is not None:
            model = models.for_pmf(model, self.samples_in_a_bin)
        if name == "more" and self.known_error < np.inf:
            independent = sum(pilot.counts) / pilot.inefficiency
            error = self.known_error * np.sqrt(upper_limit(independent))
            model = models.measured(error, independent / len(pilot.counts))
        least = min(pilot.counts) + 1 if name == "more" else 0
        count = models.pulls_needed(model, self.target, pilot.inefficiency, least)
        if count is None or (slowdown < self.least_slowdown and not pilot.jumps):
            return None
        legs = 2 if pilot.symmetric and not stays_symmetric else 1  # of which one is run
        option = Option(
            name=name,
            trajectories=count,
            two_way=two_way,
            extends=extends,
            slowdown=slowdown,
            duration=pilot.duration * slowdown / legs,
            steps=len(variances),
            error=model(count / pilot.inefficiency),
        )
        return self._with_time(option)

    def _with_time(self, option: Option) -> Option:
        """And with its holds. Each direction has one chain of starting states."""
        pilot, ways = self.pilot, 2 if option.two_way else 1
        spacing, equilibration = pilot.spacing or 0, pilot.equilibration or 0
        had = [*pilot.counts, 0] if option.extends else [0, 0]
        new = [max(option.trajectories - count, 0) for count in had[:ways]]
        if option.steps == 1:
            times = (count * (option.duration + spacing) + equilibration for count in new if count)
            return replace(option, time=sum(times))
        # Reverse steps start from the forward holds, and from one more at the end.
        each = ways * option.duration + (option.steps - 2 + ways) * (pilot.hold or 0)
        return replace(option, hold=pilot.hold, time=max(new) * (each + spacing) + equilibration)

    def _best(self, candidates: Iterable[Option | None]) -> Option | str:
        beyond = f"would take over {models.MOST:,} trajectories"
        return min(filter(None, candidates), key=self._burden, default=None) or beyond
