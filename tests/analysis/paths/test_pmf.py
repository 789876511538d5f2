from dataclasses import replace

import numpy as np
import pytest
from comparing import assert_pmf_within_errors
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from wells import ASYMMETRIC, binned

from openneq import Coordinate, InputError, PathEnsemble, analysis

EDGES = np.linspace(-1.3, 1.3, 27)


def assert_shape(pmf, exact, error_below):
    """In the trusted bins, which must be most of them."""
    good = pmf.trusted
    assert good.mean() > 0.8
    assert_pmf_within_errors(pmf.value[good], exact[good], pmf.error[good], error_below=error_below)


def reversible(potential, centers, spring, count, rng, **options):
    """An infinitely slow pull: each frame is in equilibrium, and the work is ΔF itself."""
    springs, cv, work = np.broadcast_to(spring, len(centers)), [], []
    for center, k in zip(centers, springs, strict=True):
        z = center + np.linspace(-9, 9, 3001) / np.sqrt(k)
        energy = potential(z) + k / 2 * (z - center) ** 2
        cv.append(np.interp(rng.random(count), softmax(-energy).cumsum(), z + (z[1] - z[0]) / 2))
        work.append(np.log(k) / 2 - logsumexp(-energy))
    work = np.subtract(work, work[0]) + np.outer(rng.normal(0, 1e-6, count), centers - centers[0])
    return PathEnsemble(work, centers, np.transpose(cv), spring, **options)


def test_hummer_szabo_converges_to_the_potential(pulls):
    pmf = analysis.bidirectional(*pulls).pmf(EDGES)
    assert_shape(pmf, ASYMMETRIC.pmf(EDGES), error_below=0.3)
    assert pmf.verdict == "reliable"
    assert np.nanmin(pmf.value) == 0


def test_the_bootstrap_error_is_the_scatter_between_samples(rng):
    repeats, edges = 40, np.linspace(-1.3, -0.7, 5)
    ensemble = ASYMMETRIC.linear(-1.5, -0.3, 400, 100 * repeats, rng, every=20)
    found = [analysis.unidirectional(ensemble[n::repeats]).pmf(edges) for n in range(repeats)]
    scatter = np.std([pmf.value + logsumexp(-pmf.value) for pmf in found], axis=0, ddof=1)
    assert_allclose(
        np.mean([p.error for p in found], axis=0), scatter, rtol=4 / np.sqrt(2 * repeats)
    )


def test_the_bootstrap_is_seeded(pulls):
    paths = analysis.unidirectional(pulls[0][:50])
    assert_allclose(paths.pmf(10).error, paths.pmf(10).error)
    assert not np.allclose(paths.pmf(10).error, paths.pmf(10, rng=1).error)


@pytest.mark.parametrize(("method", "error_below"), [("hummer-szabo", 0.08), ("wham", 1)])
def test_bins_wider_than_a_stiff_trap_and_60_kt_high_are_right(method, error_below, rng):
    def ramp(z):
        return 60 * z

    edges = np.linspace(0, 1, 11)
    ensemble = reversible(ramp, np.linspace(-0.1, 1.1, 121), 1e4, 200, rng)
    pmf = analysis.unidirectional(ensemble).pmf(edges, method=method)
    assert_shape(replace(pmf, trusted=np.ones(10, bool)), binned(ramp, edges), error_below)
    assert (pmf.verdict == "reliable") == (method != "wham")


def test_a_narrow_range_keeps_the_shape_and_an_empty_bin_is_missing(pulls):
    paths = analysis.bidirectional(*pulls)
    whole, inner = paths.pmf(EDGES), paths.pmf(EDGES[8:-8])
    assert np.ptp(whole.value[8:-8] - inner.value) < 1e-9
    beyond = paths.pmf([0, 1, 5, 6])
    assert np.isnan([beyond.value[2], beyond.error[2]]).all() and not beyond.trusted[2]


def test_frames_far_apart_use_the_stiff_spring_form_and_say_so(rng):
    def potential(z):
        return 3 * np.sin(4 * z)

    ensemble = reversible(potential, np.linspace(0, 2, 41), 5000, 20, rng)
    pmf = analysis.unidirectional(ensemble).pmf(20)
    assert "stiff-spring" in pmf.estimator and "stiff-spring" in pmf.reasons[0]
    assert np.ptp(pmf.value - potential(pmf.x)) < 3e-3  # the correction itself spans 0.02


def test_the_stiff_spring_form_rejects_a_soft_spring(pulls):
    pmf = analysis.bidirectional(*pulls).pmf(method="stiff-spring")
    assert pmf.verdict == "unreliable" and "too soft" in pmf.reasons[0]


@pytest.mark.parametrize("turns", [1, 2])
@pytest.mark.slow
def test_a_periodic_cv_through_full_turns(turns, rng):
    def potential(z):
        return 2 * np.cos(z) + np.sin(2 * z)

    centers, edges = 1 + np.linspace(0, 2 * np.pi * turns, 80), np.linspace(-np.pi, np.pi, 25)
    options = {"coordinates": [Coordinate("dihedral", "rad", 2 * np.pi)]}
    forward = reversible(potential, centers, 40, 300, rng, **options)
    reverse = reversible(potential, centers[::-1] - 2 * np.pi * turns, 40, 300, rng, **options)
    paths = analysis.bidirectional(forward, reverse)
    assert_shape(paths.pmf(edges), binned(potential, edges), error_below=0.04)
    assert_allclose(paths.pmf(24).value, paths.pmf(edges).value)


