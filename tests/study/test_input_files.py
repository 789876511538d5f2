"""Each engine's files mean what they say: names, numbers, models, boxes and solvent."""

import io
from pathlib import Path

import numpy as np
import openmm
import pytest
from openmm import app
from toys import DIMER_POSITIONS, KT, assert_near, simulate, write_dimer_study

import openneq
from openneq import InputError, OpenNEQWarning, run_study
from openneq.building.files import read_structure
from openneq.building.molecule import Molecule
from openneq.building.sources import load_system
from openneq.building.starts import read_starts
from openneq.findings import collecting
from openneq.study.parsing import read_study

pytestmark = pytest.mark.filterwarnings("error::openneq.OpenNEQWarning")

# The number, residue, atom and segment of each atom. OpenMM renames all but CA and SG.
SOLUTE = [
    (7, "HID", "CA", "PROA"),
    (7, "HID", "HN", "PROA"),
    (7, "HID", "O", "PROA"),
    (8, "CYX", "SG", "PROA"),
    (12, "CYS", "SG", "PROA"),
    (12, "CYS", "OT1", "PROA"),
]
WATERS = [(13 + i, "SOL", name, "SOLV") for i in range(3) for name in ("OW", "HW1", "HW2")]
ATOMS = SOLUTE + WATERS
CELL = "CRYST1   30.000   30.000   30.000  90.00  90.00  90.00 P 1           1\n"


@pytest.fixture
def load(tmp_path):
    """Writes files, named as stem_suffix, and gives the molecule of a [system] table."""

    def load(system, **files):
        study = write_dimer_study(
            tmp_path, ('xml = "dimer.xml"\ncoordinates = "dimer.pdb"', system)
        )
        for name, text in files.items():
            (tmp_path / name.replace("_", ".")).write_text(text)
        return load_system(read_study(study)[0].system, tmp_path)

    return load


def pdb(atoms, shift=0.0):
    return "".join(
        f"ATOM  {i + 1:5} {name:^4} {residue:3} A{number:4}    {2 * i + shift:8.3f}{0:8.3f}"
        f"{0:8.3f}  1.00  0.00      {segment:4} {name[0]}\n"
        for i, (number, residue, name, segment) in enumerate(atoms)
    )


def gro(atoms, box=3):
    rows = "".join(
        f"{number:5}{residue:5}{name:>5}{i + 1:5}{0.2 * i:8.3f}{0:8.3f}{0:8.3f}\n"
        for i, (number, residue, name, _) in enumerate(atoms)
    )
    return f"title\n{len(atoms)}\n{rows}{box:10.5f}{box:10.5f}{box:10.5f}\n"


def top(waters=3):
    def molecule(title, atoms):
        rows = (f"{i + 1} X {n} {r} {a} 1 0.0 12.0\n" for i, (n, r, a, _) in enumerate(atoms))
        return f"[ moleculetype ]\n{title} 1\n[ atoms ]\n{''.join(rows)}"

    water = molecule("SOL", [(1, *atom[1:]) for atom in WATERS[:3]])
    return (
        "[ defaults ]\n1 2 no 1.0 1.0\n[ atomtypes ]\nX 6 12.0 0.0 A 0.1 0.0\n"
        f"{molecule('P', SOLUTE)}{water}[ system ]\ns\n[ molecules ]\nP 1\nSOL {waters}\n"
    )


def psf():
    rows = "".join(
        f"{i + 1:8} {segment} {number:<4} {residue:4} {name:4} X 0.0 12.0 0\n"
        for i, (number, residue, name, segment) in enumerate(ATOMS)
    )
    empty = "".join(
        f"0 !{name}\n\n\n" for name in ["NBOND", "NTHETA", "NPHI", "NIMPHI", "NDON", "NACC"]
    )
    ending = "0 !NNB\n\n0\n\n1 0 !NGRP\n0 0 0\n\n"
    return f"PSF\n\n1 !NTITLE\n* s\n\n{len(ATOMS)} !NATOM\n{rows}\n{empty}{ending}"


def cif(models=1):
    columns = "id type_symbol label_atom_id label_alt_id label_comp_id label_asym_id label_seq_id"
    columns += " Cartn_x Cartn_y Cartn_z pdbx_PDB_model_num"
    rows = "".join(
        f"{i + 1} {name[0]} {name} . {residue} A {number} {2 * i + model} 0 0 {model + 1}\n"
        for model in range(models)
        for i, (number, residue, name, _) in enumerate(ATOMS)
    )
    return "data_s\nloop_\n" + "".join(f"_atom_site.{c}\n" for c in columns.split()) + rows


