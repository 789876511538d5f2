"""The columns of a table that follow a pull, checked against each other."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from openneq.data.ensemble import Array, Coordinate
from openneq.data.pull_vector import DISPLACEMENT
from openneq.errors import InputError, option
from openneq.io.assemble.gather import needs_temperature
from openneq.io.assemble.raw_pull import RawPull, fit_springs, fit_trap, integrate, jumps, trap_work
from openneq.io.formats.table_layout import Layout
from openneq.io.formats.work_column import WorkColumn, ratio
from openneq.io.options import Contradiction, is_unit_of
from openneq.units import factor

_MIXED_UNITS = {10: ("A", "nm"), 180 / np.pi: ("deg", "rad")}
_SOURCES = ("increment", "work", "force")


def curves(table: Layout, values: dict[int, Array], run: str) -> Iterator[WorkColumn]:
    """One for each column of work or force."""
    name, roles = f"{table.name}[{run}]" if run else table.name, table.roles
    known = [role for role in _SOURCES if role in table.stated.roles]
    role = next((role for role in (*known, "work", *_SOURCES, "cv") if role in roles), None)
    if role is None or (len(roles[role]) > 1 and "cv" in roles):
        raise table.unclear()
    protocol, is_work = _protocol(table, values, name), role in ("work", "increment")
    for column in roles[role]:
        if is_work or role == "cv" or not table.unit(column, None) or not table.reading.temperature:
            energy, in_kt = table.energy_scale(column if is_work else None)
        else:
            energy, in_kt = 1.0, False  # the force has a unit of its own
        pull = replace(protocol, in_kt=in_kt, role=role, column=table.number(column))
        if len(roles[role]) > 1:
            pull = replace(pull, name=f"{name}, column {column + 1}")
        force = None
        if role == "force" or (is_work and len(roles[role]) == len(roles.get("force", ())) == 1):
            source = column if role == "force" else roles["force"][0]
            force = _force(table, pull, values[source], source, energy)
        if is_work:
            yield replace(pull, work=values[column] * energy, force=force)
        else:
            yield _integrated(table, replace(pull, is_integrated=True), force)


def _protocol(table: Layout, values: dict[int, Array], name: str) -> WorkColumn:
    """The columns other than work and force."""
    reading, rows = table.reading, len(next(iter(values.values())))
    pull = WorkColumn(name, np.zeros(rows), cv_names=table.cv_names)
    for role in ("center", "cv"):
        if role in table.roles:
            column = table.only(role)
            scale, unit = table.cv_scale(column)
            scaled = values[column][:, None] * scale
            pull = replace(pull, center=scaled) if role == "center" else replace(pull, cv=scaled)
            pull = replace(pull, coordinates=[Coordinate("cv", unit)])
    if "time" in table.roles:
        column = table.only("time")
        stated = table.unit(column, "time")
        tick = factor(stated, "ps", table.name) if stated else reading.time_scale("Table")
        pull = replace(pull, clock=_without_ties(values[column], pull.center), tick=tick)
    elif "step" in table.roles:
        pull = replace(pull, clock=values[table.only("step")], tick=reading.timestep)
    elif reading.timestep:
        pull = replace(pull, clock=np.arange(rows, dtype=float), tick=reading.timestep)
    if pull.center is not None:
        _check_steady(table, pull.center[:, 0])
        if pull.cv is not None:
            _check_same_unit(table, pull.center, pull.cv)
    return pull


def _without_ties(time: Array, center: Array | None) -> Array:
    """A clock that is coarser than the rows repeats its stamps. A restart repeats the trap too."""
    steps = np.diff(time)
    tied = steps == 0
    if not tied.any() or tied.all() or (steps < 0).any():
        return time
    if not (tied.mean() > 0.1 if center is None else np.diff(center[:, 0])[tied].any()):
        return time
    firsts = np.flatnonzero(np.r_[True, ~tied])
    rows, pace = np.arange(len(time)), np.ptp(time) / firsts[-1]
    beyond = pace * (rows - firsts[-1]).clip(min=0)
    return np.asarray(np.interp(rows, firsts, time[firsts]) + beyond)


def _check_steady(table: Layout, center: Array) -> None:
    moves = np.diff(center)
    turns = np.count_nonzero(moves[1:] * moves[:-1] < 0)
    jitters = turns > max(0.2 * len(moves), 5) and np.abs(moves).sum() > 1.5 * np.ptp(center)
    if jitters and table.reading.options.between is None:
        column = table.number(table.only("center"))
        raise InputError(
            f"{table.name}: the centre in column {column} goes back and "
            f"forth from row to row, as a CV does. If it is the CV, pass "
            f"{option('columns', 'center=none')} in its place and {option('velocity')}, with "
            f"{option('timestep')} for the time between rows if no column has it. If it is a "
            f"measured position of the trap, pass {option('between')}."
        )


def _check_same_unit(table: Layout, center: Array, cv: Array) -> None:
    columns = [table.only("center"), table.only("cv")]
    if all(table.unit(column, None) for column in columns):
        return
    gap = np.median(np.abs(center - cv))
    for size, units in _MIXED_UNITS.items():
        for scale, (ours, theirs) in ((size, units), (1 / size, units[::-1])):
            if np.median(np.abs(center - scale * cv)) < 0.15 * gap * min(scale, 1):
                first, second = map(table.number, columns)
                named = f"center={first} ({ours}),cv={second} ({theirs})"
                raise InputError(
                    f"{table.name}: the centre and the CV lie a factor of {size:.3g} apart. Give "
                    f"each its unit, as in {option('columns', named)}, beside the other columns."
                )


def _force(table: Layout, pull: RawPull, values: Array, column: int, energy: float) -> Array:
    """In kJ/mol or kT for each nm or rad, shaped (frame, 1)."""
    stated = table.unit(column, None)
    if stated and pull.center is None and pull.cv is None:
        length, unit = 1.0, "rad" if table.reading.is_angular else "nm"
    else:
        length, unit = table.cv_scale(None)
    if not stated:
        return values[:, None] * energy / length
    if pull.in_kt and not is_unit_of(stated, f"kT/{unit or 1}"):
        raise needs_temperature(table.name)
    wanted = f"{'kT' if pull.in_kt else 'kJ/mol'}" + (f"/{unit}" if unit else "")
    scale = factor(stated, wanted, table.name, temperature=table.reading.temperature)
    return values[:, None] * scale


def _integrated(table: Layout, pull: WorkColumn, force: Array | None) -> WorkColumn:
    reading = table.reading
    if pull.center is None and pull.cv is None:
        pull = replace(pull, coordinates=[Coordinate("cv", reading.implied_cv_unit)])
    unit = pull.coordinates[0].unit
    spring = reading.spring_constant(unit, pull.in_kt)
    if force is None:
        if pull.center is None or pull.cv is None or spring is None:
            raise table.empty_column() or InputError(
                f"{table.name} has no work or force column. To get the work from the CV, it "
                f"needs a center column and {option('spring_constant')}."
            )
        return replace(pull, work=trap_work(pull, np.array([spring])))
    if pull.cv is not None:
        pull, force = _with_trap_of(table, pull, force, spring)
    if pull.center is None:
        velocity = reading.velocity(unit)
        if not (pull.has_time and velocity):
            raise InputError(
                f"{table.name}: work is the force times the trap's displacement. Give "
                f"{option('velocity')} with a time column, or with {option('timestep')} for the "
                "time between rows. Or give a center column, if one holds the trap's own position."
            )
        center = (velocity * (pull.tick or 1) * pull.clock)[:, None]
        pull = replace(pull, center=center, cv=None, coordinates=[Coordinate(DISPLACEMENT, unit)])
    if pull.cv is None and spring:
        pull = replace(pull, cv=pull.center - force / spring)
    springs = pull.spring if spring is None else np.broadcast_to(spring, pull.center.shape)
    if pull.cv is not None and springs is not None and jumps(pull.center, springs).any():
        return replace(pull, work=trap_work(pull, springs))
    return replace(pull, work=integrate(force, pull.center), may_be_averaged=True)


def _with_trap_of(
    table: Layout, pull: WorkColumn, force: Array, spring: float | None
) -> tuple[WorkColumn, Array]:
    """With the centre and the spring that the force and the CV imply, and the force on the CV."""
    if pull.center is None and pull.clock is not None:
        cv, precision = pull.cv[:, 0], 1e-3 * np.ptp(pull.cv)
        traps = (fit_trap(pull.clock, cv, sign * force[:, 0], precision) for sign in (1, -1))
        trap = next((trap for trap in traps if trap and trap.spring), None)
        if trap:
            pull = replace(pull, center=(trap.start + trap.rate * pull.clock)[:, None])
    if pull.center is None:
        return pull, force
    stiffness = ratio(force, pull.stretch)
    if stiffness is None:
        return pull, force
    if stiffness < 0:
        table.reading.note("The force column is that on the trap, so its sign was changed.")
        force = -force
    if spring and not 0.8 < abs(stiffness) / spring < 1.25:
        raise Contradiction(
            f"{table.name}: the force is {abs(stiffness) / spring:.3g} times k(centre − CV), with "
            f"the k of {option('spring_constant')}. A column can be given its own unit, as in "
            f"{option('columns', 'force=3 (pN)')}."
        )
    if spring:
        table.reading.checked |= {"energy", "cv"}
        return pull, force
    return replace(pull, spring=fit_springs(pull.stretch, force[:, 0])), force
