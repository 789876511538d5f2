"""Output of the engines themselves, against exact, published and other programs' answers."""

import csv
import json
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import openneq
from openneq import InputError, OpenNEQWarning, analysis

KCAL, KT = 4.184, 2.4943388


@pytest.fixture(autouse=True)
def _among_the_data(shared_data, monkeypatch, _in_an_empty_folder_without_stray_warnings):
    monkeypatch.chdir(shared_data / "engines")


@pytest.fixture
def analyze(cli):
    def run(words):
        status, output, error = cli("analyze", *shlex.split(words), "--json")
        assert status == 0, error
        return json.loads(output)

    return run


def load(*paths, **options):
    return openneq.load(paths, temperature=300, **options)


# The files of a direction, the unit of their work in kJ/mol, and pymbar's BAR with its error.
DIMERS = {
    "umbrella": ("gromacs/dimer/umbrella/u_{}*", 1, 12.526, 0.387),
    "constraint": ("gromacs/dimer/constraint/*{}*", 1, 17.334, 0.737),
    "plumed": ("plumed/dimer/COLVAR.{}*", 1, 11.872, 0.343),
    "colvars": ("colvars/dimer/{}*.traj", KCAL, 11.976, 0.296),
    "jar": ("amber-jar/dimer/dist_vs_t.{}*", KCAL, 12.362, 0.269),
    "nfe": ("amber-nfe/dimer/smd.{}*", KCAL, 12.265, 0.320),
}


@pytest.mark.parametrize("name", DIMERS)
def test_each_dimer_gives_the_engines_works(name):
    pattern, unit, *_ = DIMERS[name]
    [table] = Path().glob(f"*/dimer/reference_final_work_{name}.csv")
    rows = list(csv.reader(table.read_text().splitlines()))[1:]
    found = {}
    for side in ("fwd", "rev"):
        pulls = load(pattern.format(side))
        found |= {Path(n).name: w for n, w in zip(pulls.labels, pulls.total_work, strict=True)}
    assert found == pytest.approx({file: float(work) * unit for file, _, work in rows}, abs=1e-5)


@pytest.mark.parametrize("name", DIMERS)
def test_each_dimer_gives_the_exact_free_energy(analyze, name):
    pattern, _, bar, error = DIMERS[name]
    result = analyze(f"{pattern.format('fwd')} --reverse {pattern.format('rev')} --temperature 300")
    assert result["estimates"]["bar"]["delta_f"] == pytest.approx(bar, abs=1e-3)
    assert result["estimates"]["bar"]["error"] == pytest.approx(error, abs=1e-3)
    low, high = result["interval"]
    assert low < (18.3214 if name == "constraint" else 12.1572) < high
    assert high - low < 5 * error  # a normal interval is 3.92 errors wide
    if name != "constraint":
        r, pmf, errors = (np.array(result["pmf"][key], float) for key in ("x", "value", "error"))
        inner = (r > 0.5) & (r < 0.65)
        misfit = (pmf - 500 * (r - 0.5) ** 2 + 2 * KT * np.log(r))[inner]
        assert (errors[inner] < 2 * error).all()  # a bin has fewer samples than ΔF
        assert (np.abs(misfit - misfit.mean()) < 3 * errors[inner]).all()


@pytest.mark.parametrize(
    "name", ["plain", "allcolumns", "append", "noappend", "noheader", "everystep"]
)
def test_one_gromacs_pull_written_in_several_ways(name):
    stem, work = f"gromacs/dimer/variants/v_{name}", 12.6973 if name == "everystep" else 12.7027
    for pulls in (load(f"{stem}*"), load(f"{stem}*.xvg"), load(f"{stem}*f.xvg", velocity=0.05)):
        assert pulls.total_work == pytest.approx([work], abs=5e-5)
    assert load(f"{stem}*.xvg").spring_constant == 2000


def test_gromacs_with_a_second_coordinate_at_rest():
    stem = "gromacs/dimer/variants/v_twocoords"
    time, force, _ = np.loadtxt(f"{stem}_pullf.xvg", comments=["#", "@"], unpack=True)
    for pulls in (load(f"{stem}*"), load(f"{stem}*.xvg")):
        assert pulls.total_work == pytest.approx([0.05 * np.trapezoid(force, time)])


@pytest.mark.parametrize(
    ("file", "unit", "work"),
    [
        ("dimer/variants/COLVAR.unbroken", "kJ/mol", 12.114306),
        ("dimer/variants/COLVAR.restart", "kJ/mol", 12.114306),
        ("dimer/variants/COLVAR.units", "kcal/mol", 2.895389 * KCAL),
        ("dimer/variants/COLVAR.kappa_ramp", "kJ/mol", 7.9353),
        ("regtest/rt8/COLVAR.reference", "kJ/mol", -0.648),
    ],
)
def test_plumed(file, unit, work):
    with warnings.catch_warnings(action="ignore", category=OpenNEQWarning):
        pulls = load(f"plumed/{file}", input_energy_unit=unit)
    assert pulls.total_work == pytest.approx([work], abs=5e-5)


