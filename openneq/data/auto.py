"""Moved to `records`."""

from openneq.data.records import text
from openneq.data.records.auto import AutoRun, Round  # noqa: F401
from openneq.data.records.text import as_text  # noqa: F401


def from_text(given: str) -> AutoRun | None:
    return text.from_text(AutoRun, given)
