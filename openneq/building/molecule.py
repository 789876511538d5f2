"""A system with its topology and coordinates, and the selections made on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import openmm

from openneq.building.labels import topology_labels
from openneq.errors import InputError
from openneq.protocols.groups import Group, as_group
from openneq.study.selection import Label, select


@dataclass(frozen=True)
class Structure:
    """What a coordinate file holds. The runner takes it as it takes a SamplerState."""

    positions: Any
    box_vectors: Any = None
    topology: Any = None
    labels: Sequence[Label] = ()  # the names in the file, where the topology has standard ones
    parameters: Mapping[str, float] = field(default_factory=dict)  # a State's global parameters


@dataclass(frozen=True)
class Molecule:
    system: openmm.System
    structure: Structure
    is_flexible: bool = False  # a model that is meant to have free bonds, and has them

    def select(self, selection: Any, key: str, strict: bool = True) -> Group:
        """The atoms of an MDTraj selection, or of a list of indices.

        If it is `strict`, a name that no atom has is refused, since it is likely to be misspelt.
        """
        if not isinstance(selection, str):
            return as_group(selection, key)
        atoms = select(selection, self.topology, self.labels, key, strict)
        if atoms:
            return as_group(atoms, key)
        if self.structure.topology is None:
            hint = "Name the atoms with system.topology."
        else:
            names = list(dict.fromkeys(label.residue for label in self.labels))
            listed = ", ".join(names if len(names) <= 30 else [*names[:20], "…", *names[-9:]])
            hint = f"index and resid count from 0, and the residues are named {listed}."
        raise InputError(f"{key}: the selection {selection!r} is empty. {hint}")

    def describe(self, group: Group) -> str:
        """In the file's names and numbers, which show up a selection that is off by one."""
        labels = self.labels if self.structure.topology else ()
        ends = min(group), max(group)
        first, last = (str(labels[i]) if i < len(labels) else f"atom {i}" for i in ends)
        return first if len(group) == 1 else f"{len(group)} atoms from {first} to {last}"

    @cached_property
    def labels(self) -> Sequence[Label]:
        if self.structure.topology is None:
            return [Label("X", "UNK")] * self.system.getNumParticles()
        return self.structure.labels or topology_labels(self.structure.topology)

    @cached_property
    def topology(self) -> Any:
        """MDTraj's form. Where no file names the atoms, they have only their indices."""
        import mdtraj

        atoms, named = self.system.getNumParticles(), self.structure.topology
        if named is not None:
            if named.getNumAtoms() != atoms:
                raise InputError(
                    f"The coordinates or topology have {named.getNumAtoms()} atoms, "
                    f"but the system has {atoms}."
                )
            topology = mdtraj.Topology.from_openmm(named)
            for atom, label in zip(topology.atoms, self.labels, strict=True):
                if label.number is not None:
                    atom.residue.resSeq = label.number
            return topology
        topology = mdtraj.Topology()
        residue = topology.add_residue("UNK", topology.add_chain())
        for _ in range(atoms):
            topology.add_atom("X", mdtraj.element.virtual, residue)
        return topology
