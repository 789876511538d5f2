"""Columns that say the same thing are held against each other, and advice leads to the answer."""

from pathlib import Path

import engine_output as out
import numpy as np
import pytest
from engine_output import KCAL, KT, PICONEWTON, SPRING, K, bond_free_energy, dragged, lines
from numpy.testing import assert_allclose

import openneq
from openneq import InputError, OpenNEQWarning, analysis

EXACT = bond_free_energy(0.7) - bond_free_energy(0.5)
STIFF = '--spring-constant "2000 kJ/mol/nm^2"'
ALL = "--columns time=1,center=2,cv=3,work=4"


@pytest.fixture
def pulls(rng):
    return dragged(rng, 30)


def tables(pulls, columns, header=""):
    def text(pull):
        own = columns(pull)
        return header + lines(" ".join(["{:.6f}"] * len(own)), *own)

    return {f"pull{number}": text(pull) for number, pull in enumerate(pulls)}


def moves(pull):
    return np.diff(pull.work, prepend=0)


def codes(ensemble):
    return {finding.code for finding in analysis.jarzynski(ensemble).findings}


@pytest.mark.slow
@pytest.mark.parametrize("energy", [1, KCAL])
@pytest.mark.parametrize("length", [1, 0.1])
def test_the_only_units_that_fit_the_spring_are_taken(analyze, pulls, energy, length):
    files = tables(pulls, lambda p: (p.time, p.center / length, p.cv / length, p.work / energy))
    found = analyze(files, f"{ALL} {STIFF}")
    assert found.is_near(EXACT) and found.estimate["verdict"] == "reliable"
    assert found.result["profile"]["x"][-1] == pytest.approx(0.7)
    assert ("inferred-units" in found.codes) == (energy != length)
    assert "assumed-units" not in found.codes


@pytest.mark.slow
def test_a_force_and_a_cv_give_the_trap_and_check_the_units(analyze, pulls):
    files = tables(pulls, lambda p: (p.time, p.cv * 10, p.force / KCAL / 10))
    flags = '--columns time=1,cv=2,force=3 --velocity "0.5 A/ps"'
    found = analyze(files, f"{flags} {STIFF}")
    assert found.is_near(EXACT) and found.result["pmf"]
    assert analyze(files, flags).is_near(EXACT)  # the spread of the CV settles the energy's unit
    assert "Several units would fit" in analyze(dict(list(files.items())[:2]), flags).said
    assert analyze(files, f"{flags} --input-energy-unit kcal/mol").is_near(EXACT)


def test_plumeds_own_spring_checks_its_units(read, pulls):
    found = read(*(out.plumed(pull, energy=KCAL, length=0.1) for pull in pulls), **SPRING)
    assert_allclose(found.total_work, [pull.total for pull in pulls], atol=1e-4)


def test_units_that_nothing_checks_stand_beside_the_answer_and_survive_saving(read, pulls):
    openneq.save(read(*map(out.plumed, pulls)), "saved.nc")
    estimate = analysis.jarzynski(openneq.load("saved.nc"))
    assert estimate.verdict == "reliable" and "assumes nm" in estimate.reasons[-1]
    stated = read(*map(out.plumed, pulls), input_energy_unit="kJ/mol", input_cv_unit="nm")
    assert "assumed-units" not in codes(stated)


def test_work_from_the_cv_alone_is_held_to_what_heat_can_do(analyze, pulls):
    files = tables(pulls, lambda p: (p.center * 10, p.cv * 10))
    found = analyze(files, f"--columns center=1,cv=2 --input-energy-unit kJ/mol {STIFF}")
    assert found.is_near(EXACT) and "inferred-units" in found.codes


@pytest.mark.slow
@pytest.mark.parametrize("prefactor", [0.5, 2])
def test_a_wrong_prefactor_is_refused(analyze, pulls, prefactor):
    files = tables(pulls, lambda p: (p.time, p.center, p.cv, p.work))
    said = analyze(files, f'{ALL} --spring-constant "{K * prefactor} kJ/mol/nm^2"').said
    assert "times what it should be" in said and "--spring-constant is k in" in said


