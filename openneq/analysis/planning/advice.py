"""`plan`: the options compared, one recommended, and what was assumed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from openneq.analysis.checks.following import stiffening
from openneq.analysis.checks.premises import LAGGING, SOFT_SPRING, incurable, stored_findings
from openneq.analysis.core.results import Estimate, Printed, Profile, kt_in, rms_error
from openneq.analysis.histograms.grid import missing_for_pmf
from openneq.analysis.planning import caveats, windows
from openneq.analysis.planning.options import Option, Search
from openneq.analysis.planning.pilot import LONGER_HOLDS, Pilot, measure
from openneq.analysis.selection import applicable_to
from openneq.analysis.summarizing import summarize
from openneq.analysis.summary import Summary
from openneq.data.clamp import clamp_of
from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples, converted
from openneq.errors import InputError
from openneq.findings import Finding
from openneq.typing import QuantityLike
from openneq.units import split, to_float

_MOST_IN_A_BIN = 4  # independent samples that one pull is trusted to leave in a bin of the PMF
_SLOWER_IF_LAGGING = 8  # at least, since the work does not show how slow a lagging motion is


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Printed):
    """The ways to reach a target error, and the one to prefer. `plan` makes it.

    Attributes
    ----------
    target : float
        The RMS error to reach, in `unit`.
    estimate : Estimate
        ΔF from the pilot.
    dissipation : float
        The pilot's mean dissipated work, in `unit`, from the start to where ΔF is taken.
    options : mapping of str to Option
        The ways to reach the target, by name. It is empty if the pilot has reached it.
    unavailable : mapping of str to str
        For each other way, the reason why it is not open.
    recommended : Option or None
        The best of the options, if there is any.
    time_unit : str
        The unit of the options' times: "ps", or "pilot pulls" for input without times.
    cv_units : tuple of str
        The unit of the options' boundaries, for each CV.
    assumptions : tuple of str
        What the numbers rest on.
    cautions : tuple of str
        What to see to before following the advice.
    faults : tuple of Finding
        The assumptions of the estimators that the pilot breaks. More pulls of its kind cannot
        mend these.
    pmf : Profile or None
        The pilot's PMF if the target is for that, and None if it is for ΔF.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> pilot = PathEnsemble(np.random.default_rng(0).normal(30, 8, 20), temperature=300)
    >>> plan = analysis.plan(pilot, target_error="0.5 kJ/mol")
    >>> plan.reached, plan.recommended.name, plan.time_unit
    (False, 'slower-reverse', 'pilot pulls')
    """

    target: float
    estimate: Estimate
    dissipation: float
    options: Mapping[str, Option] = field(default_factory=dict)
    unavailable: Mapping[str, str] = field(default_factory=dict)
    recommended: Option | None = None
    time_unit: str
    cv_units: tuple[str, ...]
    assumptions: tuple[str, ...] = ()
    cautions: tuple[str, ...]
    faults: tuple[Finding, ...] = ()
    pmf: Profile | None = None

    def __repr__(self) -> str:
        reached = ": reached already" if self.reached else ""
        lines = [f"Plan for {self.target:.3g} {self.unit}{reached}"]
        lines += [
            f"{'*' if one is self.recommended else ' '} {one}, "
            f"{one.time:.3g} {self.time_unit} in all"
            for one in self.options.values()
        ]
        lines += [f"  {name}: not open ({why})" for name, why in self.unavailable.items()]
        return "\n".join([*lines, *self.cautions])

    @property
    def unit(self) -> str:
        """The unit of all its energies: "kJ/mol", "kcal/mol" or "kT"."""
        return self.estimate.unit

    @property
    def reached(self) -> bool:
        """Whether the pilot is reliable and within the target as it stands."""
        return _reliable_error(self) <= self.target

    def to(self, unit: str) -> Plan:
        """Convert the plan's energies to another unit.

        Parameters
        ----------
        unit : {"kJ/mol", "kcal/mol", "kT"}
            A pilot without a temperature has only kT.

        Returns
        -------
        Plan
            The same advice, with the target, the estimate and all errors in `unit`.

        Examples
        --------
        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> pilot = PathEnsemble(np.random.default_rng(0).normal(30, 8, 20), temperature=300)
        >>> plan = analysis.plan(pilot, target_error="0.5 kJ/mol")
        >>> print(f"{plan.to('kT').target:.2f}")
        0.20
        """
        kelvin = self.estimate.temperature
        scale = kt_in(unit, kelvin) / kt_in(self.unit, kelvin)
        options = {
            name: replace(one, error=one.error * scale) for name, one in self.options.items()
        }
        return replace(
            self,
            target=self.target * scale,
            estimate=self.estimate.to(unit),
            pmf=self.pmf and self.pmf.to(unit),
            dissipation=self.dissipation * scale,
            options=options,
            recommended=self.recommended and options[self.recommended.name],
        )


def plan(
    forward: PullsOrWindows | None,
    reverse: PullsOrWindows | None = None,
    *,
    target_error: QuantityLike,
    pmf: bool = False,
    speed: float | None = None,
) -> Plan:
    """Compare the ways to bring the error of ΔF or of the PMF down to a target, from a pilot run.

    The ways are more pulls, slower pulls, adding the reverse direction, a multistep protocol, and
    umbrella windows that exchange. If the CV does not follow the trap, a stiffer spring is advised
    first. A pilot of windows that exchange is told how much longer to run.

    The work is taken to be Gaussian. Its variance σ² is the upper 80 % confidence limit from the
    pilot, and falls with the duration t of a pull as t^−0.8. One direction then has the bias and
    variance of `expected_error`. With N pulls each way and energies in kT, BAR has the variance

        (1/⟨f⟩ − 2)/N,  where f = 1/(1 + exp(W − ΔF)).

    Parameters
    ----------
    forward : PathEnsemble, WindowSamples or None
        The pilot's forward pulls or its windows, or None if there are only reverse pulls. It takes
        at least 4 pulls, and 20 are a good number.
    reverse : PathEnsemble, optional
        The pilot's reverse pulls.
    target_error : float, str or Quantity
        The RMS error to reach, bias included, such as "0.5 kJ/mol" or "0.2 kT". A plain number is
        in kJ/mol, or in kT if the pulls have no temperature.
    pmf : bool, optional
        Whether the target is for the PMF, after a least-squares shift, and not for ΔF.
    speed : float, optional
        How many ns your machine simulates in a day, in all. The options then have `hours`. It
        needs a pilot with times.

    Returns
    -------
    Plan
        Each way at its cheapest, the one that is recommended, and what was assumed.

    References
    ----------
    I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012), doi:10.1021/jp300527q.

    Examples
    --------
    Twenty works in kJ/mol serve as a pilot. They have no times, so costs are in pilot pulls.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> pilot = PathEnsemble(np.random.default_rng(0).normal(30, 8, 20), temperature=300)
    >>> analysis.plan(pilot, target_error="0.5 kJ/mol")
    Plan for 0.5 kJ/mol
      more: 580000 trajectories, 5.8e+05 pilot pulls in all
      slower: 23 trajectories, 32 times as slow, 736 pilot pulls in all
      reverse: 290 trajectories each way, 560 pilot pulls in all
    * slower-reverse: 72 trajectories each way, 3 times as slow, 432 pilot pulls in all
      multistep: not open (needs times and trap centres ...)
    """
    forward, reverse = (None if side is None else converted(side) for side in (forward, reverse))
    main = forward or reverse
    if not main:
        raise InputError("There is no finished trajectory to plan from.")
    if isinstance(main, WindowSamples) and main.walker is None:
        raise InputError(
            "The planner is for pulls, and these are umbrella windows. Once they overlap, their "
            "error halves with four times the replicas."
        )
    if clamp_of(main) is not None:
        raise InputError("The planner is for free energies, and a constant force gives none.")
    if speed is not None and not (isinstance(speed, Real) and 0 < speed < np.inf):
        raise InputError(f"speed must be a positive number of ns in a day, not {speed!r}.")
    target = _in_kt(target_error, main)
    if isinstance(main, WindowSamples):
        advice = _for_windows(main, summarize(forward, reverse), target, pmf)
    else:
        advice = _for_pulls(forward or None, reverse or None, target, pmf)
    return (advice if speed is None else _with_hours(advice, speed)).to(main.energy_unit)


def _for_pulls(forward: Any, reverse: Any, target: float, for_pmf: bool) -> Plan:
    """In kT. A direction that has no pulls is None."""
    sides = [side for side in (forward, reverse) if side]
    applicable = applicable_to(forward, reverse)
    best = applicable.recommended
    estimate = replace(applicable.methods[best].estimate(), estimator=best)
    backwards = forward is None or forward.provenance.direction == "reverse"
    pilot = measure(sides, "symmetric" in applicable.methods, backwards)
    faults = tuple(dict.fromkeys([*incurable(estimate.findings), *_stored_faults(*sides)]))
    advice = Plan(
        target=target,
        estimate=estimate.to("kT"),
        dissipation=pilot.dissipation,
        time_unit="ps" if pilot.timed else "pilot pulls",
        cv_units=tuple(coordinate.unit for coordinate in sides[0].coordinates),
        cautions=(*(found.reason for found in faults), *caveats.of_pilot(sides, pilot)),
        faults=faults,
        pmf=_pmf_of(summarize(forward, reverse), sides[0]) if for_pmf else None,
    )
    return advice if advice.reached else _advised(advice, sides, pilot)


def _stored_faults(*sides: PullsOrWindows) -> tuple[Finding, ...]:
    """A finding that is stored with the pilot stays with it, however long it runs."""
    return tuple(found for found in stored_findings(*sides) if found.grade)


def _pmf_of(summary: Summary, data: PullsOrWindows) -> Profile:
    if summary.pmf is None:
        raise InputError(missing_for_pmf(data) or "The pilot gives no PMF to plan for.")
    return summary.pmf.to("kT")


def _for_windows(run: WindowSamples, summary: Summary, target: float, for_pmf: bool) -> Plan:
    estimate, pmf = summary.estimate.to("kT"), _pmf_of(summary, run) if for_pmf else None
    doubts = tuple(found.reason for found in (pmf or estimate).findings if found.grade)
    advice = Plan(
        target=target,
        estimate=estimate,
        dissipation=np.nan,
        time_unit="ps",
        cv_units=tuple(coordinate.unit for coordinate in run.coordinates),
        cautions=doubts,
        faults=_stored_faults(run),
        pmf=pmf,
    )
    if advice.reached:
        return advice
    if advice.faults:
        return replace(advice, unavailable={"more": "it would repeat the fault of these windows"})
    more = windows.longer(run, _error(advice), target, not doubts)
    if isinstance(more, str):
        return replace(advice, unavailable={"more": more})
    assumed = "The error of the windows falls as the square root of their time."
    return replace(advice, options={"more": more}, recommended=more, assumptions=(assumed,))


def _with_hours(advice: Plan, speed: float) -> Plan:
    if advice.time_unit != "ps":
        raise InputError("speed turns simulated time into hours, and the pilot has no times.")
    options = {
        name: replace(option, hours=option.time / 1000 / speed * 24)
        for name, option in advice.options.items()
    }
    return replace(advice, options=options)


def _error(advice: Plan) -> float:
    """The pilot's. That of ΔF allows for bias, a missing tail and a small sample."""
    if advice.pmf is not None:
        return rms_error(advice.pmf)
    low, high = advice.estimate.interval
    return max(advice.estimate.error, (high - low) / (2 * 1.96))


