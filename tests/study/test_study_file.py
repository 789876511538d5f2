"""Study files: every kind of protocol, and every mistake named before any dynamics."""

import json

import numpy as np
import openmm
import pytest
from toys import DIMER_DELTA_F, KT, write_dimer_study

import openneq

PULL = 'start = "0.5 nm"\nend = "0.7 nm"\nduration = "1 ps"'
CV = '[cv]\nkind = "distance"\ngroups = ["index 0", "name B"]'
SPRING = '"2000 kJ/mol/nm**2"'


def run(folder, *replacements):
    return openneq.run_study(write_dimer_study(folder, *replacements), folder / "out", workers=1)


def kind(name, more=""):
    return 'kind = "bidirectional"', f'kind = "{name}"\n{more}'


def test_run_and_analyze_from_another_folder(tmp_path, cli):
    study = write_dimer_study(tmp_path, ("= 6", "= 200"))
    status, out, err = cli("run", study, "-o", tmp_path / "out", "--workers", 1)
    assert (status, out) == (0, "") and "openneq analyze" in err
    result = json.loads(cli("analyze", tmp_path / "out", "--json")[1])
    assert result["estimator"] == "bar" and result["work"]["reverse"]["n"] == 200
    assert abs(result["delta_f"] - DIMER_DELTA_F) < 3.5 * result["error"] < 3.5 * KT / 8


@pytest.mark.parametrize(
    ("change", "sides", "centers", "duration"),
    [
        (kind("forward", "smooth = true"), "f", [0.5, 0.7], 1),
        (kind("reverse"), "r", [0.7, 0.5], 1),
        (kind("There_and_back"), "f", [0.5, 0.5], 1),
        (kind("mirror"), "f", [0.5, 0.7], 1),
        (kind("multistep", 'steps = 4\nhold = "0.1 ps"'), "f", [0.5, 0.7], 1.3),
        (kind("multistep", 'steps = ["6 A"]\nhold = "1 ps"\nreverse = true'), "fr", [0.5, 0.7], 2),
        (kind("umbrella", 'windows = 3\nhold = "0.2 ps"'), "f", [0.5, 0.7], 3.4),
        (('duration = "1 ps"', 'speed = "100 nm/ns"'), "fr", [0.5, 0.7], 2),
    ],
)
def test_protocols(tmp_path, change, sides, centers, duration):
    result = run(tmp_path, change)
    assert [result.forward is not None, result.reverse is not None] == ["f" in sides, "r" in sides]
    pulls = result.forward or result.reverse
    assert len(pulls) == 6 and pulls.center[[0, -1]] == pytest.approx(centers)
    assert pulls.time[-1] == pytest.approx(duration)


def test_adaptive_multistep(tmp_path):
    steps = 'steps = ["0.51 nm", "0.52 nm"]\nhold = "0.5 ps"\nadaptive = true\npilot = 50'
    assert len(run(tmp_path, kind("multistep", steps)).forward.segments) > 3


