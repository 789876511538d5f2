"""Ordinary files, read with no options, give the exact answer or a verdict that says why not."""

import json
from dataclasses import replace
from pathlib import Path

import engine_output as out
import numpy as np
import pytest
from engine_output import KCAL, KT, SPRING, K, Toy, bond_free_energy, dragged, lines
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import openneq
from openneq import InputError, OpenNEQWarning, PathEnsemble, analysis

TOY = Toy()


def free_particle(rng, count, rows, memory=(1,), end=1.5):
    """Pulls with no dissipation and ΔF = 0. The stretch is thermal, and filtered by `memory`."""
    pulls = [Toy(end=end, rows=rows) for _ in range(count)]
    for pull in pulls:
        noise = lfilter([1], memory, rng.normal(size=rows + 200))
        pull.force = (noise * np.sqrt(K * KT) / noise.std())[200:]
        pull.cv = pull.center - pull.force / K
    return pulls


def without_work(pull):
    rows = lines("{} {} {} {}", pull.time, pull.cv, pull.center, np.full(pull.rows, K))
    return f"#! FIELDS time d s.d_cntr s.d_kappa\n{rows}"


def colvars_without_work(pull):
    columns = np.arange(pull.rows), pull.cv * 10, pull.force**2 / (2 * K * KCAL), pull.center * 10
    return "# step d E_steer x0_d\n" + lines("{} {} {} {}", *columns)


def centre_and_cv(pull):
    return "center (nm),cv (nm)\n" + lines("{},{}", pull.center, pull.cv)


def centre_and_force(pull):
    return "center (nm),force (kJ/mol/nm)\n" + lines("{},{}", pull.center, pull.force)


def codes(pulls):
    return {finding.code for finding in analysis.jarzynski(pulls).findings}


class TestWorkFromRows:
    @pytest.mark.parametrize(
        ("write", "options"),
        [
            (out.pullf, {"velocity": 0.25}),
            (out.namd, {}),
            (without_work, {}),
            (colvars_without_work, {}),
            (centre_and_cv, SPRING),
        ],
    )
    def test_the_noise_of_rare_rows_is_made_up_for(self, read, rng, write, options):
        pulls = free_particle(rng, 40, rows=401)
        with pytest.warns(OpenNEQWarning, match="was added to it"):
            found = read(*map(write, pulls), **options)
        added = found.total_work - [np.trapezoid(pull.force, pull.center) for pull in pulls]
        half_the_variance = K * 1.0 * 0.0025 / 2  # k·length·spacing/2, in kJ/mol
        assert_allclose(added, half_the_variance, rtol=0.5)  # as the finding says
        assert "sparse-rows" in codes(found) and analysis.jarzynski(found).verdict == "doubtful"

    def test_the_free_energy_is_then_right(self, read, rng):
        with pytest.warns(OpenNEQWarning):
            found = read(*map(out.pullf, free_particle(rng, 200, 101, end=1.0)), velocity=0.125)
        estimate = analysis.jarzynski(found)
        assert abs(estimate.value) < 4 * estimate.error < K * 0.5 * 0.005 / 2

    def test_a_small_correction_is_only_noted(self, read, rng):
        found = read(*map(out.pullf, free_particle(rng, 20, rows=401, end=0.75)), velocity=0.0625)
        assert "was added to it" in found.metadata["notes"] and "sparse-rows" not in codes(found)

    def test_frequent_rows_are_left_alone(self, read, rng):
        pulls = free_particle(rng, 20, rows=1001, memory=(1, -0.8), end=0.7)
        found = read(*map(without_work, pulls))
        assert_allclose(found.total_work, [np.trapezoid(p.force, p.center) for p in pulls])
        assert "sparse-rows" not in codes(found)

    @pytest.mark.parametrize(
        ("write", "count", "rows", "memory"),
        [
            (centre_and_force, 20, 401, (1,)),  # which may be averaged
            (without_work, 1, 401, (1,)),
            (without_work, 20, 3, (1,)),
            (without_work, 20, 401, (1, -1.4, 0.8)),  # a swing, which may be an alias
        ],
    )
    def test_noise_that_cannot_be_measured_is_doubted(self, read, rng, write, count, rows, memory):
        pulls = free_particle(rng, count, rows, memory)
        with pytest.warns(OpenNEQWarning, match="may lower"):
            found = read(*map(write, pulls))
        assert_allclose(found.total_work, [np.trapezoid(p.force, p.center) for p in pulls])
        assert "sparse-rows" in found.metadata["doubts"]

    def test_averaged_forces_have_no_such_noise(self, read, rng):
        texts = map(out.pullf, free_particle(rng, 10, rows=401))
        found = read(
            *(text.replace("Pull force", "Pull Average force") for text in texts), velocity=0.25
        )
        assert "doubts" not in found.metadata

    @pytest.mark.parametrize(
        ("write", "options"),
        [
            (without_work, {}),
            (colvars_without_work, {}),
            (centre_and_cv, SPRING),
            (centre_and_force, SPRING),
        ],
    )
    def test_a_trap_that_jumps_has_the_work_of_its_jumps(self, read, rng, write, options):
        pulls = dragged(rng, 5, centers=np.linspace(0.5, 0.7, 9).repeat(4))
        found = read(*map(write, pulls), **options)
        assert_allclose(found.work, [pull.work for pull in pulls], atol=1e-6)

    def test_a_long_gap_is_doubted_and_a_short_one_noted(self, read):
        for end, code in ((12, ""), (20, "missing-rows")):
            with pytest.warns(OpenNEQWarning, match="rows are missing"):
                found = read(out.pullf(TOY, np.r_[:11, end:41]), velocity=0.05)
            assert ("missing-rows" in found.metadata.get("doubts", "")) == bool(code)
            assert ("rows are missing" in found.metadata["notes"]) != bool(code)


