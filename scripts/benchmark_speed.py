"""Steering with openneq against plain MD, the usual script and openmmtools.

    python scripts/benchmark_speed.py [--systems deca-alanine cb7 water] [--rounds 3]

Contenders take short turns, as `turns.py` describes, and the median ratio of the rounds counts.
"Best" is the faster of the Reference platform and the CPU platform with one thread pinned to a
core. It is multiplied by the cores where an ensemble is compared. Run it on a quiet machine.
"""

import argparse
import copy
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import loky
import openmm
import psutil
from openmm import app, unit
from turns import by_turns

import openneq
from openneq.building.sources import load_system
from openneq.building.steering import make_protocol
from openneq.protocols.trap import find_trap
from openneq.simulation.parallel.hardware import GPU_PLATFORMS
from openneq.study.builtin import find_study
from openneq.study.parsing import read_study

CORES = loky.cpu_count()
DT, SPEED, SPRING = 0.002, 0.01, 3012.48
# 5 to 20 seconds of plain MD
STEPS = {"deca-alanine": 48_000, "cb7": 24_000, "water": 600, "dhfr": 100}
SETTINGS = {
    "reference": ("Reference", {}),
    "pinned": ("CPU", {"Threads": "1"}),
    "default": ("CPU", {}),
    **{name: (name, {"Precision": "mixed"}) for name in GPU_PLATFORMS},
}


def be_quiet():
    warnings.simplefilter("ignore", openneq.OpenNEQWarning)
    logging.getLogger("pymbar").setLevel(logging.ERROR)


class Case:
    """A restrained and equilibrated system without a trap, and the CV to pull."""

    def __init__(self, name, setting="default"):
        self.small, self.steps = name not in ("water", "dhfr"), STEPS[name]
        if not self.small:
            from openmmtools.testsystems import DHFRExplicit, WaterBox

            cutoff = 0.9 * unit.nanometer
            if name == "water":
                box = WaterBox(box_edge=3.2 * unit.nanometer, cutoff=cutoff)
                self.cv, self.start = openneq.cvs.Distance([0], [3]), 0.8
            else:  # from the first nitrogen to the last α-carbon
                box = DHFRExplicit(nonbondedCutoff=cutoff)
                self.cv, self.start = openneq.cvs.Distance([0], [2466]), 1.5
            self.system, positions = box.system, box.positions
            protocol = self.protocol(1)
        else:
            study = read_study(find_study({"cb7": "cb7/soft-spring"}.get(name, name)))[0]
            molecule = load_system(study.system, Path())
            self.system, positions = molecule.system, molecule.structure.positions
            protocol = make_protocol(study, molecule, 300)
            self.cv, self.start = protocol.cvs[0], protocol.schedule.centers[0, 0]
        protocol.add_to(self.system)
        simulation = self.simulation(self.system, setting, positions)
        simulation.minimizeEnergy(maxIterations=200)
        simulation.step(300)
        self.positions = simulation.context.getState(getPositions=True).getPositions(asNumpy=True)
        assert find_trap(self.system) is not None
        self.system.removeForce(self.system.getNumForces() - 1)
        self.tuned = ["pinned", "reference"] if self.small else ["pinned"]
        self.trajectories = 24 * CORES if self.small else CORES
        self.stride = self.default_stride(100_000 if self.small else 25_000, setting)

    def default_stride(self, steps, setting):
        """That of a pull of a usual length, of which the benchmark runs only a part."""
        protocol = self.protocol(steps)
        system = copy.deepcopy(self.system)
        protocol.add_to(system)
        simulation = self.simulation(system, setting)
        with tempfile.TemporaryDirectory() as folder:
            simulation.reporters.append(openneq.WorkReporter(Path(folder, "a.nc"), protocol))
            simulation.step(1)
            return int(openneq.load(Path(folder, "a.nc")).metadata["stride"])

    def steps_for(self, setting):
        """Default settings can be five times slower for a small system."""
        return self.steps // 5 if setting == "default" and self.small else self.steps

    def protocol(self, steps):
        schedule = openneq.Schedule.linear(self.start, self.start + SPEED * DT * steps, DT * steps)
        return openneq.Protocol(self.cv, schedule, SPRING)

    def simulation(self, system, setting, positions=None, integrator=None):
        name, properties = SETTINGS[setting]
        integrator = integrator or openmm.LangevinMiddleIntegrator(300, 1, DT)
        platform = openmm.Platform.getPlatformByName(name)
        simulation = app.Simulation(app.Topology(), system, integrator, platform, properties)
        simulation.context.setPositions(self.positions if positions is None else positions)
        return simulation

    def by_hand(self):
        """The system with a trap as people write it."""
        if isinstance(self.cv, openneq.cvs.Distance):
            inner = openmm.CustomBondForce("r")
            inner.addBond(*(group[0] for group in self.cv.groups))
        else:
            inner = openmm.CustomCentroidBondForce(1, "z1")
            inner.addBond([inner.addGroup(self.cv.groups[0])])
        force = openmm.CustomCVForce(f"0.5*{SPRING}*(cv-center)^2")
        force.addCollectiveVariable("cv", inner)
        force.addGlobalParameter("center", self.start)
        system = copy.deepcopy(self.system)
        system.addForce(force)
        return system, force


