"""The error of a PMF at equal simulated time: kind = "auto", plain windows and metadynamics.

    python scripts/benchmark_pmf.py --files FOLDER -o results/pmf

FOLDER holds deca-alanine/ with da.psf, da.pdb and par_all22_prot.prm, as in the Colvars
repository, and references/ with cb7.pmf and abf.pmf: tables of the CV in nm and the converged PMF
in kT. Finished runs are kept, so the same command goes on after an interruption.
"""

import argparse
import itertools
from dataclasses import dataclass

import numpy as np
import openmm
import tomlkit
from openmm import app, unit
from reproduction import options, start
from scipy.special import logsumexp

import openneq
from openneq.building.sources import load_system
from openneq.building.steering import make_protocol
from openneq.files import replacing
from openneq.simulation.engine.fixed_terms import drop_idle_terms
from openneq.simulation.parallel.cores import pinned
from openneq.simulation.parallel.hardware import Hardware
from openneq.study.builtin import find_study
from openneq.study.parsing import read_study

KELVIN, TIMESTEP = 300, 0.002
KT = 0.00831446261815324 * KELVIN
PAPERS_SPRING = 3012.48
BINS = 40


@dataclass(frozen=True)
class Case:
    """A range, and what someone who knows the system would choose for the two other methods."""

    start: float
    end: float
    reference: str
    spring: float  # of plain windows, in kJ/mol/nm²
    hill_width: float  # nm
    bias_factor: float  # about the range of the PMF over 2 kT

    @property
    def edges(self):
        return np.linspace(self.start, self.end, BINS + 1)


CASES = {
    "cb7": Case(-1.2, 0.0, "cb7.pmf", 16 * PAPERS_SPRING, 0.015, 15),
    "deca-alanine": Case(1.3, 3.2, "abf.pmf", PAPERS_SPRING, 0.05, 20),
}


def write_study(space, name, label, protocol, sampling):
    study = tomlkit.parse(find_study("cb7/nguyen").read_text("utf-8")).unwrap()
    if name == "deca-alanine":
        files = space.files.resolve() / name
        study = {
            "system": {
                "charmm": str(files / "da.psf"),
                "parameters": [str(files / "par_all22_prot.prm")],
                "coordinates": str(files / "da.pdb"),
                "nonbonded": "no-cutoff",
            },
            "dynamics": study["dynamics"],
            "cv": {"kind": "distance", "groups": [9, 91]},
        }
    ends = {"start": f"{CASES[name].start} nm", "end": f"{CASES[name].end} nm"}
    path = space.folder / f"{label}.toml"
    path.write_text(tomlkit.dumps(study | {"protocol": protocol | ends, "sampling": sampling}))
    return path


def auto(space, name, label, time, seed):
    """With a target that it cannot reach, so that it spends all the time."""
    sampling = {"target_error": "0.01 kT", "budget": f"{time} ps", "seed": seed}
    return pmf_of(space, name, label, {"kind": "auto"}, sampling)


def umbrella(space, name, label, time, seed):
    """Two replicas, in windows two trap widths apart. A quarter of the time is left out."""
    case, equilibration = CASES[name], time / 100
    windows = round((case.end - case.start) * np.sqrt(case.spring / KT) / 2) + 1
    each = (time / 2 - equilibration) / windows
    protocol = {"kind": "umbrella", "spring_constant": f"{case.spring} kJ/mol/nm^2"}
    protocol |= {"windows": windows, "duration": f"{0.75 * each} ps", "hold": f"{0.25 * each} ps"}
    protocol["frames"] = round(0.75 * each * windows / 0.1)
    sampling = {"trajectories": 2, "equilibration": f"{equilibration} ps", "seed": seed}
    return pmf_of(space, name, label, protocol, sampling)


