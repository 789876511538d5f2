"""What a file's header says of its pulls, and what the user adds to it."""

import shutil

import netCDF4
import numpy as np
import pytest
from toys import dimer_protocol, pull, run_dimer, steered_dimer

import openneq
from openneq import InputError, OpenNEQWarning, Schedule
from openneq.data.stored_findings import findings_of
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding
from openneq.io.native.header import add_findings, users_entries

BRIEF = {"trajectories": 1, "equilibration": 0, "spacing": 0}


def attributes(path):
    with netCDF4.Dataset(path) as file:
        return {name: str(file.getncattr(name)) for name in file.ncattrs()}


def test_no_key_of_the_users_displaces_one_of_ours(tmp_path):
    protocol = dimer_protocol(Schedule.mirror(0.5, 0.7, 0.1))
    run_dimer(tmp_path / "plain", protocol, **BRIEF)
    ours = attributes(tmp_path / "plain/forward.nc")
    with pytest.warns(OpenNEQWarning, match="openneq records its own") as caught:
        run_dimer(tmp_path / "noted", protocol, metadata=dict.fromkeys(ours, "mine"), **BRIEF)
    assert len(caught) == len(ours)
    theirs = {f"user_{name}": "mine" for name in ours}
    assert attributes(tmp_path / "noted/forward.nc") == ours | theirs


def test_any_name_and_any_text_is_kept(tmp_path):
    odd = [
        "",
        " a",
        "a ",
        "a/b",
        "a\nb",
        "_FillValue",
        "-x",
        "é" * 300,
        "é" * 301,
        "\udc80",
        "kind",
    ]
    fine = ["a_b", "user_kind", "timeline", "stepping", "Größe (nm)", "2nd"]
    metadata = {key: f"value {i}" for i, key in enumerate([*odd, *fine, 7])}
    with pytest.warns(OpenNEQWarning, match="is stored as") as caught:
        run = run_dimer(tmp_path, metadata=metadata | {"raw": "a\0b\udc80", "none": ""}, **BRIEF)
    stored = run.forward.metadata
    assert len(caught) == len(odd)
    assert set(metadata.values()) <= set(stored.values())
    assert all(stored[key] == metadata[key] for key in fine)
    assert (stored["raw"], stored["none"]) == (r"a\0b\udc80", "")
    with pytest.raises(InputError, match="metadata must be a dict"):
        run_dimer(tmp_path, metadata="a note", **BRIEF)


def test_an_extended_run_takes_new_metadata_and_names_what_it_cannot(tmp_path):
    run_dimer(tmp_path, metadata={"who": "first"}, **BRIEF)
    with pytest.warns(OpenNEQWarning, match="keeps the metadata 'who'"):
        more = BRIEF | {"trajectories": 2, "metadata": {"who": "second", "why": "more"}}
        stored = run_dimer(tmp_path, **more).forward.metadata
    assert (stored["who"], stored["why"]) == ("first", "more")


def test_a_run_names_every_platform_that_pulled_for_each_file(tmp_path):
    first = run_dimer(tmp_path, platform="Reference", **BRIEF | {"trajectories": 2}).reverse
    for count in (3, 4):
        more = BRIEF | {"trajectories": count, "direction": "reverse"}
        run_dimer(tmp_path, platform="CPU", **more)
    run = run_dimer(tmp_path, platform="Reference", **BRIEF | {"trajectories": 4})
    assert run.reverse.metadata["platform"] == "Reference\nCPU"
    assert run.forward.metadata["platform"] == "Reference"
    np.testing.assert_array_equal(run.reverse.work[:2], first.work)


def test_a_reporter_does_too_and_a_stop_meanwhile_leaves_the_file_whole(tmp_path, monkeypatch):
    pull(*steered_dimer(), file := tmp_path / "a.nc")
    before, copy = file.read_bytes(), shutil.copyfile

    def copy_and_fail(source, draft):
        copy(source, draft)
        raise OSError("stopped")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="stopped"):
        patch.setattr(shutil, "copyfile", copy_and_fail)
        pull(*steered_dimer(on="CPU"), file)
    assert file.read_bytes() == before
    pull(*steered_dimer(on="CPU"), file)
    pulls = openneq.load(file)
    assert (len(pulls), pulls.metadata["platform"]) == (2, "Reference\nCPU")


def test_findings_are_added_to_a_file_once_for_each_code(tmp_path):
    path = tmp_path / "pulls.nc"
    openneq.save(openneq.PathEnsemble([[0, 1.0], [0, 2.0]], temperature=300), path)
    first, second = Finding(DOUBTFUL, "one", "It is so."), Finding(UNRELIABLE, "two", "And so.")
    add_findings(path, [first])
    add_findings(path, [first._replace(reason="Again."), second, second._replace(reason="Too.")])
    written = path.stat().st_ino
    add_findings(path, [second])
    assert path.stat().st_ino == written
    pulls = openneq.load(path)
    assert findings_of(pulls) == [first, second]
    assert pulls.total_work.tolist() == [1, 2]


@pytest.mark.parametrize("name", ["doubts", "system"])
def test_metadata_cannot_pass_for_findings_or_a_fingerprint(name):
    with pytest.warns(OpenNEQWarning, match="openneq records its own"):
        assert users_entries({name: "mine"}) == {f"user_{name}": "mine"}
