"""Atoms as the user's files name and number them, which OpenMM's readers do not keep."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from openmm import app

from openneq.study.selection import Label

EngineFile: TypeAlias = "app.AmberPrmtopFile | app.CharmmPsfFile | app.GromacsTopFile"


@contextmanager
def names_as_written() -> Iterator[None]:
    """Stops OpenMM's readers from renaming. What they build then is good for its labels only."""
    tables = app.PDBFile._residueNameReplacements, app.PDBFile._atomNameReplacements
    # An empty table would be loaded afresh.
    app.PDBFile._residueNameReplacements, app.PDBFile._atomNameReplacements = {"": ""}, {}
    try:
        yield
    finally:
        app.PDBFile._residueNameReplacements, app.PDBFile._atomNameReplacements = tables


def topology_labels(topology: app.Topology) -> list[Label]:
    return [Label(a.name, a.residue.name, _number(a.residue.id)) for a in topology.atoms()]


def engine_labels(file: EngineFile, coordinates: Sequence[Label]) -> Sequence[Label]:
    """Only a PSF file has numbers and segments that count for more than the coordinates'."""
    if isinstance(file, app.CharmmPsfFile):
        return [Label(a.name, a.residue.resname, a.residue.idx, a.system) for a in file.atom_list]
    is_gromacs = isinstance(file, app.GromacsTopFile)
    labels = _top_labels(file) if is_gromacs else topology_labels(file.topology)
    if len(labels) != len(coordinates):
        return labels
    return [
        ours._replace(number=theirs.number, segment=theirs.segment)
        for ours, theirs in zip(labels, coordinates, strict=True)
    ]


def _top_labels(file: app.GromacsTopFile) -> list[Label]:
    """Numbered as GROMACS does: chains keep their numbers, and lone residues count on from them."""
    kinds = [
        ([Label(f[4], f[3], _number(f[2])) for f in file._moleculeTypes[name].atoms], count)
        for name, count in file._molecules
    ]
    is_chain = [len({atom.number for atom in atoms}) > 1 for atoms, _ in kinds]
    chains = [atoms for (atoms, _), chain in zip(kinds, is_chain, strict=True) if chain]
    last = max((atom.number or 0 for atoms in chains for atom in atoms), default=0)
    labels = []
    for (atoms, count), chain in zip(kinds, is_chain, strict=True):
        for _ in range(count):
            if chain:
                labels += atoms
            else:
                last += 1
                labels += [atom._replace(number=last) for atom in atoms]
    return labels


def _number(text: str) -> int | None:
    return int(text) if str(text).removeprefix("-").isdecimal() else None
