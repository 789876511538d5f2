"""The gramicidin channel that we build, and a bilayer around a solute."""

import re
import runpy
from pathlib import Path

import mdtraj
import numpy as np
import openmm
import pytest
from doc_reader import ROOT, blocks
from openmm import app
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from toys import DIMER_POSITIONS, dimer_topology

import openneq
from openneq.building import relaxation
from openneq.building.completion import repeatably
from openneq.building.files import pdb_text, read_structure
from openneq.study.builtin import builder, find_study
from openneq.workflows.loading import LoadedStudy

HERE = builder("gramicidin")["HERE"]


@pytest.fixture(scope="module")
def field():
    return app.ForceField(*builder("gramicidin")["FILES"])


@pytest.fixture(scope="module")
def dimer(field):
    with repeatably() as platform:
        return runpy.run_path(str(HERE / "dimer.py"))["dimer"](field, platform)


def places(topology, positions):
    at = np.array(getattr(positions, "_value", positions))
    return [
        {atom.name: at[atom.index] for atom in residue.atoms()} for residue in topology.residues()
    ]


def backbone(residues):
    return np.array(
        [r[name] for r in residues if "CA" in r and "C" in r for name in ("N", "CA", "C", "O")]
    )


def test_l_and_d_residues_alternate(dimer):
    def hand(r):
        return "LD"[int(np.linalg.det([r[name] - r["CA"] for name in ("N", "C", "CB")]) < 0)]

    residues = places(dimer.topology, dimer.positions)
    hands = "".join(hand(r) if "CB" in r else "-" for r in residues)
    assert hands == 2 * "-L-LDLDLDLDLDLDL-"


def test_the_pore_is_open_and_six_hydrogen_bonds_join_the_helices(dimer):
    residues = places(dimer.topology, dimer.positions)
    heavy = np.array([at for r in residues for name, at in r.items() if name[0] != "H"])
    assert np.hypot(*heavy[:, :2].T).min() > 0.29  # as near as K⁺ comes to an oxygen
    bonds = {
        (n, o)
        for n, donor in enumerate(residues)
        for o, acceptor in enumerate(residues)
        if "N" in donor and "O" in acceptor and (n < 17) != (o < 17)
        if np.linalg.norm(donor["H"] - acceptor["O"]) < 0.25
    }
    assert bonds == {(1, 22), (3, 20), (5, 18), (18, 5), (20, 3), (22, 1)}


def test_the_backbone_is_that_of_the_nmr_structure(dimer, shared_data):
    nmr = app.PDBFile(str(shared_data / "systems" / "gramicidin-1grm" / "1grm_single.pdb"))
    ours, theirs = (backbone(places(each.topology, each.positions)) for each in (dimer, nmr))
    residual = Rotation.align_vectors(ours - ours.mean(axis=0), theirs - theirs.mean(axis=0))[1]
    assert residual / np.sqrt(len(ours)) < 0.15 and len(ours) == 120


