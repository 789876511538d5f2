"""The harmonic trap as an OpenMM force, and the handle that moves it and reads its CVs."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import openmm

from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.cvs.base import CV
from openneq.protocols.cvs.built_in import CentroidCV
from openneq.protocols.groups import centroid_force, forces_of
from openneq.protocols.values import digest

NAME = "openneq trap"
_PULL = "openneq_pull"  # no energy depends on it, but OpenMM's checkpoints and states hold it


@dataclass
class _History:
    reset: int = 0  # the step
    disturbed: tuple[int, Sequence[float]] = (-1, ())  # the step and the CVs


_HISTORIES: WeakKeyDictionary[openmm.Context, _History] = WeakKeyDictionary()


def trap_force(system: openmm.System, cvs: Sequence[CV], trap: Array, fused: bool) -> openmm.Force:
    """Σ ½k(cv − centre)², with the centres and spring constants of `trap` as its defaults."""
    energy = "+".join(_harmonic(i, cv.period) for i, cv in enumerate(cvs))
    force = _fused(energy, system, cvs) if fused else _layered(energy, system, cvs, trap[0])
    for name, value in zip(_parameters(len(cvs)), trap.flat, strict=True):
        force.addGlobalParameter(name, value)
    force.addGlobalParameter(_PULL, 0.0)
    force.setName(_name(cvs))
    return force


def can_fuse(cvs: Sequence[CV]) -> bool:
    return all(isinstance(cv, CentroidCV) for cv in cvs)


def add_shifts(force: openmm.CustomCentroidBondForce, cvs: int) -> None:
    """Let each copy of a fused trap have its own centre, as the first parameters of its bond."""
    energy = re.sub(r"openneq_center_(\d+)", r"(\g<0>+openneq_shift_\1)", force.getEnergyFunction())
    force.setEnergyFunction(energy)
    for i in range(cvs):
        force.addPerBondParameter(f"openneq_shift_{i}")
    force.setBondParameters(0, force.getBondParameters(0)[0], [0.0] * cvs)


def inverse_masses_of(cvs: Sequence[CV], system: openmm.System) -> Array | None:
    """An upper estimate of Σ|∇cv|²/m for each CV, or None if one is unknown."""
    known = [cv._inverse_mass(system) for cv in cvs]
    return None if None in known else np.array(known)


def find_trap(system: openmm.System) -> openmm.Force | None:
    return next((force for force in system.getForces() if force.getName().startswith(NAME)), None)


class Trap:
    """The trap of one context. Traps are shaped (2, CV): centres, then spring constants."""

    def __init__(self, context: openmm.Context, cvs: Sequence[CV]) -> None:
        force = find_trap(context.getSystem())
        self._context, self._parameters = context, _parameters(len(cvs))
        if force is None or not set(self._parameters[:1]) <= set(context.getParameters()):
            raise InputError(
                "The simulation has no trap. Call protocol.add_to(system) before creating it."
            )
        if force.getName() != _name(cvs):
            raise InputError("The trap in this system acts on other CVs than the protocol's.")
        self.force, self._groups = force, 1 << force.getForceGroup()
        self._history = _HISTORIES.setdefault(context, _History())
        self._probes = [f"openneq_probe_{i}" for i in range(len(cvs))]

    def get(self) -> Array:
        return np.reshape([self._context.getParameter(name) for name in self._parameters], (2, -1))

    def set(self, trap: Array) -> None:
        for name, value in zip(self._parameters, trap.ravel().tolist(), strict=True):
            self._context.setParameter(name, value)

    def reset(self, trap: Array) -> None:
        history, step = self._history, self._context.getStepCount()
        if self.marked() and history.disturbed[0] != step:  # a state from the middle of a pull
            self.note_disturbed()
        history.reset = step
        self.set(trap)
        self.mark(0)

    def mark(self, pull: int) -> None:
        """Note in the context which pull is under way, or with 0 that none is."""
        if _PULL in self._context.getParameters():  # a system from an older release lacks it
            self._context.setParameter(_PULL, pull)

    def marked(self) -> int:
        return int(dict(self._context.getParameters()).get(_PULL, 0))

    def reset_at(self) -> int:
        """The step of the last reset, or 0."""
        return self._history.reset

    def note_disturbed(self) -> None:
        """A pull has left the present state out of equilibrium."""
        self._history.disturbed = self._context.getStepCount(), list(self.measure()[0])

    def is_disturbed(self) -> bool:
        """Whether that state has been neither stepped nor replaced since."""
        step, cv = self._history.disturbed
        return step == self._context.getStepCount() and np.allclose(cv, self.measure()[0], 0, 1e-6)

    def measure(self) -> list[Sequence[float]]:
        """The CVs, shaped (1, CV), without a download of positions or a sum over the system."""
        if isinstance(self.force, openmm.CustomCVForce):
            return [self.force.getCollectiveVariableValues(self._context)]
        state = self._context.getState(getParameterDerivatives=True, groups=self._groups)
        derivatives = state.getEnergyParameterDerivatives()
        return [[derivatives[probe] for probe in self._probes]]


def _harmonic(i: int, period: float | None) -> str:
    offset = f"(cv{i}-openneq_center_{i})"
    if period is not None:
        offset = f"({offset}-{period}*floor({offset}/{period}+0.5))"
    return f"0.5*openneq_spring_{i}*{offset}^2"


def _layered(energy: str, system: openmm.System, cvs: Sequence[CV], centers: Array) -> openmm.Force:
    force = openmm.CustomCVForce(energy)
    for i, cv in enumerate(cvs):
        inner = cv._force(system, near=f"openneq_center_{i}")
        if isinstance(cv, CentroidCV) and inner.getNumGlobalParameters():
            inner.setGlobalParameterDefaultValue(0, centers[i])
        force.addCollectiveVariable(f"cv{i}", inner)
    return force


def _fused(energy: str, system: openmm.System, cvs: Sequence[CV]) -> openmm.Force:
    """Each CV comes with a term probe·cv. The probe is 0, and the derivative by it is the CV."""
    definitions, first = "", 1
    for i, cv in enumerate(cvs):
        if not isinstance(cv, CentroidCV):
            raise InputError(f"The {cv.name} CV has no fused form. Leave out fused=True.")
        energy += f"+openneq_probe_{i}*cv{i}"
        definitions += f"; cv{i}={cv._expression(system, first, f'openneq_center_{i}')}"
        first += len(cv._groups)
    force = centroid_force(energy + definitions, system, [g for cv in cvs for g in cv._groups])
    for i in range(len(cvs)):
        force.addGlobalParameter(f"openneq_probe_{i}", 0.0)
        force.addEnergyParameterDerivative(f"openneq_probe_{i}")
    # A force group of its own lets the CVs be read without the rest of the system.
    free = set(range(31)) - _groups_in_use(system)
    force.setForceGroup(max(free, default=0))
    return force


def _groups_in_use(system: openmm.System) -> set[int]:
    forces, meshes = system.getForces(), forces_of(system, openmm.NonbondedForce)
    return {f.getForceGroup() for f in forces} | {f.getReciprocalSpaceForceGroup() for f in meshes}


def _parameters(count: int) -> list[str]:
    return [f"openneq_{what}_{i}" for what in ("center", "spring") for i in range(count)]


def _name(cvs: Sequence[CV]) -> str:
    return f"{NAME} {digest(json.dumps([cv._description() for cv in cvs]))}"
