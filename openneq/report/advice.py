"""A `Plan` as plain text for a terminal, or as one strict JSON object."""

import textwrap
from dataclasses import asdict
from typing import Any

import numpy as np

from openneq._version import __version__
from openneq.analysis.core.results import rms_error
from openneq.analysis.planning import Option, Plan
from openneq.report.fields import estimate_fields, finding_fields
from openneq.report.json_object import strict_json
from openneq.report.wording import WIDTH, bullets, headline, printable, rounded, simulated, table


def plan_text(plan: Plan) -> str:
    """The recommendation first, then the options side by side and what they assume."""
    one, target = plan.estimate, f"{plan.target:.3g} {plan.unit}" + " in the PMF" * bool(plan.pmf)
    head = f"No option reaches an error of {target}. Ask for a larger one."
    if plan.faults:
        head = "The pilot has a fault, named below. Mend that, and plan again."
    if plan.reached:
        head = f"The pilot is within an error of {target} already. There is nothing more to run."
    elif (best := plan.recommended) and best.name == "stiffer":
        head = f"The spring is too soft: {_instruction(plan, best)}"
    elif best:
        first = "The pilot has a fault, named below. Mend that first. " * bool(plan.faults)
        head = f"{first}For an error of {target}: {_instruction(plan, best)}"
    lost = f"; a pull dissipates about {plan.dissipation:.3g} {plan.unit}"
    lost *= bool(np.isfinite(plan.dissipation))
    pilot = f"Pilot: {headline(one)[0]} by {one.estimator}, {one.verdict}{lost}."
    if plan.pmf is not None:
        error = rms_error(plan.pmf)
        pilot += f" Its PMF is {plan.pmf.verdict}"
        pilot += f", with an RMS error of {error:.2g} {plan.unit}." if error < np.inf else "."
    sections = [[_filled(head), *bullets(plan.cautions)], [_filled(pilot)]]
    if not plan.reached:
        sections += [_options(plan), ["Assumed", *bullets(plan.assumptions)]]
    return printable("\n\n".join("\n".join(lines) for lines in sections))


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


def _instruction(plan: Plan, option: Option) -> str:
    """What to run, as a sentence that starts in lower case."""
    pulls = f"{option.trajectories:,} trajectories" + " in each direction" * option.two_way
    speed = "at the pilot's speed"
    if option.slowdown > 1:
        speed = f"{option.slowdown:g} times more slowly than the pilot"
    if not option.duration:
        speed = "with jumps of the trap"
    elif plan.time_unit == "ps":
        speed += f" ({_time(option.duration, 'ps', 6)} of pulling each)"
    spring = f" with a spring {option.stiffening:g} times as stiff" * (option.stiffening > 1)
    if option.windows:
        each = f"{_time(option.duration, 'ps', 6)} of sampling each"
        what = f"run {option.windows} windows that exchange{spring}, for {each}"
        what = f"go on until the windows have {each}" if option.extends else what
    elif option.name == "more":
        what = f"add to the pilot until there are {pulls}"
    elif option.extends:
        what = f"add the opposite direction at the pilot's speed, until there are {pulls}"
    else:
        steps = f" in {option.steps} steps" * (option.steps > 1)
        what = f"run {pulls}{steps}{spring}, {speed}"
    clock = "" if option.hours is None else f", or {_hours(option.hours)} at the pilot's pace"
    return f"{what}. That is {_time(option.time, plan.time_unit)} of new simulation{clock}."


def _hours(hours: float) -> str:
    return f"{rounded(hours, 2) if hours >= 0.001 else '0.001'} hours"


def _options(plan: Plan) -> list[str]:
    costs = ["new simulation"] + ["hours"] * any(o.hours is not None for o in plan.options.values())
    rows = [("Option", "trajectories", "slower by", "steps", *costs, "expected error")]
    rows += [
        (
            f"{'*' if one is plan.recommended else ' '} {name}",
            f"{one.windows} windows"
            if one.windows
            else "2 × " * one.two_way + f"{one.trajectories:,}",
            f"{one.slowdown:g}",
            str(one.steps),
            _time(one.time, plan.time_unit),
            *([] if one.hours is None else [_hours(one.hours).split()[0]]),
            f"{one.error:.2g} {plan.unit}" if np.isfinite(one.error) else "unknown",
        )
        for name, one in plan.options.items()
    ]
    remarks = [f"{name}: {why}." for name, why in plan.unavailable.items()]
    if (steps := plan.options.get("multistep")) and steps.hold:
        centers = [", ".join(f"{x:.10g}" for x in np.ravel(c)) for c in steps.boundaries]
        places = ", ".join(f"({c})" if len(plan.cv_units) > 1 else c for c in centers)
        places = f"{places} {', '.join(plan.cv_units)}".strip()
        remarks.insert(0, f"multistep: holds of {_time(steps.hold, 'ps', 6)} at {places}.")
    return table(rows) * bool(plan.options) + bullets(remarks)


def _time(time: float, unit: str, figures: int = 3) -> str:
    return simulated(time, figures) if unit == "ps" else f"{rounded(time, figures)} {unit}"


def _filled(text: str) -> str:
    return textwrap.fill(text, WIDTH)
