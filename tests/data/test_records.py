"""The records in a header: their text, damage to it, and how they pool."""

import json
import math
import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from openneq import AutoRun, InputError, Provenance
from openneq.data.records.auto import Round
from openneq.data.records.binding import BindingRecord, Cost, Wall
from openneq.data.records.header import Records
from openneq.data.records.pooling import conflict, merged
from openneq.data.records.text import as_text, from_text
from openneq.findings import Finding

COST = Cost("release", 1.5, 0.25, (1.0, 2.0), (Finding(1, "poor-overlap", "Poor."),))
BINDING = BindingRecord(Wall(200.0, 0.1, 0.0, 0.0), (0.5,), 2, ("a wall",), False, (COST,), 40.0)
AUTO = AutoRun(0.0, 1.0, 0.5, rounds=(Round(9.0, math.inf, "doubtful"),), check=((0.0, -1.0, 1.0),))
CLAMP = {"kind": "constant-force", "groups": [[0], [1]], "force": 30.0, "end": 0.9}
PROTOCOL = {
    "cv": [{"kind": "distance", "groups": [[0], [1]]}],
    "schedule": {"times": [0, 1], "centers": [[0], [1]], "spring_scale": [1, 1]},
    "restraints": [CLAMP, {"kind": "fixed", "atoms": [3]}],
    "record": {"phi": {"kind": "custom", "force": "5e1f", "period": 6.28}},
}
CHOICES = {
    "auto": [as_text(AUTO), as_text(replace(AUTO, reached=True))],
    "binding": [
        as_text(BINDING),
        as_text(replace(BINDING, costs=(Cost("release"),), simulated_time=0.0)),
        as_text(replace(BINDING, costs=(replace(COST, value=1.7),), restraints=("the wall",))),
        as_text(replace(BINDING, poses=4)),
        "{",
    ],
    "charge": ["1", "-1", "2"],
    "direction": ["forward", "reverse"],
    "doubts": ["1 a One.", "2 b Two.\n1 a One."],
    "equilibration": ["1 ns", "20 ps"],
    "friction": ["1/ps", "5/ps"],
    "notes": ["Second.\nFirst.", "Third."],
    "platform": ["CPU", "CUDA\nCPU"],
    "protocol": [json.dumps(PROTOCOL), json.dumps(PROTOCOL | {"restraints": []})],
    "pull_vector": ["0 0 1", "0 1 0"],
    "seed": ["9", "10"],
    "spacing": ["1 ps", "2 ps"],
    "study": ["a", "b"],
    "study_folder": ["here", "there"],
    "study_text": ["seed = 1", "seed = 2"],
    "system": [16 * "a", 16 * "b", "a label"],
    "the user's": ["x", "y"],
}
HEADERS = st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in CHOICES.items()})
DAMAGE = [None, "x", -1, 0, 7, 10**400, math.nan, [], [[]], [1, 2, 3], {}, {"kind": 3}, "\ud800"]


def everything(header):
    """All that is read from a header, as text so that NaN equals itself."""
    provenance = Provenance.of(header)
    found = [provenance, provenance.studies and provenance.studies[0].text]
    for name, member in vars(Records).items():
        if isinstance(member, property):
            try:
                value = getattr(provenance.records, name)
                found.append(sorted(value) if isinstance(value, set) else value)
            except InputError as error:
                found.append(error)
    return repr(found)


def damaged(value):
    """Every way to replace or remove one part of some JSON."""
    yield from DAMAGE
    if isinstance(value, dict):
        for key, part in value.items():
            yield {name: rest for name, rest in value.items() if name != key}
            yield from (value | {key: other} for other in damaged(part))
    elif isinstance(value, list):
        for n, part in enumerate(value):
            yield from ([*value[:n], other, *value[n + 1 :]] for other in damaged(part))


