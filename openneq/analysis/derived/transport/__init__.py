"""Diffusion along the CV, and with the PMF the resistance, permeability and conductance."""

from openneq.analysis.derived.transport.integrals import permeability
from openneq.analysis.derived.transport.result import Transport, transport

__all__ = ["Transport", "permeability", "transport"]
