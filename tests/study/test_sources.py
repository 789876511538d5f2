"""Systems from each engine's files. The made-up ones are all the same dimer."""

import mdtraj
import numpy as np
import openmm
import pytest
from openmm import app
from toys import (
    DIMER_POSITIONS,
    dimer,
    dimer_topology,
    energy_and_forces,
    simulate,
    write_dimer_study,
)

from openneq import InputError, run_study
from openneq.building.files import read_structure
from openneq.building.sources import load_system
from openneq.study.parsing import read_study

FILES = {
    "dimer.top": """[ defaults ]\n1 2 no 1.0 1.0\n[ atomtypes ]\nAR 18 40.0 0.0 A 0.3 0.0
[ moleculetype ]\nDIM 1\n[ atoms ]\n1 AR 1 DIM A 1 0.0 40.0\n2 AR 1 DIM B 1 0.0 40.0
[ bonds ]\n1 2 1 0.5 1000\n[ system ]\ndimer\n[ molecules ]\nDIM 1\n""",
    "dimer.gro": """dimer\n2\n    1DIM      A    1   0.000   0.000   0.000
    1DIM      B    2   0.000   0.000   0.600\n   3.00000   3.00000   3.00000\n""",
    "dimer.psf": """PSF\n\n       1 !NTITLE\n* dimer\n\n       2 !NATOM
       1 D    1    DIM  A    AR     0.000000       40.0000           0
       2 D    1    DIM  B    AR     0.000000       40.0000           0
\n       1 !NBOND\n       1       2\n\n       0 !NTHETA\n\n
       0 !NPHI\n\n\n       0 !NIMPHI\n\n
       0 !NDON\n\n\n       0 !NACC\n\n\n       0 !NNB\n\n       0       0\n
       1       0 !NGRP\n       0       0       0\n\n""",
    "dimer.prm": f"""* dimer\n*\nATOMS\nMASS 1 AR 40.0\n\nBONDS\nAR AR {5 / 4.184} 5.0\n
NONBONDED\nAR 0.0 -0.0 1.5\n\nEND\n""",
    "field.xml": """<ForceField><AtomTypes><Type name="a" class="a" element="Ar" mass="40"/>
</AtomTypes><Residues><Residue name="DIM"><Atom name="A" type="a"/><Atom name="B" type="a"/>
<Bond from="0" to="1"/></Residue></Residues><HarmonicBondForce>
<Bond class1="a" class2="a" length="0.5" k="1000"/></HarmonicBondForce></ForceField>""",
}


def load(folder, system):
    old = 'xml = "dimer.xml"\ncoordinates = "dimer.pdb"'
    study = write_dimer_study(folder, (old, system))
    pdb = (folder / "dimer.pdb").read_text()
    (folder / "dimer.pdb").write_text(pdb.replace("END", "CONECT    1    2\nEND"))
    for name, text in FILES.items():
        if not (folder / name).exists():
            (folder / name).write_text(text)
    return load_system(read_study(study)[0].system, folder)


@pytest.mark.parametrize(
    "system",
    [
        'xml = "dimer.xml"\ncoordinates = "dimer.gro"\ntopology = "dimer.pdb"',
        'gromacs = "dimer.top"\ncoordinates = "dimer.gro"',
        'charmm = "dimer.psf"\nparameters = "dimer.prm"\ncoordinates = "dimer.pdb"',
        'charmm = "dimer.psf"\nparameters = "dimer.prm"\ncoordinates = "dimer.gro"',
        'forcefield = "field.xml"\ncoordinates = "dimer.pdb"',
    ],
)
def test_every_source_gives_the_dimer(tmp_path, system):
    molecule = load(tmp_path, system)
    assert energy_and_forces(molecule.system, [[0, 0, 0], [0, 0, 0.6]])[0] == pytest.approx(5.0)
    assert molecule.select("resname DIM and name B", "key") == (1,)
    periodic = "gro" in system and "xml" not in system
    assert molecule.system.usesPeriodicBoundaryConditions() == periodic


