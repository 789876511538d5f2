"""Kills, full disks and lost workers lose nothing that had finished."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import loky
import netCDF4
import numpy as np
import openmm
import psutil
import pytest
from toys import DIMER_DELTA_F, assert_near, dimer_protocol, run_dimer, write_dimer_study

import openneq
from openneq import OpenNEQWarning, Schedule, analysis
from openneq.io.native import netcdf
from openneq.simulation.parallel import progress, stages
from openneq.simulation.parallel.hardware import Hardware
from openneq.simulation.parallel.task import Task
from openneq.simulation.store.folder import Folder

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
TOTAL = 150


@pytest.fixture(autouse=True)
def heeding_ctrl_c():
    """A shell's background job ignores Ctrl-C, and would pass that on to the runs it starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@contextmanager
def started(*arguments, **options):
    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.03)


def finished(folder):
    """The work of every finished forward trajectory, by id."""
    if not (folder / "forward.nc").exists():
        return {}
    pulls = netcdf.read(folder / "forward.nc")
    assert len(set(pulls.ids)) == len(pulls)
    return dict(zip(pulls.ids, pulls.total_work, strict=True))


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def assert_complete(folder):
    for name in ("forward.nc", "reverse.nc"):
        assert netcdf.read_indices(folder / name) == set(range(TOTAL))
        assert len(set(netcdf.read(folder / name).total_work)) == TOTAL == len(finished(folder))
    pulls = (openneq.load(folder / name) for name in ("forward.nc", "reverse.nc"))
    assert_near(analysis.bar(*pulls), DIMER_DELTA_F)


@pytest.fixture
def command(tmp_path):
    coarse = "[protocol]", "[protocol]\nstride = 50\nframes = 11"
    study = write_dimer_study(tmp_path, ("trajectories = 6", f"trajectories = {TOTAL}"), coarse)
    return ["run", study, "-o", tmp_path / "out", "--workers", 2, "--pack", 1]


