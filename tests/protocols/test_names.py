"""The public names of protocols and of running them: where they are, and what they declare."""

import inspect
import subprocess
import sys
import typing

import pytest

import openneq
from openneq import cvs, restraints

PUBLIC = [
    *(openneq.Protocol, openneq.Schedule, openneq.Run, openneq.WorkReporter, openneq.run_ensemble),
    *(getattr(module, name) for module in (cvs, restraints) for name in module.__all__),
]


def test_cvs_and_restraints_are_modules_that_load_when_asked_for():
    code = """
import sys, openneq
assert "openmm" not in sys.modules
from openneq.cvs import Distance
from openneq.restraints import Fixed
assert (openneq.cvs.Distance, openneq.restraints.Fixed) == (Distance, Fixed)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_every_parameter_has_a_type_and_is_described(thing):
    functions = [(thing, thing)]
    if inspect.isclass(thing):
        methods = inspect.getmembers(thing, inspect.isroutine)
        functions = [(thing.__init__, thing), *((f, f) for name, f in methods if name[0] != "_")]
    for function, documented in functions:
        hints = typing.get_type_hints(function)
        hints.pop("return", None)
        assert typing.Any not in hints.values()
        entries = [line.split(" : ")[0] for line in inspect.getdoc(documented).splitlines()]
        described = {name.strip("*") for entry in entries for name in entry.split(", ")}
        assert {name for name in hints if name[0] != "_"} <= described
