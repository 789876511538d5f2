"""Diffusion coefficients and permeabilities, against a particle whose own are known."""

import json
from dataclasses import replace

import crossings
import numpy as np
import pytest
from crossings import constant, varying
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.signal import lfilter, ss2tf

import openneq
from openneq import InputError, PathEnsemble, analysis
from openneq.data.windows import as_windows


def codes(result):
    return {found.code for found in result.findings if found.grade}


def assert_right(found, diffusion):
    d, p = found.diffusion, found.permeability
    assert np.sqrt(np.mean((d.value / diffusion(d.x) - 1) ** 2)) < 0.15
    assert np.sqrt(np.mean(((d.value - diffusion(d.x)) / d.error) ** 2)) < 2.5
    assert abs(np.log(p.value / crossings.exact_permeability(diffusion))) < 3.5 * p.error / p.value
    assert p.error < 0.5 * p.value and (d.verdict, p.unit) == ("reliable", "cm/s")


@pytest.fixture(scope="module")
def pulls():
    return crossings.pulls(300, constant, np.random.default_rng(0))


@pytest.fixture(scope="module")
def windows():
    return crossings.windows(1, varying, np.random.default_rng(0))


def test_pulls_give_a_constant_friction(pulls):
    found = analysis.transport(*pulls)
    assert_right(found, constant)
    assert found.conductance is None and abs(found.pmf.value[:6].mean()) < 0.3
    area = np.sum(found.resistance.value) * 3 / len(found.resistance.x)
    assert 1e5 / area == pytest.approx(found.permeability.value, rel=0.05)


@pytest.mark.slow
def test_pulls_steps_and_windows_follow_a_friction_that_varies(windows, rng):
    for data in (
        crossings.pulls(400, varying, rng),
        [crossings.steps(250, varying, rng)],
        [windows],
    ):
        assert_right(analysis.transport(*data), varying)


def test_windows_that_carry_the_pulls_of_their_run_take_the_friction_from_those(pulls, windows):
    found = analysis.transport(replace(as_windows(windows), _pulls=tuple(pulls)))
    assert (found.pmf.estimator, found.diffusion.estimator) == ("mbar", "dissipated work")
    assert_right(found, constant)


def test_a_trip_there_and_back_needs_no_reverse(pulls):
    forward, reverse = pulls
    trip = PathEnsemble(
        np.hstack([forward.work, forward.work[:, -1:] + reverse.work[:, 1:]]),
        np.r_[forward.center, reverse.center[1:]],
        np.hstack([forward.cv, reverse.cv[:, 1:]]),
        crossings.SPRING,
        time=np.linspace(0, 4, 401),
        symmetry="there-and-back",
    )
    d = analysis.transport(trip).diffusion
    assert np.abs((d.value - 1) / d.error).max() < 3.5 and d.error.max() < 0.15


def test_a_ringing_trap_gives_the_friction_of_its_thermostat(rng):
    """A mass of 1 with a friction of 5/ps oscillates five times before it forgets."""
    spring, step, count = 2500.0, 0.01, 160_000
    carry, variances = expm(step * np.array([[0, 1], [-spring, -5]])), np.diag([1 / spring, 1])
    kick = np.linalg.cholesky(variances - carry @ variances @ carry.T)
    filters = (ss2tf(carry, kick, [[1, 0]], [[0, 0]], noise) for noise in (0, 1))
    z = sum(lfilter(above[0], below, rng.normal(size=count)) for above, below in filters)
    center = np.arange(16).repeat(10_000) * 0.03
    segments = 10_000 * np.arange(16)[:, None] + [0, 9999]
    more = {"kind": "umbrella", "segments": segments, "time": step * np.arange(count)}
    d = analysis.transport(PathEnsemble([0 * z], center, [center + z], spring, **more)).diffusion
    assert np.sqrt(np.mean(((d.value - 0.2) / d.error) ** 2)) < 2.5 and d.error.mean() < 0.03


def test_half_a_crossing_is_doubted_until_it_is_mirrored(windows):
    half = replace(windows, segments=windows.segments[:16])
    assert "not-in-water" in codes(analysis.transport(half, span=(-1.5, 0)).permeability)
    found = analysis.transport(half, span=(-1.5, 0), mirrored=0)
    assert_right(found, varying)
    assert found.permeability.verdict == "reliable" and found.diffusion.x[-1] > 1.4
    assert "not-in-water" in codes(analysis.transport(windows, span=(-0.4, 0.4)).permeability)


def test_a_range_beyond_the_trap_is_cut_with_a_remark(pulls):
    found = analysis.transport(*(side[:30] for side in pulls), span=(-9, 1))
    remarks = {each.code: each.reason for each in found.permeability.findings}
    assert "from -1.5 to 1 nm" in remarks["range-changed"]
    assert -1.5 < found.pmf.x[0] < found.pmf.x[-1] < 1