class TestWorkThatIsNotPrinted:
    def test_between_the_stages_of_asmd(self, analyze, rng):
        files = {}
        for stage in range(4):
            pulls = dragged(rng, 25, rows=201, start=0.5 + stage / 10, end=0.6 + stage / 10)
            for run, pull in enumerate(pulls):
                files[f"asmd_{run}.work.dat.{stage}"] = out.jar(pull, slice(0, 200, 20))
        found = analyze(files).estimate
        exact = bond_free_energy(0.89) - bond_free_energy(0.5)
        gaps = sum(bond_free_energy(end) - bond_free_energy(end - 0.01) for end in (0.6, 0.7, 0.8))
        assert abs(found["delta_f"] - exact) < 4 * found["error"] < gaps

    def test_at_the_ends_of_pulls_in_both_directions(self, analyze, rng):
        def files(name, start, end):
            pulls = dragged(rng, 30, rows=401, start=start, end=end)
            return {f"{name}{n}": out.jar(pull, slice(0, 400, 40)) for n, pull in enumerate(pulls)}

        found = analyze(files("a", 0.5, 0.7), reverse=files("b", 0.7, 0.5)).estimate
        exact, short = (bond_free_energy(end) - bond_free_energy(0.5) for end in (0.7, 0.68))
        assert abs(found["delta_f"] - exact) < 4 * found["error"] < (exact - short) / 2
        assert found["verdict"] == "reliable" and found["profile"]["x"][-1] == pytest.approx(0.7)

    def test_before_a_restart(self, read):
        def part(rows):
            work = TOY.work[rows] - TOY.work[rows][0]
            return "time (ps),work (kJ/mol)\n" + lines("{},{}", TOY.time[rows], work)

        with pytest.warns(OpenNEQWarning, match="interpolated"):
            found = read(part(slice(20)), part(slice(20, None)), parts=True)
        assert_allclose(found.work[0], TOY.work)


