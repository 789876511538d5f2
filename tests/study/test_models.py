"""A study runs the model that it names: flexible where that is, and its water at its density."""

from pathlib import Path

import mdtraj
import numpy as np
import pytest
from damaging import contents
from openmm import app, unit

import openneq
from openneq import InputError, OpenNEQWarning
from openneq.building import completion
from openneq.building.files import read_structure
from openneq.data.stored_findings import findings_of
from openneq.workflows import loading, prepared
from openneq.workflows.loading import LoadedStudy

STUDY = """
system = { forcefield = "water.xml", coordinates = "start.pdb", nonbonded = "no-cutoff" }
dynamics = { temperature = "300 K", friction = "50/ps" }
cv = { kind = "distance", groups = ["resid 0", "resid 1"] }
sampling = { trajectories = 1, equilibration = "0.1 ps", spacing = "0 ps", minimize = false }

[protocol]
kind = "forward"
start = "0.29 nm"
end = "0.3 nm"
duration = "0.1 ps"
spring_constant = "2000 kJ/mol/nm^2"
"""
SPCE = (Path(app.__file__).parent / "data" / "spce.xml").read_text()
MARKED = '<Residue name="HOH"', '<Residue name="HOH" rigidWater="false"'
CONSTRAINED = "nonbonded =", 'constraints = "h-bonds", nonbonded ='


def write(folder, *changes):
    text = STUDY
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def run(study, **options):
    return openneq.run_study(study, study.parent / "run", workers=1, seed=1, **options)


@pytest.fixture
def waters(tmp_path):
    (tmp_path / "water.xml").write_text(SPCE.replace(*MARKED))
    topology = app.Topology()
    chain = topology.addChain()
    for _ in range(2):
        residue = topology.addResidue("HOH", chain)
        oxygen = topology.addAtom("O", app.element.oxygen, residue)
        for name in ("H1", "H2"):
            topology.addBond(oxygen, topology.addAtom(name, app.element.hydrogen, residue))
    one = np.array([[0, 0, 0], [0.096, 0, 0], [-0.024, 0.093, 0]])
    positions = np.vstack([one, one + np.array([0.29, 0, 0])]) * unit.nanometer
    app.PDBFile.writeFile(topology, positions, str(tmp_path / "start.pdb"))
    return tmp_path


def test_the_bonds_of_flexible_water_swing_as_their_force_constant_says(waters):
    longer = 'duration = "0.1 ps"', 'duration = "2 ps"'
    study = write(waters, longer, ("sampling =", "output = { saved_frames = 100 }\nsampling ="))
    done = run(study, platform="Reference")
    saved = done.folder / "coordinates"
    film = mdtraj.load(saved / "forward-00000.dcd", top=saved / "topology.pdb")
    lengths = mdtraj.compute_distances(film, [[0, 1], [0, 2], [3, 4], [3, 5]], periodic=False)
    spread = np.sqrt(2.494 / 462750.4)  # √(kT/k)
    assert lengths.std() == pytest.approx(spread, rel=4 / np.sqrt(2 * 200))
    assert LoadedStudy.of(study).options["timestep"] == 0.0005


def test_a_flexible_model_refuses_a_long_step_unless_it_is_constrained(waters):
    long_step = "friction =", 'timestep = "2 fs", friction ='
    with pytest.raises(InputError, match="timestep of 1 fs or less"):
        LoadedStudy.of(write(waters, long_step))
    system = LoadedStudy.of(write(waters, long_step, CONSTRAINED)).molecule.system
    assert system.getNumConstraints() == 4


def test_a_run_that_began_constrained_goes_on_with_a_finding(waters):
    run(write(waters, CONSTRAINED))
    with pytest.warns(openneq.OpenNEQWarning, match="another model than the one named"):
        run(write(waters))
    (file,) = waters.glob("*/forward.nc")
    findings = openneq.analysis.jarzynski(openneq.load(file)).findings
    assert "frozen-bonds" in [found.code for found in findings if found.grade]