@pytest.mark.parametrize("spring", [STIFF, ""])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("per_move", [False, True])
def test_the_sign_and_the_sum_of_the_work_are_set_right(analyze, pulls, spring, sign, per_move):
    files = tables(
        pulls, lambda p: (p.time, p.center, p.cv, sign * (moves(p) if per_move else p.work))
    )
    found = analyze(files, f"{ALL} {spring}")
    assert found.is_near(EXACT)
    assert ("negated-work" in found.codes, "summed-work" in found.codes) == (sign < 0, per_move)


@pytest.mark.parametrize("stride", [1, 5, 25])
def test_a_sound_table_is_left_as_it_is(read, rng, stride):
    for _ in range(5):
        pulls = dragged(rng, 6, rows=501, end=0.5 + rng.uniform(-0.2, 0.2))
        files = tables(pulls, lambda p: [c[::stride] for c in (p.center, p.cv, p.force, p.work)])
        found = read(files, columns="center=1,cv=2,force=3,work=4")
        assert_allclose(found.total_work, [pull.total for pull in pulls], atol=1e-5)
        assert found.spring_constant == pytest.approx(K, rel=1e-3)
        assert not codes(found) & {"work-per-move", "work-mismatch"}


def test_moves_that_nothing_confirms_are_doubted_or_refused_with_the_way_out(analyze, pulls):
    from_zero = tables(pulls, lambda p: (p.time, moves(p)))
    found = analyze(from_zero, "--columns time=1,work=2")
    assert found.estimate["verdict"] != "reliable"
    assert analyze(from_zero, found.advice("--columns") + ",time=1").is_near(EXACT)
    later = tables(pulls, lambda p: (p.time[1:], moves(p)[1:] + 1), "time work\n")
    followed = analyze(later, analyze(later).advice("--columns"))
    assert followed.is_near(EXACT + 100)
    assert "work-per-move" in analyze(later, "--columns work=2").codes


def test_a_list_of_totals_with_a_time_column_stays_one(read):
    text = "time,work\n1,20.5\n2,19.5\n3,21.5\n"
    for role in ("work", "total"):
        assert read(text, columns=f"{role}=2").total_work.tolist() == [20.5, 19.5, 21.5]


def test_a_force_against_the_work_leaves_the_choice_to_the_user(analyze, pulls):
    files = tables(pulls, lambda p: (p.center, p.force, -p.work), "center force work\n")
    found = analyze(files)
    assert found.estimate["verdict"] != "reliable"
    assert analyze(files, found.advice("--columns")).is_near(EXACT)


def test_a_force_with_a_unit_checks_the_work_without_one(analyze, pulls):
    header = "center(nm) force(pN) work\n"
    found = analyze(
        tables(pulls, lambda p: (p.center, p.force / PICONEWTON, p.work / KCAL), header)
    )
    assert found.is_near(EXACT) and "inferred-units" in found.codes


def test_the_force_on_the_trap_is_turned(analyze, pulls):
    files = tables(pulls, lambda p: (p.center, p.cv, -p.force), "center cv force\n")
    assert analyze(files).is_near(EXACT)


def test_a_centre_and_a_cv_in_different_units(analyze, pulls):
    files = tables(pulls, lambda p: (p.center * 10, p.cv, p.work), "center cv work\n")
    found = analyze(files, analyze(files).advice("--columns") + f" {STIFF}")
    assert found.is_near(EXACT) and found.result["pmf"]["x"][-1] == pytest.approx(0.65, abs=0.1)


