"""Real engines' output, against the answers that other programs published for it."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import openneq
from openneq import analysis


@pytest.mark.parametrize(
    ("run", "bar", "error", "crossing"),
    [(1, -8.85, 0.33, -8.80), (2, -8.86, 0.32, -8.89), (3, -9.15, 0.34, -9.04)],
)
def test_pmx(cli, shared_data, run, bar, error, crossing):
    forward, reverse = (shared_data / f"engines/pmx/water{run}/integ{n}.dat" for n in (0, 1))
    flags = forward, "--reverse", reverse, "--temperature", 298, "--json"
    result = json.loads(cli("analyze", *flags, "--negate-reverse")[1])
    assert (result["delta_f"], result["error"]) == pytest.approx((bar, error), abs=0.015)
    assert result["estimates"]["crossing"]["delta_f"] == pytest.approx(crossing, abs=0.006)
    assert result["verdict"] == "reliable"
    wrong_sign = json.loads(cli("analyze", *flags, "--columns", "total=2")[1])
    assert "sign" in " ".join(wrong_sign["reasons"])
    assert "reliable" not in [one["verdict"] for one in wrong_sign["estimates"].values()]


def test_dctmd(shared_data):
    folder = shared_data / "engines/gromacs/dctmd"
    pulls = openneq.load(sorted(folder.glob("*.xvg.gz")), temperature=300, velocity=0.001)
    table = folder / "reference/dctmd-1.0.0_T300_every100th.csv"
    reference = np.genfromtxt(table, delimiter=",", names=True)
    for curve, column in (
        (analysis.gaussian_profile(pulls), "dG"),
        (analysis.friction(pulls), "friction"),
    ):
        assert_allclose(curve.value[::100], reference[column], rtol=1e-4, atol=1e-3)
        assert curve.verdict == "unreliable"
