"""A run replaces or removes only what openneq wrote and nobody has changed since."""

import mdtraj
import pytest
from binders import ALONG_Z, TIGHT, particle, pulls, write_study

import openneq
from openneq import InputError, OpenNEQWarning
from openneq.cli import demo
from openneq.simulation.store.own_files import write_own, write_record

pytestmark = pytest.mark.filterwarnings("ignore:The starting states")

MINE = "The user's own file.\n"
AUTO = {"kind": "auto", "start": "0 nm", "end": "0.1 nm"}


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(MINE)
    return [folder / name for name in names]


def run(folder, **tables):
    brief = pulls(0, 0.1, trajectories=2)
    brief["protocol"]["duration"] = "1 ps"
    study = write_study(folder, particle(), **{"cv": ALONG_Z, "binding": None} | brief | tables)
    return openneq.run_study(study, folder / "run", workers=1, platform="Reference")


def test_a_file_is_replaced_only_while_it_is_as_it_was_written(tmp_path):
    file = tmp_path / "a.txt"
    for text in ("one", "two"):
        write_own(file, text, tmp_path)
    assert [each.read_text() for each in tmp_path.glob("*.txt")] == ["two"]
    file.write_text(MINE)
    with pytest.warns(OpenNEQWarning, match=r"writes a-2\.txt") as caught:
        for text in ("three", "four"):
            write_own(file, text, tmp_path)
    assert len(caught) == 1
    assert [each.read_text() for each in sorted(tmp_path.glob("*.txt"))] == ["four", MINE]


def test_a_record_keeps_its_name_and_an_edit_of_it_gets_another(tmp_path):
    file = tmp_path / "a.json"
    for text in ("one", "two"):
        write_record(file, text, tmp_path)
    file.write_text(MINE)
    with pytest.warns(OpenNEQWarning, match=r"kept as a-2\.json"):
        write_record(file, "three", tmp_path)
    assert [each.read_text() for each in sorted(tmp_path.glob("*.json"))] == [MINE, "three"]


def test_coordinates_and_drafts_of_the_users_stay(tmp_path):
    folder = tmp_path / "run"
    names = "coordinates/topology.pdb", "coordinates/forward-00001.dcd", ".traj.xtc.part"
    mine = plant(folder, *names, ".traj.xtc.12.part", ".openneq/mine.npz")
    ours = plant(folder, ".openneq-0123456789ab.part", ".forward.nc.12.part")
    with pytest.warns(OpenNEQWarning, match="work of yours"):
        found = run(tmp_path, output={"saved_frames": 2}).forward
    assert {file.read_text() for file in mine} == {MINE}
    assert not any(file.exists() for file in ours)
    saved = folder / "coordinates"
    film = mdtraj.load(saved / "forward-00001-2.dcd", top=saved / "topology-2.pdb")
    assert film.xyz[-1, 0, 2] == pytest.approx(found.cv[1, -1], abs=1e-5)


def test_the_topology_of_an_earlier_release_is_not_written_twice(tmp_path):
    saved = run(tmp_path, output={"saved_frames": 2}).folder / "coordinates"
    (tmp_path / "run/.openneq/written.txt").unlink()
    run(tmp_path, output={"saved_frames": 2}, sampling=pulls(trajectories=3)["sampling"])
    assert [file.name for file in saved.glob("*.pdb")] == ["topology.pdb"]
    assert len(list(saved.glob("*.dcd"))) == 6


@pytest.mark.parametrize("name", ["auto.json", "binding.json", "walkers.npz"])
def test_a_folder_with_a_name_that_a_run_reads_back_is_refused(tmp_path, name):
    (mine,) = plant(tmp_path / "run", name)
    with pytest.raises(InputError, match=f"has a file {name}"):
        run(tmp_path, restraint=TIGHT, binding={})
    assert list(mine.parent.iterdir()) == [mine] and mine.read_text() == MINE


def test_a_run_that_steers_itself_keeps_the_users_notes_and_edits(tmp_path):
    (notes,) = plant(tmp_path / "run", "pilot-1/notes.txt")
    sampling = {"target_error": "2 kT", "equilibration": "1 ps", "seed": 1}
    with pytest.raises(InputError, match="budget is too small"):
        run(tmp_path, protocol=AUTO | {"end": "0.2 nm"}, sampling=sampling | {"budget": "0.1 ps"})
    sampling["budget"] = "150 ps"
    chosen = run(tmp_path, protocol=AUTO, sampling=sampling).folder / "chosen.toml"
    written = chosen.read_text()
    chosen.write_text(MINE)
    with pytest.warns(OpenNEQWarning, match=r"chosen-2\.toml"):
        run(tmp_path, protocol=AUTO, sampling=sampling)
    assert notes.read_text() == chosen.read_text() == MINE
    assert chosen.with_stem("chosen-2").read_text() == written


def test_a_demo_renews_its_own_report_only(tmp_path, cli, monkeypatch):
    def analyze(folder, *flags):
        (folder / flags[-1].removeprefix("--report=")).write_text(next(texts))

    texts = iter(["one", "two"])
    monkeypatch.setattr(demo, "run", lambda *_: None)
    monkeypatch.setattr(demo, "analyze_folder", analyze)
    plant(tmp_path, "report.html")
    for _ in range(2):
        assert "plots are in " + str(tmp_path / "report-2.html") in cli("demo", "-o", tmp_path)[2]
    assert [file.read_text() for file in sorted(tmp_path.glob("*.html"))] == ["two", MINE]
