"""Where the trap is at each time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Literal

import numpy as np
from openmm import unit

from openneq.data.ensemble import Array, Kind, Symmetry
from openneq.errors import InputError
from openneq.protocols.states import UmbrellaWindows
from openneq.protocols.values import as_knots, as_list, even_knots, positive, whole_number
from openneq.typing import CenterLike, Quantity, QuantityLike


@dataclass(frozen=True)
class Leg:
    """The stretch between two knots."""

    duration: float
    start: tuple[float, ...]
    end: tuple[float, ...]
    role: Literal["pull", "hold", "transfer", "sample"] = "pull"
    scale: tuple[float, float] = (1.0, 1.0)  # of the spring constant, at both ends

    @property
    def moves(self) -> bool:
        return self.start != self.end or self.scale[0] != self.scale[1]

    def reversed(self) -> Leg:
        return replace(self, start=self.end, end=self.start, scale=(self.scale[1], self.scale[0]))


@dataclass(frozen=True, repr=False)
class Schedule:
    """The path λ(t) of the trap centre in time.

    Build one with `linear`, `there_and_back`, `mirror`, `multistep`, `umbrella` or `piecewise`.
    A centre is a length or an angle, or a list of them for several CVs. Every value is an OpenMM
    quantity, text such as "1.3 nm", or a plain number in nm, rad or ps.

    Examples
    --------
    >>> from openneq import Schedule
    >>> schedule = Schedule.linear("10 angstrom", "20 angstrom", "0.1 ns")
    >>> schedule.times.round(6).tolist(), schedule.centers.round(6).tolist()
    ([0.0, 100.0], [[1.0], [2.0]])
    """

    _legs: tuple[Leg, ...]
    _units: tuple[str | None, ...]
    _kind: Kind = "pull"
    _symmetry: Symmetry = "none"
    _smooth: bool = False
    _windows: UmbrellaWindows | None = None

    @classmethod
    def linear(
        cls, start: CenterLike, end: CenterLike, duration: QuantityLike, *, smooth: bool = False
    ) -> Schedule:
        """A pull from one centre to another.

        λ(t) = start + (end − start)·s, with s = t/τ, or s = (1 − cos(πt/τ))/2 if `smooth`.

        Parameters
        ----------
        start, end : float, str or Quantity, or a list with one for each CV
            The first and the last centre. A plain number is in nm or rad.
        duration : float, str or Quantity
            τ. A plain number is in ps.
        smooth : bool, optional
            Whether the trap starts and stops at rest, in place of moving at constant speed.

        Returns
        -------
        Schedule
            Of the kind "pull".

        Examples
        --------
        >>> from openneq import Schedule
        >>> Schedule.linear("1.3 nm", "3.3 nm", "200 ps")
        <Schedule: pull from 1.3 nm to 3.3 nm in 200 ps>
        """
        (a, b), units = as_knots([start, end])
        return cls((Leg(positive(duration, "ps", "duration"), a, b),), units, _smooth=smooth)

    @classmethod
    def there_and_back(
        cls, start: CenterLike, end: CenterLike, duration: QuantityLike, *, smooth: bool = False
    ) -> Schedule:
        """A pull to a far centre and straight back, which is its own reverse.

        λ(τ − t) = λ(t), so each trajectory also stands for its time reversal, and the far end
        never has to be equilibrated.

        Parameters
        ----------
        start, end : float, str or Quantity, or a list with one for each CV
            The first centre and the turning point. A plain number is in nm or rad.
        duration : float, str or Quantity
            τ, the time of the round trip. A plain number is in ps.
        smooth : bool, optional
            Whether the trap starts, turns and stops at rest.

        Returns
        -------
        Schedule
            With the symmetry "there-and-back".

        References
        ----------
        T. H. Nguyen, V. Ngo, J. P. Castro Zerba, S. Noskov and D. D. L. Minh, "Nonequilibrium
        path-ensemble averages for symmetric protocols" (2019), doi:10.1063/1.5121306.

        Examples
        --------
        >>> from openneq import Schedule
        >>> Schedule.there_and_back("1.3 nm", "3.3 nm", "400 ps")
        <Schedule: there-and-back from 1.3 nm to 3.3 nm in 400 ps>
        """
        (a, b), units = as_knots([start, end])
        there = Leg(positive(duration, "ps", "duration") / 2, a, b)
        return cls((there, there.reversed()), units, _symmetry="there-and-back", _smooth=smooth)

    @classmethod
    def mirror(cls, start: CenterLike, end: CenterLike, duration: QuantityLike) -> Schedule:
        """A pull at constant speed across a system that is symmetric about the half-way plane.

        λ(τ − t) = start + end − λ(t), so a trajectory that is reversed in time and reflected in
        that plane stands for a reverse pull. It takes one CV.

        Parameters
        ----------
        start, end : float, str or Quantity
            The first and the last centre, equally far from the plane of symmetry. A plain number
            is in nm or rad.
        duration : float, str or Quantity
            τ. A plain number is in ps.

        Returns
        -------
        Schedule
            With the symmetry "mirror".

        References
        ----------
        T. H. Nguyen, V. Ngo, J. P. Castro Zerba, S. Noskov and D. D. L. Minh, "Nonequilibrium
        path-ensemble averages for symmetric protocols" (2019), doi:10.1063/1.5121306.

        Examples
        --------
        >>> from openneq import Schedule
        >>> Schedule.mirror("-1 nm", "1 nm", "100 ps")
        <Schedule: mirror from -1 nm to 1 nm in 100 ps>
        """
        (a, b), units = as_knots([start, end])
        if len(units) > 1:
            raise InputError("A mirror schedule takes one CV.")
        half, plane = positive(duration, "ps", "duration") / 2, ((a[0] + b[0]) / 2,)
        return cls((Leg(half, a, plane), Leg(half, plane, b)), units, _symmetry="mirror")

    @classmethod
    def multistep(
        cls,
        start: CenterLike,
        end: CenterLike,
        duration: QuantityLike,
        *,
        steps: int | Sequence[CenterLike] | Array | Quantity,
        hold: QuantityLike,
    ) -> Schedule:
        """A pull in steps, with a hold between them so that each step starts in equilibrium.

        The free energy difference is then the sum over the steps, ΔF = Σᵢ ΔFᵢ.

        Parameters
        ----------
        start, end : float, str or Quantity, or a list with one for each CV
            The first and the last centre. A plain number is in nm or rad.
        duration : float, str or Quantity
            The time spent moving, which the steps share by their lengths. With 0 the trap jumps
            from one centre to the next. A plain number is in ps.
        steps : int or list
            A number of equal steps, or the centres between `start` and `end` at which to hold.
        hold : float, str or Quantity
            The time at rest between two steps. A plain number is in ps.

        Returns
        -------
        Schedule
            Of the kind "multistep".

        References
        ----------
        I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012), doi:10.1021/jp300527q.

        Examples
        --------
        >>> from openneq import Schedule
        >>> Schedule.multistep("1 nm", "2 nm", "20 ps", steps=2, hold="5 ps").times.tolist()
        [0.0, 10.0, 15.0, 25.0]
        """
        if isinstance(steps, Real):
            knots, units = even_knots(start, end, whole_number(steps, "steps") + 1)
        else:
            knots, units = as_knots([start, *as_list(steps), end])
        lengths = _advances(knots)
        if (lengths <= 0).any():
            raise InputError("The steps must lie in order between the start and a different end.")
        moving = positive(duration, "ps", "duration", or_zero=True) / lengths.sum()
        rest = positive(hold, "ps", "hold")
        legs = []
        for (a, b), length in zip(pairwise(knots), lengths, strict=True):
            legs += [Leg(float(moving * length), a, b), Leg(rest, b, b, "hold")]
        return cls(tuple(legs[:-1]), units, "multistep")

    @classmethod
    def umbrella(
        cls,
        start: CenterLike,
        end: CenterLike,
        duration: QuantityLike,
        *,
        windows: int | Sequence[CenterLike] | Array | Quantity,
        hold: QuantityLike,
        exchange: bool = False,
    ) -> Schedule:
        """Umbrella sampling in windows, which each trajectory visits in turn or which run at once.

        Parameters
        ----------
        start, end : float, str or Quantity, or a list with one for each CV
            The centres of the first and the last window. A plain number is in nm or rad.
        duration : float, str or Quantity
            The time of sampling in each window. A plain number is in ps.
        windows : int or list
            A number of evenly spaced windows, at least 2, or the centres of those between `start`
            and `end`.
        hold : float, str or Quantity
            The time between two windows. The trap moves during its first quarter, and the system
            equilibrates during the rest. With `exchange`, it is the time for which each window
            equilibrates. A plain number is in ps.
        exchange : bool, optional
            Whether all windows run at once, each started from a pull, and neighbours swap their
            configurations. Only `run_ensemble` can run that.

        Returns
        -------
        Schedule
            Of the kind "umbrella".

        Examples
        --------
        >>> from openneq import Schedule
        >>> Schedule.umbrella("1 nm", "2 nm", "100 ps", windows=11, hold="20 ps")
        <Schedule: umbrella from 1 nm to 2 nm in 1300 ps>
        """
        if isinstance(windows, Real):
            knots, units = even_knots(start, end, whole_number(windows, "windows", least=2))
        else:
            knots, units = as_knots([start, *as_list(windows), end])
        if (exchange or not isinstance(windows, Real)) and (_advances(knots) <= 0).any():
            raise InputError("The windows must lie in order between the start and a different end.")
        sampling, rest = positive(duration, "ps", "duration"), positive(hold, "ps", "hold")
        legs = [Leg(sampling, knots[0], knots[0], "sample")]
        for a, b in pairwise(knots):
            legs += [Leg(rest / 4, a, b, "transfer"), Leg(rest * 3 / 4, b, b, "hold")]
            legs += [Leg(sampling, b, b, "sample")]
        given = UmbrellaWindows(tuple(knots), sampling, rest, bool(exchange))
        return cls(tuple(legs), units, "umbrella", _windows=given)

    @classmethod
    def piecewise(
        cls,
        times: Sequence[QuantityLike] | Array | Quantity,
        centers: Sequence[CenterLike] | Array | Quantity,
        *,
        spring_scale: Sequence[float] | Array | None = None,
        smooth: bool = False,
    ) -> Schedule:
        """A pull through given centres at given times, which are called its knots.

        A repeated centre makes a hold, and a repeated time makes a jump. A schedule that returns
        exactly the way that it came has the symmetry "there-and-back".

        Parameters
        ----------
        times : list of float, str or Quantity
            The time of each knot, starting at 0. Plain numbers are in ps.
        centers : list
            The centre at each knot, or for several CVs a list of them. Plain numbers are in nm
            or rad.
        spring_scale : list of float, optional
            A factor on the spring constants at each knot, by default 1.
        smooth : bool, optional
            Whether each move starts and stops at rest, in place of having a constant speed.

        Returns
        -------
        Schedule
            Of the kind "pull".

        Examples
        --------
        >>> from openneq import Schedule
        >>> Schedule.piecewise(["0 ps", "50 ps", "60 ps"], ["1 nm", "1.2 nm", "2 nm"])
        <Schedule: pull from 1 nm to 2 nm in 60 ps>
        """
        clock = [positive(time, "ps", "times", or_zero=True) for time in as_list(times)]
        knots, units = as_knots(as_list(centers))
        scales = [1.0] * len(knots) if spring_scale is None else as_list(spring_scale)
        scales = [positive(scale, "", "spring_scale", or_zero=True) for scale in scales]
        if not 2 <= len(clock) == len(knots) == len(scales):
            raise InputError("times, centers and spring_scale need one entry for each of 2+ knots.")
        if clock[0] != 0 or clock[-1] == 0 or clock != sorted(clock):
            raise InputError("times must start at 0 and increase.")
        if not any(scales):
            raise InputError("spring_scale must not be 0 throughout.")
        legs = []
        for (t0, a, k0), (t1, b, k1) in pairwise(zip(clock, knots, scales, strict=True)):
            leg = Leg(round(t1 - t0, 9), a, b, scale=(k0, k1))
            legs.append(leg if leg.moves else replace(leg, role="hold"))
        palindrome = legs == [leg.reversed() for leg in legs[::-1]] and len(legs) % 2 == 0
        symmetry: Symmetry = "there-and-back" if palindrome and len(set(knots)) > 1 else "none"
        return cls(tuple(legs), units, _symmetry=symmetry, _smooth=smooth)

    def reversed(self) -> Schedule:
        """The same path, followed backwards.

        Returns
        -------
        Schedule
            With the centre λ(τ − t), where τ is the duration.

        Examples
        --------
        >>> from openneq import Schedule
        >>> Schedule.linear("1 nm", "2 nm", "10 ps").reversed()
        <Schedule: pull from 2 nm to 1 nm in 10 ps>
        """
        legs = tuple(leg.reversed() for leg in self._legs[::-1])
        windows = None if self._windows is None else self._windows.reversed()
        return replace(self, _legs=legs, _windows=windows)

    @property
    def duration(self) -> unit.Quantity:
        """The time from the first step to the last, holds included, as an OpenMM quantity."""
        return sum(leg.duration for leg in self._legs) * unit.picosecond

    @property
    def kind(self) -> Kind:
        """One of "pull", "multistep" and "umbrella"."""
        return self._kind

    @property
    def symmetry(self) -> Symmetry:
        """One of "none", "there-and-back" and "mirror"."""
        return self._symmetry

    @property
    def smooth(self) -> bool:
        """Whether each move eases in and out."""
        return self._smooth

    @property
    def exchange(self) -> bool:
        """Whether its umbrella windows run at once and exchange. `times` counts them in turn."""
        return self._windows is not None and self._windows.exchange

    @property
    def times(self) -> Array:
        """The time of each knot in ps. A knot is where a move or a hold starts or ends."""
        return np.cumsum([0.0, *(leg.duration for leg in self._legs)])

    @property
    def durations(self) -> Array:
        """How long each move or hold lasts, in ps."""
        return np.array([leg.duration for leg in self._legs])

    @property
    def centers(self) -> Array:
        """The trap centre at each knot in nm or rad, shaped (knot, CV)."""
        return np.array([self._legs[0].start, *(leg.end for leg in self._legs)])

    @property
    def spring_scale(self) -> Array:
        """The factor on the spring constants at each knot."""
        return np.array([self._legs[0].scale[0], *(leg.scale[1] for leg in self._legs)])

    @property
    def units(self) -> tuple[str | None, ...]:
        """For each CV "nm", "rad" or "", or None if its centres were given as plain numbers."""
        return self._units

    def __repr__(self) -> str:
        kind: str = self._kind if self._symmetry == "none" else self._symmetry
        if self.exchange:
            kind += " with exchanges"
        far = len(self._legs) // 2 if kind == "there-and-back" else -1
        start, end = (_in_words(self.centers[knot], self._units) for knot in (0, far))
        return f"<Schedule: {kind} from {start} to {end} in {self.times[-1]:g} ps>"

    def _description(self) -> dict[str, object]:
        def tidy(values: Array | float) -> object:  # so that Å and nm describe one protocol
            return (np.round(values, 9) + 0.0).tolist()

        if self.exchange:  # without the duration, since more of it extends the same run
            return {
                "kind": self._kind,
                "exchange": True,
                "centers": tidy(windows_of(self).centers),
                "hold": tidy(windows_of(self).hold),
            }
        return {
            "kind": self._kind,
            "symmetry": self._symmetry,
            "smooth": self._smooth,
            "times": tidy(self.times),
            "centers": tidy(self.centers),
            "spring_scale": tidy(self.spring_scale),
        }


def hold_durations(schedule: Schedule) -> list[float]:
    return [leg.duration for leg in schedule._legs if leg.role == "hold"]


def windows_of(schedule: Schedule) -> UmbrellaWindows:
    """Of an umbrella schedule."""
    assert schedule._windows is not None
    return schedule._windows


def _advances(knots: Sequence[tuple[float, ...]]) -> Array:
    """From each knot to the next, along the line from the first to the last."""
    return np.asarray(np.diff(knots, axis=0) @ np.subtract(knots[-1], knots[0]))


def _in_words(center: Array, units: Sequence[str | None]) -> str:
    words = [f"{x:g} {given or ''}".strip() for x, given in zip(center, units, strict=True)]
    return words[0] if len(words) == 1 else f"({', '.join(words)})"