@pytest.mark.parametrize(
    ("old", "new", "constraints"),
    [
        ("", "", 6),
        (*MARKED, 0),
        ('angle="1.91061193216"', f'angle="{np.radians(113.24)}"', 0),
    ],
    ids=["SPC/E", "marked", "SPC/Fw"],
)
def test_flexible_water_is_told_from_rigid(waters, old, new, constraints):
    assert old in SPCE
    (waters / "water.xml").write_text(SPCE.replace(old, new))
    assert LoadedStudy.of(write(waters)).molecule.system.getNumConstraints() == constraints


def test_amoeba_is_flexible(waters):
    system = LoadedStudy.of(write(waters, ("water.xml", "iamoeba.xml"))).molecule.system
    assert system.getNumConstraints() == 0


def test_water_in_implicit_solvent_is_refused(waters):
    with pytest.raises(InputError, match="counts twice"):
        LoadedStudy.of(write(waters, ('"water.xml"', '["tip3p.xml", "implicit/obc2.xml"]')))


@pytest.fixture
def ions(tmp_path):
    topology = app.Topology()
    for name in ("Na", "Cl"):
        residue = topology.addResidue(name.upper(), topology.addChain())
        topology.addAtom(name.upper(), app.Element.getBySymbol(name), residue)
    positions = np.array([[1, 2, 3], [1.29, 2, 3]]) * unit.nanometer
    app.PDBFile.writeFile(topology, positions, str(tmp_path / "start.pdb"))
    return write(
        tmp_path,
        ("water.xml", "amber14/tip3p.xml"),
        ('nonbonded = "no-cutoff"', 'cutoff = "0.6 nm"'),
        ("0.1 ps", "0.004 ps"),
        ("false }", 'false }\nprepare = { padding = "0.6 nm", salt = "0 M" }'),
    )


@pytest.mark.slow
def test_new_water_comes_to_its_density(ions):
    ions.write_text(ions.read_text().replace('"0 M"', '"0 M", relaxation = "10 ps"'))
    done = run(ions, platform="CPU", threads=1)
    made = read_structure(done.folder / "prepared.pdb")
    count, box = len(made.positions) // 3, np.array(made.box_vectors._value)
    # TIP3P has 0.985 g/cm³, and the ions take no room. As built, this box has 0.8 g/cm³.
    volume = np.linalg.det(box)
    error = np.sqrt(2.4e-3 / volume / 6)  # of six samples, where kT·κ is 0.0024 nm³
    assert count * 0.029915 / volume == pytest.approx(0.985, abs=4 * error)
    np.testing.assert_allclose(made.positions[:2], [[1, 2, 3], [1.29, 2, 3]], atol=1e-4)
    assert not findings_of(done.forward)


@pytest.fixture
def thin(ions, monkeypatch):
    """The prepared.pdb of a run as an earlier release made it."""

    def never_relaxed(*arguments):
        text = completion.completed(*arguments).text
        return completion.Draft(text, lambda *_: text)

    with monkeypatch.context() as earlier:
        earlier.setattr(loading, "completed", never_relaxed)
        earlier.setattr(prepared, "check_density", lambda *_: None)
        return run(ions).folder / "prepared.pdb"


def test_the_thin_water_of_an_earlier_release_stays_and_is_doubted(ions, thin):
    before = thin.read_text()
    with pytest.warns(OpenNEQWarning, match="too thin"):
        pulls = run(ions, trajectories=2).forward
    assert thin.read_text() == before and len(pulls) == 2
    assert [doubt.code for doubt in findings_of(pulls)] == ["thin-water"]


@pytest.mark.slow
def test_new_water_does_not_join_pulls_in_the_old(ions, thin):
    thin.unlink()
    before = contents(thin.parent)
    with pytest.raises(InputError, match=r"coordinates.*prepared\.pdb is missing"):
        run(ions, trajectories=2, platform="CPU", threads=1)
    assert contents(thin.parent) == before


def test_an_edited_structure_is_not_prepared_over(ions):
    file = ions.parent / "run" / "prepared.pdb"
    mine = "REMARK   1 PREPARED BY OPENNEQ FROM 0\nand edited"
    file.parent.mkdir()
    file.write_text(mine)
    with pytest.raises(InputError, match=r"prepared\.pdb exists already"):
        run(ions)
    assert file.read_text() == mine
