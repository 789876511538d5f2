"""The global parameters that come with starting coordinates, as they do in an OpenMM State."""

import logging
import math
from collections.abc import Iterable, Mapping
from numbers import Real

import openmm
from openmm import unit

from openneq.errors import InputError
from openneq.findings import warn_corrected
from openneq.protocols import Protocol
from openneq.protocols.evaluation import users_forces
from openneq.protocols.forces import declared_parameters, set_parameters

log = logging.getLogger("openneq")

Parameters = dict[str, float]


def adopt_parameters(
    system: openmm.System, protocol: Protocol, forward: object, reverse: object
) -> Parameters:
    """Make the starts' parameters the system's defaults. Gives those that this changes.

    Temperature and pressure are the run's to choose, so a start that has others only warns.
    """
    defaults, baths = _defaults(system.getForces()), _bath_settings(system)
    stated, at_end = _stated(forward), _stated(reverse)
    ours = defaults | stated
    for name in _differing(at_end, ours):
        if name in defaults:
            raise InputError(
                f"The forward start has {name} = {ours[name]:g} and the reverse start "
                f"{at_end[name]:g}. Both directions must pull one system, so give them one value."
            )
    for start in (stated, at_end):
        other = _differing(start, baths)
        if other:
            used = {name: baths[name] for name in other}
            warn_corrected(
                f"The starting state was saved at {_in_words(other)}, but the run keeps its own "
                f"{_in_words(used)}, and equilibrates there."
            )
    of_cvs = _defaults(users_forces(protocol))
    other = _differing(stated, of_cvs)
    if other:
        raise InputError(
            f"The starting state has {_in_words(other)}, but a custom CV has another default. Set "
            "it in the CV's force with setGlobalParameterDefaultValue."
        )
    unknown = sorted(stated.keys() - (defaults | baths | of_cvs).keys())
    if unknown:
        log.info(f"The system has no {', '.join(unknown)}, so the starting state's go unused.")
    changed = _differing(stated, defaults)
    set_parameters(system.getForces(), changed)
    for name, value in changed.items():
        log.info(f"Using the starting state's {name} = {value:g}, not {defaults[name]:g}.")
    return changed


def _stated(start: object) -> Parameters:
    """Without the trap's own, which the protocol sets."""
    given = getattr(start, "parameters", None)
    if isinstance(start, openmm.State) and start.getDataTypes() & start.Parameters:
        given = dict(start.getParameters())
    if not isinstance(given, Mapping):
        return {}
    theirs = (name for name in given if not str(name).startswith("openneq_"))
    return {str(name): _number(name, given[name]) for name in theirs}


def _defaults(forces: Iterable[openmm.Force]) -> Parameters:
    declared = declared_parameters(forces)
    return {name: force.getGlobalParameterDefaultValue(i) for force, i, name in declared}


def _bath_settings(system: openmm.System) -> Parameters:
    """What barostats and thermostats keep among a context's parameters."""
    settings = {}
    for force in system.getForces():
        for what in ("Temperature", "Pressure", "SurfaceTension"):
            if hasattr(force, what):
                settings[getattr(force, what)()] = getattr(force, f"getDefault{what}")()._value
        if isinstance(force, openmm.MonteCarloAnisotropicBarostat):
            names = force.PressureX(), force.PressureY(), force.PressureZ()
            settings |= zip(names, force.getDefaultPressure()._value, strict=True)
    return settings


def _differing(stated: Parameters, known: Parameters) -> Parameters:
    shared = sorted(stated.keys() & known.keys())
    return {name: stated[name] for name in shared if not math.isclose(stated[name], known[name])}


def _number(name: object, value: object) -> float:
    if isinstance(value, unit.Quantity):
        value = value.value_in_unit_system(unit.md_unit_system)
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The starting state's {name} must be a finite number, not {value!r}.")
    return float(value)


def _in_words(parameters: Parameters) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in parameters.items())
