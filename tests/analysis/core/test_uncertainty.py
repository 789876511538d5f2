"""Bootstrap samples with their degrees of freedom, against what is known of normal data."""

import numpy as np
import pytest
from scipy import stats

from openneq.analysis.core.uncertainty import Bootstrap, rise_weights


def curve(rng, errors, freedom):
    """With exactly these errors, independent from point to point."""
    noise = np.linalg.qr(np.c_[np.ones(200), rng.normal(size=(200, len(errors)))])[0][:, 1:]
    value = np.arange(len(errors), dtype=float)
    return Bootstrap(value, value + noise * np.sqrt(199) * errors, freedom)


def test_errors_of_independent_parts_add_in_quadrature(rng):
    both = curve(rng, [0.3, 0.4], np.array([4, 50]))
    total = both[:1].map(np.add, both[1:])
    assert (total.value[0], total.error[0]) == pytest.approx((1, 0.5))
    assert total.margin[0] == pytest.approx(0.5 * stats.t.ppf(0.975, 4))


@pytest.mark.parametrize(("log_terms", "freedom"), [([0, -50], 4), ([-np.inf, 0], 50)])
def test_a_sum_has_the_freedom_of_the_points_that_carry_it(rng, log_terms, freedom):
    both = curve(rng, [1e-6, 1e-6], np.array([4, 50]))
    assert both.carried_by(np.array(log_terms)).freedom == pytest.approx(freedom, rel=1e-3)


def test_other_degrees_of_freedom_never_narrow_an_interval(rng):
    few, many = curve(rng, [0.3], 4), curve(rng, [0.3], 1000)
    assert few.widened_to(29).margin == pytest.approx(few.margin)
    assert many.widened_to(29).error == pytest.approx(many.error)


def test_the_rise_is_that_of_the_fitted_line_from_edge_to_edge(rng):
    x, y = 0.5 + 0.1 * np.arange(8), rng.normal(size=8)
    assert rise_weights(x, 0.1) @ y == pytest.approx(0.8 * np.polyfit(x, y, 1)[0])
