"""A `Plan` as plain text for a terminal, or as one strict JSON object."""

import textwrap
from dataclasses import asdict
from typing import Any

import numpy as np

from openneq._version import __version__
from openneq.analysis import Option, Plan
from openneq.analysis.core.results import rms_error
from openneq.report.blocks import Headline
from openneq.report.fields import estimate_fields, finding_fields
from openneq.report.json_object import strict_json
from openneq.report.wording import WIDTH, bullets, paragraphs, rounded, simulated, table


def plan_text(plan: Plan) -> str:
    """The recommendation first, then the options side by side and what they assume."""
    advice = textwrap.wrap(_recommendation(plan), WIDTH) + bullets(plan.cautions)
    sections = [advice, textwrap.wrap(_pilot(plan), WIDTH)]
    if not plan.reached:
        sections += [_options(plan), ["Assumed", *bullets(plan.assumptions)]]
    return paragraphs(sections)


def plan_json(plan: Plan, **more: Any) -> str:
    """The keywords in `more` become further keys."""
    content = {
        "openneq": __version__,
        "energy_unit": plan.unit,
        "temperature": plan.estimate.temperature,
        "time_unit": plan.time_unit,
        "cv_units": plan.cv_units,
        "target_error": plan.target,
        "target": "pmf" if plan.pmf else "delta_f",
        "pilot": {
            "estimator": plan.estimate.estimator,
            **estimate_fields(plan.estimate),
            "dissipation": plan.dissipation,
            "pmf_error": plan.pmf and rms_error(plan.pmf),
        },
        "reached": plan.reached,
        "recommended": plan.recommended and plan.recommended.name,
        "options": {name: asdict(option) for name, option in plan.options.items()},
        "unavailable": plan.unavailable,
        "assumptions": plan.assumptions,
        "cautions": plan.cautions,
        "faults": finding_fields(plan.faults),
    }
    return strict_json(content | more)


def _recommendation(plan: Plan) -> str:
    target, best = f"{plan.target:.3g} {plan.unit}", plan.recommended
    if plan.pmf is not None:
        target += " in the PMF"
    if plan.reached:
        return f"The pilot is within an error of {target} already. There is nothing more to run."
    if best is None and plan.faults:
        return "The pilot has a fault, named below. Mend that, and plan again."
    if best is None:
        return f"No option reaches an error of {target}. Ask for a larger one."
    if best.name == "stiffer":
        return f"The spring is too soft: {_instruction(plan, best)}"
    first = "The pilot has a fault, named below. Mend that first. " if plan.faults else ""
    return f"{first}For an error of {target}: {_instruction(plan, best)}"


def _pilot(plan: Plan) -> str:
    one = plan.estimate
    text = f"Pilot: {Headline.of(one, 'ΔF').answer} by {one.estimator}, {one.verdict}"
    if np.isfinite(plan.dissipation):
        text += f"; a pull dissipates about {plan.dissipation:.3g} {plan.unit}"
    if plan.pmf is not None:
        text += f". Its PMF is {plan.pmf.verdict}"
        error = rms_error(plan.pmf)
        if error < np.inf:
            text += f", with an RMS error of {error:.2g} {plan.unit}"
    return f"{text}."


def _instruction(plan: Plan, option: Option) -> str:
    """What to run and what it costs, as sentences that start in lower case."""
    pulls = f"{option.trajectories:,} trajectories"
    if option.two_way:
        pulls += " in each direction"
    spring = f" with a spring {option.stiffening:g} times as stiff" if option.stiffening > 1 else ""
    if option.windows:
        each = f"{_time(option.duration, 'ps', 6)} of sampling each"
        what = f"run {option.windows} windows that exchange{spring}, for {each}"
        if option.extends:
            what = f"go on until the windows have {each}"
    elif option.name == "more":
        what = f"add to the pilot until there are {pulls}"
    elif option.extends:
        what = f"add the opposite direction at the pilot's speed, until there are {pulls}"
    else:
        steps = f" in {option.steps} steps" if option.steps > 1 else ""
        what = f"run {pulls}{steps}{spring}, {_speed(option, plan.time_unit)}"
    clock = "" if option.hours is None else f", or {_hours(option.hours)} hours at the pilot's pace"
    return f"{what}. That is {_time(option.time, plan.time_unit)} of new simulation{clock}."


def _speed(option: Option, time_unit: str) -> str:
    if not option.duration:
        return "with jumps of the trap"
    speed = "at the pilot's speed"
    if option.slowdown > 1:
        speed = f"{option.slowdown:g} times more slowly than the pilot"
    if time_unit == "ps":
        speed += f" ({_time(option.duration, 'ps', 6)} of pulling each)"
    return speed


def _options(plan: Plan) -> list[str]:
    remarks = [*_holds(plan), *(f"{name}: {why}." for name, why in plan.unavailable.items())]
    if not plan.options:
        return bullets(remarks)
    header = ["Option", "trajectories", "slower by", "steps", "new simulation"]
    if any(option.hours is not None for option in plan.options.values()):
        header.append("hours")
    rows = [_row(plan, option) for option in plan.options.values()]
    return table([[*header, "expected error"], *rows]) + bullets(remarks)


def _row(plan: Plan, option: Option) -> list[str]:
    mark = "*" if option is plan.recommended else " "
    count = f"2 × {option.trajectories:,}" if option.two_way else f"{option.trajectories:,}"
    return [
        f"{mark} {option.name}",
        f"{option.windows} windows" if option.windows else count,
        f"{option.slowdown:g}",
        str(option.steps),
        _time(option.time, plan.time_unit),
        *([] if option.hours is None else [_hours(option.hours)]),
        f"{option.error:.2g} {plan.unit}" if np.isfinite(option.error) else "unknown",
    ]


def _holds(plan: Plan) -> list[str]:
    """Where the option multistep would rest."""
    option = plan.options.get("multistep")
    if option is None or not option.hold:
        return []
    centers = [", ".join(f"{x:.10g}" for x in np.ravel(center)) for center in option.boundaries]
    if len(plan.cv_units) > 1:
        centers = [f"({center})" for center in centers]
    places = f"{', '.join(centers)} {', '.join(plan.cv_units)}".strip()
    return [f"multistep: holds of {_time(option.hold, 'ps', 6)} at {places}."]


def _hours(hours: float) -> str:
    return rounded(max(hours, 0.001), 2)


def _time(time: float, unit: str, figures: int = 3) -> str:
    return simulated(time, figures) if unit == "ps" else f"{rounded(time, figures)} {unit}"
