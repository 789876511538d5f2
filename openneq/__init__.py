"""Steered molecular dynamics for OpenMM, with error bars that can be believed."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from openneq._version import __version__
from openneq.errors import InputError, OpenNEQWarning

if TYPE_CHECKING:
    from openneq import analysis, cvs, report, restraints, typing
    from openneq.data.ensemble import Coordinate, PathEnsemble
    from openneq.data.provenance import Provenance
    from openneq.data.records.auto import AutoRun
    from openneq.data.windows import WindowSamples
    from openneq.io import load
    from openneq.io.native.writer import save
    from openneq.protocols import Protocol, Schedule
    from openneq.simulation.reporter import WorkReporter
    from openneq.simulation.run import Run
    from openneq.simulation.runner import run_ensemble
    from openneq.workflows.adaptive import adapt_steps
    from openneq.workflows.analyze import analyze
    from openneq.workflows.auto.converge import converge
    from openneq.workflows.study import run_study

__all__ = [
    "AutoRun",
    "Coordinate",
    "InputError",
    "OpenNEQWarning",
    "PathEnsemble",
    "Protocol",
    "Provenance",
    "Run",
    "Schedule",
    "WindowSamples",
    "WorkReporter",
    "__version__",
    "adapt_steps",
    "analysis",
    "analyze",
    "converge",
    "cvs",
    "load",
    "report",
    "restraints",
    "run_ensemble",
    "run_study",
    "save",
    "typing",
]

# Imported on first use, so that analysing a file never loads OpenMM.
_HOMES = {
    "AutoRun": "data.records.auto",
    "Coordinate": "data.ensemble",
    "PathEnsemble": "data.ensemble",
    "Protocol": "protocols",
    "Provenance": "data.provenance",
    "Run": "simulation.run",
    "Schedule": "protocols",
    "WindowSamples": "data.windows",
    "WorkReporter": "simulation.reporter",
    "adapt_steps": "workflows.adaptive",
    "analyze": "workflows.analyze",
    "converge": "workflows.auto.converge",
    "load": "io",
    "run_ensemble": "simulation.runner",
    "run_study": "workflows.study",
    "save": "io.native.writer",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"openneq.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"openneq.{name}")
    raise AttributeError(f"module 'openneq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