def particles(count):
    system = openmm.System()
    for _ in range(count):
        system.addParticle(12)
    return openmm.XmlSerializer.serialize(system)


def crd():
    rows = "".join(
        f"{i + 1:5}{1:5} {residue:4} {name:4}{2 * i:10.5f}{0:10.5f}{0:10.5f} {segment} {n} 0.0\n"
        for i, (n, residue, name, segment) in enumerate(ATOMS)
    )
    return f"* s\n*\n{len(ATOMS)}\n{rows}"


FILES = {
    "s_pdb": CELL + pdb(ATOMS),
    "bare_pdb": pdb(ATOMS),
    "s_gro": gro(ATOMS),
    "bare_gro": gro(ATOMS, box=0),
    "s_cif": cif(),
    "s_crd": crd(),
    "s_top": top(),
    "s_psf": psf(),
    "s_prm": "* s\n*\nATOMS\nMASS 1 X 12.0\n\nNONBONDED\nX 0.0 -0.0 1.5\n\nEND\n",
    "s_xml": particles(len(ATOMS)),
    "s_rst7": f"s\n{len(ATOMS):5}\n"
    + "".join(f"{i:12.7f}" + "\n" * (i % 6 == 5) for i in range(3 * len(ATOMS))),
}
CHARMM = 'charmm = "s.psf"\nparameters = "s.prm"\n'


@pytest.mark.parametrize(
    "system",
    [
        'xml = "s.xml"\ncoordinates = "s.pdb"',
        'xml = "s.xml"\ncoordinates = "s.cif"',
        'xml = "s.xml"\ncoordinates = "s.gro"\ntopology = "s.pdb"',
        'gromacs = "s.top"\ncoordinates = "s.gro"',
        'gromacs = "s.top"\ncoordinates = "s.pdb"',
        'gromacs = "s.top"\ncoordinates = "s.rst7"\nnonbonded = "no-cutoff"',
        f'{CHARMM}coordinates = "s.pdb"',
    ],
)
def test_selections_go_by_the_names_and_numbers_in_the_file(load, system):
    molecule = load(system, **FILES)
    expected = {
        "not resname SOL": range(6),
        "resname HID": range(3),
        "resname CYS": [4, 5],
        "resname CYX and name SG": [3],
        "name OW HN": [1, 6, 9, 12],
        "name =~ 'HW[12]'": [7, 8, 10, 11, 13, 14],
        "name O": [2, 5],  # the backbone's, with that of the C-terminus
        "resSeq 8 to 12": [3, 4, 5],
        "resSeq 14": [9, 10, 11],
        # OpenMM's standard names, and MDTraj's words that rest on them:
        "not resname HOH": range(6),
        "resname != HOH": range(6),
        "not resname HOH SOL WAT": range(6),
        "resname HIS and name H": [1],
        "water and name O": [6, 9, 12],
        "resname HOH and name OW": [6, 9, 12],
        "backbone": [0, 2, 5],
    }
    assert {s: molecule.select(s, "key") for s in expected} == {
        selection: tuple(atoms) for selection, atoms in expected.items()
    }
    assert molecule.describe((1, 6)) == "2 atoms from HID7-HN to SOL13-OW"
    if "pdb" in system:
        assert molecule.select("not segname SOLV", "key") == tuple(range(6))


def test_the_coordinates_number_the_residues_of_a_top_file(load):
    renumbered = gro([(number + 100, *rest) for number, *rest in ATOMS])
    molecule = load('gromacs = "s.top"\ncoordinates = "s.gro"', s_top=top(), s_gro=renumbered)
    assert molecule.select("resSeq 108", "key") == (3,)


def test_a_name_that_no_atom_has_is_refused(load):
    molecule = load('xml = "s.xml"\ncoordinates = "s.pdb"', **FILES)
    with pytest.raises(InputError, match="no atom has resname WAT"):
        molecule.select("not resname WAT", "key")
    with pytest.warns(OpenNEQWarning, match="no atom has resname WAT"):
        molecule.select("not resname WAT", "key", strict=False)
    with pytest.raises(InputError, match="named HID, CYX, CYS, SOL"):
        molecule.select("resname WAT", "key")


