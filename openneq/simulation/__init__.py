"""Driving pulls: one at a time with `WorkReporter`, or a whole ensemble with `run_ensemble`."""

from openneq.simulation.reporter import WorkReporter as WorkReporter
from openneq.simulation.run import Run as Run
from openneq.simulation.runner import run_ensemble as run_ensemble
