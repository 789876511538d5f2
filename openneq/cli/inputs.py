"""The arguments that name recorded pulls, shared by `analyze`, `convert` and `plan`."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from openneq.io.formats import FORMATS
from openneq.io.inputs import Inputs, read
from openneq.io.options import Options

_VALUES = {
    "--temperature": ("KELVIN", 'of the runs, or such as "27 °C"'),
    "--format": ("NAME", f"one of {', '.join(FORMATS)} (default: detected)"),
    "--input-energy-unit": ("UNIT", "of PLUMED, Colvars or a table: kcal/mol, kT, reduced, ..."),
    "--input-cv-unit": ("UNIT", "of PLUMED, Colvars, AMBER or a table: nm, A, deg, rad or none"),
    "--input-time-unit": ("UNIT", "of PLUMED or a table: ps, fs or ns"),
    "--velocity": ("QUANTITY", 'of the forward trap, with its sign, such as "0.01 nm/ps"'),
    "--spring-constant": ("QUANTITY", 'k in k/2 d^2, such as "1000 kJ/mol/nm^2"'),
    "--timestep": ("QUANTITY", 'for files that count steps, such as "2 fs"'),
    "--discard": ("AMOUNT", 'of each window\'s start, as "100 ps" or "10 %%" (default: found)'),
    "--columns": ("ROLES", "of a table, by name or number, such as time=1,center=2,cv=3,work=4"),
    "--coordinate": ("CV", "which of several CVs: its name, or its number from 1"),
}


def add_input_arguments(parser: argparse.ArgumentParser) -> argparse.Action:
    """Returns the argument INPUT."""
    inputs = parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="INPUT", help="run folders, or files of pulls"
    )
    parser.add_argument(
        "--reverse",
        nargs="+",
        action="extend",
        type=Path,
        default=[],
        metavar="INPUT",
        help="the pulls in the opposite direction",
    )
    add = parser.add_argument_group("what other engines' files do not say").add_argument
    for flag, (metavar, meaning) in _VALUES.items():
        add(flag, metavar=metavar, help=meaning)
    add(
        "--between",
        nargs=2,
        metavar=("START", "END"),
        help='cut the pulls to this range of the trap centre, such as "0.5 nm" "0.9 nm"',
    )
    add("--carried-work", action="store_true", help="the work counts from before the first row")
    add("--negate-reverse", action="store_true", help="the reverse work has the forward's sign")
    add("--parts", action="store_true", help="the files are parts of one restarted trajectory")
    return inputs


def read_inputs(arguments: argparse.Namespace) -> Inputs:
    return read(arguments.inputs, arguments.reverse, Options(**options_of(arguments)))


def options_of(arguments: argparse.Namespace) -> dict[str, Any]:
    return {field.name: getattr(arguments, field.name) for field in fields(Options)}
