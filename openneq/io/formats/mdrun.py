"""The pullf and pullx output of one mdrun, as a pull or as an umbrella window."""

import math
from dataclasses import replace

import numpy as np

from openneq.data.ensemble import Array, Coordinate
from openneq.data.periods import nearest_image
from openneq.data.pull_vector import DISPLACEMENT
from openneq.errors import InputError, option
from openneq.io.assemble.coordinate import check_coordinate
from openneq.io.assemble.raw_pull import LinearTrap, RawPull, cumulative, fit_trap, integrate
from openneq.io.assemble.restarts import stitched
from openneq.io.file import File
from openneq.io.formats.mdp import Mdp, PullCoordinate, settings_for
from openneq.io.formats.xvg import Xvg
from openneq.io.options import Reading, reverse_advice

Pair = tuple[File | None, File | None]  # the forces and the positions of one run

_ANGLE = Coordinate("cv", "rad", 2 * math.pi)
_NEAR_THE_SEAM = math.radians(150)


class MdrunOutput:
    def __init__(self, pair: Pair, settings: list[Mdp], reading: Reading) -> None:
        file = next(file for file in pair if file)
        self.forces, self.positions = (None if one is None else Xvg(one) for one in pair)
        self.name, self.mdp, self.reading = file.name, settings_for(file, settings), reading
        for output, letter in ((self.forces, "f"), (self.positions, "x")):
            if output and self.mdp and not output.has_header:
                output.is_averaged = self.mdp.averages(letter)
        if self.forces and not self.forces.has_header and not self.mdp:
            reading.note("GROMACS files with no header: assumed forces that are not averaged.")
        self.output = next(output for output in (self.forces, self.positions) if output)
        self.count = self.output.count if self.forces else self.output.coordinates
        if self.mdp and self.mdp.count != self.count:
            stated = f"{self.mdp.name} has {self.mdp.count} pull coordinates"
            raise InputError(f"{stated}, {self.name} has {self.count}.")
        # A name is looked up later, among the coordinates that turn out to move.
        chosen = reading.options.coordinate
        self.chosen_number = None if isinstance(chosen, str) else chosen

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
        pulls = [self._along(n, *trap, moves) for n, trap in zip(numbers, traps, strict=True)]
        from_start = self.mdp and any(trap.from_start and trap.rate for trap in self.mdp.traps)
        pull = RawPull(
            self.name,
            work=sum((one.work for one in pulls[1:]), pulls[0].work),
            clock=self.output.time,
            center=_side_by_side(pulls, "center"),
            cv=_side_by_side(pulls, "cv"),
            spring=_side_by_side(pulls, "spring"),
            coordinates=[one.coordinates[0] for one in pulls],
            temperature=self.mdp.temperature if self.mdp else None,
            is_integrated=not self.output.is_averaged,
            may_be_averaged=not (self.output.has_header or self.mdp),
            own_start="pull-coord1-start = yes" if from_start else "",
        )
        return stitched(pull)

    def _described(self, number: int) -> tuple[Coordinate, LinearTrap]:
        settings = self.mdp.coordinate(number) if self.mdp else None
        coordinate = settings.coordinate if settings else self._unstated_coordinate()
        trap = self._trap(number, settings, coordinate)
        if math.isnan(trap.start):
            coordinate = Coordinate(DISPLACEMENT, coordinate.unit)
        return coordinate, trap

    def _along(self, number: int, coordinate: Coordinate, trap: LinearTrap, moves: bool) -> RawPull:
        """The pull on one coordinate, or its window if no trap `moves`."""
        time = self.output.time
        center = (np.nan_to_num(trap.start) + trap.rate * time)[:, None]
        pull = RawPull(self.name, np.zeros_like(time), center=center, coordinates=[coordinate])
        spring = self._spring(number, trap, time)
        if not moves:
            return self._window(number, pull, spring)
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
        cv = center - self._stretch(number, pull, spring)
        distance = center - cv
        work = integrate(spring * distance, center) + integrate(distance**2 / 2, spring)
        return replace(pull, work=work, cv=cv, spring=spring)

    def _window(self, number: int, pull: RawPull, spring: Array | None) -> RawPull:
        if spring is None and self.count > 1:
            return pull
        if self.output.is_averaged:
            raise InputError(
                f"{self.name}: the trap never moves, and a window must not be averaged."
            )
        if pull.is_displacement:
            raise InputError(
                f"{self.name}: with pull-coord{number}-start = yes, only the pullx file shows "
                "where the window is. Give those too."
            )
        if spring is None:
            return pull if self.forces else self._with_position(number, pull)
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
        if self.forces:
            held = spring > 0
            if held.all():
                return self.forces.force(number)[:, None] / spring
            rows = np.flatnonzero(held)
            known = self.forces.force(number)[rows] / spring[rows, 0]
            return np.asarray(np.interp(np.arange(len(pull)), rows, known))[:, None]
        if pull.is_displacement:
            raise self._positions_only()
        return self._with_position(number, pull).stretch

    def _with_position(self, number: int, pull: RawPull) -> RawPull:
        return replace(pull, cv=self._position(number, pull.coordinates[0])[:, None])

    def _positions_only(self) -> InputError:
        return InputError(f"{self.name} holds positions only. Give the pullf file or the .mdp.")

    def _unstated_coordinate(self) -> Coordinate:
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
        is_constant = not (settings and settings.changes)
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
            more = "" if self.positions else " or the pullx files as well"
            raise InputError(
                f"{self.name} does not give the pulling rate. Pass it, as in "
                f"{option('velocity', '0.01 nm/ps')}, or give the .mdp file{more}. Umbrella "
                "windows need one of those files."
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


def _side_by_side(pulls: list[RawPull], name: str) -> Array | None:
    """One column for each coordinate. Those at rest get a placeholder, as they are dropped."""
    if len(pulls) == 1:
        return pulls[0].columns.get(name)
    if any(name not in pull.columns and pull.work.any() for pull in pulls):
        return None
    return np.column_stack([pull.columns.get(name, np.zeros(len(pull))) for pull in pulls])
