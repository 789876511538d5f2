"""Small versions of the papers' comparisons, through the scripts that make the full ones."""

from dataclasses import replace

import numpy as np
import pytest
from comparing import assert_within_errors
from scipy import stats
from scipy.integrate import quad

from openneq import analysis
from openneq.study.builtin import builder


def read_table(path):
    rows = [line.strip("| \n").split(" | ") for line in path.read_text("utf-8").splitlines()[2:]]
    return {row[0]: row[1:] for row in rows}


def is_clearly_less(small, large):
    """Of two cells such as 0.2 ± 0.1."""
    (a, da), (b, db) = (map(float, cell.split(" ± ")) for cell in (small, large))
    return b - a > 2 * np.hypot(da, db)


@pytest.mark.slow
@pytest.mark.parametrize("well", ["symmetric-well", "asymmetric-well"])
def test_nguyen_on_the_wells(well, script, tmp_path):
    size = ["--trajectories", "1000", "--blocks", "10", "--workers", "1"]
    script("reproduce_nguyen").main([well, "-o", str(tmp_path), *size])
    rows = read_table(tmp_path / f"nguyen-{well}.md")
    rmse = {name: row[1] for name, row in rows.items()}
    assert [int(row[0]) for row in rows.values()] == [100] * 3 + [200] * 3
    assert is_clearly_less(rmse["fr_b"], rmse["s_s"]) and is_clearly_less(rmse["s_s"], rmse["s_u"])
    assert (tmp_path / f"nguyen-{well}.png").read_bytes().startswith(b"\x89PNG")


def test_the_families_have_the_free_energy_that_they_claim(script):
    families, rng = script("work_families"), np.random.default_rng(0)
    cases = {
        families.Gaussian(1.5, delta_f=2): stats.norm(2.75, np.sqrt(1.5)),
        families.Gamma(5, 2): stats.gamma(5, scale=0.5),
        families.SkewNormal(2, -3): stats.skewnorm(-3, scale=2),
    }
    for family, exact in cases.items():
        average = quad(lambda w, pdf: pdf(w) * np.exp(-w), -30, 30, (exact.pdf,), points=[0])[0]
        assert family.delta_f == pytest.approx(-np.log(average))
        assert stats.kstest(family.forward(rng, 5000), exact.cdf).pvalue > 1e-3
        if hasattr(family, "reverse"):
            back = analysis.jarzynski(family.reverse(rng, 50_000))
            assert_within_errors(back.value, -family.delta_f, back.error, error_below=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["Gaussian", "Gamma"])
def test_echeverria_steps_beat_one_step_and_follow_the_formula(family, script, space):
    methods = script("reproduce_echeverria").methods(family, 8)
    one, ten, bar = (process.errors(space, 30, 200) for process in methods.values())
    assert one.var() > ten.var() > bar.var()
    assert one.mean() - ten.mean() > 2 * np.hypot(stats.sem(one), stats.sem(ten))
    assert_within_errors(bar.mean(), 0, stats.sem(bar), error_below=0.06)
    expected = methods["10 steps"].theory(30)
    largest = 2 * np.sqrt(expected.variance / 200)
    assert_within_errors(ten.mean(), expected.bias, stats.sem(ten), error_below=largest)
    assert ten.var(ddof=1) == pytest.approx(expected.variance, rel=4 * np.sqrt(2 / 199))


@pytest.mark.slow
def test_arrar_parametric_estimates_reach_their_known_variance(script, space):
    arrar = script("reproduce_arrar")
    squares = arrar.errors(space, arrar.Gaussian(16), 100, 150) ** 2
    (jarzynski, one_way, bar, both_ways), errors = squares.mean(axis=0), stats.sem(squares)
    known = 16 / 100 + 256 * 99 / 20_000 + 0.08**2, 16 / 100
    for found, exact, error in zip((one_way, both_ways), known, errors[[1, 3]], strict=True):
        assert_within_errors(found, exact, error, error_below=1.5 * exact * np.sqrt(2 / 150))
    assert jarzynski > one_way and bar > both_ways


def test_arrar_the_wrong_family_errs_with_the_skew(script, space):
    arrar = script("reproduce_arrar")
    for slant in (5, -5):
        wrong, _, _ = arrar.misfit(space, arrar.SkewNormal(4, slant), analysis.gaussian_mle, 20)
        assert -np.sign(slant) * wrong.mean() > 4 * stats.sem(wrong)


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["arrar", "echeverria"])
def test_a_script_writes_its_tables_and_figure(paper, script, tmp_path, monkeypatch):
    module = script(f"reproduce_{paper}")
    monkeypatch.setattr(module, "SIZES", (30, 100))
    module.main(["-o", str(tmp_path), "--repeats", "2"])
    assert len(list(tmp_path.glob(f"{paper}-*.md"))) == 2 and (tmp_path / f"{paper}.png").exists()


def test_trials_are_kept_and_extended(space):
    calls = []

    def trial(rng):
        calls.append(rng.random())
        return calls[-1]

    first, more = space.repeat("a", trial, 3), space.repeat("a", trial, 5)
    assert more.tolist() == calls and more[:3].tolist() == first.tolist() and len(set(calls)) == 5


@pytest.mark.slow
def test_chelli_s_equations_recover_the_asymmetric_well(script, space):
    slow = {"protocol": {"duration": "3 ps", "frames": 41}, "sampling": {"trajectories": 300}}
    run = space.run("asymmetric-well", "slow", **slow)
    found = analysis.ml_profile(run.forward, run.reverse)
    exact = replace(found, value=builder("asymmetric-well")["WELL"].free_energy(found.x) + 7)
    worst = script("reproduce_chelli").rmsds(run.forward, run.reverse, exact).max()
    assert worst < 3 * found.error.max() < 3 * 0.25


def test_chelli_without_its_files_says_what_is_needed(script, tmp_path):
    with pytest.raises(SystemExit, match=r"par_all22_prot\.prm"):
        script("reproduce_chelli").main(["-o", str(tmp_path), "--files", str(tmp_path)])
