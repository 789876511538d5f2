"""D(z) and permeabilities against exact ones, and D of an ion from pulls against that from windows.

python scripts/validate_transport.py -o results/transport
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from openmm import Vec3, app, unit
from reproduction import options, start

import openneq
from openneq import analysis

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import crossings


def both_ways(count, duration, diffusion, trials, rng):
    sides = crossings.pulls(count * trials, diffusion, rng, duration)
    return ([side[n::trials] for side in sides] for n in range(trials))


def in_steps(diffusion, trials, rng):
    runs = crossings.steps(200 * trials, diffusion, rng)
    return ([runs[n::trials]] for n in range(trials))


def in_windows(diffusion, trials, rng):
    runs = crossings.windows(trials, diffusion, rng)
    return ([runs[n]] for n in range(trials))


METHODS = {
    "20 + 20 pulls": partial(both_ways, 20, 4.0),
    "200 + 200 pulls": partial(both_ways, 200, 2.5),
    "200 pulls in 15 steps": in_steps,
    "31 windows": in_windows,
}


def trials_of(method, diffusion, trials, rng):
    exact, rows = crossings.exact_permeability(diffusion), []
    for data in method(diffusion, trials, rng):
        found = analysis.transport(*data)
        d, (low, high) = found.diffusion, found.permeability.interval
        true = diffusion(d.x)
        rms = np.sqrt(np.mean((d.value / true - 1) ** 2))
        held = np.mean((d.interval[0] <= true) & (true <= d.interval[1]))
        rows.append(
            (rms, rms < 0.15, held, low <= exact <= high, found.permeability.verdict == "reliable")
        )
    return rows


def barrier(space, arguments):
    rows = []
    for friction in (crossings.constant, crossings.varying):
        for name, method in METHODS.items():
            trials = partial(trials_of, method, friction, arguments.trials)
            found = space.repeat(f"{friction.__name__} {name} {arguments.trials}", trials, 1)[0]
            rows.append(
                (friction.__name__, name, *(f"{share:.0%}" for share in found.mean(axis=0)))
            )
    header = "RMS error of D", "Within 15 %", "D covered", "P covered", "Reliable"
    space.table("barrier", ("Friction", "Data", *header), rows)


def ion(space, arguments):
    """K⁺ in a box of about 1.9 nm. The thermostat keeps the water from flowing with it."""
    field, topology = app.ForceField("amber14/tip3p.xml"), app.Topology()
    topology.addAtom("K", app.element.potassium, topology.addResidue("K", topology.addChain()))
    model = app.Modeller(topology, [Vec3(0, 0, 0)] * unit.nanometer)
    model.addSolvent(field, boxSize=Vec3(1.9, 1.9, 1.9), neutralize=False)
    side = (model.topology.getNumResidues() / 32.9) ** (1 / 3)  # TIP3P's density
    model.topology.setUnitCellDimensions([side] * 3)
    system = field.createSystem(model.topology, app.PME, 0.8, app.HBonds, removeCMMotion=False)
    cv = openneq.cvs.Projection(0, "z")
    settings = {"temperature": 300, "timestep": 0.004, "seed": 1, "workers": space.workers}
    settings |= {"equilibration": 10, "spacing": 1}
    pulled = openneq.Schedule.linear(-0.5, 0.5, 20)
    held = openneq.Schedule.umbrella(-0.1, 0.1, 100, windows=3, hold=2)
    runs = {
        "Pulls": (pulled, {"trajectories": 10}),
        "Windows": (held, {"trajectories": 1, "frames": 15_000}),
    }
    rows = []
    for name, (schedule, more) in runs.items():
        protocol, folder = openneq.Protocol(cv, schedule, 1000), space.folder / name.lower()
        run = openneq.run_ensemble(system, model.positions, protocol, folder, **settings, **more)
        d = analysis.transport(run.forward, run.reverse).diffusion
        middle = len(d.x) // 2
        rows.append((name, *(1000 * float(v[middle]) for v in (d.value, *d.interval)), d.verdict))
    space.table("ion", ("From", "D in 10⁻⁵ cm²/s", "Low", "High", "Verdict"), rows)


PARTS = {"barrier": barrier, "ion": ion}


def validate(space, arguments):
    for part in arguments.parts:
        PARTS[part](space, arguments)


if __name__ == "__main__":
    parser = options(__doc__, simulates=True)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--trials", type=int, default=60)
    start(parser, validate)