class TestEnergyUnit:
    EXACT = bond_free_energy(0.7) - bond_free_energy(0.5)

    @pytest.fixture
    def pulls(self, rng):
        return dragged(rng, 20, rows=201)

    @staticmethod
    def colvars_in_gromacs(pull):
        columns = pull.step, pull.cv, pull.force**2 / (2 * K), pull.center, pull.work
        return "# step d E_steer x0_d W_steer\n" + lines("{} {} {} {} {}", *columns)

    @pytest.mark.parametrize(
        ("write", "is_unusual"),
        [
            (colvars_in_gromacs, True),
            (lambda pull: out.plumed(pull, energy=KCAL, length=0.1), True),
            (out.colvars, False),
            (out.plumed, False),
        ],
    )
    def test_the_spread_of_the_cv_shows_it(self, analyze, pulls, write, is_unusual):
        found = analyze({f"p{number}": write(pull) for number, pull in enumerate(pulls)})
        assert found.is_near(self.EXACT) and found.estimate["verdict"] == "reliable"
        assert found.estimate["profile"]["x"][-1] == pytest.approx(0.7)
        assert ("inferred-units" in found.codes) == is_unusual

    def test_a_stated_one_that_does_not_fit_is_unreliable(self, analyze, pulls):
        files = {f"p{number}": out.plumed(pull) for number, pull in enumerate(pulls)}
        found = analyze(files, "--input-energy-unit kcal/mol")
        assert "unit-mismatch" in found.codes and found.estimate["verdict"] == "unreliable"

    def test_a_fast_pull_never_changes_it(self, analyze, rng):
        pulls = dragged(rng, 20, rows=21)
        found = analyze({f"p{n}": self.colvars_in_gromacs(pull) for n, pull in enumerate(pulls)})
        assert "unit-mismatch" in found.codes and "inferred-units" not in found.codes

    def test_it_confirms_the_work_of_an_amber_angle(self, read, pulls):
        def jar(pull):
            angles = np.degrees([pull.center, pull.cv])
            return lines("{:12.5f}  " * 4, *angles, np.radians(pull.force) / KCAL, pull.work / KCAL)

        assert "unchecked-work" not in codes(read(*map(jar, pulls), input_cv_unit="deg"))
        with pytest.warns(OpenNEQWarning, match="rescales"):
            assert "unchecked-work" in codes(read(*map(jar, pulls[:2]), input_cv_unit="deg"))

    @pytest.mark.parametrize(
        ("comment", "unit"),
        [
            ("T = 300 K, kT = 2.494", 1),
            ("spring 10 kcal/mol/A^2", 1),
            ("k in kcal/(mol A^2)", 1),
            ("k [kcal mol-1 Å-2]: 10", 1),
            ("kT = 0.596 kcal/mol", 1),
            ("kT 2.494, beta = 1/kT", 1),
            ("barrier (kcal/mol): 5", 1),
            ("expect about 4 kT", 1),
            ("work in kJ/mol, kT = 2.494", 1),
            ("work in kcal/mol at kT = 0.596", KCAL),
            ("Work in kcal/mol: 3 pulls", KCAL),
            ("Pulling results (kcal/mol)", KCAL),
            ("mean work = 2.3 kcal/mol", KCAL),
            ("units: kT", KT),
            ("works in kT, spring 10 kcal/mol/A^2", KT),
        ],
    )
    def test_only_a_comment_on_the_work_sets_it(self, read, comment, unit):
        assert_allclose(
            read(f"# {comment}\n1.0\n2.0\n4.0\n").total_work, unit * np.array([1, 2, 4])
        )


