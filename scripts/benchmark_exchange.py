"""What exchanges add to the time of a step, for a pack of the built-in molecules.

    python scripts/benchmark_exchange.py

One worker's work between two checkpoints, with its sampling, swaps and new context, takes turns
with the same number of plain steps of the same pack. Times are those of the processor.
"""

import time
from pathlib import Path

import numpy as np

from openneq import Schedule
from openneq.building.sources import load_system
from openneq.building.steering import make_protocol
from openneq.protocols.protocol import first_trap
from openneq.simulation.engine.engine import PackedEngine
from openneq.simulation.exchange.block import Block, Walkers, advance
from openneq.simulation.job import Snapshot
from openneq.simulation.options import RunOptions
from openneq.simulation.parallel.cores import pinned
from openneq.simulation.parallel.hardware import Hardware
from openneq.simulation.plan import plan_run
from openneq.study.builtin import find_study
from openneq.study.parsing import read_study

COPIES, SAMPLES, ROUNDS = 16, 25, 5
CASES = {"deca-alanine": (1.4, 3000), "cb7": (-2.0, 57_600)}  # the first centre, and the spring


def ratios(name):
    study, (first, spring) = read_study(find_study(name))[0], CASES[name]
    molecule, hardware = load_system(study.system, Path()), Hardware("CPU")
    last = first + 1.5 * (COPIES - 1) * np.sqrt(2.494 / spring)
    schedule = Schedule.umbrella(first, last, 1, windows=COPIES, hold=1, exchange=True)
    protocol = make_protocol(study, molecule, 300).replace(
        schedule=schedule, spring_constant=spring
    )
    options = RunOptions(temperature=300, equilibration=0, spacing=0, minimize=False)
    job = plan_run(molecule.system, molecule.structure, protocol, Path(), options).job
    start, places = job.starts["forward"], np.arange(COPIES)
    positions, boxes = (np.repeat([each], COPIES, axis=0) for each in (start.positions, start.box))
    walkers = Walkers(positions, 0 * positions, boxes, places, places)
    with pinned(hardware):
        plain = PackedEngine(job, hardware, COPIES)
        plain.load(Snapshot(positions, 0 * positions, start.box), first_trap(protocol))
    for number in range(ROUNDS + 1):
        began = time.process_time()
        block = Block(places, walkers, range(SAMPLES), True, [number], 0)
        walkers, exchanged = advance(job, hardware, block).walkers, time.process_time()
        with pinned(hardware):
            plain.integrator.step(SAMPLES * job.stride)
        if number:  # the first round builds the pack
            yield (exchanged - began) / (time.process_time() - exchanged)


if __name__ == "__main__":
    for system in CASES:
        found = list(ratios(system))
        print(f"{system}: {np.median(found):.2f} ({min(found):.2f} to {max(found):.2f})")
