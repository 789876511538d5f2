"""Digests of a system, by which folders and files tell one system from another."""

import copy
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pickle import PicklingError

import openmm

from openneq.protocols.forces import is_ours, set_parameters
from openneq.protocols.values import digest

_NO_ENERGY = (openmm.CMMotionRemover, openmm.AndersenThermostat)


def of_parts(system: openmm.System) -> dict[str, str]:
    """One for each part, so that a refusal can name the part that changed. Folders store these."""
    xml = openmm.XmlSerializer.serialize(system)
    parts = {"particles": xml[xml.index("</PeriodicBoxVectors>") : xml.index("<Forces")]}
    for force in system.getForces():
        name = type(force).__name__
        parts[name] = parts.get(name, "") + openmm.XmlSerializer.serialize(force)
    return {name: _digest(text) for name, text in parts.items()}


def of_steered(system: openmm.System, parameters: Mapping[str, float]) -> str:
    """Of a system that has a trap: its masses, constraints and own forces, at these parameters.

    It is the same for any trap and restraints, so a study with its ends swapped has it too.
    """
    atoms = [system.getParticleMass(i)._value for i in range(system.getNumParticles())]
    forces = [f for f in system.getForces() if not is_ours(f) and not isinstance(f, _NO_ENERGY)]
    parts = sorted(_of_force(force, parameters) for force in forces)
    return digest(json.dumps([atoms, system.getNumConstraints(), parts]))


def _of_force(force: openmm.Force, parameters: Mapping[str, float]) -> str:
    with suppress(openmm.OpenMMException, PicklingError, AttributeError, TypeError):
        own = copy.deepcopy(force)
        set_parameters([own], parameters)
        xml = openmm.XmlSerializer.serialize(own)
        # Its label and its place in a multiple-time-step scheme change no energy.
        return _digest(re.sub(r' (name|forceGroup|recipForceGroup)="[^"]*"', "", xml))
    return type(force).__name__  # a plug-in's force need not be serializable


def _digest(xml: str) -> str:
    # Force fields list terms in no fixed order, and the release is no part of the system.
    lines = re.sub(r' (openmmVersion|version|randomSeed)="[^"]*"', "", xml).splitlines()
    return digest("".join(sorted(lines)))
