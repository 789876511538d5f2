"""The advice, followed. scripts/validate_planner.py does the same with more trials."""

import numpy as np
import pytest
from following import SYSTEMS, follow, pilots


def errors_of(system, kind, trials, target, option=None):
    well, rng = SYSTEMS[system], np.random.default_rng(0)
    runs = pilots(well, kind, 750, 20, trials, rng)
    return np.array([trial.error for trial in follow(well, runs, target, rng, option)])


@pytest.mark.slow
def test_recommended_runs_come_within_one_and_a_half_targets():
    cases = zip(SYSTEMS, ("bidirectional", "forward", "there-and-back"), strict=True)
    errors = np.concatenate([errors_of(system, kind, 25, 0.5) for system, kind in cases])
    assert len(errors) == 75
    assert np.mean(errors <= 1.5) >= 0.8
    assert np.sqrt(np.mean(errors**2)) > 0.5  # which would mean four times the simulation needed


@pytest.mark.parametrize("option", ["reverse", pytest.param("multistep", marks=pytest.mark.slow)])
def test_other_options_keep_their_promise(option):
    errors = errors_of("dragged oscillator", "forward", 8, 0.6, option)
    assert len(errors) == 8
    assert np.sqrt(np.mean(errors**2)) < 1 + 3 / np.sqrt(2 * len(errors))
