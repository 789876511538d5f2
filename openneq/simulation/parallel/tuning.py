"""Choosing the platform, the pack size, the workers and their threads."""

import logging
import math
import os
import time
from collections.abc import Sequence
from contextvars import Context
from dataclasses import dataclass, replace

import numpy as np
import openmm

from openneq.english import counted
from openneq.errors import ON_COMMAND_LINE
from openneq.protocols.groups import forces_of
from openneq.protocols.protocol import first_trap
from openneq.simulation.engine.engine import Engine, PackedEngine
from openneq.simulation.engine.packing import obstacle
from openneq.simulation.job import Job, Snapshot
from openneq.simulation.options import HardwareRequest
from openneq.simulation.parallel import cores
from openneq.simulation.parallel.devices import survey
from openneq.simulation.parallel.hardware import GPU_PLATFORMS, Device, Hardware
from openneq.simulation.parallel.partition import tasks_per_direction
from openneq.simulation.parallel.stages import ENGINES
from openneq.simulation.parallel.task import evened, steps_per_pull
from openneq.simulation.parallel.workers import InThisProcess

log = logging.getLogger("openneq")

_TINY = 16  # atoms; up to here the Reference platform is fastest, since it wakes no threads
_SMALL = 1000  # atoms; beyond this the Reference platform has no chance
_PACKED_ATOMS = {"Reference": 4096, "CPU": 2500}  # where the gain from packing levels off
_GPU_PACKED_ATOMS = 50_000
_GPU_PACKED_COPIES = 8192  # the time to build a context grows as the square of the copies
_BRIEF, _WORTH_A_TRIAL = 1e6, 4e7  # atom-steps: about a second, and most of a minute
_TRIAL_SECONDS = 0.12
_CLEAR_GAIN = 1.15  # less is noise, and would make runs with one seed differ


@dataclass(frozen=True)
class Allocation:
    """The hardware that a run gets."""

    slots: list[Hardware]  # one for each worker
    pack: int

    def __str__(self) -> str:
        first = self.slots[0]
        devices = sorted({slot.device.number for slot in self.slots if slot.device})
        detail = f" of {counted(first.threads, 'thread')}" if first.platform == "CPU" else ""
        if first.platform in GPU_PLATFORMS:
            where = "" if first.device is None else f" on device {', '.join(map(str, devices))}"
            detail = f"{where} in {first.precision} precision"
        packing = f"packs of up to {self.pack} copies" if self.pack > 1 else "unpacked"
        return f"{first.platform} platform, {counted(len(self.slots), 'worker')}{detail}, {packing}"


def find_platform(request: HardwareRequest) -> tuple[str | None, list[Device]]:
    """The platform, if it is named or has a GPU, and its devices. They are the workers' own."""
    if request.executor is None:
        return survey(request.platform, request.devices, request.precision)
    asked = request.platform, request.precision, ON_COMMAND_LINE.get()
    return request.executor.submit(_platform_of_worker, *asked).result(), []


def for_one_context(request: HardwareRequest) -> Hardware:
    """For a single simulation in this process: the first GPU, or all the cores."""
    platform, devices = find_platform(request)
    threads = request.threads or cores.available()
    return Hardware(platform or "CPU", threads, request.precision, next(iter(devices), None))


def _platform_of_worker(wanted: str | None, precision: str, on_command_line: bool) -> str | None:
    """Its errors go back to the caller, so they name options as the caller writes them."""
    context = Context()
    context.run(ON_COMMAND_LINE.set, on_command_line)
    return context.run(survey, wanted, None, precision)[0]


