"""How the data were made, as far as their files record it, for the methods paragraph."""

import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq._version import __version__
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples, timing
from openneq.english import counted, listed, plural
from openneq.report.references import Cite
from openneq.report.sections.base import Section
from openneq.report.wording import at_temperature, simulated

_RESTRAINTS = {
    "fixed": "fixed atoms",
    "positions": "harmonic position restraints",
    "sideways": "a harmonic restraint perpendicular to an axis",
    "funnel": "a funnel-shaped restraint about an axis",
    "harmonic": "harmonic restraints on other collective variables",
    "flat-bottom": "flat-bottomed restraints on collective variables",
}


class ProtocolSection(Section):
    def methods(self, cite: Cite) -> Iterator[str]:
        yield from self._dynamics(cite)
        if not self.summary.estimates:
            return
        if self.pulls.center is not None:
            yield self._trap()
            yield _windows(self.pulls) if self.is_windows else _path(self.pulls)
            yield from self._restraints()
            yield from _selections(_study(self.pulls))
        yield from self._starts()
        yield from self._counts()

    def _header(self, key: str, phrase: str = "{}") -> str:
        """The phrase with a value of the header, or those of pooled runs, or else nothing."""
        values = self.pulls.provenance.records.values(key)
        return phrase.format(listed(values)) if values else ""

    def _dynamics(self, cite: Cite) -> Iterator[str]:
        engine = self._header("openmm_version", "OpenMM {}")
        if not engine:
            return
        platforms = plural("platform", len(self.pulls.provenance.platforms))
        platform = self._header("platform", " on its {} " + platforms)
        steering = self._header("openneq_version", ", steered by openneq {}")
        yield f"Simulations were run with {engine} {cite('<openmm>')}{platform}{steering}."
        pressure = _entry(_study(self.pulls).get("dynamics"), "pressure")
        settings = [
            self._header("integrator", "the {}"),
            self._header("timestep", "a time step of {}"),
            self._header("friction", "a friction coefficient of {}"),
            f"a barostat at {pressure}" if pressure else "",
        ]
        if any(settings):
            yield f"They used {listed(settings)}."

    def _trap(self) -> str:
        pulls, unit = self.pulls, self.summary.unit
        cvs = listed(
            "a collective variable" if cv.name == "cv" else f"the {cv.name}"
            for cv in pulls.coordinates
        )
        if pulls.spring_constant is None:
            return f"The protocol steered {cvs}."
        units = [f"{unit}/{cv.unit}²" if cv.unit else unit for cv in pulls.coordinates]
        springs = np.reshape(pulls.spring_constant, (-1, len(units))) * self.summary.kt / pulls.kt
        relation = "of up to" if np.ptp(springs, axis=0).any() else "="
        spring = _values(springs.max(axis=0), units)
        return f"A harmonic trap, ½k(z − λ)² with k {relation} {spring}, acted on {cvs}."

    def _restraints(self) -> Iterator[str]:
        words = [_RESTRAINTS.get(each.kind, "") for each in self.pulls.provenance.restraints]
        if self.summary.binding is not None:
            words = list(self.summary.binding.restraints)
        if any(words):
            yield f"The system also had {listed(dict.fromkeys(words))}."

    def _starts(self) -> Iterator[str]:
        run = self.summary.auto
        if run is not None:
            other = "umbrella windows" if run.method == "pulls" else "pulls in both directions"
            check = f", and was checked against {other}" if run.check else ""
            yield (
                "The protocol was chosen from pilot pulls, which were not used further. Sampling "
                f"went on in rounds, for {simulated(run.simulated_time)} in all{check}."
            )
        seed = self._header("seed", " (random seed {})")
        spacing, equilibration = self._header("spacing"), self._header("equilibration")
        if self.is_windows and self.pulls.walker is not None and seed:
            yield f"The windows were started from pulls in both directions{seed}."
        elif spacing and equilibration:
            yield (
                f"Starting states were drawn {spacing} apart after {equilibration} of "
                f"equilibration in the first trap{seed}."
            )

    def _counts(self) -> Iterator[str]:
        if self.is_windows:
            used = counted(len(self.pulls), "replica")
        else:
            counts = [f"{len(side)} {name}" for name, side in self.sides.items()]
            count = listed(counts) if self.summary.reverse else len(self.pulls)
            is_one = len(self.sides) == len(self.pulls) == 1
            used = f"{count} {'trajectory' if is_one else 'trajectories'}"
        at = at_temperature(self.summary.temperature)
        yield f"The analysis, with openneq {__version__}, used {used}{at}."
        failed = sum(side.failed for side in self.sides.values())
        if failed:
            yield f"Another {failed} became unstable and gave no result."
        left_out = sum(side.left_out for side in self.sides.values())
        if left_out:
            yield f"Another {left_out} ended early and were left out."


