"""What is found in loading a study, or in its pilots and seeds, reaches each kind of result."""

import json

import pytest
from binders import ALONG_Z, TIGHT, particle, pulls, write_study

import openneq
from openneq import analysis
from openneq.data.stored_findings import findings_of
from openneq.findings import DOUBTFUL, Finding, add_finding
from openneq.io.native.header import add_findings
from openneq.workflows import loading

pytestmark = pytest.mark.filterwarnings("ignore::openneq.OpenNEQWarning")

SEEN = Finding(DOUBTFUL, "planted", "Something is amiss.")
SAMPLING = {"trajectories": 6, "equilibration": "2 ps", "spacing": "1 ps", "seed": 1}
RANGE = {"start": "0 nm", "end": "0.1 nm"}
TRAP = RANGE | {"spring_constant": "400 kJ/mol/nm^2"}
HELD = TRAP | {"duration": "1 ps", "hold": "1 ps"}
KINDS = {
    "plain": (TRAP | {"kind": "bidirectional", "duration": "1 ps"}, SAMPLING),
    "series": (TRAP | {"kind": "forward", "speed": ["0.1 nm/ps", "0.2 nm/ps"]}, SAMPLING),
    "adaptive": (HELD | {"kind": "multistep", "steps": 2, "adaptive": True, "pilot": 5}, SAMPLING),
    "windows": (HELD | {"kind": "umbrella", "windows": 3, "exchange": True}, SAMPLING),
    "auto": (RANGE | {"kind": "auto"}, {"target_error": "2 kT", "budget": "2 ns", "seed": 1}),
}


def study_of(kind, folder):
    protocol, sampling = KINDS[kind]
    tables = {"cv": ALONG_Z, "protocol": protocol, "sampling": sampling, "binding": None}
    return write_study(folder, particle(), **tables)


def run(study, **options):
    return openneq.run_study(study, study.parent / "run", workers=1, **options)


@pytest.fixture
def found_in_loading(monkeypatch):
    def load(*arguments):
        add_finding(*SEEN)
        return load_system(*arguments)

    load_system = loading.load_system
    monkeypatch.setattr(loading, "load_system", load)


@pytest.mark.parametrize("kind", KINDS)
def test_a_finding_of_the_system_is_in_every_result(tmp_path, found_in_loading, kind):
    done = run(study_of(kind, tmp_path))
    for part in done.series or [done]:
        assert SEEN in findings_of(part.forward)
    if kind == "auto":
        summary = analysis.summarize(done.forward, done.reverse)
        assert not summary.reached and summary.pmf.verdict != "reliable"
        assert "cannot make it reliable" in summary.auto.outlook and len(summary.auto.rounds) == 1


@pytest.mark.parametrize(
    ("kind", "part"),
    [("adaptive", "pilot-1"), ("windows", "seeds"), ("auto", "pilot-1"), ("auto", "windows/seeds")],
)
def test_a_resumed_run_recalls_what_its_pilots_and_seeds_saw(tmp_path, kind, part):
    study = study_of(kind, tmp_path)
    done = run(study)
    assert SEEN not in findings_of(done.forward)
    add_findings(done.folder / part / "forward.nc", [SEEN])
    assert SEEN in findings_of(run(study).forward)


@pytest.mark.slow
def test_a_binding_free_energy_has_the_finding_once(tmp_path, found_in_loading):
    tables = {"cv": ALONG_Z, "restraint": TIGHT, "binding": {"budget": "0.2 ns"}}
    done = run(write_study(tmp_path, particle(), **tables, **pulls(trajectories=8)))
    delta_g = analysis.summarize(done.forward, done.reverse).binding.delta_g
    assert [finding.code for finding in delta_g.findings].count(SEEN.code) == 1


def test_check_gives_the_findings(tmp_path, found_in_loading, cli):
    study = study_of("plain", tmp_path)
    assert json.loads(cli("check", study, "--json")[1])["findings"] == [SEEN._asdict()]
    assert "not be called reliable\n  - Something is amiss." in cli("check", study)[1]


@pytest.mark.slow
def test_the_work_of_every_step_is_one_setting(tmp_path):
    protocol = KINDS["plain"][0] | {"frames": "every-step", "duration": "60 ps"}
    tables = {"cv": ALONG_Z, "protocol": protocol, "sampling": SAMPLING, "binding": None}
    forward = run(write_study(tmp_path, particle(), **tables), trajectories=1).forward
    assert forward.work.shape == (1, 6001)  # of 10 fs
    protocol["frames"] = "all"
    with pytest.raises(openneq.InputError, match='frames: must be 2 or more, or "every'):
        run(write_study(tmp_path, particle(), **tables))
