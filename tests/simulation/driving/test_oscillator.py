"""A particle dragged by a harmonic trap, whose work is known for every integrator."""

from functools import partial

import numpy as np
import openmm
import pytest
from openmm import unit
from scipy.linalg import expm
from toys import KT, assert_mean, particles, pull, simulate, slow

import openneq
from openneq import InputError, Protocol, Schedule, cvs
from openneq.protocols.timeline import default_stride
from openneq.simulation.driving.kicks import kick_of

MASS, DT = 14.0, 0.002
STIFF = 800 * 418.4


def tools(name, **options):
    def build(kelvin, friction):
        from openmmtools import integrators

        times = friction / unit.picosecond, DT * unit.picosecond
        return getattr(integrators, name)(kelvin * unit.kelvin, *times, **options)

    return build


def multiple_step(kelvin, friction):
    quantities = kelvin * unit.kelvin, friction / unit.picosecond, DT * unit.picosecond
    return openmm.MTSLangevinIntegrator(*quantities, [(0, 1)])


def custom(splitting):
    """Drifts (R), kicks (V) and thermostat steps (O). It names no temperature."""

    def build(kelvin, friction):
        integrator, kept = openmm.CustomIntegrator(DT), np.exp(-friction * DT)
        noise = f"sqrt({(1 - kept**2) * KT * kelvin / 300}/m)*gaussian"
        for step in splitting:
            dt = f"dt/{splitting.count(step)}"
            update = {"R": f"x+{dt}*v", "V": f"v+{dt}*f/m", "O": f"{kept}*v+{noise}"}[step]
            integrator.addComputePerDof("x" if step == "R" else "v", update)
        return integrator

    return build


INTEGRATORS = {
    "LangevinMiddle": lambda kelvin, rate: openmm.LangevinMiddleIntegrator(kelvin, rate, DT),
    "Langevin": lambda kelvin, rate: openmm.LangevinIntegrator(kelvin, rate, DT),
    "NoseHoover": lambda kelvin, rate: openmm.NoseHooverIntegrator(300, 1e-4, DT),
    "Andersen": lambda kelvin, rate: openmm.VerletIntegrator(DT),
    "Brownian": lambda kelvin, rate: openmm.BrownianIntegrator(kelvin, rate, DT),
    "MTSLangevin": multiple_step,
    "VRORV": tools("LangevinIntegrator"),
    "OVRVO": tools("LangevinIntegrator", splitting="O V R V O"),
}
CUSTOM = {splitting: custom(splitting) for splitting in ("VRO", "RVO", "RVOR")}
OTHERS = {
    "GHMC": tools("GHMCIntegrator"),
    "metropolised": tools("LangevinIntegrator", splitting="O { V R V } O"),
    "AndersenVV": tools("AndersenVelocityVerletIntegrator"),
}


def mean_work(spring, length, duration, friction):
    """From the equation of motion of the mean lag y, with W = −k·v·∫y dt."""
    v = length / duration
    spring = MASS * (2 / DT * np.arcsin(np.sqrt(spring / MASS) * DT / 2)) ** 2  # as Verlet rings
    rates = [
        [0, 1, 0, 0],
        [-spring / MASS, -friction, -friction, 0],
        [0] * 4,
        [-spring * v, 0, 0, 0],
    ]
    return (expm(np.array(rates) * duration) @ [0, -v, v, 0])[3]


def variance_with_collisions(spring, length, duration, rate):
    """From the second moments of (lag, its velocity, W, 1). A collision redraws the velocity."""
    v = length / duration
    flight = np.array([[0, 1, 0, 0], [-spring / MASS, 0, 0, 0], [-spring * v, 0, 0, 0], [0] * 4])
    collision = np.array([[1, 0, 0, 0], [0, 0, 0, -v], [0, 0, 1, 0], [0, 0, 0, 1]])
    rates = np.kron(flight, np.eye(4)) + np.kron(np.eye(4), flight)
    rates += rate * (np.kron(collision, collision) - np.eye(16))
    rates[5, 15] += rate * KT / MASS
    start = np.outer([0, -v, 0, 1], [0, -v, 0, 1]) + np.diag([KT / spring, KT / MASS, 0, 0])
    moments = (expm(rates * duration) @ start.ravel()).reshape(4, 4)
    return moments[2, 2] - moments[2, 3] ** 2


