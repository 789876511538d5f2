"""What `run_ensemble` takes, and what it leaves in its folder."""

import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import mdtraj
import numpy as np
import openmm
import pytest
from openmm import unit
from toys import (
    DIMER_POSITIONS,
    GPU,
    dimer,
    dimer_protocol,
    dimer_topology,
    particles,
    platform,
    run_dimer,
    steered_dimer,
)

import openneq
from openneq import InputError, OpenNEQWarning, Protocol, Schedule, cvs, restraints
from openneq.simulation.parallel import cores
from openneq.simulation.store.folder import held

MISSPELT = cvs.Custom(openmm.CustomBondForce("r+q"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("pack", [1, 2])
@pytest.mark.parametrize("fixed", [[], [0], [0, 1]])
def test_a_recorded_centre_is_weighed_by_mass_with_atoms_fixed_or_not(tmp_path, fixed, pack):
    force = openmm.CustomCentroidBondForce(2, "distance(g1, g2)")
    force.addBond([force.addGroup([0, 1]), force.addGroup([2])])
    distance = cvs.Distance([0, 1], [2])
    protocol = Protocol(
        distance,
        Schedule.linear(0.5, 0.6, 0.1),
        2000,
        record={"built-in": distance, "custom": cvs.Custom(force)},
        restraints=[restraints.Fixed(fixed)] if fixed else [],
    )
    given = particles(1, 30, 40), [[0, 0, -0.31], [0, 0, 0], [0, 0, 0.5]], protocol, tmp_path
    options = {"equilibration": 0, "spacing": 0, "minimize": False, "pack": pack}
    pulls = openneq.run_ensemble(*given, trajectories=2, temperature=300, **options).forward
    np.testing.assert_allclose(pulls.cv[:, 0], 0.51)
    for values in pulls.observables.values():
        np.testing.assert_allclose(values, pulls.cv)


def test_a_run_that_openmm_refuses_leaves_its_folder_free(tmp_path):
    (system := dimer()).addForce(openmm.CustomBondForce("r+q"))
    with pytest.raises(InputError, match="Unknown variable"):
        run_dimer(tmp_path, system=system)
    assert len(run_dimer(tmp_path).forward) == 8


def test_unused_reverse_coordinates_are_refused(tmp_path):
    with pytest.raises(InputError, match="from the reverse coordinates"):
        run_dimer(tmp_path, direction="forward", reverse_positions=DIMER_POSITIONS)


def test_a_seed_fixes_the_result_whatever_other_contexts_live(tmp_path):
    first = run_dimer(tmp_path / "a")
    bystander, _ = steered_dimer(seed=5)
    bystander.step(7)
    np.testing.assert_array_equal(run_dimer(tmp_path / "b").forward.work, first.forward.work)
    other = run_dimer(tmp_path / "c", seed=2)
    assert not np.isin(other.forward.total_work, first.forward.total_work).any()


def test_no_two_trajectories_share_a_stream(tmp_path):
    """With no equilibration and high friction, the work follows from the noise alone."""
    options = {"equilibration": 0, "spacing": 0, "friction": 500, "direction": "forward", "pack": 2}
    options |= {
        "protocol": dimer_protocol(Schedule.linear(0.5, 0.7, 0.4)),
        "frames": 201,
        "stride": 1,
    }
    for trajectories in (8, 16):
        for shard in range(2):
            with ThreadPoolExecutor(2) as pool:
                where = {"shard": (shard, 2), "executor": pool, "workers": 2}
                run_dimer(tmp_path, trajectories=trajectories, **options | where)
    kicks = np.diff(openneq.load(tmp_path).cv, n=2)
    assert len(kicks) == 16
    assert abs(np.corrcoef(kicks) - np.eye(16)).max() < 5 / np.sqrt(kicks.shape[1])


def test_more_trajectories_extend_a_run_and_the_same_call_changes_nothing(tmp_path):
    first = run_dimer(tmp_path, trajectories=3, direction="forward", seed=None).forward
    run = run_dimer(tmp_path, trajectories=7, seed=None)
    assert (len(run.forward), len(run.reverse)) == (7, 7)
    np.testing.assert_array_equal(run.forward.work[:3], first.work)
    before = contents(tmp_path)
    run_dimer(tmp_path, trajectories=7, seed=None)
    run_dimer(tmp_path, trajectories=2, seed=None)
    assert contents(tmp_path) == before


def stiffer_dimer():
    (system := dimer()).getForce(0).setBondParameters(0, 0, 1, 0.5, 1001)
    return system


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"protocol": dimer_protocol(spring=2500)}, "spring_constant is 2000.0 there and 2500.0"),
        ({"protocol": dimer_protocol(Schedule.linear(0.5, 0.8, 1))}, "schedule.centers"),
        ({"system": stiffer_dimer()}, "system.HarmonicBondForce differs"),
        ({"temperature": 310}, "temperature is 300.0 there and 310.0"),
        ({"seed": 2}, "seed"),
        ({"shard": (0, 2)}, "number of shards"),
    ],
)
def test_another_study_is_refused_with_the_difference(tmp_path, change, words):
    run_dimer(tmp_path, trajectories=2)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"holds another study.*{words}"):
        run_dimer(tmp_path, **change)
    assert contents(tmp_path) == before


