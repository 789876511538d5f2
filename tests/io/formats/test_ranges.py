"""Pulls of unequal length, measured curves and cycles, brought onto one range."""

import engine_output as out
import numpy as np
import pytest
from engine_output import KT, PICONEWTON, Toy, bond_free_energy, dragged, lines
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import openneq
from openneq import InputError, OpenNEQWarning, PathEnsemble, analysis

EXACT = bond_free_energy(0.7) - bond_free_energy(0.5)


def curve(rng, falling=False):
    """A force of 12 + z/10 pN, at uneven places, with a clock that is coarser than the rows."""
    place = np.cumsum(rng.uniform(0.05, 0.6, rng.integers(330, 360))) + rng.uniform(-105, -101)
    place = place[::-1] if falling else place
    force = 12 + place / 10 + rng.normal(0, 0.05, len(place))
    return lines("{:.4f}\t{:.3f}\t{:.3f}", place, np.arange(len(place)) // 2 * 0.002, force)


def area(low, high):
    return (12 * (high - low) + (high**2 - low**2) / 20) * PICONEWTON


@pytest.mark.parametrize("sorted_upward", [False, True])
def test_measured_curves(analyze, rng, sorted_upward):
    there = {f"u{n}": curve(rng) for n in range(8)}
    back = {f"f{n}": curve(rng, not sorted_upward) for n in range(8)}
    flags = '--columns "center=1 (nm),time=2 (s),force=3 (pN)"'
    if sorted_upward:
        flags += " " + analyze(there, f"{flags} --between -90 -20", back).advice("--negate-reverse")
    found = analyze(there, f"{flags} --between -90nm -20nm", back)
    assert found.is_near(area(-90, -20)) and found.estimate["error"] < 0.3
    found = analyze(there, f"{flags} {analyze(there, flags, back).advice('--between')}", back)
    assert found.is_near(
        area(*found.result["profile"]["x"][:: len(found.result["profile"]["x"]) - 1])
    )
    assert not found.said


def test_aborted_pulls_count_and_the_advice_takes_them_in(analyze, rng):
    pulls = dragged(rng, 24)
    files = {
        f"p{n}.xvg": out.pullf(p, slice(76 + n if n < 4 else None)) for n, p in enumerate(pulls)
    }
    files["p.mdp"] = out.mdp(pulls[0])
    found = analyze(files)
    assert found.estimate["verdict"] == "unreliable" and "left-out-pulls" in found.codes
    assert found.advice("--between") == '--between "0.5 nm" "0.65 nm"'
    cut = analyze(files, found.advice("--between"))
    assert cut.is_near(bond_free_energy(0.65) - bond_free_energy(0.5))
    assert cut.estimate["verdict"] == cut.result["pmf"]["verdict"] == "reliable"


def test_an_aborted_reverse_pull_of_unknown_start(read):
    back = [Toy(-lag, 0.7, 0.5) for lag in (0.01, 0.02, 0.03)]
    texts = out.pullf(back[0], slice(11)), *map(out.pullf, back[1:])
    with pytest.warns(OpenNEQWarning, match="stopped early"):
        assert_allclose(
            read(*texts, reverse=True, velocity=0.05).center, back[0].center - 0.5, atol=1e-9
        )


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
@given(st.floats(0.5, 0.59), st.floats(0.6, 0.7), st.booleans())
def test_own_files_and_foreign_ones_are_cut_alike(read, tmp_path_factory, low, high, falling):
    toy = Toy(-0.02, 0.7, 0.5) if falling else Toy()
    openneq.save(read(out.table(toy)), saved := tmp_path_factory.mktemp("cut") / "pull.nc")
    order = slice(None, None, -1 if falling else 1)
    exact = np.diff(np.interp([low, high][order], toy.center[order], toy.work[order]))
    for cut in (
        read(out.table(toy), between=(low, high)),
        openneq.load(saved, between=(high, low)),
    ):
        assert_allclose(cut.center[[0, -1]], [low, high][order], atol=1e-9)
        assert_allclose(cut.total_work, exact, atol=1e-5)


def test_a_range_that_begins_after_much_dissipation_is_doubted(read, rng):
    texts = [out.plumed(pull) for pull in dragged(rng, 20, rows=31, end=1.1)]
    with pytest.warns(OpenNEQWarning, match="may have left equilibrium"):
        late = read(*texts, between=(0.9, 1.1))
    for pulls, doubted in ((read(*texts, between=(0.5, 1.1)), False), (late, True)):
        found = analysis.jarzynski(pulls).findings
        assert ("cut-start" in {finding.code for finding in found}) == doubted


@pytest.mark.parametrize(
    ("content", "between", "cause"),
    [
        (out.table(Toy()), (0.4, 0.6), r'between=\("0.5 nm", "0.7 nm"\)'),
        (out.table(Toy()), (0.6, 0.6), "two different ends"),
        (out.table(Toy()), "0.6 nm", "a start and an end"),
        (out.jar(Toy()), ("5", "6"), "has no unit"),
        ("time,work\n0,0\n1,2\n", (0.5, 0.6), "needs the centre"),
        ("1.5\n2.5\n", (0.5, 0.6), "does not apply"),
    ],
    ids=range(6),
)
def test_a_range_that_cannot_be_cut(read, content, between, cause):
    with pytest.raises(InputError, match=cause):
        read(content, between=between)


def cycles(count):
    there = np.r_[np.linspace(0.5, 0.7, 61), np.full(15, 0.7)]
    return np.tile(np.r_[there, 1.2 - there], count)


@pytest.mark.parametrize("write", [out.plumed, out.table])
def test_cycles_are_split_into_their_legs(analyze, read, rng, write):
    files = {f"p{n}": write(pull) for n, pull in enumerate(dragged(rng, 10, centers=cycles(3)))}
    found = analyze(files)
    assert found.result["estimator"] == "bar" and found.is_near(EXACT)
    back = read(files, reverse=True)
    assert (len(back), back.center[0], back.labels[0]) == (30, 0.7, "p0, leg 2")


def test_cycles_in_an_ensemble_are_judged_at_their_first_turn(rng):
    center = np.r_[0.5, cycles(2)[1:-15]]
    pulls = dragged(rng, 100, centers=center)
    ensemble = PathEnsemble([pull.work / KT for pull in pulls], center, symmetry="there-and-back")
    estimate = analysis.summarize(ensemble).estimate
    assert abs(estimate.value - EXACT / KT) < 4 * estimate.error < EXACT / KT / 2
