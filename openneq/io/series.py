"""Pulls at several speeds, or runs at several constant forces, each paired with its reverse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from openneq.data.clamp import by_speed, clamp_of
from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import as_pulls
from openneq.errors import InputError
from openneq.findings import warn_harmless
from openneq.io.assemble.between import common_range
from openneq.io.assemble.gather import APART
from openneq.io.assemble.pooling import pulling_speed
from openneq.io.file import Source
from openneq.io.inputs import Inputs, Pair, paired, read_pairs
from openneq.io.options import Options, Reading
from openneq.io.remarks import few


@dataclass(frozen=True)
class Series:
    pulls: list[PathEnsemble]  # by rising speed
    reverse: list[PathEnsemble]
    slowest: Inputs
    no_free_energy: str  # why the slowest give none, if they do not


def read_series(paths: Sequence[Path], reverse_paths: Sequence[Path], options: Options) -> Series:
    advice: list[str] = []

    def pairs_of(forward: list[Source], reverse: list[Source], reading: Reading) -> list[Pair]:
        advice[:] = [common_range(reading)]
        return _pairs(forward, reverse, reading.options)

    pairs, said = read_pairs(paths, reverse_paths, options, pairs_of)
    if not any(forward for forward, _ in pairs):
        pairs = [(reverse, None) for _, reverse in pairs]
    pulls = [as_pulls(forward) for forward, _ in pairs if forward]
    if not pulls:
        raise InputError(f"{paths[0]}: No trajectory has finished.")
    if len(pulls) < len(pairs):
        warn_harmless("A speed or force that has no finished forward pull yet is left out.")
    partner = next(reverse for forward, reverse in pairs if forward)
    why, notes = "", said.notes
    if APART in pulls[0].metadata:
        why = f"The slowest pulls differ in their paths, so they give no ΔF. {advice[0]}".strip()
    elif len(pulls) > 1 and clamp_of(pulls[0]) is None:
        notes += ("The free energies and the work are those of the slowest pulls.",)
    slowest = replace(said, forward=pulls[0], reverse=partner or None, notes=notes)
    return Series(pulls, [as_pulls(reverse) for _, reverse in pairs if reverse], slowest, why)


def _pairs(forward: list[Source], reverse: list[Source], options: Options) -> list[Pair]:
    marked = [(source, True) for source in forward] + [(source, False) for source in reverse]
    clamps = dict.fromkeys(clamp_of(pulls) for (_, pulls), _ in marked)
    pairs: list[Pair] = []
    for clamp in sorted(clamps, key=lambda each: abs(each.force) if each else -1):
        own = [each for each in marked if clamp_of(each[0][1]) == clamp]
        for group in by_speed(own, lambda each: pulling_speed(each[0][1])):
            ahead = [source for source, is_forward in group if is_forward]
            given = [source for source, is_forward in group if not is_forward]
            are_apart = any(APART in pulls.metadata for _, pulls in ahead)
            back = [] if are_apart else [one for one in given if APART not in one[1].metadata]
            if len(back) < len(given):
                unused = few([name for name, _ in given if name not in dict(back)])
                warn_harmless(
                    f"The reverse pulls in {unused} are not used, since the pulls at their speed "
                    "differ in their paths."
                )
            if are_apart:
                pairs += [(pulls, None) for _, pulls in ahead]
            else:
                negate = options.negate_reverse and bool(back or not reverse)
                pairs.append(paired(ahead, back, replace(options, negate_reverse=negate)))
    return pairs
