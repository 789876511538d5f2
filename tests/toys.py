"""Small OpenMM systems whose answers are known."""

import numpy as np
import openmm
import pytest
from openmm import app
from scipy.integrate import quad

import openneq

KT = 0.00831446261815324 * 300
DIMER_POSITIONS = np.array([[0.0, 0.0, 0.0], [0.0, 0.0, 0.5]])


def particles(*masses, box=None):
    system = openmm.System()
    for mass in masses:
        system.addParticle(mass)
    if box is not None:  # a force that does nothing but make the system periodic
        system.setDefaultPeriodicBoxVectors(*(np.eye(3) * box if np.ndim(box) == 0 else box))
        force = openmm.NonbondedForce()
        force.setNonbondedMethod(force.CutoffPeriodic)
        force.setCutoffDistance(0.3)
        for _ in masses:
            force.addParticle(0.0, 0.1, 0.0)
        system.addForce(force)
    return system


def dimer(box=None):
    """Two particles of 40 amu joined by ½·1000·(r − 0.5)²."""
    system, bond = particles(40, 40, box=box), openmm.HarmonicBondForce()
    bond.addBond(0, 1, 0.5, 1000)
    system.addForce(bond)
    return system


def dimer_protocol(schedule=None, spring=2000.0, **options):
    schedule = schedule or openneq.Schedule.linear(0.5, 0.7, 1.0)
    return openneq.Protocol(openneq.cvs.Distance([0], [1]), schedule, spring, **options)


def dimer_free_energy(center, spring=2000.0):
    def weight(r):
        return r**2 * np.exp(-(500 * (r - 0.5) ** 2 + spring / 2 * (r - center) ** 2) / KT)

    return -KT * np.log(quad(weight, 0, 2, points=[0.5, center])[0])


DIMER_DELTA_F = dimer_free_energy(0.7) - dimer_free_energy(0.5)


def run_dimer(output, protocol=None, system=None, **options):
    defaults = {
        "trajectories": 8,
        "temperature": 300,
        "friction": 10,
        "equilibration": 2,
        "spacing": 1,
        "frames": 11,
        "seed": 1,
        "workers": 1,
    }
    system, protocol = system or dimer(), protocol or dimer_protocol()
    return openneq.run_ensemble(system, DIMER_POSITIONS, protocol, output, **defaults | options)


def _has_devices(name):
    try:
        return bool(openmm.Platform.getPlatformByName(name).getDevices({}))
    except openmm.OpenMMException:
        return False


# Without a GPU, OpenCL on the processor stands in for one.
GPU = next(filter(_has_devices, ("CUDA", "HIP")), "OpenCL")


def slow(*values):
    """A case of a parametrised test that the quick tests leave out."""
    return pytest.param(*values, marks=pytest.mark.slow)


def platform(name):
    try:
        return openmm.Platform.getPlatformByName(name)
    except openmm.OpenMMException:
        pytest.skip(f"OpenMM has no {name} platform here")


def simulate(system, positions, integrator=None, on="Reference", seed=1):
    integrator = integrator or openmm.LangevinMiddleIntegrator(300, 10, 0.002)
    if hasattr(integrator, "setRandomNumberSeed"):
        integrator.setRandomNumberSeed(seed)
    properties = {"Threads": "1"} if on == "CPU" else {}
    simulation = app.Simulation(app.Topology(), system, integrator, platform(on), properties)
    simulation.context.setPositions(np.asarray(positions, dtype=float))
    return simulation


def steered_dimer(protocol=None, fused=False, **options):
    system, protocol = dimer(), protocol or dimer_protocol()
    protocol.add_to(system, fused=fused)
    return simulate(system, DIMER_POSITIONS, **options), protocol


def pull(simulation, protocol, file, **options):
    with openneq.WorkReporter(file, protocol, **options) as reporter:
        simulation.reporters.append(reporter)
        simulation.step(protocol.steps(simulation.integrator.getStepSize()))
        simulation.reporters.remove(reporter)


def energy_and_forces(system, positions, on="Reference", **parameters):
    context = simulate(system, positions, openmm.VerletIntegrator(0.001), on).context
    for name, value in parameters.items():
        context.setParameter(name, value)
    state = context.getState(getEnergy=True, getForces=True)
    return state.getPotentialEnergy()._value, np.asarray(state.getForces(asNumpy=True)._value)


def assert_near(estimate, truth, errors=3.5, largest_error=KT / 2):
    assert estimate.error < largest_error, estimate
    assert abs(estimate.value - truth) < errors * estimate.error, (estimate, truth)


def assert_mean(samples, truth, slack=0.0, spread=None):
    """The error must be under a tenth of `truth`, or fit the `spread` that theory gives."""
    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    assert error < (abs(truth) / 10 if spread is None else 2 * spread / np.sqrt(len(samples)))
    assert abs(np.mean(samples) - truth) < 4 * error + slack, (np.mean(samples), error, truth)


DIMER_STUDY = """\
[system]
xml = "dimer.xml"
coordinates = "dimer.pdb"

[dynamics]
temperature = "300 K"
timestep = "2 fs"
friction = "10/ps"

[cv]
kind = "distance"
groups = ["index 0", "name B"]

[protocol]
kind = "bidirectional"
start = "0.5 nm"
end = "0.7 nm"
duration = "1 ps"
spring_constant = "2000 kJ/mol/nm**2"

[sampling]
trajectories = 6
equilibration = "2 ps"
spacing = "1 ps"
seed = 1
"""


def dimer_topology():
    topology = app.Topology()
    residue = topology.addResidue("DIM", topology.addChain())
    for name in ("A", "B"):
        topology.addAtom(name, app.element.argon, residue)
    return topology


def write_dimer_study(folder, *replacements):
    """The study file and its inputs, with each (old, new) replaced in its text."""
    text = DIMER_STUDY
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (folder / "dimer.xml").write_text(openmm.XmlSerializer.serialize(dimer()))
    with (folder / "dimer.pdb").open("w") as file:
        app.PDBFile.writeFile(dimer_topology(), 10 * DIMER_POSITIONS, file)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"
