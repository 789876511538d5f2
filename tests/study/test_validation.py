"""`check` and `run` refuse the same studies, in the same words, and never with a traceback."""

import copy
import random
import re
import shutil
from dataclasses import fields
from functools import partial

import openmm
import pytest
import tomlkit
from toys import write_dimer_study

import openneq
from openneq import InputError
from openneq.report.json_object import strict_json
from openneq.report.study_check import check_as_text
from openneq.simulation.options import RunOptions
from openneq.study import tables
from openneq.workflows import check

pytestmark = pytest.mark.filterwarnings("ignore::openneq.OpenNEQWarning")

HARDWARE = {"platform": "Reference", "workers": 1, "pack": 1}
SPRING = {"spring_constant": "2000 kJ/mol/nm^2"}
RANGE = {"start": "0.5 nm", "end": "0.7 nm"}
DISTANCE = {"kind": "distance", "groups": [0, 1]}
PLAIN = {
    "system": {"xml": "dimer.xml", "coordinates": "dimer.pdb"},
    "dynamics": {"temperature": "300 K", "timestep": "2 fs", "friction": "10/ps"},
    "cv": DISTANCE,
    "protocol": {"kind": "bidirectional", **RANGE, **SPRING, "duration": "1 ps", "stride": 2},
    "sampling": {"trajectories": 2, "equilibration": "2 ps", "spacing": "1 ps", "seed": 1},
}
AUTO = PLAIN | {
    "protocol": {"kind": "auto", **RANGE},
    "sampling": {"target_error": "1 kT", "budget": "9 ns", "time_limit": "1 h"},
}
ALONG_Z = {"kind": "projection", "groups": [1, 0], "axis": "z"}
CYLINDER = {"kind": "sideways", "atoms": 1, "radius": "0.1 nm", **SPRING}
PROTOCOLS = [
    {"kind": "forward", **RANGE, **SPRING, "speed": ["1 nm/ps", "0.2 nm/ps"], "frames": 20},
    {"kind": "multistep", **RANGE, **SPRING, "duration": "1 ps", "steps": 3, "hold": "1 ps"}
    | {"adaptive": True, "pilot": 5, "max_steps": 6},
    {"kind": "umbrella", **RANGE, **SPRING, "duration": "2 ps", "windows": 4, "hold": "1 ps"}
    | {"exchange": True},
    {"kind": "piecewise", **SPRING, "times": ["0 ps", "1 ps"], "centers": ["0.5 nm", "0.7 nm"]}
    | {"spring_scale": [1.0, 2.0]},
    {"kind": "constant-force", **RANGE, "force": ["100 pN", "200 pN"], "duration": "1 ps"},
]
RESTRAINTS = [
    CYLINDER | {"kind": "funnel", "axis": "z", "length": "1 nm", "angle": "30 deg"},
    {"kind": "harmonic", "cv": DISTANCE, "center": "0.6 nm", **SPRING},
    {"kind": "flat-bottom", "cv": DISTANCE, "lower": "0.3 nm", "upper": "0.9 nm", **SPRING},
]
BINDING = PLAIN | {
    "system": {"xml": "apart.xml", "coordinates": "dimer.pdb"},
    "cv": ALONG_Z,
    "restraint": CYLINDER,
    "binding": {"bound": "0.6 nm", "poses": 1, "budget": "1 ns"},
}
FROM_A_FORCE_FIELD = PLAIN | {
    "system": {"forcefield": "amber14/tip3p.xml", "coordinates": "ions.pdb", "cutoff": "0.6 nm"}
    | {"switch": "0.5 nm", "hydrogen_mass": "2 amu"},
    "dynamics": PLAIN["dynamics"] | {"pressure": "1 bar"},
    "prepare": {"ph": 7.0, "padding": "0.4 nm", "salt": "0.1 M", "relaxation": "1 ps"},
}
# Studies that run, each with the tables whose keys are made odd in it.
SOUND = [
    (PLAIN, ["system", "dynamics", "cv", "protocol", "sampling"]),
    (AUTO, ["dynamics", "protocol", "sampling"]),
    (BINDING, ["cv", "binding"]),
    (PLAIN | {"output": {"saved_frames": 2, "saved_atoms": "all"}}, ["output"]),
    *((PLAIN | {"protocol": table}, ["protocol"]) for table in PROTOCOLS),
    *((PLAIN | {"restraint": table}, ["restraint"]) for table in RESTRAINTS),
]
ODD_NUMBERS = "0", "-1", "1e-300", "1e-29", "1e-9", "1e9", "1e29", "1e300", "nan", "inf"
ODD_VALUES = "", "3 K", "current", True, 0, -1, 1, 10**18, 2.5, float("nan"), [], [[0]], {"a": 1}


class Started(BaseException):
    """The run has got as far as its dynamics."""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    def start(*_):
        raise Started

    monkeypatch.setattr(openmm.LangevinMiddleIntegrator, "step", start)
    monkeypatch.setattr(openmm.LocalEnergyMinimizer, "minimize", lambda *_, **__: None)
    monkeypatch.setattr(check, "seconds_per_step", lambda *_: 1e-5)
    write_dimer_study(tmp_path)
    apart = openmm.System()
    for _ in range(2):
        apart.addParticle(40)
    (tmp_path / "apart.xml").write_text(openmm.XmlSerializer.serialize(apart))
    (tmp_path / "ions.pdb").write_text(
        "HETATM    1 NA    NA A   1       0.000   0.000   0.000  1.00  0.00          Na\n"
        "HETATM    2 CL    CL A   2       0.000   0.000   5.000  1.00  0.00          Cl\n"
    )
    return tmp_path


def refusal(command):
    try:
        command()
    except InputError as error:
        return str(error)
    except Started:
        return None