class TestStartOfWindows:
    CENTERS = np.linspace(0.5, 1.1, 16)

    def windows(self, rng, from_one_structure):
        """On a flat PMF. The CV relaxes in two rows."""
        files, memory = {}, np.exp(-1 / 2)
        for number, center in enumerate(self.CENTERS):
            kicks = rng.normal(0, np.sqrt((1 - memory**2) * KT / K), 500)
            kicks[0] = 0.5 - center if from_one_structure else rng.normal(0, np.sqrt(KT / K))
            cv = center + lfilter([1], [1, -memory], kicks)
            Path(name := f"w{number}.dat").write_text(lines("{} {}", range(500), cv))
            files[name] = center
        return {"metadata": lines(f"{{}} {{}} {K}", files, files.values())}

    UNITS = {"input_energy_unit": "kJ/mol", "input_cv_unit": "nm"}  # noqa: RUF012

    def test_it_is_found_and_left_out(self, read, rng):
        files = self.windows(rng, from_one_structure=True)
        found, whole = read(files, **self.UNITS), read(files, **self.UNITS, discard=0)
        settled, biased = (analysis.summarize(each).estimate for each in (found, whole))
        assert abs(settled.value) < 3 * settled.error < abs(biased.value)
        left_out = whole.cv.size - found.cv.size
        assert f"{left_out} of 8000" in found.metadata["notes"] and left_out < 800

    def test_windows_in_equilibrium_keep_their_rows(self, read, rng):
        assert read(self.windows(rng, from_one_structure=False), **self.UNITS).cv.size == 8000

    def test_it_is_found_in_a_file_that_was_converted_with_it(self, read, rng):
        files = self.windows(rng, from_one_structure=True)
        note = (
            "Read as 16 umbrella windows, with all of their rows. --discard leaves out the start."
        )
        whole = read(files, **self.UNITS, discard=0)
        openneq.save(replace(whole, metadata={"notes": note}), "old.nc")
        old = openneq.load("old.nc")
        estimate = analysis.summarize(old).estimate
        assert abs(estimate.value) < 3 * estimate.error
        assert_allclose(old.cv, read(files, **self.UNITS).cv)


class TestRefusals:
    def test_a_temperature_that_contradicts_the_thermostat(self, read):
        with pytest.raises(InputError, match="set to 300 K, but temperature= says 323"):
            read(out.pullf(TOY), out.mdp(TOY), temperature=323)

    def test_a_comma_that_may_group_thousands(self, read):
        with pytest.raises(InputError, match="'1,248' may mark the decimals or the thousands"):
            read("work (kJ/mol)\n1,248\n1,251\n998\n")
        assert read("work (kJ/mol)\n1,248\n0,251\n").total_work.tolist() == [1.248, 0.251]

    @pytest.mark.parametrize(
        ("content", "option"),
        [
            *(
                (None, {name: value})
                for name, value in {
                    "discard": "1 %",
                    "input_energy_unit": "kcal/mol",
                    "input_cv_unit": "A",
                    "input_time_unit": "fs",
                    "velocity": 0.1,
                    "spring_constant": K,
                    "timestep": 0.002,
                    "coordinate": 1,
                    "columns": "work=1",
                    "format": "gromacs",
                    "parts": True,
                    "carried_work": True,
                }.items()
            ),
            ("1.5\n2.5\n", {"velocity": 0.1}),
            ("1.5\n2.5\n", {"spring_constant": K}),
            ("1.5\n2.5\n", {"input_cv_unit": "A"}),
            ("1.5\n2.5\n", {"carried_work": True}),
            (out.plumed(TOY), {"timestep": 0.002}),
            (out.plumed(TOY), {"columns": "work=4", "format": "plumed"}),
            (out.colvars(TOY), {"input_time_unit": "fs"}),
            (out.jar(TOY), {"timestep": 0.002}),
        ],
    )
    def test_an_option_that_cannot_be_applied(self, read, content, option):
        openneq.save(read(out.table(TOY)), "own.nc")
        with pytest.raises(InputError, match=f"^{next(iter(option))}=.* does not apply to pull0"):
            read(content or Path("own.nc").read_bytes(), **option)

    @pytest.mark.parametrize(
        ("files", "name", "right", "wrong"),
        [
            ([out.namd(TOY)], "timestep", "2 fs", "1 fs"),
            ([out.lammps(TOY)], "timestep", "2 fs", "1 fs"),
            ([out.namd(TOY)], "input_cv_unit", "A", "nm"),
            ([out.pullf(TOY), out.mdp(TOY)], "input_cv_unit", "nm", "A"),
            ([out.pullf(TOY), out.mdp(TOY)], "input_time_unit", "ps", "ns"),
            ([out.nfe(TOY)], "input_time_unit", "ps", "fs"),
        ],
    )
    def test_an_option_that_the_file_contradicts(self, read, files, name, right, wrong):
        assert read(*files, **{name: right}).total_work == pytest.approx(TOY.total, rel=1e-4)
        with pytest.raises(InputError, match=f"but {name}= says"):
            read(*files, **{name: wrong})

    def test_in_a_mix_an_option_may_describe_some_files_but_must_cut_all(self, read):
        openneq.save(read("4.184\n8.368\n"), "own.nc")
        own = Path("own.nc").read_bytes()
        mixed = read(own, "3\n4\n", input_energy_unit="kcal/mol")
        assert_allclose(mixed.total_work / KCAL, [1, 2, 3, 4])
        with pytest.raises(InputError, match="carried_work=True does not apply to pull0"):
            read(own, out.plumed(TOY), carried_work=True)

    def test_pulls_of_two_systems(self):
        for number, name in enumerate(("wild", "again", "mutant", "older")):
            system = {"wild": "a" * 16, "again": "a" * 16, "mutant": "b" * 16}
            metadata = {"system": system.get(name, "a user's label")}
            openneq.save(PathEnsemble([number, 9], metadata=metadata), f"{name}.nc")
        assert len(openneq.load(["older.nc", "wild.nc", "again.nc"])) == 6
        with pytest.raises(InputError, match=r"wild.nc and mutant.nc .* systems differ"):
            openneq.load(["older.nc", "wild.nc", "mutant.nc"])


