"""The systems that come from the user's CHARMM files."""

import runpy

import numpy as np
import openmm
import pytest

from openneq import InputError
from openneq.building.files import read_structure
from openneq.building.sources import load_files
from openneq.errors import OpenNEQWarning
from openneq.study.builtin import builder, studies
from openneq.study.tables import SystemTable

NEEDING_FILES = [
    name for name, path in studies().items() if "\ncharmm =" in path.read_text("utf-8")
]

# The heavy atoms of an L-alanine between two caps, with φ = −60° and ψ = −45°, and an ion.
ATOMS = (
    (1, "FOR", "C", "C", 12.011, (-0.700, 0.566, 0.980)),
    (2, "ALA", "N", "NH1", 14.007, (0.0, 0.0, 0.0)),
    (2, "ALA", "CA", "CT1", 12.011, (1.460, 0.0, 0.0)),
    (2, "ALA", "CB", "CT3", 12.011, (1.993, -0.760, -1.216)),
    (2, "ALA", "C", "C", 12.011, (2.010, 1.417, 0.0)),
    (3, "ETA", "NT", "NH1", 14.007, (1.436, 2.269, -0.844)),
    (4, "POT", "POT", "POT", 39.098, (1.460, 0.0, -13.0)),
)
PARAMETERS = """* A force field with nothing but bonds and repulsion
*
ATOMS
MASS 1 C 12.011
MASS 2 NH1 14.007
MASS 3 CT1 12.011
MASS 4 CT3 12.011
MASS 5 POT 39.098

BONDS
C NH1 300 1.33
NH1 CT1 300 1.46
CT1 CT3 300 1.53
CT1 C 300 1.52

{cmap}
NONBONDED
C 0 -0.1 1.0
NH1 0 -0.1 1.0
CT1 0 -0.1 1.0
CT3 0 -0.1 1.0
POT 0 -0.1 1.0

END
"""
GRID = np.arange(-180, 180, 15)


def lopsided_map(phi, psi):
    """In kcal/mol. It changes if the angles are swapped, or if either changes sign."""
    return np.sin(np.radians(phi)) + 3 * np.sin(np.radians(psi)) + 5


def write_files(folder, *, mirrored=False, maps=True, box=True, last="N"):
    atoms = [(*atom[:2], atom[2].replace("NT", last), *atom[3:]) for atom in ATOMS]
    psf = ["PSF", "", "1 !NTITLE", "REMARKS small", "", f"{len(atoms)} !NATOM"]
    pdb = ["CRYST1   40.000   40.000   60.000  90.00  90.00  90.00 P 1           1"] * box
    for i, (number, residue, name, kind, mass, (x, y, z)) in enumerate(atoms, 1):
        psf.append(f"{i} A {number} {residue} {name} {kind} 0.0 {mass} 0")
        place = f"{x:8.3f}{-y if mirrored else y:8.3f}{z:8.3f}"
        pdb.append(f"ATOM  {i:5d} {name:<4} {residue} A{number:4d}    {place}  1.00  0.00")
    psf += ["", "5 !NBOND", "1 2 2 3 3 4 3 5 5 6", ""]
    for section in ("NTHETA", "NPHI", "NIMPHI", "NDON", "NACC", "NNB"):
        psf += [f"0 !{section}", "", ""]
    psf += ["1 0 !NGRP", "0 0 0", ""]
    rows = "\n".join(" ".join(f"{e:.6f}" for e in lopsided_map(phi, GRID)) for phi in GRID)
    cmap = "".join(f"C NH1 {a} C NH1 {a} C NH1 24\n{rows}\n" for a in ("CT1", "CT2"))
    (folder / "small.psf").write_text("\n".join(psf) + "\n")
    (folder / "small.pdb").write_text("\n".join([*pdb, "END\n"]))
    (folder / "small.prm").write_text(PARAMETERS.format(cmap=f"CMAP\n{cmap}" * maps))
    return {"charmm": "small.psf", "parameters": ["small.prm"], "coordinates": "small.pdb"}


def table(folder, keys):
    return SystemTable.model_validate({"builtin": "gramicidin", **keys}, context={"folder": folder})


@pytest.fixture
def cmap_energy(evaluate):
    def added(system_table):
        plain, full = load_files(system_table), builder("gramicidin")["build"](system_table)
        before, after = (evaluate(m.system, m.structure.positions)[0] for m in (plain, full))
        return (after - before) / 4.184

    return added


@pytest.mark.parametrize("name", NEEDING_FILES)
def test_without_the_files_the_demo_says_how_to_go_on(name, cli, tmp_path):
    status, _, message = cli("demo", name, "-o", tmp_path / "out")
    assert status != 0 and not (tmp_path / "out").exists()
    for needed in ("system.parameters", "system.coordinates", "github.com", f"init {name}`"):
        assert needed in message


