"""Axes that follow a host, funnels, restraints on CVs, and the protocols that switch them off."""

import copy
import math
import warnings

import numpy as np
import openmm
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from toys import GPU, energy_and_forces, particles, pull, simulate

import openneq
from openneq import InputError, OpenNEQWarning, Protocol, Schedule, cvs, restraints
from openneq.protocols.evaluation import CVEvaluator, values_from_centers
from openneq.protocols.groups import weights
from openneq.protocols.switching import releasing

MASSES = 12, 16, 14, 30, 20, 25
# The ligand is atoms 0 and 1. The host's axis runs along z, through its centre at the origin.
AT = np.array(
    [[0.3, 0, 0.8], [0.3, 0, 0.8], [0.1, 0, -0.2], [0, 0, -0.2], [0, 0, 0.3], [0, 0.1, 0.3]]
)
AT += [[0, 0.08, 0], [0, -0.06, 0], [0.2, 0, 0], [-0.14, 0, 0], [0, -0.1, 0], [0, -0.02, 0]]
AT[:, 2] -= np.average(AT[2:, 2], weights=MASSES[2:])
HEIGHT = AT[0, 2]
LIGAND, HOST, AXIS = [0, 1], [2, 3, 4, 5], ([2, 3], [4, 5])
CONE = {"radius": 0.05, "length": HEIGHT + 0.1, "angle": "45 deg"}
TRICLINIC = np.array([[4, 0, 0], [0, 4, 0], [2, 2, 3.0]])

# Each with its energy at AT, worked out by hand.
ENERGIES = {
    "cylinder": (restraints.Sideways(LIGAND, AXIS, HOST, spring_constant=200, radius=0.1), 4.0),
    "line": (restraints.Sideways(LIGAND, AXIS, spring_constant=200), 9.0),
    "funnel": (restraints.Funnel(LIGAND, AXIS, HOST, spring_constant=200, **CONE), 2.25),
    "harmonic": (restraints.Harmonic(cvs.Distance(0, 1), "1 A", 1000), 0.8),
    "above": (restraints.FlatBottom(cvs.Distance(0, 1), spring_constant=1000, upper=0.1), 0.8),
    "within": (
        restraints.FlatBottom(cvs.Distance(0, 1), spring_constant=1e3, lower=0.1, upper=1),
        0,
    ),
    "shape": (
        restraints.FlatBottom(cvs.RadiusOfGyration(LIGAND), spring_constant=1e3, lower=0.1),
        0.45,
    ),
    "rmsd": (restraints.Harmonic(cvs.RMSD(HOST, 1.1 * AT), 0, 1000), 5 * AT[2:].var(axis=0).sum()),
}


def moved(rng, box=None):
    """Turned and shifted as a whole, and with the ligand in another image."""
    positions = Rotation.random(random_state=rng).apply(AT) + rng.normal(size=3)
    if box is not None:
        positions[LIGAND] += rng.integers(-2, 3, 3) @ box
    return positions


@pytest.mark.parametrize("box", [None, TRICLINIC])
def test_an_axis_of_two_groups_turns_with_them(rng, box):
    system = particles(*MASSES, box=box)
    pair = cvs.Projection(LIGAND, AXIS, HOST), cvs.Projection(LIGAND, AXIS)
    for _ in range(5):
        found = CVEvaluator(system, pair).read(moved(rng, box), TRICLINIC)
        assert_allclose(found, [HEIGHT, HEIGHT - AT[2, 2]], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ENERGIES)
@pytest.mark.parametrize("box", [None, TRICLINIC])
def test_the_energy_is_the_same_however_the_complex_lies(rng, name, box):
    restraint, energy = ENERGIES[name]
    restraint._add_to(system := particles(*MASSES, box=box))
    for _ in range(3):
        found, forces = energy_and_forces(system, positions := moved(rng, box))
        assert found == pytest.approx(energy, abs=1e-6)
        assert_allclose(forces.sum(axis=0), 0, atol=1e-6)
        if box is None:
            assert_allclose(np.cross(positions, forces).sum(axis=0), 0, atol=1e-6)


@pytest.mark.slow
def test_they_agree_on_a_platform_that_wraps(rng):
    held = [ENERGIES[name][0] for name in ("funnel", "above", "rmsd")]
    protocol = Protocol(
        cvs.Projection(LIGAND, AXIS, HOST), Schedule.linear(1, 1.4, 1), 300, restraints=held
    )
    protocol.add_to(system := particles(*MASSES, box=TRICLINIC), fused=True)
    positions = moved(rng) + TRICLINIC[0]
    (ours, forces), (theirs, others) = (
        energy_and_forces(system, positions, on) for on in ("Reference", GPU)
    )
    assert theirs == pytest.approx(ours, rel=1e-3)
    assert_allclose(others, forces, atol=0.2)


@pytest.mark.slow
def test_nothing_is_tied_to_the_laboratory_under_a_barostat():
    system = particles(*MASSES, box=4)
    system.addForce(openmm.MonteCarloBarostat(1, 300, 1))
    held = [ENERGIES["funnel"][0], ENERGIES["harmonic"][0]]
    protocol = Protocol(
        cvs.Projection(LIGAND, AXIS, HOST), Schedule.linear(0.7, 1.9, 1), 300, restraints=held
    )
    with warnings.catch_warnings(action="error"):
        protocol.add_to(system, fused=True)
    simulation = simulate(system, AT)
    simulation.step(20)
    assert simulation.context.getState().getPeriodicBoxVolume()._value != 64
    with pytest.raises(InputError, match=r"along x and .* along y and .* along z"):
        protocol.replace(schedule=Schedule.linear(1, 2.1, 1)).add_to(particles(*MASSES, box=4))


