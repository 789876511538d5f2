"""A force on many molecules leaves the volume alone."""

import json

import numpy as np
import openmm
import pytest
from toys import GPU, KT, assert_mean, energy_and_forces, particles, pull, simulate, slow

import openneq
from openneq import InputError, OpenNEQWarning, Protocol, Schedule, cvs, restraints
from openneq.protocols import protocol as protocol_module

ATOMS, SIDE, MANY = 20, 9.5, range(1, 13)
IDEAL_VOLUME = (ATOMS + 1) * KT / 0.0602214  # nm³ at 1 bar
GAS = np.random.default_rng(0).uniform(4, 5, (ATOMS, 3))
HEIGHT = cvs.Projection([0], "z", MANY)


def centroid_distance():
    force = openmm.CustomCentroidBondForce(2, "distance(g1, g2)")
    force.addBond([force.addGroup(MANY), force.addGroup([0])][::-1])
    return cvs.Custom(force)


def faint(cv, duration=0.01, **options):
    return Protocol(cv, Schedule.linear(0.1, 0.1, duration), 1e-9, **options)


def with_barostat(system, barostat=None):
    system.addForce(barostat := barostat or openmm.MonteCarloBarostat(1, 300, 1))
    barostat.setRandomNumberSeed(1)
    return system


def assert_ideal(volumes):
    assert_mean(np.reshape(volumes, (-1, len(volumes) // 10)).mean(axis=1), IDEAL_VOLUME)


@pytest.mark.parametrize(
    ("protocol", "fused"),
    [
        (faint(HEIGHT), True),
        (faint(HEIGHT), False),
        (faint(centroid_distance()), False),
        (faint(cvs.RadiusOfGyration(MANY)), False),
        (faint(cvs.Angle([0], MANY, [13, 14, 15])), True),
        (
            faint(
                cvs.Projection([13], "x", [14]),
                restraints=restraints.Sideways([0], "z", MANY, spring_constant=1e-9),
            ),
            True,
        ),
    ],
    ids=["fused", "layered", "custom", "kept together", "three groups", "sideways"],
)
def test_an_ideal_gas_keeps_its_volume_with_a_barostat_added_later(protocol, fused):
    protocol.add_to(system := particles(*[40] * ATOMS, box=SIDE), fused=fused)
    simulation, volumes = simulate(with_barostat(system), GAS), []
    for _ in range(500):
        simulation.integrator.step(6)
        volumes.append(simulation.context.getState().getPeriodicBoxVolume()._value)
    assert_ideal(volumes)


def run_gas(output, protocol, **options):
    system = with_barostat(particles(*[40] * ATOMS, box=SIDE))
    usual = {"trajectories": 1, "temperature": 300, "equilibration": 0, "spacing": 0, "seed": 1}
    usual |= {"direction": "forward", "platform": "Reference", "workers": 1}
    return openneq.run_ensemble(system, GAS, protocol, output, **usual | options)


def test_the_runner_keeps_it_too(tmp_path):
    volume = cvs.Custom(openmm.CustomVolumeForce("v"))
    pulls = run_gas(tmp_path, faint(HEIGHT, 6, record={"volume": volume}), frames=201).forward
    assert_ideal(pulls.observables["volume"][0, 1:])


def test_a_folder_begun_with_the_wrong_volume_goes_on_with_a_warning(tmp_path):
    run_gas(tmp_path, faint(HEIGHT))
    held = json.loads((tmp_path / "openneq.json").read_text())
    del held["study"]["corrections"]
    (tmp_path / "openneq.json").write_text(json.dumps(held))
    with pytest.warns(OpenNEQWarning, match="earlier pulls may have the wrong volume"):
        assert len(run_gas(tmp_path, faint(HEIGHT), trajectories=2).forward) == 2


@pytest.mark.parametrize("cv", [cvs.Distance([0], MANY), centroid_distance()])
def test_the_force_still_acts_on_the_centres_of_mass(cv):
    mass = np.arange(1.0, ATOMS + 1)
    Protocol(cv, Schedule.linear(0, 1, 1), 100).add_to(system := particles(*mass, box=SIDE))
    energy, forces = energy_and_forces(system, GAS)
    offset = GAS[0] - np.average(GAS[MANY], axis=0, weights=mass[MANY])
    assert energy == pytest.approx(50 * offset @ offset)
    np.testing.assert_allclose(forces[MANY], np.outer(mass[MANY] / mass[MANY].sum(), 100 * offset))


@pytest.mark.parametrize(
    ("on", "fused"), [("Reference", True), ("CPU", False), slow(GPU, True), slow(GPU, False)]
)
def test_a_bilayer_across_the_boundary_keeps_its_centre(tmp_path, on, fused):
    """The atoms are too heavy to move, so a height changes only as the box is scaled."""
    positions = GAS.copy()
    positions[MANY, 2], positions[0, 2] = np.resize([-0.5, 0.5], len(MANY)), 1.0
    volume = {"side": cvs.Custom(openmm.CustomVolumeForce("cz"))}
    protocol = faint(HEIGHT, 0.6, record=volume)
    protocol.add_to(system := particles(*[1e9] * ATOMS, box=SIDE), fused=fused)
    kind = openmm.MonteCarloMembraneBarostat
    with_barostat(system, kind(1, 0, 300, kind.XYIsotropic, kind.ZFree, 10))
    pull(simulate(system, positions, on=on), protocol, tmp_path / "a.nc", frames=4)
    pulls = openneq.load(tmp_path / "a.nc")
    assert np.ptp(pulls.observables["side"]) > 0.01
    np.testing.assert_allclose(pulls.cv, pulls.observables["side"] / SIDE, atol=5e-4)


def test_a_chain_of_small_forces_joins_nothing_either():
    held = [restraints.Sideways([i], "z", [i + 1], spring_constant=1) for i in range(1, 6)]
    system = with_barostat(particles(*[40] * ATOMS, box=SIDE))
    faint(cvs.Distance([0], [1]), restraints=held).add_to(system, fused=True)
    assert len(simulate(system, GAS).context.getMolecules()) == ATOMS


def test_bonds_that_join_many_molecules_are_refused(tmp_path):
    contacts = openmm.CustomBondForce("exp(-r)")
    for atom in MANY:
        contacts.addBond(0, atom)
    with pytest.raises(InputError, match="joins 13 molecules"):
        run_gas(tmp_path, faint(cvs.Custom(contacts)))


def test_centres_that_openmm_joins_all_the_same_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(protocol_module, "leave_molecules_apart", lambda system: None)
    (protocol := faint(HEIGHT)).add_to(system := particles(*[40] * ATOMS, box=SIDE))
    with pytest.raises(InputError, match="joins 13 molecules"):
        pull(simulate(with_barostat(system), GAS), protocol, tmp_path / "a.nc")
