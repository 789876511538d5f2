"""Pulls cut to one range of the trap centre, whatever their lengths and their spacing."""

from dataclasses import replace

import numpy as np

from openneq.data.cutting import interpolated
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import between_frames
from openneq.data.windows import PullsOrWindows
from openneq.errors import InputError, option, option_name
from openneq.findings import DOUBTFUL, REMARK, add_finding, warn_harmless
from openneq.io.assemble.align import Uneven, names
from openneq.io.assemble.raw_pull import RawPull
from openneq.io.assemble.sparse_rows import check_gaps
from openneq.io.options import Reading, bare
from openneq.units import BOLTZMANN, to_float

_ROUNDING = 1e-4  # of the range
_SAME_FRAME = 0.05  # of an interval
_SAME_SPEED = 0.25
_DISSIPATES = 1.0  # kT of spread in the work, beyond which pulls have left equilibrium


def note_coverage(pulls: list[RawPull], reading: Reading) -> None:
    if all(map(_goes_one_way, pulls)):
        unit = pulls[0].coordinates[0].unit
        reading.covered += [(pull.center.min(), pull.center.max(), unit) for pull in pulls]


def common_range(reading: Reading) -> str:
    """The advice to take the range that the pulls of both directions cover, if there is one."""
    if not reading.covered:
        return ""
    lows, highs, units = zip(*reading.covered, strict=True)
    low, high = max(lows), min(highs)
    if low >= high:
        return ""
    digits = 4 - int(np.ceil(np.log10(high - low)))  # rounded inward
    ends = (np.ceil(low * 10**digits - 1e-6), np.floor(high * 10**digits + 1e-6))
    texts = tuple(f"{end / 10**digits + 0.0:.12g} {units[0]}".strip() for end in ends)
    return f"For the range that all the pulls cover, pass {option('between', texts)}."


def cut_pulls(pulls: list[RawPull], reading: Reading) -> list[RawPull]:
    """Those that cover the range: on their own frames if they share them, or else on even ones."""
    frames, are_own = _frames_to_keep(pulls, reading)
    cut = [_at(pull, own) for pull, own in frames.items()]
    return cut if are_own else _evenly_timed(cut)


def cut_ensemble(pulls: PullsOrWindows, name: str, reading: Reading) -> PathEnsemble:
    """The same for the pulls of one of openneq's files, which share their frames."""
    if not isinstance(pulls, PathEnsemble) or pulls.kind != "pull":
        raise InputError(f"{option('between')} is for continuous pulls, which {name} is not.")
    count = pulls.work.shape[1]
    center = None if pulls.center is None else pulls.center.reshape(count, -1)
    protocol = RawPull(name, np.zeros(count), center=center, coordinates=pulls.coordinates)
    note_coverage([protocol], reading)
    rows = [replace(protocol, work=w / pulls.kt, in_kt=True) for w in pulls.work] or [protocol]
    frames = _frames_to_keep(rows, reading)[0][rows[0]]
    if frames[0] < _SAME_FRAME and frames[-1] > count - 1 - _SAME_FRAME:
        return pulls
    _say_what_is_lost(pulls)
    cut = interpolated(pulls, frames)
    metadata = {key: text for key, text in cut.metadata.items() if key not in ("auto", "binding")}
    time = None if cut.time is None else cut.time - cut.time[0]
    return replace(cut, work=cut.work - cut.work[:, :1], time=time, metadata=metadata)


def _say_what_is_lost(pulls: PathEnsemble) -> None:
    """Some of a run's records are about its whole range. A remark reaches every output."""
    advice = f"For that, leave {option('between')} out."
    if "binding" in pulls.metadata:
        reason = "There is no ΔG°, as the cut may lack part of the bound state or of the plateau."
        add_finding(REMARK, "cut-binding", f"{reason} {advice}")
    if "auto" in pulls.metadata:
        reason = "The cut does not show whether the run reached its target error."
        add_finding(REMARK, "cut-target", f"{reason} {advice}")
    if pulls.mirror is not None:
        plane = f"{pulls.mirror:g} {pulls.coordinates[0].unit}".strip()
        reason = f"The pulls were cut, so the mirror plane that they record, at {plane}, is unused."
        add_finding(REMARK, "cut-mirror", reason)


def _frames_to_keep(pulls: list[RawPull], reading: Reading) -> tuple[dict[RawPull, Array], bool]:
    """Fractional frames for each pull that covers the range, and whether they are its own."""
    paths = {pull: _path(pull) for pull in pulls}
    ends = _ends(reading, pulls[0].coordinates[0].unit)
    paths = _covering(paths, ends)
    frames = {pull: _own_frames(path, ends) for pull, path in paths.items()}
    for pull, own in frames.items():
        check_gaps(pull[int(own[0]) : int(np.ceil(own[-1])) + 1])
    first = next(iter(paths))
    kelvin = reading.temperature or first.temperature
    kt = 1.0 if first.in_kt or not kelvin else BOLTZMANN * kelvin
    _check_start([(path, pull.work / kt) for pull, path in paths.items()], ends)
    model = frames[first]
    if all(len(own) == len(model) and np.ptp(own - model) < _SAME_FRAME for own in frames.values()):
        centers = np.array([between_frames(paths[pull], own) for pull, own in frames.items()])
        if np.ptp(centers, axis=0).max() < _ROUNDING * np.ptp(ends):
            return frames, True
    reading.note("The pulls were interpolated at evenly spaced positions of the trap.")
    places = np.linspace(ends[0], ends[1], int(np.median(list(map(len, frames.values())))))
    return {pull: _frames_at(path, _in_order(places, path)) for pull, path in paths.items()}, False


