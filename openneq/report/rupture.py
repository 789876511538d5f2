"""Rupture forces, lifetimes and their fits, for the text, the JSON, the table and the methods."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from openneq.analysis import AtSpeed, Estimate, Forces, Kinetics, Rupture
from openneq.analysis.core.results import interval_text, with_error
from openneq.report.fields import estimate_fields, estimate_row, finding_fields
from openneq.report.wording import bullets, table

Row = tuple[str, ...]
_MODELS = {"bell": "Bell–Evans", "dhs": "Dudko–Hummer–Szabo"}


def lead(found: Rupture) -> tuple[Estimate, str, str]:
    """What a page begins with: the estimate, its name, and where it is from."""
    if found.speeds:
        return found.speeds[0].mean, "Rupture force", f"mean at {speed_text(found.speeds[0])}"
    first = found.forces[0]
    return first.mean_lifetime, "Lifetime", f"mean at {first.force:.4g} {found.unit}"


def tables(found: Rupture) -> list[list[Row]]:
    """Each begins with its header."""
    unit, made = found.unit, []
    if found.speeds:
        rows: list[Row] = [
            ("Speed", "Broke", f"Mean force in {unit}", f"Loading in {unit}/ps", "Verdict")
        ]
        rows += [
            (
                speed_text(each),
                f"{each.broke.sum()} of {len(each.broke)}",
                with_error(each.mean.value, each.mean.error),
                _number(each.loading_rate),
                each.mean.verdict,
            )
            for each in found.speeds
        ]
        made.append(rows)
    if found.forces:
        rows = [(f"Force in {unit}", "Broke", "Rate in 1/ps", "95 % interval", "Verdict")]
        rows += [
            (
                f"{each.force:.4g}",
                f"{each.broke.sum()} of {len(each.broke)}",
                *_amount(each.rate),
                each.rate.verdict,
            )
            for each in found.forces
        ]
        made.append(rows)
    return made


def free_energies(found: Rupture) -> list[Row]:
    known = [(each, each.delta_f) for each in found.speeds if each.delta_f is not None]
    if len(known) < 2:
        return []
    header = "Speed", f"ΔF in {known[0][1].unit}", "95 % interval", "Verdict"
    return [
        header,
        *(
            (speed_text(each), with_error(e.value, e.error), interval_text(e), e.verdict)
            for each, e in known
        ),
    ]


def agreement(found: Rupture) -> str:
    if found.delta_f_agrees is None:
        return "The speeds have different ends or springs, so their ΔF cannot be compared."
    if not found.delta_f_agrees:
        return "ΔF does not agree between the speeds."
    is_telling = sum(bool(s.delta_f and s.delta_f.verdict == "reliable") for s in found.speeds) > 1
    weak = ", but fewer than two of them are reliable" * (not is_telling)
    return f"ΔF agrees between the speeds within the intervals{weak}."


def reasons(found: Rupture) -> list[str]:
    """Of the rows of `tables`."""
    said = [f"{speed_text(s)}: {reason}" for s in found.speeds for reason in s.mean.reasons]
    return said + [f"{f.force:.4g} {found.unit}: {r}" for f in found.forces for r in f.rate.reasons]


def fits(found: Rupture) -> list[Kinetics]:
    return [fit for fit in (found.bell, found.dhs) if fit is not None]


def results(found: Rupture) -> list[Estimate | Kinetics]:
    """All that has a verdict."""
    at_speeds = [one for each in found.speeds for one in (each.mean, each.delta_f) if one]
    return [*at_speeds, *(each.rate for each in found.forces), *fits(found)]


def parameters(fit: Kinetics) -> list[Row]:
    named = fit.parameters.items()
    rows = [(name + f" in {e.unit}" * bool(e.unit), *_amount(e)) for name, e in named]
    return [("Parameter", "Value", "95 % interval"), *rows]


def sections(found: Rupture) -> list[list[str]]:
    made = [table(rows) for rows in tables(found)]
    made[-1] += bullets([*reasons(found), *found.notes])
    for fit in fits(found):
        rows = [(f"  {name}", *rest) for name, *rest in parameters(fit)]
        title = f"{fit.distance.estimator} fit: {fit.verdict}"
        made.append([title, *bullets(fit.reasons), *table(rows)])
    if rows := free_energies(found):
        made.append([*table(rows), agreement(found)])
    return made


def fields(found: Rupture) -> dict[str, Any]:
    speeds = [
        {"speed": each.speed, **estimate_fields(each.mean, "mean")}
        | {name: getattr(each, name) for name in ("loading_rate", "force", "broke", "labels")}
        | {"peaks": [[peak._asdict() for peak in peaks] for peaks in each.peaks]}
        | {"delta_f": each.delta_f and estimate_fields(each.delta_f)}
        for each in found.speeds
    ]
    held = [
        {"force": each.force, **estimate_fields(each.rate, "rate")}
        | {"mean_lifetime": estimate_fields(each.mean_lifetime, "value")}
        | {name: getattr(each, name) for name in ("lifetime", "broke", "labels")}
        for each in found.forces
    ]
    models = {name: _fit_fields(getattr(found, name), name, found) for name in _MODELS}
    rest = {name: getattr(found, name) for name in ("unit", "delta_f_agrees", "notes")}
    return {"speeds": speeds, "forces": held, **models, **rest}


def force_fields(curves: Forces) -> dict[str, Any]:
    return {name: getattr(curves, name) for name in curves.__dataclass_fields__}


def csv_rows(found: Rupture) -> Iterator[tuple[Any, ...]]:
    for each in found.speeds:
        at = each.speed, "speed", f"{_length(each)}/ps"
        yield estimate_row("mean_rupture_force", "", each.mean, *at)
        if each.delta_f is not None:
            yield estimate_row("delta_f_at_speed", each.delta_f.estimator, each.delta_f, *at)
        for label, force, peaks in zip(each.labels, each.force, each.peaks, strict=True):
            yield _plain_row(
                "rupture_force", label, force, found.unit, *at, "" if peaks else "censored"
            )
            for peak in peaks:
                when = peak.time, "time", "ps"
                yield _plain_row("peak_force", label, peak.force, found.unit, *when)
                yield _plain_row(
                    "loading_rate", label, peak.loading_rate, f"{found.unit}/ps", *when
                )
    for held in found.forces:
        under = held.force, "force", found.unit
        yield estimate_row("escape_rate", "", held.rate, *under)
        yield estimate_row("mean_lifetime", "", held.mean_lifetime, *under)
        for label, time, broke in zip(held.labels, held.lifetime, held.broke, strict=True):
            yield _plain_row("lifetime", label, time, "ps", *under, "" if broke else "censored")
    for model in _MODELS:
        for name, one in fit.parameters.items() if (fit := getattr(found, model)) else ():
            yield estimate_row(name, model, one)


def force_rows(sets: tuple[Forces, ...]) -> Iterator[tuple[Any, ...]]:
    for number, curves in enumerate(sets, 1):
        for label, force, extension in zip(
            curves.labels, curves.force, curves.extension, strict=True
        ):
            label = (
                f"set {number}, {label}" if len(sets) > 1 and label.startswith("pull ") else label
            )
            axes = [(extension, curves.extension_name, curves.extension_unit)]
            for x, name, unit in axes + [(curves.time, "time", "ps")] * (curves.time is not None):
                for place, value in zip(x.tolist(), force.tolist(), strict=True):
                    yield _plain_row("force", label, value, curves.unit, place, name, unit)


def methods(found: Rupture) -> list[str]:
    sentences = []
    if found.speeds:
        each = ", ".join(f"{len(s.broke)} at {speed_text(s)}" for s in found.speeds)
        sentences.append(
            f"Rupture forces were taken from these pulls: {each}. A peak was a drop of the "
            "smoothed force by over seven times its noise, and its height and loading rate came "
            "from a fit to the rise before it. The highest peak of each pull was used."
        )
    if found.forces:
        each = ", ".join(f"{len(f.broke)} at {f.force:.4g} {found.unit}" for f in found.forces)
        sentences.append(f"Lifetimes were taken from these runs at a constant force: {each}.")
    for key, fit in (("evans", found.bell), ("dudko", found.dhs)):
        if fit is not None:
            said = ", ".join(f"{n} {v} ({span})" for n, v, span in parameters(fit)[1:])
            sentences.append(
                f"The {fit.distance.estimator} model <{key}> was fitted by maximum likelihood, "
                f"with unbroken pulls censored, and gave these values and 95 % intervals: {said}."
            )
            if fit.verdict != "reliable":
                sentences.append(f"The program's checks rated that fit {fit.verdict}.")
    return sentences


def _fit_fields(fit: Kinetics | None, model: str, found: Rupture) -> dict[str, Any]:
    if fit is None:
        none = dict.fromkeys(["distance", "rate", "barrier"][: 2 + (model == "dhs")])
        absent = {"verdict": "unreliable", "reasons": found.notes, "findings": []}
        return {**none, "error": none, "interval": dict.fromkeys(none, (None, None)), **absent}
    named = fit.parameters
    return {
        **{name: one.value for name, one in named.items()},
        **{key: {n: getattr(e, key) for n, e in named.items()} for key in ("error", "interval")},
        "verdict": fit.verdict,
        "reasons": fit.reasons,
        "findings": finding_fields(fit.findings),
    }


def _plain_row(
    quantity: str,
    label: str,
    value: float,
    unit: str,
    x: float,
    name: str,
    x_unit: str,
    remark: str = "",
) -> tuple[Any, ...]:
    return quantity, label, x, float(value), "", "", "", unit, name, x_unit, remark


def _length(each: AtSpeed) -> str:
    return each.curves[0].extension_unit or "nm" * (each.curves[0].unit == "pN") or "1"


def speed_text(each: AtSpeed) -> str:
    if np.isnan(each.speed):
        return "an unknown speed"
    is_measured = each.speed < 1e-6  # tweezers and AFM move far under a millimetre a second
    scale, time = (1e12, "s") if is_measured else (1e3, "ns")
    return f"{each.speed * scale:.4g} {_length(each)}/{time}"


def _number(value: float) -> str:
    return "unknown" if np.isnan(value) else "∞" if value == np.inf else f"{value:.3g}"


def _amount(one: Estimate) -> tuple[str, str]:
    return _number(one.value), " to ".join(map(_number, one.interval))
