"""What a run writes holds no absolute path, and what needs the study's files still finds them."""

import shutil

import netCDF4
import pytest
from binders import ALONG_Z, particle, pulls, write_study

import openneq
from openneq.data.records.studies import without_paths
from openneq.study.parsing import read_study

pytestmark = pytest.mark.filterwarnings("ignore:The starting states")

BRIEF = pulls(0, 0.2, trajectories=8)
BRIEF["protocol"]["duration"] = "5 ps"
AUTO = {
    "protocol": {"kind": "auto", "start": "0 nm", "end": "0.1 nm"},
    "sampling": {"target_error": "2 kT", "budget": "150 ps", "seed": 1},
}


def run(project, tables):
    """One file is named by its absolute path, and the other beside the study."""
    files = {"xml": str(project / "system.xml"), "coordinates": "state.xml"}
    study = write_study(project, particle(), system=files, cv=ALONG_Z, binding=None, **tables)
    study.write_text(f"# From {project}/notes.txt\n{study.read_text()}")
    return openneq.run_study(study, project / "run", workers=1, platform="Reference")


def naming(word, folder):
    files = (file for file in folder.rglob("*") if file.is_file() and ".openneq" not in file.parts)
    return [file.name for file in files if word.encode() in file.read_bytes()]


def planned(cli, pilot, study):
    flags = "--target-error", "0.001 kT", "--write-study", study
    status, _, log = cli("plan", pilot, *flags)
    assert status == 0 and "mending" not in log
    system = read_study(study)[0].system
    return {system.xml.resolve().parent, system.coordinates.resolve().parent}


@pytest.mark.parametrize("tables", [BRIEF, AUTO], ids=["pulls", "auto"])
def test_no_file_names_the_project_and_plan_still_finds_it(tmp_path, cli, tables):
    project = tmp_path.resolve() / "secret"
    done = run(project, tables)
    openneq.save(done.forward, done.folder / "saved.nc")
    assert cli("convert", done.folder, "-o", done.folder / "converted.nc")[0] == 0
    assert naming("secret", done.folder) == []
    assert done.forward.provenance.studies[0].folder == str(project)
    assert planned(cli, done.folder, tmp_path / "next.toml") == {project}
    if tables is AUTO:
        assert read_study(done.folder / "chosen.toml")[0].system.xml.resolve().parent == project


def test_a_project_that_has_moved_is_still_found(tmp_path, cli):
    study = write_study(tmp_path / "old", particle(), cv=ALONG_Z, binding=None, **BRIEF)
    openneq.run_study(study, tmp_path / "old/run", workers=1, platform="Reference")
    new = shutil.move(tmp_path / "old", tmp_path.resolve() / "new")
    assert planned(cli, new / "run", tmp_path / "next.toml") == {new}


def test_an_earlier_releases_file_leads_to_its_study_but_a_copy_does_not(tmp_path, cli):
    project = tmp_path.resolve() / "secret"
    folder = run(project, BRIEF).folder
    shutil.rmtree(folder / ".openneq")
    entries = {"study_folder": str(project), "study_text": (project / "study.toml").read_text()}
    for path in folder.glob("*.nc"):
        with netCDF4.Dataset(path, "a") as file:
            file.setncatts(entries)
    assert planned(cli, folder, tmp_path / "next.toml") == {project}
    shared = tmp_path / "shared"
    shared.mkdir()
    assert cli("convert", folder, "-o", shared / "converted.nc")[0] == 0
    openneq.save(openneq.load(folder / "forward.nc"), shared / "saved.nc")
    assert naming("secret", shared) == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('xml = "/home/my work/s.xml"', 'xml = ".../s.xml"'),
        ("a=['/x/a.prm','b/c.prm', '~/y/d']", "a=['.../a.prm','b/c.prm', '.../d']"),
        (r"xml = 'C:\Users\me\s.xml'", "xml = '.../s.xml'"),
        (r'xml = "\\\\server\\me\\s.xml"', 'xml = ".../s.xml"'),
        ('# xml = "/home/me/s.xml", from /home/me/a.py', '# xml = ".../s.xml", from .../a.py'),
        ('k = "5 kJ /mol/nm^2"  # kJ/mol/nm^2, https://openmm.org/a/b', None),
        (r"""atoms = "name =~ '\\d'" """, None),
    ],
    ids=range(7),
)
def test_only_absolute_paths_are_cut(text, expected):
    assert without_paths(text) == (expected or text)
