"""Other engines' umbrella windows on a harmonic bond, whose free energies are exact."""

import math
import warnings
from pathlib import Path

import engine_output as out
import numpy as np
import pytest
from engine_output import KCAL, KT, WINDOWS, K, bond_free_energy, lines, windows
from numpy.testing import assert_allclose

import openneq
from openneq import InputError, OpenNEQWarning, analysis

CENTERS = np.linspace(0.5, 0.7, 6)
EXACT = bond_free_energy(0.7) - bond_free_energy(0.5)


@pytest.fixture
def sampled(rng):
    return windows(rng, CENTERS)


def written(write, sampled):
    """Writes every file, and gives those that a user would name."""
    files = write(sampled)
    for name, text in files.items():
        Path(name).write_text(text)
    return {"metadata": files["metadata"]} if "metadata" in files else files


@pytest.mark.parametrize("engine", WINDOWS)
def test_each_engines_windows_give_the_exact_answer(read, analyze, sampled, engine):
    files = written(WINDOWS[engine], sampled[::-1])
    found = read(files)
    assert_allclose(found.center, CENTERS, atol=1e-5)
    assert_allclose(found.spring_constant, K, rtol=1e-4)
    assert_allclose(found.cv, np.concatenate([window.cv for window in sampled]), atol=1e-4)
    for estimator in ("mbar", "wham"):
        result = analyze(files, f"--estimator {estimator}")
        assert result.is_near(EXACT) and result.estimate["verdict"] == "reliable"
    assert result.result["pmf"]


def test_they_can_be_converted(cli, sampled):
    files = written(WINDOWS["plumed"], sampled)
    assert cli("convert", *files, "--temperature", "300", "-o", "windows.nc")[0] == 0
    assert_allclose(openneq.load("windows.nc").by_window()[0], sampled[0].cv, atol=1e-6)


def test_unequal_lengths_springs_and_repeats(read, rng):
    sampled = [
        windows(rng, [center], rows=rng.integers(200, 900), spring=rng.uniform(1500, 2500))[0]
        for center in CENTERS
    ]
    sampled += windows(rng, CENTERS[:1], spring=sampled[0].spring)
    found = read(WINDOWS["plumed"](sampled))
    assert found.cv.size == sum(len(window.cv) for window in sampled)
    estimate = analysis.umbrella(found).delta_f()
    exact = bond_free_energy(0.7, sampled[5].spring) - bond_free_energy(0.5, sampled[0].spring)
    assert abs(estimate.value - exact) < 4 * estimate.error < 2
    assert len(read(WINDOWS["plumed"](windows(rng, np.tile(CENTERS, 2))))) == 2


@pytest.mark.parametrize("amount", ["1 ps", "25 %", 1])
def test_the_start_is_discarded(read, sampled, amount):
    found = read(WINDOWS["plumed"](sampled), discard=amount)
    assert_allclose(found.by_window()[0], sampled[0].cv[100:], atol=1e-6)


def test_a_trap_that_moves_to_its_window_first(read, rng):
    paths = (np.r_[np.linspace(0.5, center, 21), np.full(180, center)] for center in CENTERS)
    texts = [out.plumed(out.dragged(rng, 1, centers=path)[0]) for path in paths]
    assert len(read(*texts, discard="1 ps").center) == 6
    with pytest.raises(InputError, match="still moves"):
        read(*texts, discard="0.1 ps")


def test_windows_across_the_seam_of_an_angle(analyze, rng):
    files = {}
    for center in np.radians(np.arange(130, 231, 10)):  # on a slope of 10 kJ/mol/rad
        angle = rng.normal(center - 10 / 200, math.sqrt(KT / 200), 500)
        columns = (
            np.arange(500),
            (angle + math.pi) % math.tau - math.pi,
            100 * (angle - center) ** 2,
        )
        header = "#! FIELDS time phi r.bias\n#! SET min_phi -pi\n#! SET max_phi pi\n"
        files[f"at{center:.2f}"] = header + lines("{} {:f} {:f}", *columns)
    assert analyze(files).is_near(10 * math.radians(100))