def test_units_after_the_values_count_as_columns_or_not(read, pulls):
    columns = pulls[0].center * 10, pulls[0].force / KCAL / 10, pulls[0].work / KCAL
    text = lines("{:.4f} A {:.5f} kcal/(A mol) {:.6f} kcal/mol", *columns)
    for content, stated in [
        (text, "center=1,work=6"),
        (text, "center=1,force=2,work=3"),
        (lines("{:.4f} Å,{:.5f},{:.6f} kcal/mol", *columns), "center=1,work=3"),
    ]:
        found = read(content, columns=stated)
        assert_allclose([found.center, found.work[0]], [pulls[0].center, pulls[0].work], atol=1e-4)
    with pytest.raises(InputError, match="line 1 has other units"):
        read(text.replace(" A ", " nm ", 1), columns="center=1,work=6")


def test_rows_without_a_time_and_a_cv_taken_for_the_centre(analyze, pulls):
    columns = [pulls[0].cv, *(pull.force for pull in pulls)]
    files = {"forces": lines(",".join(["{:.5f}"] * len(columns)), *columns)}
    said = analyze(files, "--columns center=1,force=2-31").said
    assert "back and forth" in said and "--timestep" in said
    flags = '--columns center=none,force=2-31 --velocity "0.05 nm/ps" --timestep "0.04 ps"'
    assert analyze(files, flags).is_near(EXACT)


def test_the_option_adds_to_the_header(read, pulls):
    files = tables(pulls[:2], lambda p: (p.step, p.time, p.center, p.work), "id time goal w\n")
    found = read(files, columns="center=goal")
    assert_allclose([found.time, found.center], [pulls[0].time, pulls[0].center], atol=1e-6)
    assert read(files, columns="center=goal,time=none").time is None


def test_a_first_row_that_comes_after_the_first_move(read, pulls):
    found = read(*(out.table(pull).replace("\n0.0000,", "\n#", 1) for pull in pulls))
    assert_allclose(found.work, [pull.work for pull in pulls], atol=1e-5)
    assert_allclose(found.center, pulls[0].center)


def test_work_that_is_carried_over_from_an_earlier_run(analyze, pulls):
    files = {f"p{n}": out.colvars(pull, slice(50, None)) for n, pull in enumerate(pulls)}
    found = analyze(files)
    assert found.estimate["verdict"] != "reliable"
    assert found.said.count("warning") == 1
    assert analyze(files, found.advice("--carried-work")).is_near(EXACT)


def test_a_note_is_said_once(read):
    notes = read("# kcal/mol\n1\n2\n", "# kcal/mol\n3\n4\n").metadata["notes"]
    assert notes.count("mentions") == 1 and "Likewise pull1." in notes


def test_reduced_units(cli, pulls):
    for number, pull in enumerate(pulls):
        Path(f"p{number}").write_text(out.plumed(pull, energy=KT / 1.5))
    assert "--input-energy-unit reduced" in " ".join(
        cli("analyze", "p*", "--temperature", "1.5")[1].split()
    )
    found = openneq.load(
        "p*", temperature=1.5, input_energy_unit="reduced", spring_constant=K * 1.5 / KT
    )
    assert_allclose(found.total_work, [pull.total / KT for pull in pulls], atol=1e-4)
    assert (found.energy_unit, found.coordinates[0].unit) == ("kT", "")
    with pytest.raises(InputError, match="same units"):
        openneq.load("p*", temperature="300 K", input_energy_unit="reduced")


def test_an_empty_column_is_named_and_a_quoted_line_break_is_read(read):
    with pytest.raises(InputError, match="column 'work' is empty"):
        read("time,center,work\n0,0.5,\n1,0.6,\n2,0.7,\n")
    text = 'name,work\n"first\nrun",1.5\nsecond,2.5\n'
    assert read(text).total_work.tolist() == [1.5, 2.5]
    with pytest.raises(InputError, match="line 5"):
        read(f"{text}third,nan\n")


def test_traps_that_start_apart_lower_the_verdict(read, rng):
    pulls = [dragged(rng, 1, start=a, end=a + 0.2)[0] for a in rng.normal(0.5, 0.01, 20)]
    with pytest.warns(OpenNEQWarning, match="different places"):
        assert "own-starts" in codes(read(*map(out.plumed, pulls)))
