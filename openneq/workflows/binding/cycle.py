"""The thermodynamic cycle: which restraints are switched off, in which state and in which order.

In the complex all are released in turn, within a wall about the site. With the ligand far away, the
same is done for all but the cylinder or funnel, whose cost there is known.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import openmm

from openneq.cvs import CV, Distance, Projection
from openneq.data.records.binding import BindingRecord, Cost, Wall
from openneq.errors import InputError
from openneq.findings import refuse
from openneq.protocols import Protocol
from openneq.protocols.forces import under_outer_forces
from openneq.protocols.groups import Group, fixed_atoms, masses
from openneq.protocols.periodic import molecules
from openneq.protocols.surroundings import check_atoms, held_atoms
from openneq.protocols.switching import DistanceFromPoint
from openneq.protocols.watch import REMEDY
from openneq.restraints import Fixed, FlatBottom, Funnel, Harmonic, Positions, Restraint, Sideways

_WALL_WIDTH = 0.1  # of its radius


class Region(NamedTuple):
    """Of the CV, in nm, as the PMF has it."""

    site: float
    low: float
    high: float
    free: float
    spring: float  # under which the CV follows the trap


class Switch(NamedTuple):
    name: str
    is_bound: bool
    released: list[Restraint]
    kept: list[Restraint]


@dataclass(frozen=True)
class Cycle:
    cv: CV
    ligand: Group
    cylinder: Sideways | None
    staged: dict[str, list[Restraint]]  # the others, in the order of their release
    permanent: list[Restraint]
    has_fixed_atoms: bool

    @classmethod
    def of(cls, protocol: Protocol, system: openmm.System) -> "Cycle":
        """Refuses a protocol from which no binding free energy follows."""
        cv = protocol.cvs[0]
        if len(protocol.cvs) > 1 or not isinstance(cv, Distance | Projection):
            raise InputError("[binding] needs one pulled CV, a projection or a distance.")
        check_atoms(protocol, system)
        ends = cv.groups[:2] if isinstance(cv, Distance) else cv.groups[:1]
        cylinders = [
            each
            for each in protocol.restraints
            if isinstance(each, Sideways) and set(each.groups[0]) in map(set, ends)
        ]
        _check_cylinder(cv, cylinders)
        cylinder = cylinders[0] if cylinders else None
        lighter = min(ends, key=lambda end: masses(system, end).sum() or math.inf)
        ligand = lighter if cylinder is None else cylinder.groups[0]
        others = [each for each in protocol.restraints if each not in cylinders]
        staged, permanent = _sorted_restraints(others, ligand, system)
        _check_host_held(cv, ligand, protocol, system)
        fixed = fixed_atoms(system).union(*(r.groups[0] for r in permanent if isinstance(r, Fixed)))
        return cls(cv, ligand, cylinder, staged, permanent, len(fixed) > 1)

    def record(
        self, restraints: tuple[str, ...], bound: tuple[float, ...], poses: int
    ) -> BindingRecord:
        """In which every cost is still to be computed."""
        anywhere = Region(0, 0, 1, 1, 1)  # the names do not depend on it
        costs = tuple(Cost(switch.name) for switch in self.switches(anywhere, 1))
        wall, one = None, self.cylinder
        if one is not None:
            wall = Wall(one.spring_constant, one.radius, math.tan(one._angle), one._length)
        return BindingRecord(wall, bound, poses, restraints, self.has_fixed_atoms, costs)

    def switches(self, region: Region, kt: float) -> list[Switch]:
        cylinder: list[Restraint] = [] if self.cylinder is None else [self.cylinder]
        in_site, apart = self._wall(region, kt), Harmonic(self.cv, region.free, region.spring)
        left = [each for restraints in self.staged.values() for each in restraints]
        shape = "funnel" if isinstance(self.cylinder, Funnel) else "sideways restraint"
        found = []
        if cylinder:
            kept = [*self.permanent, in_site, *left]
            found.append(Switch(f"release of the {shape} in the complex", True, cylinder, kept))
        for part, released in self.staged.items():
            left = left[len(released) :]
            name, kept = f"restraints on the {part}", [*self.permanent, *left]
            found += [
                Switch(f"release of the {name} in the complex", True, released, [*kept, in_site]),
                Switch(
                    f"cost of the {name} when apart", False, released, [*kept, *cylinder, apart]
                ),
            ]
        return found

    def _wall(self, region: Region, kt: float) -> Restraint:
        """A sphere that holds the bound state, and keeps a weak ligand from leaving it."""
        groups, ends = self.cv.groups, (region.low, region.high)
        distance: CV
        if len(groups) > 1:
            distance, radius = Distance(*groups[:2]), max(map(abs, ends))
        else:
            assert isinstance(self.cv, Projection) and self.cylinder is not None
            axis, through = self.cv._axis, self.cylinder._line._origin
            site = through + ((self.cv._origin - through) @ axis + region.site) * axis
            distance = DistanceFromPoint(self.ligand, site)
            radius = max(abs(end - region.site) for end in ends)
        return FlatBottom(distance, spring_constant=kt / (_WALL_WIDTH * radius) ** 2, upper=radius)


def _sorted_restraints(
    restraints: list[Restraint], ligand: Group, system: openmm.System
) -> tuple[dict[str, list[Restraint]], list[Restraint]]:
    """Those to be released, by what they hold, and those that stay."""
    labels = molecules(system)
    staged: dict[str, list[Restraint]] = {"ligand": [], "host": []}
    permanent: list[Restraint] = []
    for each in restraints:
        atoms = [atom for group in each.groups for atom in group]
        if isinstance(each, Fixed | Positions) and set(atoms) & set(ligand):
            raise InputError("[binding] cannot have the ligand fixed or held to its positions.")
        if isinstance(each, Fixed) or (isinstance(each, Positions) and len(atoms) == 1):
            permanent.append(each)
        else:
            holds_ligand = set(labels[list(ligand)]) & set(labels[atoms])
            staged["ligand" if holds_ligand else "host"].append(each)
    return {part: held for part, held in staged.items() if held}, permanent


def _check_host_held(cv: CV, ligand: Group, protocol: Protocol, system: openmm.System) -> None:
    """An axis that is fixed in the laboratory leads out of the site only while the host stays."""
    if not isinstance(cv, Projection) or cv._follows:
        return
    held = held_atoms(protocol, system) | under_outer_forces(system)
    if cv._in_laboratory():
        is_held = bool(held)
    else:
        labels = molecules(system)
        hosts = set(labels[list(cv.groups[1])])  # a model's site may be a bond to the ligand
        atoms = {atom for atom, label in enumerate(labels) if label in hosts} - set(ligand)
        # One atom has no way to turn, and a bilayer keeps its normal.
        in_bilayer = any(
            isinstance(f, openmm.MonteCarloMembraneBarostat) for f in system.getForces()
        )
        is_held = len(atoms) < 2 or len(atoms & held) >= min(3, len(atoms)) or in_bilayer
    if not is_held:
        refuse(
            "host-turned",
            "[binding] cannot take an axis that is fixed in the laboratory through a host that "
            f"nothing holds, since the site would move away from it. {REMEDY}",
        )


def _check_cylinder(cv: CV, cylinders: list[Sideways]) -> None:
    if len(cylinders) > 1:
        raise InputError("[binding] takes one sideways or funnel restraint on the pulled group.")
    if isinstance(cv, Projection) and not cylinders:
        raise InputError(
            "[binding] with a projection needs a sideways or funnel restraint on the pulled group. "
            "Without one, the free ligand has no known volume."
        )
    if not cylinders:
        return
    if not isinstance(cv, Projection):
        raise InputError(
            "[binding] with a sideways or funnel restraint needs a projection along its axis as "
            "the CV. A distance does not tell the two ends of the axis apart."
        )
    line = cylinders[0]._line
    ours, theirs = ([set(group) for group in each.groups] for each in (cv, line))
    turn = 1.0 if cv._follows else float(cv._axis @ line._axis)
    alike = len(ours) == len(theirs) and ours[2:] == theirs[2:] and abs(turn) > 1 - 1e-6
    if isinstance(cylinders[0], Funnel):
        shift = float((cv._origin - line._origin) @ cv._axis)
        alike &= ours == theirs and turn > 0 and abs(shift) < 1e-9
    if not alike:
        raise InputError(
            "[binding] needs the sideways or funnel restraint to have the axis and the reference "
            "of the CV. Leave its own out, and it has them."
        )
