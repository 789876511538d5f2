"""Findings about the data, and the results that carry them as a verdict."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from openneq.analysis.core.results import Estimate, Mask, Profile, default_unit, kt_in
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.uncertainty import consistent_error
from openneq.data.ensemble import Array
from openneq.data.windows import PullsOrWindows, WindowSamples
from openneq.findings import DOUBTFUL, RELIABLE, UNRELIABLE, Finding

Result = TypeVar("Result", Estimate, Profile, Surface)


class Axis(NamedTuple):
    x: Array
    name: str
    unit: str = ""

    def place(self, point: Any) -> str:
        """Says which visit is meant on a path that turns back."""
        moves = np.diff(self.x[: point + 1])
        moves = moves[moves != 0]
        place = f"{self.name} {self._text(self.x[point])}"
        has_turned = len(moves) > 0 and moves[0] * moves[-1] < 0
        return f"{place} on the way back" if has_turned else place

    def stretch(self, points: Any) -> str:
        """All that some points cover, however often the path goes over it."""
        low, high = (self._text(x) for x in (self.x[points].min(), self.x[points].max()))
        return f"at {self.name} {low}" if low == high else f"from {self.name} {low} to {high}"

    def _text(self, x: float) -> str:
        return f"{round(x, 9) + 0.0:.4g} {self.unit}".strip()


def frame_axis(ensemble: PullsOrWindows) -> Axis:
    """The trap centre; or the window, the time or the frame where no single centre moves."""
    if isinstance(ensemble, WindowSamples):
        if len(ensemble.coordinates) > 1:
            return Axis(np.arange(1.0, len(ensemble.center) + 1), "window")
        return Axis(ensemble.center, "trap centre", ensemble.coordinates[0].unit)
    if np.ndim(ensemble.center) == 1 and np.ptp(ensemble.center) > 0:
        return Axis(ensemble.center, "trap centre", ensemble.coordinates[0].unit)
    if ensemble.time is not None:
        return Axis(ensemble.time, "time", "ps")
    return Axis(np.arange(ensemble.work.shape[1], dtype=float), "frame")


def grade(score: Any, reliable: float, doubtful: float) -> Any:
    """The grade of a score that must reach the first limit, or at least the second."""
    otherwise = np.where(score >= doubtful, DOUBTFUL, UNRELIABLE)
    return np.where(score >= reliable, RELIABLE, otherwise)[()]  # a plain number for one score


def finding(level: Any, code: str, reason: str) -> list[Finding]:
    """The finding if the grade is worse than reliable, otherwise none."""
    return [Finding(int(level), code, reason)] if level else []


def finding_if(condition: Any, level: int, code: str, reason: str) -> list[Finding]:
    return [Finding(level, code, reason)] if condition else []


def tenths(score: Any) -> str:
    """Rounded down, so that a score just short of its limit does not print as the limit."""
    return f"{np.floor(10 * score + 1e-9) / 10:.1f}"


def worst(findings: Iterable[Finding]) -> int:
    return max((found.grade for found in findings), default=RELIABLE)


def judge(findings: Iterable[Finding]) -> dict[str, Any]:
    """The fields of a result: the worst grade, and the findings with the gravest first."""
    ranked: dict[str, Finding] = {}
    for found in sorted(findings, key=lambda found: -found.grade):
        ranked.setdefault(found.reason, found._replace(grade=int(found.grade)))
    verdict = next((found.verdict for found in ranked.values()), "reliable")
    return {"verdict": verdict, "reasons": tuple(ranked), "findings": tuple(ranked.values())}


def with_findings(result: Result, findings: list[Finding]) -> Result:
    """With findings that apply to the whole of it, and so to every point of a curve."""
    fields = judge([*result.findings, *findings])
    if not isinstance(result, Estimate):
        fields["trusted"] = result.trusted & (worst(findings) == RELIABLE)
    return replace(result, **fields)


def make_estimate(
    estimator: str,
    value: Any,
    error: Any,
    margins: Any,
    findings: Iterable[Finding],
    temperature: float | None,
    unit: str | None = None,
) -> Estimate:
    """An estimate from numbers in kT, or in `unit`. `margins` is one number or (below, above)."""
    scale = 1.0 if unit is not None else kt_in(default_unit(temperature), temperature)
    below, above = margins if isinstance(margins, tuple) else (margins, margins)
    judged = judge(findings)
    share = 1.0 if judged["verdict"] == "unreliable" else 0.5
    return Estimate(
        float(value * scale),
        float(consistent_error(error, below, above, share) * scale),
        (float((value - below) * scale), float((value + above) * scale)),
        default_unit(temperature) if unit is None else unit,
        **judged,
        estimator=estimator,
        temperature=temperature,
    )


def make_profile(
    estimator: str,
    axis: Axis,
    value: Array,
    error: Array,
    margins: Any,
    trusted: Mask,
    findings: Iterable[Finding],
    temperature: float | None,
    name: str = "free energy",
    unit: str | None = None,
) -> Profile:
    """A profile from numbers in kT, or in `unit`. `margins` is one array or (below, above)."""
    scale = 1.0 if unit is not None else kt_in(default_unit(temperature), temperature)
    below, above = margins if isinstance(margins, tuple) else (margins, margins)
    return Profile(
        np.array(axis.x),
        value * scale + 0.0,  # no negative zero
        consistent_error(error, below, above) * scale,
        ((value - below) * scale, (value + above) * scale),
        default_unit(temperature) if unit is None else unit,
        **judge(findings),
        trusted=trusted & np.isfinite(value),
        name=name,
        x_name=axis.name,
        x_unit=axis.unit,
        estimator=estimator,
        temperature=temperature,
    )


@dataclass(frozen=True, eq=False)
class GradedFrames:
    """How far each frame or window can be believed, and so every curve along them."""

    pulls: PullsOrWindows
    grades: Any
    why: str  # what is wrong with a frame whose grade is poor
    faults: Sequence[Finding]  # which spoil all frames
    causes: Sequence[Finding] = ()  # of the poor grades, and told only if there are any

    @property
    def trusted(self) -> Mask:
        return np.asarray(np.maximum(self.grades, worst(self.faults)) == RELIABLE)

    @property
    def findings(self) -> list[Finding]:
        """The faults, and where a curve can be trusted."""
        axis, poor, why = frame_axis(self.pulls), np.flatnonzero(self.grades), self.why
        if not len(poor):
            return list(self.faults)
        if not self.grades[-1] or worst(self.faults):
            reason = f"The profile is in doubt {axis.stretch(poor)}, where {why}."
        elif poor[0] > 1:
            last = axis.place(poor[0] - 1)
            reason = f"The profile can be trusted up to {last}. Beyond that, {why}."
        else:
            reason = f"The profile fails at once: {why}."
        return [*self.faults, *self.causes, *finding(self.grades.max(), "partly-trusted", reason)]

    def profile(
        self, estimator: str, value: Array, error: Array, margins: Any, **meaning: str
    ) -> Profile:
        """`meaning` is the `name` and the `unit` of a curve that is not a free energy in kT."""
        axis, kelvin = frame_axis(self.pulls), self.pulls.temperature
        return make_profile(
            estimator, axis, value, error, margins, self.trusted, self.findings, kelvin, **meaning
        )
