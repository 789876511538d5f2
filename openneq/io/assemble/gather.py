"""From the pulls that a reader found to an ensemble, with the user's options applied."""

import mmap
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from openneq.data.clamp import by_speed, speed_of
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.pull_vector import DISPLACEMENT
from openneq.errors import InputError, option
from openneq.findings import REMARK, add_finding
from openneq.io.assemble.align import Uneven, aligned, doubt_own_starts, note_partial_columns
from openneq.io.assemble.between import cut_pulls, note_coverage
from openneq.io.assemble.coordinate import SEVERAL_CVS, along_coordinate
from openneq.io.assemble.direction import by_direction, check_names
from openneq.io.assemble.first_row import from_zero
from openneq.io.assemble.pooling import one_at_a_time
from openneq.io.assemble.raw_pull import RawPull
from openneq.io.assemble.redundancy import check_energy_unit, check_spring
from openneq.io.assemble.restarts import joined
from openneq.io.assemble.sparse_rows import allow_for_noise, check_gaps
from openneq.io.assemble.windows import after_discard, gather_windows, is_window
from openneq.io.file import NoData, Source, each
from openneq.io.options import Contradiction, Reading, contradicted
from openneq.io.remarks import holding
from openneq.units import BOLTZMANN, Kelvin

APART = "unpooled"  # in the metadata of a pull that shares no frames with the others of its speed


def gather(pulls: Iterable[RawPull], reading: Reading, pmf_advice: str = "") -> list[Source]:
    """One ensemble, or one for each direction of cycles.

    `pmf_advice` says how to make the engine write what a PMF takes.
    """
    if reading.options.parts:
        reading.applied.add("parts")
        pulls = [joined(list(pulls), reading)]
    begun = 0

    def prepared(pull: RawPull) -> RawPull:
        nonlocal begun
        begun += 1
        return _prepared(pull, reading)

    ready = list(_sharing(each(pulls, prepared)))
    if any(map(is_window, ready)):
        return [(ready[0].name, gather_windows(ready, _temperature(ready, reading), reading))]
    check_names([p.name for p in ready if p.center is None or p.is_displacement], reading)
    lost = begun - len(ready)
    ready = _from_lower_end(from_zero(ready, reading))
    name, faults = ready[0].name, []
    sources: list[Source] = []
    for direction, side in by_direction(ready, reading).items():
        note_coverage(side, reading)
        has_speeds = not reading.by_speed and len(by_speed(side, _speed)) > 1
        missing = 0 if sources else lost
        try:
            if reading.by_speed:
                found = _each_speed(side, missing, reading, pmf_advice)
            else:
                found = [(name, _ensemble(side, missing, reading, pmf_advice))]
            sources += marked(found, direction)
        except Uneven as error:  # the other direction may narrow the range that is offered
            faults.append(Uneven(f"{error}{one_at_a_time()}") if has_speeds else error)
    if faults:
        raise faults[0]
    return sources


def marked(sources: list[Source], direction: str | None) -> list[Source]:
    return [(name, pulls._with_metadata(direction=direction)) for name, pulls in sources]


def needs_temperature(name: str) -> InputError:
    example = option("temperature", 300)
    return InputError(f"{name} does not give the temperature. Pass it, as in {example}.")


def _each_speed(pulls: list[RawPull], lost: int, reading: Reading, pmf_advice: str) -> list[Source]:
    """An ensemble for each speed, or for each pull where pooling would refuse or lose some."""
    sources: list[Source] = []
    for group in by_speed(pulls, _speed):
        missing = 0 if sources else lost
        try:
            with holding() as held:
                pooled = _ensemble(list(group), missing, reading, pmf_advice)
            is_whole = len(pooled) == len(group) or reading.options.between is not None
        except Uneven:
            if reading.options.between is not None:
                raise
            is_whole = False
        if is_whole:
            sources.append((group[0].name, pooled))
            held.release()
        else:
            for pull in group:
                alone = _ensemble([pull], 0 if sources else lost, reading, "")
                sources.append((pull.name, replace(alone, metadata={APART: "true"})))
    return sources


def _speed(pull: RawPull) -> float:
    return speed_of(pull.center, None if pull.clock is None else pull.clock * (pull.tick or 1))


