"""The pullf and pullx output of one mdrun, as a pull or as an umbrella window."""

import math
from dataclasses import dataclass, replace

import numpy as np

from openneq.data.ensemble import Array, Coordinate
from openneq.data.periods import nearest_image
from openneq.data.pull_vector import DISPLACEMENT
from openneq.errors import InputError, option
from openneq.io.assemble.coordinate import check_coordinate
from openneq.io.assemble.raw_pull import (
    LinearTrap,
    RawPull,
    cumulative,
    fit_trap,
    integrate,
    stretch,
)
from openneq.io.assemble.restarts import stitched
from openneq.io.file import File
from openneq.io.formats.mdp import Mdp, PullCoordinate, settings_for
from openneq.io.formats.xvg import Xvg
from openneq.io.options import Reading, reverse_advice

Pair = tuple[File | None, File | None]  # the forces and the positions of one run

_ANGLE = Coordinate("cv", "rad", 2 * math.pi)
_NEAR_THE_SEAM = math.radians(150)


@dataclass
class MdrunOutput:
    """The output of one mdrun."""

    name: str
    forces: Xvg | None
    positions: Xvg | None
    mdp: Mdp | None
    reading: Reading

    @classmethod
    def of(cls, pair: Pair, settings: list[Mdp], reading: Reading) -> "MdrunOutput":
        file = next(file for file in pair if file)
        forces, positions = (None if one is None else Xvg(one) for one in pair)
        run = cls(file.name, forces, positions, settings_for(file, settings), reading)
        for output, letter in ((forces, "f"), (positions, "x")):
            if output and run.mdp and not output.has_header:
                output.is_averaged = run.mdp.averages(letter)
        if forces and not forces.has_header and not run.mdp:
            reading.note("GROMACS files with no header: assumed forces that are not averaged.")
        if run.mdp and run.mdp.count != run.count:
            raise InputError(
                f"{run.mdp.name} has {run.mdp.count} pull coordinates, {run.name} has {run.count}."
            )
        return run

    @property
    def output(self) -> Xvg:
        return next(output for output in (self.forces, self.positions) if output)

    @property
    def count(self) -> int:
        return self.forces.count if self.forces else self.output.coordinates

    @property
    def chosen_number(self) -> int | None:
        """A name is looked up later, among the coordinates that turn out to move."""
        chosen = self.reading.options.coordinate
        return None if isinstance(chosen, str) else chosen

    def pull(self) -> RawPull:
        numbers = list(range(1, self.count + 1))
        if self.chosen_number is not None:
            check_coordinate(self.chosen_number, self.count, self.name)
        elif self.count > 1 and not self.mdp and not self.positions:
            raise InputError(
                f"{self.name} has {self.count} pull coordinates. Give the number of the one that "
                f"moves with {option('coordinate')}, or give the .mdp file."
            )
        traps = [self._described(number) for number in numbers]
        units = {coordinate.unit for coordinate, _ in traps}
        if len(units) == 1 and self.reading.is_given("input_cv_unit"):
            self.reading.check_unit("cv", "deg" if "rad" in units else "nm", "GROMACS output")
        moves = self.mdp.moves if self.mdp else any(trap.rate for _, trap in traps)
        along = self._along if moves else self._window
        pulls = [along(number, *trap) for number, trap in zip(numbers, traps, strict=True)]
        from_start = self.mdp and any(trap.from_start and trap.rate for trap in self.mdp.traps)
        time = self.output.time
        pull = RawPull(
            self.name,
            work=sum((one.work for one in pulls[1:]), pulls[0].work),
            clock=time,
            center=_side_by_side([one.center for one in pulls]),
            cv=_side_by_side([one.cv for one in pulls], pulls),
            spring=_side_by_side([one.spring for one in pulls], pulls),
            coordinates=[one.coordinates[0] for one in pulls],
            temperature=self.mdp.temperature if self.mdp else None,
            is_integrated=not self.output.is_averaged,
            may_be_averaged=not (self.output.has_header or self.mdp),
            own_start="pull-coord1-start = yes" if from_start else "",
        )
        return stitched(pull)

    def _described(self, number: int) -> tuple[Coordinate, LinearTrap]:
        settings = self.mdp.coordinate(number) if self.mdp else None
        coordinate = self._coordinate(settings)
        trap = self._trap(number, settings, coordinate)
        if math.isnan(trap.start):
            coordinate = Coordinate(DISPLACEMENT, coordinate.unit)
        return coordinate, trap

    def _along(self, number: int, coordinate: Coordinate, trap: LinearTrap) -> RawPull:
        """The pull on one coordinate."""
        time = self.output.time
        center = (np.nan_to_num(trap.start) + trap.rate * time)[:, None]
        pull = RawPull(self.name, np.zeros_like(time), center=center, coordinates=[coordinate])
        spring = self._spring(number, trap, time)
        changes = spring is not None and np.ptp(spring) > 0
        if not trap.rate and not changes:
            return pull
        if self.output.is_averaged:  # each row is the mean force of the interval that it ends
            if not self.forces:
                raise InputError(
                    f"{self.name} holds averaged positions. Give the pullf file with it."
                )
            if changes:
                raise InputError(
                    f"{self.name} is averaged, so the work of changing the spring "
                    f"(pull-coord{number}-kB) cannot be had from it."
                )
            work = cumulative(self.forces.force(number)[1:] * np.diff(center[:, 0]))
            return replace(pull, work=work, spring=spring)
        if spring is None:
            if not self.forces:
                raise self._positions_only()
            return replace(pull, work=integrate(self.forces.force(number)[:, None], center))
        pull = replace(pull, cv=center - self._stretch(number, pull, spring), spring=spring)
        assert pull.cv is not None
        distance = center - pull.cv
        return replace(
            pull, work=integrate(spring * distance, center) + integrate(distance**2 / 2, spring)
        )

    def _window(self, number: int, coordinate: Coordinate, trap: LinearTrap) -> RawPull:
        pull = self._along(number, coordinate, trap)
        spring = self._spring(number, trap, self.output.time)
        if spring is None and self.count > 1:
            return pull
        if self.output.is_averaged:
            raise InputError(
                f"{self.name}: the trap never moves, and a window must not be averaged."
            )
        if coordinate.name == DISPLACEMENT:
            raise InputError(
                f"{self.name}: with pull-coord{number}-start = yes, only the pullx file shows "
                "where the window is. Give those too."
            )
        if spring is None:
            cv = self._position(number, coordinate)[:, None] if not self.forces else None
            return replace(pull, cv=cv)
        assert pull.center is not None
        return replace(pull, cv=pull.center - self._stretch(number, pull, spring), spring=spring)

    def _spring(self, number: int, trap: LinearTrap, time: Array) -> Array | None:
        """Shaped (frame, 1)."""
        settings = self.mdp.coordinate(number) if self.mdp else None
        if self.mdp and settings and settings.spring != settings.spring_b:
            first, last = settings.spring or 0, settings.spring_b or 0
            spring = first + (last - first) * self.mdp.lambdas(time)[:, None]
            spring[np.abs(spring) < 1e-9 * max(first, last)] = 0
            return spring if spring.any() else None
        return np.broadcast_to(trap.spring, (len(time), 1)) if trap.spring else None

    def _stretch(self, number: int, pull: RawPull, spring: Array) -> Array:
        """Centre less CV. The force gives it, except where the spring has faded to nothing."""
        assert pull.center is not None
        if self.forces:
            held = spring > 0
            if held.all():
                return self.forces.force(number)[:, None] / spring
            rows = np.flatnonzero(held)
            known = self.forces.force(number)[rows] / spring[rows, 0]
            return np.asarray(np.interp(np.arange(len(pull)), rows, known))[:, None]
        if pull.coordinates[0].name == DISPLACEMENT:
            raise self._positions_only()
        position = self._position(number, pull.coordinates[0])[:, None]
        return stretch(pull.center, position, pull.coordinates)

    def _positions_only(self) -> InputError:
        return InputError(f"{self.name} holds positions only. Give the pullf file or the .mdp.")

    def _coordinate(self, settings: PullCoordinate | None) -> Coordinate:
        if settings:
            period = 2 * math.pi if settings.geometry == "dihedral" else None
            name = settings.geometry if settings.geometry in ("distance", "dihedral") else "cv"
            return Coordinate(name, "rad" if settings.is_angular else "nm", period)
        if self.output.has_angles and self.count > 1 and not self.mdp:
            if self.reading.options.velocity is None:
                raise InputError(f"{self.name} has angles among its coordinates. Give the .mdp.")
        elif self.output.has_angles:
            return _ANGLE
        angular = self.reading.is_angular and (self.output.has_angles or not self.output.has_header)
        return _ANGLE if angular else Coordinate("cv", "nm")

    def _position(self, number: int, coordinate: Coordinate) -> Array:
        assert self.positions
        return _in_our_units(self.positions.position(number, self.count), coordinate)

    def _trap(
        self, number: int, settings: PullCoordinate | None, coordinate: Coordinate
    ) -> LinearTrap:
        """From the files themselves, or else the .mdp, or else the options. NaN is unknown."""
        if self.mdp and not settings:
            return LinearTrap(0.0, 0.0, None)
        is_constant = not (
            settings
            and self.mdp
            and self.mdp.changes_lambda
            and settings.spring != settings.spring_b
        )
        found = self._fitted(number, coordinate) if self.positions and is_constant else None
        if settings:
            return self._stated(number, settings, coordinate, found)
        if found is None and number != (self.chosen_number or 1):
            self.reading.note(f"GROMACS: assumed that the trap on coordinate {number} is at rest.")
            return LinearTrap(0.0, 0.0, None)
        if found is None:
            found = LinearTrap(math.nan, self._given_velocity(coordinate), None)
        elif self.forces and not self.forces.is_averaged:
            return found
        if found.rate or self.count == 1:
            return replace(found, spring=self.reading.spring_constant(coordinate.unit))
        return found

    def _stated(
        self,
        number: int,
        settings: PullCoordinate,
        coordinate: Coordinate,
        fitted: LinearTrap | None,
    ) -> LinearTrap:
        """The trap of the .mdp file, which must agree with the one that fits the rows."""
        start = math.nan if settings.from_start else settings.init
        if settings.from_start and self.positions:
            first = self._position(number, coordinate)[0]
            start = settings.init + first - settings.rate * self.positions.time[0]
        if fitted and not math.isclose(fitted.rate, settings.rate, rel_tol=0.01, abs_tol=1e-12):
            raise InputError(
                f"{self.name} was pulled at {fitted.rate:g} {coordinate.unit}/ps, but its .mdp "
                f"file says {settings.rate:g}. Each direction needs its own. {reverse_advice()}"
            )
        if fitted:
            start = nearest_image(fitted.start, coordinate.period, np.nan_to_num(start))
        return LinearTrap(start, settings.rate, settings.spring)

    def _given_velocity(self, coordinate: Coordinate) -> float:
        if not self.forces:
            raise self._positions_only()
        velocity = self.reading.velocity(coordinate.unit)
        if velocity is None:
            files = (
                "the .mdp file" if self.positions else "the .mdp file or the pullx files as well"
            )
            raise InputError(
                f"{self.name} does not give the pulling rate. Pass it, as in "
                f"{option('velocity', '0.01 nm/ps')}, or give {files}. Umbrella windows need one "
                "of those files."
            )
        return velocity

    def _fitted(self, number: int, coordinate: Coordinate) -> LinearTrap | None:
        assert self.positions
        time, averaged = self.positions.time, self.positions.is_averaged
        position = self._position(number, coordinate)
        rounding = 3e-5 * (np.abs(position).max() + np.ptp(position))
        if self.forces is None or self.forces.is_averaged != averaged:
            reference = self.positions.reference(number)
            if reference is None or averaged or not np.ptp(time):
                return None
            center = _in_our_units(reference, coordinate)
            rate = (center[-1] - center[0]) / (time[-1] - time[0] or np.ptp(time))
            return LinearTrap(center[0] - rate * time[0], rate, None)
        force = self.forces.force(number)
        time, ours, theirs = np.intersect1d(time, self.forces.time, return_indices=True)
        if len(time) < 6 or (averaged and len(time) < max(len(position), len(force)) - 1):
            return None
        position, force = position[ours], force[theirs]
        if averaged and coordinate.period:  # a mean of values on both sides of ±180° is none
            sound = int(np.argmax(np.r_[np.abs(position) > _NEAR_THE_SEAM, True]))
            if sound < 6:
                return None
            time, position, force = time[:sound], position[:sound], force[:sound]
        rounding += 1e-4 * np.ptp(position) / np.ptp(time)  # times have four decimals
        rows = slice(1, None)  # the first is not averaged, and may precede the constraint
        trap = fit_trap(time[rows], position[rows], force[rows], rounding)
        if trap is None and self.count == 1:
            raise InputError(
                f"{self.positions.name} and {self.name} are not the positions and forces of one "
                "umbrella or constraint that moves at a constant rate. Are they from the same run? "
                "If they are, the spring may change (pull-coord1-kB): give the .mdp file."
            )
        if trap and averaged:  # a mean belongs to the middle of its interval
            first = position[0] + (force[0] / trap.spring if trap.spring else 0)
            return replace(trap, start=first - trap.rate * time[0])
        return trap


def _in_our_units(values: Array, coordinate: Coordinate) -> Array:
    return np.unwrap(np.radians(values)) if coordinate.unit == "rad" else values


def _side_by_side(columns: list[Array | None], pulls: list[RawPull] | None = None) -> Array | None:
    """One column for each coordinate. Those at rest get a placeholder, as they are dropped."""
    if len(columns) == 1:
        return columns[0]
    filled = []
    for i, column in enumerate(columns):
        if column is None and pulls and pulls[i].work.any():
            return None
        filled.append(np.zeros((len(pulls[i]), 1)) if column is None and pulls else column)
    return np.column_stack([column for column in filled if column is not None])
