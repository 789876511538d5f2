"""Moved to `records`."""

from openneq.data.records.binding import BindingRecord, Cost, Wall  # noqa: F401