class TestMetadata:
    def listed(self, sampled, length, spring):
        for number, window in enumerate(sampled):
            Path(f"w {number}.dat").write_text(lines("{} {}", window.time, window.cv / length))
        return {"metadata": lines("w {}.dat {} " + f"{spring}", range(6), CENTERS / length)}

    @pytest.mark.parametrize(("length", "energy"), [(1, 1), (0.1, KCAL), (1, KCAL), (0.1, 1)])
    def test_the_fluctuations_show_the_energy_unit(self, analyze, sampled, length, energy):
        assert analyze(self.listed(sampled, length, K * length**2 / energy)).is_near(EXACT)

    @pytest.mark.parametrize("factor", [0.5, 2])
    def test_a_wrong_prefactor_is_not_reliable(self, analyze, sampled, factor):
        found = analyze(self.listed(sampled, 1, K * factor), "--input-energy-unit kJ/mol")
        assert "window-mismatch" in found.codes and found.estimate["verdict"] == "unreliable"

    def test_the_temperature_is_its_fifth_column(self, read, sampled):
        assert read(self.listed(sampled, 1, f"{K} 1 310"), temperature=None).temperature == 310

    @pytest.mark.parametrize(
        ("text", "cause"),
        [
            ("absent.dat 0.5 10\nw 1.dat 0.6 10\n", "no such file"),
            ("w 0.dat 0.5 10\nw 1.dat 0.6 10\nw 2.dat 0.7\n", "line 3"),
            ("w 0.dat 0.5 10\nw 0.dat 0.6 10\n", "another centre"),
            (
                "".join(f"w {n}.dat {n // 2 + 1} {n % 2 + 1} 9 9\n" for n in range(4)),
                "two dimensions",
            ),
        ],
        ids=range(4),
    )
    def test_what_is_wrong_in_it_is_named(self, read, sampled, text, cause):
        self.listed(sampled, 1, K)
        with pytest.raises(InputError, match=cause):
            read(text)

    def test_the_advice_for_bare_time_series_leads_to_it(self, analyze, sampled):
        files = {
            f"c{n}": "#! FIELDS time d\n" + lines("{} {}", w.time, w.cv)
            for n, w in enumerate(sampled)
        }
        assert "WHAM metadata file" in analyze(files).said
        assert analyze({"metadata": lines("{} {} 2000", files, CENTERS)}).is_near(EXACT)


@pytest.mark.slow
def test_sound_windows_seldom_look_mismatched(read, rng):
    for _ in range(20):
        centers = np.linspace(0.5, 0.5 + rng.uniform(0.05, 0.5), 10)
        found = read(WINDOWS["plumed"](windows(rng, centers, rows=200)))
        assert "window-mismatch" not in found.metadata["doubts"]
        assert "inferred" not in found.metadata["doubts"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("r3=", "r3=1", "r2 = r3"),
        ("r4=99.0", "r4=5.3", "beyond r1 or r4"),
        ("rk2=", "ifvari=1, rk2=", "ifvari"),
    ],
)
def test_an_amber_restraint_that_is_not_harmonic(read, sampled, old, new, cause):
    files = {name: text.replace(old, new) for name, text in WINDOWS["amber"](sampled).items()}
    with pytest.raises(InputError, match=cause):
        read(files)


def test_ambers_angles_are_in_degrees_and_their_springs_in_radians(read, rng):
    files = {}
    for n, center in enumerate((170, 180, 190)):
        angle = rng.normal(center, math.degrees(math.sqrt(KT / (100 * KCAL))), 200)
        bounds = f"r1={center - 180}, r2={center}, r3={center}, r4={center + 180}"
        files[f"rst.{n}"] = f" &rst iat=1,2,3,4, {bounds}, rk2=50, rk3=50 &end\n"
        files[f"phi_{n}.dat"] = lines("{} {:.3f}", range(200), (angle + 180) % 360 - 180)
    found = read(files)
    assert found.spring_constant == pytest.approx(100 * KCAL)
    assert np.ptp(found.center) == pytest.approx(math.radians(20))


def test_windows_are_not_mixed_with_pulls_or_left_alone(read, sampled):
    files = WINDOWS["gromacs"](sampled[:2])
    pull = {"p_pullf.xvg": out.pullf(out.Toy()), "p_pullx.xvg": out.pullx(out.Toy())}
    with pytest.raises(InputError, match="either pulls or umbrella windows"):
        read(files | pull)
    with pytest.raises(InputError, match="all the windows"):
        read(WINDOWS["gromacs"](sampled[:1]))
    with (
        pytest.warns(OpenNEQWarning, match="same samples"),
        warnings.catch_warnings(action="default"),
    ):
        assert len(read(WINDOWS["plumed"]([*sampled, sampled[0]])).center) == 6
