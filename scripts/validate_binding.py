"""Standard binding free energies against exact ones, against a count, and under two restraints.

    python scripts/validate_binding.py --files FOLDER -o results/binding

FOLDER holds cb6-butane/ with vac.prmtop and vac.rst7, as in the pAPRika repository. Finished runs
are kept, so the same command goes on after an interruption.
"""

import logging
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import openmm
import tomlkit
from reproduction import options, start

import openneq

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import binders

ROOM, EDGE = 1.5, 0.5  # nm: of the sphere in which the count is made, and of the bound state
WEAK = 7, 1.5  # the depths of a dumbbell that comes and goes often enough to count
CB6 = {
    "cylinder": {"kind": "sideways", "spring_constant": "2000 kJ/mol/nm^2"},
    "funnel": {"kind": "funnel", "spring_constant": "1000 kJ/mol/nm^2", "radius": "0.15 nm"}
    | {"length": "0.8 nm", "angle": "15 deg"},
}


def binding_of(study, output, workers=1):
    run = openneq.run_study(study, output, workers=workers, progress=False)
    return openneq.analysis.summarize(run.forward, run.reverse)


def trial(folder, model, tables, rng):
    shutil.rmtree(folder, ignore_errors=True)
    study = binders.write_study(folder, model, **tables(int(rng.integers(2**31))))
    found = binding_of(study, folder / "run").binding.delta_g
    shutil.rmtree(folder)
    return found.value, found.error, *found.interval, found.verdict == "reliable"


def row(name, exact, found):
    value, error, low, high, reliable = found.T
    held = ((low <= exact) & (exact <= high)).sum()
    counts = (f"{int(count)} of {len(found)}" for count in (held, reliable.sum()))
    return name, exact, float(value.mean()), float(value.std(ddof=1)), float(error.mean()), *counts


def models(space, arguments):
    cases = {
        name: (binders.particle(), partial(_on_a_particle, held), binders.radial_integral(10))
        for name, held in (
            ("tight", binders.TIGHT),
            ("wide", binders.WIDE),
            ("funnel", binders.FUNNEL),
        )
    }
    cases["tumbling host"] = (
        binders.dumbbell(*WEAK),
        _on_a_dumbbell,
        binders.dumbbell_integral(*WEAK),
    )
    cases["held host"] = binders.soft_host(), _on_a_soft_host, binders.soft_host_integral()
    rows = [
        row(
            name,
            exact,
            space.repeat(name, partial(trial, space.folder / "trial", *case), arguments.trials),
        )
        for name, (*case, exact) in cases.items()
        if name in (arguments.cases or cases)
    ]
    header = "Case", "Exact, kT", "Mean", "Scatter", "Stated error", "Intervals hold", "Reliable"
    space.table("models", header, rows)


def _on_a_particle(restraint, seed):
    return {"cv": binders.ALONG_Z, "restraint": restraint, **binders.pulls(seed=seed)}


def _on_a_dumbbell(seed):
    held = [binders.TIGHT | {"spring_constant": "300 kJ/mol/nm^2"}, binders.UPRIGHT]
    return {
        "cv": binders.FROM_THE_TRIANGLE,
        "restraint": held,
        **binders.pulls(-0.15, 1.55, seed=seed),
    }


def _on_a_soft_host(seed):
    held = {"kind": "positions", "atoms": [1, 2, 3], "spring_constant": "1000 kJ/mol/nm^2"}
    cv = binders.ALONG_Z | {"groups": [0, [1, 2, 3]]}
    return {"cv": cv, "restraint": [binders.WIDE, held], **binders.pulls(seed=seed)}


def count_once(rng):
    """The shares of 4 ns that the guest spends bound, and in a shell where it is free."""
    system, positions = binders.dumbbell(*WEAK)
    wall = openmm.CustomBondForce(f"500*max(r-{ROOM + 0.25}, 0)^2")
    wall.addBond(0, 2)
    system.addForce(wall)
    integrator = openmm.LangevinMiddleIntegrator(120.272355, 5, 0.01)
    integrator.setRandomNumberSeed(int(rng.integers(1, 2**31)))
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(positions)
    integrator.step(30_000)
    distances = []
    for _ in range(4000):
        integrator.step(100)
        at = context.getState(positions=True).getPositions(asNumpy=True)._value
        distances.append(np.linalg.norm(at[0] - 1.625 * at[2] + 0.3125 * (at[3] + at[4])))
    distances = np.array(distances)
    return np.mean(distances < EDGE), np.mean((distances > 0.9) & (distances < ROOM))


def count(space, arguments):
    shares = space.repeat("count", count_once, 16)
    shell = 4 / 3 * np.pi * (ROOM**3 - 0.9**3) / binders.STANDARD_VOLUME
    bound, free = shares.mean(axis=0)
    error = np.std(shares[:, 0] / bound - shares[:, 1] / free, ddof=1) / np.sqrt(len(shares))
    space.table(
        "count",
        ("ΔG° by the count, kT", "Error"),
        [(float(-np.log(bound / free * shell)), float(error))],
    )


def cb6(space, arguments):
    rows, files = [], space.files.resolve() / "cb6-butane"
    for name in arguments.restraints:
        system = {"amber": str(files / "vac.prmtop"), "coordinates": str(files / "vac.rst7")}
        study = {
            "system": system | {"hydrogen_mass": "3 amu"},
            "dynamics": {"temperature": "300 K", "timestep": "4 fs"},
            "cv": {"kind": "projection", "groups": ["resname BUT", "resname CB6"], "axis": "auto"},
            "restraint": CB6[name] | {"atoms": "resname BUT"},
            "protocol": {"kind": "auto", "start": "-0.2 nm", "end": "1.5 nm"},
            "sampling": {"target_error": "1 kJ/mol", "budget": arguments.budget, "seed": 1},
            "binding": {},
        }
        (path := space.folder / f"{name}.toml").write_text(tomlkit.dumps(study))
        found = binding_of(path, space.folder / name, space.workers).binding.delta_g
        rows.append((name, found.value, found.error, found.verdict))
    space.table("cb6", ("Restraint", "ΔG°, kJ/mol", "Error", "Verdict"), rows)


PARTS = {"models": models, "count": count, "cb6": cb6}


def validate(space, arguments):
    for part in arguments.parts:
        logging.getLogger("openneq").setLevel(logging.INFO if part == "cb6" else logging.WARNING)
        PARTS[part](space, arguments)


if __name__ == "__main__":
    parser = options(__doc__, simulates=True)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--restraints", nargs="+", choices=CB6, default=list(CB6))
    parser.add_argument("--cases", nargs="+", help="of the models (default: all)")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--budget", default="12 ns")
    start(parser, validate)
