"""Periodic boxes, barostats, the laboratory frame and restraints."""

import numpy as np
import openmm
import pytest
from toys import (
    DIMER_POSITIONS,
    GPU,
    KT,
    assert_mean,
    dimer,
    dimer_protocol,
    energy_and_forces,
    particles,
    pull,
    run_dimer,
    simulate,
)

import openneq
from openneq import InputError, OpenNEQWarning, Protocol, Schedule, cvs, restraints

SPLIT = np.array([[1, 1, 0.1], [1, 1, 2.9], [1, 1, 1.0]])  # the first two are one group, at z = 0
AT_REST = Schedule.linear(0.5, 0.5, 0.4)


def in_laboratory(**options):
    return Protocol(cvs.Projection([1], "z"), Schedule.linear(0.5, 0.7, 0.1), 2000, **options)


def under_pressure(bars):
    system = dimer(box=3)
    system.addForce(barostat := openmm.MonteCarloBarostat(bars, 300, 1))
    barostat.setRandomNumberSeed(1)
    return system


def test_a_group_split_across_images_is_refused_by_the_reporter(tmp_path):
    protocol = Protocol(cvs.Distance([0, 1], [2]), Schedule.linear(1, 1.1, 0.01), 100)
    protocol.add_to(system := particles(10, 10, 10, box=3))
    with pytest.raises(InputError, match="different periodic images"):
        pull(simulate(system, SPLIT), protocol, tmp_path / "a.nc")


def test_a_restraint_on_a_split_group_is_refused_too(tmp_path):
    held = restraints.Sideways([2], "x", [0, 1], spring_constant=10)
    protocol = Protocol(cvs.Distance([0], [2]), AT_REST, 100, restraints=held)
    protocol.add_to(system := particles(10, 10, 10, box=3))
    with pytest.raises(InputError, match="different periodic images"):
        pull(simulate(system, SPLIT), protocol, tmp_path / "a.nc")


@pytest.mark.slow
@pytest.mark.parametrize(
    "cv", [cvs.RadiusOfGyration([0, 1]), cvs.Custom(openmm.RGForce([0, 1]))], ids=["own", "custom"]
)
def test_a_gpu_does_not_wrap_a_group_apart(tmp_path, cv):
    protocol = Protocol(cv, Schedule.linear(0.2, 0.2, 0.002), 2000)
    protocol.add_to(system := particles(40, 40, box=3))
    pull(simulate(system, [[1, 1, 2.8], [1, 1, 3.2]], on=GPU), protocol, tmp_path / "a.nc")
    np.testing.assert_allclose(openneq.load(tmp_path / "a.nc").cv, 0.2, atol=0.005)


def test_a_molecule_broken_across_the_box_is_refused(tmp_path):
    (system := particles(10, 10, 10, box=3)).addConstraint(0, 1, 0.2)
    protocol = Protocol(cvs.Distance([0], [2]), AT_REST, 100)
    with pytest.raises(InputError, match=r"atoms 0 and 1 lie 2\.8 nm apart"):
        openneq.run_ensemble(system, SPLIT, protocol, tmp_path, trajectories=1, temperature=300)


def test_a_recorded_position_does_not_jump_in_the_middle_of_the_box(tmp_path):
    pulled = cvs.Projection([0], "z")
    protocol = Protocol(pulled, Schedule.linear(1.2, 1.8, 1), 5000, record={"z": pulled})
    protocol.add_to(system := particles(10, box=3))
    pull(simulate(system, [[0, 0, 1.2]]), protocol, tmp_path / "a.nc")
    pulls = openneq.load(tmp_path / "a.nc")
    np.testing.assert_allclose(pulls.observables["z"], pulls.cv)
    assert pulls.cv.max() > 1.6


def test_a_motion_remover_never_fights_atoms_of_no_mass(tmp_path):
    (system := particles(0, 40)).addForce(openmm.CMMotionRemover())
    with pytest.warns(OpenNEQWarning, match="Removed the CMMotionRemover"):
        pulls = run_dimer(tmp_path, system=system, pack=1, direction="forward").forward
    assert_mean(pulls.cv[:, -1], 0.7)  # with the remover, the free atom could not follow