def test_samples_that_are_too_sparse_or_too_few_are_noticed(windows):
    def with_frames(frames):
        picked = (windows.segments[:, :1] + frames).ravel()
        segments = len(frames) * np.arange(31)[:, None] + [0, len(frames) - 1]
        arrays = {
            name: getattr(windows, name)[..., picked] for name in ("work", "cv", "center", "time")
        }
        return analysis.transport(replace(windows, segments=segments, **arrays)).diffusion

    assert "sparse-samples" in codes(with_frames(np.arange(0, 2000, 8)))
    assert "short-windows" in codes(with_frames(np.arange(80)))


def test_pulls_outside_linear_response_are_noticed(pulls, rng):
    """A drag that brings no noise with it, and a friction that is lost in the noise."""
    dragged = [replace(side, work=side.work + 3 * side.time, cv=None) for side in pulls]
    assert "not-linear" in codes(analysis.transport(*dragged).diffusion)
    z, moves = np.linspace(0, 1, 21), rng.normal(0.01, 0.02**0.5, (2, 12, 21)).cumsum(axis=2)
    slow = [
        PathEnsemble(w - w[:, :1], x, time=5 * z) for w, x in zip(moves, (z, z[::-1]), strict=True)
    ]
    assert "little-dissipation" in codes(analysis.transport(*slow).permeability)


def test_methanol_in_dmpc_has_its_published_permeability(shared_data):
    folder = shared_data / "methanol-dmpc-permeability"
    z, pmf = np.loadtxt(folder / "free_energy_profile.parse.dat").T
    diffusion = np.loadtxt(folder / "diffusion_profile.parse.dat")[:, 1]
    found = analysis.permeability(z / 10, 4.184 * pmf, 100 * diffusion, temperature=302.8)
    assert found.value == pytest.approx(0.263, abs=0.0005)


@given(st.floats(0.1, 10), st.floats(1e-4, 1), st.floats(-20, 20))
def test_a_slab_has_the_permeability_of_overtons_rule(width, diffusion, energy):
    found = analysis.permeability(np.linspace(width, 0, 7), energy, diffusion, pmf_error=0.1)
    assert found.value == pytest.approx(1e5 * diffusion * np.exp(-energy) / width)
    assert found.error == pytest.approx(0.1 * found.value)


@pytest.mark.slow
def test_the_command_gives_all_of_it_in_every_form(cli, tmp_path, pulls):
    for side, name in zip(pulls, ("forward.nc", "reverse.nc"), strict=True):
        openneq.save(replace(side[:100], temperature=120.272355), tmp_path / name)
    files = "--csv", tmp_path / "t.csv", "--report", tmp_path / "r.html"
    result = json.loads(cli("analyze", tmp_path, "--transport", "--charge", 2, "--json", *files)[1])
    assert np.mean(result["diffusion"]["value"]) == pytest.approx(1, abs=0.15)
    z = np.linspace(-1.5, 1.5, 601)
    ps = np.trapezoid(np.exp(crossings.energy(z)), z) * np.trapezoid(
        np.exp(-crossings.energy(z)), z
    )
    exact = 4 * 1.602e-19**2 / (1.3806e-23 * 120.27 * ps * 1e-12) * 1e12
    found = result["conductance"]
    assert abs(np.log(found["value"] / exact)) < 3.5 * found["error"] / found["value"] < 1.2
    page, table = files[3].read_text(), files[1].read_text()
    assert all(f"Plot: {name}" in page for name in ("PMF from", "Diffusion", "Resistance"))
    assert all(f"\n{name}," in table for name in ("permeability", "diffusion", "resistance"))
    assert cli("analyze", tmp_path, "--transport")[1].startswith("Permeability")
    assert "both directions" in cli("analyze", tmp_path / "forward.nc", "--transport")[2]


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"time": None}, {}, "time of each frame"),
        ({"coordinates": [openneq.Coordinate("phi", "rad")]}, {}, "a length"),
        ({}, {"mirrored": 7}, "outside the range"),
        ({}, {"span": (2, 3)}, "two different ends"),
        ({}, {"span": (-1, 0, 1), "mirrored": 0}, "two different ends"),
        ({}, {"charge": "K"}, "number of elementary charges"),
        ({}, {"charge": 1}, "only for data with a temperature"),
    ],
)
def test_what_gives_no_transport_is_named(pulls, change, options, cause):
    with pytest.raises(InputError, match=cause):
        analysis.transport(*(replace(side[:10], **change) for side in pulls), **options)