def works(folder, name, spring, length, duration, friction, stride, count, kelvin=300):
    protocol = Protocol(cvs.Projection([0], "z"), Schedule.linear(0, length, duration), spring)
    protocol.add_to(system := particles(MASS))
    if name == "Andersen":
        system.addForce(bath := openmm.AndersenThermostat(kelvin, friction))
        bath.setRandomNumberSeed(1)
    simulation = simulate(
        system, [[0, 0, 0]], (INTEGRATORS | CUSTOM | OTHERS)[name](kelvin, friction)
    )
    spreads = np.sqrt(KT * kelvin / 300 / np.array([[spring], [MASS]]))
    for x, v in spreads * np.random.default_rng(1).normal(size=(count, 2, 3)):
        protocol.reset(simulation.context)
        simulation.context.setPositions([x])
        simulation.context.setVelocities([v])
        pull(
            simulation,
            protocol,
            folder / "a.nc",
            stride=stride,
            frames=2,
            temperature=f"{kelvin} K",
        )
    return openneq.load(folder / "a.nc").total_work / KT


@pytest.mark.slow
@pytest.mark.parametrize("stride", [slow(1), None], ids=["stride-1", "default"])
@pytest.mark.parametrize("stiff", [False, True], ids=["soft", "stiff"])
@pytest.mark.parametrize("name", [n if n == "LangevinMiddle" else slow(n) for n in INTEGRATORS])
def test_mean_and_variance(tmp_path, name, stiff, stride):
    # Booking the stiff case's work in the obvious way would be 1.3 kT too low.
    spring, length, duration, friction = (STIFF, 0.06, 0.2, 5) if stiff else (3000, 0.12, 0.2, 5)
    theory = mean_work(spring, length, duration, friction * (name != "NoseHoover")) / KT
    if name == "Brownian":
        relaxation = 20 * DT
        friction, length = spring * relaxation / MASS, np.sqrt(10 * KT / spring)
        share = relaxation / duration
        theory = spring * length**2 * share * (1 + share * np.expm1(-1 / share)) / KT
    work = works(tmp_path, name, spring, length, duration, friction, stride, count=100)
    allowed = 0.0 if stride else 0.1
    variance, kurtosis = 2 * theory, 3
    if name == "Andersen":  # about one collision in a pull gives wider work, with long tails
        variance = variance_with_collisions(spring, length, duration, friction) / KT**2
        kurtosis = 9  # that of an exponential distribution, as a bound
    assert_mean(work, theory, slack=allowed, spread=np.sqrt(variance))
    spread = np.sqrt(kurtosis - 1) * variance
    assert_mean((work - theory) ** 2, variance, slack=2 * allowed, spread=spread)


@pytest.mark.slow
@pytest.mark.parametrize("stride", [1, 4, None])
@pytest.mark.parametrize(
    "name", ["LangevinMiddle", "Langevin", "MTSLangevin", "VRORV", "OVRVO", *CUSTOM]
)
def test_mean_work_of_a_stiff_spring_pulled_fast(tmp_path, name, stride):
    """The mean of a linear system is its motion at 0 K. The obvious bookkeeping gives −33 kT."""
    given = Schedule.linear(0, 1.6, 10.0), np.array([STIFF]), DT, KT, np.array([1 / MASS])
    dwell = stride or default_stride(*given)
    (work,) = works(tmp_path, name, STIFF, 1.6, 10.0, 1.0, dwell, count=1, kelvin=1e-9)
    theory = mean_work(STIFF, 1.6, 10.0, 1.0) / KT
    own_error = theory * STIFF / MASS * DT**2 / 3  # any integrator's, of order (ω·dt)²
    assert work == pytest.approx(theory, abs=own_error if stride == 1 else 0.1)


@pytest.mark.parametrize("pack", [1, None])
def test_the_runner_keeps_the_same_books(tmp_path, pack):
    protocol = Protocol(cvs.Projection([0], "z"), Schedule.linear(0, 0.06, 0.2), STIFF)
    options = {"equilibration": 1, "spacing": 0.6, "friction": 10, "frames": 2, "seed": 1}
    run = openneq.run_ensemble(
        *(particles(MASS), [[0, 0, 0]], protocol, tmp_path),
        **options | {"trajectories": 100 if pack else 1000, "direction": "forward"},
        **{"temperature": 300, "pack": pack, "stride": 1, "workers": 1},
    )
    theory = mean_work(STIFF, 0.06, 0.2, 10)
    assert_mean(run.forward.total_work, theory, spread=np.sqrt(2 * KT * theory))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["GHMC", "metropolised", "AndersenVV"])
