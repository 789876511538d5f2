"""Sampling in rounds until the PMF has the error that was asked for, and a reliable verdict.

The plan "size" is what the round under way aims for, "looks" has each size with its error,
"stuck" is the last size at which a slow motion showed, and "spent" a budget that has no room left.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from openneq.analysis import summarize
from openneq.analysis.checks.premises import STUCK
from openneq.analysis.core.results import rms_error
from openneq.data.records.auto import Round
from openneq.data.records.text import as_text
from openneq.data.stored_findings import findings_of
from openneq.findings import DOUBTFUL, Finding
from openneq.report.wording import simulated
from openneq.simulation.parallel.progress import in_words
from openneq.workflows.auto.methods.base import CheckedSamples, SamplingMethod
from openneq.workflows.auto.methods.windows import ExchangingWindows
from openneq.workflows.auto.stages import AutoStages

log = logging.getLogger("openneq")

_LEAST_GROWTH, _GROWTH_IN_DOUBT, _MOST_GROWTH = 1.25, 1.5, 3.0
_AIM = 1.15  # times what the error asks for, so that the next round is likely to be the last
_PATIENCE = 8  # rounds in a row that more samples seem not to help, where no budget ends the run


@dataclass(frozen=True)
class ConvergenceCheck:
    size: int
    shortfall: float  # the factor by which that is too small for the target
    faults: list[Finding]  # the gravest first
    is_confirmed: bool  # by a round before it, in which nothing was stuck
    lasting: frozenset[str]  # the faults that are stored with the samples, and so stay

    @property
    def is_met(self) -> bool:
        return self.shortfall <= 1 and not self.faults

    def fault_among(self, codes: frozenset[str]) -> Finding | None:
        return next((found for found in self.faults if found.code in codes), None)


def run_rounds(method: SamplingMethod) -> None:
    stages, in_vain = method.stages, 0
    while True:
        state = _run_round(method)
        fatal = state.fault_among(method.fatal - state.lasting)
        if fatal:
            stages.plans |= {"turned": True, "size": method.design.first_samples, "looks": []}
            stages.explain(
                f"The {method.name} cannot be trusted, so the windows take over. {fatal.reason}"
            )
            method = ExchangingWindows(stages, method.design)
            continue
        is_stuck = state.fault_among(STUCK) is not None
        if (state.is_met or is_stuck) and method.check_again(state.size):
            continue
        size, outlook = _next_size(state, method), _outlook(state, method)
        is_last = size < 1.03 * state.size
        if state.is_met and (is_last or state.is_confirmed):
            stages.update(reached=True, outlook=outlook)
            return
        if state.lasting and state.shortfall <= 1:
            stages.update(outlook=f"More samples cannot make it reliable. {outlook}")
            return
        in_vain = 0 if 1 < state.shortfall < math.inf and not is_stuck else in_vain + 1
        if is_last or (in_vain >= _PATIENCE and stages.budget == math.inf):
            ended = (
                "The budget is spent" if is_last and size < method.largest else "The run gave up"
            )
            stages.update(outlook=f"{ended}. {outlook}")
            return
        stages.plans["size"] = size
        stages.update(outlook=outlook)
        confirming = " One more round is to confirm that." if state.is_met else ""
        log.info(f"  {outlook}{confirming}")


def cost_in_words(stages: AutoStages, time: float) -> str:
    """A simulated time, with the time that it takes here where that is known."""
    seconds = stages.seconds_for(time)
    here = "" if math.isnan(seconds) else f" ({in_words(seconds)} on this machine)"
    return f"{simulated(time, 2)}{here}"


def _run_round(method: SamplingMethod) -> ConvergenceCheck:
    stages = method.stages
    samples = method.sample(stages.planned("size", int, method.first_size))
    stages.result = method.name
    stages.update(method=method.name, check=tuple(map(tuple, samples.allowed.tolist())))
    error, faults = _analyze(samples, stages)
    size = stages.plan("size", int)  # which the method may have lowered
    before = _note_round(stages, size, error, faults)
    # Stopping at the first error that happens to be low would favour errors that are too low, so
    # the round before must have foreseen it too.
    is_confirmed = False
    if before is not None:
        earlier_size, earlier_error = before
        is_confirmed = earlier_size != stages.plans.get("stuck")
        if earlier_error < math.inf:
            error = max(error, earlier_error * math.sqrt(earlier_size / size))
    shortfall = (error / stages.status.target_error) ** 2
    stored = (finding for side in samples.sides for finding in findings_of(side))
    lasting = frozenset(finding.code for finding in stored if finding.grade)
    return ConvergenceCheck(size, shortfall, faults, is_confirmed, lasting)


def _analyze(samples: CheckedSamples, stages: AutoStages) -> tuple[float, list[Finding]]:
    """The error of the PMF and its faults, as `analyze` would find them."""
    status = {"auto": as_text(stages.status)}
    sides = [replace(side, metadata={**side.metadata, **status}) for side in samples.sides]
    summary = summarize(*sides)
    pmf = summary.pmf
    assert pmf is not None
    findings = *summary.estimate.findings, *pmf.findings, *samples.findings
    faults = sorted((each for each in findings if each.grade), key=lambda each: -each.grade)
    if not faults and not pmf.trusted.all():
        place = f"{pmf.x[pmf.trusted.argmin()]:.4g} {pmf.x_unit}".strip()
        reason = f"The CV has hardly been at {place}. If it cannot get there, narrow the range."
        faults = [Finding(DOUBTFUL, "thin-bins", reason)]
    return rms_error(pmf), faults


def _note_round(
    stages: AutoStages, size: int, error: float, faults: list[Finding]
) -> tuple[int, float] | None:
    """Gives the size and the error of the round before."""
    errors, rounds = stages.errors_by_size(), stages.status.rounds
    if errors and errors[-1][0] == size:  # the same samples, after a check or a restart
        errors, rounds = errors[:-1], rounds[:-1]
    stages.plans["looks"] = [*errors, (size, error)]
    if any(found.code in STUCK for found in faults):
        stages.plans["stuck"] = size
    verdict = faults[0].verdict if faults else "reliable"
    stages.update(rounds=(*rounds, Round(stages.spent, error, verdict)))
    has = f"an error of {error:.2g} kJ/mol" if error < math.inf else "gaps"
    log.info(
        f"Round {len(rounds) + 1}, after {simulated(stages.spent)}: the PMF has {has} and is "
        f"{verdict}."
    )
    return errors[-1] if errors else None


def _next_size(state: ConvergenceCheck, method: SamplingMethod) -> int:
    stages = method.stages
    if stages.plans.get("spent") == stages.budget:
        return state.size
    least_growth = _GROWTH_IN_DOUBT if state.faults else _LEAST_GROWTH
    size = state.size * float(np.clip(_AIM * state.shortfall, least_growth, _MOST_GROWTH))
    most = min(state.size + stages.left / method.cost, method.largest)
    return int(most if most < 1.2 * size else size)  # a small remainder gets no round of its own


def _outlook(state: ConvergenceCheck, method: SamplingMethod) -> str:
    target, said = f"{method.stages.status.target_error:.3g} kJ/mol", []
    if state.shortfall <= 1:
        said.append(f"The error is within {target}.")
    elif state.shortfall < math.inf:
        more = cost_in_words(method.stages, method.cost * state.size * (state.shortfall - 1))
        said.append(f"An error of {target} is likely to take {more} more.")
    if state.faults:
        said.append(f"The PMF is not yet reliable. {state.faults[0].reason}")
    return " ".join(said)
