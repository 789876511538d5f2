"""An option that cannot be applied is refused."""

import json

import crossings
import numpy as np
import pytest
from wells import ASYMMETRIC

import openneq
from openneq import InputError, PathEnsemble, analysis


def held(force, end=0.5):
    restraints = [{"kind": "constant-force", "force": force, "end": end}]
    time = np.linspace(0, 10, 21)
    cv = np.linspace(0.06, 0.2, 8)[:, None] * time
    header = {"protocol": json.dumps({"cv": [], "restraints": restraints})}
    return PathEnsemble(0 * cv, 0 * time, cv, temperature=300, time=time, metadata=header)


@pytest.mark.parametrize(
    "flags",
    [
        "--estimator jarzynski",
        "--bins 5",
        "--range 0 1",
        "--pmf-cv cv",
        "--pmf-method wham",
        "--remove-radial",
        "--mirror 0",
        "--average cv",
        "--forces",
        "--transport",
    ],
)
def test_a_constant_force_takes_no_option_of_a_free_energy(cli, tmp_path, flags):
    path = tmp_path / "held.nc"
    openneq.save(held(100), path)
    assert cli("analyze", path)[0] == 0
    status, _, error = cli("analyze", path, *flags.split())
    assert status == 1 and f"{flags.split()[0]} cannot be applied" in error


def test_in_python(rng):
    pair = crossings.pulls(4, crossings.constant, rng, 0.2)
    windows = ASYMMETRIC.umbrella([0, 0.1], 20, 1, rng)
    totals, flat = PathEnsemble(rng.normal(size=20)), ([-2, 2], [0, 0])
    for call, words in (
        (lambda: analysis.summarize(held(100), bins=5), "bins cannot be applied"),
        (lambda: analysis.rupture(held(100), held(100)), "Reverse pulls"),
        (lambda: analysis.rupture([held(100), held(150, 0.3)]), "different ends"),
        (lambda: analysis.transport(*pair, charge=1), "temperature"),
        (lambda: analysis.transport(*pair, windows=pair[0]), "umbrella"),
        (lambda: analysis.plan(totals, target_error=0.1, speed=10), "no times"),
        (
            lambda: analysis.compare(forward=pair[0], blocks=1, free_energy=flat, bins=[0, 1]),
            "reference pmf",
        ),
        (lambda: analysis.summarize(windows, force_curves=True), "mbrella windows"),
    ):
        with pytest.raises(InputError, match=words):
            call()


def test_a_mirror_needs_frames_between_the_ends(cli, tmp_path):
    path = tmp_path / "ends.nc"
    openneq.save(PathEnsemble([1.0, 2.0], center=[-1, 1]), path)
    assert "frames between its ends" in cli("analyze", path, "--mirror", "0")[2]


def test_a_plane_that_may_lie_at_either_end_must_be_named(cli, tmp_path, rng):
    pair = crossings.pulls(4, crossings.constant, rng, 0.2, ends=(0, 1.5))
    for name, side in zip(("forward.nc", "reverse.nc"), pair, strict=True):
        openneq.save(side, tmp_path / name)
    flags = "analyze", tmp_path, "--transport", "--mirrored"
    assert "either end" in cli(*flags)[2]
    status, text, error = cli(*flags, "--mirror", "0 nm")
    assert (status, error) == (0, "") and "reflection at 0" in text