def test_the_text_of_a_binding_record():
    text = (
        '{"wall": [200.0, 0.1, 0.0, 0.0], "bound": [0.5], "poses": 2, "restraints": ["a wall"], '
        '"has_fixed_atoms": false, "costs": [{"name": "release", "value": 1.5, "error": 0.25, '
        '"interval": [1.0, 2.0], "doubts": [[1, "poor-overlap", "Poor."]]}], '
        '"simulated_time": 40.0}'
    )
    assert as_text(BINDING) == text
    assert Records({"binding": text}).binding == BINDING


def test_the_text_of_an_auto_run():
    text = (
        '{"start": 0.0, "end": 1.0, "target_error": 0.5, "reached": false, "simulated_time": 0.0, '
        '"method": "pilot", "bins": 50, "choices": [], "rounds": [[9.0, Infinity, "doubtful"]], '
        '"outlook": "", "check": [[0.0, -1.0, 1.0]]}'
    )
    assert as_text(AUTO) == text
    assert Provenance.of({"auto": text}).auto == AUTO


def test_a_protocol():
    provenance = Provenance.of({"protocol": json.dumps(PROTOCOL)})
    assert provenance.records.clamp == (30.0, 0.9)
    assert provenance.restraints[1].groups == (frozenset([3]),)
    assert provenance.recorded["phi"].period == 6.28


@pytest.mark.parametrize("key", ["auto", "binding", "protocol"])
def test_damage_to_any_part_of_a_record_raises_nothing(key):
    text = CHOICES[key][0]
    for each in [*map(json.dumps, damaged(json.loads(text))), text[:-1], "", 10**5 * "["]:
        everything({key: each})
        protocol = Records({key: each}).protocol
        if protocol is not None:
            protocol.reversed_schedule()


def test_a_record_without_its_costs_is_damaged_and_not_free_of_them():
    fields = json.loads(as_text(BINDING))
    del fields["costs"]
    assert from_text(BindingRecord, json.dumps(fields)) is None


@pytest.mark.slow
@settings(max_examples=100, deadline=None)
@given(st.lists(HEADERS, min_size=2, max_size=4), st.data())
def test_the_order_of_pooled_runs_changes_nothing(headers, data):
    shuffled = data.draw(st.permutations(headers))
    assert merged(shuffled) == merged(headers)
    assert everything(merged(shuffled)) == everything(merged(headers))
    refusals = [conflict(("run", header) for header in order) for order in (headers, shuffled)]
    assert (refusals[0] is None) == (refusals[1] is None)


def test_the_lines_of_an_older_pool_may_stand_in_any_order():
    for key in ("auto", "binding", "charge", "spacing", "system", "pull_vector"):
        lines = CHOICES[key][:3]
        assert everything({key: "\n".join(lines)}) == everything({key: "\n".join(lines[::-1])})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"poses": 4}, "values of binding.poses differ (2 and 4)"),
        ({"bound": (0.6,)}, "values of binding.bound differ ([0.5] and [0.6])"),
        ({"wall": None}, "cylinders or funnels differ"),
        ({"has_fixed_atoms": True}, "fixed atoms differ"),
        ({"costs": ()}, "restraints to release differ"),
    ],
)
def test_runs_that_mean_different_things_by_binding_are_refused(change, words):
    one, other = ({"binding": as_text(each)} for each in (BINDING, replace(BINDING, **change)))
    sentence = conflict([("none", {}), ("A", one), ("B", other)])
    assert sentence == f"A and B cannot be pooled: their {words}."
    with pytest.raises(InputError, match=words.partition(" (")[0]):
        _ = Records(merged([one, other])).binding


def test_a_copy_of_a_run_adds_no_cost_and_no_time():
    other = replace(BINDING, costs=(replace(COST, value=1.7),), simulated_time=10.0)
    pool = merged([{"binding": as_text(each)} for each in (BINDING, other)])
    record = Records(merged([pool, {"binding": as_text(BINDING)}])).binding
    assert ([cost.value for cost in record.costs], record.simulated_time) == ([1.5, 1.7], 50)


@pytest.mark.slow
def test_data_without_records_is_analysed_without_loading_pydantic():
    program = (
        "import sys; from openneq import PathEnsemble, analysis; "
        "analysis.summarize(PathEnsemble([1.0, 2.0])); sys.exit('pydantic' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
