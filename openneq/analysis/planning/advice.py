"""`plan`: the options compared, one recommended, and what was assumed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from openneq.analysis.checks.following import stiffening
from openneq.analysis.checks.premises import LAGGING, SOFT_SPRING, incurable, stored_findings
from openneq.analysis.core.results import (
    Estimate,
    Finding,
    Printed,
    Profile,
    default_unit,
    kt_in,
    rms_error,
)
from openneq.analysis.core.works import as_pair
from openneq.analysis.diagnostics.routes import odd_pulls, routes
from openneq.analysis.endstate.bar import Bennett
from openneq.analysis.histograms.grid import missing_for_pmf
from openneq.analysis.planning import models, windows
from openneq.analysis.planning.options import RISK, STEP_MARGIN, Option, Search
from openneq.analysis.planning.pilot import CONFIDENCE, Pilot, measure
from openneq.analysis.selection import applicable_to
from openneq.analysis.steps.totals import Steps, step_pair
from openneq.analysis.summarizing import summarize
from openneq.analysis.summary import Summary
from openneq.data.clamp import clamp_of
from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples, converted
from openneq.errors import InputError
from openneq.typing import QuantityLike
from openneq.units import split, to_float

_FAR = 8  # times slower than the pilot: beyond that, its dissipation is a weak guide
_LONGER_HOLDS = 3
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
        known = _known_error(self)
        return known is not None and known <= self.target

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
    given = [converted(side) for side in (forward, reverse) if side is not None]
    sides = [side for side in given if len(side)]
    if not sides:
        raise InputError("There is no finished trajectory to plan from.")
    main = sides[0]
    if isinstance(main, WindowSamples) and main.walker is None:
        raise InputError(
            "The planner is for pulls, and these are umbrella windows. Once they overlap, their "
            "error halves with four times the replicas."
        )
    pulls = [side for side in sides if isinstance(side, PathEnsemble)]
    if len(sides) == 2 and len(pulls) < 2:
        raise InputError("Umbrella windows have no reverse direction. Plan each run alone.")
    if clamp_of(main) is not None:
        raise InputError("The planner is for free energies, and a constant force gives none.")
    if speed is not None and not (isinstance(speed, Real) and 0 < speed < np.inf):
        raise InputError(f"speed must be a positive number of ns in a day, not {speed!r}.")
    target = _in_kt(target_error, main)
    if isinstance(main, WindowSamples):
        return _timed(_for_windows(main, target, pmf), speed)
    return _timed(_for_pulls(pulls, not forward, target, pmf), speed)


def _for_pulls(sides: list[PathEnsemble], reverse_only: bool, target: float, for_pmf: bool) -> Plan:
    main, reverse = sides[0], sides[1] if len(sides) == 2 else None
    pair = (None, main) if reverse_only else (main, reverse)
    pmf = _pmf_of(summarize(*pair), main) if for_pmf else None
    applicable = applicable_to(*pair)
    best = applicable.recommended
    estimate = replace(applicable.methods[best].estimate(), estimator=best)
    backwards = reverse_only or main.provenance.direction == "reverse"
    pilot = measure(main, reverse, "symmetric" in applicable.methods, backwards)
    faults = _lasting(estimate, *sides)
    cautions = [found.reason for found in faults] + _faults(main, reverse, pilot)
    for way, side in zip(("forward ", "reverse "), sides, strict=False):
        cautions += odd_pulls(routes(side), "" if reverse is None else way)
    short_holds = _has_short_holds(main, reverse)
    if short_holds and pilot.hold:
        pilot = replace(pilot, hold=_LONGER_HOLDS * pilot.hold)
    advice = Plan(
        target=target,
        estimate=estimate.to("kT"),
        dissipation=pilot.dissipation,
        time_unit="ps" if pilot.timed else "pilot pulls",
        cv_units=tuple(coordinate.unit for coordinate in main.coordinates),
        cautions=tuple(cautions),
        faults=tuple(faults),
        pmf=pmf,
    )
    if advice.reached:
        return advice
    soft = any(found.code in SOFT_SPRING for found in faults)
    return _advised(advice, main, pilot, short_holds, stiffening(sides) if soft else None)


def _lasting(estimate: Estimate, *sides: PathEnsemble) -> list[Finding]:
    """What more pulls cannot mend. A finding that is stored with the pilot stays with it."""
    stored = [found for found in stored_findings(*sides) if found.grade]
    return list(dict.fromkeys([*incurable(estimate.findings), *stored]))


def _pmf_of(summary: Summary, data: PullsOrWindows) -> Profile:
    if summary.pmf is None:
        raise InputError(missing_for_pmf(data) or "The pilot gives no PMF to plan for.")
    return summary.pmf.to("kT")


def _for_windows(run: WindowSamples, target: float, for_pmf: bool) -> Plan:
    summary = summarize(run)
    estimate, pmf = summary.estimate.to("kT"), _pmf_of(summary, run) if for_pmf else None
    doubts = tuple(found.reason for found in (pmf or estimate).findings if found.grade)
    faults = tuple(found for found in stored_findings(run) if found.grade)
    advice = Plan(
        target=target,
        estimate=estimate,
        dissipation=np.nan,
        time_unit="ps",
        cv_units=tuple(coordinate.unit for coordinate in run.coordinates),
        cautions=doubts,
        faults=faults,
        pmf=pmf,
    )
    if advice.reached:
        return advice
    if faults:
        return replace(advice, unavailable={"more": "it would repeat the fault of these windows"})
    more = windows.longer(run, rms_error(pmf) if pmf else _error(estimate), target, not doubts)
    if isinstance(more, str):
        return replace(advice, unavailable={"more": more})
    assumed = "The error of the windows falls as the square root of their time."
    return replace(advice, options={"more": more}, recommended=more, assumptions=(assumed,))


def _timed(advice: Plan, speed: float | None) -> Plan:
    """In the pilot's own energy unit, and with hours where a speed is known."""
    if speed is not None:
        if advice.time_unit != "ps":
            raise InputError("speed turns simulated time into hours, and the pilot has no times.")
        options = {
            k: replace(o, hours=o.time / 1000 / speed * 24) for k, o in advice.options.items()
        }
        advice = replace(advice, options=options)
    return advice.to(default_unit(advice.estimate.temperature))


