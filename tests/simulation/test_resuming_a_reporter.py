"""A `WorkReporter` pull goes on from OpenMM's own checkpoints with its work intact."""

import shutil

import numpy as np
import openmm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openmm import app
from toys import dimer_protocol, pull, steered_dimer

import openneq
from openneq import InputError, OpenNEQWarning, WorkReporter

STEPS, OPTIONS = 500, {"stride": 5, "frames": 21}
TRAP = {"spring": 2000}


def dimer():
    """Its dynamics are deterministic, so an interrupted pull must equal an unbroken one."""
    protocol = dimer_protocol(**TRAP, record={"z": openneq.cvs.Projection(1, "z", 0)})
    simulation, _ = steered_dimer(protocol, integrator=openmm.VerletIntegrator(0.002))
    simulation.context.setVelocities([[0.1, 0, -0.2], [0, 0.3, 0.1]])
    simulation.currentStep = 77
    return simulation, protocol


def run(file, checkpoint, steps, save=None, every=None, saves_first=False):
    """One life of a job, which ends without closing its reporter. Gives the simulation."""
    simulation, protocol = dimer()
    if checkpoint is not None:
        (simulation.loadState if checkpoint.suffix == ".xml" else simulation.loadCheckpoint)(
            str(checkpoint)
        )
    simulation.reporters.append(WorkReporter(file, protocol, temperature=300, **OPTIONS))
    if save is not None:
        saver = app.CheckpointReporter(str(save), every, writeState=save.suffix == ".xml")
        simulation.reporters.insert(0 if saves_first else 1, saver)
    simulation.step(77 + steps - simulation.currentStep)
    return simulation


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    run(file := tmp_path_factory.mktemp("unbroken") / "forward.nc", None, STEPS)
    return openneq.load(file)


def assert_same(file, unbroken):
    found = openneq.load(file)
    np.testing.assert_allclose(found.work, unbroken.work, atol=1e-9)
    np.testing.assert_allclose(found.cv, unbroken.cv, atol=1e-9)
    np.testing.assert_allclose(found.observables["z"], unbroken.observables["z"], atol=1e-9)


@pytest.mark.slow
@settings(max_examples=12, deadline=None)
@given(st.integers(80, 240), st.booleans(), st.sampled_from([".chk", ".xml"]))
def test_a_pull_that_is_killed_twice_has_the_work_of_an_unbroken_one(
    unbroken, tmp_path_factory, every, saves_first, suffix
):
    folder = tmp_path_factory.mktemp("killed")
    file, saved = folder / "forward.nc", folder / f"md{suffix}"
    run(file, None, 250, saved, every, saves_first)
    run(file, saved, 430, saved, every, saves_first)
    assert len(openneq.load(file)) == 0
    run(file, saved, STEPS)
    assert_same(file, unbroken)
    assert not list(folder.glob(".*.unfinished"))


@pytest.mark.parametrize("saves_first", [False, True])
@pytest.mark.parametrize("step", [77 + 200, 77 + 201], ids=["at a move", "within its leapfrog"])
def test_a_checkpoint_at_the_step_of_a_report(unbroken, tmp_path, step, saves_first):
    file, saved = tmp_path / "forward.nc", tmp_path / "md.chk"
    run(file, None, 260, saved, step, saves_first)
    run(file, saved, STEPS)
    assert_same(file, unbroken)


def test_replicas_of_one_file_each_find_their_own_work(unbroken, tmp_path):
    file, saved = tmp_path / "forward.nc", tmp_path / "md.chk"
    run(file, None, 300, saved, 300)
    other, protocol = dimer()
    other.context.setVelocities([[0, 0, 1], [0, 0, -1]])
    other.reporters.append(WorkReporter(file, protocol, temperature=300, **OPTIONS))
    other.step(400)
    run(file, saved, STEPS)
    assert_same(file, unbroken)


def test_a_finished_pull_is_not_counted_twice(tmp_path):
    file, saved = tmp_path / "forward.nc", tmp_path / "md.chk"
    run(file, None, STEPS, saved, 400)
    with pytest.warns(OpenNEQWarning, match="not repeated"):
        run(file, saved, STEPS)
    assert len(openneq.load(file)) == 1


def test_without_the_record_a_pull_is_neither_resumed_nor_quietly_begun_again(tmp_path):
    file, saved = tmp_path / "forward.nc", tmp_path / "md.chk"
    run(file, None, 450, saved, 500)
    shutil.rmtree(tmp_path / ".forward.nc.unfinished")
    with pytest.raises(InputError, match="cannot be resumed") as refusal:
        run(file, saved, STEPS)
    assert "reset" not in str(refusal.value)
    simulation, protocol = dimer()
    simulation.loadCheckpoint(str(saved))
    protocol.reset(simulation.context)
    with pytest.warns(OpenNEQWarning, match="No step was taken between two pulls"):
        pull(simulation, protocol, file, temperature=300, **OPTIONS)
    findings = openneq.analysis.jarzynski(openneq.load(file)).findings
    assert "unequilibrated-starts" in [found.code for found in findings if found.grade]


def bare_state(simulation, path):
    """As CHARMM-GUI's restart files are."""
    state = simulation.context.getState(getPositions=True, getVelocities=True)
    path.write_text(openmm.XmlSerializer.serialize(state))
    return path


@pytest.mark.parametrize("stopped", [100, 478], ids=["at a move", "between moves"])
def test_a_state_without_parameters_goes_on(tmp_path, stopped, monkeypatch):
    monkeypatch.setitem(TRAP, "spring", 20_000)  # the pull is then 18 trap widths long
    run(tmp_path / "whole.nc", None, STEPS)
    saved = bare_state(run(tmp_path / "parts.nc", None, stopped), tmp_path / "md.xml")
    run(tmp_path / "parts.nc", saved, STEPS)
    whole, parts = (openneq.load(tmp_path / name) for name in ("whole.nc", "parts.nc"))
    np.testing.assert_allclose(parts.work, whole.work, atol=1e-8)


def test_a_state_without_parameters_that_could_be_a_new_start_is_refused(tmp_path):
    saved = bare_state(run(tmp_path / "a.nc", None, 23), tmp_path / "md.xml")
    with pytest.raises(InputError, match="getParameters=True"):
        run(tmp_path / "a.nc", saved, STEPS)


def test_a_state_from_a_pull_is_no_start_for_another(tmp_path, monkeypatch):
    monkeypatch.setitem(TRAP, "spring", 20_000)
    saved = bare_state(run(tmp_path / "a.nc", None, 478), tmp_path / "md.xml")
    with pytest.raises(InputError, match="trap widths from where it settles"):
        run(tmp_path / "b.nc", saved, STEPS)


def test_a_job_that_starts_again_from_scratch_makes_a_new_pull(tmp_path):
    run(tmp_path / "a.nc", None, 300)
    run(tmp_path / "a.nc", None, STEPS)
    assert len(openneq.load(tmp_path / "a.nc")) == 1


def test_steps_that_no_reporter_saw_are_refused(tmp_path):
    file, saved = tmp_path / "forward.nc", tmp_path / "md.chk"
    simulation = run(file, None, 200)
    simulation.reporters.clear()
    simulation.step(50)
    simulation.saveCheckpoint(str(saved))
    with pytest.raises(InputError, match="beyond the last step whose work is known"):
        run(file, saved, STEPS)