@pytest.mark.parametrize("solvent", [None, "OBC2"])
def test_amber_files_give_the_energy_that_openmm_gives(tmp_path, solvent):
    from openmmtools.testsystems import get_data_filename

    stem = get_data_filename("data/alanine-dipeptide-gbsa/alanine-dipeptide.prmtop")[:-7]
    keys = f"amber = '{stem}.prmtop'\ncoordinates = '{stem}.crd'\nhydrogen_mass = '3 amu'"
    molecule = load(tmp_path, keys + (f"\nimplicit_solvent = '{solvent}'" if solvent else ""))
    options = {"implicitSolvent": solvent and app.OBC2, "constraints": app.HBonds}
    direct = app.AmberPrmtopFile(f"{stem}.prmtop").createSystem(**options)
    energies = [
        energy_and_forces(s, molecule.structure.positions)[0] for s in (molecule.system, direct)
    ]
    assert energies[0] == pytest.approx(energies[1])
    assert molecule.system.getParticleMass(0)._value == 3
    assert molecule.select("resSeq 2 and name CA", "key") == (8,)


@pytest.mark.filterwarnings("ignore:.*no atom has name C")
@pytest.mark.parametrize(
    "selection",
    ["index 0 to 1", "name A B", "(resid 0) and not name 'C'", "index < 2", "mass gt 1"],
)
def test_sound_selections_pass(tmp_path, selection):
    molecule = load(tmp_path, 'xml = "dimer.xml"\ncoordinates = "dimer.pdb"')
    group = molecule.select(selection, "key", strict=False)
    assert molecule.describe(group) == "2 atoms from DIM1-A to DIM1-B"


def test_a_state_saved_in_vacuum_makes_no_periodic_system(tmp_path):
    simulate(dimer(), DIMER_POSITIONS).saveState(str(tmp_path / "state.xml"))
    molecule = load(tmp_path, 'gromacs = "dimer.top"\ncoordinates = "state.xml"')
    assert not molecule.system.usesPeriodicBoundaryConditions()


def test_an_rmsd_reference_must_hold_the_same_atoms(tmp_path):
    topology = dimer_topology()
    topology.addAtom("C", app.element.argon, next(topology.residues()))
    app.PDBFile.writeFile(topology, np.eye(3), str(tmp_path / "longer.pdb"))
    cv = ('"distance"', '"rmsd"\nreference = "longer.pdb"'), ('"index 0", "name B"', '"all"')
    study = write_dimer_study(tmp_path, *cv, ('"0.5 nm"', '"0.2 nm"'), ('"0.7 nm"', '"0.1 nm"'))
    assert len(run_study(study, tmp_path / "a", trajectories=1).forward) == 1
    next(topology.atoms()).name = "H"
    app.PDBFile.writeFile(topology, np.eye(3), str(tmp_path / "longer.pdb"))
    with pytest.raises(InputError, match=r"cv\.reference has 3 atoms"):
        run_study(study, tmp_path / "b")


def test_a_saved_state_gives_positions_and_box(tmp_path):
    context = openmm.Context(dimer(box=3), openmm.VerletIntegrator(0.001))
    context.setPositions(np.eye(2, 3))
    state = context.getState(getPositions=True)
    (tmp_path / "state.xml").write_text(openmm.XmlSerializer.serialize(state))
    structure = read_structure(tmp_path / "state.xml")
    np.testing.assert_array_equal(structure.positions, np.eye(2, 3))
    assert structure.box_vectors[2][2]._value == 3


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ('<System><Forces><Force type="PythonForce"/></Forces></System>', "xml"),
        ("<ForceField><Script>print(1)</Script></ForceField>", "forcefield"),
    ],
)
def test_files_that_would_run_code_are_refused(tmp_path, text, key):
    (tmp_path / "code.xml").write_text(text)
    with pytest.raises(InputError, match="loading it would run"):
        load(tmp_path, f'{key} = "code.xml"\ncoordinates = "dimer.pdb"')


def test_the_built_in_peptide_is_an_ideal_right_handed_helix_of_l_alanine(tmp_path):
    molecule = load(tmp_path, 'builtin = "deca-alanine"')
    helix = mdtraj.Trajectory(molecule.structure.positions, molecule.topology)
    np.testing.assert_allclose(np.degrees(mdtraj.compute_phi(helix)[1]), [[-57] * 10], atol=0.2)
    np.testing.assert_allclose(np.degrees(mdtraj.compute_psi(helix)[1]), [[-47] * 10], atol=0.2)
    n, alpha, c, beta = (
        helix.xyz[0, list(molecule.select(f"resname ALA and name {name}", "key"))]
        for name in ("N", "CA", "C", "CB")
    )
    assert (np.vecdot(np.cross(n - alpha, c - alpha), beta - alpha) > 0).all()
    assert len(mdtraj.baker_hubbard(helix, periodic=False)) >= 7
