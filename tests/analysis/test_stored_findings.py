"""A finding that is stored with the pulls reaches every result, and every output."""

import csv
import json
from dataclasses import fields, is_dataclass, replace

import crossings
import numpy as np
import pytest
from ruptures import drawn
from wells import ASYMMETRIC, SYMMETRIC

import openneq
from openneq import PathEnsemble, analysis, report
from openneq.analysis.selection import applicable_to
from openneq.data.records.binding import BindingRecord
from openneq.data.records.text import as_text
from openneq.data.stored_findings import with_stored_findings
from openneq.findings import DOUBTFUL, REMARK, Finding

DOUBT = Finding(DOUBTFUL, "made-up", "A fault, seen in the run.")
ASIDE = Finding(REMARK, "aside", "A value was mended.")
JUDGED = analysis.Estimate, analysis.Profile, analysis.Surface


def doubted(pulls):
    recorded = (
        {} if pulls.cv is None else {"y": np.random.default_rng(0).normal(size=pulls.cv.shape)}
    )
    return with_stored_findings(replace(pulls, observables=recorded), [DOUBT, ASIDE])


def judged(value):
    """Every estimate and curve within a result."""
    if isinstance(value, JUDGED):
        return [value]
    if is_dataclass(value) and not isinstance(value, PathEnsemble):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    return [one for part in value for one in judged(part)] if type(value) in (list, tuple) else []


def assert_lowered(*results):
    assert all(judged(each) for each in results)
    for one in judged(results):
        assert tuple(DOUBT) in one.findings and one.verdict != "reliable", one
        assert not np.any(getattr(one, "trusted", False)), one
        for row in csv.DictReader(one.to_csv().splitlines()):
            assert row["verdict"] != "reliable" and {"made-up", "aside"} <= {
                *row["findings"].split()
            }


@pytest.fixture(scope="module")
def data():
    rng, knots = np.random.default_rng(0), np.linspace(-1.6, -2.6, 4)
    ways = (knots, knots[::-1])
    plain = [ASYMMETRIC.linear(*k[[0, -1]], 200, 30, rng, every=10) for k in ways]
    mirror = [
        SYMMETRIC.linear(a, -a, 100, 30, rng, every=5, symmetry="mirror") for a in (-0.1, 0.1)
    ]
    return {
        "pulls": plain,
        "mirror": mirror,
        "steps": [ASYMMETRIC.multistep(k, 60, 30, rng, every=10) for k in ways],
        "windows": [ASYMMETRIC.umbrella(np.linspace(-1.6, -2.6, 8), 200, 1, rng), None],
    }


@pytest.mark.parametrize(
    ("kind", "side"),
    [(kind, side) for kind in ("pulls", "mirror", "steps") for side in (0, 1)] + [("windows", 0)],
)
def test_every_estimator_and_its_curves(data, kind, side):
    sides = [each and replace(doubted(each), metadata={}) for each in data[kind]]
    sides[side] = doubted(sides[side])
    applicable = applicable_to(*sides)
    for method in applicable.methods.values():
        try:
            assert_lowered(method.estimate(), method.profile())
        except openneq.InputError as error:
            assert "Gamma" in str(error)
    best = applicable.methods[applicable.recommended]
    assert_lowered(best.pmf(5, method=None, rng=0), best.surface(0, "y", 3, rng=0))
    assert_lowered(best.pmf(5, coordinate="y", method=None, rng=0))
    if kind != "windows":
        assert_lowered(
            best.average("cv"), best.average("y"), analysis.convergence(*sides, sizes=30)
        )


def test_the_functions_of_one_direction(data):
    pulls = doubted(data["pulls"][0])
    paths = analysis.unidirectional(pulls)
    assert_lowered(
        paths.average(lambda each: each.total_work),
        paths.average(lambda each: each.cv),
        paths.pmf(5, method="stiff-spring"),
        paths.pmf(5, method="wham"),
        analysis.friction(pulls),
        analysis.routes(pulls),
        analysis.convergence(pulls),
    )


def test_transport_and_ruptures(rng):
    forward, reverse = crossings.pulls(10, crossings.constant, rng, 0.2)
    forward, reverse = (replace(side, temperature=120.27) for side in (forward, reverse))
    windows = crossings.windows(1, crossings.constant, rng, count=12, samples=100)
    steps = crossings.steps(10, crossings.constant, rng, number=4, moving=40, hold=20)
    assert_lowered(
        analysis.transport(forward, with_stored_findings(reverse, [DOUBT, ASIDE]), charge=1),
        analysis.transport(doubted(windows)),
        analysis.transport(doubted(steps)),
        analysis.rupture([doubted(drawn(speed, 10, rng)[0]) for speed in (0.1, 1)]),
    )


def test_a_binding_free_energy(rng):
    center = np.linspace(0.2, 1.4, 25).repeat(100)
    cv = rng.normal(center - 0.1 * (center < 0.5) * (center - 0.3), 0.05)[None]
    record = {"binding": as_text(BindingRecord(None, (), 1, (), False))}
    layout = {"kind": "umbrella", "segments": 100 * np.arange(25)[:, None] + [0, 99]}
    windows = PathEnsemble(
        0 * cv, center, cv - 0.15 * (abs(center - 0.6) < 0.2), 1000, 300, **layout
    )
    assert_lowered(analysis.summarize(doubted(replace(windows, metadata=record))).binding.delta_g)


def test_a_plan_does_not_add_to_such_pulls(data):
    forward, reverse = data["pulls"]
    assert analysis.plan(forward, reverse, target_error=1).reached
    plan = analysis.plan(forward, doubted(reverse), target_error=1)
    assert tuple(DOUBT) in plan.faults and DOUBT.reason in repr(plan)
    assert not any(option.extends for option in plan.options.values())


@pytest.mark.slow
def test_every_output(data, cli, tmp_path):
    table, page = tmp_path / "out.csv", tmp_path / "out.html"
    openneq.save(doubted(data["pulls"][0]), path := tmp_path / "pulls.nc")
    flags = "--friction", "0", "--average", "y", "--pmf-cv", "1", "y", "--bins", 3
    text = cli("analyze", path, *flags, "--csv", table, "--report", page)[1]
    printed = json.loads(cli("analyze", path, *flags, "--json")[1])
    for name in ("profile", "pmf", "surface", "friction", "average"):
        assert DOUBT.reason in printed[name]["reasons"]
    summary = analysis.summarize(openneq.load(path))
    for shown in (text, page.read_text(), table.read_text(), printed["reasons"], repr(summary)):
        assert DOUBT.reason in shown and ASIDE.reason in shown
    assert "reliable" not in {
        row["verdict"]
        for row in csv.DictReader(table.read_text().splitlines())
        if row["quantity"] != "finding"
    }
    assert "doubtful" in report.methods_paragraph(summary)
    for more in ((), ("--json",)):
        assert DOUBT.reason in cli("plan", path, "--target-error", "1 kT", *more)[1]