def plain(case, steps, folder, setting):
    simulation = case.simulation(case.system, setting)
    simulation.step(steps)
    simulation.context.getState(getEnergy=True)  # waits for a GPU


def usual_script(case, steps, folder, setting):
    system, force = case.by_hand()
    simulation, center, work = case.simulation(system, setting), case.start, 0.0
    for _ in range(steps // 10):
        (cv,), moved = (
            force.getCollectiveVariableValues(simulation.context),
            center + 10 * DT * SPEED,
        )
        work += SPRING / 2 * ((cv - moved) ** 2 - (cv - center) ** 2)
        center = moved
        simulation.context.setParameter("center", center)
        simulation.step(10)


def openmmtools(case, steps, folder, setting):
    from openmmtools.integrators import ExternalPerturbationLangevinIntegrator

    integrator = ExternalPerturbationLangevinIntegrator(
        300 * unit.kelvin, timestep=DT * unit.picosecond
    )
    simulation = case.simulation(case.by_hand()[0], setting, integrator=integrator)
    for step in range(0, steps, 10):
        simulation.context.setParameter("center", case.start + step * DT * SPEED)
        integrator.step(10)


def reporter(case, steps, folder, setting, fused=False):
    protocol = case.protocol(steps)
    system = copy.deepcopy(case.system)
    protocol.add_to(system, fused=fused)
    simulation = case.simulation(system, setting)
    # As many frames for each step as a pull of 200 ps stores by default.
    options = {"frames": 2 + steps // 500, "stride": case.stride}
    with openneq.WorkReporter(Path(folder, "a.nc"), protocol, **options) as pull:
        simulation.reporters.append(pull)
        simulation.step(steps)


def runner(case, steps, folder, setting, trajectories=1):
    alone = (
        {"platform": SETTINGS[setting][0], "workers": 1, "threads": 1} if trajectories == 1 else {}
    )
    steps //= trajectories
    openneq.run_ensemble(
        *(case.system, case.positions, case.protocol(steps), folder),
        **{"trajectories": trajectories, "direction": "forward", "temperature": 300} | alone,
        **{"equilibration": 0, "spacing": 0, "minimize": False, "frames": 2 + steps // 500},
        stride=case.stride,
    )


def ensemble(case, steps, folder, setting):
    runner(case, steps, folder, setting, case.trajectories)


def command(case, steps, folder, setting):
    """`openneq run` as a user types it, with its start-up, minimisation and equilibration."""
    run_command(12 * CORES, steps * DT / (24 * CORES))


def perform(contender, case, steps, setting):
    be_quiet()
    if setting == "pinned":
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        os.environ["OPENMM_CPU_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        contender(case, steps, folder, setting)


def race(case, entries, weight=1):
    """µs for a step of each (contender, setting), from building the context to the last write.

    `entries` gives their steps. The first has turns `weight` times as long as the others.
    """
    jobs = {}
    for (contender, setting), steps in entries.items():
        light = runner if contender in (ensemble, command) else contender
        warm_up = partial(perform, light, case, 10, setting)  # imports are not timed
        work = partial(perform, contender, case, steps, setting)
        jobs[contender, setting] = warm_up, work, 1 if jobs else weight
    cost = {key: 1e6 * seconds / entries[key] for key, seconds in by_turns(jobs).items()}
    print(
        *(f"{each.__name__} {setting} {us:.1f}" for (each, setting), us in cost.items()), sep="; "
    )
    return cost


def one_pull(case):
    for setting in [*case.tuned, "default"]:
        pairs = [(reporter, usual_script)] + [(runner, plain)] * (setting in case.tuned)
        for ours, peer in pairs:
            steps = case.steps_for(setting)
            cost = race(case, {(ours, setting): steps, (peer, setting): steps})
            label = f"time of {ours.__name__} over {peer.__name__}, {setting}"
            yield label, cost[ours, setting] / cost[peer, setting]


def many_pulls(case):
    shares = {plain: 1 / 2, usual_script: 1 / 2, openmmtools: 1 / 5}  # to take about as long
    entries = {(ensemble, "default"): 4 * CORES * case.steps} | {
        (peer, setting): 10 * round(share * case.steps_for(setting) / 10)
        for peer, share in shares.items()
        for setting in [*case.tuned, "default"]
    }
    cost = race(case, entries, weight=6)
    ours = cost[ensemble, "default"]
    for peer in shares:
        best, label = min(cost[peer, each] for each in case.tuned), f"over {peer.__name__}"
        yield f"speed of the ensemble {label} at its best on {CORES} cores", best / CORES / ours
        yield f"speed of the ensemble {label} at default settings", cost[peer, "default"] / ours


def whole_command(case):
    steps = round(24 * CORES * 80 / DT)
    peers = {(plain, setting): case.steps for setting in case.tuned}
    cost = race(case, {(command, "default"): steps} | peers, weight=10)
    ours, best = cost[command, "default"], min(cost[key] for key in peers)
    label = f"speed of a whole command of {ours * steps / 1e6:.0f} s over plain MD at its best"
    yield label, best / CORES / ours
    small, large = (run_command(24 * CORES * n, 0.2) for n in (1, 10))
    yield f"peak memory at ten times the trajectories ({large / 2**20:.0f} MiB)", large / small


def run_command(trajectories, picoseconds):
    """Peak bytes of `openneq run` on deca-alanine, workers included."""
    text = find_study("deca-alanine").read_text().split("[sampling]")[0]
    text = text.replace('speed = "10 nm/ns"', f'duration = "{picoseconds} ps"')
    text += f'[sampling]\ntrajectories = {trajectories}\nequilibration = "5 ps"\nspacing = "0.5 ps"'
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(text)
        words = [sys.executable, "-m", "openneq", "run", "study.toml", "-o", "out"]
        peak = 0
        process = psutil.Popen(words, cwd=folder, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                family = [process, *process.children()]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.25)
        assert process.returncode == 0
        return peak


def compare(name, rounds):
    case, ratios = Case(name), defaultdict(list)
    print(f"\n{name}: {case.system.getNumParticles()} atoms, stride {case.stride}, µs for a step")
    for test in [one_pull, many_pulls] * rounds + [whole_command] * (name == "deca-alanine"):
        for label, ratio in test(case):
            ratios[label].append(ratio)
    for label, values in ratios.items():
        print(f"{statistics.median(values):7.3f} ({min(values):.3f} to {max(values):.3f})  {label}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="+", choices=STEPS, default=list(STEPS)[:3])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    be_quiet()
    for system_name in arguments.systems:
        compare(system_name, arguments.rounds)