def test_the_force_field_is_neutral_and_blind_to_handedness(dimer, field):
    system = field.createSystem(dimer.topology)
    (pairs,) = (force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    for residue in dimer.topology.residues():
        charges = (pairs.getParticleParameters(atom.index)[0]._value for atom in residue.atoms())
        assert sum(charges) == pytest.approx(0, abs=1e-6)
    context = openmm.Context(
        system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference")
    )
    energies = []
    for mirror in (1, -1):
        context.setPositions(mirror * np.array(dimer.positions._value))
        energies.append(context.getState(getEnergy=True).getPotentialEnergy()._value)
    assert energies[0] == pytest.approx(energies[1], abs=1e-3)


def assert_is_a_bilayer(structure):
    at, sides = structure.positions, np.diag(np.array(structure.box_vectors._value))
    atoms = list(structure.topology.atoms())
    phosphorus = at[[atom.index for atom in atoms if atom.name == "P"], 2]
    assert (phosphorus > 0).sum() == (phosphorus < 0).sum()
    assert np.abs(phosphorus).mean() == pytest.approx(1.8, abs=0.2)
    heavy = [atom for atom in atoms if atom.element.symbol != "H"]
    close = KDTree(at[[a.index for a in heavy]] % sides, boxsize=sides).query_pairs(0.2)
    # Modeller leaves waters 0.18 nm apart across the faces of the box, for the minimiser to part.
    touching = [{heavy[n].residue for n in pair} for pair in close]
    assert not [pair for pair in touching if len(pair) == 2 and "DMP" in {r.name for r in pair}]
    water = at[[a.index for a in heavy if a.residue.name == "HOH"]]
    assert len(water) > 20 * len(phosphorus)
    return water[np.abs(water[:, 2]) < 1.0], sides[:2].prod() / (len(phosphorus) / 2)


@pytest.mark.slow
def test_the_demo_needs_no_files():
    study = LoadedStudy.of(find_study("gramicidin"))
    structure = study.molecule.structure
    in_the_core, _ = assert_is_a_bilayer(structure)
    assert len(in_the_core) == 7 and np.hypot(*in_the_core[:, :2].T).max() < 0.1
    assert len(structure.positions) < 6500 and [len(g) for g in study.protocol.cvs[0].groups] == [
        1,
        30,
    ]
    names = [residue.name for residue in structure.topology.residues()]
    assert names.count("ION") + names.count("K") == names.count("CL") > 10


@pytest.mark.filterwarnings("ignore::openneq.OpenNEQWarning")
@pytest.mark.slow
def test_the_manuals_solute_is_measured_from_its_bilayer_under_the_barostat(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (_, code), (_, text), *_ = blocks((ROOT / "docs" / "membranes.md").read_text("utf-8"))
    exec(code, {})
    text = re.sub(r'(equilibration|spacing) = ".*"', r'\1 = "0 ps"', text).replace(
        "= 20\n", "= 1\nminimize = false\n"
    )
    text = text.replace('speed = "0.5 nm/ns"', 'duration = "0.03 ps"').replace('"4 fs"', '"0.5 fs"')
    text = text.replace("bidirectional", "forward").replace('end = "0 nm"', 'end = "-3.19 nm"')
    text = text.replace(
        "[prepare]", '[output]\nsaved_frames = 2\n[prepare]\nrelaxation = "0.02 ps"'
    )
    Path("study.toml").write_text(text)
    pulls = openneq.run_study("study.toml", "out", workers=1).forward
    saved = mdtraj.load("out/coordinates/forward-00000.dcd", top="out/coordinates/topology.pdb")
    solute, lipids = (
        mdtraj.compute_center_of_mass(saved, select)
        for select in ("resname ACE NME", "resname DMP")
    )
    np.testing.assert_allclose(pulls.cv[0, [0, -1]], (solute - lipids)[:, 2], atol=0.01)
    assert pulls.cv[0, 0] == pytest.approx(-3.2, abs=0.1)
    structure = read_structure(Path("out/prepared.pdb"))
    in_the_core, area = assert_is_a_bilayer(structure)
    assert not len(in_the_core) and area == pytest.approx(0.62, abs=0.04)


def test_a_relaxed_system_is_made_once_unless_its_file_is_cut(tmp_path):
    made, file = [], relaxation.cache_file("test", tmp_path)
    text = pdb_text(dimer_topology(), DIMER_POSITIONS)

    def make():
        made.append(text)
        return text

    assert relaxation.cached(file, make) == relaxation.cached(file, make) == text
    assert len(made) == 1 and file != relaxation.cache_file("test", "other input")
    file.write_text(text[: text.rindex("HETATM")])
    assert relaxation.cached(file, make) == file.read_text() == text and len(made) == 2
    (tmp_path / "file").touch()
    assert relaxation.cached(tmp_path / "file" / "x.pdb", lambda: "anyway") == "anyway"