@pytest.mark.slow
def test_signals_stop_a_run_cleanly_and_the_same_command_finishes_it(tmp_path, command, cli):
    out, kept = tmp_path / "out", {}
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM):
        with started("openneq", *command, start_new_session=True) as process:
            wait_until(lambda before=kept: len(finished(out)) > len(before) + 1)
            children, kept = psutil.Process(process.pid).children(recursive=True), finished(out)
            (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
            message = process.communicate(timeout=60)[1]
            wait_until(lambda children=children: all(map(has_ended, children)))
        if number != signal.SIGKILL:
            assert process.returncode == 128 + number
            assert "same command goes on" in message and "Traceback" not in message
        assert kept.items() <= finished(out).items()
        kept = finished(out)
    assert cli("analyze", out)[0] == 0 and len(kept) < TOTAL
    assert cli(*command)[0] == 0
    assert kept.items() <= finished(out).items()
    assert_complete(out)


@pytest.mark.slow
def test_ctrl_c_while_the_workers_start_gives_no_traceback(command):
    def workers(parent):
        with suppress(psutil.Error):
            return [c for c in parent.children() if "LokyProcess" in " ".join(c.cmdline())]

    with started("openneq", *command, start_new_session=True) as process:
        wait_until(lambda: workers(psutil.Process(process.pid)))
        time.sleep(0.1)  # into the worker's imports
        os.killpg(process.pid, signal.SIGINT)
        message = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in message


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("moment", ["a worker starts", "a task is queued"])
def test_a_signal_at_an_awkward_moment_stops_the_workers_quietly(
    tmp_path, monkeypatch, caplog, moment, number
):
    start, wait = loky.backend.process.LokyProcess.start, loky.process_executor.wait
    workers, answered, sent = [], set(), []

    def send_once():
        if not sent:
            sent.append(number)
            signal.pthread_kill(threading.main_thread().ident, number)

    def start_and_send(process):
        start(process)
        workers.append(psutil.Process(process.pid))
        if moment == "a worker starts":
            send_once()

    def dawdle(pipes):
        """Hold up loky's thread between hearing of a worker's second call and handing it on."""
        ready = wait(pipes)
        if pipes[0] in ready:
            answered.add(pipes[0])
        elif pipes[0] in answered:
            time.sleep(0.2)
            send_once()
            time.sleep(0.5)
        return ready

    monkeypatch.setattr(loky.backend.process.LokyProcess, "start", start_and_send)
    monkeypatch.setattr(loky.process_executor, "wait", dawdle)
    with pytest.raises(KeyboardInterrupt if number == signal.SIGINT else SystemExit):
        run_dimer(tmp_path, trajectories=TOTAL, workers=2, pack=1)
    assert workers and all(map(has_ended, workers))
    assert not [record for record in caplog.records if record.exc_info]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("access", ["w", "a", "r", "checkpoint"])
def test_a_signal_inside_a_file_library_is_not_lost(tmp_path, monkeypatch, access, number):
    """netCDF4 catches every exception in places, and zipfile replaces one with its own."""
    dataset, savez, unsent = netCDF4.Dataset, np.savez, [number]

    def swallow_a_signal(during):
        if during == access and unsent:
            with suppress(BaseException):
                signal.raise_signal(unsent.pop())

    def open_dataset(path, mode="r", **options):
        swallow_a_signal(mode)
        return dataset(path, mode, **options)

    def save_arrays(file, **arrays):
        swallow_a_signal("checkpoint")
        savez(file, **arrays)

    run_dimer(tmp_path, trajectories=2, direction="forward")
    kept, before = finished(tmp_path), signal.getsignal(number)
    with monkeypatch.context() as patch:
        patch.setattr(netCDF4, "Dataset", open_dataset)
        patch.setattr(np, "savez", save_arrays)
        with pytest.raises(KeyboardInterrupt if number == signal.SIGINT else SystemExit):
            run_dimer(tmp_path, pack=2)
    assert signal.getsignal(number) == before
    assert len(run_dimer(tmp_path).forward) == 8 and kept.items() < finished(tmp_path).items()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_inside_openmm_is_a_stop_and_no_other_error(tmp_path, monkeypatch, number):
    """OpenMM's C code calls this constructor for a box, and goes on when it raises."""
    construct, unsent = openmm.Vec3.__new__, [number]

    def interrupted(*arguments):
        from_c = sys._getframe(1).f_code.co_name == "getPeriodicBoxVectors"
        if from_c and unsent and (tmp_path / "forward.nc").exists():
            signal.raise_signal(unsent.pop())
        return construct(*arguments)

    monkeypatch.setattr(openmm.Vec3, "__new__", interrupted)
    with pytest.raises(KeyboardInterrupt if number == signal.SIGINT else SystemExit):
        run_dimer(tmp_path)
    assert len(run_dimer(tmp_path).forward) == 8


def test_a_lock_that_a_signal_left_held_does_not_block_the_clean_up():
    cache = stages.EngineCache()

    def stop_on_the_way_out():
        with cache.exclusive(Hardware("Reference")):
            cache.clear()

    thread = threading.Thread(target=stop_on_the_way_out, daemon=True)
    thread.start()
    thread.join(30)
    assert not thread.is_alive()


@pytest.mark.slow
def test_a_killed_worker_is_replaced(tmp_path, command):
    with started("openneq", *command) as process:
        wait_until(lambda: finished(tmp_path / "out"))
        children = psutil.Process(process.pid).children()
        next(c for c in children if "LokyProcess" in " ".join(c.cmdline())).kill()
        message = process.communicate(timeout=300)[1]
    assert process.returncode == 0 and "Another takes over" in message
    assert_complete(tmp_path / "out")


@pytest.mark.slow
def test_a_dask_cluster_finishes_although_a_worker_is_killed(tmp_path, command):
    distributed = pytest.importorskip("distributed")
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    with ExitStack() as stack:
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **loopback))
        worker = ["distributed.cli.dask_worker", cluster.scheduler_address, "--host=127.0.0.1"]
        worker += ["--nthreads=1", "--no-nanny", "--no-dashboard"]
        workers = [stack.enter_context(started(*worker, cwd=elsewhere)) for _ in range(2)]
        wait_until(lambda: len(cluster.scheduler.workers) == 2)
        with started("openneq", *command, "--scheduler", cluster.scheduler_address) as process:
            wait_until(lambda: finished(tmp_path / "out"))
            workers[0].kill()
            assert len(finished(tmp_path / "out")) < TOTAL
            message = process.communicate(timeout=300)[1]
        assert process.returncode == 0, message
    assert_complete(tmp_path / "out")
    assert not list(elsewhere.iterdir())


