"""`WorkReporter` in a user's own script."""

import io
import shutil
import subprocess
import warnings

import numpy as np
import openmm
import pytest
import xarray
from openmm import app
from toys import (
    DIMER_POSITIONS,
    dimer,
    dimer_protocol,
    particles,
    pull,
    simulate,
    steered_dimer,
)

import openneq
from openneq import InputError, OpenNEQWarning, Protocol, Schedule, WorkReporter, cvs


@pytest.fixture
def file(tmp_path):
    return tmp_path / "pulls.nc"


@pytest.mark.parametrize("fused", [False, True])
def test_work_is_the_change_in_trap_energy_on_frozen_atoms(file, fused):
    """With nothing moving, the work is a function of the trap alone, whatever its path."""
    schedule = Schedule.piecewise(
        [0, 0.1, 0.1, 0.3, 0.4],
        [[0.5, 0.1], [0.7, 0.2], [0.6, 0.2], [0.6, 0.2], [0.9, -0.3]],
        spring_scale=[1, 2, 2, 0.5, 3],
        smooth=True,
    )
    protocol = Protocol([cvs.Distance([0], [1]), cvs.Projection([1], "x")], schedule, [2000, 50])
    protocol.add_to(system := particles(0, 0), fused=fused)
    pull(simulate(system, [[0, 0, 0], [0.3, 0, 0.4]]), protocol, file, stride=3)
    pulls = openneq.load(file)
    energy = (0.5 * pulls.spring_constant * ([0.5, 0.3] - pulls.center) ** 2).sum(axis=1)
    np.testing.assert_allclose(pulls.work[0], energy - energy[0], atol=1e-9)
    assert energy[-1] == pytest.approx(3000 * 0.4**2 + 75 * 0.6**2)


def test_work_is_the_gain_in_energy_without_a_bath(file):
    from openmmtools.integrators import VelocityVerletIntegrator

    simulation, protocol = steered_dimer(integrator=VelocityVerletIntegrator(0.0005))
    pull(simulation, protocol, file, temperature=300)
    state = simulation.context.getState(getEnergy=True)
    gain = (state.getPotentialEnergy() + state.getKineticEnergy())._value
    assert openneq.load(file).total_work[0] == pytest.approx(gain, rel=1e-4)


def test_cutting_up_the_steps_and_other_reporters_change_nothing(tmp_path):
    simulation, protocol = steered_dimer()
    pull(simulation, protocol, tmp_path / "whole.nc", stride=7)
    simulation, log = steered_dimer()[0], io.StringIO()
    simulation.reporters += [
        app.StateDataReporter(log, 13, step=True, potentialEnergy=True),
        WorkReporter(tmp_path / "cut.nc", protocol, stride=7),
        app.CheckpointReporter(str(tmp_path / "state.chk"), 50),
    ]
    for steps in (1, 1, 5, 0, 93, 250, 149, 1, 40):
        simulation.step(steps)
    whole, cut = (openneq.load(tmp_path / name) for name in ("whole.nc", "cut.nc"))
    np.testing.assert_allclose(cut.work, whole.work, atol=1e-9)
    assert log.getvalue().count("\n") == 1 + 540 // 13
    assert simulation.context.getParameter("openneq_center_0") == 0.7


def test_fewer_frames_lose_no_work(tmp_path):
    for frames in (2, 51):
        pull(*steered_dimer(), tmp_path / f"{frames}.nc", frames=frames)
    few, many = (openneq.load(tmp_path / f"{frames}.nc") for frames in (2, 51))
    assert (few.work.shape, many.work.shape) == ((1, 2), (1, 51))
    assert few.total_work == pytest.approx(many.total_work)


@pytest.mark.filterwarnings("ignore:No step was taken between two pulls")
def test_every_pull_on_a_context_starts_afresh(file, tmp_path):
    simulation, protocol = steered_dimer()
    simulation.step(37)
    for _ in range(2):
        pull(simulation, protocol, file)
        pull(simulation, protocol.reversed(), tmp_path / "reverse.nc")
    forward, reverse = openneq.load(file), openneq.load(tmp_path / "reverse.nc")
    assert len(forward) == len(reverse) == 2
    assert not forward.work[:, 0].any() and not forward.time[0]
    np.testing.assert_allclose(forward.center, reverse.center[::-1])
    np.testing.assert_array_equal(forward.cv[:, -1], reverse.cv[:, 0])