def test_plumed_after_its_centre_has_jumped_by_a_period():
    path = "plumed/regtest/rt-moving-restraint-pbc/COLVAR.reference"
    with pytest.warns(OpenNEQWarning, match="jumps by a period"):
        pulls = load(path)
    rows = np.loadtxt(path)
    angle, center, distance_work = rows[:, 1], rows[:, 5], rows[-1, 9]
    torque = np.angle(np.exp(1j * (center - angle)))  # the spring constant is 1
    exact = distance_work + np.trapezoid(torque, np.unwrap(center))
    assert pulls.total_work == pytest.approx([exact], abs=5e-3)  # it prints three decimals


@pytest.mark.parametrize(
    ("folder", "work"),
    [
        ("gromacs-centers-moving", -5.11227629613763e-03),
        ("namd-centers-moving", -1.22142486621732e-03),
        ("namd-centers-moving-full", -1.22496300318146e-03),
        ("namd-vector", -6.04286529695808e-02),
    ],
)
def test_colvars(folder, work):
    pulls = load(f"colvars/regtest/{folder}/*.traj", parts=True, input_energy_unit="kJ/mol")
    assert pulls.total_work == pytest.approx([work], rel=1e-12)


def test_colvars_without_work_or_centres():
    with pytest.raises(InputError, match="outputAccumulatedWork"):
        load("colvars/regtest/namd-k-moving/test.colvars.traj")


def test_asmd():
    pulls = load("amber-jar/dimer/asmd/asmd_*")
    steps = analysis.step_works(pulls)
    printed = steps[:, 0] - np.diff(pulls.work[:, pulls.segments[0, 1] + [-1, 0]])[:, 0] / KT
    stages = [analysis.jarzynski(step).value * KT / KCAL for step in (printed, steps[:, 1])]
    assert stages == pytest.approx([0.46641, 2.36615], abs=2e-5)
    # The first stage is printed up to 0.01 Å before the second begins.
    files = Path().glob("amber-jar/dimer/asmd/asmd_*.1")
    center, cv, force, work = np.array([np.loadtxt(path)[-1] for path in files]).T
    jumped = work + force * 0.01 + force / (center - cv) * 0.01**2 / 2
    first = -KT / KCAL * np.log(np.mean(np.exp(-jumped * KCAL / KT)))
    total = analysis.summarize(pulls).estimate.value / KCAL
    assert total == pytest.approx(first + 2.36615, abs=3e-5)


def test_namd():
    pulls = load("namd/ubiquitin-restart/*.log.gz", parts=True)
    assert pulls.work[0, [5000, -1]] / KCAL == pytest.approx([1036.94, 1284.58], abs=0.01)


@pytest.mark.parametrize(
    ("water", "bar", "crossing"), [(1, -8.85, -8.80), (2, -8.86, -8.89), (3, -9.15, -9.04)]
)
def test_pmx(analyze, water, bar, crossing):
    files = f"pmx/water{water}/integ0.dat --reverse pmx/water{water}/integ1.dat"
    estimates = analyze(f"{files} --negate-reverse --temperature 298")["estimates"]
    assert estimates["bar"]["delta_f"] == pytest.approx(bar, abs=0.005)
    assert estimates["crossing"]["delta_f"] == pytest.approx(crossing, abs=0.005)


def test_dctmd_profile_and_friction():
    with pytest.warns(OpenNEQWarning, match="rows that lie far apart"):
        pulls = load("gromacs/dctmd/*.xvg.gz", velocity="0.001 nm/ps")
    table = np.loadtxt("gromacs/dctmd/reference/workeestimator_dcTMDresults_N18.dat.gz")
    x, mean_work, _, free_energy, friction = table.T[:5]
    profile = analysis.gaussian_profile(pulls)
    assert_allclose(profile.x, x, atol=1e-9)
    assert_allclose(pulls.work.mean(axis=0), mean_work, atol=1e-7)
    assert_allclose(profile.value, free_energy, atol=1e-6)
    assert_allclose(analysis.friction(pulls).value, friction, rtol=1e-7, atol=1e-3)
    assert pulls.work[:, 10000].mean() == pytest.approx(91.5624, abs=5e-5)
    assert profile.value[10000] == pytest.approx(28.4971, abs=5e-5)
    assert analysis.summarize(pulls).estimate.verdict == "unreliable"


def test_dctmd_at_the_temperature_of_its_mdp():
    with pytest.warns(OpenNEQWarning, match="rows that lie far apart"):
        pulls = openneq.load(["gromacs/dctmd/*.xvg.gz", "gromacs/dctmd/*.mdp"])
    path = "gromacs/dctmd/reference/dctmd-1.0.0_T290.15_every100th.csv"
    expected = np.loadtxt(path, delimiter=",", skiprows=1)[:, 3]
    assert_allclose(analysis.gaussian_profile(pulls).value[::100], expected, atol=1e-6)
