"""From a bare structure to a study that can run: [prepare], "auto", "current" and `check`."""

import io
import json
import re

import binders
import numpy as np
import openmm
import pytest
from binders import ALONG_Z, TIGHT, particle, pulls, write_study
from doc_reader import ROOT, blocks
from openmm import app
from scipy.spatial.transform import Rotation
from toys import particles

import openneq
from openneq import InputError
from openneq.workflows.loading import LoadedStudy

pytestmark = pytest.mark.filterwarnings("ignore::openneq.OpenNEQWarning")


@pytest.fixture
def check(cli):
    def checked(study, *flags):
        status, output, error = cli("check", study, "--json", *flags)
        assert status == 0, error
        return json.loads(output)

    return checked


def cup(rng, opening):
    """A particle in a shell of atoms that has one hole."""
    shell = Rotation.random(400, random_state=rng).apply([0, 0, 0.6])
    shell = shell[shell @ opening < 0.6 * np.cos(np.radians(35))]
    system, bonds = particles(*[12] * (len(shell) + 1)), openmm.HarmonicBondForce()
    for atom in range(2, len(shell) + 1):
        bonds.addBond(1, atom, 1, 0)
    system.addForce(bonds)
    return system, np.vstack([[0, 0, 0], shell])


@pytest.mark.parametrize("is_held", [False, True])
def test_the_way_out_is_through_the_hole(tmp_path, rng, caplog, is_held):
    opening = Rotation.random(random_state=rng).apply([0, 0, 1])
    system, positions = cup(rng, opening)
    host = list(range(1, len(positions)))
    tables = {"cv": {"kind": "projection", "groups": [0, host], "axis": "auto"}, **pulls()}
    tables["restraint"] = [TIGHT, *[{"kind": "fixed", "atoms": host}] * is_held]
    with caplog.at_level("INFO", "openneq"):
        protocol = LoadedStudy.of(write_study(tmp_path, (system, positions), **tables)).protocol
    (cv,), cylinder = protocol.cvs, protocol.restraints[0]
    assert cylinder.groups == cv.groups and len(cv.groups) == (2 if is_held else 4)
    ends = [positions[list(group)].mean(axis=0) for group in cv.groups[2:]]
    axis = cylinder.axis if is_held else ends[1] - ends[0]
    assert axis @ opening / np.linalg.norm(axis) > np.cos(np.radians(8))
    assert "least obstructed" in caplog.text


def test_check_tells_what_a_run_would_do_and_writes_nothing(tmp_path, check, cli):
    tables = pulls(trajectories=10)
    tables["protocol"]["start"] = "current"
    study = write_study(tmp_path, particle(), cv=ALONG_Z, restraint=TIGHT, **tables, binding=None)
    before, found = set(tmp_path.rglob("*")), check(study)
    assert set(tmp_path.rglob("*")) == before
    assert found["cv"] == pytest.approx([0.03]) and found["range"] == [[0.03, 1.3]]
    assert found["trap_width"] == pytest.approx([0.05])
    assert found["restraints"][0]["energy"] == pytest.approx(1000 * (0.01**2 + 0.02**2))
    # Both directions equilibrate, and one pull leads to the reverse start.
    assert found["simulated_time"] == pytest.approx(20 * (100 + 10) + 2 * 20 + 100)
    assert 0 < found["hours"] < 1
    assert "The projection is 0.03 nm now." in cli("check", study)[1]


def test_a_run_from_the_current_value_can_be_planned_on(tmp_path, cli):
    tables = pulls(trajectories=8)
    tables["protocol"] |= {"start": "current", "duration": "10 ps"}
    study = write_study(tmp_path, particle(), cv=ALONG_Z, **tables, binding=None)
    assert openneq.run_study(study, tmp_path / "run", workers=1).forward.center[0] == 0.03
    flags = "--target-error", "0.1 kT", "--write-study", tmp_path / "next.toml"
    assert cli("plan", tmp_path / "run", *flags)[0] == 0
    assert 'start = "0.03 nm"' in (tmp_path / "next.toml").read_text()


def test_check_points_to_a_loose_host_and_a_strained_restraint(tmp_path, check):
    tables = {
        "cv": ALONG_Z | {"groups": [0, [2, 3, 4]], "axis": "x"},
        "restraint": TIGHT,
        "binding": None,
        **pulls(),
    }
    notes = " ".join(check(write_study(tmp_path, binders.dumbbell(), **tables))["notes"])
    assert "turning" in notes and "kT in a cylindrical restraint" in notes


