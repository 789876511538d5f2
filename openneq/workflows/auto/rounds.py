"""Sampling in rounds until the PMF has the error that was asked for, and a reliable verdict.

The plan "size" is what the round under way aims for, "looks" has each size with its error,
and "stuck" is the last size at which a slow motion showed.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from openneq.analysis import summarize
from openneq.analysis.checks.premises import INCURABLE, STUCK
from openneq.analysis.core.results import Finding, rms_error
from openneq.analysis.core.verdicts import DOUBTFUL
from openneq.data.auto import Round, as_text
from openneq.data.stored_findings import findings_of
from openneq.report.wording import simulated
from openneq.simulation.parallel.progress import in_words
from openneq.workflows.auto.methods import ByPulls, ByWindows, Sample
from openneq.workflows.auto.record import Record

log = logging.getLogger("openneq")

_LEAST_GROWTH, _GROWTH_IN_DOUBT, _MOST_GROWTH = 1.25, 1.5, 3.0
_AIM = 1.15  # times what the error asks for, so that the next round is likely to be the last
_PATIENCE = 8  # rounds in a row that more samples seem not to help, where no budget ends the run


@dataclass(frozen=True)
class Look:
    size: int
    shortfall: float  # the factor by which that is too small for the target
    faults: list[Finding]  # the gravest first
    is_confirmed: bool  # by a round before it, in which nothing was stuck
    lasting: frozenset[str]  # the faults that are stored with the samples, and so stay

    @property
    def is_met(self) -> bool:
        return self.shortfall <= 1 and not self.faults

    def has(self, codes: frozenset[str]) -> Finding | None:
        return next((found for found in self.faults if found.code in codes), None)


def run_rounds(windows: ByWindows, record: Record) -> None:
    in_vain = 0
    while True:
        by_pulls = windows.choice.pulls and not record.plans.get("turned")
        method = ByPulls(windows) if by_pulls else windows
        look = _look(method.sample(record.planned("size", method.first_size)), record)
        if by_pulls and (fault := look.has((STUCK | INCURABLE) - look.lasting)):
            record.plans |= {"turned": True, "size": windows.choice.first_samples, "looks": []}
            record.choose(f"The pulls cannot be trusted, so the windows take over. {fault.reason}")
            continue
        if (look.is_met or look.has(STUCK)) and method.check_again(look.size):
            continue
        size, outlook = _next_size(look, method, record), _outlook(look, method, record)
        is_last = size < 1.03 * look.size
        if look.is_met and (is_last or look.is_confirmed):
            record.update(reached=True, outlook=outlook)
            return
        if look.lasting and look.shortfall <= 1:
            record.update(outlook=f"More samples cannot make it reliable. {outlook}")
            return
        in_vain = 0 if 1 < look.shortfall < math.inf and not look.has(STUCK) else in_vain + 1
        if is_last or (in_vain >= _PATIENCE and record.goal.budget == math.inf):
            spent = is_last and size < method.largest
            record.update(
                outlook=f"{'The budget is spent' if spent else 'The run gave up'}. {outlook}"
            )
            return
        record.plans["size"] = size
        record.update(outlook=outlook)
        log.info(f"  {outlook}{' One more round is to confirm that.' * look.is_met}")


def cost(record: Record, time: float) -> str:
    """A simulated time, with the time that it takes here where that is known."""
    seconds = record.seconds_for(time)
    here = "" if math.isnan(seconds) else f" ({in_words(seconds)} on this machine)"
    return f"{simulated(time, 2)}{here}"


def _look(sample: Sample, record: Record) -> Look:
    """Analyses all the samples as `analyze` would, and notes the round."""
    record.update(check=tuple(map(tuple, sample.allowed.tolist())))
    auto = {"auto": as_text(record.run)}
    summary = summarize(
        *(replace(side, metadata={**side.metadata, **auto}) for side in sample.sides)
    )
    pmf = summary.pmf
    assert pmf is not None
    faults = [f for f in (*summary.estimate.findings, *pmf.findings, *sample.doubts) if f.grade]
    if not faults and not pmf.trusted.all():
        place = f"{pmf.x[pmf.trusted.argmin()]:.4g} {pmf.x_unit}".strip()
        reason = f"The CV has hardly been at {place}. If it cannot get there, narrow the range."
        faults = [Finding(DOUBTFUL, "thin-bins", reason)]
    faults.sort(key=lambda found: -found.grade)
    size, error = record.plans["size"], rms_error(pmf)
    verdict = faults[0].verdict if faults else "reliable"
    looks, rounds = record.plans.setdefault("looks", []), record.run.rounds
    if looks and looks[-1][0] == size:  # the same samples, after a check or a restart
        looks.pop()
        rounds = rounds[:-1]
    looks.append((size, error))
    if any(found.code in STUCK for found in faults):
        record.plans["stuck"] = size
    record.update(rounds=(*rounds, Round(record.spent, error, verdict)))
    has = f"an error of {error:.2g} kJ/mol" if error < math.inf else "gaps"
    log.info(
        f"Round {len(rounds) + 1}, after {simulated(record.spent)}: the PMF has {has} and is "
        f"{verdict}."
    )
    # Stopping at the first error that happens to be low would favour errors that are too low, so
    # the round before must have foreseen it too.
    confirmed = len(looks) > 1 and looks[-2][0] != record.plans.get("stuck")
    foreseen = [e * math.sqrt(n / size) for n, e in looks[-2:-1] if e < math.inf]
    shortfall = (max(error, *foreseen, 0) / record.goal.error) ** 2
    lasting = frozenset(d.code for side in sample.sides for d in findings_of(side) if d.grade)
    return Look(size, shortfall, faults, confirmed, lasting)


def _next_size(look: Look, method: ByWindows | ByPulls, record: Record) -> int:
    if record.plans.get("spent") == record.goal.budget:
        return look.size
    wanted = _GROWTH_IN_DOUBT if look.faults else _LEAST_GROWTH
    size = look.size * float(np.clip(_AIM * look.shortfall, wanted, _MOST_GROWTH))
    most = min(look.size + record.left / method.cost, method.largest)
    return int(most if most < 1.2 * size else size)  # a small remainder gets no round of its own


def _outlook(look: Look, method: ByWindows | ByPulls, record: Record) -> str:
    target, said = f"{record.goal.error:.3g} kJ/mol", []
    if look.shortfall <= 1:
        said.append(f"The error is within {target}.")
    elif look.shortfall < math.inf:
        more = cost(record, method.cost * look.size * (look.shortfall - 1))
        said.append(f"An error of {target} is likely to take {more} more.")
    if look.faults:
        said.append(f"The PMF is not yet reliable. {look.faults[0].reason}")
    return " ".join(said)