def _reliable_error(advice: Plan) -> float:
    """It is infinite unless the pilot is reliable."""
    return _error(advice) if (advice.pmf or advice.estimate).verdict == "reliable" else np.inf


def _advised(advice: Plan, sides: list[PathEnsemble], pilot: Pilot) -> Plan:
    pulls, pmf, known = sides[0], advice.pmf, _reliable_error(advice)
    codes = {fault.code for fault in advice.faults}
    in_a_bin = min(pulls.work.shape[1] / len(pmf.x), _MOST_IN_A_BIN) if pmf else None
    least_slowdown = _SLOWER_IF_LAGGING if codes & LAGGING else 1
    search = Search(pilot, advice.target, known, least_slowdown, in_a_bin)
    stiffer = stiffening(sides) if codes & SOFT_SPRING else None
    found, cautions = search.options(), list(advice.cautions)
    if "cv-stays-behind" in codes:
        found = dict.fromkeys(found, "the CV would stay behind under the same spring")
    elif codes:
        stale = "it would repeat the fault of the pilot's pulls"
        found |= {name: stale for name in ("more", "reverse") if name in found}
    exchange = windows.from_pulls(pulls, pilot, advice.target, pmf is not None, stiffer or 1)
    if pmf or isinstance(exchange, Option):
        found["exchange"] = exchange
    if stiffer:
        found["stiffer"] = search.stiffer(stiffer)
        cautions.append(
            "The stiffer run is a new pilot, so plan again from it. Its spring may need a shorter "
            "time step."
        )
    if pilot.short_holds:
        found["more"] = "more trajectories would not cure holds that are too short"
        cautions.append(
            f"The system did not equilibrate between the steps, so every option has holds "
            f"{LONGER_HOLDS} times as long as the pilot's."
        )
    options = {name: one for name, one in found.items() if isinstance(one, Option)}
    best = options.get("stiffer") or search.cheapest(options.values())
    if best is not None:
        cautions += caveats.of_option(best, pilot)
    return replace(
        advice,
        options=options,
        unavailable={name: why for name, why in found.items() if isinstance(why, str)},
        recommended=best,
        assumptions=tuple(caveats.assumed(pilot, known < np.inf, options, pmf is not None)),
        cautions=tuple(cautions),
    )


def _in_kt(target: QuantityLike, pulls: PullsOrWindows) -> float:
    name = "The target error"
    if pulls.temperature is None and "mol" in (split(target, name)[1] or "").lower():
        raise InputError("The data has no temperature, so give the target error in kT.")
    value = to_float(target, pulls.energy_unit, name, temperature=pulls.temperature) / pulls.kt
    if value <= 0:
        raise InputError(f"{name} must be above 0, not {target}.")
    return value
