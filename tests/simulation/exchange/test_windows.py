"""Windows that exchange sample equilibrium, however they are shared out, and survive a kill."""

from collections import Counter
from contextlib import nullcontext
from itertools import permutations

import numpy as np
import openmm
import pytest
from comparing import assert_within_errors
from scipy.special import softmax
from toys import (
    GPU,
    KT,
    dimer_free_energy,
    dimer_protocol,
    particles,
    platform,
    run_dimer,
    slow,
    steered_dimer,
)

import openneq
from openneq import InputError, Protocol, Schedule, analysis, cvs
from openneq.data.window_set import WindowSet
from openneq.simulation.exchange import seeding
from openneq.simulation.exchange.state import ExchangeState
from openneq.simulation.exchange.swaps import Swaps
from openneq.simulation.parallel import stages


def run(folder, duration=4, record=None, **options):
    schedule = Schedule.umbrella(0.5, 0.7, duration, windows=6, hold=2, exchange=True)
    options = {"trajectories": 1, "frames": None, "equilibration": 0.5, "spacing": 0.2} | options
    return run_dimer(folder, dimer_protocol(schedule, record=record), **options)


def by_window(windows, name="cv"):
    """Shaped (replica, window, time), without the 20 samples of the hold."""
    series = windows.by_window(getattr(windows, name))
    return np.stack([each.reshape(len(windows), -1) for each in series], axis=1)


def test_a_file_of_the_user_s_among_the_seeds_stays(tmp_path):
    run(tmp_path, 0.2)
    np.save(tmp_path / "seeds" / "mine.npy", [1])
    run(tmp_path, 0.4)
    assert [file.name for file in tmp_path.glob("seeds/*.npy")] == ["mine.npy"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pack": 1},
        slow({"pack": 2}),
        slow({"workers": 2, "trajectories": 2}),
        slow({"platform": GPU}),
    ],
    ids=["packed", "in turn", "small packs", "workers", "GPU"],
)
def test_free_energies_match_quadrature_and_walkers_go_everywhere(tmp_path, options):
    platform(options.get("platform", "Reference"))
    windows = run(
        tmp_path,
        10 if "platform" in options else 25,
        record={"again": cvs.Distance(0, 1)},
        **options,
    ).forward
    profile = analysis.umbrella(windows).free_energy()
    exact = [dimer_free_energy(center) - dimer_free_energy(0.5) for center in profile.x]
    assert_within_errors(profile.value, exact, profile.error, error_below=1.6)
    assert all(len(set(visitors)) > 3 for visitors in by_window(windows, "walker")[0])
    np.testing.assert_allclose(windows.observables["again"], windows.cv, atol=1e-5)


@pytest.mark.parametrize("pack", [8, 1])
def test_swaps_do_not_heat_a_stiff_trap(tmp_path, pack):
    """Without the step under the midway trap, this variance comes out some 15 % too large."""
    spring = 40 * (0.8 / 0.002) ** 2  # the trap turns by 0.8 rad in a step
    width = np.sqrt(KT / spring)
    schedule = Schedule.umbrella(0, 10.5 * width, 6, windows=8, hold=1, exchange=True)
    protocol = Protocol(cvs.Projection(0, "z"), schedule, spring)
    options = {"temperature": 300, "friction": 10, "equilibration": 1, "spacing": 0.1, "seed": 1}
    windows = openneq.run_ensemble(
        particles(40), [[0, 0, 0]], protocol, tmp_path, trajectories=1, pack=pack, **options
    ).forward
    squares = ((by_window(windows)[0] - windows.center[:, None]) / width) ** 2
    blocks = [block.mean() for block in np.array_split(squares, 20, axis=1)]
    assert_within_errors(np.mean(blocks), 1, np.std(blocks, ddof=1) / 20**0.5, error_below=0.11)


