"""`openneq check`."""

import argparse
from pathlib import Path

from openneq.cli.output import show
from openneq.cli.run import add_hardware_arguments, chosen_hardware
from openneq.report.json_object import strict_json
from openneq.report.study_check import check_as_text
from openneq.workflows.check import check_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="a study file, from openneq init")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_hardware_arguments(parser)


def main(arguments: argparse.Namespace) -> None:
    found = check_study(arguments.study, **chosen_hardware(arguments))
    show(strict_json(found) if arguments.json else check_as_text(found))
