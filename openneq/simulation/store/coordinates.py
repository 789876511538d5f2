"""Saved coordinates: a DCD file for each trajectory, and a PDB file that names their atoms."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from openneq.data.ensemble import Array
from openneq.english import counted
from openneq.errors import InputError
from openneq.findings import warn_harmless
from openneq.io.native.run_folder import COORDINATES
from openneq.simulation.job import Job
from openneq.simulation.store.own_files import lost_or_changed, replacing_own
from openneq.typing import Topology

if TYPE_CHECKING:
    import mdtraj


def saved_structure(job: Job, topology: Topology | None) -> "mdtraj.Trajectory":
    """The saved atoms at their starting positions, as an MDTraj trajectory."""
    import mdtraj

    if topology is None:
        raise InputError("Saving coordinates needs topology=, from OpenMM or MDTraj.")
    named: mdtraj.Topology = topology
    if not isinstance(named, mdtraj.Topology):
        named = mdtraj.Topology.from_openmm(named)
    if named.n_atoms != job.atoms:
        raise InputError(f"The topology has {named.n_atoms} atoms, the system {job.atoms}.")
    whole = mdtraj.Trajectory(job.starts["forward"].positions, named)
    return whole if job.saved_atoms is None else whole.atom_slice(job.saved_atoms)


def write_topology(structure: "mdtraj.Trajectory", folder: Path) -> None:
    (folder / COORDINATES).mkdir(exist_ok=True)
    with replacing_own(folder / COORDINATES / "topology.pdb", folder) as draft:
        structure.save_pdb(str(draft))


class FrameBuffer:
    """The frames of a batch under way. They wait on disk, since they can outgrow memory."""

    def __init__(self, path: Path, job: Job) -> None:
        self.path, self._job = path, job

    def add(self, place: int, block: Array) -> None:
        block = block.astype(np.float32)
        self.path.touch()
        with self.path.open("r+b") as file:
            file.seek(place * block.nbytes)
            file.write(block.tobytes())

    def holds(self, frames: int, copies: int) -> bool:
        """Whether its first frames are sound, as the shape of their box vectors shows."""
        if not frames:
            return True
        try:
            boxes = self._blocks(frames, copies)[:, :, -3:]
        except (FileNotFoundError, ValueError):
            return False
        is_reduced = not (abs(np.triu(boxes, 1)) > 0).any()  # a blow-up's NaN is no damage
        return is_reduced and bool(boxes.diagonal(axis1=2, axis2=3).all())

    def write_files(self, copies: int, folder: Path, names: Mapping[int, str]) -> None:
        """Write these copies' files. That of a failed trajectory ends before the blow-up."""
        blocks = self._blocks(len(self._job.saved_frames), copies)
        for copy, name in names.items():
            write_frames(folder / COORDINATES / name, blocks[:, copy], self._job)

    def _blocks(self, frames: int, copies: int) -> Array:
        job = self._job
        atoms = job.atoms if job.saved_atoms is None else len(job.saved_atoms)
        shape = (frames, copies, atoms + 3, 3)
        return np.asarray(np.memmap(self.path, np.float32, "r", shape=shape))


def name_lost_coordinates(folder: Path) -> None:
    """They cannot be made again, as their pulls are over."""
    lost = lost_or_changed(folder / COORDINATES, ".dcd", folder)
    if lost:
        others = f", like {counted(len(lost) - 1, 'other file')}," if len(lost) > 1 else ""
        warn_harmless(f"{lost[0]}{others} is missing, or has changed since the run wrote it.")


def write_frames(path: Path, frames: Array, job: Job) -> None:
    """Each frame has its atoms and then three box vectors. Those with a NaN are left out."""
    from mdtraj.utils import box_vectors_to_lengths_and_angles

    frames = 10 * frames[np.isfinite(frames).all(axis=(1, 2))].astype("f4")  # DCD is in Å
    if not len(frames):
        return
    cell = {}
    if job.system.usesPeriodicBoundaryConditions():
        sizes = np.column_stack(box_vectors_to_lengths_and_angles(*frames[:, -3:].swapaxes(0, 1)))
        cell = {"cell_lengths": sizes[:, :3], "cell_angles": sizes[:, 3:]}
    with replacing_own(path, run=path.parent.parent) as draft:
        _write_dcd(draft, frames[:, :-3], cell)


def _write_dcd(path: Path, frames: ArrayLike, cell: Mapping[str, Array]) -> None:
    from mdtraj.formats import DCDTrajectoryFile

    try:
        with DCDTrajectoryFile(os.fsencode(path), "w") as file:  # as text, it takes only ASCII
            file.write(frames, **cell)
    except TypeError:  # MDTraj trips over its own table of error messages
        raise OSError("The write failed, perhaps on a full disk") from None