@pytest.mark.slow
def test_a_lost_scheduler_is_named_in_one_line(tmp_path, command):
    pytest.importorskip("distributed")
    card = tmp_path / "scheduler.json"
    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    loopback += ["--scheduler-file", card]
    with (
        started("distributed.cli.dask_scheduler", "--port=0", *loopback) as scheduler,
        started("distributed.cli.dask_worker", "--nthreads=1", "--no-nanny", *loopback),
    ):
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        with started("openneq", *command, "--scheduler", address) as process:
            wait_until(lambda: finished(tmp_path / "out"))
            scheduler.kill()
            message = process.communicate(timeout=120)[1]
    assert process.returncode == 1 and not re.search("Traceback|ERROR", message), message
    assert f"{address} was lost. Once one is running, the same command" in message.splitlines()[-1]


def test_a_result_that_was_lost_with_the_scheduler_is_not_waited_for(tmp_path):
    class Forgetful(ThreadPoolExecutor):
        _client = SimpleNamespace(status="connecting")

        def submit(self, function, *arguments):
            return Future() if function is stages.advance else super().submit(function, *arguments)

    with Forgetful(1) as executor, pytest.raises(OSError, match="was its scheduler lost"):
        run_dimer(tmp_path, executor=executor)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* is truncated")  # in the trajectory that did not fit
def test_a_full_disk_gives_a_message_and_the_run_goes_on_later(tmp_path, command, cli):
    import resource

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (15_000, 15_000))

    with started("openneq", *command, "--workers", 1, preexec_fn=small_disk) as process:
        message = process.communicate(timeout=300)[1]
    assert process.returncode == 1 and "Traceback" not in message
    assert ".nc: File too large." in message
    kept = finished(tmp_path / "out")
    assert kept and cli(*command, "--pack", 50)[0] == 0
    assert kept.items() <= finished(tmp_path / "out").items()
    assert_complete(tmp_path / "out")


SCHEDULES = {
    "pull": Schedule.linear(0.5, 0.7, 1),
    "multistep": Schedule.multistep(0.5, 0.7, 0.6, steps=3, hold=0.3),
}


@pytest.mark.slow
@pytest.mark.parametrize("pack", [1, 2])
@pytest.mark.parametrize("name", SCHEDULES)
def test_a_pull_goes_on_from_its_middle_with_its_work(tmp_path, monkeypatch, name, pack):
    monkeypatch.setattr(stages, "CHECKPOINT_UNITS", 15_000)  # about 300 steps
    options = {"protocol": dimer_protocol(SCHEDULES[name]), "direction": "both", "pack": pack}
    options |= {"trajectories": 2, "equilibration": 0.5, "spacing": 0.1}
    unbroken, keep, partial_work = run_dimer(tmp_path / "unbroken", **options), Folder.keep, []

    def keep_and_stop(folder, outcome):
        keep(folder, outcome)
        if outcome.task.stage == "pull" and outcome.task.tally is not None:
            partial_work.append(outcome.task.tally.work[0])
        raise KeyboardInterrupt

    monkeypatch.setattr(Folder, "keep", keep_and_stop)
    for _ in range(100):
        with suppress(KeyboardInterrupt):
            broken = run_dimer(tmp_path / "broken", **options)
            break
    assert np.any(partial_work)
    for direction in ("forward", "reverse"):
        np.testing.assert_array_equal(*(getattr(run, direction).work for run in (broken, unbroken)))