def test_degrees_without_their_unit_are_refused():
    Protocol(cvs.Dihedral(0, 1, 2, 3), Schedule.linear("170 rad", "190 rad", 1), 100)
    with pytest.raises(InputError, match='"190 deg"'):
        Protocol(cvs.Dihedral(0, 1, 2, 3), Schedule.linear(170, 190, 1), 100)


def test_a_group_split_across_images_is_made_whole_by_the_runner(tmp_path):
    protocol = Protocol(cvs.Distance([0, 1], [2]), Schedule.linear(1, 1.1, 0.01), 100)
    run = openneq.run_ensemble(
        *(particles(10, 10, 10, box=3), SPLIT, protocol, tmp_path),
        **{"trajectories": 1, "temperature": 300, "equilibration": 0, "spacing": 0},
    )
    assert run.forward.cv[0, 0] == pytest.approx(1.0)


def test_a_pull_past_half_the_real_box_is_refused_before_it_runs(tmp_path):
    protocol = dimer_protocol(Schedule.linear(0.5, 2.0, 1))
    protocol.add_to(system := dimer(box=5))
    simulation = simulate(system, DIMER_POSITIONS)
    simulation.context.setPeriodicBoxVectors(*3 * np.eye(3))
    with pytest.raises(InputError, match="half the periodic box"):
        pull(simulation, protocol, tmp_path / "a.nc")
    assert simulation.currentStep == 0


def test_a_barostat_that_shrinks_the_box_too_far_stops_the_pull(tmp_path):
    protocol = dimer_protocol(Schedule.linear(0.5, 1.4, 2))
    protocol.add_to(system := under_pressure(1000))
    with pytest.raises(InputError, match="half the periodic box"), pytest.warns(OpenNEQWarning):
        pull(simulate(system, DIMER_POSITIONS), protocol, tmp_path / "a.nc")
    with pytest.raises(InputError, match="half the periodic box"):
        run_dimer(tmp_path / "run", protocol, under_pressure(1000), equilibration=0, spacing=0)


def test_volume_moves_are_no_work(tmp_path):
    protocol = dimer_protocol(AT_REST)
    protocol.add_to(system := under_pressure(1))
    pull(simulation := simulate(system, DIMER_POSITIONS), protocol, tmp_path / "a.nc")
    assert simulation.context.getState().getPeriodicBoxVolume()._value != pytest.approx(27)
    assert not openneq.load(tmp_path / "a.nc").work.any()


@pytest.mark.parametrize(
    "protocol",
    [
        in_laboratory(),
        dimer_protocol(restraints=[restraints.Fixed(0)]),
        dimer_protocol(restraints=[restraints.Sideways(0, "z", spring_constant=100)]),
    ],
)
def test_a_barostat_with_the_laboratory_frame_is_refused_by_every_way_in(protocol, tmp_path):
    with pytest.raises(InputError, match="barostat moves every molecule"):
        run_dimer(tmp_path / "run", protocol, under_pressure(1))
    assert not (tmp_path / "run").exists()
    with pytest.raises(InputError, match="barostat moves every molecule"):
        protocol.add_to(under_pressure(1))
    protocol.add_to(system := dimer(box=3))
    system.addForce(openmm.MonteCarloBarostat(1, 300))
    with pytest.raises(InputError, match="barostat moves every molecule"):
        pull(simulate(system, DIMER_POSITIONS), protocol, tmp_path / "a.nc")


def test_a_motion_remover_never_fights_a_laboratory_pull(tmp_path):
    system = dimer()
    system.addForce(openmm.CMMotionRemover())
    with pytest.warns(OpenNEQWarning, match="Removed the CMMotionRemover"):
        in_laboratory().add_to(system)
    assert not any(isinstance(force, openmm.CMMotionRemover) for force in system.getForces())
    system.addForce(openmm.CMMotionRemover())
    with pytest.raises(InputError, match="CMMotionRemover"):
        pull(simulate(system, DIMER_POSITIONS), in_laboratory(), tmp_path / "a.nc")


def test_the_trap_joins_only_its_own_groups_into_a_molecule():
    system = particles(*[10] * 8, box=3)
    sideways = restraints.Sideways([6], "z", [7], spring_constant=10)
    cv = [cvs.Distance([0], [1]), cvs.Distance([2], [3])]
    protocol = Protocol(cv, Schedule.linear([1, 1], [1.1, 1.1], 1), [1, 1], restraints=[sideways])
    protocol.add_to(system, fused=True)
    molecules = simulate(system, np.eye(8, 3)).context.getMolecules()
    assert sorted(map(sorted, molecules)) == [[0, 1, 2, 3], [4], [5], [6, 7]]


