"""The spring and the windows that follow from pilots whose response is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openneq import PathEnsemble
from openneq.analysis.planning.response import SPACING, Response

SPRING = 900.0


def response(cv_at, start=0.0, end=1.0, steps=10_000, work=1.0):
    """Of pulls in which the CV is always where the trap at each centre holds it."""

    def pulls(center):
        works = np.outer([work, work], np.linspace(0, 1, len(center)))
        return PathEnsemble(works, center, np.tile(cv_at(center), (2, 1)), SPRING)

    center = np.linspace(start, end, 301)
    return Response.of((pulls(center), pulls(center[::-1])), steps)


@given(st.floats(-3, 3), st.floats(0.3, 3), st.sampled_from([-1, 1]))
def test_a_flat_pmf_gets_even_windows_from_end_to_end(start, length, sign):
    found = response(lambda center: center, start, start + sign * length)
    centers = found.centers()
    assert found.stiffening("nm")[0] == 1
    assert centers[[0, -1]] == pytest.approx([start, start + sign * length], abs=1e-9)
    widths = sign * np.diff(centers) * SPRING**0.5
    assert 0.8 * SPACING < widths.min() <= widths.max() < 1.02 * SPACING


@pytest.mark.parametrize(("jump", "factor"), [(2, 1), (4.5, 2), (9, 4)])
def test_a_snap_is_found_where_it_happens(jump, factor):
    found = response(
        lambda center: center + np.sign(center - 0.6) * jump / 60 * (abs(center - 0.6) < 0.3)
    )
    assert found.stiffening("nm")[0] == factor
    assert factor == 1 or found.snap[1] == pytest.approx(0.6, abs=0.05)


def test_on_a_steep_wall_the_traps_go_past_the_end_but_not_past_a_bound():
    found = response(lambda center: center * 0.9)  # a well of a ninth of the spring's curvature
    centers = found.centers()
    assert centers[0] == 0 and 0.9 * centers[-1] == pytest.approx(1, abs=SPRING**-0.5)
    assert found.centers((0, 1.02))[-1] == pytest.approx(1.02)


def test_only_a_large_loss_in_an_unhurried_pull_calls_for_more_windows():
    factors = [response(lambda c: c, steps=n, work=40).stiffening("")[0] for n in (10_000, 300)]
    assert factors == [4, 1]


@pytest.mark.parametrize("points", range(8, 18))
def test_a_range_of_a_few_trap_widths_gets_even_windows_from_end_to_end(points):
    widths = points / 4
    flat = Response(0.5, 0.01, np.linspace(0, widths, points), np.zeros((2, points)), 0.1, 100)
    np.testing.assert_allclose(flat.centers(), np.linspace(0.5, 0.5 + 0.01 * widths, 4), atol=1e-4)
