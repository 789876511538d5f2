"""One contract for every CV: its value, its force, and its fused form."""

import mdtraj
import numpy as np
import openmm
import pytest
from toys import GPU, energy_and_forces, particles, pull, simulate, slow

import openneq
from openneq import InputError, Protocol, Schedule, cvs
from openneq.protocols.evaluation import values_from_centers
from openneq.protocols.trap import Trap
from openneq.restraints import FlatBottom

MASSES = np.array([12.0, 1.0, 16.0, 14.0, 12.0, 32.0, 1.0, 12.0])
POSITIONS = np.random.default_rng(0).uniform(0.2, 1.2, (8, 3))
REFERENCE = np.random.default_rng(1).uniform(0.2, 1.2, (8, 3))
GROUPS = [[0, 1], [2, 3, 4], [5], [6, 7]]
AXIS = np.array([1.0, -2.0, 2.0]) / 3
TRICLINIC = np.array([[3.0, 0.0, 0.0], [0.9, 3.1, 0.0], [-1.1, 1.2, 3.2]])


def frame(positions):
    topology = mdtraj.Topology()
    residue = topology.add_residue("X", topology.add_chain())
    for _ in positions:
        topology.add_atom("C", mdtraj.element.carbon, residue)
    return mdtraj.Trajectory(positions, topology)


def bond_length():
    force = openmm.CustomBondForce("r")
    force.addBond(1, 6)
    return force


CENTERS = np.array([np.average(POSITIONS[g], axis=0, weights=MASSES[g]) for g in GROUPS])
CASES = {
    "distance": (cvs.Distance(*GROUPS[:2]), np.linalg.norm(CENTERS[0] - CENTERS[1])),
    "projection": (
        cvs.Projection(GROUPS[0], 3 * AXIS, GROUPS[1]),
        (CENTERS[0] - CENTERS[1]) @ AXIS,
    ),
    "laboratory": (cvs.Projection(GROUPS[1], "z"), CENTERS[1, 2]),
    "origin": (cvs.Projection(GROUPS[1], AXIS, origin=[1, 0, 1]), (CENTERS[1] - [1, 0, 1]) @ AXIS),
    "angle": (cvs.Angle(*GROUPS[:3]), mdtraj.compute_angles(frame(CENTERS), [[0, 1, 2]]).item()),
    "dihedral": (
        cvs.Dihedral(*GROUPS),
        mdtraj.compute_dihedrals(frame(CENTERS), [range(4)]).item(),
    ),
    "rmsd": (
        cvs.RMSD(range(1, 7), REFERENCE),
        mdtraj.rmsd(frame(POSITIONS[1:7]), frame(REFERENCE[1:7])).item(),
    ),
    "gyration": (cvs.RadiusOfGyration(range(6)), mdtraj.compute_rg(frame(POSITIONS[:6])).item()),
    "custom": (cvs.Custom(bond_length()), np.linalg.norm(POSITIONS[1] - POSITIONS[6])),
}
FUSABLE = list(CASES)[:6]


def trapped(cv, center, fused=False, box=None, masses=MASSES):
    system = particles(*masses, box=box)
    schedule, tether = Schedule.linear(center, center + 0.01, 1.0), []
    if box is TRICLINIC and isinstance(cv, cvs.Projection):  # which may not drift freely there
        tether = [FlatBottom(cvs.Distance(cv.groups[0], 7), spring_constant=1, upper=9)]
    Protocol(cv, schedule, 100.0, restraints=tether).add_to(system, fused=fused)
    return system


def measured(cv, positions, center=0.5, on="Reference", **options):
    context = simulate(trapped(cv, center, **options), positions, on=on).context
    return Trap(context, [cv]).measure()[0][0]


@pytest.mark.parametrize("box", [None, TRICLINIC], ids=["open", "triclinic"])
@pytest.mark.parametrize("name", CASES)
def test_value_energy_and_force(name, box):
    cv, value = CASES[name]
    assert measured(cv, POSITIONS, box=box) == pytest.approx(value, abs=1e-5)
    system = trapped(cv, value + 0.1, box=box)
    energy, forces = energy_and_forces(system, POSITIONS)
    assert energy == pytest.approx(0.5, rel=1e-3)
    for nudge in 1e-5 * np.random.default_rng(2).normal(size=(3, 8, 3)):
        ahead, behind = (energy_and_forces(system, POSITIONS + s * nudge)[0] for s in (1, -1))
        assert (behind - ahead) / 2 == pytest.approx(np.sum(forces * nudge), rel=1e-4)


