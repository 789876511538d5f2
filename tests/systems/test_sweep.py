"""A seeded sample of the sweep over pairs of choices, and the sweep's own power to object."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy.integrate import quad

SAMPLE = 12


@pytest.fixture
def sweep(script):
    return script("sweep")


@pytest.fixture
def plain(sweep):
    return sweep.Case(
        *("distance", "none", "none", "free", False, "langevin", "bidirectional", "one"),
        **{"binding": False, "resume": False, "way": "run_ensemble"},
    )


def test_the_model_s_integral_is_that_over_the_distance(plain):
    kt = 2.494339

    def free_energy(center):
        def weight(r):
            return r**2 * np.exp((28 * np.exp(-(r**2) / 0.0288) - 1000 * (r - center) ** 2) / kt)

        return -kt * np.log(quad(weight, 0, 1, points=[center])[0])

    exact = free_energy(0.5) - free_energy(0.15)
    assert plain.delta_f(0.15, 0.5, 2000) == pytest.approx(exact, abs=0.005)


@pytest.mark.slow
def test_a_sample_is_right_or_refused_for_its_fault(sweep):
    cases = sweep.covering(np.random.default_rng(0))
    covered = set().union(*map(sweep.pairs, cases))
    for one, other in combinations(("cv", "box", "restraint", "starts", "resume", "way"), 2):
        choices = ([(name, each) for each in sweep.CHOICES[name]] for name in (one, other))
        assert covered.issuperset(product(*choices))
    sound = [case for case in cases if not sweep.faults(case) and sweep.cost(case) < 10]
    faulty = [case for case in cases if sweep.faults(case) and sweep.cost(case) < 15]
    chosen = sound[:: len(sound) // SAMPLE][:SAMPLE] + faulty
    outcomes = [sweep.outcome(case, seed) for seed, case in enumerate(chosen)]
    summary, has_passed = sweep.judged(outcomes)
    assert has_passed, "\n".join([summary, *map(str, outcomes)])


def test_it_objects_once_a_guard_is_gone(sweep, plain, monkeypatch):
    case = replace(plain, cv="along z", restraint="sideways")
    assert not sweep.outcome(case, 0).complaint
    monkeypatch.setattr("openneq.protocols.watch.fixed_axes", lambda *_: [])
    assert sweep.outcome(case, 0).complaint