def test_jarzynski_s_average_is_0_for_a_free_particle(tmp_path, name):
    """Taking any of these for a leapfrog would add 0.8 kT."""
    work = works(tmp_path, name, STIFF, 0.06, 0.6, 5, stride=1, count=100)
    free_energy = work.mean() - work.var(ddof=1) / 2
    error = np.sqrt(work.var() / len(work) + work.var() ** 2 / 2 / len(work))
    assert error < 0.8 / 5 and abs(free_energy) < 3.5 * error


@pytest.mark.parametrize(
    "name",
    [
        *("HMC", "GHMC", "MetropolisMonteCarlo", "NoseHooverChainVelocityVerlet", "VVVR", "BAOAB"),
        *("GeodesicBAOAB", "VelocityVerlet", "ExternalPerturbationLangevin"),
    ],
)
def test_every_integrator_of_openmmtools_is_found_to_be_symmetric(name):
    from openmmtools import integrators

    system = particles(MASS, MASS)
    integrator = getattr(integrators, f"{name}Integrator")(*[system][: name.startswith("Nose")])
    context = simulate(system, np.eye(3)[:2], integrator).context
    assert kick_of(integrator, context, 0) == "symmetric"


@pytest.mark.parametrize("name", ["DrudeLangevinIntegrator", "DrudeNoseHooverIntegrator"])
def test_a_drude_pair_is_dragged_as_one_particle(tmp_path, name):
    """Both thermostats are all but off, so the work is that of the equation of motion."""
    system, drude = particles(MASS - 0.4, 0.4, 10, 10), openmm.DrudeForce()
    drude.addParticle(1, 0, -1, -1, -1, -1.0, 0.0003, 1, 1)
    system.addForce(drude)
    protocol = Protocol(cvs.Projection([0, 1], "z"), Schedule.linear(0, 0.12, 0.2), 3000)
    protocol.add_to(system)
    integrator = getattr(openmm, name)(300, 1e-9, 1, 1e-9, DT / 4)
    simulation = simulate(system, np.zeros((4, 3)), integrator)
    # Nosé–Hoover's thermostats stop all motion if they begin with no kinetic energy.
    simulation.context.setVelocities([[0, 0, 0], [0.1, 0, 0], [0, 1, 0], [0, -1, 0]])
    pull(simulation, protocol, tmp_path / "a.nc", stride=1)
    (work,) = openneq.load(tmp_path / "a.nc").total_work
    assert work == pytest.approx(mean_work(3000, 0.12, 0.2, 0), rel=1e-3)


def test_trying_an_integrator_leaves_the_random_numbers_alone(tmp_path):
    at_rest = Protocol(cvs.Projection([0], "z"), Schedule.linear(0, 1e-12, 0.02), 100)
    at_rest.add_to(system := particles(MASS))
    ends = []
    for run in (
        partial(pull, protocol=at_rest, file=tmp_path / "a.nc", temperature=300),
        lambda each: each.step(10),
    ):
        run(simulation := simulate(system, [[0, 0, 0]], custom("VRO")(300, 5), seed=7))
        ends.append(simulation.context.getState(getPositions=True).getPositions(True)._value)
    np.testing.assert_allclose(*ends, atol=1e-10)


@pytest.mark.parametrize(
    ("integrator", "options", "words"),
    [
        (lambda: custom("VRO")(300, 5), {}, "temperature="),
        (lambda: custom("VVVRV")(300, 5), {"temperature": 300}, "not clear when in a step"),
        (lambda: openmm.LangevinMiddleIntegrator(310, 1, DT), {"temperature": 300}, "differ"),
        (lambda: openmm.AMDIntegrator(DT, 1, 1), {"temperature": 300}, "canonical"),
        (lambda: openmm.QTBIntegrator(300, 10, DT), {}, "canonical"),
    ],
)
def test_an_integrator_that_would_give_wrong_work_is_refused(tmp_path, integrator, options, words):
    protocol = Protocol(cvs.Projection([0], "z"), Schedule.linear(0, 1, 1), 100)
    protocol.add_to(system := particles(MASS))
    with pytest.raises(InputError, match=words):
        pull(simulate(system, [[0, 0, 0]], integrator()), protocol, tmp_path / "a.nc", **options)
    assert not (tmp_path / "a.nc").exists()


def test_a_variable_step_is_refused(tmp_path):
    protocol = Protocol(cvs.Projection([0], "z"), Schedule.linear(0, 1, 1), 100)
    protocol.add_to(system := particles(MASS))
    simulation = simulate(system, [[0, 0, 0]], openmm.VariableLangevinIntegrator(300, 1, 1e-3))
    simulation.reporters.append(openneq.WorkReporter(tmp_path / "a.nc", protocol))
    with pytest.raises(InputError, match="fixed time step"):
        simulation.step(5)
