"""Every pair of choices that a user can make, on a small system with exact answers.

    python scripts/sweep.py [--rounds 3] [--workers 2] [--only cv=angle way=study]

Each round covers every pair anew, within a sound case wherever one has that pair. A sound case must
be right within its interval. One with a fault must be right too, or else be refused or doubted for
that very fault. To add a choice, list it in `CHOICES`, teach `sweep_ways.py` to make it, and say
below where it is impossible or a fault.
"""

import argparse
import logging
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import loky
import numpy as np
from scipy.stats import binom
from sweep_model import AXES, CHOICES, Case
from sweep_ways import WAYS, goes_back

import openneq

CANDIDATES, LEAST_RELIABLE, CHANCE = 100_000, 0.9, 0.001
FAR_OFF = 2.3  # half-widths of the interval, or 4.5 standard errors


def is_possible(case):
    """Whether there is a way to ask for it."""
    by_reporter = case.way == "WorkReporter"
    steers_itself = case.protocol in ("auto", "exchange")
    starts_at_far_end = steers_itself or case.protocol in ("bidirectional", "piecewise")
    return all(
        [
            by_reporter or case.integrator in ("langevin", "brownian"),
            not by_reporter or not (steers_itself or case.protocol == "adaptive"),
            case.way == "study" or not case.binding,
            case.box != "none" or not case.barostat,
            case.starts != "both ends" or starts_at_far_end or (by_reporter and goes_back(case)),
            case.starts != "snapshots" or not steers_itself,
            case.protocol != "mirror" or (case.is_projection and case.restraint == "sideways"),
            case.protocol != "mirror" or not case.binding,
            case.cv != "laboratory" or case.host != "free",  # or the pull would mean nothing
        ]
    )


def faults(case):
    """What is wrong with it: the codes of the findings, or the words of the refusals."""
    is_periodic, in_laboratory = case.box != "none", case.cv == "laboratory"
    has_cylinder = case.restraint in ("sideways", "funnel")
    is_slanted = case.cv in ("diagonal", "turning axis") or (
        case.cv == "along x" and case.box != "cube"
    )
    found = {
        ("barostat moves",): case.barostat and (in_laboratory or case.host == "fixed"),
        ("host-turned", "nothing holds"): case.cv in AXES and case.host == "free",
        ("jumps",): is_periodic and is_slanted and case.restraint == "none",
        ("funnel needs a reference",): is_periodic and in_laboratory and case.restraint == "funnel",
        ("held atoms lie",): in_laboratory
        and case.starts == "snapshots"
        and case.way != "WorkReporter",
        ("[binding]",): case.binding
        and not (
            has_cylinder
            if case.is_projection
            else case.cv == "distance" and case.restraint == "none"
        ),
    }
    return [words for words, applies in found.items() if applies]


def pairs(case):
    return set(combinations(((name, getattr(case, name)) for name in CHOICES), 2))


def cost(case):
    """Roughly, in seconds."""
    return (2 + 10 * case.binding + 3 * (case.way == "WorkReporter")) * (
        1 + 5 * (case.integrator == "brownian")
    )


def covering(rng):
    """Few cases that hold every possible pair, and every fault by every way in."""
    columns = (
        [values[i] for i in rng.integers(len(values), size=CANDIDATES)]
        for values in CHOICES.values()
    )
    possible = [case for case in map(Case, *columns) if is_possible(case)]
    chosen, covered = [], set()
    for most_faults in range(3):
        left = {
            case: pairs(case) | {(fault, case.way) for fault in faults(case)}
            for case in possible
            if len(faults(case)) == most_faults
        }
        while left := {case: new for case, held in left.items() if (new := held - covered)}:
            chosen.append(max(left, key=lambda case: len(left[case]) / cost(case) ** 0.3))
            covered |= left[chosen[-1]]
    return chosen


