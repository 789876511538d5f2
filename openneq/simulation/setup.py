"""How a job is run and recorded, as opposed to what it samples."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from openneq.io.native import header
from openneq.protocols.groups import charges
from openneq.protocols.surroundings import check_wrapping
from openneq.protocols.values import digest
from openneq.simulation.job import Job
from openneq.simulation.options import RunOptions
from openneq.simulation.parallel.hardware import GPU_PLATFORMS, Device
from openneq.simulation.parallel.tuning import find_platform
from openneq.simulation.store.coordinates import saved_structure

if TYPE_CHECKING:
    import mdtraj

_LARGEST_ION = 200  # atoms


class StepCounter:
    """Hears of the steps that are run. A subclass may raise an exception to stop the run."""

    def expect(self, steps: int) -> None:
        """So many are about to be run."""

    def note(self, name: str, steps: int) -> None:
        """The share with this name has taken so many in all, and is about to be saved."""

    def checkpoint(self) -> None:
        """All that has been noted is saved, so this is the moment to stop."""


@dataclass(frozen=True)
class Setup:
    request: RunOptions
    platform: str | None
    devices: list[Device]
    seed: int | None
    shard: tuple[int, int]
    entries: Mapping[str, str]  # the user's, for the header
    structure: "mdtraj.Trajectory | None"  # that names the saved atoms
    title: str = ""  # of a part of a larger run
    counter: StepCounter = field(default_factory=StepCounter)


def make_setup(job: Job, options: RunOptions) -> Setup:
    structure = saved_structure(job, options.topology) if job.saved_frames else None
    platform, devices = find_platform(options)
    if platform in GPU_PLATFORMS:
        for start in job.starts.values():
            check_wrapping(job.protocol, platform, job.system, start.box)
    entries = header.users_entries(options.metadata)
    seed = None if options.seed is None else int(options.seed)
    shard = int(options.shard[0]), int(options.shard[1])
    return Setup(options, platform, devices, seed, shard, entries, structure)


def provenance(job: Job, seed: int) -> dict[str, object]:
    pulled = next(iter(job.protocol.cvs[0].groups), ())
    charge = charges(job.system)[list(pulled)].sum() if len(pulled) <= _LARGEST_ION else 0.0
    is_ion = round(charge) != 0 and abs(charge - round(charge)) < 0.01
    return {
        **({"charge": round(charge)} if is_ion else {}),
        "study": digest(json.dumps([job.study["system"], job.study["protocol"]], sort_keys=True)),
        "system": job.fingerprint,
        "seed": seed,
        "friction": f"{job.friction:g}/ps",
        "equilibration": f"{job.equilibration * job.timestep:g} ps",
        "spacing": f"{job.spacing * job.timestep:g} ps",
    }
