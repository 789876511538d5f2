import copy

import numpy as np
import openmm
import pytest
from openmm import app
from scipy.spatial.distance import cdist

from openneq.building.files import read_structure
from openneq.protocols.groups import masses
from openneq.simulation.engine.fixed_terms import drop_idle_terms
from openneq.study.builtin import builder
from openneq.study.tables import SystemTable

HOST, GUEST = slice(126), slice(126, 138)


@pytest.fixture(scope="module")
def cb7():
    return builder("cb7")["build"](SystemTable(builtin="cb7"))


def shaken(positions, seed):
    return positions + np.random.default_rng(seed).normal(0, 0.01, positions.shape)


def test_energy_and_forces_match_ambertools(cb7, shared_data, evaluate):
    folder = shared_data / "systems" / "cb7"
    theirs = app.AmberPrmtopFile(str(folder / "cb7_hfb.prmtop"))
    theirs = theirs.createSystem(constraints=app.HBonds)
    assert masses(cb7.system, range(138)) == pytest.approx(masses(theirs, range(138)))
    bound = read_structure(folder / "cb7_hfb.inpcrd").positions
    for positions in (bound, shaken(bound, 0), shaken(cb7.structure.positions, 1)):
        ours, expected = evaluate(cb7.system, positions), evaluate(theirs, positions)
        assert ours[0] == pytest.approx(expected[0], abs=0.01)
        assert ours[1] == pytest.approx(expected[1], abs=0.1)


def test_the_host_is_relaxed_and_mirrored_in_the_xy_plane(cb7, evaluate):
    positions = cb7.structure.positions
    host = positions[HOST]
    centre = np.average(host, axis=0, weights=masses(cb7.system, range(126)))
    assert centre == pytest.approx([0, 0, 0], abs=1e-4)
    assert cdist(host, host * [1, 1, -1]).min(axis=1).max() < 0.005
    portal = positions[list(cb7.select("element O", ""))]
    assert np.ptp(np.hypot(portal[:, 0], portal[:, 1])) < 0.005
    # The forces on an atom in a C–H bond lack that of the constraint, so look at the others.
    forces = evaluate(cb7.system, positions)[1][list(cb7.select("element N or element O", ""))]
    assert abs(forces).max() < 100  # kJ/mol/nm, which is what rounding to 1e-4 nm leaves


def test_the_guest_is_neutral_and_its_six_corners_are_alike(cb7, evaluate):
    (nonbonded,) = (f for f in cb7.system.getForces() if isinstance(f, openmm.NonbondedForce))
    charges = [nonbonded.getParticleParameters(i)[0]._value for i in range(126, 138)]
    assert sum(charges) == pytest.approx(0, abs=1e-12)
    positions = cb7.structure.positions.copy()
    positions[GUEST] += [0, 0, -100]
    energies = []
    for fluorine in range(132, 138):
        bent = positions.copy()
        bent[fluorine, 1] += 0.03
        energies.append(evaluate(cb7.system, bent)[0] - evaluate(cb7.system, positions)[0])
    assert min(energies) > 1 and np.ptp(energies) < 0.05


@pytest.mark.parametrize("selection", ["resname CUC", "resname CUC and not element H"])
def test_dropping_idle_terms_changes_no_force_on_a_moving_atom(cb7, selection, evaluate):
    whole, fixed = copy.deepcopy(cb7.system), list(cb7.select(selection, ""))
    for atom in fixed:
        whole.setParticleMass(atom, 0)
    for index in reversed(range(whole.getNumConstraints())):
        whole.removeConstraint(index)
    lean = copy.deepcopy(whole)
    drop_idle_terms(lean)
    positions = shaken(cb7.structure.positions, 2)
    change = evaluate(lean, positions)[1] - evaluate(whole, positions)[1]
    assert abs(np.delete(change, fixed, axis=0)).max() < 1e-6 < abs(change[fixed]).max()


@pytest.mark.parametrize(
    "study", ["cb7/soft-spring", pytest.param("cb7/nguyen", marks=pytest.mark.slow)]
)
def test_the_guest_follows_the_trap_and_the_host_stays(study, space):
    import mdtraj

    protocol = {"kind": "forward", "start": "-2 nm", "end": "-1.5 nm", "speed": "250 nm/ns"}
    sampling = {"trajectories": 2, "equilibration": "0.2 ps", "spacing": "0.1 ps"}
    changes = {"protocol": protocol, "sampling": sampling, "output": {"saved_frames": 2}}
    run = space.run(study, "short", **changes)
    assert run.forward.cv[:, -1] == pytest.approx(-1.5, abs=0.2)
    folder = run.folder / "coordinates"
    film = mdtraj.load(next(folder.glob("*.dcd")), top=folder / "topology.pdb")
    heavy = film.topology.select("resname CUC and not element H")
    assert abs(film.xyz[-1, heavy] - film.xyz[0, heavy]).max() < 1e-4
