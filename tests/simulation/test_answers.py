"""The free energy of two bonded particles, from pulls and from quadrature."""

import numpy as np
import pytest
from toys import (
    DIMER_DELTA_F,
    GPU,
    KT,
    assert_mean,
    assert_near,
    dimer_free_energy,
    dimer_protocol,
    particles,
    platform,
    pull,
    run_dimer,
    slow,
    steered_dimer,
)

import openneq
from openneq import Schedule, analysis

PLATFORMS = ["Reference", slow("CPU"), slow(GPU)]
JOINT_95 = 2.64  # standard errors within which all six results below lie 95 % of the time


@pytest.mark.parametrize("on", PLATFORMS)
def test_through_the_reporter(tmp_path, on):
    simulation, protocol = steered_dimer(dimer_protocol(Schedule.linear(0.5, 0.7, 0.6)), on=on)
    for _ in range(20):
        for name, each in (("forward", protocol), ("reverse", protocol.reversed())):
            simulation.step(400)
            pull(simulation, each, tmp_path / f"{name}.nc", frames=2, stride=10)
    pulls = (openneq.load(tmp_path / f"{name}.nc") for name in ("forward", "reverse"))
    assert_near(analysis.bar(*pulls), DIMER_DELTA_F, JOINT_95)


@pytest.mark.parametrize("on", PLATFORMS)
def test_through_the_runner(tmp_path, on):
    run = run_dimer(tmp_path, trajectories=200, platform=platform(on).getName())
    assert run.forward.metadata["platform"] == on
    assert_near(analysis.bar(run.forward, run.reverse), DIMER_DELTA_F, JOINT_95)


def test_profile_and_pmf(tmp_path):
    run = run_dimer(tmp_path, trajectories=1000, frames=41)
    paths = analysis.bidirectional(run.forward, run.reverse)
    profile, pmf = paths.free_energy(), paths.pmf(np.linspace(0.46, 0.68, 23))
    exact = np.array([dimer_free_energy(x) - dimer_free_energy(0.5) for x in profile.x])
    assert (abs(profile.value - exact) <= 4 * profile.error + 1e-9).all()
    assert profile.error.max() < KT / 10 and pmf.error.max() < KT / 3
    deviation = pmf.value - (500 * (pmf.x - 0.5) ** 2 - 2 * KT * np.log(pmf.x))
    assert deviation.std() < 2 * np.sqrt(np.mean(pmf.error**2))


@pytest.mark.slow
@pytest.mark.parametrize("jumps", [slow(1), slow(2), 5])
def test_a_protocol_of_few_jumps_is_exact_both_ways(tmp_path, jumps):
    protocol = dimer_protocol(Schedule.linear(0.5, 0.56, 0.2))
    run = run_dimer(tmp_path, protocol, trajectories=2000, stride=100 // jumps)
    exact = dimer_free_energy(0.56) - dimer_free_energy(0.5)
    assert run.forward.work.shape[1] == jumps + 1
    assert_mean(np.exp(-run.forward.total_work / KT), np.exp(-exact / KT))
    assert_mean(np.exp(-run.reverse.total_work / KT), np.exp(exact / KT))


def test_a_changing_spring(tmp_path):
    schedule = Schedule.piecewise(
        [0, 0.5, 1], [0.5, 0.55, 0.6], spring_scale=[1, 3, 0.5], smooth=True
    )
    run = run_dimer(tmp_path, dimer_protocol(schedule), trajectories=500)
    exact = dimer_free_energy(0.6, spring=1000) - dimer_free_energy(0.5)
    assert_near(analysis.bar(run.forward, run.reverse), exact)


def test_there_and_back_gives_the_turning_point(tmp_path):
    run = run_dimer(
        tmp_path, dimer_protocol(Schedule.there_and_back(0.5, 0.7, 2)), trajectories=500
    )
    assert run.reverse is None and run.forward.symmetry == "there-and-back"
    assert_near(analysis.summarize(run.forward).estimate, DIMER_DELTA_F)


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["forward", "both"])
@pytest.mark.parametrize("duration", [0, 0.4], ids=["jumps", "moves"])
def test_multistep(tmp_path, duration, direction):
    schedule = Schedule.multistep(0.5, 0.7, duration, steps=[0.53, 0.58, 0.62, 0.66], hold=1)
    run = run_dimer(tmp_path, dimer_protocol(schedule), trajectories=400, direction=direction)
    assert len(run.forward.segments) == 5
    assert_near(analysis.summarize(run.forward, run.reverse).estimate, DIMER_DELTA_F)