def test_several_cvs_knots_restraints_and_records(tmp_path):
    length = openmm.CustomBondForce("r^2")
    length.addBond(0, 1)
    (tmp_path / "force.xml").write_text(openmm.XmlSerializer.serialize(length))
    tables = f"""{CV.replace("[cv]", "[[cv]]")}
        [[cv]]
        kind = "projection"
        groups = [1, [0]]
        axis = [1, 0, 0]
        [[restraint]]
        kind = "fixed"
        atoms = "name A"
        [[restraint]]
        kind = "sideways"
        atoms = "name B"
        axis = "z"
        reference = "name A"
        radius = "2 A"
        spring_constant = "10 kT/A^2"
        [[restraint]]
        kind = "positions"
        atoms = "all"
        spring_constant = "1 kcal/mol/nm^2"
        [record.square]
        kind = "custom"
        force = "force.xml"
        [record.size]
        kind = "radius of gyration"
        groups = "all"
        [record.strain]
        kind = "rmsd"
        groups = ["all"]
        [output]
        saved_frames = 3
        saved_atoms = "name B"
    """
    knots = """times = ["0 ps", "0.5 ps", "1 ps"]
        centers = [["0.5 nm", "0 nm"], ["0.6 nm", "0.1 nm"], ["0.6 nm", "0.1 nm"]]
        spring_scale = [1, 1, 2.5]"""
    springs = f'[{SPRING}, "100 kT/nm^2"]'
    pulls = run(tmp_path, (CV, tables), kind("piecewise"), (PULL, knots), (SPRING, springs)).forward
    np.testing.assert_allclose(pulls.spring_constant[-1], [5000, 250 * KT])
    r = pulls.cv[..., 0]
    np.testing.assert_allclose(pulls.observables["square"], r**2)
    np.testing.assert_allclose(pulls.observables["size"], r / 2)
    np.testing.assert_allclose(pulls.observables["strain"], abs(r - 0.5) / 2, atol=1e-6)
    assert len(list((tmp_path / "out" / "coordinates").glob("*.dcd"))) == 6


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace('"0.5 nm"', '"5 Å"').replace('"300 K"', '"300K"').encode(),
        lambda text: text.replace('"300 K"', '"26.85 °C"').encode(),
        lambda text: text.replace(SPRING, '"20 kJ/(mol A^2)"').encode(),
    ],
)
def test_the_same_study_saved_or_typed_another_way(tmp_path, save):
    first, study = run(tmp_path).forward, tmp_path / "study.toml"
    study.write_bytes(save(study.read_text()))
    again = openneq.run_study(study, tmp_path / "out").forward
    np.testing.assert_array_equal(again.work, first.work)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("dimer.xml", "absent.xml", ["system.xml", "no such file", "absent.xml"]),
        ("dimer.xml", "dimer.pdb", ["Cannot use", "dimer.pdb"]),
        ("dimer.pdb", "study.toml", ["unknown kind of coordinate file"]),
        ('coordinates = "dimer.pdb"', "", ["needs the key coordinates"]),
        ("[system]", '[system]\namber = "dimer.xml"', ["exactly one of"]),
        ("[system]", '[system]\ncutoff = "1 nm"', ["cutoff goes only with"]),
        ("name B", "name Q", ["cv.groups", "name Q", "empty"]),
        ("name B", "index 2", ["cv.groups", "empty"]),
        ("name B", "nmae B and", ["cv.groups", "not an MDTraj selection"]),
        ("name B", "resid 0 name B", ["cv.groups", '"and" or "or" is missing before name']),
        ("name B", "index 1 through 3", ["cv.groups", "whole numbers, not through"]),
        (', "name B"', "", ["cv.groups", "takes 2"]),
        ('"0.5 nm"', '"0.5 ps"', ["protocol.start", "wrong dimension"]),
        ('"0.5 nm"', "0.5", ["protocol.start", "no unit", '"0.5 nm"']),
        ('"0.5 nm"', '"0,5 nm"', ["protocol.start", "comma"]),
        ('"1 ps"\nspring', "1\nspring", ["protocol.duration", "no unit"]),
        ('"300 K"', "300", ["dynamics.temperature", "no unit"]),
        ('"300 K"', "27", ["dynamics.temperature", '"27 °C"']),
        ('"300 K"', '"-3 K"', ["dynamics.temperature", "positive"]),
        ('"300 K"', "300 K", ["line 6", "quotes"]),
        ('"300 K"', "“300 K”", ["line 6", "plain quotes"]),
        ('"2 ps"', '"2 nm"', ["sampling.equilibration"]),
        (SPRING, '"2000 kJ/mol/nm"', ["protocol.spring_constant", "wrong dimension"]),
        ("temperature", "temprature", ["unknown key dynamics.temprature", "'temperature'"]),
        ("[sampling]", "[samples]", ["unknown key samples", "'sampling'"]),
        ("[dynamics]", "[dynamics]\nseed = 2", ["dynamics.seed", "under [sampling]"]),
        ("bidirectional", "bidirectionl", ["protocol.kind", "'bidirectional'"]),
        (*kind("force-ramp", 'force = "9 pN"'), ["protocol.kind", "forward", "piecewise"]),
        ('"distance"', '"contacts"\nradius = "4 A"', ["cv.kind cannot be", "dihedral", "rmsd"]),
        ("[sampling]", '[[restraint]]\nkind = "wall"\nat = 1\n[sampling]', ["restraint.kind"]),
        ('kind = "distance"', "", ["cv.kind is missing"]),
        ('kind = "distance"', 'knd = "distance"', ["unknown key cv.knd", "'kind'"]),
        ("[sampling]", '[record.r]\nkind = "rmsd"\n[sampling]', ["record.r:", "the key groups"]),
        ('"0.5 nm"', "[]", ["protocol.start must not be an empty list"]),
        ("bidirectional", "multistep", ["needs the key steps"]),
        ("[protocol]", "[protocol]\nwindows = 4", ["windows does not go with"]),
        ("[protocol]", '[protocol]\nspeed = "1 nm/ns"', ["either duration or speed"]),
        ("trajectories = 6", "trajectories = 6.5", ["sampling.trajectories", "whole number"]),
        ("trajectories = 6", "trajectories = 0", ["sampling.trajectories", "1"]),
        ("trajectories = 6", "", ["sampling.trajectories is missing"]),
        (CV, "", ["[cv] is missing"]),
        ("[dynamics]", '[dynamics]\npressure = "1 atm"', ["needs a periodic system"]),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, cli, old, new, words):
    status, out, err = cli("run", write_dimer_study(tmp_path, (old, new)), "-o", tmp_path / "out")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert all(word in err for word in words), err
    assert not (tmp_path / "out").exists()


def test_init_writes_a_valid_study_and_never_overwrites(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init")[0] == cli("init", "mine.toml")[0] == 0
    with pytest.raises(openneq.InputError, match="budget is too small"):  # so all else is sound
        openneq.run_study("study.toml", "out", budget="1 ps")
    text = (tmp_path / "study.toml").read_text()
    by_hand = text[text.index("# [protocol]") : text.index("# [output]")].replace("\n# ", "\n")
    (tmp_path / "mine.toml").write_text(text[: text.index("[protocol]")] + by_hand[2:])
    with pytest.raises(openneq.InputError, match="under one step"):
        openneq.run_study("mine.toml", "out", equilibration=0, spacing=0, timestep="400 ps")
    (tmp_path / "study.toml").write_text("mine")
    assert "exists already" in cli("init", "deca-alanine")[2]
    assert (tmp_path / "study.toml").read_text() == "mine"
    assert "Did you mean 'deca-alanine'" in cli("demo", "decaalanine")[2]
