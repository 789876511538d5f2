"""Numbers, lists and tables as plain text."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from openneq.analysis import AtSpeed, Estimate
from openneq.analysis.core.results import interval_text, with_error

WIDTH = 88
_TIME_UNITS = ((1e9, "ms"), (1e6, "µs"), (1e3, "ns"))


def printable(text: str) -> str:
    """Without control characters and the stray bytes of a file name."""
    kept = set("\n\t\xa0")
    return text.translate({ord(c): "?" for c in set(text) - kept if not c.isprintable()})


def paragraphs(groups: Iterable[Sequence[str]]) -> str:
    """Groups of lines with a blank line between them, as a terminal can print them."""
    return printable("\n\n".join("\n".join(lines) for lines in groups if lines))


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_margin(one: Estimate) -> tuple[str, str]:
    """Its value ± its error, and its interval."""
    return with_error(one.value, one.error), interval_text(one)


def in_figures(one: Estimate) -> tuple[str, str]:
    """Its value and its interval, for a number whose uncertainty is a factor and not a margin."""
    interval = " to ".join(map(three_figures, one.interval))
    return three_figures(one.value), "unknown" if np.isnan(one.interval).all() else interval


def three_figures(value: float) -> str:
    if np.isnan(value):
        return "unknown"
    return "∞" if value == np.inf else f"{value:.3g}"


def rating(subject: str, verdict: str) -> str:
    """A sentence for the methods paragraph, unless the result is reliable."""
    return "" if verdict == "reliable" else f"The program's checks rated {subject} {verdict}."


def at_temperature(kelvin: float | None) -> str:
    return "" if kelvin is None else f" at {kelvin:g} K"


def bullets(lines: Iterable[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        WIDTH, "  - ", "    ", break_long_words=False, break_on_hyphens=False
    )
    return [wrapper.fill(line) for line in lines]


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def simulated(picoseconds: float, figures: int = 3) -> str:
    size, name = next(((s, n) for s, n in _TIME_UNITS if picoseconds >= s), (1, "ps"))
    return f"{rounded(picoseconds / size, figures)} {name}"


def speed_text(pulls: AtSpeed) -> str:
    if np.isnan(pulls.speed):
        return "an unknown speed"
    is_measured = pulls.speed < 1e-6  # tweezers and AFM move far under a millimetre a second
    scale, time = (1e12, "s") if is_measured else (1e3, "ns")
    return f"{pulls.speed * scale:.4g} {length_unit(pulls)}/{time}"


def length_unit(pulls: AtSpeed) -> str:
    curves = pulls.curves[0]
    return curves.extension_unit or ("nm" if curves.unit == "pN" else "1")


def rounded(value: float, figures: int) -> str:
    return f"{float(f'{value:.{figures}g}'):,.12g}"