def allocate(
    job: Job,
    request: HardwareRequest,
    platform: str | None,
    devices: list[Device],
    counts: list[int],
    steps: int | None = None,
) -> Allocation:
    """The fastest way to run `counts` trajectories in each direction, or `steps` of so many."""
    if steps is None:
        steps = sum(counts) * (steps_per_pull(job) + job.spacing) + len(counts) * job.equilibration
    effort = steps * job.atoms
    workers = request.workers or _default_workers(request, platform, len(devices), effort)
    workers = min(workers, sum(counts))
    threads = request.threads or 1
    if request.threads is None and request.executor is None and job.atoms > _SMALL:
        threads = max(1, cores.available() // workers)
    share = math.ceil(max(counts) / tasks_per_direction(workers, len(counts)))
    reason = obstacle(job.system, job.protocol)
    if job.own_anchors:
        reason = "each start is held where it stands"
    hardware = Hardware("CPU", threads, request.precision, next(iter(devices), None))
    options = [
        (replace(hardware, platform=name), pack)
        for name, pack in _candidates(job, platform, 1 if reason else request.pack, share)
    ]
    hardware, pack = options[0]
    if len(options) > 1 and effort > _WORTH_A_TRIAL:  # they are timed where the run will be
        executor = request.executor or InThisProcess()
        hardware, pack = executor.submit(_fastest, job, options).result()
    if reason and request.pack != 1:
        log.info(f"The system runs unpacked because {reason}.")
    if pack > 1 and forces_of(job.system, openmm.CMMotionRemover):
        log.info("Removal of centre-of-mass motion is dropped in a pack.")
    places: Sequence[Device | None] = devices or [None]
    slots = [replace(hardware, device=places[i % len(places)]) for i in range(workers)]
    return Allocation(slots, pack)


def _default_workers(request: HardwareRequest, platform: str | None, gpus: int, effort: int) -> int:
    if request.executor is not None:
        return int(getattr(request.executor, "_max_workers", cores.available()))
    if platform in GPU_PLATFORMS:
        return max(1, gpus)
    return 1 if effort < _BRIEF else max(1, cores.available() // (request.threads or 1))


def _candidates(
    job: Job, platform: str | None, pack: int | None, share: int
) -> list[tuple[str, int]]:
    """Platforms and pack sizes worth timing, the likeliest first."""
    name = platform or ("Reference" if job.atoms <= _TINY else "CPU")
    usual = max(1, _PACKED_ATOMS.get(name, _GPU_PACKED_ATOMS) // job.atoms)
    sizes = [pack] if pack else [usual, 4 * usual, 1]
    if name in GPU_PLATFORMS and not pack:
        sizes = [min(size, _GPU_PACKED_COPIES) for size in sizes]
    pairs = [(name, size) for size in sizes]
    if name == "Reference" and job.atoms > _TINY:  # it has no gain from packing pair forces
        pairs = [(name, pack or 1)]
    elif name == "Reference" or (name == "CPU" and job.atoms > _SMALL):
        pairs = pairs[:1]
    elif platform is None and pack in (None, 1):
        pairs.append(("Reference", 1))
    return list(dict.fromkeys((name, evened(share, size)) for name, size in pairs))


def seconds_per_step(job: Job, allocation: Allocation) -> float:
    """Of one copy, with all the workers at it."""
    return _seconds_per_step(job, allocation.slots[0], allocation.pack) / len(allocation.slots)


def _fastest(job: Job, options: list[tuple[Hardware, int]]) -> tuple[Hardware, int]:
    costs = [_seconds_per_step(job, *option) for option in options]
    costs[0] /= _CLEAR_GAIN
    return options[int(np.argmin(costs))]


def _seconds_per_step(job: Job, hardware: Hardware, copies: int) -> float:
    # Steps this short cost the same, and keep unminimised coordinates from blowing up.
    job = replace(job, timestep=job.timestep * 1e-4)
    # Processor time is not misled by other jobs on the machine, but it misses a GPU's work.
    alone = hardware.platform not in GPU_PLATFORMS and hardware.threads == 1 and os.name == "posix"
    clock = time.process_time if alone else time.perf_counter
    with ENGINES.exclusive(hardware):
        engine = (Engine if copies == 1 else PackedEngine)(job, hardware, copies)
        start = job.starts["forward"]
        positions = start.positions[None].repeat(copies, axis=0)
        engine.load(Snapshot(positions, 0 * positions, start.box), first_trap(job.protocol))
        times, deadline = [math.inf], math.inf
        while time.perf_counter() < deadline or len(times) < 4:
            began = clock()
            engine.step(5)
            engine.measure()  # waits for a GPU
            times.append(clock() - began)
            deadline = min(deadline, time.perf_counter() + _TRIAL_SECONDS)
    return min(times) / 5 / copies