def test_the_radial_term_of_a_distance_is_labelled_and_removable(rng):
    def free(r):
        return -2 * np.log(r)

    options = {"coordinates": [Coordinate("distance", "nm")]}
    paths = analysis.unidirectional(
        reversible(free, np.linspace(0.5, 2, 60), 400, 300, rng, **options)
    )
    edges = np.linspace(0.5, 2, 11)
    kept, removed = paths.pmf(edges), paths.pmf(edges, remove_radial=True)
    assert_shape(kept, binned(free, edges), error_below=0.03)
    assert_shape(removed, np.zeros(10), error_below=0.03)
    assert "with the radial" in kept.name and "without the radial" in removed.name


def test_a_spring_that_changes(rng):
    centers, springs = np.linspace(-1.5, 1.5, 60), np.linspace(40, 200, 60)
    ensemble = reversible(ASYMMETRIC.potential, centers, springs, 300, rng)
    pmf = analysis.unidirectional(ensemble).pmf(EDGES)
    assert_shape(pmf, ASYMMETRIC.pmf(EDGES), error_below=0.09)


def test_the_pmf_along_one_of_several_cvs(rng):
    def bowl(y):
        return 2 * y**2

    def narrow(z):
        return 20 * z**2

    first = reversible(narrow, np.linspace(-0.1, 0.1, 40), 3, 300, rng)
    second = reversible(bowl, np.linspace(-1.5, 1.5, 40), 30, 300, rng)
    centers, cv = np.c_[first.center, second.center], np.dstack([first.cv, second.cv])
    paths = analysis.unidirectional(PathEnsemble(first.work + second.work, centers, cv, [3, 30]))
    edges = np.linspace(-1, 1, 11)
    assert_shape(paths.pmf(edges, coordinate=1), binned(bowl, edges), error_below=0.06)
    assert paths.free_energy().x_name == "frame"


@pytest.mark.parametrize("in_steps", [False, True])
@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        (("distance", "projection"), ("distance", "projection")),
        (("projection", "projection"), ("projection 1", "projection 2")),
    ],
)
def test_a_cv_is_chosen_by_its_name(names, chosen, in_steps, rng):
    """The two CVs lie far apart, so the bins show which of them was taken."""
    places, knots = (2, 7), np.linspace(0, 0.2, 3)
    one, other = (ASYMMETRIC.multistep(knots, 4, 30, rng) for _ in places)
    pulls = PathEnsemble(
        one.work + other.work,
        np.add.outer(one.center, places),
        np.dstack([one.cv, other.cv]) + places,
        one.spring_constant,
        coordinates=[Coordinate(name, "nm") for name in names],
        **({"kind": "multistep", "segments": one.segments} if in_steps else {}),
    )
    paths = (analysis.stepwise if in_steps else analysis.unidirectional)(pulls)
    for number, (name, place) in enumerate(zip(chosen, places, strict=True)):
        pmf = paths.pmf(5, coordinate=name)
        assert (np.abs(pmf.x - place) < 1.5).all()
        assert_allclose(pmf.value, paths.pmf(5, coordinate=number).value)
    with pytest.raises(InputError, match="projection"):
        paths.pmf(5, coordinate="projectoin")


ANGLES = {"cv": np.linspace(1, 2, 610).reshape(10, 61), "center": np.linspace(1, 2, 61)}
RECORDED_ANGLE = {"observables": {"bend": ANGLES["cv"]}, "observable_units": {"bend": "rad"}}


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"cv": None}, {}, "values of the CV"),
        ({"spring_constant": None}, {}, "spring constant"),
        ({}, {"bins": 0}, "between 1"),
        ({}, {"bins": 10**9}, "between 1"),
        ({}, {"bins": [1, 0]}, "rising"),
        ({}, {"bins": [8, 9]}, "No sample"),
        ({}, {"coordinate": 1}, "1 CV"),
        ({}, {"method": "whm"}, "wham"),
        ({}, {"remove_radial": True}, "distance"),
        (ANGLES | {"coordinates": [Coordinate("cv", "rad")]}, {"remove_radial": True}, "distance"),
        (RECORDED_ANGLE, {"coordinate": "bend", "remove_radial": True}, "distance"),
    ],
)
def test_bad_input_is_named(pulls, change, options, words):
    with pytest.raises(InputError, match=words):
        analysis.unidirectional(replace(pulls[0][:10], **change)).pmf(**options)


def test_a_profile_prints_and_exports(pulls):
    pmf = analysis.unidirectional(pulls[0][:50]).pmf([-1.2, -1, -0.8, 7, 8])
    assert "no data" in str(pmf) and "<pre>" in pmf._repr_html_()
    assert_allclose(pmf.to_xarray().error.sel(x=pmf.x), pmf.error)
    assert_allclose(
        np.genfromtxt(pmf.to_csv().splitlines(), delimiter=",", names=True)["value"], pmf.value
    )
