"""Several speeds, constant forces and starts of the user's own, from a study to its report."""

import csv
import json

import mdtraj
import numpy as np
import openmm
import pytest
import ruptures
from toys import DIMER_POSITIONS, KT, dimer_topology, particles, run_dimer, write_dimer_study

import openneq
from openneq import InputError, analysis

pytestmark = pytest.mark.filterwarnings("ignore::openneq.OpenNEQWarning")

PN = 1.66054
PULL = 'kind = "bidirectional"\nstart = "0.5 nm"\nend = "0.7 nm"\nduration = "1 ps"'
CLAMP = 'kind = "constant-force"\nend = "0.7 nm"\n'
SPEEDS = ('duration = "1 ps"', 'speed = ["200 nm/ns", "0.05 nm/ps"]')


def analyzed(cli, *words):
    status, out, error = cli("analyze", *words, "--json")
    assert status == 0, error
    return json.loads(out)


@pytest.mark.slow
def test_a_list_of_speeds_runs_resumes_and_is_analysed_together(cli, tmp_path):
    study, out = write_dimer_study(tmp_path, SPEEDS), tmp_path / "out"
    checked = json.loads(cli("check", study, "--json")[1])
    assert checked["simulated_time"] == pytest.approx(12 * (2 + 5) + 2 * 4 + 5)
    slow, fast = openneq.run_study(study, out, workers=1).series
    assert (slow.forward.time[-1], fast.reverse.time[-1]) == pytest.approx((4, 1))
    before = slow.forward.ids
    write_dimer_study(tmp_path, ('duration = "1 ps"', 'speed = ["50 nm/ns", "400 nm/ns"]'))
    run = openneq.run_study(study, out, workers=1)
    assert len(run.series) == 3 and run.series[0].forward.ids == before
    result = analyzed(cli, out)
    speeds = result["rupture"]["speeds"]
    assert [each["speed"] for each in speeds] == pytest.approx([0.05, 0.2, 0.4])
    assert result["delta_f"] == speeds[0]["delta_f"]["delta_f"] and result["estimator"] == "bar"
    assert result["rupture"]["delta_f_agrees"] and speeds[0]["verdict"] == "unreliable"
    with pytest.raises(InputError, match="series"):
        run.forward  # noqa: B018
    with pytest.raises(InputError, match="take one at a time"):
        openneq.load(out)
    goal = "--target-error", "0.1 kJ/mol", "--write-study", tmp_path / "next.toml"
    assert cli("plan", slow.folder, *goal)[0] == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (('duration = "1 ps"', 'speed = ["1 nm/ps", "1000 nm/ns"]'), "twice"),
        (('duration = "1 ps"', 'speed = ["1 nm/ps", "3 K"]'), "speed"),
        (
            (PULL, CLAMP + 'force = "9 nm"\nduration = "1 ps"'),
            "force",
        ),
        (
            (
                PULL,
                CLAMP + 'force = "9 pN"\nduration = ["1 ps", "2 ps"]',
            ),
            "one for each",
        ),
    ],
)
def test_a_mistake_in_a_list_is_named_before_anything_runs(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        openneq.run_study(write_dimer_study(tmp_path, change), tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()


def write_curves(folder, rng, lengths=False):
    """As tweezers would, in nm, s and pN. Gives the forces at which the bonds broke."""
    exact = {}
    for speed in (0.3, 3.0):
        pulls, exact[speed] = ruptures.drawn(speed, 12, rng, noise=0.3, temperature=300)
        curves = analysis.forces(pulls)
        for n, force in enumerate(curves.force):
            table = np.column_stack([curves.time * 1e-3, curves.center, force])
            table = table[: rng.integers(330, 400) if lengths else None]
            header = "time (s),center (nm),force (pN)"
            np.savetxt(folder / f"v{speed}-{n}.csv", table, delimiter=",", header=header)
    return [PN * KT * exact[speed].mean() for speed in exact]


@pytest.mark.slow
@pytest.mark.parametrize(
    "lengths", [pytest.param(False, marks=pytest.mark.slow), True], ids=["equal", "unequal"]
)
def test_measured_curves_at_two_speeds(cli, tmp_path, rng, lengths):
    exact, files = write_curves(tmp_path, rng, lengths), sorted(tmp_path.glob("*.csv"))
    more = "--temperature", 300, "--csv", tmp_path / "t.txt", "--report", tmp_path / "r.html"
    result = analyzed(cli, *files, "--rupture", *more)
    speeds = result["rupture"]["speeds"]
    assert [each["mean"] for each in speeds] == pytest.approx(exact, rel=0.01)
    assert [len(each["force"]) for each in speeds] == [12, 12]
    assert (result["delta_f"] is None) == lengths and "Force spectrum" in more[-1].read_text()
    rows = list(csv.DictReader(more[3].read_text().splitlines()))
    forces = [row for row in rows if row["quantity"] == "force"]
    assert {(row["unit"], row["x_name"]) for row in forces} == {
        ("pN", "time"),
        ("pN", "trap centre"),
    }
    assert len({row["estimator"] for row in forces}) == 24
    text = cli("analyze", *files, "--rupture", *more[:2])[1]
    assert "Mean force in pN" in text and ("--between" in text) == lengths
    assert "--rupture" in cli("analyze", *files, *more[:2])[2]


def exact_lifetime(force):
    """The mean time of first passage to 1 nm, from equilibrium in the well. D is 1 nm²/ps."""
    x = np.linspace(-1.5, 1, 5001)
    energy = 9 * x - 12 * x**3 - force * x
    return np.exp(energy) @ np.cumsum(np.exp(-energy)) * (x[1] - x[0]) ** 2


@pytest.mark.slow
def test_lifetimes_at_a_constant_force_give_the_rate_with_censoring(tmp_path):
    system, well = particles(1), openmm.CustomExternalForce("9*z - 12*min(z, 1.05)^3")
    well.addParticle(0)
    system.addForce(well)
    cv, runs = openneq.cvs.Projection(0, "z"), []
    options = {"temperature": 120.272355, "integrator": "brownian", "timestep": 0.0005, "seed": 1}
    options |= {"equilibration": 0.3, "spacing": 0.2, "workers": 1, "trajectories": 100}
    for force in (1, 2.5):
        protocol = openneq.Protocol.constant_force(cv, -0.45, 1, 20, force=force)
        out = tmp_path / str(force)
        runs.append(openneq.run_ensemble(system, [[0, 0, -0.5]], protocol, out, **options).forward)
    found = analysis.rupture(runs)
    assert 0.2 < found.forces[0].broke.mean() < 0.7
    for held, force in zip(found.forces, (1, 2.5), strict=True):
        assert held.force == pytest.approx(force * PN, rel=1e-4) and held.rate.verdict == "reliable"
        assert abs(np.log(held.rate.value * exact_lifetime(force))) < 3.5 / np.sqrt(
            held.broke.sum()
        )
    slope = np.log(exact_lifetime(1) / exact_lifetime(2.5)) / 1.5
    assert abs(found.bell.distance.value - slope) < 3.5 * found.bell.distance.error
    assert analysis.jarzynski(runs[0]).findings[0].code == "constant-force"


@pytest.mark.slow
def test_a_study_of_constant_forces_has_lifetimes_and_no_free_energy(cli, tmp_path):
    clamp = CLAMP + 'force = ["100 pN", "250 pN"]\nduration = ["3 ps", "1 ps"]'
    study, out = write_dimer_study(tmp_path, (PULL, clamp)), tmp_path / "out"
    assert cli("check", study)[0] == cli("run", study, "-o", out, "--workers", 1)[0] == 0
    for folder, forces in ((out, [100, 250]), (out / "force-250pN", [250])):
        result = analyzed(cli, folder, "--report", tmp_path / "r.html", "--csv", tmp_path / "t.csv")
        assert [each["force"] for each in result["rupture"]["forces"]] == pytest.approx(forces)
        assert result["delta_f"] is None and "Lifetime" in (tmp_path / "r.html").read_text()
    assert "Rate in 1/ps" in cli("analyze", out)[1]
    assert "constant force" in cli("plan", folder, "--target-error", "1 kT")[2]


@pytest.mark.slow
def test_a_surface_is_asked_for_before_or_after_the_inputs(cli, tmp_path):
    record = '[record.z]\nkind = "projection"\ngroups = [1, 0]\naxis = "z"\n[sampling]'
    out = tmp_path / "out"
    openneq.run_study(write_dimer_study(tmp_path, ("[sampling]", record)), out, workers=1)
    assert analyzed(cli, "--pmf-cv", "z", out)["pmf"]["x_name"] == "z"
    files = "--report", tmp_path / "r.html", "--csv", tmp_path / "t.csv"
    after = analyzed(cli, out, "--pmf-cv", "distance", "z", *files)["surface"]
    assert after == analyzed(cli, "--pmf-cv", "1", "z", out)["surface"]
    assert np.shape(after["value"]) == (25, 25) and None in after["value"][0]
    assert (
        "PMF over two CVs" in files[1].read_text() and files[3].read_text().count("surface,") == 625
    )
    assert "never visited" in cli("analyze", out, "--pmf-cv", "1", "z")[1]


def snapshots(count):
    """Dimers of different lengths, each at its own place along x."""
    xyz = np.tile(DIMER_POSITIONS, (count, 1, 1))
    xyz[:, :, 0] += 10 * np.arange(count)[:, None]
    xyz[:, 1, 2] = np.linspace(0.3, 0.9, count)
    return mdtraj.Trajectory(xyz, mdtraj.Topology.from_openmm(dimer_topology()))


@pytest.mark.parametrize("name", ["models.pdb", "frames.dcd", "frames.xtc"])
@pytest.mark.slow
def test_each_pull_begins_from_its_own_structure_in_equilibrium(cli, tmp_path, name):
    snapshots(10).save(str(tmp_path / name))
    study = write_dimer_study(
        tmp_path,
        ("[dynamics]", f'starts = "{name}"\nstarts_every = 2\n[dynamics]'),
        ("[sampling]", '[record.x]\nkind = "projection"\ngroups = [0]\naxis = "x"\n[sampling]'),
        ("seed = 1", "seed = 1\nminimize = false"),
    )
    status, out, error = cli("run", study, "-o", tmp_path / "out", "--workers", 1)
    assert (status, out) == (0, "") and "from 5 structure(s)" in error
    run = openneq.run_study(study, tmp_path / "out", workers=1, trajectories=40, pack=7)
    for side in (run.forward, run.reverse):
        sources = (side.observables["x"][:, 0] / 20).round().astype(int)
        assert sources[:5].tolist() == [0, 1, 2, 3, 4] and np.bincount(sources).tolist() == [8] * 5
    starts, width = run.forward.cv[:, 0], np.sqrt(KT / 3000)
    assert abs(starts.mean() - 0.503) < 3.5 * width / np.sqrt(40)
    assert abs(np.log(starts.std(ddof=1) / width)) < 3.5 / np.sqrt(2 * 39)
    snapshots(8).save(str(tmp_path / name))
    with pytest.raises(InputError, match="starts"):
        openneq.run_study(study, tmp_path / "out", workers=1)


def test_starts_from_python_and_their_mistakes(tmp_path):
    assert len(run_dimer(tmp_path / "a", starts=snapshots(9), direction="forward").forward) == 8
    with pytest.raises(InputError, match="Starting structure 2: The coordinates have 1 atoms"):
        run_dimer(tmp_path / "b", starts=[DIMER_POSITIONS, [[0, 0, 0]]])
    with pytest.raises(InputError, match="one structure or more"):
        run_dimer(tmp_path / "b", starts=[])
