"""How often the 95 % intervals hold the exact answer, by verdict, beside pymbar's.

    python scripts/calibrate.py [ends] [parametric] [steps] [holds] [wells] [umbrella] [premises]

Prints Markdown tables. A result of a profile or a PMF is one point, and it counts as reliable
where the curve marks it as trusted.
"""

import argparse
import logging
import sys
import warnings
from collections import defaultdict
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

from openneq import InputError, OpenNEQWarning, analysis
from openneq.analysis.checks.premises import INCURABLE
from openneq.analysis.selection import applicable_to

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_work import gamma, gaussian, two_peaks
from premise_runs import BROKEN, SOUND, draws
from wells import ASYMMETRIC, SYMMETRIC

PREMISE_CODES = INCURABLE | {"chains-disagree"}
WIDTHS = np.linspace(0.4, 8, 14)
SIZES = (20, 40, 80, 200, 450, 1000)
FAMILIES = {
    "Gaussian": [gaussian],
    "Gamma": [partial(gamma, shape=shape) for shape in (2, 6, 20)],
    "two peaks": [partial(two_peaks, low_share=share) for share in (0.15, 0.5, 0.8)],
}


class Table:
    def __init__(self):
        self.rows = defaultdict(list)

    def add(self, name, value, interval, reliable, truth):
        covered = (interval[0] <= truth) & (truth <= interval[1])
        known = np.isfinite(value)
        self.rows[name].append(
            np.column_stack([reliable, covered, abs(value - truth) > 1])[[*np.ravel(known)]]
        )

    def estimate(self, names, estimate, truth):
        for name in names:
            self.add(name, estimate.value, estimate.interval, estimate.verdict == "reliable", truth)

    def profile(self, name, profile, truth):
        moved = profile.error > 0  # the zero of the profile is exact by definition
        ends = [end[moved] for end in profile.interval]
        self.add(name, profile.value[moved], ends, profile.trusted[moved], truth[moved])

    def pmf(self, name, pmf, truth):
        """The offset is fixed as the errors assume: by the probability of the trusted bins."""
        anchor = pmf.trusted if pmf.trusted.any() else np.isfinite(pmf.value)
        shift = logsumexp(-truth[anchor]) - logsumexp(-pmf.value[anchor])
        self.add(name, pmf.value, pmf.interval, pmf.trusted, truth + shift)

    def __str__(self):
        lines = [
            "| Case | Results | Called reliable | Their coverage | Of those, off by > 1 kT "
            "| Coverage of all |",
            "|---|--:|--:|--:|--:|--:|",
        ]
        for name, parts in sorted(self.rows.items()):
            reliable, covered, off = np.vstack(parts).T
            shares = [reliable, covered[reliable], off[reliable], covered]
            cells = [f"{100 * share.mean():.1f} %" if len(share) else "–" for share in shares]
            lines.append(f"| {name} | {len(covered)} | {' | '.join(cells)} |")
        return "\n".join(lines)


def samples(repeats, rng):
    for (family, makers), width, size in product(FAMILIES.items(), WIDTHS, SIZES):
        for repeat in range(repeats):
            yield family, width, size, makers[repeat % len(makers)](width, size, rng)


def ends(table, repeats, rng):
    logging.getLogger("pymbar").setLevel(logging.CRITICAL)
    from pymbar import other_estimators as pymbar

    for family, width, size, (forward, reverse, truth) in samples(3 * repeats, rng):
        for name, ours, limit in (
            ("BAR", analysis.bar(forward, reverse), 3),
            ("Jarzynski", analysis.jarzynski(forward), 1),
        ):
            names = [f"{name}, all", f"{name}, {family}"]
            if family == "Gaussian" and width <= limit and size >= 80:
                names.append(f"{name}, Gaussian, σ ≤ {limit} kT, N ≥ 80")
            table.estimate(names, ours, truth)
        with np.errstate(all="ignore"):
            peers = {"BAR": pymbar.bar(forward, reverse), "EXP": pymbar.exp(forward)}
        for name, peer in peers.items():
            value, margin = peer["Delta_f"], 1.96 * peer["dDelta_f"]
            table.add(f"pymbar {name}, all", value, (value - margin, value + margin), True, truth)


def parametric(table, repeats, rng):
    for family, _, _, (forward, reverse, truth) in samples(repeats, rng):
        for name, estimator in {
            "gaussian": partial(analysis.gaussian_mle, forward),
            "gaussian, both ways": partial(analysis.gaussian_mle, forward, reverse),
            "cumulant2": partial(analysis.cumulant, forward, 2),
            "cumulant3": partial(analysis.cumulant, forward, 3),
            "crossing": partial(analysis.crossing, forward, reverse),
            "gamma": partial(analysis.gamma_mle, forward),
            "gamma, both ways": partial(analysis.gamma_mle, forward, reverse),
        }.items():
            try:
                table.estimate([f"{name}, on {family}"], estimator(), truth)
            except InputError:  # work of both signs is no Gamma
                continue