def pmf_of(space, name, label, protocol, sampling):
    study = write_study(space, name, label, protocol, sampling)
    run = openneq.run_study(study, space.folder / label, workers=space.workers)
    summary = openneq.analysis.summarize(run.forward, run.reverse, bins=CASES[name].edges).to("kT")
    print(f"{label}: claims {summary.pmf_error:.2f} kT, {summary.pmf.verdict}", flush=True)
    return summary.pmf.value


def metadynamics(space, name, label, time, seed):
    """Well-tempered, with hills of 1 kT each picosecond, between walls just outside the range."""
    case, result = CASES[name], space.folder / f"{label}.npy"
    if result.exists():
        return np.load(result)
    pull = {"kind": "forward", "duration": "1 ps", "spring_constant": "1 kJ/mol/nm^2"}
    study = read_study(write_study(space, name, label, pull, {"trajectories": 1}))[0]
    molecule = load_system(study.system, space.folder)
    system, protocol = molecule.system, make_protocol(study, molecule, KELVIN)
    low, high = case.start - 3 * case.hill_width, case.end + 3 * case.hill_width
    cv, walls = (protocol.cvs[0]._force(system) for _ in range(2))
    walls.setEnergyFunction(
        f"5e4*(min(z-({low}),0)^2+max(z-({high}),0)^2);z={cv.getEnergyFunction()}"
    )
    protocol.add_to(system)
    system.removeForce(system.getNumForces() - 1)  # the trap; its restraints stay
    system.addForce(walls)
    drop_idle_terms(system)
    margin = 5 * case.hill_width
    variable = app.BiasVariable(cv, low - margin, high + margin, case.hill_width, gridWidth=601)
    height = KT * unit.kilojoule_per_mole
    meta = app.Metadynamics(system, [variable], KELVIN, case.bias_factor, height, 500)
    integrator = openmm.LangevinMiddleIntegrator(KELVIN, 1, TIMESTEP)
    integrator.setRandomNumberSeed(seed)
    with pinned(hardware := Hardware("CPU")):
        platform = openmm.Platform.getPlatformByName("CPU")
        topology = molecule.structure.topology
        simulation = app.Simulation(topology, system, integrator, platform, hardware.properties())
        simulation.context.setPositions(molecule.structure.positions)
        simulation.minimizeEnergy()
        curves = []
        for _ in range(20):
            meta.step(simulation, round(time / TIMESTEP / 20))
            curves.append(meta.getFreeEnergy().value_in_unit(unit.kilojoule_per_mole) / KT)
    # The mean over the second half is steadier than the last curve.
    table = np.array([np.linspace(low - margin, high + margin, 601), np.mean(curves[10:], axis=0)])
    with replacing(result) as draft, draft.open("wb") as file:
        np.save(file, pmf := in_bins(*table, case.edges))
    return pmf


def in_bins(x, pmf, edges):
    """−ln of the mean of exp(−PMF) over each bin, which is what a histogram estimates."""
    points = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(60) + 0.5) / 60
    return -logsumexp(-np.interp(points, x, pmf), axis=1)


METHODS = {"auto": auto, "umbrella": umbrella, "metadynamics": metadynamics}


def measure(space, arguments):
    rows = []
    for name, method in itertools.product(arguments.systems, arguments.methods):
        case = CASES[name]
        x, reference = np.loadtxt(space.files / "references" / case.reference).T[:2]
        exact, time = in_bins(x, reference, case.edges), 1000 * arguments.nanoseconds
        errors = [
            np.std(METHODS[method](space, name, f"{name}-{method}-{seed}", time, seed) - exact)
            for seed in arguments.seeds
        ]
        each = ", ".join(f"{error:.2f}" for error in errors)
        rows.append((name, method, float(np.sqrt(np.mean(np.square(errors)))), each))
    space.table("pmf-errors", ("System", "Method", "RMS error in kT", "Each seed"), rows)


if __name__ == "__main__":
    parser = options(__doc__, simulates=True)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--systems", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4])
    parser.add_argument("--nanoseconds", type=float, default=8)
    start(parser, measure)