@dataclass(frozen=True)
class Outcome:
    case: Case
    refusal: str = ""
    estimate: openneq.analysis.Estimate | None = None
    exact: float = np.nan
    seconds: float = 0.0

    @property
    def is_reliable(self):
        return self.estimate is not None and self.estimate.verdict == "reliable"

    @property
    def miss(self):
        """The distance to the exact answer, in half-widths of the interval on that side."""
        value, (low, high) = self.estimate.value, self.estimate.interval
        return (self.exact - value) / ((high if self.exact > value else low) - value)

    @property
    def complaint(self):
        """What is amiss, whatever chance does."""
        codes = [] if self.refusal else [f.code for f in self.estimate.findings if f.grade]
        said = " ".join([self.refusal, *codes])
        if self.is_reliable:
            return "wrong and reliable" if self.miss > FAR_OFF else ""
        if not faults(self.case):
            return "sound, but refused" if self.refusal else ""
        is_named = any(words in said for fault in faults(self.case) for words in fault)
        return "" if is_named else "refused or doubted for another reason"

    def __str__(self):
        said = f"refused: {self.refusal}"
        if self.estimate is not None:
            codes = " ".join(found.code for found in self.estimate.findings if found.grade)
            number = f"{self.estimate.value:.2f} ± {self.estimate.error:.2f} for {self.exact:.2f}"
            said = f"{number}, {self.estimate.verdict} {codes}"
        flag = f"{self.complaint.upper()}: " if self.complaint else ""
        return f"{self.case} ({self.seconds:.0f} s)\n    {flag}{said}"


def outcome(case, seed):
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            sides = WAYS[case.way](case, Path(folder), np.random.default_rng(seed))
            summary = openneq.analysis.summarize(*sides)
        except openneq.InputError as error:
            return Outcome(case, refusal=str(error))
    if case.binding:
        estimate, exact = summary.binding.delta_g, case.delta_g()
    else:
        first, last = sides[0].center[[0, -1]] if case.protocol == "auto" else case.ends
        last = (first + last) / 2 if case.protocol == "mirror" else last
        estimate, exact = (
            summary.estimate,
            case.delta_f(first, last, np.max(sides[0].spring_constant)),
        )
    return Outcome(case, estimate=estimate, exact=exact, seconds=time.process_time() - began)


def judged(outcomes):
    """The summary, and whether the sweep has passed."""
    sound = [each for each in outcomes if not faults(each.case)]
    reliable = [each for each in outcomes if each.is_reliable]
    misses = sum(each.miss > 1 for each in reliable)
    share = np.mean([each.is_reliable for each in sound])
    faulty = [each for each in outcomes if faults(each.case)]
    complaints = sum(bool(each.complaint) for each in outcomes)
    lines = [
        f"Sound cases: {len(sound)}, of which {share:.1%} are reliable and "
        f"{sum(bool(each.refusal) for each in sound)} refused.",
        f"Cases with a fault: {len(faulty)}, of which {sum(bool(e.refusal) for e in faulty)} are "
        f"refused and {sum(each.is_reliable for each in faulty)} reliable.",
        f"Reliable results: {len(reliable)}, of which {misses} miss their 95 % interval.",
        f"Far off, or refused or doubted for a wrong reason: {complaints}.",
    ]
    by_chance = binom.sf(misses - 1, len(reliable), 0.05) > CHANCE
    return "\n".join(lines), by_chance and share >= LEAST_RELIABLE and not complaints


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=loky.cpu_count())
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME=CHOICE")
    arguments = parser.parse_args()
    cases, seeds = [], []
    for number in range(arguments.rounds):
        for place, case in enumerate(covering(np.random.default_rng([arguments.seed, number]))):
            if all(word in str(case).split(", ") for word in arguments.only):
                cases.append(case)
                seeds.append([arguments.seed, number, place])
    outcomes = []
    for each in loky.get_reusable_executor(arguments.workers).map(outcome, cases, seeds):
        outcomes.append(each)
        print(f"{len(outcomes)}/{len(cases)} {each}", flush=True)
    summary, has_passed = judged(outcomes)
    print(f"\n{summary}")
    sys.exit(not has_passed)


if __name__ == "__main__":
    main()