def _ensemble(pulls: list[RawPull], lost: int, reading: Reading, pmf_advice: str) -> PathEnsemble:
    """Empties `pulls`, so that the work is never held twice."""
    begun = len(pulls) + lost
    temperature = _temperature(pulls, reading)
    if not reading.options.carried_work:
        allow_for_noise(pulls, BOLTZMANN * temperature if temperature else 1.0, reading)
    note_partial_columns(pulls, reading)
    if reading.options.between is not None:
        pulls[:] = cut_pulls(pulls, reading)
    pulls[:] = aligned(pulls)
    first = pulls[0]
    has_cv = all(pull.cv is not None for pull in pulls) and first.center is not None
    if first.center is None:
        reading.note("End states only, as the trap centre is not known.")
    explained = reading.options.carried_work or any(SEVERAL_CVS in n for n in reading.notes)
    if pmf_advice and not explained and (not has_cv or first.spring is None):
        reading.note(pmf_advice)
    if first.is_displacement:
        _note_unknown_start(pulls, reading)
    labels = [pull.name for pull in pulls]
    cv = np.stack([pull.cv for pull in pulls]) if has_cv else None
    ensemble = PathEnsemble(
        work=_stacked_work(pulls),
        center=first.center,
        cv=cv,
        spring_constant=first.spring if first.spring is not None and first.spring.any() else None,
        temperature=temperature,
        time=first.elapsed if first.has_time else None,
        symmetry="there-and-back" if _retraces(first) else "none",
        coordinates=first.coordinates if first.center is not None else (),
        labels=labels,
        left_out=begun - len(labels),
    )
    check_energy_unit(ensemble, reading)
    # Work that is yet to be negated is left for the verdict to judge.
    if not (reading.is_reverse and reading.options.negate_reverse):
        check_spring(ensemble, first.is_integrated, reading)
    return ensemble


def _note_unknown_start(pulls: list[RawPull], reading: Reading) -> None:
    reading.note("The trap's start is not known: positions count from the path's lower end.")
    if not pulls[0].own_start or len(pulls) == 1:
        return
    cause = f"Each trap starts at its own replica's CV, because of {pulls[0].own_start}."
    if pulls[0].spring is None:  # a constraint would have held the replicas at one value
        reason = f"{cause} This assumes that the CV was the same in all of them."
        add_finding(REMARK, "assumed-start", reason)
    else:
        doubt_own_starts(cause)


def _prepared(pull: RawPull, reading: Reading) -> RawPull:
    if len(pull) < 2:
        raise NoData(f"{pull.name} has only one row.")
    if pull.clock is not None and not (pull.clock[1:] > pull.clock[:-1]).all():
        raise InputError(f"{pull.name}: the time does not increase from row to row.")
    pull = after_discard(pull, reading)
    if is_window(pull):
        return _with_spring(pull, reading)
    pull = _with_spring(_with_velocity(along_coordinate(pull, reading), reading), reading)
    if reading.options.between is None:
        check_gaps(pull)
    if pull.is_displacement and pull.center is not None:
        return pull.shifted(-pull.center[0])
    return pull


def _from_lower_end(pulls: list[RawPull]) -> list[RawPull]:
    """Where the start is unknown, that is the same point in both directions."""
    lows = [p.center.min(axis=0) for p in pulls if p.center is not None and p.is_displacement]
    if len(lows) < len(pulls) or len({len(low) for low in lows}) > 1:
        return pulls
    origin = np.min(lows, axis=0)
    if not origin.any():
        return pulls
    return list(_sharing(pulls.pop(0).shifted(-origin) for _ in range(len(pulls))))


