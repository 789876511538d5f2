"""The position of a group along an axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.cvs.built_in import CentroidCV
from openneq.protocols.groups import Group, as_group, sizes
from openneq.protocols.periodic import default_box
from openneq.protocols.values import as_list, direction, point
from openneq.typing import GroupLike, VectorLike

_NUDGE = 0.0317  # nm; no round number, so that no tidy structure puts two points on one spot
_MOST_LAYERS = 6
_ON_AXIS, _IN_LAYER = 0.005, 0.05  # nm by which a box vector may miss, as files round it

AxisLike = str | VectorLike | Sequence[GroupLike]


class Projection(CentroidCV):
    """The position of a centre of mass along an axis, (r − r₀)·n, in nm.

    r₀ is the centre of a reference group, or else a fixed point in the laboratory frame. In a
    periodic system the group counts in the image nearest the reference group or, without one,
    nearest the trap.

    Parameters
    ----------
    group : int or list of int
        The atoms, counted from 0.
    axis : {"x", "y", "z"}, array_like or pair of groups
        The direction n. A letter or a vector is fixed in the laboratory. Two groups of atoms give
        the direction from the centre of the first to that of the second, which turns with them.
    reference : int or list of int, optional
        The atoms whose centre of mass is r₀. With an axis of two groups, the default is the first.
    origin : array_like or Quantity, optional
        r₀ if there is no reference group, by default (0, 0, 0). Plain numbers are in nm.

    Examples
    --------
    >>> from openneq.cvs import Projection
    >>> Projection([126, 127], "z", reference=range(126))
    <Projection of 2 atoms along z from 126 atoms>
    >>> Projection([126, 127], (range(63), range(63, 126)))
    <Projection of 2 atoms along the line that joins groups of 63 and 63 atoms, from 63 atoms>
    """

    name, unit = "projection", "nm"

    def __init__(
        self,
        group: GroupLike,
        axis: AxisLike,
        reference: GroupLike | None = None,
        *,
        origin: VectorLike | None = None,
    ) -> None:
        super().__init__(*([group] if reference is None else [group, reference]))
        if reference is not None and origin is not None:
            raise InputError("Give a reference group or an origin, not both.")
        if is_a_pair(axis):
            self._follow(axis, has_origin=origin is not None)
        self._axis = np.zeros(3) if self._follows else direction(axis)
        self._origin = np.zeros(3) if origin is None else point(origin, "origin")
        self._has_origin = origin is not None

    def _follow(self, axis: Any, has_origin: bool) -> None:
        tail, head = (as_group(group, "Each end of the axis") for group in axis)
        if has_origin or set(tail) == set(head):
            raise InputError("An axis of two groups needs two different ones, and takes no origin.")
        group, reference, *_ = *self._groups, tail
        self._groups = group, reference, tail, head

    @property
    def _follows(self) -> bool:
        """Whether the axis is that of the last two groups."""
        return len(self._groups) == 4

    def _in_laboratory(self) -> bool:
        return len(self._groups) == 1

    def _centered_groups(self) -> tuple[Group, ...]:
        ends = tuple(dict.fromkeys(sum(self._groups[2:], ())))
        return (*self._groups, ends) if ends else self._groups

    def _direction(self, first: int) -> list[Any]:
        """The components of n, as numbers or as expressions."""
        if not self._follows:
            return list(self._axis)
        arms = [f"({x}{first + 3}-{x}{first + 2})" for x in "xyz"]
        return [f"{arm}/sqrt({'+'.join(f'{each}^2' for each in arms)})" for arm in arms]

    def _details(self) -> str:
        unit_vectors = dict(zip(map(tuple, np.eye(3)), "xyz", strict=True))
        axis = unit_vectors.get(tuple(self._axis), self._axis.round(3).tolist())
        if self._follows:
            tail, head = (len(group) for group in self._groups[2:])
            axis = f"the line that joins groups of {tail} and {head} atoms,"
        start = sizes(self._groups[1:2]) or f"{self._origin.tolist()} nm"
        return f"of {sizes(self._groups[:1])} along {axis} from {start}"

    def _expression(self, system: openmm.System, first: int, near: str | None) -> str:
        if not system.usesPeriodicBoundaryConditions():
            return self._plain(first)
        if not self._in_laboratory():
            return self._nearest_image(first, _components(first + 1))[0]
        if near is None:
            return self._plain(first)
        if not self._has_origin and np.sum(abs(default_box(system) @ self._axis) > 1e-6) > 1:
            raise InputError(
                "In this periodic box, a position along that axis depends on the image. Give the "
                "projection a reference group, or an origin on the line of the pull."
            )
        return f"({near}+{self._nearest_image(first, self._on_axis(near))[0]})"

    def _off_axis_squared(self, system: openmm.System, first: int) -> str:
        """The square of the distance from the axis."""
        if not system.usesPeriodicBoundaryConditions():
            pairs = zip(_components(first), self._anchor(first), strict=True)
            return "+".join(f"({x}-{x0})^2" for x, x0 in pairs) + f"-{self._plain(first)}^2"
        layers, gap = self._layers(default_box(system)) if self._in_laboratory() else (0, 0.0)
        if layers < 2:
            in_laboratory = self._in_laboratory()
            anchor = self._on_axis(self._plain(first)) if in_laboratory else _components(first + 1)
            along, squared = self._nearest_image(first, anchor)
            return f"{squared}-{along}^2"
        # Wrapping moves a group along the axis by some whole layers, so each number is tried.
        pairs = zip(_components(first), self._axis, strict=True)
        aside = ", ".join(f"{x}-({n})*{self._plain(first)}" for x, n in pairs)

        def distance(layer: int, nudge: float) -> str:
            anchor = self._origin + (layer * gap - nudge) * self._axis
            return f"pointdistance({aside}, {', '.join(map(str, anchor))})"

        def nearest(nudge: float) -> str:
            return reduce("min({}, {})".format, (distance(i, nudge) for i in range(layers))) + "^2"

        along, squared = _from_nudges(nearest)
        return f"{squared}-{along}^2"

    def _layers(self, box: Array) -> tuple[int, float]:
        """How many layers of images the axis crosses until it meets one, and the gap between them.

        That is 1 along a side of a rectangular box and 2 along z in a rhombic dodecahedron. It is
        0 where the axis meets no image soon.
        """
        images = (np.indices((2 * _MOST_LAYERS + 1,) * 3).reshape(3, -1).T - _MOST_LAYERS) @ box
        along, aside = images @ self._axis, np.linalg.norm(np.cross(images, self._axis), axis=1)
        met = (aside < _ON_AXIS) & (along > _ON_AXIS)
        if met.any():
            heights = box @ self._axis
            for layers in range(1, _MOST_LAYERS + 1):
                gap = float(along[met].min() / layers)
                if abs(heights - gap * np.round(heights / gap)).max() < _IN_LAYER:
                    return layers, gap
        return 0, 0.0

    def _survives_wrapping(self, system: openmm.System, box: Array) -> bool:
        """Whether `_off_axis_squared` for this system is the same in every image of this box."""
        if not (self._in_laboratory() and system.usesPeriodicBoundaryConditions()):
            return True
        (layers, gap), (built, built_gap) = self._layers(box), self._layers(default_box(system))
        if layers < 2:
            return layers == 1 and built < 2
        return layers == built and abs(gap - built_gap) * layers < built_gap / 4

    def _anchor(self, first: int) -> list[str]:
        return self._on_axis("0") if self._in_laboratory() else _components(first + 1)

    def _on_axis(self, distance: str) -> list[str]:
        return [f"({x}+({n})*{distance})" for x, n in zip(self._origin, self._axis, strict=True)]

    def _plain(self, first: int) -> str:
        terms = zip(self._direction(first), _components(first), self._anchor(first), strict=True)
        return "(" + "+".join(f"({n})*({x}-{x0})" for n, x, x0 in terms if n) + ")"

    def _nearest_image(self, first: int, anchor: Sequence[str]) -> tuple[str, str]:
        """d·n and |d|² for the nearest-image displacement d from `anchor`."""

        def squared(nudge: float) -> str:
            moves = (
                f"({nudge})*{n}" if self._follows else nudge * n for n in self._direction(first)
            )
            moved = [f"{x}-({move})" for x, move in zip(anchor, moves, strict=True)]
            return f"pointdistance({', '.join(_components(first) + moved)})^2"

        return _from_nudges(squared)

    def _measure(self, *centers: Array) -> Array:
        if not self._follows:
            return self._offset(*centers) @ self._axis
        arm = centers[3] - centers[2]
        return np.asarray(np.vecdot(self._offset(*centers), arm) / np.linalg.norm(arm, axis=-1))

    def _offset(self, *centers: Array) -> Array:
        return centers[0] - (self._origin if self._in_laboratory() else centers[1])

    def _reach(self, box: Array) -> float:
        if self._in_laboratory():
            return math.inf
        if self._follows:  # it may come to point any way
            return float(np.diag(box).min() / 2 - _NUDGE)
        along = abs(self._axis) > 1e-12
        return float(np.min(np.diag(box)[along] / abs(self._axis[along])) / 2 - _NUDGE)

    def _room_for(self, value: float, box: Array) -> str:
        needed = 2 * (value + _NUDGE) * (np.ones(3) if self._follows else abs(self._axis))
        short = np.flatnonzero(needed >= np.diag(box) - 1e-9)
        sides = " and ".join(f"{needed[i]:.4g} nm along {'xyz'[i]}" for i in short)
        return f"Make the box longer than {sides}."

    def _description(self) -> dict[str, object]:
        vectors = {"axis": self._axis, "origin": self._origin}
        return super()._description() | {name: v.round(9).tolist() for name, v in vectors.items()}


def is_a_pair(axis: object) -> bool:
    """Of groups. Two numbers that are no indices are a vector that lacks a component."""
    parts = as_list(axis)
    return len(parts) == 2 and not any(isinstance(part, float | str) for part in parts)


def _from_nudges(squared: Callable[[float], str]) -> tuple[str, str]:
    """d·n and |d|², from |d + εn|² as a function of ε.

    In OpenMM's expressions only a distance is periodic. |d + εn|² − |d − εn|² = 4ε·d·n gives the
    signed projection from two of them, exactly and in any box.
    """
    plus, minus = squared(_NUDGE), squared(-_NUDGE)
    return f"(({plus}-{minus})/{4 * _NUDGE})", f"(({plus}+{minus})/2-{_NUDGE**2})"


def _components(group: int) -> list[str]:
    return [f"{x}{group}" for x in "xyz"]
