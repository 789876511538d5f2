"""Collective variables, schedules, and the forces built from them."""

from openneq.protocols.protocol import Protocol as Protocol
from openneq.protocols.schedule import Schedule as Schedule
