"""Boxes that are no cubes, and axes that are not their sides."""

import warnings

import numpy as np
import openmm
import pytest
from toys import GPU, dimer_protocol, particles, platform, pull, run_dimer, simulate

import openneq
from openneq import InputError, OpenNEQWarning, Protocol, Schedule, cvs, restraints

CUBE, LONG = 4 * np.eye(3), np.diag([3.0, 3, 6])
DODECAHEDRON = np.array([[4, 0, 0], [0, 4, 0], [2, 2, 2.8284]])
ORIGIN = np.ones(3)


def on_a_line(box, axis, center):
    """An atom that is pulled along an axis in the laboratory and held to it."""
    held = restraints.Sideways([0], axis, spring_constant=1000, origin=ORIGIN)
    schedule = Schedule.linear(center, center + 0.1, 0.01)
    protocol = Protocol(cvs.Projection([0], axis, origin=ORIGIN), schedule, 500, restraints=held)
    return particles(40, 40, box=box), protocol


def position_at(axis, along, aside=(0, 0, 0)):
    axis = np.divide(axis, np.linalg.norm(axis))
    return ORIGIN + along * axis + aside - (axis @ aside) * axis, axis


@pytest.mark.parametrize(
    ("box", "axis"),
    [
        (CUBE, [0, 0, 1]),
        (DODECAHEDRON, [0, 0, 1]),
        (DODECAHEDRON, [1, 0, 0]),
        (CUBE, [1, 1, 1]),
        (CUBE, [1, 0, 2]),
        (LONG, [-1, 0, 1]),
    ],
)
def test_energy_and_force_are_the_same_in_every_image(box, axis):
    system, protocol = on_a_line(box, axis, -1.3)
    protocol.add_to(system, fused=True)
    context, rng = simulate(system, np.zeros((2, 3))).context, np.random.default_rng(1)
    for cells in rng.integers(-2, 3, (12, 3)):
        position, unit = position_at(axis, -1.2, rng.normal(0, 0.1, 3))
        aside = position - ORIGIN + 1.2 * unit
        context.setPositions([position + cells @ box, [3, 3, 0.5]])
        state = context.getState(getEnergy=True, getForces=True)
        energy, forces = state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value
        assert energy == pytest.approx(500 * aside @ aside + 250 * 0.1**2)
        np.testing.assert_allclose(forces[0], -1000 * aside - 50 * unit, atol=1e-6)


@pytest.mark.slow
def test_a_gpu_that_wraps_the_atom_feels_the_same():
    system, protocol = on_a_line(DODECAHEDRON, [0, 0, 1], -1.3)
    protocol.add_to(system, fused=True)
    positions = [[1.1, 1, -0.2], [3, 3, 0.5]]
    simulation = simulate(system, positions, openmm.VerletIntegrator(1e-6), on=GPU)
    simulation.step(1)
    energy = simulation.context.getState(getEnergy=True).getPotentialEnergy()._value
    assert energy == pytest.approx(500 * 0.1**2 + 250 * 0.1**2, abs=0.01)


@pytest.mark.slow
def test_an_axis_that_wrapping_would_lose_is_refused_on_a_gpu_alone(tmp_path):
    system, protocol = on_a_line(CUBE, axis := [0.31, 0.17, 1], 0.5)
    positions = [position_at(axis, 0.5)[0], [3, 3, 0.5]]
    options = {"trajectories": 1, "temperature": 300, "platform": platform(GPU).getName()}
    with pytest.raises(InputError, match=rf"{GPU} wraps.*reference group"):
        openneq.run_ensemble(system, positions, protocol, tmp_path / "run", **options)
    protocol.add_to(system)
    with pytest.raises(InputError, match=f"{GPU} wraps"):
        pull(simulate(system, positions, on=GPU), protocol, tmp_path / "a.nc")
    pull(simulate(system, positions), protocol, tmp_path / "a.nc")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("cv", "end", "words"),
    [
        (cvs.Distance([0], [1]), 2.5, r"shortest side \(3 nm\).* 5 nm, or .*projection along z"),
        (cvs.Projection([0], "z", [1]), 3.5, r"longer than 7\.06. nm along z\."),
    ],
)
def test_a_pull_that_is_too_long_names_the_box_that_it_needs(cv, end, words):
    with pytest.raises(InputError, match=words):
        Protocol(cv, Schedule.linear(1, end, 1), 100).add_to(particles(10, 10, box=LONG))


def test_a_lead_past_the_other_group_or_longer_than_the_pull_warns(tmp_path):
    options = {"trajectories": 1, "direction": "forward", "equilibration": 0.1, "spacing": 0}
    swapped = Protocol(cvs.Projection([0], "z", [1]), Schedule.linear(0.5, 2, 0.01), 2000)
    options["frames"] = 2
    with pytest.warns(OpenNEQWarning, match=r"at -0\.5 nm.* led to 0\.5 nm.*sign"):
        run_dimer(tmp_path / "a", swapped, **options)
    with pytest.warns(OpenNEQWarning, match="further than the pull itself"):
        run_dimer(tmp_path / "b", dimer_protocol(Schedule.linear(1.5, 1.6, 0.01)), **options)
    with warnings.catch_warnings(action="error", category=OpenNEQWarning):
        protocol = dimer_protocol(Schedule.linear(1.0, 0.4, 0.1))
        run_dimer(tmp_path / "c", protocol, **options)