def test_someone_elses_trajectories_are_left_alone(tmp_path):
    (tmp_path / "forward.nc").write_text("mine")
    with pytest.raises(InputError, match="holds another study"):
        run_dimer(tmp_path)
    assert contents(tmp_path) == {tmp_path / "forward.nc": b"mine"}


def test_a_folder_in_use_is_refused(tmp_path):
    run_dimer(tmp_path, trajectories=1)
    with held(tmp_path), pytest.raises(InputError, match="in use"):
        run_dimer(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("folders", [("all", "all", "all"), ("a", "b", "c")])
def test_shards_are_analysed_together_and_never_counted_twice(tmp_path, cli, folders):
    for shard, name in enumerate(folders):
        run_dimer(tmp_path / name, shard=(shard, 3))
    given = sorted({tmp_path / name for name in folders})
    assert "shards" not in cli("analyze", *given)[2]
    status, out, err = cli("analyze", *given, given[0], "--json")
    assert status == 0 and out.replace(" ", "").count('"n":8') == 2 and "once" in err


@pytest.mark.slow
def test_any_executor_serves(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        theirs = run_dimer(tmp_path / "theirs", executor=pool, workers=None)
    ours = run_dimer(tmp_path / "ours", workers=2)
    np.testing.assert_array_equal(theirs.reverse.work, ours.reverse.work)


def test_openmmtools_states_are_inputs(tmp_path):
    from openmmtools import states

    state = states.ThermodynamicState(dimer(box=3), 310 * unit.kelvin, 1 * unit.bar)
    box = 4 * np.eye(3) * unit.nanometer
    start = states.SamplerState(DIMER_POSITIONS * unit.nanometer, box_vectors=box)
    protocol = dimer_protocol(Schedule.linear(0.5, 1.7, 0.04), spring=100)  # too far for 3 nm
    options = {"trajectories": 1, "direction": "forward", "equilibration": 0, "spacing": 0}
    run = openneq.run_ensemble(state, start, protocol, tmp_path, **options)
    assert run.forward.temperature == 310
    with pytest.raises(InputError, match="Temperatures differ"):
        openneq.run_ensemble(state, start, protocol, tmp_path, temperature=300, **options)


def test_given_reverse_coordinates_are_used(tmp_path):
    options = {"equilibration": 0, "spacing": 0, "minimize": False}
    run = run_dimer(tmp_path, reverse_positions=[[0, 0, 0], [0.66, 0, 0]], **options)
    np.testing.assert_allclose(run.reverse.cv[:, 0], 0.66)


@pytest.mark.parametrize(("pack", "box"), [(3, None), (1, 3.0)])
def test_saved_coordinates_and_recorded_cvs_match_the_pull(tmp_path, pack, box):
    topology = dimer_topology()
    protocol = dimer_protocol(record={"height": cvs.Projection([1], "z", [0])})
    run = run_dimer(tmp_path, protocol, dimer(box), pack=pack, saved_frames=6, topology=topology)
    folder = tmp_path / "coordinates"
    for row in range(8):
        frames = mdtraj.load(folder / f"reverse-{row:05}.dcd", top=folder / "topology.pdb")
        bond = frames.xyz[:, 1] - frames.xyz[:, 0]
        np.testing.assert_allclose(
            np.linalg.norm(bond, axis=1), run.reverse.cv[row, ::2], atol=1e-5
        )
        np.testing.assert_allclose(
            bond[:, 2], run.reverse.observables["height"][row, ::2], atol=1e-5
        )
    assert box is None or frames.unitcell_lengths == pytest.approx(box)


@pytest.mark.slow
def test_starts_taken_too_close_together_are_reported(tmp_path):
    with pytest.warns(OpenNEQWarning, match="starting states .* are correlated"):
        run_dimer(tmp_path, trajectories=60, spacing=0.01, pack=1, direction="forward")


@pytest.mark.parametrize(("on", "pack"), [("Reference", 1), ("Reference", 40), ("CPU", 40)])
def test_a_blow_up_is_recorded_and_not_replaced(tmp_path, on, pack):
    """Beyond 0.68 nm the force is not a number, and about half of the pulls get there."""
    system, cliff = dimer(), openmm.CustomBondForce("0.001*sqrt(0.68-r)")
    cliff.addBond(0, 1)
    system.addForce(cliff)
    options = {"trajectories": 40, "direction": "forward", "pack": pack, "platform": on}
    protocol = dimer_protocol(Schedule.linear(0.5, 0.76, 1))
    for _ in range(2):
        with pytest.warns(OpenNEQWarning, match="of 40 trajectories .* blew up"):
            pulls = run_dimer(tmp_path, protocol, system, **options).forward
        assert len(pulls) + pulls.failed == 40 and 5 < pulls.failed < 35
    assert pulls.cv[:, :-1].max() < 0.68
    assert openneq.analysis.jarzynski(pulls).verdict == "unreliable"


def test_a_run_in_which_everything_blows_up_is_an_error(tmp_path):
    with pytest.raises(InputError, match="Every trajectory"), pytest.warns(match="too stiff"):
        run_dimer(tmp_path, dimer_protocol(spring=1e8), minimize=False)


def test_the_choice_is_logged_and_stays_inside_the_granted_cores(tmp_path, caplog, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert cores.available() == 1
    with caplog.at_level(logging.INFO, "openneq"):
        run_dimer(tmp_path, workers=None, trajectories=500)
    assert "Reference platform, 1 worker, packs of up to 500 copies" in caplog.text


@pytest.mark.slow
def test_a_gpu_platform_gets_a_worker_for_each_device_in_mixed_precision(tmp_path, caplog):
    options = {"platform": platform(GPU).getName(), "workers": None, "trajectories": 2}
    with caplog.at_level(logging.INFO, "openneq"):
        run_dimer(tmp_path, devices=[0], equilibration=0.1, spacing=0.1, **options)
    assert f"{GPU} platform, 1 worker on device 0 in mixed precision" in caplog.text
    with pytest.raises(InputError, match="no device 99"):
        run_dimer(tmp_path, devices=[99], **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"temperature": None}, "Give the temperature"),
        ({"trajectories": 0}, "trajectories"),
        ({"trajectories": 10**9}, "limit"),
        ({"shard": (2, 2)}, "count from 0"),
        ({"platform": "Abacus"}, "no Abacus platform"),
        ({"shard": (1,)}, "a shard such as"),
        ({"executor": "odd"}, "Expected an executor"),
        ({"workers": 0}, "workers"),
        ({"direction": "backward"}, "Unknown direction"),
        ({"timestep": "2 nm"}, "timestep"),
        ({"saved_frames": 3}, "topology"),
        ({"saved_atoms": [0]}, "needs saved_frames"),
        ({"equilibration": 1e300}, "limit"),
        ({"devices": 1}, "list of devices"),
        ({"integrator": openmm.VerletIntegrator(0.001)}, "name of an integrator"),
        ({"system": dimer(box=0.5)}, "cutoff of 0.3 nm is more than half"),
        ({"protocol": dimer_protocol(record={"a": MISSPELT})}, "Unknown variable"),
        ({"reverse_positions": np.zeros((3, 3))}, "3 atoms"),
        ({"system": steered_dimer()[0].system}, "adds the trap itself"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        run_dimer(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