def steps(table, repeats, rng):
    grid = product(FAMILIES.values(), (2, 4, 6, 8), (5, 20), (20, 80, 300), range(repeats))
    for makers, width, count, size, repeat in grid:
        widths = width * np.sqrt(rng.dirichlet(np.full(count, 4)))
        parts = [makers[repeat % len(makers)](each, size, rng) for each in widths]
        forward, reverse, truth = (np.array(part).T for part in zip(*parts, strict=True))
        for estimate in (
            analysis.multistep(forward),
            analysis.multistep(forward, reverse),
            analysis.multistep_crossing(forward, reverse),
        ):
            table.estimate([estimate.estimator], estimate, truth.sum())


def holds(table, repeats, rng):
    knots, sizes = np.linspace(-1.5, 1.5, 9), (30, 60, 120)
    truth = ASYMMETRIC.free_energy(knots)[-1]
    for hold, size, _ in product((250, 500, 1000), sizes, range(repeats)):
        pair = ASYMMETRIC.held(knots, 94, hold, 20 * size, rng)
        for block in range(20):
            estimate = analysis.multistep(*(side[block::20] for side in pair))
            table.estimate([f"Holds of {hold / 1000:.2f}, N = {size:3}"], estimate, truth)


def wells(table, repeats, rng):
    edges, sizes = np.linspace(-1.4, 1.4, 29), (30, 100, 400)
    for well, length in product((SYMMETRIC, ASYMMETRIC), (750, 3000, 12000)):
        count, options = repeats * sum(sizes), {"every": length // 50}
        forward = well.linear(-1.5, 1.5, length, count, rng, **options)
        reverse = well.linear(1.5, -1.5, length, count, rng, **options)
        mirror, both = 0.0, forward
        if well is ASYMMETRIC:
            mirror, both = None, well.there_and_back(-1.5, 1.5, 2 * length, count, rng, **options)
        knots = np.linspace(-1.5, 1.5, 11)
        staged = [well.multistep(knots, length // 10, count, rng, **options)]
        staged.append(well.undone(staged[0], length // 10, rng, **options))
        exact = {len(e.center): well.free_energy(e.center) for e in (forward, both, staged[0])}
        for rows in np.split(np.arange(count), np.cumsum(sizes * repeats)[:-1]):
            curves = {
                "gaussian": analysis.gaussian_profile(forward[rows]),
                **{
                    f"ml, equation {n}": analysis.ml_profile(
                        forward[rows], reverse[rows], equation=n
                    )
                    for n in (8, 9, 16)
                },
            }
            for name, paths in {
                "unidirectional": analysis.unidirectional(forward[rows]),
                "bidirectional": analysis.bidirectional(forward[rows], reverse[rows]),
                "symmetric": analysis.symmetric(both[rows], mirror),
                "multistep-jarzynski": analysis.stepwise(staged[0][rows]),
                "multistep-bar": analysis.stepwise(staged[0][rows], staged[1][rows]),
            }.items():
                curves[name] = paths.free_energy()
                table.pmf(f"PMF, {name}", paths.pmf(edges), well.pmf(edges))
            for name, curve in curves.items():
                table.profile(f"Profile, {name}", curve, exact[len(curve.x)])


def umbrella(table, repeats, rng):
    edges = np.linspace(-1.4, 1.4, 29)
    for well, count, size in product((SYMMETRIC, ASYMMETRIC), (10, 30), (30, 200)):
        centers = np.linspace(-1.5, 1.5, count)
        exact = well.free_energy(centers)
        for _ in range(repeats):
            windows = analysis.umbrella(well.umbrella(centers, size, 2, rng, repeat=4))
            table.pmf("PMF, mbar", windows.pmf(edges), well.pmf(edges))
            for method in ("mbar", "wham", "ti"):
                table.profile(f"Profile, {method}", windows.free_energy(method), exact)


def premises(_, repeats, rng):
    """Prints its own tables: how often the checks of the premises raise a doubt."""
    sizes, trials = (20, 60, 200), 11 * repeats

    def doubted(make, size):
        for forward, reverse in draws(make, size, trials, rng):
            applicable = applicable_to(forward, reverse)
            found = applicable.methods[applicable.recommended].estimate().findings
            yield any(one.grade and one.code in PREMISE_CODES for one in found)

    broken = {name: make for name, (make, _) in BROKEN.items()}
    for title, runs in (("Sound run, doubted", SOUND), ("Broken premise, caught", broken)):
        print(f"\n| {title} | {' | '.join(f'N = {n}' for n in sizes)} |\n|---|--:|--:|--:|")
        shares = []
        for name, make in runs.items():
            shares.append([np.mean(list(doubted(make, size))) for size in sizes])
            print(f"| {name} | {' | '.join(f'{100 * s:.0f} %' for s in shares[-1])} |", flush=True)
        print(f"| All | {' | '.join(f'{100 * s:.1f} %' for s in np.mean(shares, axis=0))} |")


def main():
    sections = {f.__name__: f for f in (ends, parametric, steps, holds, wells, umbrella, premises)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()}")
    warnings.simplefilter("ignore", OpenNEQWarning)
    for name in arguments.sections or sections:
        table = Table()
        sections[name](table, arguments.repeats, np.random.default_rng(arguments.seed))
        if table.rows:
            print(f"\n{name}\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
