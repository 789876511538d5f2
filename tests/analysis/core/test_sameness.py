"""Ensembles of different systems are not analysed together."""

import json
from dataclasses import replace

import crossings
import numpy as np
import pytest
from ruptures import drawn

from openneq import InputError, PathEnsemble, analysis

WILD, MUTANT = "0123456789abcdef", "fedcba9876543210"
WALL = {"kind": "sideways", "groups": [[0, 1]], "radius": 0.1}
FIXED = {"kind": "fixed", "atoms": [5]}


def header(ends, direction, groups=([0, 1], [2]), restraints=(WALL, FIXED), record=(), **more):
    schedule = {"times": [0, 0.3], "centers": [[end] for end in ends], "spring_scale": [1, 1]}
    protocol = {
        "cv": [{"kind": "distance", "groups": groups}],
        "schedule": schedule,
        "restraints": restraints,
        "record": dict(record),
    }
    return {"protocol": json.dumps(protocol), "direction": direction, "friction": "1/ps", **more}


def bar(ours, theirs):
    work = np.random.default_rng(0).normal(0.5, 1, (2, 30))
    forward = PathEnsemble(work[0], [0, 1], metadata=header((0, 1), "forward", **ours))
    marked = header((1, 0), **{"direction": "reverse"} | theirs)
    return analysis.bar(forward, PathEnsemble(work[1], [1, 0], metadata=marked))


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        ({"system": WILD}, {"system": MUTANT}, "the system"),
        ({"system": WILD}, {"system": f"{WILD}\n{MUTANT}"}, "the system"),
        ({"study": WILD}, {"study": MUTANT}, "the system"),
        ({"study": WILD, "system": WILD}, {"study": MUTANT}, "the system"),
        ({}, {"groups": [[0, 1], [3]]}, "atoms"),
        ({}, {"restraints": [WALL | {"radius": 0.2}, FIXED]}, "restraints"),
        ({}, {"restraints": []}, "restraints"),
        ({}, {"friction": "10/ps"}, "friction"),
    ],
)
def test_a_pair_of_two_systems_is_refused(ours, theirs, words):
    with pytest.raises(InputError, match=words):
        bar(ours, theirs)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"system": WILD, "study": WILD}, {"system": WILD, "study": MUTANT}),
        ({"study": WILD}, {"study": MUTANT, "direction": "forward"}),  # with its ends swapped
        ({"study": WILD}, {"study": MUTANT, "record": {"y": {"kind": "angle"}}}),
        ({"system": WILD}, {"system": "a label of the user's"}),
        ({}, {"groups": [[2], [1, 0]], "restraints": [FIXED, WALL]}),
        ({}, {"protocol": '{"cv": 3, "restraints": [7]}'}),
    ],
)
def test_a_sound_pair_is_accepted(ours, theirs):
    assert bar(ours, theirs).verdict == "reliable"


def test_every_function_of_several_sets_refuses_two_systems(rng):
    def of(system, pulls):
        return replace(pulls, metadata={"system": system})

    slow, fast = of(WILD, drawn(0.1, 5, rng)[0]), of(MUTANT, drawn(1.0, 5, rng)[0])
    forward, reverse = (of(WILD, side) for side in crossings.pulls(4, crossings.constant, rng, 0.2))
    windows = of(MUTANT, crossings.windows(1, crossings.constant, rng, count=3, samples=50))
    reference = {"blocks": 1, "free_energy": ([-2, 2], [0, 0])}
    for mixed in (
        lambda: analysis.rupture([slow, fast]),
        lambda: analysis.rupture(slow, fast),
        lambda: analysis.compare(symmetric=of(MUTANT, forward), forward=forward, **reference),
        lambda: analysis.transport(forward, reverse, windows=windows),
        lambda: analysis.plan(forward, of(MUTANT, reverse), target_error=1),
    ):
        with pytest.raises(InputError, match="differ in the system"):
            mixed()