def _with_velocity(pull: RawPull, reading: Reading) -> RawPull:
    """A stated velocity gives the centre from the time or the other way round, or is checked."""
    if reading.options.velocity is None or len(pull.coordinates) > 1:
        return pull
    if pull.center is None:
        if not pull.has_time:
            return pull
        unit = reading.implied_cv_unit
        per_tick = (reading.velocity(unit) or 0.0) * (pull.tick or 0.0)
        center = per_tick * (pull.clock - pull.clock[0])[:, None]
        coordinate = replace(pull.coordinates[0], name=DISPLACEMENT, unit=unit)
        return replace(pull, center=center, cv=None, coordinates=[coordinate])
    unit = pull.coordinates[0].unit
    speed = abs(reading.velocity(unit) or 0.0)
    steps = np.abs(np.diff(pull.center[:, 0]))
    if pull.clock is None:
        return replace(pull, clock=np.r_[0, np.cumsum(steps)] / speed, tick=1.0)
    if not steps.any():
        return pull
    per_tick = steps.sum() / np.diff(pull.clock)[steps > 0].sum()
    if not pull.tick:
        return replace(pull, tick=per_tick / speed)
    if abs(per_tick / pull.tick / speed - 1) > 0.02:
        raise Contradiction(
            f"{pull.name}: the trap moves at {per_tick / pull.tick:.4g} {unit}/ps, but "
            f"{option('velocity')} says {speed:.4g}. Leave it out, or check the units."
        )
    if not pull.is_displacement:  # whose centre is from the velocity itself
        reading.checked.add("cv")
    return pull


def _with_spring(pull: RawPull, reading: Reading) -> RawPull:
    unit = pull.coordinates[0].unit
    given = None if pull.center is None else reading.spring_constant(unit, pull.in_kt)
    if given is None:
        return pull
    if pull.spring is None:
        return replace(pull, spring=np.array([given]))
    if not np.allclose(pull.spring.max(axis=0), given, rtol=0.01, atol=0):
        raise Contradiction(
            f"{pull.name} has the spring constant {pull.spring.max():.5g}, but "
            f"{option('spring_constant')} says {given:.5g} (k in ½k·d², kJ/mol/{unit or 1}^2). "
            "Check the units."
        )
    reading.checked |= {"energy", "cv"}
    return pull


def _sharing(pulls: Iterable[RawPull]) -> Iterator[RawPull]:
    """The pulls, holding one copy of the columns that are the same in all of them."""
    previous = None
    for pull in pulls:
        if previous is not None:
            columns = {name: getattr(previous, name) for name in ("clock", "center")}
            same = {n: a for n, a in columns.items() if np.array_equal(a, getattr(pull, n))}
            pull = replace(pull, **same)
        previous = replace(pull, work=_off_heap(pull.work))
        yield previous


def _off_heap(values: Array) -> Array:
    """In pages that go back to the system once released, which the allocator's would not."""
    if values.nbytes < 2**19:
        return values
    copy = np.frombuffer(mmap.mmap(-1, values.nbytes, access=mmap.ACCESS_COPY))
    copy[:] = values
    return copy


def _stacked_work(pulls: list[RawPull]) -> Array:
    work = np.empty((len(pulls), len(pulls[0])))
    while pulls:
        row = len(pulls) - 1
        work[row] = pulls.pop().work
    return work


def _temperature(pulls: list[RawPull], reading: Reading) -> float | None:
    stated = reading.stated_temperature
    recorded = {pull.temperature: pull.name for pull in pulls if pull.temperature}
    if len(recorded) > 1:
        listed = ", ".join(f"{name} at {kelvin:g} K" for kelvin, name in recorded.items())
        raise InputError(f"The pulls were run at different temperatures: {listed}.")
    for kelvin in recorded:
        if stated is None:
            reading.note(f"The temperature, {kelvin:g} K, is that of the run's thermostat.")
            return Kelvin(kelvin)
        if abs(kelvin - stated) > 0.5:
            fact = f"The thermostat of {recorded[kelvin]} was set to {kelvin:g} K"
            raise contradicted(fact, "temperature", f"{stated:g}")
    physical = [pull.name for pull in pulls if not pull.in_kt]
    if reading.temperature is None and physical:
        raise needs_temperature(physical[0])
    return reading.temperature


def _retraces(pull: RawPull) -> bool:
    """Whether the protocol is its own reverse."""
    if pull.center is None:
        return False
    span = np.ptp(pull.center, axis=0).max()
    mirrored = bool(span) and np.allclose(pull.center, pull.center[::-1], rtol=0, atol=1e-6 * span)
    if mirrored and pull.clock is not None:
        mirrored = np.allclose(np.diff(pull.clock), np.diff(pull.clock)[::-1], rtol=1e-3)
    return mirrored and (pull.spring is None or np.allclose(pull.spring, pull.spring[::-1]))
