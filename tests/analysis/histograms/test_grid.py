"""Grids of one or two CVs, the bootstrap that a PMF keeps, and CVs chosen by name."""

from dataclasses import replace

import numpy as np
import pytest
from comparing import assert_pmf_within_errors
from wells import Well

from openneq import Coordinate, InputError, PathEnsemble, analysis
from openneq.analysis.histograms.grid import Bins, Grid
from openneq.analysis.paths.chain import Chain
from openneq.analysis.paths.hummer_szabo import hummer_szabo

WELL = Well(0, spring=60)


def pulled(count, rng):
    return WELL.linear(-1.3, -0.6, 500, count, rng, every=10)


def two_cvs(count, rng):
    x, y = pulled(count, rng), pulled(count, rng)
    return PathEnsemble(x.work + y.work, np.c_[x.center, y.center], np.dstack([x.cv, y.cv]), 60)


def test_cells_are_numbered_as_numpy_numbers_them(rng):
    edges = np.array([0, 0.3, 1]), np.array([-1, 0, 0.5, 2])
    grid, points = Grid(tuple(Bins(e, Coordinate()) for e in edges)), rng.normal(0.4, 1, (2000, 2))
    counts = np.bincount(grid.index(points), minlength=len(grid) + 1)
    assert counts[:-1].tolist() == np.histogram2d(*points.T, edges)[0].ravel().tolist()
    assert grid.index(grid.centers).tolist() == list(range(6))
    assert grid.volumes == pytest.approx([0.3, 0.15, 0.45, 0.7, 0.35, 1.05])


def test_a_surface_over_two_pulled_cvs_is_the_sum_of_their_potentials(rng):
    edges = np.linspace(-1.1, -0.8, 4)
    grid = Grid((Bins(edges, Coordinate()),) * 2)
    chain = Chain.of(analysis.unidirectional(two_cvs(1000, rng))._legs)
    masses = hummer_szabo(chain, grid, [0, 1], 0)
    value, error, _ = grid.free_energy(masses)
    exact = np.add.outer(WELL.pmf(edges), WELL.pmf(edges)).ravel()
    assert masses.trusted.all()
    assert_pmf_within_errors(value, exact, error, error_below=0.1)


@pytest.mark.slow
def test_bootstrap_samples_give_the_error_of_a_derived_number(rng):
    runs, edges = pulled(60 * 100, rng), np.linspace(-1.2, -0.7, 6)
    pmfs = [analysis.unidirectional(runs[run::60]).pmf(edges) for run in range(60)]
    rises = [pmf.value[-1] - pmf.value[0] for pmf in pmfs]
    stated = np.mean([np.std(pmf.replicas[:, -1] - pmf.replicas[:, 0]) for pmf in pmfs])
    assert stated == pytest.approx(np.std(rises, ddof=1), rel=3 / np.sqrt(2 * 59))


def test_bootstrap_samples_follow_their_curve(rng):
    pmf = analysis.unidirectional(replace(pulled(100, rng), temperature=120.272355)).pmf(8)
    for same in (pmf, pmf.to("kcal/mol"), pmf.mirrored()):
        assert same.replicas.mean(axis=0) == pytest.approx(same.value)
        assert same.replicas.std(axis=0, ddof=1) == pytest.approx(same.error)
        assert same.freedom.shape == same.value.shape and 1 <= same.freedom.max() <= 99


@pytest.mark.parametrize(("names", "second"), [(("x", "y"), "y"), (("z", "z"), "z 2")])
def test_a_cv_is_chosen_by_name_as_by_number(rng, names, second):
    pulls = replace(two_cvs(50, rng), coordinates=[Coordinate(name) for name in names])
    by_name, by_number = (analysis.summarize(pulls, coordinate=c).pmf for c in (second, 1))
    assert by_name.x_name == second and by_name.value.tolist() == by_number.value.tolist()
    with pytest.raises(InputError, match=f"The data has: .*'{second}'"):
        analysis.summarize(pulls, coordinate="w")
