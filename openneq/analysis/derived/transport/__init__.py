"""Diffusion along the CV, and with the PMF the resistance, permeability and conductance."""

from openneq.analysis.derived.transport.integrals import permeability  # noqa: F401
from openneq.analysis.derived.transport.result import Transport, transport  # noqa: F401