def test_a_dihedral_is_restrained_the_short_way_round():
    turn = math.radians(-170)
    positions = [
        [0.1, 0, 0],
        [0, 0, 0],
        [0, 0, 0.1],
        [0.1 * math.cos(turn), 0.1 * math.sin(turn), 0.1],
    ]
    torsion = cvs.Dihedral(0, 1, 2, 3)
    between = restraints.FlatBottom(torsion, spring_constant=2, lower="100 deg", upper="180 deg")
    for restraint, degrees in ((restraints.Harmonic(torsion, "170 deg", 2), 20), (between, 10)):
        restraint._add_to(system := particles(1, 1, 1, 1))
        assert energy_and_forces(system, positions)[0] == pytest.approx(math.radians(degrees) ** 2)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: cvs.Projection(0, ([1], [1])), "two different"),
        (lambda: cvs.Projection(0, ([1], [2]), origin=[0, 0, 0]), "no origin"),
        (
            lambda: restraints.Funnel(0, "z", spring_constant=1, radius=0, length=1, angle=30),
            "90 deg",
        ),
        (lambda: restraints.FlatBottom(cvs.Distance(0, 1), spring_constant=1), "lower or upper"),
        (
            lambda: restraints.FlatBottom(cvs.Distance(0, 1), spring_constant=1, lower=2, upper=1),
            "below",
        ),
        (lambda: restraints.Harmonic(cvs.Distance(0, 1), "3 deg", 1), "units"),
    ],
    ids=range(6),
)
def test_what_makes_no_sense_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize("name", ENERGIES)
def test_a_switch_starts_with_the_restraints_energy_and_ends_with_none(rng, name):
    (restraint, energy), system, positions = ENERGIES[name], particles(*MASSES), moved(rng)
    protocol = releasing(system, [restraint], [], 1)
    for way, expected in ((protocol, energy), (protocol.reversed(), 0)):
        way.add_to(own := copy.deepcopy(system))
        assert energy_and_forces(own, positions)[0] == pytest.approx(expected, abs=1e-6)
    (cv,) = protocol.cvs
    if hasattr(cv, "_measure"):  # as a pack reads it
        centers = [(weights(system, group) @ positions[list(group)])[None] for group in cv.groups]
        direct = CVEvaluator(system, [cv]).read(positions, TRICLINIC)
        assert_allclose(values_from_centers([cv], centers)[0], direct, atol=1e-7)


def test_released_positions_hold_the_place_but_not_the_shape(rng):
    system, held = particles(*MASSES), restraints.Positions(HOST, AT, 100)
    protocol, swollen = (
        releasing(system, [held], [], 1),
        1.2 * (AT - AT[2:].mean(axis=0)) + AT[2:].mean(axis=0),
    )
    protocol.add_to(on := copy.deepcopy(system))
    protocol.reversed().add_to(off := copy.deepcopy(system))
    shaken = AT + rng.normal(0, 0.05, AT.shape)
    assert energy_and_forces(on, shaken)[0] == pytest.approx(50 * ((shaken - AT)[2:] ** 2).sum())
    assert energy_and_forces(off, swollen)[0] == pytest.approx(0, abs=1e-6)
    assert energy_and_forces(off, swollen + 0.1)[0] == pytest.approx(50 * 4 * 0.03)


@pytest.mark.parametrize(("is_held", "reference"), [(False, HOST), (False, 2), (True, HOST)])
def test_a_host_that_turns_from_a_fixed_axis_lowers_the_verdict(tmp_path, is_held, reference):
    system = particles(*MASSES)
    for a, b in ((0, 1), (2, 3), (2, 4), (2, 5), (3, 4), (3, 5), (4, 5)):
        system.addConstraint(a, b, np.linalg.norm(AT[a] - AT[b]))
    held = [restraints.Positions(HOST, AT, 5000)] * is_held
    protocol = Protocol(
        cvs.Projection(LIGAND, "z", reference), Schedule.linear(0.8, 1, 2), 300, restraints=held
    )
    options = {"temperature": 300, "equilibration": 20, "spacing": 2, "seed": 1, "workers": 1}
    with warnings.catch_warnings(record=True, action="always") as caught:
        run = openneq.run_ensemble(system, AT, protocol, tmp_path, trajectories=4, **options)
        protocol.add_to(system)
        simulation = simulate(system, AT, openmm.LangevinMiddleIntegrator(300, 1, 0.002))
        for _ in range(4):
            protocol.reset(simulation.context)
            simulation.step(2000)
            pull(simulation, protocol, tmp_path / "own.nc")
    said = [
        each for each in caught if each.category is OpenNEQWarning and "turned" in str(each.message)
    ]
    assert bool(said) != is_held
    for pulls in run.forward, run.reverse, openneq.load(tmp_path / "own.nc"):
        codes = [found.code for found in openneq.analysis.jarzynski(pulls).findings if found.grade]
        assert ("host-turned" in codes) != is_held
