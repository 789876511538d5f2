"""`openneq plan`, and running the study files that it writes."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import openmm
import pytest
import toys

import openneq

STUDY = """\
# Zoë's dimer
[system]
xml = "in put/dimer.xml"  # made by hand
coordinates = "in put/dimer.pdb"

[dynamics]
temperature = "300 K"
timestep = "5 fs"
friction = "10/ps"

[cv]
kind = "distance"
groups = [0, 1]

[protocol]
spring_constant = "2000 kJ/mol/nm**2"
{}

[sampling]
trajectories = 12  # a pilot
equilibration = "1 ps"
spacing = "0.6 ps"
seed = 1
"""
PDB = """\
HETATM    1 AR    AR A   1       0.000   0.000   0.000  1.00  0.00          Ar
HETATM    2 AR    AR A   2       0.000   0.000   5.000  1.00  0.00          Ar
"""
ENDS = 'start = "5 A"\nend = "7 A"\n'
FORWARD = f'kind = "forward"\n{ENDS}duration = "600 fs"'
STEPS = f'kind = "multistep"\n{ENDS}steps = 3\nhold = "0.6 ps"\n'
PIECES = (
    'kind = "piecewise"\ntimes = ["0 ps", "0.2 ps", "0.6 ps"{}]\ncenters = ["5 A", "6 A", "7 A"{}]'
)


@pytest.fixture
def pilot(cli, tmp_path, monkeypatch):
    """Runs a study with this protocol from first/ into pilot/."""
    monkeypatch.chdir(tmp_path)
    Path("first/in put").mkdir(parents=True)
    Path("later/on").mkdir(parents=True)
    Path("first/in put/dimer.xml").write_text(openmm.XmlSerializer.serialize(toys.dimer()))
    Path("first/in put/dimer.pdb").write_text(PDB)

    def run(protocol):
        Path("first/study.toml").write_text(STUDY.format(protocol), encoding="utf-8")
        status, _, err = cli("run", "first/study.toml", "-o", "pilot", "--workers", 1)
        assert status == 0, err

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "name"),
    [
        (FORWARD, "reverse"),
        (f"{FORWARD}\nsmooth = true", "multistep"),
        (f'kind = "bidirectional"\n{ENDS}speed = "2 A/ps"', "more"),
        (f'kind = "reverse"\n{ENDS}speed = "4 A/ps"', "multistep"),
        (f'kind = "there-and-back"\n{ENDS}duration = "1.2 ps"', "slower-reverse"),
        (f'kind = "there-and-back"\n{ENDS}speed = "4 A/ps"', "slower"),
        (f'{STEPS}duration = "0.6 ps"\nadaptive = true\npilot = 5', "slower-reverse"),
        (f'{STEPS}duration = "0 ps"', "multistep"),
        (PIECES.format("", ""), "multistep"),
        (PIECES.format(', "1 ps", "1.2 ps"', ', "6 A", "5 A"'), "slower-reverse"),
    ],
    ids=lambda value: value.split("\n")[0].split()[-1].strip('"'),
)
def test_the_written_study_runs_as_planned(pilot, cli, protocol, name):
    pilot(protocol)
    flags = "--target-error", "0.6 kJ/mol", "--json", "--option", name
    status, out, err = cli("plan", "pilot", *flags, "--write-study", "later/on/next.toml")
    assert status == 0, err
    plan = json.loads(out)
    option, command = plan["options"][name], shlex.split(plan["command"])
    assert (command[-1] == "pilot") == option["extends"] == (plan["extend_folder"] == "pilot")
    text = Path("later/on/next.toml").read_text(encoding="utf-8")
    assert all(comment in text for comment in ("# Zoë's dimer", "# made by hand", "# a pilot"))

    status, _, err = cli(*command[1:], "--workers", 1)
    assert status == 0, err
    result = json.loads(cli("analyze", command[-1], "--json")[1])
    counts = [side["n"] for side in result["work"].values() if side]
    assert counts == [option["trajectories"]] * (1 + option["two_way"])
    assert result["delta_f"] == pytest.approx(toys.DIMER_DELTA_F, abs=3.5 * 0.6)
    assert result["error"] < 1.5 * 0.6
    pulls = openneq.load(Path(command[-1], "forward.nc"))
    resting = (option["steps"] - 1) * (option["hold"] or 0)
    rounding = 0.005 * option["steps"]
    assert pulls.time[-1] == pytest.approx(option["duration"] + resting, abs=rounding)
    if option["boundaries"]:
        assert pulls.center[pulls.segments[:-1, 1]] == pytest.approx(option["boundaries"])


@pytest.mark.parametrize(
    "protocol", [FORWARD, PIECES.format(', "1 ps", "1.2 ps"', ', "6 A", "5 A"')]
)
def test_a_pmf_is_planned_by_exchanges_and_then_by_longer_ones(pilot, cli, protocol):
    pilot(protocol)
    flags = "--pmf", "--json", "--write-study"
    plan = json.loads(
        cli(
            "plan",
            "pilot",
            "--target-error",
            "0.4 kJ/mol",
            "--option",
            "exchange",
            *flags,
            "a.toml",
        )[1]
    )
    option = plan["options"]["exchange"]
    assert plan["target"] == "pmf" and 0 < option["hours"] < 1
    assert cli("run", "a.toml", "-o", "windows", "--workers", 1)[0] == 0
    run = openneq.load("windows")
    assert (len(run.center), run.center[0], run.center[-1]) == pytest.approx(
        (option["windows"], 0.5, 0.7)
    )
    error = json.loads(cli("analyze", "windows", "--json")[1])["pmf_error"]

    plan = json.loads(
        cli("plan", "windows", "--target-error", f"{error / 1.5} kJ/mol", *flags, "b.toml")[1]
    )
    assert (plan["recommended"], plan["extend_folder"]) == ("more", "windows")
    assert plan["options"]["more"]["duration"] >= 1.5**2 * option["duration"]
    assert cli(*shlex.split(plan["command"])[1:], "--workers", 1)[0] == 0
    longer = openneq.load("windows")
    assert np.ptp(longer.time) == pytest.approx(plan["options"]["more"]["duration"], abs=0.2)
    assert "hours" in cli("plan", "windows", "--pmf", "--target-error", "0.01 kT")[1]


@pytest.mark.slow
def test_text_names_the_folder_to_extend_and_nothing_is_overwritten(pilot, cli):
    pilot(f'kind = "bidirectional"\n{ENDS}duration = "4 ps"')
    flags = "plan", "pilot", "--target-error", "0.2 kJ/mol", "--write-study"
    status, out, _ = cli(*flags, "first/more.toml", "--option", "more")
    assert status == 0 and out.startswith("For an error of 0.2 kJ/mol")
    assert "pilot can simply be extended" in out and "openneq run first/more.toml -o pilot" in out
    assert 'xml = "in put/dimer.xml"' in Path("first/more.toml").read_text(encoding="utf-8")

    before = Path("first/study.toml").read_bytes()
    for more, message in [
        (["first/study.toml"], "exists already"),
        (["absent/next.toml"], "no folder"),
        (["next.toml", "--option", "reverse"], "both directions already"),
    ]:
        status, _, err = cli(*flags, *more)
        assert status == 1 and message in err
    assert Path("first/study.toml").read_bytes() == before

    status, out, _ = cli("plan", "pilot", "--target-error", "5 kT", "--write-study", "no.toml")
    assert status == 0 and "nothing more to run" in out and not Path("no.toml").exists()


@pytest.mark.slow
def test_a_list_of_works_is_planned_without_openmm_or_matplotlib(cli, tmp_path):
    np.savetxt(tmp_path / "works.txt", np.random.default_rng(0).normal(20, 6, 30))
    flags = ["plan", str(tmp_path / "works.txt"), "--temperature", "300"]
    flags += ["--input-energy-unit", "kJ/mol", "--target-error", "0.1 kcal/mol"]
    script = (
        "import sys; from openneq.cli import main; assert not main(sys.argv[1:]); "
        "assert not {'openmm', 'matplotlib', 'pymbar'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, *flags, "--json"], capture_output=True)
    assert done.returncode == 0, done.stderr
    plan = json.loads(done.stdout, parse_constant=pytest.fail)
    assert plan["target_error"] == pytest.approx(0.4184) and plan["time_unit"] == "pilot pulls"
    assert set(plan["options"]) == {"more", "slower", "reverse", "slower-reverse"}
    status, _, err = cli(*flags, "--write-study", tmp_path / "next.toml")
    assert status == 1 and "none to rewrite" in err
    status, out, _ = cli(*flags[:-1], "1e-9 kT")
    assert status == 0 and out.startswith("No option reaches")
