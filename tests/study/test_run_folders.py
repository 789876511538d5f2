"""The folder of a series takes no other study, and a damaged file of a study's own is named."""

import shutil

import numpy as np
import openmm
import pytest
from damaging import assert_survives_damage, contents
from toys import dimer, write_dimer_study

import openneq
from openneq import InputError

pytestmark = pytest.mark.filterwarnings("ignore::openneq.OpenNEQWarning")

QUICK = ("= 6", "= 2"), ('"2 ps"', '"0.1 ps"'), ('spacing = "1 ps"', 'spacing = "0.1 ps"')
SERIES = {
    "speed": [('duration = "1 ps"', 'speed = ["1 nm/ps", "2 nm/ps"]')],
    "force": [
        ('"bidirectional"', '"constant-force"\nforce = ["100 pN", "200 pN"]'),
        ('spring_constant = "2000 kJ/mol/nm**2"', ""),
    ],
}
ONE_MORE = {"speed": ('["1 nm/ps", "2 nm/ps"]', '"4 nm/ps"'), "force": ('"100 pN", "200', '"400')}


def run(folder, *changes, output="out"):
    study = write_dimer_study(folder, *QUICK, *changes)
    return openneq.run_study(study, folder / output, workers=1)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    return {key: run(folder, *changes, output=key).folder for key, changes in SERIES.items()}


@pytest.mark.parametrize("key", SERIES)
def test_a_series_takes_a_further_value(tmp_path, finished, key):
    shutil.copytree(finished[key], tmp_path / "out")
    series = run(tmp_path, *SERIES[key], ONE_MORE[key]).series
    assert [len(part.forward) for part in series] == [2, 2, 2]


@pytest.mark.parametrize("key", SERIES)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("dimer.xml", "heavy.xml"), "system.particles differs"),
        (("10/ps", "5/ps"), "dynamics.friction is 10.0 there and 5.0 here"),
        (("300 K", "310 K"), "dynamics.temperature"),
        (("0.7 nm", "0.6 nm"), "protocol.(end|schedule.centers)"),
        (('"0.5 nm"', '"0.45 nm"'), "protocol.schedule.centers"),
        (("[sampling]", '[[restraint]]\nkind = "fixed"\natoms = 0\n[sampling]'), "restraints"),
        (('spacing = "0.1 ps"', 'spacing = "0.2 ps"'), "sampling.spacing"),
    ],
)
def test_a_further_value_of_another_study_is_refused(tmp_path, finished, key, change, words):
    heavy = dimer()
    heavy.setParticleMass(0, 99)
    (tmp_path / "heavy.xml").write_text(openmm.XmlSerializer.serialize(heavy))
    output = shutil.copytree(finished[key], tmp_path / "out")
    with pytest.raises(InputError, match=f"holds another study: in {key}-.*{words}"):
        run(tmp_path, *SERIES[key], ONE_MORE[key], change)
    assert contents(output) == contents(finished[key])


@pytest.mark.parametrize(
    "changes",
    [
        [],
        SERIES["force"],
        [*SERIES["speed"], ONE_MORE["speed"], ("[sampling]", "[binding]\n[sampling]")],
        [*SERIES["speed"], ('"2 nm/ps"', '"4 nm/ps"'), ("seed = 1", "seed = 2")],
    ],
    ids=[
        "a single run",
        "forces",
        "[binding]",
        "a new speed before one that is refused",
    ],
)
def test_nothing_runs_before_a_refusal(tmp_path, finished, changes):
    output = shutil.copytree(finished["speed"], tmp_path / "out")
    with pytest.raises(InputError, match="holds another study"):
        run(tmp_path, *changes)
    assert contents(output) == contents(finished["speed"])


def test_a_damaged_part_of_a_series_is_named(tmp_path, finished):
    study = write_dimer_study(tmp_path, *QUICK, *SERIES["speed"], ('"2 nm', '"4 nm/ps", "2 nm'))

    def is_whole(copy, *_):
        assert [len(part.forward) for part in openneq.Run(copy).series] == [2, 2, 2]

    assert_survives_damage(
        shutil.copytree(finished["speed"], tmp_path / "out"),
        lambda copy: openneq.run_study(study, copy, workers=1),
        is_whole,
        [f"speed-{speed}nm-per-ns/openneq.json" for speed in (1000, 2000)],
    )


def test_a_damaged_prepared_structure_is_named_and_a_missing_one_is_built_again(tmp_path):
    (tmp_path / "ions.pdb").write_text(
        "HETATM    1 NA    NA A   1       0.000   0.000   0.000  1.00  0.00          Na\n"
        "HETATM    2 CL    CL A   2       0.000   0.000   5.000  1.00  0.00          Cl\n"
    )
    changes = [
        ('xml = "dimer.xml"', 'forcefield = "amber14/tip3p.xml"'),
        ('"dimer.pdb"', '"ions.pdb"\n[prepare]\nwater = false'),
        ("name B", "index 1"),
    ]
    first = run(tmp_path, *changes)
    file = first.folder / "prepared.pdb"

    def is_as_it_was(copy, *_):
        assert (copy / file.name).read_bytes() == file.read_bytes()
        np.testing.assert_array_equal(openneq.Run(copy).forward.work, first.forward.work)

    refused = assert_survives_damage(
        first.folder,
        lambda copy: openneq.run_study(tmp_path / "study.toml", copy, workers=1),
        is_as_it_was,
        [file.name],
    )
    assert {damage for _, damage in refused} == {"emptied", "cut in half", "overwritten"}
    file.write_text(file.read_text().replace("5.000", "5.100"))
    with pytest.raises(InputError, match=r"prepared\.pdb is missing or changed"):
        run(tmp_path, *changes)
