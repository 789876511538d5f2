"""A slow run says what it is doing and how long it will take, and can be stopped meanwhile."""

import logging
import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import openmm
import pytest
from toys import dimer, run_dimer

from openneq.simulation.engine.engine import Engine
from openneq.simulation.parallel import heartbeat, progress, stages

BRIEF = {"trajectories": 2, "direction": "forward", "pack": 1}


def in_a_narrow_valley():
    """The minimiser needs dozens of iterations to follow Rosenbrock's valley."""
    system, valley = dimer(), openmm.CustomExternalForce("100*(1-x)^2 + 10000*(y-x^2)^2")
    valley.addParticle(0)
    system.addForce(valley)
    return system


@pytest.fixture
def every_line(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    monkeypatch.setattr(heartbeat, "SECONDS_BETWEEN_BEATS", 0)
    caplog.set_level(logging.INFO, "openneq")


def test_the_lines_give_the_steps_the_phase_and_an_early_estimate(tmp_path, every_line, caplog):
    run_dimer(tmp_path, system=in_a_narrow_valley(), **BRIEF | {"trajectories": 1, "stride": 50})
    assert "2,000 steps to run in all." in caplog.text  # 2 + 1 + 1 ps in steps of 2 fs
    phases = re.findall("minimising|equilibrating|pulling", caplog.text)
    assert list(dict.fromkeys(phases)) == ["minimising", "equilibrating", "pulling"]
    assert "drawing starting states" in caplog.text
    assert re.search(r"pulling 1 \([1-9]\d% of the way\)", caplog.text)
    assert re.search(r"minimising \(iteration 10\), then roughly \d:\d\d:\d\d", caplog.text)
    assert re.search(r" [1-4]\d%  equilibrating, \d:\d\d:\d\d left", caplog.text)


@pytest.mark.parametrize("bar", [True, False])
def test_a_terminal_gets_a_bar_unless_it_is_turned_off(tmp_path, monkeypatch, capsys, bar):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "200"}.items():
        monkeypatch.setenv(name, value)
    run_dimer(tmp_path, progress=bar, **BRIEF)
    drawn = capsys.readouterr().err
    assert ("100%" in drawn and "2 of 2 pulls done" in drawn and "━" in drawn) == bar


@pytest.mark.slow
def test_workers_are_heard_between_checkpoints(tmp_path, every_line, caplog):
    run_dimer(tmp_path, system=in_a_narrow_valley(), workers=2, **BRIEF)
    assert "minimising (iteration 1)" in caplog.text


def test_a_foreign_executor_gives_the_phase_of_the_last_checkpoint(tmp_path, every_line, caplog):
    with ThreadPoolExecutor(1) as executor:
        run_dimer(tmp_path, executor=executor, **BRIEF)
    assert "  0%  minimising\n" in caplog.text


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_sigterm_stops_the_minimiser_between_two_iterations(tmp_path, monkeypatch):
    iterations = []

    def count_and_signal(sender):
        iterations.append(sender)
        if len(iterations) == 3:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="143"):
        patch.setattr(heartbeat.HeartbeatSender, "count_iteration", count_and_signal)
        run_dimer(tmp_path, system=in_a_narrow_valley(), **BRIEF)
    assert len(iterations) == 3
    assert len(run_dimer(tmp_path, system=in_a_narrow_valley(), **BRIEF).forward) == 2


@pytest.mark.parametrize("pack", [1, 2])
def test_slow_steps_are_taken_few_at_a_time_with_the_same_result(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(stages, "CHECKPOINT_UNITS", 15_000)  # checkpoints fall within stages too
    options = BRIEF | {"pack": pack, "stride": 50}
    quick = run_dimer(tmp_path / "quick", **options).forward
    kind, bursts = (Engine if pack == 1 else stages.PackedEngine), []
    step = kind.step
    clock = SimpleNamespace(monotonic=lambda: 0.0, perf_counter=lambda: 0.1 * sum(bursts))
    monkeypatch.setattr(kind, "step", lambda engine, n: bursts.append(n) or step(engine, n))
    monkeypatch.setattr(stages, "time", clock)  # by which a step takes 0.1 s
    np.testing.assert_array_equal(run_dimer(tmp_path / "slow", **options).forward.work, quick.work)
    assert 1 < max(bursts) < 10