@pytest.mark.filterwarnings("default")
class TestWhatIsStored:
    @pytest.mark.parametrize(
        ("text", "said"),
        [
            (out.table(TOY)[:-12], "the last line is cut off"),
            ("0\n1.5\n2.5\n", "but the first is 0"),
            ("31.5\n32.5\n30.5\n3", "may be cut off. If it is whole"),
        ],
    )
    def test_a_warning_shows_in_the_json_and_stays_with_the_file(self, cli, text, said):
        Path("a").write_text(text)
        Path("b").write_text(
            out.table(
                Toy(0.03),
            )[:-12]
            if "time" in text
            else "1.25\n2.25\n"
        )
        assert said in cli("convert", "a", "b", "--temperature", "300", "-o", "pulls.nc")[2]
        result = json.loads(cli("analyze", "pulls.nc", "--json")[1])
        assert said in " ".join(result["notes"] + result["reasons"])

    def test_only_as_much_of_a_path_as_tells_the_files_apart(self, cli, tmp_path):
        paths = [tmp_path / "my project" / name for name in ("a/w.txt", "b/w.txt", "b/more.txt")]
        for number, path in enumerate(paths):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"# in kcal/mol\n0\n1\n{number + 2}\n")
        assert cli("convert", *paths, "--temperature", "300", "-o", "pulls.nc")[0] == 0
        assert b"my project" not in Path("pulls.nc").read_bytes()
        pulls = openneq.load("pulls.nc")
        assert pulls.labels[::3] == ("a/w.txt[0]", "b/w.txt[0]", "more.txt[0]")
        assert "a/w.txt mentions kcal/mol" in pulls.metadata["notes"]
        assert "a/w.txt: every value" in pulls.metadata["doubts"]

    def test_the_paths_in_an_older_file(self):
        labels = [
            "/home/Jo Doe/a/COLVAR, leg 2",
            "/home/Jo Doe/b/COLVAR",
            r"C:\jo\w.csv[3]",
            "1/ns",
        ]
        notes = "/home/Jo Doe/b/COLVAR: 2 kJ/mol/nm.\n/home/jo/gone.xvg is empty."
        openneq.save(PathEnsemble([1, 2, 3, 4], labels=labels, metadata={"notes": notes}), "old.nc")
        pulls = openneq.load("old.nc")
        assert pulls.labels == ("a/COLVAR, leg 2", "b/COLVAR", "w.csv[3]", "1/ns")
        assert pulls.metadata["notes"] == "b/COLVAR: 2 kJ/mol/nm.\ngone.xvg is empty."

    def test_files_that_were_converted_apart_stay_apart(self, read):
        for number in (1, 2):
            openneq.save(read({"work.txt": f"{number}\n5\n"}), f"run{number}.nc")
        labels = openneq.load("run*.nc").labels
        assert labels[::2] == ("run1.nc: work.txt[0]", "run2.nc: work.txt[0]")
