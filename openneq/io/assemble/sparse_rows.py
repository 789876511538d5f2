"""Work that is integrated from rows, and so misses what the force did between them.

What it misses is noise of mean zero and some variance s². Jarzynski's average would take s²/2kT off
the free energy for it. With s²/2kT added to the work, the noise is just like further dissipation:
the work then obeys Crooks' relation again, and every estimator holds.
"""

import math
from dataclasses import replace

import numpy as np

from openneq.data.ensemble import Array
from openneq.errors import InputError, option
from openneq.findings import DOUBTFUL, UNRELIABLE, add_finding, warn_corrected
from openneq.io.assemble.raw_pull import RawPull, cumulative, jumps, trap_work
from openneq.io.options import Reading

_NEGLIGIBLE, _TOLERATED, _GROSS = 0.02, 0.1, 1.0  # kT of bias
_OPEN = 0.5  # the share of the bias that depends on what the force does between the rows
_WEAKEST = math.exp(-10)  # the correlation that stands for one too weak to be measured
_MOST_VALUES, _FEWEST_MOVES = 500_000, 4
_LONG_GAP = 0.05  # of the pull
_REMEDY = "Write the force more often, or have the engine print the work or average the force."


def known_spring(pull: RawPull, reading: Reading) -> Array | None:
    """That of the file, or else that of the option."""
    if pull.spring is not None:
        return np.asarray(pull.spring)
    given = reading.spring_constant(pull.coordinates[0].unit, pull.in_kt)
    return None if given is None else np.array([given])


def with_integrated_work(pull: RawPull, reading: Reading, advice: str, no_spring: str) -> RawPull:
    """`advice` says how to make the engine print more. `no_spring` follows the file's name."""
    if pull.center is None or pull.cv is None:
        raise InputError(f"{pull.name} has neither the work nor the trap centre and CV. {advice}")
    spring = known_spring(pull, reading)
    if spring is None:
        raise InputError(f"{pull.name} {no_spring}")
    return replace(pull, work=trap_work(pull, spring), work_continues=False, is_integrated=True)


def allow_for_noise(pulls: list[RawPull], kt: float, reading: Reading) -> None:
    """Corrects `pulls` in place, so that the work is never held twice."""
    if not all(pull.is_integrated for pull in pulls):
        return
    sample = pulls[: max(3, _MOST_VALUES // len(pulls[0]))]
    reach = float(np.mean([np.sum(_moves(pull) ** 2) for pull in sample]))
    if not reach:
        return
    totals = np.array([pull.work[-1] - pull.work[0] for pull in pulls]) / kt
    noise, is_measured = _force_noise(sample)
    bias = noise * reach / (2 * kt**2)
    if len(pulls) >= 10 or math.isinf(noise):  # the noise is part of the work's variance
        bias = min(bias, totals.var() / 2 * (1 + math.sqrt(8 / len(pulls))))
    error = totals.std() / math.sqrt(len(pulls))
    if not bias > max(_NEGLIGIBLE, error / 5):
        return
    tolerated = max(_TOLERATED, error)
    cause = "The work was integrated from rows that lie far apart"
    is_sampled = not any(pull.may_be_averaged for pull in pulls)  # a mean force has no such noise
    if is_measured and is_sampled and len(pulls) > 1 and _OPEN * bias <= _GROSS:
        sign = -1 if reading.is_reverse and reading.options.negate_reverse else 1
        for row, pull in enumerate(pulls):
            shift = sign * bias * kt * cumulative(_moves(pull) ** 2) / reach
            pulls[row] = replace(pull, work=pull.work + shift)
        left_open = _OPEN * bias
        said = (
            f"{cause}. To make up for their noise, {bias:.2g} kT was added to it, which is "
            f"uncertain by {left_open:.2g} kT. The friction includes that noise."
        )
        if left_open <= tolerated:
            reading.note(said)
    else:
        said, left_open = f"{cause}, which may lower a one-way ΔF by {bias:.2g} kT.", bias
    if left_open > tolerated:
        grade = UNRELIABLE if left_open > _GROSS else DOUBTFUL
        add_finding(grade, "sparse-rows", f"{said} {_REMEDY}")


def check_gaps(pull: RawPull) -> None:
    if pull.clock is None or not pull.is_integrated or len(pull) < 4:
        return
    steps = np.diff(pull.clock)
    usual, at = np.median(steps[:1001]), int(np.argmax(steps))
    # Measured curves have no one interval, and so no gaps in it.
    if steps[at] < 1.9 * usual or np.isclose(steps[:1001], usual, 0.01).mean() <= 0.4:
        return
    said = (
        f"{pull.name}: rows are missing between {pull.clock[at]:g} and {pull.clock[at + 1]:g}, or "
        "the output interval changes. The force was interpolated there."
    )
    if steps[at] - usual > _LONG_GAP * np.ptp(pull.clock):
        remedy = f"Leave the file out, or keep to one side of the gap with {option('between')}."
        add_finding(DOUBTFUL, "missing-rows", f"{said} {remedy}")
    else:
        warn_corrected(said)


def _moves(pull: RawPull) -> Array:
    """How far the trap goes in each interval whose work is a trapezoid, and 0 in the others."""
    setting = pull.center
    if pull.spring is not None and not np.ptp(setting, axis=0).any():
        setting = pull.spring
    steps = np.diff(setting, axis=0)
    moves = np.copysign(np.linalg.norm(steps, axis=1), steps[:, 0])
    if pull.spring is not None and pull.cv is not None:
        moves[jumps(pull.center, pull.spring)] = 0
    return np.asarray(moves)


def _force_noise(pulls: list[RawPull]) -> tuple[float, bool]:
    """What an interval adds to the work's variance, over the square of its move.

    Second differences of the force leave only its fastest part, which is taken to decay
    exponentially, with the correlation ρ from row to row. Where the rows do not allow that, the
    result is no more than a scale for the noise, and its second item is False.
    """
    forces = [force for force in map(_mean_forces, pulls) if len(force) >= _FEWEST_MOVES]
    if not forces:
        return math.inf, False
    are_centred = len(forces) >= 3 and len(set(map(len, forces))) == 1
    if are_centred:  # what all pulls share is no noise
        scale = math.sqrt(len(forces) / (len(forces) - 1))
        forces = list((forces - np.mean(forces, axis=0)) * scale)
    bends = [np.diff(force, 2) for force in forces]
    near = np.concatenate(bends) ** 2
    far = np.concatenate([bend[1:] + bend[:-1] for bend in bends]) ** 2
    if not near.any():
        return 0.0, True
    ratio, chance = far.mean() / near.mean(), 4 / math.sqrt(len(far))  # ratio = (3 − ρ²)/(2 − ρ)
    if are_centred and ratio > 2 + chance:
        # The force swings, and rows that keep time with a swing make it look slow.
        return float(np.var(forces)), False
    ratio = min(ratio, 2.0)
    rho = np.clip((ratio - math.sqrt((2 - ratio) * (6 - ratio))) / 2, -0.99, 0.99)
    if abs(rho) < chance:
        rho = _WEAKEST
    variance = 2 * near.mean() / ((2 - rho) * (1 - rho**2))
    of_rows = (1 + rho) / (1 - rho)
    of_true_work = -2 / math.log(rho) if rho > 0 else 0.0
    return float(variance * (of_rows - of_true_work)), True


def _mean_forces(pull: RawPull) -> Array:
    moves = _moves(pull)
    return np.asarray(np.diff(pull.work)[moves != 0] / moves[moves != 0])
