"""`openneq analyze`: recorded pulls in, free energies out."""

import argparse
import glob
import inspect
import warnings
from pathlib import Path

from openneq import report
from openneq.analysis.paths.pmf import METHODS
from openneq.analysis.selection import NEEDS
from openneq.cli.inputs import add_input_arguments, options_of
from openneq.cli.output import add_output_arguments, show
from openneq.errors import InputError
from openneq.io.inputs import read
from openneq.io.options import Options, number_or_name
from openneq.report.csv_table import check_csv_target
from openneq.report.page import check_page_target
from openneq.workflows.analyze import analyze, find_cv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser).required = False  # --pmf-cv takes those that follow it
    parser.set_defaults(usage_error=parser.error)
    add = parser.add_argument_group("analysis").add_argument
    add("--estimator", metavar="NAME", help=f"default: the best for the data; {', '.join(NEEDS)}")
    add("--bins", type=int, metavar="N", help="of the PMF (default: up to 50)")
    add("--range", nargs=2, metavar=("LOW", "HIGH"), help='of the PMF, such as "1.3 nm" "3.2 nm"')
    add("--pmf-method", choices=METHODS, help="default: hummer-szabo where the frames allow it")
    add(
        "--pmf-cv",
        nargs="+",
        metavar="CV",
        help="a recorded or pulled CV's name, or a pulled one's number from 1; two give a surface",
    )
    add("--remove-radial", action="store_true", help="take -2 kT ln r out of a distance's PMF")
    add("--mirror", metavar="PLANE", help="the pulls cross a symmetric system's plane there")
    add(
        "--mirrored",
        action="store_true",
        help="complete half a system's profile and PMF, at its end or at --mirror",
    )
    add("--friction", metavar="WIDTH", help='add the friction, smoothed over such as "0.05 nm"')
    add("--average", metavar="NAME", help="add the equilibrium mean of cv or a recorded observable")
    add("--rupture", action="store_true", help="add rupture forces and fits; speeds may differ")
    add("--forces", action="store_true", help="add each pull's force in pN to the CSV and the JSON")
    add("--transport", action="store_true", help="add D along the CV, and the permeability")
    add("--charge", type=float, metavar="E", help="of the solute, for --transport's conductance")
    add("--seed", type=int, default=0, metavar="N", help="of the bootstrap (default: 0)")
    output = parser.add_argument_group("output")
    add_output_arguments(output)
    add = output.add_argument
    add("--csv", type=Path, metavar="FILE", help="write the estimates and curves as a table")
    add("--report", type=Path, metavar="FILE.html", help="write a page with plots")


def main(arguments: argparse.Namespace) -> None:
    inputs, cvs = _inputs_and_cvs(arguments)
    if not inputs:
        arguments.usage_error("the following arguments are required: INPUT")
    if arguments.csv:
        check_csv_target(arguments.csv)
        if arguments.report and arguments.report.resolve() == arguments.csv.resolve():
            raise InputError("--csv and --report name the same file.")
    if arguments.report:
        check_page_target(arguments.report)
    # Each keyword of `analyze` is the flag of the same name.
    keywords = inspect.getfullargspec(analyze).kwonlyargs
    options = {name: getattr(arguments, name) for name in keywords}
    options["pmf_cv"] = [number_or_name(word) for word in cvs] or None
    summary = analyze(inputs, **options, **options_of(arguments))
    if arguments.csv:
        report.to_csv(summary, arguments.csv)
    if arguments.report:
        report.write_page(summary, arguments.report)
    show(report.to_json(summary) if arguments.json else report.to_text(summary))


def analyze_folder(folder: Path, *flags: str) -> None:
    """Does what `openneq analyze FOLDER FLAGS...` does."""
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    main(parser.parse_args([*flags, "--", str(folder)]))


def _inputs_and_cvs(arguments: argparse.Namespace) -> tuple[list[Path], list[str]]:
    """Where the inputs follow `--pmf-cv`, argparse has given it all of them."""
    words = arguments.pmf_cv or []
    if arguments.inputs:
        return arguments.inputs, words
    count = 2 if len(words) > 2 and _is_cv(words[1], Path(words[-1]), arguments) else 1
    return [Path(word) for word in words[count:]], words[:count]


def _is_cv(word: str, last_input: Path, arguments: argparse.Namespace) -> bool:
    """If the word is also a path, the data decide."""
    if not Path(word).exists() and not glob.glob(word):  # noqa: PTH207
        return True
    try:
        with warnings.catch_warnings(action="ignore"):  # the real reading repeats them
            found = read([last_input], [], Options(**options_of(arguments)))
        for pulls in filter(None, (found.forward, found.reverse)):
            find_cv(pulls, number_or_name(word))
    except InputError:
        return False
    return True