def test_a_trap_that_is_elsewhere_is_refused(file):
    simulation, protocol = steered_dimer()
    pull(simulation, protocol, file)
    with pytest.raises(InputError, match=r"protocol\.reset"):
        pull(simulation, protocol, file)
    assert len(openneq.load(file)) == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"protocol": dimer_protocol(spring=1000)}, "spring constant"),
        ({"protocol": dimer_protocol().reversed()}, "schedule"),
        ({"integrator": openmm.LangevinMiddleIntegrator(310, 1, 0.002)}, "temperature"),
        ({"integrator": openmm.LangevinMiddleIntegrator(300, 1, 0.001)}, "timestep"),
    ],
)
def test_another_protocol_is_refused(file, change, words):
    pull(*steered_dimer(), file)
    before = file.read_bytes()
    with pytest.raises(InputError, match=words):
        pull(*steered_dimer(**change), file)
    assert file.read_bytes() == before


def test_a_foreign_file_is_left_alone(file):
    file.write_text("notes")
    with pytest.raises(InputError, match="not NetCDF"):
        WorkReporter(file, dimer_protocol())
    assert file.read_text() == "notes"


def test_an_unfinished_pull_warns_and_does_not_count(file):
    simulation, protocol = steered_dimer()
    pull(simulation, protocol, file)
    protocol.reset(simulation.context)
    simulation.step(100)
    with pytest.warns(OpenNEQWarning, match="does not count"), WorkReporter(file, protocol) as r:
        simulation.reporters.append(r)
        simulation.step(499)
    simulation.step(10)
    assert len(openneq.load(file)) == 1


def test_the_file_records_the_real_duration(file):
    pull(*steered_dimer(dimer_protocol(Schedule.linear(0.5, 0.7, 0.1013))), file)
    assert openneq.load(file).time[-1] == pytest.approx(0.102)


def test_the_file_opens_without_openneq(file):
    protocol = dimer_protocol(record={"height": cvs.Projection([1], "z", [0])})
    pull(*steered_dimer(protocol), file)
    with xarray.open_dataset(file) as data:
        assert data.work.dims == ("trajectory", "frame") and data.work.dtype == np.float64
        assert data.encoding["unlimited_dims"] == {"trajectory"}
        assert all("units" in data[name].attrs for name in data.variables if name != "time")
        assert data.attrs["integrator"] == "LangevinMiddleIntegrator"
        assert (data.attrs["temperature"], data.attrs["platform"]) == (300, "Reference")
        assert data.observable[0, 0] == pytest.approx(0.5)
    if shutil.which("ncdump"):
        assert b"UNLIMITED" in subprocess.check_output(["ncdump", "-h", file])


def test_a_missing_trap_is_named(file):
    with pytest.raises(InputError, match="add_to"):
        pull(simulate(dimer(), DIMER_POSITIONS), dimer_protocol(), file)


def test_an_integrator_that_skips_the_trap_is_refused(file):
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
    integrator.setIntegrationForceGroups({0})
    with pytest.raises(InputError, match="force group"):
        pull(*steered_dimer(fused=True, integrator=integrator), file)


def test_replicas_from_one_checkpoint_are_noticed(file):
    simulation, protocol = steered_dimer()
    checkpoint = simulation.context.createCheckpoint()
    pull(simulation, protocol, file)
    simulation.context.loadCheckpoint(checkpoint)
    with pytest.warns(OpenNEQWarning, match="identical"):
        pull(simulation, protocol, file)


def test_a_reset_with_equilibration_or_with_a_new_start_is_no_cause_to_warn(file):
    simulation, protocol = steered_dimer()
    with warnings.catch_warnings(action="error", category=OpenNEQWarning):
        pull(simulation, protocol, file)
        protocol.reset(simulation.context)
        simulation.context.setPositions(DIMER_POSITIONS)
        pull(simulation, protocol, file)
        protocol.reset(simulation.context)
        simulation.step(500)
        pull(simulation, protocol, file)


def test_a_checkpoint_loaded_during_a_pull_is_refused(file):
    simulation, protocol = steered_dimer()
    simulation.reporters.append(WorkReporter(file, protocol))
    simulation.step(100)
    checkpoint = simulation.context.createCheckpoint()
    simulation.step(100)
    simulation.context.loadCheckpoint(checkpoint)
    with pytest.raises(InputError, match="step count changed"):
        simulation.step(400)


def test_too_stiff_a_spring_warns_and_is_recorded_as_failed(file):
    with pytest.warns(OpenNEQWarning) as caught:
        pull(*steered_dimer(dimer_protocol(spring=1e8)), file)
    assert ["too stiff" in str(each.message) for each in caught] == [True, False]
    assert "blew up" in str(caught[1].message)
    assert (len(openneq.load(file)), openneq.load(file).failed) == (0, 1)
