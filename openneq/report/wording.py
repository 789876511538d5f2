"""Numbers, lists and tables as plain text."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np

from openneq.analysis import Estimate
from openneq.analysis.core.results import interval_text, with_error

WIDTH = 88
_TIME_UNITS = ((1e9, "ms"), (1e6, "µs"), (1e3, "ns"))


def printable(text: str) -> str:
    """Without control characters and the stray bytes of a file name."""
    return "".join(c if c in "\n\t\xa0" or c.isprintable() else "?" for c in text)


def headline(estimate: Estimate, name: str = "ΔF") -> tuple[str, str]:
    """The answer, and the line below it. An unreliable value gives way to its interval."""
    amount = f"{with_error(estimate.value, estimate.error)} {estimate.unit}"
    if estimate.verdict != "unreliable":
        return f"{name} = {amount}", f"95 % interval: {interval_text(estimate)}"
    answer = f"{name} has the 95 % interval {interval_text(estimate)} {estimate.unit}"
    if not np.isfinite(estimate.interval).all():
        answer = f"{name} has an unknown 95 % interval"
    return answer, f"Not to be quoted: {name} = {amount}"


def kofke_sentence(estimates: Mapping[str, Estimate]) -> str:
    """Empty where none of them is Jarzynski's average."""
    each = [
        f"{e.kofke_pi:.2f} for {name}" for name, e in estimates.items() if e.kofke_pi is not None
    ]
    return f"Kofke's Π, which should pass 0.5, is {', '.join(each)}." if each else ""


def bullets(lines: Iterable[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        WIDTH, "  - ", "    ", break_long_words=False, break_on_hyphens=False
    )
    return [wrapper.fill(line) for line in lines]


def table(rows: list) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def simulated(picoseconds: float, figures: int = 3) -> str:
    size, name = next(((s, n) for s, n in _TIME_UNITS if picoseconds >= s), (1, "ps"))
    return f"{rounded(picoseconds / size, figures)} {name}"


def rounded(value: float, figures: int) -> str:
    return f"{float(f'{value:.{figures}g}'):,.12g}"
