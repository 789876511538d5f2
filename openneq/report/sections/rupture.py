"""Rupture forces at each speed, lifetimes at each constant force, and the fits to them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from openneq.analysis import AtForce, AtSpeed, Kinetics, Rupture
from openneq.report.blocks import Block, Figure, Headline, TextTable
from openneq.report.fields import attributes, estimate_fields, judgement
from openneq.report.force_plots import AXES, plot_forces, plot_ruptures, plot_spectrum
from openneq.report.references import Cite
from openneq.report.rows import Row, estimate_row
from openneq.report.sections.base import Section
from openneq.report.wording import (
    in_figures,
    length_unit,
    rating,
    speed_text,
    three_figures,
    with_margin,
)

_PARAMETERS = {"bell": ("distance", "rate"), "dhs": ("distance", "rate", "barrier")}
_PAPERS = {"bell": "<evans>", "dhs": "<dudko>"}


class RuptureSection(Section):
    attribute, title, keys = "rupture", "Rupture", ("rupture",)
    result: Rupture

    def lead(self) -> Headline:
        if self.result.speeds:
            slowest = self.result.speeds[0]
            return Headline.of(slowest.mean, "Rupture force", f"mean at {speed_text(slowest)}")
        weakest = self.result.forces[0]
        return Headline.of(weakest.mean_lifetime, "Lifetime", f"mean at {self._force(weakest)}")

    def blocks(self) -> Iterator[Block]:
        found, caption = self.result, "Single pulls, smoothed. Dots mark their peaks."
        for axis in AXES:
            plot = partial(plot_forces, found, against=axis)
            yield Figure(plot, f"Force against {axis}", caption)
        caption = "Lines are 95 % intervals, and an open circle is not reliable."
        yield Figure(partial(plot_spectrum, found), "Force spectrum", caption)
        caption = "Of the pulls that broke." if found.speeds else "Runs that never broke count too."
        yield Figure(partial(plot_ruptures, found), "Distribution", caption)
        if found.speeds:
            yield self._speeds_table()
        if found.forces:
            yield self._forces_table()
        for fit in self._fits().values():
            header, title = ("Parameter", "Value", "95 % interval"), f"{fit.distance.estimator} fit"
            rows = _parameters(fit)
            yield TextTable(header, rows, title=title, verdict=fit.verdict, reasons=fit.reasons)
        yield from self._free_energies()

    def fields(self) -> dict[str, Any]:
        found = self.result
        speeds = [
            attributes(each, "speed", "loading_rate", "force", "broke", "labels")
            | estimate_fields(each.mean, "mean")
            | {"peaks": [[peak._asdict() for peak in peaks] for peaks in each.peaks]}
            | {"delta_f": each.delta_f and estimate_fields(each.delta_f)}
            for each in found.speeds
        ]
        forces = [
            attributes(each, "force", "lifetime", "broke", "labels")
            | estimate_fields(each.rate, "rate")
            | {"mean_lifetime": estimate_fields(each.mean_lifetime, "value")}
            for each in found.forces
        ]
        fits = {model: self._fit_fields(model) for model in _PARAMETERS}
        rest = attributes(found, "unit", "delta_f_agrees", "notes")
        return {"rupture": {"speeds": speeds, "forces": forces, **fits, **rest}}

    def rows(self) -> Iterator[Row]:
        for each in self.result.speeds:
            yield from _rows_at_speed(each, self.result.unit)
        for held in self.result.forces:
            yield from _rows_at_force(held, self.result.unit)
        for model, fit in self._fits().items():
            yield from (estimate_row(name, model, one) for name, one in fit.parameters.items())
        yield from (Row("note", text=note) for note in self.result.notes)

    def methods(self, cite: Cite) -> Iterator[str]:
        found = self.result
        if found.speeds:
            pulls = ", ".join(f"{len(each.broke)} at {speed_text(each)}" for each in found.speeds)
            yield (
                f"Rupture forces were taken from these pulls: {pulls}. A peak was a drop of the "
                "smoothed force by over seven times its noise, and its height and loading rate "
                "came from a fit to the rise before it. The highest peak of each pull was used."
            )
        if found.forces:
            runs = ", ".join(f"{len(each.broke)} at {self._force(each)}" for each in found.forces)
            yield f"Lifetimes were taken from these runs at a constant force: {runs}."
        for model, fit in self._fits().items():
            values = ", ".join(f"{name} {value} ({span})" for name, value, span in _parameters(fit))
            yield (
                f"The {fit.distance.estimator} model {cite(_PAPERS[model])} was fitted by maximum "
                "likelihood, with unbroken pulls censored, and gave these values and 95 % "
                f"intervals: {values}."
            )
            yield rating("that fit", fit.verdict)

    def _force(self, held: AtForce) -> str:
        return f"{held.force:.4g} {self.result.unit}"

    def _fits(self) -> dict[str, Kinetics]:
        fits = {model: getattr(self.result, model) for model in _PARAMETERS}
        return {model: fit for model, fit in fits.items() if fit is not None}

    def _speeds_table(self) -> TextTable:
        found, rows, reasons = self.result, [], []
        for each in found.speeds:
            mean, loading = with_margin(each.mean)[0], three_figures(each.loading_rate)
            rows.append((speed_text(each), _broke(each), mean, loading, each.mean.verdict))
            reasons += [f"{speed_text(each)}: {reason}" for reason in each.mean.reasons]
        numbers = f"Mean force in {found.unit}", f"Loading in {found.unit}/ps"
        notes = () if found.forces else found.notes  # they follow the last table
        return TextTable(("Speed", "Broke", *numbers, "Verdict"), rows, reasons=[*reasons, *notes])

    def _forces_table(self) -> TextTable:
        found, rows, reasons = self.result, [], []
        for one in found.forces:
            rows.append((f"{one.force:.4g}", _broke(one), *in_figures(one.rate), one.rate.verdict))
            reasons += [f"{self._force(one)}: {reason}" for reason in one.rate.reasons]
        header = f"Force in {found.unit}", "Broke", "Rate in 1/ps", "95 % interval", "Verdict"
        return TextTable(header, rows, reasons=[*reasons, *found.notes])

    def _free_energies(self) -> Iterator[TextTable]:
        """ΔF at each speed, where several have one."""
        known = [(speed_text(each), each.delta_f) for each in self.result.speeds if each.delta_f]
        if len(known) < 2:
            return
        if self.result.delta_f_agrees is None:
            agreement = "The speeds have different ends or springs, so their ΔF cannot be compared."
        elif not self.result.delta_f_agrees:
            agreement = "ΔF does not agree between the speeds."
        else:
            is_telling = sum(one.verdict == "reliable" for _, one in known) > 1
            caveat = "" if is_telling else ", but fewer than two of them are reliable"
            agreement = f"ΔF agrees between the speeds within the intervals{caveat}."
        rows = [(speed, *with_margin(one), one.verdict) for speed, one in known]
        header = "Speed", f"ΔF in {known[0][1].unit}", "95 % interval", "Verdict"
        yield TextTable(header, rows, footnotes=[agreement])

    def _fit_fields(self, model: str) -> dict[str, Any]:
        fit = getattr(self.result, model)
        if fit is None:
            none = dict.fromkeys(_PARAMETERS[model])
            absent = {"verdict": "unreliable", "reasons": self.result.notes, "findings": []}
            return {**none, "error": none, "interval": dict.fromkeys(none, (None, None)), **absent}
        named = fit.parameters.items()
        fields = {name: one.value for name, one in named}
        fields["error"] = {name: one.error for name, one in named}
        fields["interval"] = {name: one.interval for name, one in named}
        return fields | judgement(fit)


def _rows_at_speed(each: AtSpeed, unit: str) -> Iterator[Row]:
    speed = each.speed, "speed", f"{length_unit(each)}/ps"
    yield estimate_row("mean_rupture_force", "", each.mean).at(*speed)
    if each.delta_f is not None:
        yield estimate_row("delta_f_at_speed", each.delta_f.estimator, each.delta_f).at(*speed)
    for label, force, peaks in zip(each.labels, each.force.tolist(), each.peaks, strict=True):
        remark = "" if peaks else "censored"
        yield Row("rupture_force", label, value=force, unit=unit, verdict=remark).at(*speed)
        for peak in peaks:
            time = peak.time, "time", "ps"
            yield Row("peak_force", label, value=peak.force, unit=unit).at(*time)
            yield Row("loading_rate", label, value=peak.loading_rate, unit=f"{unit}/ps").at(*time)


def _rows_at_force(held: AtForce, unit: str) -> Iterator[Row]:
    force = held.force, "force", unit
    yield estimate_row("escape_rate", "", held.rate).at(*force)
    yield estimate_row("mean_lifetime", "", held.mean_lifetime).at(*force)
    for label, time, broke in zip(held.labels, held.lifetime.tolist(), held.broke, strict=True):
        remark = "" if broke else "censored"
        yield Row("lifetime", label, value=time, unit="ps", verdict=remark).at(*force)


def _parameters(fit: Kinetics) -> list[tuple[str, str, str]]:
    """The name, the value and the interval of each."""
    return [
        (f"{name} in {one.unit}" if one.unit else name, *in_figures(one))
        for name, one in fit.parameters.items()
    ]


def _broke(group: AtSpeed | AtForce) -> str:
    return f"{group.broke.sum()} of {len(group.broke)}"
