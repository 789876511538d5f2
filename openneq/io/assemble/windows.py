"""Files whose traps stand still, as the windows of one umbrella run."""

from dataclasses import replace
from itertools import chain

import numpy as np

from openneq.data.ensemble import Array
from openneq.data.periods import nearest_image
from openneq.data.windows import WindowSamples
from openneq.errors import InputError, option, option_name
from openneq.findings import UNRELIABLE
from openneq.io.assemble.align import names
from openneq.io.assemble.copies import digest, find_copies, warn_of_copy
from openneq.io.assemble.raw_pull import RawPull, stretch
from openneq.io.assemble.settling import unsettled_rows
from openneq.io.options import Reading
from openneq.units import BOLTZMANN, split, to_float

_SAME = 0.01  # of a trap's width, or of its spring constant
_OUT_OF_REACH = 30  # trap widths, at which the spring would hold 450 kT
_APART, _FEWEST = 0.5, 20  # the squared distance of two windows in spreads of the CV, and samples
_TYPICAL, _MOST = 1.5, 1.3  # factors by which the median pair and three quarters of them are off


def is_window(pull: RawPull) -> bool:
    settings = [values for values in (pull.center, pull.spring, pull.work) if values is not None]
    return (
        pull.center is not None
        and all((v[0] == v[-1]).all() for v in settings)
        and not any(np.ptp(values, axis=0).any() for values in settings)
    )


def after_discard(pull: RawPull, reading: Reading) -> RawPull:
    """Less the time, or the percentage of its rows, that the user takes for equilibration."""
    given = reading.as_typed(reading.options.discard)
    if given is None:
        return pull
    reading.applied.add("discard")
    name = option_name("discard")
    amount, unit = split(given, name)
    if unit == "%":
        rows = round(len(pull) * amount / 100)
    elif not pull.has_time:
        raise InputError(
            f"{pull.name} does not give the time. Pass {option('timestep')}, or a share such as "
            f"{option('discard', '10 %')}."
        )
    else:
        rows = int(np.searchsorted(pull.elapsed, to_float(given, "ps", name) * (1 - 1e-9)))
    if amount < 0 or rows > len(pull) - 2:
        raise InputError(f"{name} must be 0 or more, and leave some of {pull.name}, not {given}.")
    rest = pull[rows:]
    if not is_window(rest):
        raise InputError(
            f"{name} is for umbrella windows, and the trap in {pull.name} still moves after it. "
            f"To cut pulls, pass {option('between')}."
        )
    return rest


def gather_windows(pulls: list[RawPull], kelvin: float | None, reading: Reading) -> WindowSamples:
    """In the order of their centres. Files under one trap are replicas, if each has as many."""
    pulls = _with_shared_traps(pulls, reading)
    _check_files(pulls, reading)
    kt = BOLTZMANN * kelvin if kelvin else 1.0
    pulls = _in_order(_varied(_without_copies(pulls), reading))
    windows: list[list[RawPull]] = []
    for pull in pulls:
        same = next((w for w in reversed(windows) if _same_trap(w[0], pull, kt)), None)
        if same is None:
            windows.append([pull])
        else:
            same.append(pull)
    if len(windows) < 2:
        raise _not_windows(pulls[0])
    windows = _settled(windows, reading)
    for pull in chain.from_iterable(windows):
        _check_reach(pull, kt, reading)
    _check_response(windows, kt, reading)
    return _samples(windows, kelvin)


def _samples(windows: list[list[RawPull]], kelvin: float | None) -> WindowSamples:
    """Unless every window has as many files, all equally long, a window's files are one replica."""
    counts = {len(window) for window in windows}
    alike = len(counts) == 1 and all(len({len(pull) for pull in w}) == 1 for w in windows)
    replicas = counts.pop() if alike else 1
    files = list(chain.from_iterable(windows))
    return WindowSamples(
        np.concatenate([pull.cv for pull in files]),
        np.arange(len(windows)).repeat([sum(map(len, window)) for window in windows]),
        [window[0].center[0] for window in windows],
        [window[0].spring[0] for window in windows],
        kelvin,
        replica=(np.arange(len(files)) % replicas).repeat([len(pull) for pull in files]),
        coordinates=files[0].coordinates,
        labels=[pull.name for pull in files[:replicas]],
    )


