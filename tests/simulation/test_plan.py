"""Options have one home, and a plan refuses what a run would without writing anything."""

import inspect
from dataclasses import fields

import pytest
from damaging import contents
from toys import DIMER_POSITIONS, dimer, dimer_protocol

import openneq
from openneq import InputError, Schedule
from openneq.simulation.options import RunOptions
from openneq.simulation.plan import plan_run

BRIEF = {"temperature": 300, "equilibration": 0.1, "spacing": 0.1, "workers": 1}
WINDOWS = Schedule.umbrella(0.5, 0.7, 0.2, windows=3, hold=0.2, exchange=True)


def plan(folder, schedule=None, **options):
    given = dimer(), DIMER_POSITIONS, dimer_protocol(schedule), folder
    return plan_run(*given, RunOptions(**BRIEF | options))


def test_the_keywords_of_run_ensemble_are_the_options():
    parameters = inspect.signature(openneq.run_ensemble).parameters.values()
    keywords = {each.name: each.default for each in parameters if each.kind == each.KEYWORD_ONLY}
    defaults = {field.name: field.default for field in fields(RunOptions)}
    assert keywords == defaults | {"trajectories": inspect.Parameter.empty}


def test_too_many_windows_are_refused_by_the_plan(tmp_path):
    with pytest.raises(InputError, match="15,000 windows"):
        plan(tmp_path, WINDOWS, trajectories=5000)


@pytest.mark.parametrize("schedule", [None, WINDOWS], ids=["pulls", "windows"])
def test_a_plan_checks_its_folder_and_writes_nothing(tmp_path, schedule):
    folder = tmp_path / "run"
    plan(folder, schedule).check_folder()
    assert not folder.exists()
    before = contents(plan(folder, schedule).run().folder)
    plan(folder, schedule).check_folder()
    with pytest.raises(InputError, match=r"friction is 1\.0 there and 2\.0 here"):
        plan(folder, schedule, friction=2).check_folder()
    assert contents(folder) == before


def test_starts_from_a_generator_serve_more_than_one_run():
    options = RunOptions(starts=(DIMER_POSITIONS for _ in range(3)))
    assert [len(list(options.starts)) for _ in range(2)] == [3, 3]
