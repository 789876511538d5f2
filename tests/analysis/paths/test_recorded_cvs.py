"""PMFs along recorded CVs, surfaces and routes, on a landscape whose integrals are known."""

from dataclasses import replace

import channels
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from openneq import InputError, PathEnsemble, analysis


@pytest.fixture(scope="module")
def sets():
    rng = np.random.default_rng(0)
    forward, reverse = channels.pulls(300, rng), channels.pulls(300, rng, ends=(1.8, -1.8))
    return {
        "two ways": (forward, reverse),
        "one way": (forward,),
        "windows": (channels.windows(rng),),
    }


def deviates(found, exact):
    """Of the trusted points, in standard errors, once both have one sum of Boltzmann factors."""
    good = found.trusted
    level = exact[good] + logsumexp(-exact[good]) - logsumexp(-found.value[good])
    return (found.value[good] - level) / found.error[good]


@pytest.mark.parametrize("kind", ["two ways", "windows"])
@pytest.mark.slow
def test_the_pmf_of_a_recorded_cv_and_a_surface_match_quadrature(sets, kind, rng):
    summary = analysis.summarize(*sets[kind], coordinate="y", surface=("x", "y"), bins=25)
    pmf, surface = summary.pmf, summary.surface
    assert (pmf.x_name, pmf.x_unit, pmf.verdict, surface.verdict) == ("y", "nm", *["reliable"] * 2)
    assert "pulled-range" in {found.code for found in pmf.findings}
    along_y = deviates(pmf, channels.exact_along_y(pmf.x))
    assert len(along_y) > 15 and np.abs(along_y).max() < 4 and np.median(pmf.error) < 0.2
    cells = deviates(surface, channels.exact_surface(surface.x, surface.y))
    assert len(cells) > 200 and np.sqrt(np.mean(cells**2)) < 1.4
    assert np.isnan(surface.value[0, -1]) and not surface.trusted[0, -1]
    # The cells of a window err together, so it takes more runs to show errors that are too wide.
    for _ in range(3 * (kind == "windows")):
        more = analysis.umbrella(channels.windows(rng)).surface("x", "y")
        cells = np.r_[cells, deviates(more, channels.exact_surface(more.x, more.y))]
    assert 0.7 < np.sqrt(np.mean(cells**2)) < 1.4


@pytest.mark.slow
def test_the_errors_of_a_recorded_cv_are_the_scatter_between_runs(rng):
    runs, edges = channels.pulls(20 * 60, rng, steps=4000), np.linspace(-1, 1, 9)
    found = [analysis.unidirectional(runs[n::20]).pmf(edges, coordinate="y") for n in range(20)]
    values = np.array([each.value + logsumexp(-each.value) for each in found])
    ratio = np.sqrt(values.var(axis=0, ddof=1).mean() / np.mean([each.error**2 for each in found]))
    assert abs(np.log(ratio)) < 3 / np.sqrt(2 * 19)


@pytest.mark.slow
def test_recording_the_pulled_cv_gives_its_own_pmf(sets):
    (pulls,) = sets["one way"]
    paths = analysis.unidirectional(replace(pulls, observables={"again": pulls.cv}))
    edges = np.linspace(-1.5, 1.5, 21)
    own, recorded = paths.pmf(edges), paths.pmf(edges, coordinate="again")
    np.testing.assert_allclose(np.diff(recorded.value), np.diff(own.value), atol=1e-9)


def test_a_surface_converts_and_exports(sets):
    surface = analysis.summarize(
        replace(sets["one way"][0], temperature=120.272355), surface=(0, "y"), bins=6
    ).surface
    np.testing.assert_allclose(surface.to("kcal/mol").value, surface.value / 4.184)
    assert len(surface.to_csv().splitlines()) == 37 and surface.to_xarray().value.shape == (6, 6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"coordinate": "z"}, "'x', 'y'"),
        ({"surface": ("y", "y")}, "two different"),
        ({"surface": "y"}, "two CVs"),
        ({"surface": (0, "y"), "bins": 300}, "over the limit"),
        ({"coordinate": "y", "pmf_method": "stiff-spring"}, "recorded CV"),
    ],
)
def test_what_cannot_be_shown_is_named(sets, options, cause):
    with pytest.raises(InputError, match=cause):
        analysis.summarize(sets["one way"][0][:20], **options)


def test_the_two_ways_round_an_obstacle_are_found(rng):
    pulls = channels.pulls(80, rng, obstacle=14, steps=2000)
    found = analysis.routes(pulls)
    side = np.sign(pulls.observables["y"][:, 45:56].mean(axis=1))
    assert sorted(side[route.pulls].mean() for route in found.routes) == [-1, 1]
    assert "'y'" in found.routes[0].description and not found.odd


def test_one_broad_way_is_one_route(sets):
    (pulls,) = sets["one way"]
    for size in (6, 10, 20, 60, 300):
        found = [analysis.routes(pulls[first : first + size]) for first in range(0, 300, size)]
        assert np.mean([len(each.routes) > 1 or bool(each.odd) for each in found]) <= 0.06


def test_an_odd_pull_is_named_with_its_place_and_still_counts(sets):
    pulls = sets["one way"][0][:30]
    work, y = pulls.work.copy(), pulls.observables["y"].copy()
    work[7, 100:] += 36
    y[11, 30:90] += 4
    names = [f"run{n}.dat" for n in range(30)]
    odd = replace(pulls, work=work, observables={"y": y}, labels=names, cv=None)
    summary = analysis.summarize(odd)
    found = summary.routes["forward"].odd
    assert set(found) == {7, 11} and "trap centre 0.6 nm" in found[7] and "'y'" in found[11]
    assert summary.estimate.value == pytest.approx(np.log(30) - logsumexp(-work[:, -1]))
    assert any("run7.dat" in note for note in summary.notes)
    assert any("run7.dat" in each for each in analysis.plan(odd, target_error="0.05 kT").cautions)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 2**32), st.floats(-np.pi, np.pi), st.integers(5, 30))
def test_the_seam_of_a_dihedral_makes_no_route(seed, mean, second):
    rng = np.random.default_rng(seed)
    angle = mean + rng.normal(0, 0.3, (60, 24)) + 2.0 * (np.arange(60) < second)[:, None]
    recorded = {
        "observables": {"phi": np.angle(np.exp(1j * angle))},
        "observable_units": {"phi": "rad"},
    }
    found = analysis.routes(PathEnsemble(0 * angle, np.linspace(0, 1, 24), **recorded))
    assert sorted(len(route.pulls) for route in found.routes) == [second, 60 - second]
