"""What each engine's reader gives for a pull whose work is known exactly."""

import math
from pathlib import Path

import engine_output as out
import numpy as np
import pytest
from engine_output import ENGINES, KCAL, K, Toy
from numpy.testing import assert_allclose

import openneq
from openneq import InputError, OpenNEQWarning

TOY, BACK = Toy(), Toy(-0.01, start=0.7, end=0.5)
SPEED = {"velocity": "0.05 nm/ps"}


def assert_is(pulls, toy, origin=0.0):
    assert_allclose(pulls.work[0], toy.work, atol=1e-4)
    assert_allclose(pulls.center + origin, toy.center, atol=1e-5)
    assert_allclose(pulls.cv[0, :-1] + origin, toy.cv[:-1], atol=1e-5)
    assert pulls.spring_constant == pytest.approx(K, rel=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("toy", [TOY, BACK], ids=["forward", "reverse"])
def test_each_format_is_told_from_its_content(read, engine, toy):
    write, options = ENGINES[engine]
    for stated in (None, engine.split()[0]):
        pulls = read(write(toy), reverse=toy is BACK, format=stated, **options)
        assert_is(pulls, toy, origin=0.5 if engine == "gromacs" else 0)
        assert pulls.labels == ("pull0",)
        assert pulls.coordinates[0].unit == "nm"


@pytest.mark.parametrize("engine", ENGINES)
def test_the_temperature_is_never_guessed(read, engine):
    write, options = ENGINES[engine]
    with pytest.raises(InputError, match="temperature=300"):
        read(write(TOY), temperature=None, **options)


@pytest.mark.parametrize(
    ("engine", "option", "cause"),
    [
        ("plumed", {"velocity": "0.5 nm/ps"}, "velocity= says"),
        ("amber-jar", {"spring_constant": "1000 kJ/mol/nm^2"}, "spring_constant= says"),
        ("gromacs", {"input_energy_unit": "kcal/mol"}, "is in kJ/mol"),
        ("table", {"input_energy_unit": "kcal/mol"}, "is in kJ/mol"),
        ("gromacs", {"velocity": "0.05"}, "has no unit"),
        ("gromacs", {"velocity": "0 nm/ps"}, "not be zero"),
        ("plumed", {"coordinate": 0}, "counts from 1"),
        ("plumed", {"format": "plumbed"}, "Did you mean 'plumed'"),
        ("plumed", {"temperature": "-3"}, "above 0 K"),
    ],
)
def test_options_that_contradict_the_file_are_refused(read, engine, option, cause):
    write, options = ENGINES[engine]
    with pytest.raises(InputError, match=cause):
        read(write(TOY), **options | option)


class TestGromacs:
    def test_forces_alone_need_the_rate(self, read):
        with pytest.raises(InputError, match="velocity="):
            read(out.pullf(TOY))
        pulls = read(out.pullf(TOY), **SPEED)
        assert pulls.cv is None
        assert "the .mdp file or spring_constant=" in pulls.metadata["notes"]

    @pytest.mark.parametrize("writers", [(out.pullf, out.mdp), (out.pullx, out.mdp)])
    def test_the_mdp_gives_rate_spring_and_temperature(self, read, writers):
        pulls = read(*(write(TOY) for write in writers), temperature=None)
        assert_is(pulls, TOY)
        assert pulls.temperature == 300

    @pytest.mark.parametrize("options", [{}, {"velocity": "0.01 nm/ps"}])
    def test_positions_alone_need_the_forces(self, read, options):
        with pytest.raises(InputError, match="Give the pullf file"):
            read(out.pullx(TOY), **options)

    def test_forces_and_positions_give_rate_and_spring(self, read):
        assert_is(read({"a_pullx.xvg": out.pullx(BACK), "a_pullf.xvg": out.pullf(BACK)}), BACK)

    def test_files_of_different_runs_are_not_paired(self, read):
        other = out.xvg("Pull COM", "Position (nm)", TOY.time, TOY.cv + 0.01 * np.sin(TOY.step))
        with pytest.raises(InputError, match="same run"):
            read({"a_pullx.xvg": other, "a_pullf.xvg": out.pullf(TOY)})

    def test_the_other_directions_mdp_is_refused(self, read):
        with pytest.raises(InputError, match=r"\.mdp file says"):
            read(out.pullf(TOY), out.pullx(TOY), out.mdp(BACK))

    def test_a_constraint_has_no_spring(self, read):
        positions = out.xvg("Pull COM", "Position (nm)", TOY.time, TOY.center)
        for companion in (positions, out.mdp(TOY, type="constraint")):
            pulls = read(out.pullf(TOY), companion)
            assert pulls.spring_constant is None
            assert_allclose(pulls.center, TOY.center)
            assert_allclose(pulls.work[0], TOY.work, atol=1e-4)

    def test_averaged_forces_are_summed(self, read):
        means = np.r_[999.0, np.diff(TOY.work) / np.diff(TOY.center)]
        text = out.xvg("Pull Average force", "Force (kJ/mol/nm)", TOY.time, means)
        assert_allclose(read(text, **SPEED).work[0], TOY.work, atol=1e-4)
        bare = text.partition("@TYPE xy\n")[2]
        pulls = read(bare, out.mdp(TOY) + "pull-fout-average = yes\n")
        assert_allclose(pulls.work[0], TOY.work, atol=1e-4)
        assert pulls.cv is None

    def test_several_coordinates(self, read):
        text = out.xvg("Pull force", "Force", TOY.time, 0 * TOY.time + 7, TOY.force, legends="12")
        with pytest.raises(InputError, match="coordinate="):
            read(text, **SPEED)
        assert read(text, coordinate=2, **SPEED).total_work == pytest.approx([TOY.total])
        settings = out.mdp(TOY).replace("coord1", "coord2") + "pull-ncoords = 2\n"
        assert_is(read(text, settings), TOY)

    def test_angles_move_in_degrees_and_push_per_radian(self, read):
        pulls = read(out.pullf(TOY), out.mdp(TOY, geometry="dihedral", init=170, rate=5))
        assert_allclose(pulls.center[[0, -1]], np.radians([170, 190]))
        assert pulls.total_work == pytest.approx([1.5 * K * TOY.lag * math.radians(20)])

    def test_noappend_parts_are_joined_by_name(self, read):
        first, second = out.pullf(TOY, slice(21)), out.pullf(TOY, slice(20, None))
        files = {"a.part0002_pullf.xvg": second, "a_pullf.xvg": first, "a.mdp": out.mdp(TOY)}
        assert_is(read(files), TOY)

    def test_other_xvg_files_are_refused(self, read):
        with pytest.raises(InputError, match="not pull output"):
            read(out.xvg("RMSD", "RMSD (nm)", TOY.time, TOY.cv), **SPEED)

    @pytest.mark.parametrize("gap", ["\t", "\t\t", "  "])
    def test_a_long_file_is_read_and_checked_like_a_short_one(self, read, gap):
        toy = Toy(rows=4001)
        text = out.pullf(toy).replace("\t", gap)
        assert_allclose(read(text, **SPEED).work[0], toy.work, atol=1e-4)
        for damage, cause in (("2.0000\n", "has 1 columns"), ("2\t1\t2\n", "has 3 columns")):
            with pytest.raises(InputError, match=f"line 2006 {cause}"):
                read(text.replace("\n2.0000", f"\n{damage}2.0000"), **SPEED)


class TestPlumed:
    def test_units_are_assumed_aloud_or_given(self, read):
        assert "assumed kJ/mol" in read(out.plumed(TOY)).metadata["notes"]
        text = out.plumed(TOY, energy=KCAL, length=0.1)
        assert_is(read(text, input_energy_unit="kcal/mol", input_cv_unit="Å"), TOY)

    def test_a_restart_starts_its_work_at_zero(self, read):
        assert_is(read(out.plumed(TOY, slice(21)) + out.plumed(TOY, slice(20, None))), TOY)

    def test_a_restart_between_two_rows(self, read):
        assert_is(read(out.plumed(TOY, slice(20)) + out.plumed(TOY, slice(20, None))), TOY)

    def test_what_ran_past_the_checkpoint_is_dropped(self, read):
        with pytest.warns(OpenNEQWarning, match="past the checkpoint"):
            assert_is(read(out.plumed(TOY, slice(30)) + out.plumed(TOY, slice(20, None))), TOY)

    def test_a_restart_after_a_kill_within_a_line(self, read):
        with pytest.warns(OpenNEQWarning, match="cut off"):
            text = out.plumed(TOY, slice(22))[:-25] + out.plumed(TOY, slice(20, None))
            assert_is(read(text), TOY)

    def test_a_repeated_first_row(self, read):
        assert_is(read(out.plumed(TOY, np.r_[0, :41])), TOY)

    def test_two_pulls_in_one_file_are_not_a_restart(self, read):
        with pytest.raises(InputError, match="several pulls"):
            read(out.plumed(TOY) + out.plumed(Toy(0.01)))

    def test_work_that_is_not_printed_is_integrated(self, read):
        text = "#! FIELDS time d @2.d_cntr\n" + out.lines("{} {} {}", TOY.time, TOY.cv, TOY.center)
        with pytest.raises(InputError, match="spring_constant="):
            read(text)
        assert_is(read(text, **out.SPRING), TOY)

    def test_a_periodic_centre_that_jumps(self, read):
        center, cv = (
            (angle + 2.52 + math.pi) % math.tau - math.pi for angle in (TOY.center, TOY.cv)
        )
        booked = np.cumsum(np.r_[0, (TOY.force[1:] + TOY.force[:-1]) / 2 * np.diff(center)])
        text = "#! FIELDS time t m.t_cntr m.work\n#! SET min_t -pi\n#! SET max_t pi\n"
        text += out.lines("{} {} {} {}", TOY.time, cv, center, booked)
        with pytest.raises(InputError, match=r"jumps by a period.*PRINT"):
            read(text)
        with pytest.warns(OpenNEQWarning, match="jumps by a period"):
            pulls = read(text, spring_constant=K)
        assert booked[-1] < -100
        assert_allclose(pulls.work[0], TOY.work, atol=1e-6)
        assert_allclose(pulls.center, TOY.center + 2.52)
        assert "jumps by a period" in pulls.metadata["notes"]


class TestColvars:
    def test_restarts_carry_the_work_over(self, read):
        parts = out.colvars(TOY, slice(21)), out.colvars(TOY, slice(20, None))
        assert_is(read(*parts, parts=True), TOY)
        assert_is(read("".join(parts)), TOY)
        with pytest.raises(InputError, match="parts=True"):
            read(*parts)

    def test_the_time_needs_the_time_step(self, read):
        assert read(out.colvars(TOY)).time is None
        assert_allclose(read(out.colvars(TOY), timestep="2 fs").time, TOY.time)

    def test_gromacs_as_the_host(self, read):
        pulls = read(out.colvars(TOY), input_energy_unit="kJ/mol")
        assert pulls.total_work == pytest.approx([TOY.total / KCAL])
        assert_allclose(pulls.center, TOY.center * 10)

    def test_a_vector_beside_the_pulled_cv(self, read):
        header, rows = out.colvars(TOY).split("\n", 1)
        rows = "".join(f"{row[:12]} ( 1.0 , 2.0 , 3.0 ){row[12:]}\n" for row in rows.splitlines())
        assert_is(read(header.replace("step", "step v") + "\n" + rows), TOY)

    def test_a_unit_vector_gives_its_work_and_no_pmf(self, read):
        rows = "0 ( 1 , 0 , 0 ) ( 1 , 0 , 0 ) 0\n5 ( 1 , 0 , 0 ) ( 0.6 , 0.8 , 0 ) 2.0\n"
        pulls = read(f"# step v x0_v W_h\n{rows}")
        assert pulls.total_work == pytest.approx([2 * KCAL])
        assert pulls.cv is None


class TestNamd:
    def test_a_sideways_spring_does_no_work(self, read):
        pulls = read(out.namd(TOY, sideways=50.0))
        assert_is(pulls, TOY)
        assert_allclose(pulls.time, TOY.time)

    def test_smd_lines_picked_out_of_a_log(self, read):
        assert_is(read(out.namd(TOY, info=False)), TOY)

    def test_the_further_columns_of_old_versions(self, read):
        assert_is(read(out.namd(TOY).replace("\nENERGY", " 3 3 4 0.6 0 0.8 0\nENERGY")), TOY)

    def test_the_thermostat_gives_the_temperature(self, read):
        text = "Info: LANGEVIN TEMPERATURE   310\n" + out.namd(TOY)
        assert read(text, temperature=None).temperature == 310

    def test_restart(self, read):
        assert_is(read(out.namd(TOY, slice(20, None)), out.namd(TOY, slice(21)), parts=True), TOY)

    def test_a_missing_part_is_refused(self, read):
        with pytest.raises(InputError, match="are missing"):
            read(out.namd(TOY, slice(11)), out.namd(TOY, slice(20, None)), parts=True)


class TestAmber:
    def test_a_fresh_start_writes_its_first_row_twice(self, read):
        assert_is(read(out.jar(TOY, np.r_[0, :41])), TOY)

    def test_asmd_stages_are_the_steps_of_a_multistep_ensemble(self, read):
        stages = [[Toy(lag, a, a + 0.2) for lag in (0.01, 0.02, 0.03)] for a in (0.5, 0.7)]
        for number, stage in enumerate(stages, 1):
            for run, toy in enumerate(stage, 1):
                Path(f"asmd_{run}.work.dat.{number}").write_text(out.jar(toy, slice(40)))
        pulls = openneq.load("asmd_*", temperature=300)
        assert pulls.kind == "multistep"
        steps = np.diff(pulls.work[:, pulls.segments])[..., 0]
        jumped = [toy.work[39] + toy.force[39] * 0.005 + K / 2 * 0.005**2 for toy in stages[0]]
        assert_allclose(steps.T, [jumped, [toy.work[39] for toy in stages[1]]], atol=1e-4)
        Path("asmd_3.work.dat.2").unlink()
        with pytest.raises(InputError, match="same number of runs"):
            openneq.load("asmd_*", temperature=300)

    def test_nfe_without_its_footer_did_not_finish(self, read):
        with pytest.warns(OpenNEQWarning, match="did not finish"):
            pulls = read(out.nfe(TOY).partition("# <>")[0])
        assert pulls.total_work == pytest.approx([TOY.work[-2]])

    def test_nfe_with_two_cvs(self, read):
        text = (
            "# MD time (ps), CV, handle_position, spring_constant, work\n"
            "0.0 1.1 5.1 1.0 5.0 2.0 3.0 0.0\n1.0 1.9 4.2 2.0 4.0 2.0 3.0 0.5\n"
            "# <> total work done: 1.25\n"
        )
        pulls = read(text)
        assert_allclose(pulls.center, [[0.1, 0.5], [0.2, 0.4], [0.3, 0.3]])
        assert_allclose(pulls.spring_constant[0], [200 * KCAL, 300 * KCAL])
        assert_allclose(pulls.work[0], np.array([0, 0.5, 1.25]) * KCAL)
        assert_allclose(read(text, coordinate=2).center, [0.5, 0.4, 0.3])