def test_amber_names_and_the_box_of_a_prmtop(load):
    from openmmtools.testsystems import get_data_filename

    stem = get_data_filename("data/alanine-dipeptide-explicit/alanine-dipeptide.prmtop")[:-7]
    *lines, box = Path(f"{stem}.crd").read_text().splitlines(keepends=True)
    system = f"amber = '{stem}.prmtop'\ncoordinates = 'bare.crd'\n"
    with pytest.raises(InputError, match=r"topology has a periodic box, but bare\.crd has none"):
        load(system, bare_crd="".join(lines))
    molecule = load(system + "nonbonded = 'pme'")
    side = molecule.system.getDefaultPeriodicBoxVectors()[0][0]._value
    assert side == pytest.approx(float(box.split()[0]) / 10)
    assert len(molecule.select("not resname WAT and not element H", "key")) == 10


def test_the_log_gives_sizes(tmp_path, cli):
    restraint = '[[restraint]]\nkind = "positions"\natoms = "all"\nspring_constant = "1 kT/nm^2"'
    study = write_dimer_study(tmp_path, ("[sampling]", f"{restraint}\n[sampling]"))
    log = cli("run", study, "-o", tmp_path / "out", "--workers", 1)[2]
    assert "restraint holds: 2 atoms from DIM1-A to DIM1-B" in log
    assert "2 atom(s), with 0 water" in log


def test_every_atom_of_a_repeated_name_is_read(load):
    text = pdb([(1, "LIG", name, "") for name in "CCOC"])
    lines = text.splitlines(keepends=True)
    alternative = lines[2][:16] + "B" + lines[2][17:].replace("4.000", "9.000")
    text = "".join([*lines[:3], alternative, lines[3], lines[3], "CONECT    1    2\n"])
    molecule = load('xml = "s.xml"\ncoordinates = "s.pdb"', s_xml=particles(4), s_pdb=text)
    np.testing.assert_allclose(molecule.structure.positions[:, 0], [0, 0.2, 0.4, 0.6])
    assert molecule.select("name C", "key") == (0, 1, 3)
    assert [(a.index, b.index) for a, b in molecule.structure.topology.bonds()] == [(0, 1)]


@pytest.mark.parametrize("suffix", ["pdb", "gro", "cif"])
def test_the_first_model_is_used_with_its_own_box(tmp_path, suffix):
    models = (
        f"{CELL.replace('30.', f'3{i}.')}MODEL {i + 1:8}\n{pdb(ATOMS, i)}ENDMDL\n" for i in range(3)
    )
    texts = {
        "pdb": "".join(models) + "CONECT    1    4\nEND\n",
        "gro": "".join(gro(ATOMS, 3 + i) for i in range(3)) + "\n\n",
        "cif": cif(3),
    }
    path = tmp_path / f"s.{suffix}"
    path.write_text(texts[suffix])
    with pytest.warns(OpenNEQWarning, match="model 1 of 3"):
        structure = read_structure(path)
    np.testing.assert_allclose(structure.positions[:, 0], 0.2 * np.arange(len(ATOMS)))
    if suffix != "cif":
        assert structure.box_vectors[0][0]._value == pytest.approx(3)
    if suffix == "pdb":
        assert (0, 3) in [(a.index, b.index) for a, b in structure.topology.bonds()]
    system = openmm.XmlSerializer.deserialize(particles(len(ATOMS)))
    starts = read_starts([path], 2, Molecule(system, structure))
    assert len(starts) == 2
    if suffix != "cif":
        assert np.array(starts[1].box_vectors[0][0]._value) > 3.1


@pytest.mark.parametrize("given", ['"s.dcd"', '["dimer.pdb", "dimer.pdb"]', '"frame*.pdb"'])
def test_many_structures_get_a_pointer(load, given):
    with pytest.raises(InputError, match=r"system\.starts"):
        load(f'xml = "dimer.xml"\ncoordinates = {given}', s_dcd="")


@pytest.mark.parametrize(
    "system",
    [
        'gromacs = "s.top"\ncoordinates = "bare.gro"',
        'gromacs = "s.top"\ncoordinates = "bare.pdb"',
        f'{CHARMM}coordinates = "s.crd"',
    ],
)
def test_water_without_a_box_is_refused_unless_it_is_meant(load, system):
    with pytest.raises(InputError, match=r"3 water molecules, but .* no periodic box"):
        load(system, **FILES)
    assert not load(f'{system}\nnonbonded = "no-cutoff"').system.usesPeriodicBoundaryConditions()


