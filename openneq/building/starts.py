"""The structures of `system.starts`: the models of PDB files, or the frames of trajectories."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from openneq.building.files import TRAJECTORIES, read_models, reading, structure_of_pdb, suffix_of
from openneq.building.molecule import Molecule, Structure
from openneq.errors import InputError
from openneq.io.text import decode

MAX_ATOMS = 100_000_000  # in all the structures, which is 2.4 GB
_PLAIN = (".dcd", ".xtc", ".trr", ".nc", ".netcdf", ".mdcrd", ".lammpstrj")  # hold no pickles


def read_starts(paths: Sequence[Path], every: int, molecule: Molecule) -> list[Structure]:
    most = MAX_ATOMS // molecule.system.getNumParticles()
    structures = (each for path in paths for each in _structures(path, every, molecule))
    found = list(islice(structures, most + 1))
    if len(found) > most:
        raise InputError(f"system.starts has over {most:,} structures. Set system.starts_every.")
    return found


def _structures(path: Path, every: int, molecule: Molecule) -> Iterator[Structure]:
    suffix = suffix_of(path)
    if suffix in _PLAIN:
        yield from _frames(path, every, molecule)
    elif suffix in TRAJECTORIES:
        raise InputError(f"Save {path} in one of these formats: {', '.join(_PLAIN)} or .pdb.")
    elif suffix in (".pdb", ".ent"):
        for model in islice(_models(decode(path)), 0, None, every):
            with reading(path):
                yield _checked(structure_of_pdb(model), path, molecule)
    else:
        for structure in read_models(path, every)[0]:
            yield _checked(structure, path, molecule)


def _models(text: str) -> Iterator[str]:
    """Each with the latest cell before its atoms. VMD ends a frame with END and has no MODEL."""
    cell = ""
    for part in re.split(r"^END(?:MDL)?\b.*$", text, flags=re.M):
        cell = next(iter(re.findall("^CRYST1.*\n", part, re.M)), cell)
        if re.search("^(ATOM|HETATM)", part, re.M):
            yield cell + "".join(re.findall("^(?:ATOM|HETATM|TER).*\n", part, re.M))


def _checked(structure: Structure, path: Path, molecule: Molecule) -> Structure:
    """Atoms in another order would be read without complaint, and explode."""
    named = molecule.structure.topology
    if structure.topology is not None and named is not None:
        for ours, theirs in zip(named.atoms(), structure.topology.atoms(), strict=False):
            known = [atom.element.symbol for atom in (ours, theirs) if atom.element]
            if len(known) == 2 and (known[0] == "H") != (known[1] == "H"):
                raise InputError(
                    f"The atoms of {path.name} are not in the system's order: atom {ours.index} "
                    f"is {theirs.name} there, and {ours.name} in the system."
                )
    return Structure(structure.positions, structure.box_vectors)


def _frames(path: Path, every: int, molecule: Molecule) -> Iterator[Structure]:
    import mdtraj

    count = 0
    with reading(f"{path} as frames of {molecule.system.getNumParticles()} atoms"), _silently():
        for chunk in mdtraj.iterload(str(path), top=molecule.topology, stride=every):
            for frame, positions in enumerate(chunk.xyz.astype(float)):
                box = None if chunk.unitcell_vectors is None else chunk.unitcell_vectors[frame]
                yield Structure(positions, None if box is None else _reduced(box))
                count += 1
    if not count:
        raise InputError(f"{path} has no frames.")


def _reduced(box: np.ndarray) -> np.ndarray:
    """In the form that OpenMM takes, and without the rounding of the cell's angles."""
    a, b, c = np.where(np.abs(box) < 1e-5, 0, box).astype(float)
    c = c - b * round(c[1] / b[1])
    return np.array([a, b - a * round(b[0] / a[0]), c - a * round(c[0] / a[0])])


@contextlib.contextmanager
def _silently() -> Iterator[None]:
    """The C code that reads DCD files prints to standard output, where results go."""
    import ctypes

    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