def _settled(windows: list[list[RawPull]], reading: Reading) -> list[list[RawPull]]:
    """Without their first rows where those are not in equilibrium. Replicas stay equally long."""
    read_as, discard = f"Read as {len(windows)} umbrella windows", reading.options.discard
    if discard is not None and split(discard, option_name("discard"))[0] == 0:
        reading.note(f"{read_as}, with every row, as {option('discard')} asks.")
        return windows
    files = list(chain.from_iterable(windows))
    found = dict(zip(files, unsettled_rows([pull.stretch for pull in files]), strict=True))
    settled, counts = [], []
    for window in windows:
        rows = max(found[pull] for pull in window)
        settled.append([pull[min(rows, len(pull) // 2) :] for pull in window])
        counts += [len(pull) - len(rest) for pull, rest in zip(window, settled[-1], strict=True)]
    beyond = "" if discard is None else f" beyond {option('discard')}"
    if any(counts):
        reading.note(
            f"{read_as}. Left out the first rows of {np.count_nonzero(counts)} files{beyond}, up "
            f"to {max(counts)} of each and {sum(counts)} of {sum(map(len, files))} in all, as they "
            "were not yet in equilibrium."
        )
    else:
        reading.note(f"{read_as}. None needed its first rows left out{beyond}.")
    return settled


def _not_windows(pull: RawPull) -> InputError:
    return InputError(
        f"{pull.name}: the trap never moves, so this is not a pull. For umbrella sampling, give "
        "the files of all the windows, each with its own centre."
    )


def _with_shared_traps(pulls: list[RawPull], reading: Reading) -> list[RawPull]:
    """A wall looks like a trap in the windows that lie wholly behind it."""
    shared = set.intersection(*({*pull.cv_names} for pull in pulls))
    if not shared:
        return pulls
    walls = sorted({name for pull in pulls for name in pull.cv_names} - shared)
    for name in walls:
        reading.note(f"The bias on {name} is harmonic in only some windows, and counts as a wall.")
    return [p.along([i for i, name in enumerate(p.cv_names) if name in shared]) for p in pulls]


def _check_files(pulls: list[RawPull], reading: Reading) -> None:
    if len(pulls) == 1:
        raise _not_windows(pulls[0])
    still = [pull for pull in pulls if is_window(pull)]
    moving = [pull for pull in pulls if not is_window(pull)]
    if moving:
        raise InputError(
            f"The trap never moves in {names(still)}, but does in {names(moving)}. Give either "
            "pulls or umbrella windows."
        )
    if reading.options.between is not None:
        raise InputError(f"{option('between')} is for pulls. Give only the windows that you want.")
    for pull in pulls:
        if pull.cv is None or pull.spring is None:
            spring = f"a spring constant ({option('spring_constant')})"
            lacks = "the CV" if pull.cv is None else spring
            raise InputError(f"{pull.name}: the trap never moves, and a window needs {lacks}.")
        if pull.coordinates != pulls[0].coordinates:
            raise InputError(f"The windows {pulls[0].name} and {pull.name} differ in their CVs.")


def _without_copies(pulls: list[RawPull]) -> list[RawPull]:
    copies = find_copies([digest(pull.cv)] for pull in pulls)
    for position, original in copies.items():
        copy, first = pulls[position], pulls[original]
        if (first.center[0] != copy.center[0]).any():
            raise InputError(f"{copy.name} has the samples of {first.name}, but another centre.")
        warn_of_copy(f"{copy.name} has the same samples as {first.name}")
    return [pull for position, pull in enumerate(pulls) if position not in copies]


def _varied(pulls: list[RawPull], reading: Reading) -> list[RawPull]:
    """Without the traps that are the same in all windows, and so part of the system."""
    springs = np.array([pull.spring[0] for pull in pulls])
    widths = np.max([pull.cv.std(axis=0) for pull in pulls], axis=0)
    varies = np.ptp([pull.center[0] for pull in pulls], axis=0) > _SAME * widths
    varies |= np.ptp(springs, axis=0) > _SAME * springs.max(axis=0)
    if not varies.any():
        raise _not_windows(pulls[0])
    if varies.sum() > 1:
        reading.note(f"The windows differ in {varies.sum()} CVs, and stay in the order given.")
    return [pull.along(np.flatnonzero(varies).tolist()) for pull in pulls]


def _in_order(pulls: list[RawPull]) -> list[RawPull]:
    """Windows on a circle begin after the widest gap between them."""
    if len(pulls[0].coordinates) > 1:
        return pulls
    centers = np.array([pull.center[0, 0] for pull in pulls])
    period = pulls[0].coordinates[0].period
    if period:
        order = np.argsort((centers - centers.min()) % period)
        turn = (centers[order] - centers.min()) % period
        gaps = np.diff(turn, prepend=turn[-1] - period)
        first = centers[order[0 if gaps[0] > 0.6 * gaps.max() else gaps.argmax()]]
        centers = nearest_image(centers, period, first + period * (0.5 - 1e-4))
        pulls = [
            replace(pull, center=np.full((len(pull), 1), center))
            for pull, center in zip(pulls, centers, strict=True)
        ]
    return [pulls[i] for i in np.argsort(centers, kind="stable")]


def _same_trap(one: RawPull, other: RawPull, kt: float) -> bool:
    spring = one.spring[0]
    near = np.abs(one.center[0] - other.center[0]) * np.sqrt(spring / kt) <= _SAME
    return bool((near & (np.abs(spring - other.spring[0]) <= _SAME * spring)).all())


def _energy(trap: RawPull, samples: RawPull) -> Array:
    distance = stretch(trap.center[:1], samples.cv, trap.coordinates)
    return np.asarray((trap.spring[0] * distance**2).sum(axis=1) / 2)


def _check_reach(pull: RawPull, kt: float, reading: Reading) -> None:
    widths = np.sqrt(2 * np.median(_energy(pull, pull)) / kt)
    if widths > _OUT_OF_REACH:
        reason = (
            f"The CV in {pull.name} lies {widths:.0f} trap widths from its centre. Check the "
            "column, the centre, and the unit of the spring constant."
        )
        reading.suspect(UNRELIABLE, "window-mismatch", reason)


def _check_response(windows: list[list[RawPull]], kt: float, reading: Reading) -> None:
    """In equilibrium, the difference between two traps, in kT, has a variance that equals the
    shift of its mean from the one window to the other. A wrong spring or unit breaks that.
    """
    ratios, sampled = [], [window[0] for window in windows if len(window[0]) >= _FEWEST]
    a = windows[0][0]
    for b in sampled[1:]:
        here, there = ((_energy(b, side) - _energy(a, side)) / kt for side in (a, b))
        shift, variance = here.mean() - there.mean(), (here.var() + there.var()) / 2
        if variance and shift**2 > _APART * variance:  # or else the next window is tried
            ratios.append(shift / variance)
            a = b
    if len(ratios) < 2:
        return
    low, median, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    if (median > _TYPICAL and low > _MOST) or (median < 1 / _TYPICAL and high < 1 / _MOST):
        reason = (
            f"The CV fluctuates as if the springs were {median:.2g} times as stiff as stated. "
            "Check their unit, the temperature, and that they are k in ½k(CV − centre)². Windows "
            "that are far too short look too stiff as well."
        )
        reading.suspect(UNRELIABLE, "window-mismatch", reason)
    else:
        reading.checked.add("energy")