def test_a_mistake_in_the_cv_of_a_restraint_is_placed(tmp_path):
    held = binders.UPRIGHT | {"cv": {"kind": "angle", "group": [0, 1, 2]}}
    with pytest.raises(InputError, match=r"restraint\.cv\.group\. Did you mean 'groups'"):
        LoadedStudy.of(write_study(tmp_path, particle(), cv=ALONG_Z, restraint=held, **pulls()))


STUDY = """
system = { forcefield = ["amber14-all.xml", "amber14/tip3p.xml"], coordinates = "bare.pdb" }
dynamics = { temperature = "300 K", timestep = "0.01 fs", pressure = "1 bar" }
cv = { kind = "distance", groups = ["resid 0 and name C", "resid 2 and name N"] }
sampling = { trajectories = 2, equilibration = "0 ps", spacing = "0 ps", minimize = false }
prepare = { padding = "0.4 nm", salt = "300 mM", relaxation = "0.1 ps" }

[protocol]
kind = "forward"
start = "current"
end = "1.1 nm"
duration = "0.02 fs"
spring_constant = "10 kJ/mol/nm^2"
"""


@pytest.fixture
def bare(tmp_path):
    """Alanine dipeptide without its hydrogens, and without its side chain."""
    from openmmtools.testsystems import AlanineDipeptideVacuum

    peptide = AlanineDipeptideVacuum()
    model = app.Modeller(peptide.topology, peptide.positions)
    model.delete([a for a in model.topology.atoms() if a.element.symbol == "H" or a.name == "CB"])
    app.PDBFile.writeFile(model.topology, model.positions, str(tmp_path / "bare.pdb"))
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.mark.slow
def test_a_bare_pdb_file_gets_its_atoms_water_and_ions(bare, check, tmp_path):
    found = check(bare)
    assert found["atoms"] == 22 + 3 * found["waters"] + found["ions"]
    assert found["reach"][0] > 1.1
    assert found["waters"] == pytest.approx(33 * np.prod(found["box"]), rel=0.15)
    assert found["ions"] == pytest.approx(2 * 0.3 * found["waters"] / 55.4, abs=2)
    run = openneq.run_study(bare, tmp_path / "run", workers=1)
    assert run.forward.center[0] == pytest.approx(found["cv"][0], abs=1e-6)
    stored = (tmp_path / "run" / "prepared.pdb").read_text()
    made = app.PDBFile(io.StringIO(stored))
    at = made.getPositions(asNumpy=True)._value
    lengths = [np.linalg.norm(at[a.index] - at[b.index]) for a, b in made.topology.bonds()]
    assert min(lengths) > 0.09 and max(lengths) < 0.17
    assert found["cv"][0] == pytest.approx(0.484, abs=0.001)  # as in the bare file
    assert len(openneq.run_study(bare, tmp_path / "run", workers=1, trajectories=3).forward) == 3
    bare.write_text(STUDY.replace("300 mM", "0 M"))
    with pytest.raises(InputError, match="another study"):
        openneq.run_study(bare, tmp_path / "run", workers=1)
    assert (tmp_path / "run" / "prepared.pdb").read_text() == stored


LIGAND = "HETATM   99  C1  LIG B   9      10.000  10.000  10.000  1.00  0.00           C\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("bare.pdb", "END", f"{LIGAND}END", "no parameters for LIG.*force-field file of its own"),
        ("bare.pdb", r"(NME A   3 {6}) ", r"\g<1>1", "gap between ALA2 and NME3"),
        ("study.toml", ', "amber14/tip3p.xml"', "", "water"),
        ("study.toml", "300 mM", "3 nm", "concentration"),
        ("study.toml", ', pressure = "1 bar"', "", "10 ps or more"),
        ("study.toml", "padding =", "water = false, padding =", "padding needs explicit water"),
        ("study.toml", "1.1 nm", "1100 nm", "over the limit"),
    ],
    ids=range(7),
)
def test_what_cannot_be_prepared_is_named(bare, file, old, new, cause):
    path = bare.with_name(file)
    path.write_text(re.sub(old, new, path.read_text()))
    with pytest.raises(InputError, match=cause):
        LoadedStudy.of(bare)


@pytest.mark.slow
def test_the_manuals_octa_acid_study(shared_data, tmp_path, check):
    page = (ROOT / "docs" / "binding.md").read_text(encoding="utf-8")
    (text,) = (block for _, block in blocks(page) if "complex.prmtop" in block)
    for file in (shared_data / "systems" / "sampl6-oa-g3").glob("complex.*"):
        (tmp_path / file.name).symlink_to(file)
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    found = check(tmp_path / "study.toml")
    assert (found["waters"], found["ions"]) == (2586, 15)
    assert found["range"][0][0] < found["cv"][0] < found["range"][0][1] < found["reach"][0]
    assert found["restraints"][0]["energy"] < 5 and len(found["groups"][0]) == 4