def test_a_few_waters_in_vacuum_are_refused_too(load):
    with pytest.raises(InputError, match=r"1 water\(s\) are in vacuum"):
        load('gromacs = "s.top"\ncoordinates = "s.gro"', s_top=top(1), s_gro=gro(ATOMS[:9], 0))


@pytest.fixture
def peptide(load):
    """Deca-alanine as a PDB file's text, without a cell."""
    structure, text = load('builtin = "deca-alanine"').structure, io.StringIO()
    app.PDBFile.writeFile(structure.topology, 10 * structure.positions, text)
    return text.getvalue()


def with_force_field(*more):
    return f'coordinates = "s.pdb"\nforcefield = {["amber14/protein.ff14SB.xml", *more]}\n'


def test_the_box_of_a_topology_pdb_is_not_dropped(load, peptide):
    system = with_force_field() + 'topology = "cell.pdb"\n'
    with pytest.raises(InputError, match="topology has a periodic box"):
        load(system, s_pdb=peptide, cell_pdb=CELL + peptide)
    with collecting() as found, pytest.warns(OpenNEQWarning, match="no water"):
        molecule = load(system + 'nonbonded = "pme"')
    assert [(doubt.grade, doubt.code) for doubt in found] == [(1, "no-solvent")]
    assert molecule.system.getDefaultPeriodicBoxVectors()[0][0]._value == pytest.approx(3)


@pytest.mark.slow
def test_a_dry_protein_is_refused_unless_vacuum_is_meant(load, peptide):
    with pytest.raises(InputError, match=r"no water and no implicit solvent.*periodic images"):
        load(with_force_field(), s_pdb=CELL + peptide)
    load(with_force_field() + 'nonbonded = "no-cutoff"')
    load(with_force_field(), s_pdb=peptide)  # a short peptide, and no sign of water
    with pytest.raises(InputError, match="pulled in vacuum"):
        load(with_force_field("amber14/tip3p.xml"))
    with pytest.raises(InputError, match="pulled in vacuum"):
        load(with_force_field("amber14/tip3p.xml") + 'nonbonded = "cutoff"')


@pytest.mark.parametrize(
    "files",
    [["amber14/protein.ff14SB.xml", "implicit/gbn2.xml"], ["amber99sb.xml", "amber99_obc.xml"]],
)
def test_implicit_solvent_ignores_a_crystal_cell(load, peptide, files):
    system = f'coordinates = "s.pdb"\nforcefield = {files}\n'
    built = load(system, s_pdb=CELL + peptide).system
    assert not built.usesPeriodicBoundaryConditions()
    assert any("GB" in type(force).__name__ for force in built.getForces())
    with pytest.raises(InputError, match='needs nonbonded = "no-cutoff"'):
        load(system + 'nonbonded = "pme"')


def test_missing_hydrogens_are_named(load, peptide):
    lines = peptide.splitlines(keepends=True)
    heavy = "".join(line for line in lines if line[76:78] != " H" and line[:6] != "CONECT")
    with pytest.raises(InputError, match=r"no hydrogens.*Preparing a structure"):
        load(with_force_field(), s_pdb=heavy)


def test_a_study_pulls_with_the_parameters_of_its_state(tmp_path):
    study = write_dimer_study(
        tmp_path,
        ('"dimer.pdb"', '"state.xml"\nreverse_coordinates = "state.xml"\ntopology = "dimer.pdb"'),
        ("= 6", "= 60"),
    )
    system, bond = openmm.System(), openmm.CustomBondForce("k*(r-0.5)^2")
    bond.addGlobalParameter("k", 5000)
    bond.addBond(system.addParticle(40), system.addParticle(40))
    system.addForce(bond)
    (tmp_path / "dimer.xml").write_text(openmm.XmlSerializer.serialize(system))
    simulation = simulate(system, DIMER_POSITIONS)
    simulation.context.setParameter("k", 0)
    simulation.saveState(str(tmp_path / "state.xml"))
    run = run_study(study, tmp_path / "out", workers=1)
    # Without the bond only the shell's area counts: ΔF = −kT ln(0.7²/0.5²). With it, about 32.
    estimate = openneq.analysis.bar(run.forward, run.reverse)
    assert_near(estimate, -KT * np.log((0.7**2 + KT / 2000) / (0.5**2 + KT / 2000)))
