"""What a pull needs to know of an integrator, and whether that suits the system."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import openmm
from openmm import unit

from openneq.errors import InputError
from openneq.protocols.forces import acting
from openneq.protocols.groups import forces_of
from openneq.protocols.values import positive
from openneq.simulation.driving.kicks import Kick, kick_of

INTEGRATORS = {"langevin": openmm.LangevinMiddleIntegrator, "brownian": openmm.BrownianIntegrator}
_NOT_CANONICAL = (
    openmm.AMDForceGroupIntegrator,
    openmm.AMDIntegrator,
    openmm.DualAMDIntegrator,
    openmm.QTBIntegrator,
)
_FOR_DRUDE = (openmm.DrudeIntegrator, openmm.NoseHooverIntegrator, openmm.CustomIntegrator)
_FORCE = re.compile(r"\bf(\d*)\b")


@dataclass(frozen=True)
class Stepping:
    """How the dynamics advance."""

    name: str
    timestep: float
    temperature: float
    kick: Kick
    drag: float | None = None  # the friction in 1/ps, of dynamics without inertia

    @classmethod
    def built_in(
        cls, integrator: str, timestep: float, temperature: float, friction: float
    ) -> "Stepping":
        drag = friction if integrator == "brownian" else None
        return cls(INTEGRATORS[integrator].__name__, timestep, temperature, "start", drag)

    @property
    def inertial(self) -> bool:
        return self.drag is None


def examine(context: openmm.Context, trap: openmm.Force, temperature: float | None) -> Stepping:
    """Of a context of the user's own. Refuses an integrator that cannot drive its pull."""
    integrator, system = context.getIntegrator(), context.getSystem()
    if isinstance(integrator, openmm.CompoundIntegrator):
        integrator = integrator.getIntegrator(integrator.getCurrentIntegrator())
    name = type(integrator).__name__
    if hasattr(integrator, "getErrorTolerance") or isinstance(integrator, openmm.RPMDIntegrator):
        raise InputError(
            f"{name} cannot drive a pull: the work relations need one set of positions and a "
            "schedule that does not depend on them. Use one with a fixed time step."
        )
    if isinstance(integrator, _NOT_CANONICAL):
        raise InputError(
            f"{name} does not sample the canonical ensemble, which the work relations need. Use "
            "a Langevin integrator."
        )
    check_drude(system, type(integrator))
    _check_integrated(integrator, system)
    known = {f"the {name}": _temperature(integrator), "temperature=": temperature}
    known |= bath_temperatures(system, dict(context.getParameters()))
    stated = {source: kelvin for source, kelvin in known.items() if kelvin is not None}
    if not stated or all("Barostat" in source for source in stated):
        raise InputError(f"{name} has no temperature. Pass temperature= to the WorkReporter.")
    is_brownian = isinstance(integrator, openmm.BrownianIntegrator)
    return Stepping(
        name,
        positive(integrator.getStepSize(), "ps", "The time step"),
        positive(one_temperature(stated), "K", "The thermostat's temperature"),
        kick_of(integrator, context, trap.getForceGroup()),
        integrator.getFriction()._value if is_brownian else None,
    )


def bath_temperatures(system: openmm.System, parameters: Mapping[str, float]) -> dict[str, float]:
    """Of its barostats and thermostats, by their names. `parameters` override the defaults."""
    return {
        f"the {type(force).__name__}": parameters.get(
            force.Temperature(), force.getDefaultTemperature().value_in_unit(unit.kelvin)
        )
        for force in system.getForces()
        if hasattr(force, "getDefaultTemperature")
    }


def one_temperature(known: Mapping[str, float]) -> float:
    """The first, in K, if they all agree."""
    (name, kelvin), *others = known.items()
    for other, value in others:
        if abs(value - kelvin) > 1e-3 * kelvin:
            raise InputError(f"Temperatures differ: {name} is {kelvin:g} K, {other} {value:g} K.")
    return kelvin


def check_drude(system: openmm.System, integrator: type) -> None:
    if forces_of(system, openmm.DrudeForce) and not issubclass(integrator, _FOR_DRUDE):
        raise InputError(
            "A Drude model needs its own integrator, which keeps its dipoles cold. Pull it with "
            "WorkReporter, under DrudeLangevinIntegrator or DrudeNoseHooverIntegrator."
        )


def _check_integrated(integrator: openmm.Integrator, system: openmm.System) -> None:
    used = set()
    if isinstance(integrator, openmm.CustomIntegrator):
        steps = map(integrator.getComputationStep, range(integrator.getNumComputations()))
        used = {name for _, _, text in steps for name in _FORCE.findall(text)}
    for force in acting(system):
        group = force.getForceGroup()
        left_out = used and not used & {"", str(group)}
        if left_out or not integrator.getIntegrationForceGroups() >> group & 1:
            raise InputError(
                f"The integrator leaves out force group {group}, which holds the force "
                f"{force.getName()!r}. Give protocol.add_to a force_group that it integrates."
            )


def _temperature(integrator: openmm.Integrator) -> float | None:
    value: Any = None
    if hasattr(integrator, "getTemperature"):
        value = integrator.getTemperature()
    elif isinstance(integrator, openmm.MTSLangevinIntegrator):
        value = integrator.temperature
    return value.value_in_unit(unit.kelvin) if unit.is_quantity(value) else value
