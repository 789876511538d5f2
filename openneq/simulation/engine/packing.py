"""Many copies of a small system in one context, none of which feels another.

The copies stand on a grid. Each stays within a ball about its site, the cutoff spans a ball, and
the balls lie more than a cutoff apart. With a reaction-field dielectric of 1 the cutoff changes
no force inside a copy.
"""

import copy
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import openmm
from openmm import unit

from openneq.data.ensemble import Array
from openneq.protocols import Protocol
from openneq.protocols.groups import forces_of, masses, rows_of
from openneq.protocols.periodic import molecules
from openneq.protocols.trap import find_trap

MARGIN = 1.0  # nm that an atom may travel between two looks at the pack
_SLACK = 0.75  # nm that a copy may drift or swell before the pack is arranged anew

# For each force: its tables, and which entries of a row are atoms.
_TABLES: dict[type, dict[str, slice]] = {
    openmm.HarmonicBondForce: {"Bond": slice(2)},
    openmm.CustomBondForce: {"Bond": slice(2)},
    openmm.HarmonicAngleForce: {"Angle": slice(3)},
    openmm.CustomAngleForce: {"Angle": slice(3)},
    openmm.PeriodicTorsionForce: {"Torsion": slice(4)},
    openmm.RBTorsionForce: {"Torsion": slice(4)},
    openmm.CustomTorsionForce: {"Torsion": slice(4)},
    openmm.CMAPTorsionForce: {"Torsion": slice(1, 9)},
    openmm.NonbondedForce: {"Particle": slice(0), "Exception": slice(2)},
    openmm.CustomNonbondedForce: {"Particle": slice(0), "Exclusion": slice(2)},
    openmm.GBSAOBCForce: {"Particle": slice(0)},
    openmm.CustomExternalForce: {"Particle": slice(1)},
    openmm.CustomCentroidBondForce: {},
    openmm.CMMotionRemover: {},
}
_PAIRWISE = openmm.NonbondedForce | openmm.CustomNonbondedForce | openmm.GBSAOBCForce
_UNCOPIED = ("ParticleParameterOffsets", "ExceptionParameterOffsets", "InteractionGroups")


def obstacle(system: openmm.System, protocol: Protocol) -> str | None:
    """Why this system, trap included, cannot be packed exactly. None if it can."""
    if system.usesPeriodicBoundaryConditions():
        return "it is periodic"
    if isinstance(find_trap(system), openmm.CustomCVForce):
        return "its CV has no fused form"
    if any(map(system.isVirtualSite, range(system.getNumParticles()))):
        return "it has virtual sites"
    for force in system.getForces():
        extras = any(getattr(force, f"getNum{extra}", int)() for extra in _UNCOPIED)
        if type(force) not in _TABLES or extras:
            return f"its {type(force).__name__} cannot be copied exactly"
    labels = molecules(system)
    groups = [cv.groups for cv in protocol.cvs] + [each.groups for each in protocol.restraints]
    held = {labels[atom] for own in groups for group in own for atom in group}
    if len(held) <= labels.max() and forces_of(system, _PAIRWISE):
        return "it has molecules that nothing keeps from drifting away"
    return None