def _known_error(advice: Plan) -> float | None:
    """That of the pilot, if it is reliable."""
    if (advice.pmf or advice.estimate).verdict != "reliable":
        return None
    return _error(advice.estimate) if advice.pmf is None else rms_error(advice.pmf)


def _advised(
    advice: Plan, pulls: PathEnsemble, pilot: Pilot, short_holds: bool, stiffer: float | None
) -> Plan:
    known, pmf = _known_error(advice), advice.pmf
    known = None if known == np.inf else known
    codes = {fault.code for fault in advice.faults}
    in_a_bin = min(pulls.work.shape[1] / len(pmf.x), _MOST_IN_A_BIN) if pmf else None
    search = Search(
        pilot, advice.target, known, _SLOWER_IF_LAGGING if codes & LAGGING else 1, in_a_bin
    )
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
    if short_holds:
        found["more"] = "more trajectories would not cure holds that are too short"
        cautions.append(
            f"The system did not equilibrate between the steps, so every option has holds "
            f"{_LONGER_HOLDS} times as long as the pilot's."
        )
    options = {name: one for name, one in found.items() if isinstance(one, Option)}
    best = options.get("stiffer") or _cheapest(options.values(), search, pmf is not None)
    if best is not None:
        cautions += _untried(best, pilot)
    return replace(
        advice,
        options=options,
        unavailable={name: why for name, why in found.items() if isinstance(why, str)},
        recommended=best,
        assumptions=tuple(_assumptions(pilot, known is not None, options, pmf is not None)),
        cautions=tuple(cautions),
    )


def _cheapest(options: Iterable[Option], search: Search, for_pmf: bool) -> Option | None:
    """Never one whose holds are a guess. ΔF alone is the business of pulls."""
    sound = [one for one in options if not (one.boundaries and search.pilot.hold_is_guess)]
    return min(
        (one for one in sound if for_pmf or not one.windows), key=search.burden, default=None
    )


def _untried(option: Option, pilot: Pilot) -> Iterator[str]:
    """Cautions on where an option goes beyond what the pilot has shown."""
    if option.slowdown > _FAR:
        yield (
            f"Pulls {option.slowdown:g} times slower than the pilot may dissipate quite "
            f"differently. Plan again when the first {models.FEWEST} have finished."
        )
    if option.boundaries and not pilot.stepped:
        yield (
            f"The holds are untried. Analyse the first {models.FEWEST} trajectories, and lengthen "
            "the holds if the verdict says that they are too short."
        )