def _goes_one_way(pull: RawPull) -> bool:
    has_one_trap = pull.center is not None and pull.center.shape[1] == 1
    return has_one_trap and bool(abs(pull.travel) > 0.5 * np.ptp(pull.center))


def _path(pull: RawPull) -> Array:
    if not _goes_one_way(pull):
        raise InputError(
            f"{option('between')} needs the centre of one trap that goes one way, which "
            f"{pull.name} does not have."
        )
    return pull.center[:, 0]


def _ends(reading: Reading, unit: str) -> Array:
    given, name = reading.options.between, option_name("between")
    if isinstance(given, str) or np.shape(np.array(given, dtype=object)) != (2,):
        raise InputError(f"{name} takes a start and an end, not {given!r}.")
    assert given is not None
    reading.applied.add("between")
    plain = reading.lengths_in_nm and unit != "rad"
    ends = np.sort([to_float(bare(end) if plain else end, unit, name) for end in given])
    if not np.ptp(ends):
        raise InputError(f"{name} needs two different ends.")
    span = f"{ends[0]:g} and {ends[1]:g} {unit}".strip()
    reading.note(f"Only the work between the trap centres {span} counts.")
    return ends


def _covering(paths: dict[RawPull, Array], ends: Array) -> dict[RawPull, Array]:
    """Those that go from one end to the other, which most of them must."""
    slack = _ROUNDING * np.ptp(ends)
    low, high = ends[0] + slack, ends[1] - slack
    kept = {pull: path for pull, path in paths.items() if path.min() <= low and path.max() >= high}
    short = [pull for pull in paths if pull not in kept]
    if short:
        fault = f"The trap does not go from {ends[0]:g} to {ends[1]:g} in {names(short)}."
        if len(short) >= len(kept):
            raise Uneven(fault)
        warn_harmless(f"{fault} Left out {len(short)} of the {len(paths)} pulls.")
    return kept


def _in_order(ends: Array, path: Array) -> Array:
    return ends if path[-1] > path[0] else ends[::-1]


def _frames_at(path: Array, places: Array) -> Array:
    """The fractional frames at which the trap first passes these places."""
    sense = np.sign(path[-1] - path[0])
    path, places, lowest = sense * path, sense * places, int(np.argmin(sense * path))
    reach = np.maximum.accumulate(path[lowest:])
    after = lowest + np.searchsorted(reach, places.clip(max=reach[-1])).clip(1, len(reach) - 1)
    move = path[after] - path[after - 1]
    return np.asarray(after - 1 + ((places - path[after - 1]) / np.where(move, move, 1)).clip(0, 1))


def _own_frames(path: Array, ends: Array) -> Array:
    first, last = _frames_at(path, _in_order(ends, path))
    inner = np.arange(np.ceil(first + _SAME_FRAME), last - _SAME_FRAME)
    return np.r_[first, inner, last]


def _at(pull: RawPull, frames: Array) -> RawPull:
    """The spring is stretched as in the nearest row, since averaging would narrow the CV."""
    arrays = {name: between_frames(values, frames) for name, values in pull.columns.items()}
    if pull.cv is not None and pull.center is not None:
        arrays["cv"] = arrays["center"] + (pull.cv - pull.center)[frames.round().astype(int)]
    return replace(pull, **arrays).from_zero()  # type: ignore[arg-type]


def _evenly_timed(pulls: list[RawPull]) -> list[RawPull]:
    if any(pull.clock is None for pull in pulls):
        return [replace(pull, clock=None) for pull in pulls]
    durations = np.array([pull.elapsed[-1] for pull in pulls])
    if np.ptp(durations) > 2 * _SAME_SPEED * np.median(durations):
        fast, slow = pulls[durations.argmin()].name, pulls[durations.argmax()].name
        raise InputError(
            f"{fast} and {slow} cannot be pooled: their traps move at different speeds."
        )
    clock = np.linspace(0, durations.mean(), len(pulls[0]))
    return [replace(pull, clock=clock, tick=pull.tick and 1.0) for pull in pulls]


def _check_start(pulls: list[tuple[Array, Array]], ends: Array) -> None:
    """The estimators take the pulls to be in equilibrium where the range begins. Work is in kT."""
    if len(pulls) < 2:
        return
    start = _in_order(ends, pulls[0][0])[0]
    latest = min((path[0] for path, _ in pulls), key=lambda first: abs(first - start))
    before = [
        np.diff(between_frames(work, _frames_at(path, np.array([latest, start]))))
        for path, work in pulls
    ]
    spread = np.std(before, ddof=1)
    if spread > _DISSIPATES:
        reason = (
            f"The work before the trap reached {start:g} was cut off, and differs by {spread:.2g} "
            "kT between the pulls. They may have left equilibrium by then. Let the range begin "
            "where the pulls do."
        )
        add_finding(DOUBTFUL, "cut-start", reason)
