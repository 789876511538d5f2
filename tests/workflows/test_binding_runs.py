"""Studies with a [binding] table, run through OpenMM, against exact answers."""

import json
import logging
import re
import shutil
from math import inf, log

import binders
import openmm
import pytest
from binders import ALONG_Z, FUNNEL, TIGHT, dumbbell, particle, pulls, radial_integral, write_study

import openneq
from openneq import InputError, OpenNEQWarning, analysis
from openneq.io.native.run_folder import is_unfinished
from openneq.workflows.binding.cycle import Cycle
from openneq.workflows.loading import LoadedStudy


def run(study, **options):
    openneq.run_study(study, study.parent / "run", workers=1, **options)
    return summary_of(study.parent)


def summary_of(folder):
    done = openneq.Run(folder / "run")
    return analysis.summarize(done.forward, done.reverse)


def assert_near(found, exact):
    assert abs(found.delta_g.value - exact) < 3.5 * found.delta_g.error < 1.5, found


TABLES = {"cv": ALONG_Z, "restraint": TIGHT, **pulls()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Plain pulls, to whose study the table is then added."""
    folder = tmp_path_factory.mktemp("binding")
    assert run(write_study(folder, particle(), **TABLES, binding=None)).binding is None
    return folder / "run", run(write_study(folder, particle(), **TABLES)).binding


@pytest.fixture
def run_again(finished, tmp_path):
    """In a copy of that folder, with this [binding] table."""
    shutil.copytree(finished[0], tmp_path / "run")
    return lambda table: run(write_study(tmp_path, particle(), **TABLES, binding=table))


@pytest.mark.slow
def test_the_table_can_be_added_to_a_finished_study(finished, run_again, tmp_path, cli):
    found = finished[1]
    assert_near(found, radial_integral(10))
    assert found.delta_g.verdict == "reliable"
    assert run_again({}).binding.simulated_time == found.simulated_time  # nothing is run twice
    assert "Done." in cli("run", tmp_path / "study.toml", "-o", tmp_path / "run")[2]
    assert cli("convert", tmp_path / "run", "-o", tmp_path / "all.nc")[0] == 0
    inputs = tmp_path / "all.nc", "--reverse", tmp_path / "all.reverse.nc"
    stored = json.loads(cli("analyze", *inputs, "--json")[1])["binding"]
    assert stored["delta_g"] == pytest.approx(found.delta_g.value)


@pytest.mark.slow
def test_a_changed_table_leaves_no_old_value_standing(finished, run_again):
    with pytest.warns(OpenNEQWarning, match=r"no samples within binding\.bound"):
        assert run_again({"poses": 4, "bound": ["5 nm", "6 nm"]}).binding is None
    summary = run_again({"poses": 4})
    assert "poses = 4" in summary.forward.provenance.studies[0].text  # which the report shows
    before, after = finished[1], summary.binding
    assert after.delta_g.to("kT").value == pytest.approx(before.delta_g.to("kT").value - log(4))
    assert (after.delta_g.verdict, after.simulated_time) == ("reliable", before.simulated_time)


@pytest.mark.slow
def test_without_the_table_there_is_no_binding_free_energy(finished, run_again):
    with pytest.warns(OpenNEQWarning, match=r"no \[binding\] table any more"):
        assert run_again(None).binding is None
    before, after = finished[1], run_again({}).binding
    assert (after.delta_g.value, after.simulated_time) == (
        before.delta_g.value,
        before.simulated_time,
    )


@pytest.mark.slow
def test_costs_do_not_outlive_the_bound_state_that_they_are_of(finished, run_again):
    found = run_again({"bound": ["-0.05 nm", "0.05 nm"], "budget": "1 ps"}).binding.delta_g
    assert "restraint-cost-missing" in {each.code for each in found.findings}
    assert run_again({"budget": "1 ps"}).binding.delta_g.value == finished[1].delta_g.value


@pytest.mark.slow
def test_a_run_that_steers_itself_keeps_to_its_budget(tmp_path, cli):
    study = write_study(
        tmp_path,
        particle(host=True),
        cv=ALONG_Z | {"groups": [0, 1]},
        restraint=FUNNEL,
        protocol={"kind": "auto", "start": "-0.4 nm", "end": "1.3 nm"},
        sampling={"target_error": "0.2 kT", "budget": "8 ns", "seed": 1},
    )
    assert_near(run(study).binding, radial_integral(10))
    assert json.loads(cli("analyze", tmp_path / "run", "--json")[1])["simulated_time"] <= 8000


def test_the_budget_that_a_refusal_asks_for_covers_the_restraints_share(tmp_path, cli):
    def check(budget):
        protocol = {"kind": "auto", "start": "-0.4 nm", "end": "1.3 nm"}
        sampling = {"target_error": "0.5 kT", "budget": f"{budget} ps", "equilibration": "50 ps"}
        tables = {"cv": ALONG_Z, "restraint": TIGHT, "protocol": protocol, "sampling": sampling}
        return cli("check", write_study(tmp_path, particle(), **tables))

    needed = float(re.search(r"needs ([\d.]+) ps in all", check(10)[2])[1])
    assert (check(0.98 * needed)[0], check(1.01 * needed)[0]) == (1, 0)


@pytest.mark.slow
def test_a_guest_held_upright_on_a_tumbling_host(tmp_path):
    held = [TIGHT | {"spring_constant": "300 kJ/mol/nm^2"}, binders.UPRIGHT]
    tables = {"cv": binders.FROM_THE_TRIANGLE, "restraint": held, "binding": {"budget": "4 ns"}}
    found = run(
        write_study(tmp_path, binders.dumbbell(), **tables, **pulls(-0.15, 1.55, 16))
    ).binding
    assert_near(found, binders.dumbbell_integral())
    assert len(found.terms) == 5 and found.simulated_time <= 4000


@pytest.mark.slow
def test_a_budget_that_cannot_pay_is_named_and_can_be_raised(tmp_path, cli):
    def study(budget):
        tables = TABLES | pulls(trajectories=6)
        return write_study(tmp_path, particle(), **tables, binding={"budget": budget})

    assert "binding.budget leaves them 20 ps" in " ".join(cli("check", study("20 ps"))[1].split())
    status, _, said = cli("run", study("20 ps"), "-o", tmp_path / "run", "--workers", 1)
    assert status == 0 and "Done" not in said
    assert "ΔG° is unfinished: it lacks the release" in said and "binding.budget" in said
    found = summary_of(tmp_path).binding
    assert found.delta_g.verdict == "unreliable" and found.delta_g.error == inf
    assert "binding.budget" in " ".join(found.delta_g.reasons) and found.simulated_time == 0
    assert run(study("0.2 ns")).binding.delta_g.error < inf


@pytest.mark.slow
def test_a_time_limit_that_passes_after_the_pmf_is_named(tmp_path, caplog):
    caplog.set_level(logging.INFO, "openneq")
    protocol = {"kind": "auto", "start": "-0.4 nm", "end": "1.3 nm"}
    sampling = {"target_error": "0.5 kT", "budget": "3 ns", "seed": 1}
    tables = {"cv": ALONG_Z, "restraint": TIGHT, "protocol": protocol, "sampling": sampling}
    assert run(write_study(tmp_path, particle(), **tables, binding=None), budget="2.1 ns").reached
    study = write_study(tmp_path, particle(), **tables)
    stopped = run(study, time_limit=1e-9)
    assert stopped.reached and "time limit" in " ".join(stopped.binding.delta_g.reasons)
    assert "ΔG° is unfinished" in caplog.text and is_unfinished(tmp_path / "run")
    assert run(study).binding.delta_g.error < inf and not is_unfinished(tmp_path / "run")


def test_no_time_is_spent_on_the_restraints_before_there_is_a_plateau(tmp_path):
    study = write_study(tmp_path, particle(), cv=ALONG_Z, restraint=TIGHT, **pulls(-0.3, 0.3, 6))
    with pytest.warns(OpenNEQWarning, match="no plateau"):
        found = run(study).binding.delta_g
    assert {"no-plateau", "restraint-cost-missing"} <= {each.code for each in found.findings}
    assert not (tmp_path / "run" / "restraints").exists()


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"cv": ALONG_Z}, "needs a sideways or funnel"),
        ({"cv": ALONG_Z, "restraint": TIGHT | {"axis": "x"}}, "the axis and the reference"),
        ({"cv": ALONG_Z, "restraint": [TIGHT, FUNNEL]}, "takes one"),
        ({"cv": {"kind": "radius-of-gyration", "groups": [[0, 1]]}}, "a projection or a distance"),
        (
            {"cv": {"kind": "distance", "groups": [0, 1]}, "restraint": TIGHT | {"axis": "z"}},
            "two ends",
        ),
        ({"cv": ALONG_Z, "restraint": [TIGHT, {"kind": "fixed", "atoms": 0}]}, "ligand fixed"),
    ],
    ids=range(6),
)
def test_a_study_from_which_none_follows_is_refused_at_once(tmp_path, tables, cause):
    with pytest.raises(InputError, match=cause):
        run(write_study(tmp_path, particle(host=True), **tables, **pulls(0.1)))
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("is_bonded", [False, True])
def test_a_fixed_axis_needs_a_host_that_is_held(tmp_path, is_bonded):
    system, positions = dumbbell()
    if is_bonded:  # as when a model's site is a custom bond
        system.addForce(site := openmm.CustomBondForce("0"))
        site.addBond(0, 2)

    def check(*held):
        cv = ALONG_Z | {"groups": [0, [2, 3, 4]]}
        tables = {"cv": cv, "restraint": [TIGHT, *held], **pulls()}
        study = LoadedStudy.of(write_study(tmp_path, (system, positions), **tables))
        return Cycle.of(study.protocol, study.molecule.system)

    for held in [], [{"kind": "fixed", "atoms": 2}]:  # about one atom, it can still turn
        with pytest.raises(openneq.InputError, match="host that nothing holds"):
            check(*held)
    assert check({"kind": "fixed", "atoms": [2, 3, 4]}).has_fixed_atoms
