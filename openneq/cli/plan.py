"""`openneq plan`: a pilot run in, what to run next out."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from openneq import analysis
from openneq.analysis import Option, Plan
from openneq.cli.inputs import add_input_arguments, read_inputs
from openneq.cli.output import add_output_arguments, show
from openneq.data.ensemble import PathEnsemble
from openneq.errors import InputError
from openneq.io.native.run_folder import (
    DIRECTIONS,
    is_run_folder,
    pulls_file,
    recorded_speed,
    shard_folders,
)
from openneq.report.advice import plan_json, plan_text
from openneq.report.short_paths import without_absolute_paths
from openneq.report.wording import bullets, paragraphs

_OPTIONS = ("more", "slower", "reverse", "slower-reverse", "multistep", "stiffer", "exchange")
_NOT_LISTED = {
    "stiffer": "the CV follows the trap",
    "exchange": "it needs the times, the CV and the spring of a straight pull",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add = parser.add_argument_group("planning").add_argument
    add("--target-error", required=True, metavar="ENERGY", help='such as "0.5 kJ/mol"')
    add("--pmf", action="store_true", help="the target is for the PMF, not for ΔF")
    add("--write-study", type=Path, metavar="FILE", help="write the next run as a new study file")
    add("--option", choices=_OPTIONS, help="which to write (default: the recommended one)")
    add_output_arguments(parser.add_argument_group("output"))


def main(arguments: argparse.Namespace) -> None:
    if arguments.option and not arguments.write_study:
        raise InputError("--option chooses what --write-study writes. Give both.")
    inputs = read_inputs(arguments)
    goal = {"target_error": arguments.target_error, "pmf": arguments.pmf}
    speed = next(filter(None, map(recorded_speed, [*arguments.inputs, *arguments.reverse])), None)
    plan = analysis.plan(inputs.forward, inputs.reverse, **goal, speed=speed)
    plan = plan.to(arguments.energy_unit or plan.unit)
    pilot: Any = inputs.forward or inputs.reverse
    option, auto = _chosen(plan, arguments.option), pilot.provenance.auto is not None
    folder = _run_folder(arguments) if option and option.extends and not auto else None
    study = arguments.write_study if option else None
    command = None
    if option and study:
        _write(pilot, study, option, plan)
        command = shlex.join(["openneq", "run", _as_argument(study), "-o", _output(study, folder)])
    if arguments.json:
        places = {"study": study and str(study), "extend_folder": folder and str(folder)}
        names = [str(path) for path in (*arguments.inputs, *arguments.reverse)]
        plan, notes = without_absolute_paths((plan, inputs.notes), names)
        show(plan_json(plan, notes=notes, command=command, **places))
        return
    next_step = ""
    if option and auto and not study:
        next_step = "The run steered itself: lower its target_error, and run it again."
    elif option and pilot.provenance.studies:
        next_step = _next_step(option, folder, study, command)
    elif arguments.write_study:
        next_step = f"{arguments.write_study} was not written, since there is nothing to run."
    remarks = ["Notes", *bullets(inputs.notes)] if inputs.notes else []
    show(paragraphs([[plan_text(plan)], remarks, next_step.splitlines()]))


def _chosen(plan: Plan, name: str | None) -> Option | None:
    if name is None or plan.reached:
        return plan.recommended
    if name not in plan.options:
        needless = "both directions already" if "reverse" in name else "no use for it"
        why = plan.unavailable.get(name, _NOT_LISTED.get(name, f"the pilot has {needless}"))
        raise InputError(f"The option {name} is not open: {why}.")
    return plan.options[name]


def _write(pilot: PathEnsemble, path: Path, option: Option, plan: Plan) -> None:
    from openneq.workflows.advice import write_advised_study  # only now, since it loads OpenMM

    purpose = f"for an error of {plan.target:.3g} {plan.unit} (option {option.name})"
    write_advised_study(pilot, option, path, purpose)


def _run_folder(arguments: argparse.Namespace) -> Path | None:
    """The one output folder of `openneq run` that holds the whole pilot, if there is one."""
    paths = [*arguments.inputs, *arguments.reverse]
    folder, *others = {
        path.parent if any(path == pulls_file(path.parent, way) for way in DIRECTIONS) else path
        for path in paths
    }
    return folder if not others and is_run_folder(folder) else None


def _output(study: Path, folder: Path | None) -> str:
    """The folder to extend, or a name that is free."""
    fresh = study.with_suffix("")
    while fresh.exists():
        fresh = fresh.with_name(f"{fresh.name}-new")
    return _as_argument(folder or fresh)


def _as_argument(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def _next_step(option: Option, folder: Path | None, study: Path | None, command: str | None) -> str:
    if folder is not None:
        where = f"The folder {folder} can simply be extended: what it holds is kept."
        if shard_folders(folder):
            where += " Give each shard its --shard as before."
    elif option.extends:
        where = "The pilot is not one run folder, so a new run repeats the pulls that it has."
    else:
        where = "The protocol changes, so the run needs a new output folder."
    if study is None:
        return f"{where}\nAdd --write-study FILE to get its study file."
    return f"{where}\nWrote {study} for the option {option.name}. Next:\n  {command}"
