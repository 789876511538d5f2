"""Studies with a [binding] table, run through OpenMM, against exact answers."""

import json

import binders
import openmm
import pytest
from binders import ALONG_Z, FUNNEL, TIGHT, dumbbell, particle, pulls, radial_integral, write_study

import openneq
from openneq import InputError, OpenNEQWarning, analysis
from openneq.workflows.binding.cycle import Cycle
from openneq.workflows.loading import LoadedStudy


def run(study, **options):
    done = openneq.run_study(study, study.parent / "run", workers=1, **options)
    return analysis.summarize(done.forward, done.reverse)


def assert_near(found, exact):
    assert abs(found.delta_g.value - exact) < 3.5 * found.delta_g.error < 1.5, found


def test_plain_pulls_then_the_table_is_added_and_the_run_goes_on(tmp_path, cli):
    tables = {"cv": ALONG_Z, "restraint": TIGHT, **pulls()}
    assert run(write_study(tmp_path, particle(), **tables, binding=None)).binding is None
    study = write_study(tmp_path, particle(), **tables)
    found = run(study).binding
    assert_near(found, radial_integral(10))
    assert found.delta_g.verdict == "reliable"
    assert run(study).binding.simulated_time == found.simulated_time  # nothing is run twice
    assert cli("convert", tmp_path / "run", "-o", tmp_path / "all.nc")[0] == 0
    inputs = tmp_path / "all.nc", "--reverse", tmp_path / "all.reverse.nc"
    stored = json.loads(cli("analyze", *inputs, "--json")[1])["binding"]
    assert stored["delta_g"] == pytest.approx(found.delta_g.value)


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


def test_a_guest_held_upright_on_a_tumbling_host(tmp_path):
    held = [TIGHT | {"spring_constant": "300 kJ/mol/nm^2"}, binders.UPRIGHT]
    tables = {"cv": binders.FROM_THE_TRIANGLE, "restraint": held, "binding": {"budget": "4 ns"}}
    found = run(
        write_study(tmp_path, binders.dumbbell(), **tables, **pulls(-0.15, 1.55, 16))
    ).binding
    assert_near(found, binders.dumbbell_integral())
    assert len(found.terms) == 5 and found.simulated_time <= 4000


def test_a_cost_that_is_not_yet_known_is_not_passed_over(tmp_path):
    study = write_study(
        tmp_path,
        particle(),
        cv=ALONG_Z,
        restraint=TIGHT,
        binding={"budget": "1 ps"},
        **pulls(trajectories=6),
    )
    found = run(study).binding.delta_g
    assert found.verdict == "unreliable" and found.error == float("inf")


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