@pytest.mark.slow
def test_a_full_turn_of_a_dihedral_has_the_torsion_as_its_pmf(tmp_path):
    system, torsion = particles(0, 0, 0, 12), openmm.PeriodicTorsionForce()
    torsion.addTorsion(0, 1, 2, 3, 1, 0, 4)
    circle = openmm.CustomExternalForce("5000*((sqrt(x^2+y^2)-0.15)^2+(z-0.2)^2)")
    circle.addParticle(3)
    system.addForce(torsion), system.addForce(circle)
    schedule = Schedule.umbrella("0 deg", "360 deg", 15, windows=13, hold=2, exchange=True)
    protocol = Protocol(cvs.Dihedral(0, 1, 2, 3), schedule, 20)
    positions = [[0.1, 0, 0], [0, 0, 0], [0, 0, 0.15], [0.15, 0, 0.2]]
    options = {"temperature": 300, "friction": 10, "equilibration": 1, "seed": 1, "workers": 1}
    windows = openneq.run_ensemble(system, positions, protocol, tmp_path, trajectories=1, **options)
    pmf = analysis.umbrella(windows.forward).pmf(np.linspace(0, 2 * np.pi, 21))
    deviation = pmf.value - 4 * np.cos(pmf.x)
    assert_within_errors(deviation, deviation.mean(), pmf.error, error_below=2)


ANGLES = np.linspace(0, np.pi, 9)
HALF_CIRCLE = 0.2 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def run_half_circle(folder, sets=1):
    start, *between, end = HALF_CIRCLE.tolist()
    schedule = Schedule.umbrella(start, end, 0.2, windows=between, hold=4, exchange=True)
    protocol = Protocol([cvs.Projection(0, "x"), cvs.Projection(0, "y")], schedule, [5000, 5000])
    options = {"temperature": 300, "friction": 20, "equilibration": 1, "spacing": 0.2, "seed": 1}
    start = [[0.2, 0, 0]]
    return openneq.run_ensemble(
        particles(40), start, protocol, folder, trajectories=sets, **options
    )


@pytest.mark.parametrize("begun_along_the_chord", [False, True])
def test_curved_windows_are_seeded_along_their_curve(tmp_path, monkeypatch, begun_along_the_chord):
    def stop(state, path):
        seeds.append(state.walkers.positions[:, 0, :2].copy())
        raise KeyboardInterrupt

    def strain_of_the_seeds():
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(ExchangeState, "save", stop)
            run_half_circle(tmp_path)
        return 2500 * ((seeds[-1] - HALF_CIRCLE) ** 2).sum(axis=1) / KT

    seeds, expected = [], nullcontext()
    if begun_along_the_chord:
        with monkeypatch.context() as earlier:
            earlier.setattr(seeding, "_STRAIGHT", np.inf)
            assert strain_of_the_seeds().max() > 20
        expected = pytest.warns(openneq.OpenNEQWarning, match="cut across the windows")
    with expected:
        # A trap in two dimensions holds over 10 kT once in 22,000 times.
        assert strain_of_the_seeds().max() < 10
    for direction in ("forward", "reverse"):
        path = openneq.load(tmp_path / "seeds" / f"{direction}.nc").center
        assert np.linalg.norm(path - HALF_CIRCLE[:, None], axis=2).min(axis=1).max() < 1e-9
    assert analysis.umbrella(run_half_circle(tmp_path).forward).free_energy().value.shape == (9,)


@pytest.mark.slow
def test_curved_seeds_miss_their_centres_only_by_heat_and_drag(tmp_path, monkeypatch):
    def stop(state, path):
        seeds.extend(state.walkers.positions[:, 0, :2].reshape(-1, *HALF_CIRCLE.shape))
        raise KeyboardInterrupt

    seeds = []
    monkeypatch.setattr(ExchangeState, "save", stop)
    with pytest.raises(KeyboardInterrupt):
        run_half_circle(tmp_path, sets=60)
    strain = 2500 * ((seeds - HALF_CIRCLE) ** 2).sum(axis=2)[:, 1:-1] / KT  # the ends are at rest
    speed = np.linalg.norm(np.diff(HALF_CIRCLE, axis=0), axis=1).sum() / 3  # 9 × 4 ps / 12
    lag = 40 * 20 * speed / 5000
    error = strain.std() / np.sqrt(strain.size)
    assert strain.mean() == pytest.approx(1 + 2500 * lag**2 / KT, abs=3 * error)