def stop_before_a_checkpoint(folder, monkeypatch, **options):
    """As a kill would, after a batch is in its file and before its task is saved."""
    save = Task.save

    def save_or_stop(task, path):
        if task.finished > 2:
            raise KeyboardInterrupt
        save(task, path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Task, "save", save_or_stop)
        run_dimer(folder, pack=2, **options)


def test_a_batch_that_runs_twice_is_stored_once(tmp_path, monkeypatch):
    stop_before_a_checkpoint(tmp_path / "broken", monkeypatch)
    broken, unbroken = (run_dimer(tmp_path / name, pack=2) for name in ("broken", "unbroken"))
    np.testing.assert_array_equal(broken.forward.work, unbroken.forward.work)


@pytest.mark.parametrize(
    ("change", "tasks", "batch"), [({"pack": 2, "workers": 8}, 8, 2), ({"pack": 40}, 2, 36)]
)
def test_a_resumed_run_uses_its_new_hardware(tmp_path, monkeypatch, change, tasks, batch):
    options = {"trajectories": 40, "direction": "forward", "stride": 50}
    stop_before_a_checkpoint(tmp_path, monkeypatch, **options)
    kept, keep, outcomes = finished(tmp_path), Folder.keep, []
    monkeypatch.setattr(Folder, "keep", lambda *both: outcomes.append(both[1]) or keep(*both))
    with ThreadPoolExecutor(1) as executor:
        pulls = run_dimer(tmp_path, executor=executor, **options | change).forward
    assert len({outcome.task.name for outcome in outcomes}) >= tasks
    assert max(len(outcome.indices) for outcome in outcomes) == batch
    assert kept.items() < finished(tmp_path).items() and len(set(pulls.total_work)) == 40
    assert netcdf.read_indices(tmp_path / "forward.nc") == set(range(40))


def test_a_run_resumed_with_fewer_trajectories_stops_there(tmp_path, monkeypatch, caplog):
    options = {"direction": "forward", "stride": 50}
    stop_before_a_checkpoint(tmp_path, monkeypatch, trajectories=40, **options)
    kept = netcdf.read_indices(tmp_path / "forward.nc")
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    with caplog.at_level("INFO", "openneq"):
        count = len(run_dimer(tmp_path, pack=2, trajectories=10, **options).forward)
    assert netcdf.read_indices(tmp_path / "forward.nc") == kept | set(range(10))
    assert count < 14 and f"100%  {count} of {count} pulls" in caplog.text


def test_a_damaged_checkpoint_costs_only_its_unfinished_pulls(tmp_path, monkeypatch):
    stop_before_a_checkpoint(tmp_path, monkeypatch)
    kept = finished(tmp_path)
    for checkpoint in tmp_path.rglob("*.npz"):
        checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    with pytest.warns(OpenNEQWarning, match="checkpoint .* is damaged"):
        assert len(run_dimer(tmp_path, pack=2).forward) == 8
    assert kept.items() < finished(tmp_path).items()


def test_a_truncated_file_says_so_and_a_run_fills_it_again(tmp_path):
    whole, file = run_dimer(tmp_path).forward, tmp_path / "forward.nc"
    file.write_bytes(file.read_bytes()[:-400])
    with pytest.warns(OpenNEQWarning, match="truncated: 2 of its 8"):
        assert np.isin(openneq.load(file).total_work, whole.total_work).sum() == 6
    assert len(set(run_dimer(tmp_path).forward.total_work)) == 8
