"""Input that could be misread, and samples too small for an error."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from openmm import unit
from wells import ASYMMETRIC

from openneq import InputError, PathEnsemble, analysis

WORK = np.arange(12.0).reshape(3, 4)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"work": np.ma.masked_greater(WORK, 10)}, "trajectory 2 is NaN"),
        ({"work": WORK + 1j}, "complex"),
        ({"time": [3, 2, 1, 0]}, "backwards"),
        ({"failed": -1}, "counts trajectories"),
        ({"symmetry": "mirror", "mirror": "2 ps"}, "wrong dimension"),
        ({"kind": "multistep", "segments": [[0, 1.5], [2, 3]]}, "pairs of first and last"),
        ({"kind": "multistep", "segments": [[0, np.nan], [2, 3]]}, "pairs of first and last"),
        ({"kind": "multistep", "segments": [[0, 1], [2]]}, "rectangular"),
    ],
)
def test_an_ensemble_refuses_what_it_would_misread(fields, words):
    with pytest.raises(InputError, match=words):
        PathEnsemble(**{"work": WORK} | fields)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda paths: paths.average("cv"), "a function of an ensemble"),
        (lambda paths: paths.average(lambda e: e.total_work + 1j), "complex"),
        (lambda paths: paths.pmf([[0, 1], [2]]), "rectangular"),
        (lambda paths: paths.pmf([0, 1] * unit.picosecond), "wrong dimension"),
        (lambda paths: paths.pmf(rng=-1), "seed"),
        (lambda paths: paths.equilibrium_average(["cv"]), "No observable"),
        (lambda paths: analysis.ml_profile(None, None, equation=[8]), "8, 9 or 16"),
        (lambda paths: analysis.expected_error(1, "ten"), "1 trajectory or more"),
        (lambda paths: paths.pmf(coordinate=0.0), "1 CV"),
        (lambda paths: analysis.convergence(paths.weights, sizes=[np.nan]), "whole numbers"),
    ],
)
def test_a_bad_argument_is_named(pulls, call, words):
    with pytest.raises(InputError, match=words):
        call(analysis.unidirectional(pulls[0]))


@pytest.mark.parametrize("bins", [None, np.array(10), 1 * unit.nanometer])
def test_bad_bins_of_a_surface_are_named(pulls, bins):
    paths = analysis.unidirectional(replace(pulls[0], observables={"y": pulls[0].work}))
    with pytest.raises(InputError, match="bins"):
        paths.surface(0, "y", bins)


def test_steps_keep_their_faults_beside_an_array_of_reverse_steps(rng):
    forward, reverse = rng.normal(0.5, 1, (2, 100, 1))
    steps = PathEnsemble(np.c_[0 * forward, forward], kind="multistep", segments=[[0, 1]])
    assert analysis.multistep(steps, reverse).verdict == "reliable"
    assert analysis.multistep(replace(steps, failed=50), reverse).findings[0].code == "failed-pulls"


def test_edges_and_planes_in_angstrom_are_converted(pulls):
    paths, edges = analysis.unidirectional(pulls[0]), np.linspace(-1.3, -0.5, 5)
    pmf = paths.pmf(edges)
    assert_allclose(paths.pmf(10 * edges * unit.angstrom).value, pmf.value)
    assert_allclose(pmf.mirrored(-5 * unit.angstrom).x, pmf.mirrored(-0.5).x)
    assert replace(pulls[0], mirror=2 * unit.angstrom).mirror == pytest.approx(0.2)


@pytest.mark.parametrize("method", ["hummer-szabo", "stiff-spring", "wham"])
@pytest.mark.parametrize("reverse", [0, 20])
def test_a_pmf_from_a_single_trajectory_has_no_error(pulls, method, reverse):
    pmf = analysis.summarize(pulls[0][:1], pulls[1][:reverse], pmf_method=method).pmf
    assert (pmf.error[np.isfinite(pmf.value)] == np.inf).all()
    assert "±" not in str(pmf) and pmf.verdict == "unreliable"


def test_a_pmf_from_one_sample_in_each_window_has_no_error(rng):
    pmf = analysis.umbrella(ASYMMETRIC.umbrella([-1, -0.9, -0.8], 1, 1, rng)).pmf(2)
    assert set(pmf.error[np.isfinite(pmf.value)]) == {np.inf}


def test_constant_work_has_no_error():
    for estimate in (analysis.jarzynski(w=[3] * 5), analysis.bar([3] * 5, [-3] * 5)):
        assert "3 ± 0 kT" in str(estimate)


def test_the_doubtful_stretch_of_a_round_trip_spans_the_centres_in_doubt(rng):
    pulls = ASYMMETRIC.there_and_back(-1.5, 1.5, 1500, 50, rng, every=25)
    profile = analysis.symmetric(pulls).free_energy()
    start = profile.x[~profile.trusted].min().round(9) + 0.0
    assert f"in doubt from trap centre {start:.4g} to 1.5," in " ".join(profile.reasons)