def test_a_copied_study_asks_for_the_files_beside_it(cli, tmp_path):
    cli("init", "gramicidin/charmm", "-o", tmp_path / "study.toml")
    message = cli("run", tmp_path / "study.toml", "-o", tmp_path / "out")[2]
    assert "Put the files beside" in message and "openneq init" not in message


def test_gramicidin_from_files_needs_a_box(tmp_path):
    build = builder("gramicidin")["build"]
    with pytest.raises(InputError, match="no periodic box"):
        build(table(tmp_path, write_files(tmp_path, box=False)))


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_d_residue_gets_the_inverted_map(mirrored, cmap_energy, tmp_path):
    energy = cmap_energy(table(tmp_path, write_files(tmp_path, mirrored=mirrored)))
    assert energy == pytest.approx(lopsided_map(-60, -45), abs=0.01)


@pytest.mark.slow
def test_without_tables_of_the_users_charmm36_serves_both_hands(cmap_energy, tmp_path):
    energies = []
    for mirrored in (False, True):
        with pytest.warns(OpenNEQWarning, match="CHARMM36"):
            keys = write_files(tmp_path, mirrored=mirrored, maps=False)
            energies.append(cmap_energy(table(tmp_path, keys)))
    assert energies[0] == pytest.approx(energies[1], abs=1e-6) and abs(energies[0]) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", NEEDING_FILES)
def test_each_study_steps_on_small_files(name, space):
    channel = name.startswith("gramicidin")
    keys = write_files(space.files, box=channel, last="N" if channel else "NT")
    protocol = {"speed": None, "duration": "0.04 ps", "frames": 5}
    if "umbrella" in name:
        protocol |= {"windows": 2, "hold": "0.04 ps"}
    sampling = {"trajectories": 1, "equilibration": "0.04 ps", "spacing": "0.01 ps"}
    changes = {"system": keys, "protocol": protocol, "sampling": sampling}
    if channel:
        protocol |= {"start": "-1.3 nm", "end": "-1.29 nm"}
        changes |= {"cv": {"groups": ["index 6", "name CA"]}, "restraint": {"atoms": "index 6"}}
    else:
        protocol |= {"start": "0.34 nm", "end": "0.35 nm"}
        changes |= {"cv": {"groups": ["name NT", "index 0"]}, "restraint": {"atoms": "index 0"}}
    pulled = space.run(name, "short", **changes).forward
    assert pulled.cv[0] == pytest.approx(pulled.center, abs=0.1)
    assert channel or [each.kind for each in pulled.provenance.restraints] == ["fixed", "sideways"]


@pytest.mark.filterwarnings("ignore:The parameter files have no CMAP")
@pytest.mark.slow
def test_real_gramicidin_has_its_known_sequence_and_steps(shared_data, script, tmp_path):
    folder = shared_data / "systems" / "gramicidin"
    files = {"parameters": sorted(p.name for p in folder.glob("*.inp"))[::-1]}
    keys = files | {"charmm": "ga_dmpc.psf", "coordinates": "ga_dmpc.pdb"}
    system = builder("gramicidin")["build"](table(folder, keys)).system
    force = system.getForce(system.getNumForces() - 1)
    letters = "".join("LGD"[force.getTorsionParameters(i)[0]] for i in range(30))
    assert letters == 2 * "LGLDLDLDLDLDLDL" and force.getNumTorsions() == 30

    space = script("reproduction").Workspace(tmp_path, files=folder, workers=1)
    protocol = {"kind": "forward", "end": "-1.29 nm", "duration": "0.04 ps"}
    sampling = {"equilibration": "0 ps", "spacing": "0 ps"}
    pulled = space.run("gramicidin/charmm", "short", protocol=protocol, sampling=sampling).forward
    assert pulled.cv[0] == pytest.approx(-1.28, abs=0.04)


def test_added_terms_equal_those_that_openmm_reads_from_a_psf(shared_data):
    """da_cmap.psf has cross terms for the eight inner alanines."""
    folder = shared_data / "systems" / "deca-alanine"
    keys = {"charmm": "da_cmap.psf", "parameters": "par_all22_prot.prm", "coordinates": "da.pdb"}
    molecule = load_files(table(folder, keys))
    build = runpy.run_path(str(builder("gramicidin")["HERE"] / "charmm.py"))
    (theirs,) = (f for f in molecule.system.getForces() if isinstance(f, openmm.CMAPTorsionForce))
    positions = read_structure(folder / "da.pdb").positions
    found = list(build["_backbones"](molecule.structure.topology, positions))
    terms = [theirs.getTorsionParameters(i)[1:] for i in range(theirs.getNumTorsions())]
    assert [(kind, atoms[:4] + atoms[1:]) for kind, atoms in found] == [("L", t) for t in terms]
    grid = np.ravel(theirs.getMapParameters(0)[1]._value)
    assert build["_users_maps"](table(folder, keys))["L"].ravel() == pytest.approx(grid)
