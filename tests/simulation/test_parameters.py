"""The global parameters of a starting state are part of the system that is pulled."""

import json
import logging
from types import SimpleNamespace

import numpy as np
import openmm
import pytest
from toys import (
    DIMER_DELTA_F,
    DIMER_POSITIONS,
    assert_near,
    dimer,
    dimer_protocol,
    particles,
    simulate,
    slow,
)

import openneq
from openneq import InputError, OpenNEQWarning, Protocol, Schedule, cvs


def tunable_bond():
    bond = openmm.CustomBondForce("500*(r-length)^2")
    bond.addGlobalParameter("length", 0.9)
    bond.addBond(0, 1)
    return bond


def tunable_dimer(wrapped=False):
    """The usual dimer, once `length` is 0.5."""
    system, force = particles(40, 40), tunable_bond()
    if wrapped:
        bond, force = force, openmm.CustomCVForce("bond")
        force.addCollectiveVariable("bond", bond)
    system.addForce(force)
    return system


def state_of(system, **parameters):
    context = simulate(system, DIMER_POSITIONS).context
    for name, value in parameters.items():
        context.setParameter(name, value)
    return context.getState(getPositions=True, getParameters=True)


def start_with(**parameters):
    return SimpleNamespace(positions=DIMER_POSITIONS, parameters=parameters)


def run(system, start, output, protocol=None, **options):
    usual = {"trajectories": 1, "temperature": 300, "friction": 10, "seed": 1, "workers": 1}
    usual |= {"equilibration": 2, "spacing": 1}
    protocol = protocol or dimer_protocol()
    return openneq.run_ensemble(system, start, protocol, output, **usual | options)


@pytest.mark.parametrize("wrapped", [False, slow(True)])
def test_the_free_energy_is_that_of_the_states_parameters(tmp_path, caplog, wrapped):
    system = tunable_dimer(wrapped)
    before = openmm.XmlSerializer.serialize(system)
    start = state_of(system, length=0.5) if wrapped else start_with(length=0.5)
    with caplog.at_level(logging.INFO, "openneq"):
        pulls = run(system, start, tmp_path, trajectories=20)
    assert_near(openneq.analysis.bar(pulls.forward, pulls.reverse), DIMER_DELTA_F)
    assert "length = 0.5, not 0.9" in caplog.text
    assert openmm.XmlSerializer.serialize(system) == before
    with pytest.raises(InputError, match=r"another study.*parameters.*length"):
        run(system, DIMER_POSITIONS, tmp_path)


def test_default_foreign_and_trap_parameters_change_nothing(tmp_path):
    plain = run(tunable_dimer(), DIMER_POSITIONS, tmp_path / "plain")
    start = start_with(length=0.9, openneq_center_0=3.0, MonteCarloPressure=1.0)
    stated = run(tunable_dimer(), start, tmp_path / "stated")
    np.testing.assert_array_equal(stated.forward.work, plain.forward.work)
    first, second = (json.loads((r.folder / "openneq.json").read_text()) for r in (plain, stated))
    assert first == second


@pytest.mark.parametrize("forward", [DIMER_POSITIONS, start_with(length=0.5)])
def test_starts_that_disagree_are_refused(tmp_path, forward):
    with pytest.raises(InputError, match=r"length = 0\.[59] and the reverse start 0\.6"):
        run(tunable_dimer(), forward, tmp_path, reverse_positions=start_with(length=0.6))


@pytest.mark.parametrize(
    ("barostat", "name"),
    [
        (openmm.MonteCarloBarostat(1, 300), "MonteCarloPressure"),
        (openmm.MonteCarloBarostat(1, 300), "MonteCarloTemperature"),
        (openmm.MonteCarloAnisotropicBarostat((1, 1, 1), 300), "MonteCarloPressureZ"),
    ],
)
def test_a_state_from_other_conditions_warns(tmp_path, barostat, name):
    (system := dimer(box=3)).addForce(barostat)
    with pytest.warns(OpenNEQWarning, match=f"saved at {name} = 250, but the run keeps"):
        run(system, state_of(system, **{name: 250}), tmp_path, equilibration=0, spacing=0)


def test_a_parameter_that_would_change_a_cv_or_is_no_number_is_refused(tmp_path):
    protocol = Protocol(cvs.Custom(tunable_bond()), Schedule.linear(0, 1, 1), 1)
    with pytest.raises(InputError, match="custom CV has another default"):
        run(dimer(), start_with(length=0.5), tmp_path, protocol)
    with pytest.raises(InputError, match="length must be a finite number"):
        run(tunable_dimer(), start_with(length=np.nan), tmp_path)
