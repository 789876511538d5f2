"""Whatever runs pulls and also analyses them."""

from openneq.workflows.adaptive import adapt_steps
from openneq.workflows.auto.converge import converge
from openneq.workflows.study import run_study

__all__ = ["adapt_steps", "converge", "run_study"]