def _error(estimate: Estimate) -> float:
    """From the interval, which also allows for bias, a missing tail and a small sample."""
    return max(estimate.error, (estimate.interval[1] - estimate.interval[0]) / (2 * 1.96))


def _in_kt(target: QuantityLike, pulls: PullsOrWindows) -> float:
    name = "The target error"
    if pulls.temperature is None and "mol" in (split(target, name)[1] or "").lower():
        raise InputError("The data has no temperature, so give the target error in kT.")
    value = to_float(target, pulls.energy_unit, name, temperature=pulls.temperature) / pulls.kt
    if value <= 0:
        raise InputError(f"{name} must be above 0, not {target}.")
    return value


def _faults(main: PathEnsemble, reverse: PathEnsemble | None, pilot: Pilot) -> list[str]:
    """What no amount of sampling cures, and what makes the pilot a poor guide."""
    faults = []
    if reverse is not None and not pilot.stepped:
        there, back = as_pair(main, reverse)
        faults += [found.reason for found in Bennett(there, back).inconsistencies()]
        if faults and there.mean + back.mean < 0:
            raise InputError(f"No plan can rest on this pilot. {' '.join(faults)}")
    failed = main.failed + (reverse.failed if reverse else 0)
    if failed:
        faults.append(
            f"{failed} of the pilot's trajectories blew up. Find the cause first, since more "
            "pulls will not make the result reliable."
        )
    if not pilot.variances.any():
        faults.append("All the pilot's works are equal, so it says nothing about their spread.")
    independent = sum(pilot.counts) / pilot.inefficiency
    if independent < 10:
        faults.append(f"{independent:.0f} independent pulls give the dissipation only roughly.")
    return faults


def _has_short_holds(main: PathEnsemble, reverse: PathEnsemble | None) -> bool:
    if main.kind != "multistep":
        return False
    return any(s.short_holds for s in (step_pair(main, reverse) if reverse else [Steps(main)]))


def _assumptions(pilot: Pilot, reliable: bool, options: Collection[str], pmf: bool) -> list[str]:
    multistep = "multistep" in options
    said = [
        "The target is the RMS error of the PMF, after a least-squares shift."
        if pmf
        else "The target is the RMS error of ΔF, bias included. A PMF may need more.",
        f"The work is Gaussian with a variance of {np.sum(pilot.variances):.3g} kT², the pilot's "
        f"upper {100 * CONFIDENCE:g} % limit, which falls as duration^−{models.SLOWING_POWER}.",
        f"Each option has {models.FEWEST} independent pulls or more, and enough for a reliable "
        "verdict. No pilot can show a motion slower than itself.",
        f"The time of an option counts {RISK:g} times if it runs one way only, and so cannot check "
        "itself, and likewise if its holds are untried. The lowest is recommended.",
    ]
    if reliable:
        said.append("The pilot is reliable, so with more trajectories its own error falls as 1/√N.")
    elif pilot.symmetric:
        said.append("A symmetric pull is counted as no better than its first half alone.")
    if multistep and pilot.hold_is_guess:
        said.append(
            "The pilot is too short or too coarse to show how long a hold must be. The proposed "
            "holds are a guess, so multistep is not recommended."
        )
    elif multistep:
        hold = "as the pilot" if pilot.stepped else "for as long as the pilot's force remembers"
        said.append(
            f"Proposed steps have equal variance, taken {STEP_MARGIN:g} times for safety, and "
            f"reach equilibrium by resting {hold}."
        )
    if "exchange" in options:
        friction = "Windows that exchange meet three times the friction that the pilot shows."
        said.append(friction if pmf else f"{friction} They are recommended only for a PMF.")
    return said + _assumed_of_starts(pilot)


def _assumed_of_starts(pilot: Pilot) -> list[str]:
    said = []
    if pilot.inefficiency > 1:
        said.append(
            f"Starting states stay correlated, {pilot.inefficiency:.2g} counting as one. A longer "
            "spacing would need fewer pulls."
        )
    if pilot.spacing is None or pilot.equilibration is None:
        said.append("The input does not record what starting states cost, so times leave that out.")
    else:
        said.append(
            f"Times include {pilot.spacing:g} ps between starting states and "
            f"{pilot.equilibration:g} ps to equilibrate one chain of them. More workers add chains."
        )
    return said