@pytest.mark.parametrize("by_mass", [False, True])
def test_fixed_atoms_work_with_constraints_and_as_a_group(tmp_path, by_mass):
    system = particles(*([0, 0] if by_mass else [12, 4]), 1, 40)
    system.addConstraint(0, 1, 0.2)
    system.addConstraint(1, 2, 0.1)
    fixed = [] if by_mass else [restraints.Fixed([0, 1])]
    protocol = Protocol(cvs.Distance([0, 1], [3]), AT_REST, 2000, restraints=fixed)
    protocol.add_to(system)
    positions = np.array([[0, 0, 0], [0, 0, 0.2], [0, 0.1, 0.2], [0, 0, 0.6]])
    pull(simulation := simulate(system, positions), protocol, tmp_path / "a.nc")
    after = simulation.context.getState(getPositions=True).getPositions(asNumpy=True)._value
    np.testing.assert_array_equal(after[:2], positions[:2])
    spread = np.sqrt(KT / 1e5)  # of the stiff bond that replaces the constraint
    assert np.linalg.norm(after[2] - after[1]) == pytest.approx(0.1, abs=4 * spread)
    assert openneq.load(tmp_path / "a.nc").cv[0, 0] == pytest.approx(0.5 if by_mass else 0.55)


@pytest.mark.parametrize("box", [None, 3.0])
@pytest.mark.parametrize(
    ("restraint", "energy"),
    [
        (restraints.Positions([1], [[0, 0, 0], [0.3, 0.3, 0.1]], 100), 50 * (0.1**2 + 0.1**2)),
        (restraints.Sideways([1], "z", spring_constant=100), 50 * 0.5**2),
        (restraints.Sideways([1], "x", [0], spring_constant=100), 50 * 0.4**2),
        (restraints.Sideways([1], "z", spring_constant=100, radius=0.2), 50 * 0.3**2),
        (restraints.Sideways([1], "z", spring_constant=100, radius=0.6), 0),
        (restraints.Sideways([1], "z", spring_constant=100, origin=[0.3, 0, 9]), 50 * 0.4**2),
    ],
)
def test_restraint_energies(restraint, energy, box):
    dimer_protocol(AT_REST, restraints=[restraint]).add_to(system := particles(10, 10, box=box))
    positions = np.array([[0, 0, 0], [0.3 + (box or 0), 0.4, 0]])
    found, forces = energy_and_forces(system, positions)
    assert found == pytest.approx(energy, abs=1e-9) and np.isfinite(forces).all()


@pytest.mark.parametrize("degrees", [(170, 190), (0, 720)])
def test_a_dihedral_passes_pi_without_a_jump(tmp_path, degrees):
    """One free atom circles three fixed ones, so the work is all friction: a smooth rise."""
    system, bonds = particles(0, 0, 0, 12), openmm.HarmonicBondForce()
    bonds.addBond(2, 3, 0.15, 1e5)
    bonds.addBond(1, 3, np.hypot(0.15, 0.15), 1e5)
    system.addForce(bonds)
    start, end = np.radians(degrees)
    duration = (end - start) / 2
    protocol = Protocol(cvs.Dihedral(0, 1, 2, 3), Schedule.linear(start, end, duration), 500)
    protocol.add_to(system)
    moving = [0.15 * np.cos(start), 0.15 * np.sin(start), 0.15]
    integrator = openmm.LangevinMiddleIntegrator(1e-6, 100, 0.002)
    simulation = simulate(system, [[0.15, 0, 0], [0, 0, 0], [0, 0, 0.15], moving], integrator)
    pull(simulation, protocol, tmp_path / "a.nc", stride=1, frames=30)
    pulls = openneq.load(tmp_path / "a.nc")
    drag = 12 * 0.15**2 * 100 * 2
    assert abs(pulls.cv[0] - pulls.center).max() < 1.1 * drag / 500
    np.testing.assert_allclose(
        pulls.work[0], drag * (pulls.center - start), 0.005, 1.1 * drag**2 / 500
    )
    assert pulls.coordinates[0].period == pytest.approx(2 * np.pi)
