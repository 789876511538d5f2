"""Whether short holds are found, on the asymmetric well with real holds."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import binom
from wells import ASYMMETRIC, frames_of

from openneq import Coordinate, PathEnsemble, analysis, report

KNOTS = np.linspace(-1.5, 1.5, 9)


@pytest.fixture(scope="module")
def short():
    return ASYMMETRIC.held(KNOTS, 94, 250, 2200, np.random.default_rng(0))


@pytest.fixture(scope="module")
def long():
    return ASYMMETRIC.held(KNOTS, 94, 1000, 1200, np.random.default_rng(0))


def estimates(pair, count):
    repeats = len(pair[0]) // count
    return [analysis.multistep(*(side[n::repeats] for side in pair)) for n in range(repeats)]


def at_most(share, outcomes):
    """Whether the outcomes agree with a chance of `share` or less, at the 0.1 % level."""
    return sum(outcomes) <= binom.ppf(0.999, len(outcomes), share)


@pytest.mark.parametrize(("count", "missed"), [(110, 0.01), (55, 0.05)])
def test_a_lag_behind_the_barrier_is_not_called_reliable(short, count, missed):
    found = estimates(short, count)
    assert np.mean([one.value for one in found]) > 6.6316 + 1
    assert at_most(missed, [one.verdict == "reliable" for one in found])


@pytest.mark.slow
def test_holds_of_four_relaxation_times_mostly_stay_reliable(long):
    assert at_most(0.1, [one.verdict != "reliable" for one in estimates(long, 40)])


def test_the_drift_reaches_every_result_and_the_planner(short):
    pair = [side[:110] for side in short]
    summary = analysis.summarize(*pair)
    assert "between steps 5 and 6" in "".join(summary.estimate.reasons)
    assert "holds were too short" in "".join(analysis.bar(*pair).reasons)
    results = *summary.estimates.values(), summary.profile, summary.pmf
    assert "reliable" not in [result.verdict for result in results]
    plan = analysis.plan(*pair, target_error=1)
    assert not plan.reached and plan.recommended.hold == pytest.approx(0.75)


@pytest.mark.slow
def test_the_frames_within_holds_change_no_number(long):
    pair = [side[:100] for side in long]
    kept = np.flatnonzero(np.arange(31) % 4 != 3)
    bare = [frames_of(side, kept, np.add.outer(3 * np.arange(8), [0, 2])) for side in pair]
    one, other = analysis.summarize(*pair), analysis.summarize(*bare)
    for name in ("value", "error"):
        curve = getattr(one.profile, name)
        assert_allclose(curve[kept], getattr(other.profile, name))
        assert_allclose(curve[3::4], curve[2:-1:4])
        assert_allclose(getattr(one.pmf, name), getattr(other.pmf, name))
    assert_allclose(analysis.summarize(pair[0], bare[1]).profile.value, one.profile.value)
    plans = [analysis.plan(*sides, target_error=0.05).options for sides in (pair, bare)]
    assert plans[0] == plans[1]
    assert report.methods_paragraph(one) == report.methods_paragraph(other)
    forces = [report.plot_force(s, Figure().add_subplot()).lines for s in (one, other)]
    for line, expected in zip(*forces, strict=True):
        assert_allclose(line.get_xydata(), expected.get_xydata())


def at_rest(rng, count, lag=1.0, drift=0.0, growth=1.0):
    """Five steps. The CV is in equilibrium half-way through each hold, unless the third drifts."""
    cv = rng.normal(0, 0.1, (count, 14))
    cv[:, 1::3] -= 0.1 * lag
    cv[:, 8] = (cv[:, 8] - 0.1 * drift) / growth
    center = np.r_[0, np.arange(1, 6).repeat(3)[:13]] * 1.0
    work = (rng.normal(0, 0.3, (count, 14)) * (np.arange(14) % 3 == 1)).cumsum(axis=1)
    segments = np.add.outer(3 * np.arange(5), [0, 1])
    return PathEnsemble(work, center, center + cv, 100, kind="multistep", segments=segments)


@pytest.mark.parametrize(("count", "lag"), [(10, 0), (10, 3), (100, 0), (100, 3)])
def test_holds_that_reach_equilibrium_are_rarely_doubted(rng, count, lag):
    found = [analysis.multistep(at_rest(rng, count, lag)) for _ in range(200)]
    assert at_most(0.006, ["still drifts" in "".join(one.reasons) for one in found])


@pytest.mark.parametrize(
    ("change", "name"), [({"drift": 1}, "mean"), ({"drift": -1}, "mean"), ({"growth": 2}, "spread")]
)
def test_a_drift_is_found_in_a_periodic_cv_and_in_the_second_of_two(rng, change, name):
    plain = at_rest(rng, 200, **change)
    turned = (plain.cv + 3) % 6 - 3  # the third hold is at the seam
    periodic = replace(plain, cv=turned, coordinates=[Coordinate("dihedral", "rad", 6)])
    idle = rng.normal(0, 1, plain.cv.shape)
    center, cv = np.c_[np.zeros(14), plain.center], np.dstack([idle, plain.cv])
    reasons = analysis.multistep(plain).reasons
    assert f"The {name} of the CV still drifts" in reasons[0] and "steps 3 and 4" in reasons[0]
    for same in (periodic, replace(plain, center=center, cv=cv, coordinates=())):
        assert analysis.multistep(same).reasons == reasons
