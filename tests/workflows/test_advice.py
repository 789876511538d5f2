"""An option as a protocol, and the study file that is written for it."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from toys import DIMER_STUDY, write_dimer_study

from openneq import Coordinate, InputError, OpenNEQWarning, PathEnsemble
from openneq.analysis import Option
from openneq.building.sources import load_system
from openneq.building.steering import make_protocol
from openneq.study.parsing import read_study
from openneq.workflows.advice import advised_protocol, write_advised_study

OLD = DIMER_STUDY[DIMER_STUDY.index('kind = "bid') : DIMER_STUDY.index("[sampling]")]
SPRING = 'spring_constant = "8 kT/A^2"  # stiff\n'
ENDS = f'{SPRING}start = "5 A"\nend = "7 A"\n'
KNOTS = (
    f'{SPRING}kind = "piecewise"\nspring_scale = [2, 2, 2]\ntimes = ["0 fs", "200 fs", "1 ps"]\n'
)
PILOTS = {
    "forward": f'kind = "forward"\n{ENDS}duration = "600 fs"\nsmooth = true\nstride = 2',
    "speed": f'kind = "Reverse"\n{ENDS}speed = "2 A/ps"',
    "round trip": f'kind = "there_and_back"\n{ENDS}speed = "4 A/ps"',
    "mirror": f'kind = "mirror"\n{ENDS}duration = "1 ps"',
    "steps": f'kind = "multistep"\n{ENDS}steps = 3\nhold = "600 fs"\nspeed = "3 A/ps"',
    "one step": f'kind = "multistep"\n{ENDS}steps = 1\nhold = "1 ps"\nduration = "1 ps"',
    "jumps": f'kind = "multistep"\n{ENDS}steps = ["6 A"]\nhold = "1 ps"\nduration = "0 ps"',
    "knots": f'{KNOTS}centers = ["5 A", "6 A", "7 A"]',
    "palindrome": f'{KNOTS.replace("200", "500")}centers = ["5 A", "7 A", "5 A"]',
}
SAME = Option(name="slower", trajectories=50)
OPTIONS = {
    "more": replace(SAME, extends=True),
    "slower": replace(SAME, slowdown=3),
    "slower-reverse": replace(SAME, slowdown=1.5, two_way=True),
    "multistep": replace(SAME, slowdown=2, boundaries=(0.52, 0.571), hold=0.4, two_way=True),
    "stiffer": replace(SAME, stiffening=8),
}


def built(path):
    study = read_study(path)[0]
    return make_protocol(study, load_system(study.system, path.parent), 300)


def pilot_of(path, **more):
    metadata = {"study_text": path.read_text("utf-8"), "study_folder": str(path.parent)}
    more = {"center": [0.5, 0.6, 0.7], "coordinates": [Coordinate("r", "nm")]} | more
    return PathEnsemble(
        np.zeros((1, len(more["center"]))), temperature=300, metadata=metadata, **more
    )


def advise(folder, protocol, option, *changes, **pilot):
    """The old study's path, and the new one's with its [protocol] table."""
    old, new = write_dimer_study(folder, (OLD, f"{protocol}\n"), *changes), folder / "next.toml"
    write_advised_study(pilot_of(old, **pilot), option, new, "for a test")
    return old, new, tomllib.loads(new.read_text("utf-8"))["protocol"]


def assert_same(one, other):
    assert one.spring_constants == pytest.approx(other.spring_constants, rel=1e-9)
    for name in ("kind", "symmetry", "smooth", "units"):
        assert getattr(one.schedule, name) == getattr(other.schedule, name)
    for name in ("times", "centers", "spring_scale"):
        assert getattr(one.schedule, name) == pytest.approx(getattr(other.schedule, name), rel=1e-8)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("pilot", PILOTS)
def test_the_written_study_builds_the_protocol_of_the_option(tmp_path, pilot, option):
    old, new, _ = advise(tmp_path, PILOTS[pilot], OPTIONS[option])
    assert_same(built(new), advised_protocol(built(old), OPTIONS[option]))
    assert "# stiff" in new.read_text("utf-8")


@pytest.mark.parametrize(
    ("pilot", "option", "expected"),
    [
        ("forward", "slower", {"kind": "forward", "duration": "1800 fs", "stride": 2}),
        ("forward", "stiffer", {"spring_constant": "64 kT/A^2", "stride": None, "smooth": True}),
        ("forward", "multistep", {"steps": ["0.52 nm", "0.571 nm"], "hold": "0.4 ps"}),
        ("round trip", "slower", {"kind": "there_and_back", "speed": "1.333333333 A/ps"}),
        ("round trip", "multistep", {"end": "7 A", "speed": "2 A/ps", "reverse": True}),
        (
            "mirror",
            "slower-reverse",
            {"kind": "bidirectional", "end": "6 A", "duration": "0.75 ps"},
        ),
        ("steps", "slower", {"steps": 3, "hold": "600 fs", "speed": "1 A/ps", "reverse": None}),
        ("steps", "multistep", {"hold": "400 fs"}),
        ("knots", "slower", {"times": ["0 fs", "600 fs", "3 ps"]}),
        ("knots", "multistep", {"spring_constant": "16 kT/A^2", "spring_scale": None}),
        ("palindrome", "slower-reverse", {"centers": ["5 A", "7 A"], "reverse": True}),
    ],
)
def test_changes_are_written_in_the_users_units(tmp_path, pilot, option, expected):
    *_, table = advise(tmp_path, PILOTS[pilot], OPTIONS[option])
    assert {key: table.get(key) for key in expected} == expected


def test_several_cvs_keep_a_unit_each(tmp_path):
    angle = '[[cv]]\nkind = "angle"\ngroups = [0, 1, [0, 1]]\n[[cv]]'
    protocol = """kind = "forward"
        start = ["90 deg", "5 A"]
        end = ["2 rad", "7 A"]
        duration = "1 ps"
        spring_constant = ["1 kJ/mol/deg^2", "8 kT/A^2"]"""
    option = replace(SAME, boundaries=((1.8, 0.6),), hold=1, stiffening=2)
    old, new, table = advise(tmp_path, protocol, option, ("[cv]", angle))
    assert_same(built(new), advised_protocol(built(old), option))
    assert table["spring_constant"] == ["2 kJ/mol/deg^2", "16 kT/A^2"]
    assert table["steps"] == [["1.8 rad", "0.6 nm"]]


@pytest.mark.parametrize(
    ("option", "expected"), [("more", (["6 A"], True)), ("slower", (["0.6 nm", "0.65 nm"], None))]
)
def test_a_new_run_lists_the_steps_that_an_adaptive_pilot_found(tmp_path, option, expected):
    center, segments = [0.5, 0.6, 0.6, 0.65, 0.65, 0.7], [[0, 1], [2, 3], [4, 5]]
    found = {"kind": "multistep", "center": center, "segments": segments}
    *_, table = advise(tmp_path, f"{PILOTS['jumps']}\nadaptive = true", OPTIONS[option], **found)
    assert (table["steps"], table.get("adaptive")) == expected


def test_every_kind_of_path_moves_with_the_study(tmp_path):
    old, new = tmp_path / "old", tmp_path / "a" / "b"
    old.mkdir(), new.mkdir(parents=True)
    for name in ("own.xml", "native.pdb", "force.xml"):
        (old / name).touch()
    record = '[record]\nfold = { kind = "rmsd", groups = "all", reference = "native.pdb" }\n'
    path = write_dimer_study(
        old,
        ('xml = "dimer.xml"', 'forcefield = ["amber14-all.xml", "own.xml"]'),
        ("dimer.pdb", (old / "dimer.pdb").as_posix()),
        ('"distance"\ngroups = ["index 0", "name B"]', '"custom"\nforce = "force.xml"'),
        ("[sampling]", f"{record}[sampling]"),
    )
    pilot = pilot_of(path)
    windows = {"study_text": pilot.metadata["study_text"].replace("\n", "\r\n")}
    pilot = replace(pilot, metadata=pilot.metadata | windows)
    write_advised_study(pilot, OPTIONS["slower"], new / "next.toml", "")
    study = tomllib.loads((new / "next.toml").read_text(encoding="utf-8"))
    assert study["system"]["forcefield"] == ["amber14-all.xml", "../../old/own.xml"]
    assert study["system"]["coordinates"] == (old / "dimer.pdb").as_posix()
    assert study["cv"]["force"] == "../../old/force.xml"
    assert study["record"]["fold"]["reference"] == "../../old/native.pdb"


def test_a_study_is_written_without_the_files_of_its_system(tmp_path):
    pilot = pilot_of(write_dimer_study(tmp_path))
    (tmp_path / "dimer.xml").unlink(), (tmp_path / "dimer.pdb").unlink()
    with pytest.warns(OpenNEQWarning, match="no such file"):
        write_advised_study(pilot, OPTIONS["slower"], tmp_path / "next.toml", "")
    assert 'duration = "3 ps"' in (tmp_path / "next.toml").read_text("utf-8")


@pytest.mark.parametrize(
    "text", ["[protocol", "", "protocol = 1", DIMER_STUDY.replace("1 ps", "1 nm")], ids=len
)
def test_a_damaged_record_is_refused(tmp_path, text):
    pilot = PathEnsemble(np.zeros(1), metadata={"study_text": text})
    with pytest.raises(InputError, match="damaged"):
        write_advised_study(pilot, SAME, tmp_path / "next.toml", "")
    assert not (tmp_path / "next.toml").exists()