@pytest.mark.parametrize("box", [None, TRICLINIC], ids=["open", "triclinic"])
@pytest.mark.parametrize("name", FUSABLE)
def test_fused_form_equals_the_custom_cv_force(name, box):
    cv, value = CASES[name]
    layered, fused = (trapped(cv, value + 0.1, fused, box) for fused in (False, True))
    assert isinstance(layered.getForces()[-1], openmm.CustomCVForce)
    assert not isinstance(fused.getForces()[-1], openmm.CustomCVForce)
    for a, b in zip(*(energy_and_forces(s, POSITIONS) for s in (layered, fused)), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-9)
    assert measured(cv, POSITIONS, fused=True, box=box) == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("name", FUSABLE)
def test_a_pack_measures_the_same_value(name):
    cv, value = CASES[name]
    centers = [CENTERS[GROUPS.index(list(group))][None] for group in cv.groups]
    assert values_from_centers([cv], centers).item() == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("on", ["CPU", slow(GPU)])
def test_fused_projection_on_other_platforms(on):
    cv, value = CASES["projection"]
    found = measured(cv, POSITIONS, on=on, fused=True, box=TRICLINIC)
    assert found == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize("name", ["distance", "projection", "angle", "dihedral"])
def test_groups_count_in_their_nearest_images(name, fused):
    cv, value = CASES[name]
    scattered = POSITIONS.copy()
    for group, cells in zip(GROUPS, [(1, 0, 0), (0, -1, 2), (-1, 1, 1), (0, 0, 0)], strict=True):
        scattered[group] += cells @ TRICLINIC
    assert measured(cv, scattered, fused=fused, box=TRICLINIC) == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("box", [3.0, [[3, 0, 0], [1, 3, 0], [0.5, -0.5, 3]]])
def test_projection_across_the_face_of_the_box(box):
    positions = [[1, 1, 0.1], [1.5, 0.5, 2.9]]
    found = measured(cvs.Projection([1], "z", [0]), positions, box=box, masses=[1, 1])
    assert found == pytest.approx(-0.2)


def test_a_laboratory_projection_can_go_further_than_the_box():
    found = measured(cvs.Projection([0], "z"), [[1, 1, 1.1]], center=7.0, box=3.0, masses=[1])
    assert found == pytest.approx(7.1)


def test_a_cvpack_cv_brings_its_unit_and_period(tmp_path):
    cvpack = pytest.importorskip("cvpack")
    cv = cvs.Custom(cvpack.Torsion(0, 2, 5, 7))
    assert (cv.name, cv.unit, cv.period) == ("torsion", "rad", pytest.approx(2 * np.pi))
    expected = mdtraj.compute_dihedrals(frame(POSITIONS), [[0, 2, 5, 7]]).item()
    protocol = Protocol(cv, Schedule.linear(expected, expected + 0.1, 0.02), "9 kJ/mol/rad^2")
    protocol.add_to(system := particles(*MASSES))
    pull(simulate(system, POSITIONS), protocol, tmp_path / "a.nc")
    assert openneq.load(tmp_path / "a.nc").cv[0, 0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: cvs.Distance([], [1]), "empty"),
        (lambda: cvs.Distance([0, 0], [1]), "twice"),
        (lambda: cvs.Distance([-1], [1]), "counted from 0"),
        (lambda: cvs.Distance("name CA", [1]), "atom indices"),
        (lambda: cvs.Distance([1], [1]), "must differ"),
        (lambda: cvs.Projection([0], [0, 0, 0]), "zero vector"),
        (lambda: cvs.Projection([0], "w"), "axis"),
        (lambda: cvs.RMSD([0, 9], REFERENCE), "a position for each"),
        (lambda: cvs.Custom("r"), "OpenMM force"),
        (lambda: trapped(cvs.Distance([0], [8]), 0.5), "Atom 8"),
        (lambda: trapped(CASES["rmsd"][0], 0.5, fused=True), "no fused form"),
        (lambda: trapped(cvs.Projection([0], "x"), 0.5, box=TRICLINIC), "depends on the image"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(InputError, match=words):
        build()