def _path(pulls: PathEnsemble) -> str:
    """Where the trap went, and how fast."""
    it = "Its prescribed value" if pulls.spring_constant is None else "Its centre"
    center, units = pulls.center, [cv.unit for cv in pulls.coordinates]
    start, end = _values(center[0], units), _values(center[-1], units)
    lasting = "" if pulls.time is None else f" in {np.ptp(pulls.time):g} ps"
    if pulls.segments is not None:
        times = ""
        if pulls.time is not None:
            durations, pauses = _durations(pulls.time[pulls.segments])
            times = f" that took {durations.sum():.4g} ps in all{pauses}"
        return f"{it} moved from {start} to {end} in {len(pulls.segments)} steps{times}."
    if pulls.symmetry == "there-and-back":
        turn = _values(center[len(center) // 2], units)
        return f"{it} moved from {start} to {turn} and back{lasting}."
    if not np.ptp(center, axis=0).any():
        return f"{it} stayed at {start}."
    plane = ""
    if pulls.mirror is not None:
        plane = f", across a mirror plane at {_values(pulls.mirror, units)}"
    return f"{it} moved from {start} to {end}{lasting}{_constant_speed(pulls)}{plane}."


def _constant_speed(pulls: PathEnsemble) -> str:
    """Nothing unless the trap of one CV had one."""
    center, time, unit = pulls.center, pulls.time, pulls.coordinates[0].unit
    if time is None or center.ndim != 1 or not np.ptp(time) or not unit:
        return ""
    velocity = (center[-1] - center[0]) / np.ptp(time)
    steady = center[0] + velocity * (time - time[0])
    if np.abs(center - steady).max() >= 1e-3 * np.ptp(center):
        return ""
    return f", at a constant {abs(velocity) * 1000:.4g} {unit}/ns"


def _durations(times: ArrayLike) -> tuple[Array, str]:
    """From the first and last time of each step or window: its length, and words for the pauses."""
    spans = np.diff(np.ravel(times))
    inside, between = spans[::2], spans[1::2]
    has_pauses = len(between) and between.min() >= 0  # and not separate simulations
    return inside, f", with {between.mean():.4g} ps between them" if has_pauses else ""


def _windows(windows: WindowSamples) -> str:
    units = [cv.unit for cv in windows.coordinates]
    start, end = _values(windows.center[0], units), _values(windows.center[-1], units)
    subject = f"{len(windows.center)} umbrella windows from {start} to {end}"
    if windows.walker is None:
        if windows.time is None:
            return f"{subject} were sampled."
        ends = [(times.min(), times.max()) for times in windows.by_window(windows.time)]
        durations, pauses = _durations(ends)
        return f"{subject} were sampled for {durations.mean():.4g} ps each{pauses}."
    said = f"{subject} ran at once, with Metropolis exchanges of configurations between neighbours"
    if windows.time is None:
        return f"{said}."
    interval, duration, equilibration = timing(windows)
    return (
        f"{said} every {interval:.4g} ps. Each was sampled for {duration:.4g} ps, after "
        f"{equilibration:.4g} ps of equilibration."
    )


def _selections(study: dict[str, Any]) -> Iterator[str]:
    """The atoms as the study file names them. Lists of indices would tell a reader nothing."""
    parts = []
    for name, key in (("cv", "groups"), ("restraint", "atoms")):
        for table in _as_list(study.get(name)):
            groups = _as_list(_entry(table, key))
            if groups and all(isinstance(group, str) for group in groups):
                quoted = listed(f"“{group}”" for group in groups)
                what = " restraint" if name == "restraint" else ""
                parts.append(f"{quoted} for the {_entry(table, 'kind')}{what}")
    if parts:
        yield f"The atoms were selected as {'; '.join(parts)}."


def _study(pulls: PullsOrWindows) -> dict[str, Any]:
    """The recorded study file. It is empty where that is absent or damaged."""
    try:
        return tomllib.loads(pulls.provenance.studies[0].text)
    except (LookupError, ValueError, RecursionError):
        return {}


def _entry(table: object, key: str) -> Any:
    return table.get(key) if isinstance(table, dict) else None


def _as_list(entry: object) -> list[Any]:
    return entry if isinstance(entry, list) else [entry]


def _values(numbers: Any, units: list[str]) -> str:
    pairs = zip(np.atleast_1d(numbers).round(9), units, strict=True)
    texts = [f"{number:z.5g} {unit}".strip() for number, unit in pairs]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"