def shared_refusal(folder, study):
    """What both commands say, or None if both take the study."""

    def check_and_show():
        found = check.check_study(path, **HARDWARE)
        return strict_json(found), check_as_text(found)

    path, output = folder / "study.toml", folder / "out"
    path.write_text(tomlkit.dumps(study), encoding="utf-8")
    shutil.rmtree(output, ignore_errors=True)
    of_check = refusal(check_and_show)
    assert refusal(lambda: openneq.run_study(path, output, **HARDWARE)) == of_check
    assert of_check is None or not output.exists()
    return of_check


def changed(study, table, key, value):
    study = copy.deepcopy(study)
    study[table] = study[table] | {key: value}
    return study


def odd_sizes(value):
    """The quantity, or the last of a list of them, with other numbers before its unit."""
    if isinstance(value, list) and value:
        return [[*value[:-1], odd] for odd in odd_sizes(value[-1])]
    quantity = re.fullmatch(r"[\d.]+(.+)", value) if isinstance(value, str) else None
    return [number + quantity[1] for number in ODD_NUMBERS] if quantity else []


def assert_agree(folder, study, names, choose):
    assert shared_refusal(folder, study) is None
    failures = []
    for table in names:
        for key in tables.keys_of(table):
            for value in choose(
                [*odd_sizes(study[table].get(key)), *ODD_VALUES], key in study[table]
            ):
                try:
                    shared_refusal(folder, changed(study, table, key, value))
                except Exception as error:  # so that one run shows them all
                    failures.append(f"{table}.{key} = {value!r}: {error!r:.200}")
    assert not failures, "\n".join(failures)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "names"),
    [*SOUND, pytest.param(FROM_A_FORCE_FIELD, ["system", "prepare"], marks=pytest.mark.slow)],
)
def test_check_and_run_agree_on_a_sample_of_odd_values(folder, study, names):
    rng = random.Random(0)
    assert_agree(folder, study, names, lambda odd, is_given: rng.sample(odd, 2 if is_given else 1))


@pytest.mark.slow
@pytest.mark.parametrize(("study", "names"), SOUND)
def test_check_and_run_agree_on_every_odd_value(folder, study, names):
    assert_agree(folder, study, names, lambda odd, _: odd)


@pytest.mark.parametrize(
    ("study", "table", "key", "value", "words"),
    [
        (AUTO, "protocol", "end", "0.5 nm", "start and end"),
        (AUTO, "protocol", "end", "0.500000001 nm", "end"),
        (AUTO, "sampling", "target_error", "-1 kT", "target_error"),
        (AUTO, "sampling", "target_error", "1e-20 kT", "target_error"),
        (AUTO, "sampling", "time_limit", "12:00:00", "time_limit"),
        (AUTO, "sampling", "time_limit", "1 ns", "budget"),
        (AUTO, "sampling", "budget", "12 h", "time_limit"),
        (AUTO, "sampling", "budget", "1 fs", "budget is too small"),
        (BINDING, "binding", "budget", "0 ns", "binding.budget"),
        (PLAIN | {"protocol": PROTOCOLS[0]}, "protocol", "speed", ["1 nm/ps", "0 nm/ps"], "speed"),
        (PLAIN | {"protocol": PROTOCOLS[1]}, "protocol", "pilot", 2, "pilot"),
        (PLAIN | {"protocol": PROTOCOLS[2]}, "sampling", "trajectories", 10**5, "limit"),
        (PLAIN, "protocol", "start", "1e300 nm", "protocol.start: 1e300 nm is too large"),
        (FROM_A_FORCE_FIELD, "system", "cutoff", "", "system.cutoff: must not be empty"),
        (FROM_A_FORCE_FIELD, "prepare", "salt", "150 M", "prepare.salt"),
        (FROM_A_FORCE_FIELD, "sampling", "spacing", "1e20 ps", "over the limit"),
    ],
)
def test_both_name_the_cause(folder, study, table, key, value, words):
    assert words in shared_refusal(folder, changed(study, table, key, value))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time_limit": "1 h"}, 'time_limit goes only with a study of kind = "auto"'),
        ({"target_error": 1}, 'target_error goes only with a study of kind = "auto"'),
        ({"tempreature": 300}, "no option 'tempreature'. Did you mean 'temperature'?"),
        ({"restraints": []}, "no option 'restraints'"),
    ],
)
def test_an_option_that_the_study_cannot_take_is_named(folder, options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        openneq.run_study(folder / "study.toml", folder / "out", **options)
    assert not (folder / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("study", [PLAIN, AUTO])
def test_no_option_of_the_wrong_type_ends_in_a_traceback(folder, study):
    path = folder / "study.toml"
    path.write_text(tomlkit.dumps(study), encoding="utf-8")
    names = [field.name for field in fields(RunOptions)] + ["target_error", "budget", "time_limit"]
    failures = []
    for name in names:
        for value in ("odd", 2.5):
            shutil.rmtree(folder / "out", ignore_errors=True)
            options = HARDWARE | {name: value}
            try:
                refusal(partial(openneq.run_study, path, folder / "out", **options))
            except Exception as error:
                failures.append(f"{name}={value!r}: {error!r:.200}")
    assert not failures, "\n".join(failures)


@pytest.mark.parametrize(("start", "is_noted"), [("0.4 nm", False), ("0.55 nm", True)])
def test_check_says_that_the_range_leaves_out_the_bound_pose(folder, start, is_noted):
    (folder / "study.toml").write_text(tomlkit.dumps(changed(BINDING, "protocol", "start", start)))
    notes = " ".join(check.check_study(folder / "study.toml", **HARDWARE)["notes"])
    assert ("at 0.5 nm. If that is the bound pose, begin behind it" in notes) == is_noted
