"""What all restraints have in common, and those that hold single atoms in place."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence

import openmm
from openmm import unit

from openneq.protocols.cvs.base import CV
from openneq.protocols.groups import Group, as_group, masses, reference_positions, sizes
from openneq.protocols.values import digest, positive
from openneq.typing import GroupLike, PositionsLike, QuantityLike

# Per dalton of the moving atom, in kJ/mol/nm²: a period of 20 fs, which steps of 4 fs can follow.
_ANCHOR_STIFFNESS = 1e5
POSITIONS = "openneq position restraint"  # the name of its force


class Restraint(ABC):
    """What all restraints have in common, for type checks and annotations.

    A restraint stays as it is during a pull, so it does no work. It is part of the system whose
    free energy is measured. For a restraint of another form, add an OpenMM force to the system.

    Examples
    --------
    >>> from openneq.restraints import Fixed, Restraint
    >>> isinstance(Fixed([0, 1]), Restraint)
    True
    """

    _groups: tuple[Group, ...]
    _holds_atoms = False  # each to a place of its own

    @property
    def groups(self) -> tuple[Group, ...]:
        """The groups of atom indices on which it acts."""
        return self._groups

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._details()}>"

    def _details(self) -> str:
        return sizes(self._groups)

    def _in_laboratory(self) -> bool:
        return True

    def _centered_groups(self) -> tuple[Group, ...]:
        """The groups that must each lie in one periodic image."""
        return ()

    @abstractmethod
    def _add_to(self, system: openmm.System) -> None: ...

    @abstractmethod
    def _description(self) -> dict[str, object]: ...


class Confinement(Restraint):
    """A spring on how far groups lie outside a region, which is measured by or along a CV."""

    _cv: CV
    _spring: float

    @property
    def spring_constant(self) -> float:
        """k, in kJ/mol/nm², kJ/mol/rad² or, for a CV without a unit, kJ/mol."""
        return self._spring

    def _in_laboratory(self) -> bool:
        return self._cv._in_laboratory()

    def _centered_groups(self) -> tuple[Group, ...]:
        return self._cv._centered_groups()


class Fixed(Restraint):
    """Atoms that do not move.

    Their masses in the system are set to zero, but still count as weights in a centre of mass.
    A constraint between a fixed atom and a moving one becomes a stiff bond.

    Parameters
    ----------
    atoms : int or list of int
        The atoms, counted from 0.

    Examples
    --------
    >>> from openneq.restraints import Fixed
    >>> Fixed(range(126))
    <Fixed 126 atoms>
    """

    _holds_atoms = True

    def __init__(self, atoms: GroupLike) -> None:
        self._groups = (as_group(atoms, "The list of fixed atoms"),)
        self._masses: dict[int, float] = {}  # that it took away, for the CVs that are recorded

    def _add_to(self, system: openmm.System) -> None:
        atoms = self._groups[0]
        self._masses = dict(zip(atoms, masses(system, atoms).tolist(), strict=True))
        for atom in atoms:
            system.setParticleMass(atom, 0.0)

    def _description(self) -> dict[str, object]:
        return {"kind": "fixed", "atoms": list(self._groups[0])}


class Positions(Restraint):
    """A harmonic restraint ½k|r − r₀|² on the position of each atom.

    Parameters
    ----------
    atoms : int or list of int
        The atoms, counted from 0.
    positions : array_like or Quantity
        r₀ for the whole system or for `atoms` alone, shaped (atom, 3). Plain numbers are in nm.
    spring_constant : float, str or Quantity
        k. A plain number is in kJ/mol/nm².

    Examples
    --------
    >>> from openneq.restraints import Positions
    >>> Positions([0, 1], [[0, 0, 0], [0, 0, 0.15]], "10 kcal/mol/angstrom**2")
    <Positions of 2 atoms, k = 4184 kJ/mol/nm^2>
    """

    _holds_atoms = True

    def __init__(
        self, atoms: GroupLike, positions: PositionsLike, spring_constant: QuantityLike
    ) -> None:
        self._groups = (as_group(atoms, "The list of restrained atoms"),)
        self._positions = reference_positions(positions, self._groups[0], "positions")
        self._spring = positive(spring_constant, "kJ/mol/nm^2", "spring_constant")

    @property
    def spring_constant(self) -> float:
        """k, in kJ/mol/nm²."""
        return self._spring

    def _details(self) -> str:
        return f"of {sizes(self._groups)}, k = {self._spring:g} kJ/mol/nm^2"

    def _add_to(self, system: openmm.System) -> None:
        periodic = system.usesPeriodicBoundaryConditions()
        plain = "((x-x0)^2+(y-y0)^2+(z-z0)^2)"
        squared = "periodicdistance(x, y, z, x0, y0, z0)^2" if periodic else plain
        force = openmm.CustomExternalForce(f"{self._spring / 2}*{squared}")
        force.setName(POSITIONS)
        for name in ("x0", "y0", "z0"):
            force.addPerParticleParameter(name)
        for atom, position in zip(self._groups[0], self._positions.tolist(), strict=True):
            force.addParticle(atom, position)
        system.addForce(force)

    def _description(self) -> dict[str, object]:
        return {
            "kind": "positions",
            "atoms": list(self._groups[0]),
            "positions": digest(self._positions),
            "spring_constant": round(self._spring, 6),
        }


def with_masses_restored(system: openmm.System, restraints: Sequence[Restraint]) -> openmm.System:
    """The system with the masses that these restraints took from its fixed atoms."""
    taken = [each._masses for each in restraints if isinstance(each, Fixed)]
    system = copy.deepcopy(system) if taken else system
    for by_atom in taken[::-1]:  # an atom that is fixed twice has its mass in the first
        for atom, mass in by_atom.items():
            system.setParticleMass(atom, mass)
    return system


def release_constraints(system: openmm.System) -> None:
    """OpenMM cannot constrain a fixed atom, so a stiff bond ties a moving atom to one."""
    bonds = openmm.HarmonicBondForce()
    bonds.setName("openneq bonds to fixed atoms")
    mass = masses(system)
    if mass.all():
        return
    for index in reversed(range(system.getNumConstraints())):
        a, b, length = system.getConstraintParameters(index)
        if not (mass[a] and mass[b]):
            system.removeConstraint(index)
            moving = mass[a] + mass[b]
            if moving:
                stiffness = _ANCHOR_STIFFNESS * moving
                bonds.addBond(a, b, length.value_in_unit(unit.nanometer), stiffness)
    if bonds.getNumBonds():
        system.addForce(bonds)