def test_each_step_is_undone_from_its_own_equilibrated_end(tmp_path):
    schedule = Schedule.multistep(0.5, 0.7, 0.3, steps=3, hold=0.2)
    run = run_dimer(tmp_path, dimer_protocol(schedule), direction="both")
    rested = run.forward.cv[:, run.forward.segments[1:, 0]]
    np.testing.assert_allclose(run.reverse.cv[:, run.reverse.segments[:0:-1, 0]], rested)


@pytest.mark.slow
def test_rounding_in_a_periodic_box_is_no_drift_of_a_reverse_hold(tmp_path):
    line, steps = openneq.cvs.Projection(0, "z"), Schedule.multistep(2.9, 3.1, 1, steps=4, hold=2)
    options = {"temperature": 300, "friction": 10, "equilibration": 2, "spacing": 2, "seed": 1}
    run = openneq.run_ensemble(
        *(particles(5, box=3), [[1, 1, 2.9]], openneq.Protocol(line, steps, 2000), tmp_path),
        **options | {"trajectories": 30, "direction": "both", "frames": 21, "workers": 1},
    )
    estimate = analysis.summarize(run.forward, run.reverse).estimate
    assert estimate.verdict == "reliable"
    assert_near(estimate, 0)


def test_umbrella_windows(tmp_path):
    schedule = Schedule.umbrella(0.5, 0.7, 5, windows=6, hold=1)
    run = run_dimer(tmp_path, dimer_protocol(schedule), trajectories=10, frames=None)
    assert run.forward.kind == "umbrella"
    assert_near(analysis.summarize(run.forward).estimate, DIMER_DELTA_F)


@pytest.mark.slow
def test_all_pulls_start_in_equilibrium_under_one_trap(tmp_path):
    run = run_dimer(tmp_path, trajectories=1000, frames=2)
    r = np.linspace(0.2, 1.0, 4001)
    for pulls, center in ((run.forward, 0.5), (run.reverse, 0.7)):
        weight = r**2 * np.exp(-(500 * (r - 0.5) ** 2 + 1000 * (r - center) ** 2) / KT)
        for power in (1, 2):
            exact = np.average((r - center) ** power, weights=weight)
            variance = np.average(((r - center) ** power - exact) ** 2, weights=weight)
            assert_mean((pulls.cv[:, 0] - center) ** power, exact, spread=np.sqrt(variance))


def test_a_stiff_mode_stays_in_equilibrium_from_the_first_step(tmp_path):
    """New velocities, blind to the leapfrog's half step, would swing the variance up to 1.7 ×."""
    spring, at_rest = 1.8e5, openneq.Schedule.linear(0, 1e-9, 0.02)
    protocol = openneq.Protocol(openneq.cvs.Projection([0], "z"), at_rest, spring)
    options = {"temperature": 300, "friction": 10, "equilibration": 2, "spacing": 0.6, "seed": 1}
    options |= {"trajectories": 1000, "direction": "forward", "stride": 1, "workers": 1}
    run = openneq.run_ensemble(particles(1), [[0, 0, 0]], protocol, tmp_path, **options)
    for positions in run.forward.cv.T:
        assert_mean(positions**2, KT / spring)
