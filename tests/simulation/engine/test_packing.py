"""Copies in a pack behave as single copies do."""

import copy
import logging
from itertools import combinations

import numpy as np
import openmm
import pytest
from openmm import app
from scipy import stats
from scipy.spatial.distance import cdist
from toys import dimer, dimer_protocol, energy_and_forces, particles, run_dimer

import openneq
from openneq import Protocol, Schedule, cvs, restraints
from openneq.simulation.engine.engine import PackedEngine
from openneq.simulation.engine.packing import Pack, obstacle
from openneq.study.builtin import builder
from openneq.study.tables import SystemTable

AT_REST = Schedule.linear(1.5, 1.5, 1)


@pytest.fixture(scope="module")
def peptide():
    return builder("deca-alanine")["build"](SystemTable(builtin="deca-alanine"))


def variant(name, peptide):
    topology, positions = peptide.structure.topology, peptide.structure.positions
    system, protocol = (
        copy.deepcopy(peptide.system),
        Protocol(cvs.Distance([6], [106]), AT_REST, 3000),
    )
    if name == "cutoff":
        field = app.ForceField("amber14/protein.ff14SB.xml")
        system = field.createSystem(topology, app.CutoffNonPeriodic, 1.0, switchDistance=0.8)
    if name in ("implicit", "several"):
        system = app.ForceField("amber99sb.xml", "amber99_obc.xml").createSystem(topology)
    if name == "laboratory":
        held = [
            restraints.Positions([6, 8], positions, 500),
            restraints.Sideways([100, 106], [1, 1, 0], spring_constant=70, radius=0.1),
        ]
        protocol = Protocol(cvs.Projection([100, 106], [1, 1, 0]), AT_REST, 3000, restraints=held)
    if name == "several":
        held = [
            restraints.Fixed(range(8)),
            restraints.Sideways([100, 106], "y", [6, 8], spring_constant=70),
        ]
        pulled = [cvs.Dihedral([6, 8], 16, 26, 36), cvs.Projection([106], "z", [6, 8])]
        protocol = Protocol(pulled, Schedule.linear([3, 1], [4, 2], 1), [200, 900], restraints=held)
    protocol.add_to(system, fused=True)
    return system, protocol


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Removed the CMMotionRemover")
@pytest.mark.parametrize("on", ["Reference", "CPU"])
@pytest.mark.parametrize("name", ["vacuum", "cutoff", "implicit", "laboratory", "several"])
def test_forces_equal_those_of_single_copies(peptide, name, on):
    system, protocol = variant(name, peptide)
    assert obstacle(system, protocol) is None
    rng = np.random.default_rng(0)
    positions = (
        peptide.structure.positions + rng.normal(0, 0.003, (9, 112, 3)) + rng.normal(size=(9, 1, 3))
    )
    (pack := Pack(system, 9)).arrange(positions)
    _, packed = energy_and_forces(pack.system, (positions + pack.offsets).reshape(-1, 3), on)
    single = np.concatenate([energy_and_forces(system, each)[1] for each in positions])
    assert abs(packed - single).max() < (1e-9 if on == "Reference" else 1e-4) * abs(single).max()


def test_copies_cannot_meet(tmp_path, monkeypatch):
    """Light, charged dimers that are stretched far and fly about almost freely."""
    system, charges = dimer(), openmm.NonbondedForce()
    for atom, charge in enumerate((0.2, -0.2)):
        system.setParticleMass(atom, 2)
        charges.addParticle(charge, 0.1, 0.1)
    system.addForce(charges)
    look, gaps, cutoffs = PackedEngine._look, [], set()

    def watched(engine):
        state = engine._context.getState(getPositions=True)
        copies = state.getPositions(asNumpy=True)._value.reshape(engine.copies, 2, 3)
        cutoff = engine._system.getForce(1).getCutoffDistance()._value
        assert max(cdist(each, each).max() for each in copies) < cutoff
        gaps.append(min(cdist(a, b).min() for a, b in combinations(copies, 2)) - cutoff)
        cutoffs.add(cutoff)
        return look(engine)

    monkeypatch.setattr(PackedEngine, "_look", watched)
    protocol = dimer_protocol(Schedule.linear(0.5, 9.0, 20))
    run = run_dimer(tmp_path, protocol, system, friction=0.1, direction="forward", stride=20)
    assert min(gaps) > 0 and len(cutoffs) > 3 and not run.forward.failed


@pytest.mark.slow
def test_the_work_has_the_same_distribution(tmp_path):
    system, charges = dimer(), openmm.NonbondedForce()
    for charge in (0.5, -0.5):
        charges.addParticle(charge, 0.2, 1.0)
    system.addForce(charges)
    options = {"system": system, "direction": "forward", "trajectories": 300, "frames": 2}
    options |= {"stride": 25}
    single, packed = (run_dimer(tmp_path / str(n), pack=n, **options).forward for n in (1, 50))
    assert stats.ks_2samp(single.total_work, packed.total_work).pvalue > 0.001


def test_the_log_says_that_motion_removal_is_dropped(tmp_path, caplog):
    (system := dimer()).addForce(openmm.CMMotionRemover())
    with caplog.at_level(logging.INFO, "openneq"):
        run_dimer(tmp_path, system=system)
    assert "centre-of-mass motion is dropped" in caplog.text


def with_a_free_atom():
    system, force = particles(40, 40, 40), openmm.NonbondedForce()
    for _ in range(3):
        force.addParticle(0, 0.1, 0.1)
    system.addForce(force)
    return system


def with_a_bath():
    (system := dimer()).addForce(openmm.AndersenThermostat(300, 1))
    return system


@pytest.mark.parametrize(
    ("system", "cv", "why"),
    [
        (dimer(box=3), cvs.Distance([0], [1]), "it is periodic"),
        (dimer(), cvs.RadiusOfGyration([0, 1]), "its CV has no fused form"),
        (with_a_bath(), cvs.Distance([0], [1]), "its AndersenThermostat cannot be copied"),
        (with_a_free_atom(), cvs.Distance([0], [1]), "it has molecules that nothing keeps"),
    ],
)
def test_the_log_says_why_a_system_runs_unpacked(tmp_path, caplog, system, cv, why):
    protocol = Protocol(cv, Schedule.linear(0.5, 0.6, 0.02), 100)
    positions = np.eye(system.getNumParticles(), 3) * 0.4
    options = {"trajectories": 2, "temperature": 300, "equilibration": 0, "spacing": 0, "pack": 4}
    with caplog.at_level(logging.INFO, "openneq"):
        run = openneq.run_ensemble(system, positions, protocol, tmp_path, **options)
    assert f"runs unpacked because {why}" in caplog.text and len(run.forward) == 2
