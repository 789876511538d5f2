"""The blocks in which a result is shown. The text and the page each know how to lay them out."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from openneq.analysis import Estimate, Profile
from openneq.analysis.core.results import with_error
from openneq.data.frames import spread_over
from openneq.report.plots import plot_profile
from openneq.report.wording import capitalized, with_margin

BAND = "The band is the 95\N{NO-BREAK SPACE}% interval."
_CURVE_ROWS = 9


class Headline(NamedTuple):
    """One number, with its interval, its verdict and the reasons for that."""

    answer: str
    details: Sequence[str]
    verdict: str
    reasons: Sequence[str]
    source: str = ""  # such as "by bar"
    next_command: str = ""  # one that says what to run next, which the page names

    @classmethod
    def of(cls, one: Estimate, name: str, source: str = "", words: Any = with_margin) -> "Headline":
        """`words` gives the value and the interval. An unreliable value gives way to the latter."""
        value, interval = words(one)
        answer, detail = f"{name} = {value} {one.unit}", f"95 % interval: {interval}"
        if one.verdict == "unreliable":
            detail = f"Not to be quoted: {answer}"
            answer = f"{name} has the 95 % interval {interval} {one.unit}"
            if not np.isfinite(one.interval).all():
                answer = f"{name} has an unknown 95 % interval"
        return cls(answer, [detail], one.verdict, one.reasons, source)


class TextTable(NamedTuple):
    """Cells of text. One that holds a verdict gets its colour on the page."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    verdict: str = ""
    reasons: Sequence[str] = ()
    footnotes: Sequence[str] = ()
    folded: Sequence[str] = ()  # the reasons for the verdicts of its rows, on the page alone


class Figure(NamedTuple):
    """A plot for the page. It is left out if `plot` raises InputError on the axes it is given."""

    plot: Callable[[Any], Any]
    title: str
    caption: str
    verdict: str = ""
    table: TextTable | None = None  # which the text shows in its place
    is_main: bool = False  # the page then has it first in its section


class Remarks(NamedTuple):
    """A title or a sentence, and a list below it."""

    title: str
    items: Sequence[str]
    is_status: bool = False  # the page then has it at the top, below the verdict


Block = Headline | TextTable | Figure | Remarks


def curve(profile: Profile, said: Collection[str], title: str = "", caption: str = "") -> Figure:
    """A plot on the page and a few points in the text, without the reasons that were `said`."""
    name, reasons = capitalized(profile.name), not_yet_said(profile.reasons, said)
    unit = f", in {profile.unit}" if profile.unit else ""
    axis = f"{profile.x_name} in {profile.x_unit}" if profile.x_unit else profile.x_name
    points = TextTable(
        (axis, "", ""),
        [_point(profile, row) for row in spread_over(len(profile.x), _CURVE_ROWS).tolist()],
        title=f"{name} ({profile.estimator}{unit})",
        verdict=profile.verdict,
        reasons=reasons,
    )
    caption = " ".join([caption or f"Estimator: {profile.estimator}.", BAND, *reasons])
    plot = partial(plot_profile, profile)
    return Figure(plot, title or name, caption, verdict=profile.verdict, table=points)


def not_yet_said(reasons: Iterable[str], said: Collection[str]) -> list[str]:
    return [reason for reason in reasons if reason not in said]


def _point(profile: Profile, row: int) -> tuple[str, str, str]:
    place = f"{round(profile.x[row], 9):z.4g}"
    if not np.isfinite(profile.value[row]):
        return place, "no data", ""
    amount = with_error(profile.value[row], profile.error[row])
    return place, amount, "" if profile.trusted[row] else "not trusted"
