"""Where the files contradict the units that were assumed, the only other units that fit."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from typing import TypeVar

from openneq.errors import InputError, option
from openneq.findings import REMARK, add_finding, warn_harmless
from openneq.io.options import Contradiction, Options, Reading
from openneq.io.remarks import holding

Result = TypeVar("Result")

_CONFUSED = (("kJ/mol", "kcal/mol"), ("nm", "Å"), ("rad", "deg"), ("ps", "fs", "ns"))
_USUAL_PAIRS = ({"kJ/mol", "nm"}, {"kcal/mol", "Å"})
_WORDS = {"energy": "energies", "cv": "the CV", "time": "the time"}


def in_units_that_fit(
    read: Callable[[Reading], Result], options: Options
) -> tuple[Result, Reading]:
    """What `read` gives, and how. Only that reading's warnings and findings are passed on."""
    usual = Reading(options)
    try:
        result, reading = _search(read, usual)
    except InputError:
        for line in usual.said.warnings:  # they may explain the error
            warn_harmless(line)
        raise
    reading.said.release()
    _say_what_is_unchecked(reading)
    return result, reading


def _search(read: Callable[[Reading], Result], usual: Reading) -> tuple[Result, Reading]:
    def attempt(reading: Reading) -> tuple[Result, Reading]:
        with holding() as reading.said:
            return read(reading), reading

    try:
        return attempt(usual)
    except Contradiction as error:
        contradiction = str(error)
    fits = []
    for guess in _other_units(usual):
        with suppress(InputError):
            fits.append(attempt(Reading(usual.options, guess)))
    readings = [reading for _, reading in fits]
    if len({reading.assumed.get("energy") for reading in readings}) > 1:
        raise InputError(f"{contradiction} Several units would fit. {_advice(usual)}")
    if fits:
        _say_what_fitted(usual, readings)
        return fits[0]
    try:
        return attempt(Reading(usual.options, has_searched=True))
    except Contradiction as error:
        raise InputError(f"{error} {_advice(usual)}".strip()) from None


def _other_units(usual: Reading) -> Iterator[dict[str, str]]:
    """Those that engines use together come first."""
    choices = {
        kind: next((units for units in _CONFUSED if unit in units), (unit,))
        for kind, unit in usual.assumed.items()
        if kind != "time" or usual.options.velocity is not None
    }
    for units in sorted(
        product(*choices.values()), key=lambda units: not any(p <= {*units} for p in _USUAL_PAIRS)
    ):
        guess = dict(zip(choices, units, strict=True))
        if any(usual.assumed[kind] != unit for kind, unit in guess.items()):
            yield guess


def _say_what_fitted(usual: Reading, fits: list[Reading]) -> None:
    chosen = fits[0]
    settled = {
        kind: unit
        for kind, unit in chosen.guess.items()
        if all(other.guess[kind] == unit for other in fits)
    }
    chosen.checked.update(settled)
    changed = {kind: unit for kind, unit in settled.items() if unit != usual.assumed[kind]}
    reason = (
        f"The files were read with {_listed(changed or chosen.assumed)}, since their numbers "
        f"contradict {_listed({kind: usual.assumed[kind] for kind in changed or usual.assumed})}."
    )
    add_finding(REMARK, "inferred-units", reason)


def _say_what_is_unchecked(reading: Reading) -> None:
    kinds = reading.assumed.keys() - reading.checked - {"time"}
    unchecked = {kind: reading.assumed[kind] for kind in kinds}
    if unchecked:
        reason = (
            f"This assumes {_listed(unchecked)}, which nothing in the files can check. If that is "
            f"wrong, pass {_options(unchecked)}."
        )
        add_finding(REMARK, "assumed-units", reason)


def _advice(usual: Reading) -> str:
    if not usual.assumed:
        return ""
    return f"The reading assumed {_listed(usual.assumed)}; see {_options(usual.assumed)}."


def _listed(units: dict[str, str]) -> str:
    return " and ".join(
        f"{units[kind]} for {words}" for kind, words in _WORDS.items() if kind in units
    )


def _options(units: dict[str, str]) -> str:
    return " or ".join(option(f"input_{kind}_unit") for kind in _WORDS if kind in units)
