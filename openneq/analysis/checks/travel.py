"""Whether windows that exchange have mixed: neighbours swap, and walkers travel on from there.

A walker whose slow motions cannot follow it stays in the windows that suit their present state.
The PMF then depends on how many walkers began in each state, and no error bar shows that.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from openneq.analysis.checks.traces import Indices, chance, crossings, variance_ratio, with_unit
from openneq.analysis.core.verdicts import finding, grade
from openneq.data.ensemble import Array
from openneq.data.windows import WindowSamples
from openneq.findings import DOUBTFUL, Finding

_ENOUGH_SWAPS, _FEWEST_SWAPS = 20, 4
_SHORTEST, _ENOUGH_PASSAGES = 4, 8  # gaps between windows, and walkers that must have crossed them
_MEMORY = 24  # samples, after which the walkers that serve for comparison forget their past
_IN_A_BLOCK, _FALSE_ALARMS = 5, 0.005  # the fewest samples in a block of time, and a chance
_PARTS, _DIFFERENT = 6, 0.01  # of the run, and the chance below which walkers count as different
_SHUFFLES, _MOST_TIMES = 4, 2000
_HELD_BACK = 1 / 3  # of the passages that walkers without a memory make


def walkers_keep_states(windows: WindowSamples) -> list[Finding]:
    """In the same windows, walkers feel different forces: one of them lately, or all throughout."""
    forces = list(_excess_forces(windows))
    found = [finding for sums in forces for finding in _one_stands_out(sums, windows)]
    found += [finding for sums in forces for finding in _all_differ(sums)]
    return found[:1]


def _one_stands_out(sums: Array, windows: WindowSamples) -> list[Finding]:
    """For the last third of the run or longer, one walker has felt another force than the rest.

    It has then found a state and not left it, so that state may be the one that should prevail.
    """
    blocks = sums.shape[1]
    latest, *longer = (
        sums[:, -blocks // parts :].sum(axis=1) * (parts / blocks) ** 0.5 for parts in (6, 3, 2, 1)
    )
    # Where all walkers change their state slowly, their sums spread further than chance.
    others = np.sqrt(np.sort(np.square(longer), axis=1)[:, :-1].mean(axis=1, keepdims=True))
    deviates = np.max(longer * np.sign(latest) / others.clip(min=1), axis=0)
    deviates *= np.abs(latest) > 1
    if 3 * len(sums) * chance(max(deviates.max(), 0)) >= _FALSE_ALARMS:
        return []
    places = windows.by_walker(windows.window)[deviates.argmax()]
    low, high = np.quantile(places, [0.1, 0.9]).astype(int)
    reason = (
        f"One walker, mostly in the windows {_stretch(windows, low, high)}, feels another "
        f"force than the rest, by {deviates.max():.2g} standard errors. It has found a "
        f"state that the others have not, and stays in it. Sample for longer."
    )
    return [Finding(DOUBTFUL, "walker-stands-out", reason)]


def _all_differ(sums: Array) -> list[Finding]:
    """The forces differ throughout the run, so each walker has kept the state it began in."""
    count, parts = len(sums), sums.reshape(len(sums), _PARTS, -1).sum(axis=2)
    ratio = variance_ratio(parts.ravel(), np.arange(count).repeat(_PARTS))
    if fdtrc(count - 1, count * (_PARTS - 1), ratio) >= _DIFFERENT:
        return []
    reason = (
        f"In the same windows, the forces on the walkers differ {ratio**0.5:.2g} times as "
        f"much as chance allows. They have kept their own states of a slow motion. Sample "
        f"for longer, or pull that motion as a second CV."
    )
    return [Finding(DOUBTFUL, "walkers-differ", reason)]


def _excess_forces(windows: WindowSamples) -> Iterator[Array]:
    """For each CV, the force on each walker less its window's mean, in blocks of time.

    Each is shaped (walker, block), and has a variance of 1.
    """
    from scipy.ndimage import gaussian_filter1d

    sets, count, length = windows._exchanges.shape
    if length < 2 * _PARTS * _IN_A_BLOCK:
        return
    blocks = _PARTS * min(length // (_PARTS * _IN_A_BLOCK), 8)
    cell = (count * np.arange(sets)[:, None, None] + windows._exchanges) * blocks
    cell = cell + np.arange(length) * blocks // length
    for cv in np.transpose(windows._series, (3, 1, 0, 2)):  # each is shaped like the walkers
        excess = cv - cv.mean(axis=(0, 2), keepdims=True)
        brief = np.add.reduceat(excess, np.arange(0, length, 10), axis=2)
        noise = gaussian_filter1d(brief.var(axis=(0, 2)), 1, mode="nearest") ** 0.5
        sums = np.bincount(cell.ravel(), (excess / np.maximum(noise, 1e-100)[:, None]).ravel())
        yield sums.reshape(-1, blocks) / max(sums.std(), 1e-100)


def swaps(walker: Indices) -> Indices:
    """How often each pair of neighbours has swapped. `walker` is shaped (replica, window, time)."""
    return np.asarray((walker[:, :-1, :-1] == walker[:, 1:, 1:]).sum(axis=(0, 2)))


class Journeys:
    """The window of each walker at each time."""

    def __init__(self, walker: Indices) -> None:
        self.places = np.argsort(walker, axis=1).astype(np.int16).reshape(-1, walker.shape[2])
        self._lowest, self._highest = self.places.min(axis=1), self.places.max(axis=1)

    def passages(self, low: int, high: int) -> int:
        """How often a walker has gone from window `low` to window `high`, or back."""
        return crossings(self.places[(self._lowest <= low) & (self._highest >= high)], low, high)


def few_swaps(windows: WindowSamples) -> list[Finding]:
    walker = windows._exchanges
    counts = swaps(walker)
    gap, typical = int(counts.argmin()), np.median(counts)
    reason = (
        f"The windows {_stretch(windows, gap, gap + 1)} swapped {_times(counts[gap])}, where the "
        f"typical pair did so {_times(round(typical))}. "
    )
    poor = counts[gap] < typical / 4 - _ENOUGH_SWAPS / 4 or typical < walker[:, 0].size / 40
    reason += "Use more windows or a stiffer spring." if poor else "Sample for longer."
    return finding(grade(counts[gap], _ENOUGH_SWAPS, _FEWEST_SWAPS), "few-swaps", reason)


def few_passages(windows: WindowSamples) -> list[Finding]:
    """Over a long stretch, walkers are held to what chance allows in the time that they had."""
    gaps, step = len(windows.center) - 1, math.ceil(windows._exchanges.shape[2] / _MOST_TIMES)
    walker, rng = windows._exchanges[..., ::step], np.random.default_rng(0)
    real = Journeys(walker)
    free = [Journeys(_shuffled(walker, max(_MEMORY // step, 1), rng)) for _ in range(_SHUFFLES)]
    length = min(_SHORTEST, gaps)
    while True:
        for low in sorted({*range(0, gaps - length, max(length // 4, 1)), gaps - length}):
            count = real.passages(low, low + length)
            if count >= max(2 * length, _ENOUGH_PASSAGES):
                continue
            expected = float(np.mean([each.passages(low, low + length) for each in free]))
            if length <= _SHORTEST or count < _HELD_BACK * expected - 1.5:
                return [_held_back(_stretch(windows, low, low + length), count, expected)]
        if length == gaps:
            return []
        length = min(round(1.5 * length), gaps)


def _held_back(stretch: str, count: int, expected: float) -> Finding:
    reason = f"Walkers crossed the windows {stretch} only {_times(count)}"
    if count < _HELD_BACK * expected:
        reason += (
            f", where their swaps would allow about {expected:.0f} crossings. A slow motion holds "
            f"them back. Sample for longer, or pull that motion as a second CV."
        )
        return Finding(DOUBTFUL, "walkers-held-back", reason)
    return Finding(DOUBTFUL, "short-travel", f"{reason}. Sample for longer.")


def _shuffled(walker: Indices, memory: int, rng: np.random.Generator) -> Indices:
    """The same swaps, with blocks of `memory` samples in a random order."""
    result, done = walker.copy(), 0
    for first in rng.permutation(np.arange(0, walker.shape[2] - 1, memory)):
        block = walker[..., first : first + memory + 1]
        origin = np.take_along_axis(np.argsort(block[..., :1], axis=1), block[..., 1:], axis=1)
        moved = np.take_along_axis(result[..., done, None], origin, axis=1)
        result[..., done + 1 : done + 1 + moved.shape[2]] = moved
        done += moved.shape[2]
    return result


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"


def _stretch(windows: WindowSamples, low: int, high: int) -> str:
    if len(windows.coordinates) > 1:
        return f"from number {low + 1} to {high + 1}"
    return "from {} to {}".format(*(with_unit(x, windows) for x in windows.center[[low, high]]))