def test_swaps_keep_a_ring_of_windows_in_equilibrium(rng):
    """Three windows that are all neighbours, where two turns do not suffice."""

    class Ring(WindowSet):
        neighbours = np.array([[0, 1], [1, 2], [0, 2]])

    ring = Ring(np.array([[0.0], [1], [2]]), np.array([[1.0], [2], [0.5]]), (None,))
    cv, places, seen = np.array([[0.3], [1.4], [1.0]]), np.arange(3), Counter()
    swaps = Swaps(ring, places)
    for sample in range(9000):
        places = swaps.attempt(places, cv, sample, rng)
        seen[tuple(places)] += 1
    orders = list(permutations(range(3)))
    energies = [(ring.spring[[*o]] * (cv - ring.center[[*o]]) ** 2).sum() / 2 for o in orders]
    exact = softmax(-np.array(energies))
    np.testing.assert_allclose([seen[order] / 9000 for order in orders], exact, atol=0.025)


def test_a_longer_duration_extends_the_run_and_nothing_else_does(tmp_path):
    short, long = (by_window(run(tmp_path, duration).forward) for duration in (2, 4))
    assert (short.shape, long.shape) == ((1, 6, 20), (1, 6, 40))
    np.testing.assert_array_equal(long[..., :20], short)
    with pytest.raises(InputError, match="trajectories is 1 there and 2 here"):
        run(tmp_path, trajectories=2)
    (tmp_path / "walkers.npz").unlink()
    with pytest.raises(InputError, match=r"walkers\.npz is missing"):
        run(tmp_path, 6)
    np.testing.assert_array_equal(by_window(openneq.load(tmp_path)), long)


@pytest.mark.slow
def test_a_kill_between_samples_and_checkpoint_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(stages, "CHECKPOINT_UNITS", 40_000)
    whole, save = run(tmp_path / "whole").forward, ExchangeState.save

    def save_or_die(state, path):
        if state.taken > 30:
            raise KeyboardInterrupt
        save(state, path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ExchangeState, "save", save_or_die)
        run(tmp_path / "killed")
    assert 10 < by_window(openneq.load(tmp_path / "killed")).shape[2] < 40
    resumed = run(tmp_path / "killed").forward
    np.testing.assert_array_equal(resumed.cv, whole.cv)
    np.testing.assert_array_equal(resumed.walker, whole.walker)


def test_shards_are_independent_sets_and_are_pooled_at_the_shorter_length(tmp_path):
    for shard, duration in enumerate((4, 3)):
        run(tmp_path, duration, trajectories=2, shard=(shard, 2))
    with pytest.warns(openneq.OpenNEQWarning, match="from 30 to 40 samples"):
        pooled = by_window(openneq.load(tmp_path))
    assert pooled.shape == (2, 6, 30) and not np.isin(pooled[0], pooled[1]).any()


def test_a_blow_up_stops_the_run_and_names_its_window(tmp_path):
    run(tmp_path)
    with np.load(tmp_path / "walkers.npz") as arrays:
        state = dict(arrays)
    state["positions"][state["place"] == 5] = np.nan
    state["before"] = state["place"]
    np.savez(tmp_path / "walkers.npz", **state)
    with pytest.raises(InputError, match=r"blew up in the window at 0\.7"):
        run(tmp_path, 6)
    assert by_window(openneq.load(tmp_path)).shape[2] == 40


def test_what_cannot_exchange_is_refused(tmp_path):
    with pytest.raises(InputError, match="in order"):
        Schedule.umbrella(0.5, 0.7, 1, windows=[0.65, 0.6], hold=1, exchange=True)
    schedule = Schedule.umbrella(0.5, 0.7, 1, windows=3, hold=1, exchange=True)
    with pytest.raises(InputError, match="need run_ensemble"):
        openneq.WorkReporter(tmp_path / "a.nc", steered_dimer(dimer_protocol(schedule))[1])
    with pytest.raises(InputError, match="over the limit"):
        run(tmp_path, trajectories=5000)