class Pack:
    """`system` holds the copies. In it, copy c lies `offsets[c]` from where it really is."""

    def __init__(self, single: openmm.System, copies: int) -> None:
        self.system = openmm.System()
        self.offsets = np.zeros((copies, 1, 3))
        self.spread = bool(forces_of(single, _PAIRWISE))
        self._copies, self._atoms = copies, single.getNumParticles()
        self._sites, self._radius = self.offsets, 0.0
        self._uncut: list[openmm.Force] = []  # forces whose cutoff is ours to set
        self._placed: list[openmm.Force] = []  # forces that read absolute positions
        self._own_cutoff = 0.0
        for mass in np.tile(masses(single), copies).tolist():
            self.system.addParticle(mass)
        self._repeat(self.system.addConstraint, rows_of(single, "Constraint"), slice(2), first=0)
        for force in single.getForces():
            if not isinstance(force, openmm.CMMotionRemover):
                self._add(force)

    def room(self, positions: Array) -> Array:
        """How far inside its ball each copy's outermost atom is, from its real positions."""
        reach = np.linalg.norm(positions + self.offsets - self._sites, axis=2).max(axis=1)
        return self._radius - reach

    def arrange(self, positions: Array) -> None:
        """Fit the grid around copies shaped (copy, atom, 3). A context must then be rebuilt."""
        middles = (positions.min(axis=1, keepdims=True) + positions.max(axis=1, keepdims=True)) / 2
        self._radius = np.linalg.norm(positions - middles, axis=2).max() + _SLACK + MARGIN
        side = math.ceil(self._copies ** (1 / 3) - 1e-9)
        grid = np.indices((side,) * 3).reshape(3, -1).T[: self._copies, None]
        spacing = 2 * self._radius + max(2 * self._radius, self._own_cutoff)
        self._sites = spacing * (grid - grid.max(axis=0) / 2)  # centred, for single precision
        self.offsets = self._sites - middles
        for force in self._uncut:
            force.setCutoffDistance(2 * self._radius)
        for force in self._placed:
            self._tell_offsets(force)

    def _add(self, original: openmm.Force) -> None:
        force = copy.deepcopy(original)
        for table, atoms in _TABLES[type(original)].items():
            self._repeat(getattr(force, f"add{table}"), rows_of(original, table), atoms, first=1)
        if isinstance(force, openmm.CustomCentroidBondForce):
            self._repeat_centroids(force)
        if isinstance(force, _PAIRWISE):
            self._cut_off(force)
        elif self.spread:
            self._subtract_offsets(force)
        self.system.addForce(force)

    def _repeat(self, add: Callable[..., int], rows: list[Any], atoms: slice, first: int) -> None:
        # A custom force's particle is one tuple of parameters, not a row of arguments.
        rows = [_plain(row) if isinstance(row, list) else [row] for row in rows]
        for offset in range(first * self._atoms, self._copies * self._atoms, self._atoms):
            for row in rows:
                moved = row.copy()
                moved[atoms] = [atom + offset for atom in row[atoms]]
                add(*moved)

    def _repeat_centroids(self, force: openmm.CustomCentroidBondForce) -> None:
        groups, bonds = rows_of(force, "Group"), rows_of(force, "Bond")
        for c in range(1, self._copies):
            for atoms, weights in groups:
                force.addGroup([atom + c * self._atoms for atom in atoms], weights)
            for members, parameters in bonds:
                force.addBond([group + c * len(groups) for group in members], parameters)

    def _cut_off(self, force: openmm.Force) -> None:
        if force.getNonbondedMethod() != force.NoCutoff:
            cutoff = force.getCutoffDistance().value_in_unit(unit.nanometer)
            self._own_cutoff = max(self._own_cutoff, cutoff)
            return
        force.setNonbondedMethod(force.CutoffNonPeriodic)
        if not isinstance(force, openmm.GBSAOBCForce):
            force.setUseSwitchingFunction(False)
        if isinstance(force, openmm.NonbondedForce):
            force.setReactionFieldDielectric(1.0)
        self._uncut.append(force)

    def _subtract_offsets(self, force: openmm.Force) -> None:
        if isinstance(force, openmm.CustomExternalForce):
            suffix, add_parameter = "", force.addPerParticleParameter
        elif isinstance(force, openmm.CustomCentroidBondForce):
            suffix = "|".join(str(i + 1) for i in range(force.getNumGroupsPerBond()))
            add_parameter = force.addPerBondParameter
        else:
            return
        position = rf"\b([xyz])(?:{suffix})\b"
        energy, found = re.subn(position, r"(\g<0>-openneq_offset_\1)", force.getEnergyFunction())
        if found:
            force.setEnergyFunction(energy)
            for axis in "xyz":
                add_parameter(f"openneq_offset_{axis}")
            self._placed.append(force)

    def _tell_offsets(self, force: openmm.Force) -> None:
        table = "Particle" if isinstance(force, openmm.CustomExternalForce) else "Bond"
        rows, own = rows_of(force, table), getattr(force, f"getNumPer{table}Parameters")()
        for row, (target, parameters) in enumerate(rows):
            offset = self.offsets[row * self._copies // len(rows), 0].tolist()
            getattr(force, f"set{table}Parameters")(row, target, [*parameters[: own - 3], *offset])


def _plain(values: list[Any]) -> list[Any]:
    """Without units, which OpenMM would otherwise strip again for every copy."""
    return [
        v.value_in_unit_system(unit.md_unit_system) if unit.is_quantity(v) else v for v in values
    ]
