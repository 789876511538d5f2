"""`Protocol`: what is pulled, along which schedule, and how stiffly."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np
import openmm

from openneq.data.ensemble import Array, Coordinate
from openneq.errors import InputError
from openneq.protocols.barostat import check_molecules, leave_molecules_apart
from openneq.protocols.cvs.base import CV
from openneq.protocols.cvs.built_in import CentroidCV
from openneq.protocols.forces import acting
from openneq.protocols.periodic import default_box, keep_together
from openneq.protocols.restraints.base import Fixed, Restraint, release_constraints
from openneq.protocols.restraints.on_cvs import ConstantForce
from openneq.protocols.schedule import Schedule
from openneq.protocols.surroundings import (
    anchor_in_laboratory,
    check_atoms,
    check_frame,
    in_laboratory,
)
from openneq.protocols.terms import Terms
from openneq.protocols.timeline import leg_steps
from openneq.protocols.trap import Trap, find_trap, trap_force
from openneq.protocols.values import as_list, expect, positive, spring_unit, whole_number
from openneq.typing import QuantityLike
from openneq.units import to_float

_MANY_TURNS = 8 * np.pi


class Protocol(Terms):
    """A harmonic trap on one or more CVs, whose centre follows a schedule.

    The trap adds the energy Σᵢ ½kᵢ(ξᵢ − λᵢ(t))², where ξ is a CV and λ(t) is its centre. For a
    periodic CV the difference is taken the short way round. A protocol cannot be changed once it
    is made; `replace` gives an altered one.

    Parameters
    ----------
    cv : CV or list of CV
        What is pulled: one of `openneq.cvs`, or several to pull together.
    schedule : Schedule
        The path of the centre.
    spring_constant : float, str or Quantity, or a list with one for each CV
        k. A plain number is in kJ/mol/nm², in kJ/mol/rad² for an angle, and in kJ/mol for a CV
        without a unit.
    restraints : list of Restraint, optional
        Any of `openneq.restraints`. They are added to the system with the trap.
    record : dict of str to CV, optional
        CVs to store at every frame without pulling them, by name.

    Examples
    --------
    >>> from openneq import Protocol, Schedule, cvs
    >>> schedule = Schedule.linear("13 angstrom", "33 angstrom", "200 ps")
    >>> Protocol(cvs.Distance(8, 98), schedule, "7.2 kcal/mol/angstrom**2")
    <Protocol: distance with k = 3012.48 kJ/mol/nm^2,
     <Schedule: pull from 1.3 nm to 3.3 nm in 200 ps>>
    """

    def __init__(
        self,
        cv: CV | Sequence[CV],
        schedule: Schedule,
        spring_constant: QuantityLike | Sequence[QuantityLike],
        *,
        restraints: Sequence[Restraint] = (),
        record: Mapping[str, CV] | None = None,
    ) -> None:
        expect(Mapping | None, "a dict of names and CVs to record", record)
        self._cvs = tuple(as_list(cv))
        self._schedule, self._restraints = schedule, tuple(as_list(restraints))
        self._record = dict(record or {})
        expect(str, "text as the name of a recorded CV", *self._record)
        expect(CV, "a CV from openneq.cvs", *self._cvs, *self._record.values())
        expect(Schedule, "a Schedule", schedule)
        expect(Restraint, "a restraint from openneq.restraints", *self._restraints)
        for each in (*self._cvs, *self._record.values()):
            each._check()
        springs = as_list(spring_constant)
        if not len(self._cvs) == len(springs) == len(schedule.units):
            raise InputError(
                f"There are {len(self._cvs)} CVs, {len(springs)} spring constants and "
                f"{len(schedule.units)} values in each centre. Give one of each for each CV."
            )
        columns = zip(self._cvs, schedule.units, schedule.centers.T, strict=True)
        self._coordinates = tuple(_coordinate(*column) for column in columns)
        self._springs = tuple(
            positive(spring, spring_unit(each.unit), "spring_constant")
            for spring, each in zip(springs, self._coordinates, strict=True)
        )

    @classmethod
    def constant_force(
        cls,
        cv: CV,
        start: QuantityLike,
        end: QuantityLike,
        duration: QuantityLike,
        *,
        force: QuantityLike,
        spring_constant: QuantityLike | None = None,
        restraints: Sequence[Restraint] = (),
        record: Mapping[str, CV] | None = None,
    ) -> Protocol:
        """A constant force on a CV, for the lifetime of a bond or of a fold.

        The system equilibrates under the force while the trap holds it at `start`. The trap then
        lets go, and the lifetime is the time until the CV reaches `end`. A wall stops it there.

        Parameters
        ----------
        cv : CV
            One of `openneq.cvs` that is a length.
        start, end : float, str or Quantity
            The CV of the intact state, and one well beyond the barrier. Plain numbers are in nm.
        duration : float, str or Quantity
            How long to wait. A plain number is in ps.
        force : float, str or Quantity
            Its size, such as "200 pN". It acts towards `end`. A plain number is in kJ/mol/nm.
        spring_constant : float, str or Quantity, optional
            Of the trap and the wall, in kJ/mol/nm². By default the force and the thermal motion
            each stretch the trap by at most a tenth of the way to `end`.
        restraints : list of Restraint, optional
            Any of `openneq.restraints`.
        record : dict of str to CV, optional
            CVs to store at every frame, by name.

        Returns
        -------
        Protocol
            It runs forward only. Give its trajectories to `openneq.analysis.rupture`.

        Examples
        --------
        >>> from openneq import Protocol, cvs
        >>> held = Protocol.constant_force(cvs.Distance(0, 1), 0.5, 1.2, "1 ns", force="200 pN")
        >>> held.restraints
        (<ConstantForce of 200 pN on the distance, as far as a wall at 1.2 nm>,)
        """
        expect(CV, "one CV from openneq.cvs", cv)
        first, last = to_float(start, "nm", "start"), to_float(end, "nm", "end")
        way = abs(last - first)
        if not way:
            raise InputError("start and end must differ.")
        size = positive(force, "kJ/mol/nm", "force")
        spring = round((10 * size * way + 250) / way**2, 3)
        if spring_constant is not None:
            spring = positive(spring_constant, "kJ/mol/nm^2", "spring_constant")
        pull = ConstantForce(cv, math.copysign(size, last - first), last, spring)
        times, place = [0, 0, positive(duration, "ps", "duration")], f"{first!r} nm"
        schedule = Schedule.piecewise(times, [place] * 3, spring_scale=[1, 0, 0])
        return cls(cv, schedule, spring, restraints=[*as_list(restraints), pull], record=record)

    @property
    def spring_constants(self) -> tuple[float, ...]:
        """k for each CV, in kJ/mol/nm², kJ/mol/rad² or, for a CV without a unit, kJ/mol."""
        return self._springs

    @property
    def coordinates(self) -> tuple[Coordinate, ...]:
        """The name, unit and period of each pulled CV, as the results will have them."""
        return self._coordinates

    def replace(
        self,
        *,
        schedule: Schedule | None = None,
        spring_constant: QuantityLike | Sequence[QuantityLike] | None = None,
    ) -> Protocol:
        """A protocol like this one, with another schedule or other spring constants.

        Parameters
        ----------
        schedule : Schedule, optional
            The new path of the centre.
        spring_constant : float, str or Quantity, or a list with one for each CV, optional
            The new k. A plain number is in kJ/mol/nm², or in kJ/mol/rad² for an angle.

        Returns
        -------
        Protocol
            With the same CVs, restraints and recorded CVs.

        Examples
        --------
        >>> from openneq import Protocol, Schedule, cvs
        >>> protocol = Protocol(cvs.Distance(0, 1), Schedule.linear("1 nm", "2 nm", "10 ps"), 1000)
        >>> protocol.replace(spring_constant="500 kJ/mol/nm**2").spring_constants
        (500.0,)
        """
        expect(Schedule | None, "a Schedule", schedule)
        schedule = self._schedule if schedule is None else schedule
        if len(schedule.units) == len(self._cvs):  # a CV may know its unit from the schedule alone
            pairs = zip(schedule.units, self._schedule.units, strict=True)
            units = tuple(old if new is None else new for new, old in pairs)
            schedule = dataclasses.replace(schedule, _units=units)
        springs = self.spring_constants if spring_constant is None else spring_constant
        return Protocol(
            self._cvs, schedule, springs, restraints=self._restraints, record=self._record
        )

    def add_to(
        self, system: openmm.System, *, fused: bool = False, force_group: int | None = None
    ) -> openmm.Force:
        """Add the trap, at its first centre, and the restraints to a system.

        Call it once, before creating the simulation that a `WorkReporter` is to drive.
        `run_ensemble` does this by itself.

        Parameters
        ----------
        system : openmm.System
            It is changed in place.
        fused : bool, optional
            Whether to add one direct force of the same energy in place of a `CustomCVForce`. A GPU
            evaluates that without waiting for the host. It gets a force group of its own, and
            is possible for distances, projections, angles and dihedrals.
        force_group : int, optional
            The force group of the trap and of all the restraints, from 0 to 31. An integrator
            with multiple time steps must include it. By default they are in group 0.

        Returns
        -------
        openmm.Force
            The force of the trap.

        Examples
        --------
        >>> import openmm
        >>> from openneq import Protocol, Schedule, cvs
        >>> protocol = Protocol(cvs.Distance(0, 1), Schedule.linear("1 nm", "2 nm", "10 ps"), 1000)
        >>> system = openmm.System()
        >>> atoms = system.addParticle(40), system.addParticle(40)
        >>> type(protocol.add_to(system)).__name__
        'CustomCVForce'
        """
        expect(openmm.System, "an OpenMM System", system)
        if find_trap(system) is not None:
            raise InputError(
                "This system has a trap already. A reversed protocol drives the same force."
            )
        check_atoms(self, system)
        if force_group is not None and whole_number(force_group, "force_group", least=0) > 31:
            raise InputError(f"force_group must be from 0 to 31, not {force_group}.")
        force = trap_force(system, self._cvs, first_trap(self), fused)
        check_frame(self, system, default_box(system))
        loose = [cv for cv in self._cvs if not isinstance(cv, CentroidCV)]
        if loose and system.usesPeriodicBoundaryConditions():
            keep_together(system, [group for cv in loose for group in cv._centered_groups()])
        # Fixing goes last, since it takes away the masses that weigh a centre.
        for restraint in sorted(self._restraints, key=lambda each: isinstance(each, Fixed)):
            restraint._add_to(system)
        release_constraints(system)
        if in_laboratory(self, system):
            anchor_in_laboratory(system)
        system.addForce(force)
        if force_group is not None:
            for each in acting(system):
                each.setForceGroup(force_group)
        if system.usesPeriodicBoundaryConditions():  # a barostat may yet be added
            leave_molecules_apart(system)
            check_molecules(system)
        return force

    def reversed(self) -> Protocol:
        """The same trap, driven backwards.

        Returns
        -------
        Protocol
            With the centre λ(τ − t), where τ is the duration. It drives the force that this
            protocol added, so it needs no `add_to` of its own.

        Examples
        --------
        >>> from openneq import Protocol, Schedule, cvs
        >>> protocol = Protocol(cvs.Distance(0, 1), Schedule.linear("1 nm", "2 nm", "10 ps"), 1000)
        >>> protocol.reversed().schedule
        <Schedule: pull from 2 nm to 1 nm in 10 ps>
        """
        protocol = copy.copy(self)
        protocol._schedule = self._schedule.reversed()
        return protocol

    def reset(self, context: openmm.Context) -> None:
        """Put the trap at this protocol's start. Equilibrate there before the next pull.

        Parameters
        ----------
        context : openmm.Context
            The context of a system that has the trap, such as ``simulation.context``.

        Examples
        --------
        >>> import openmm
        >>> from openneq import Protocol, Schedule, cvs
        >>> protocol = Protocol(cvs.Distance(0, 1), Schedule.linear("1 nm", "2 nm", "10 ps"), 1000)
        >>> system = openmm.System()
        >>> atoms = system.addParticle(40), system.addParticle(40)
        >>> trap = protocol.add_to(system)
        >>> reference = openmm.Platform.getPlatformByName("Reference")
        >>> context = openmm.Context(system, openmm.VerletIntegrator(0.002), reference)
        >>> context.setPositions([[0, 0, 0], [0, 0, 1]])
        >>> protocol.reversed().reset(context)  # to 2 nm, with the atoms 1 nm apart
        >>> print(context.getState(getEnergy=True).getPotentialEnergy())
        500.0 kJ/mol
        """
        expect(openmm.Context, "a Context, such as simulation.context", context)
        Trap(context, self._cvs).reset(first_trap(self))

    def steps(self, timestep: QuantityLike) -> int:
        """How many steps of dynamics the whole schedule takes.

        Parameters
        ----------
        timestep : float, str or Quantity
            The integrator's time step. A plain number is in ps.

        Returns
        -------
        int
            The number of steps. Each move and each hold is rounded to whole steps on its own.

        Examples
        --------
        >>> from openneq import Protocol, Schedule, cvs
        >>> protocol = Protocol(cvs.Distance(0, 1), Schedule.linear("1 nm", "2 nm", "10 ps"), 1000)
        >>> protocol.steps("2 fs")
        5000
        """
        return sum(leg_steps(self._schedule, positive(timestep, "ps", "timestep")))

    def __repr__(self) -> str:
        pulled = (
            f"{each.name} with k = {spring:g} {spring_unit(each.unit)}"
            for each, spring in zip(self._coordinates, self._springs, strict=True)
        )
        return f"<Protocol: {', '.join(pulled)}, {self._schedule}>"

    def _description(self) -> dict[str, object]:
        return {
            "cv": [cv._description() for cv in self._cvs],
            "schedule": self._schedule._description(),
            "spring_constant": [float(f"{spring:.10g}") for spring in self._springs],
            "restraints": [restraint._description() for restraint in self._restraints],
            "record": {name: cv._description() for name, cv in self._record.items()},
        }


def first_trap(protocol: Protocol) -> Array:
    """The centres and the spring constants with which it starts, shaped (2, CV)."""
    schedule, springs = protocol.schedule, np.array(protocol.spring_constants)
    return np.array([schedule.centers[0], springs * schedule.spring_scale[0]])


def _coordinate(cv: CV, unit: str | None, centers: Array) -> Coordinate:
    if None not in (unit, cv.unit) and unit != cv.unit:
        raise InputError(
            f"The {cv.name} is in {cv.unit or 'no unit'}, "
            f"but the schedule's centres are in {unit or 'no unit'}."
        )
    low, high = cv._bounds
    if centers.min() < low - 1e-9 or centers.max() > high + 1e-9:
        raise InputError(
            f"The {cv.name} lies between {low:g} and {high:g} {cv.unit}, "
            f"but the schedule runs from {centers.min():g} to {centers.max():g}."
        )
    most = abs(centers).max()
    if unit is None and cv.unit == "rad" and most > _MANY_TURNS:
        raise InputError(
            f'Plain numbers are radians, and {most:g} rad is many turns. Write "{most:g} deg", or '
            f'"{most:g} rad" if that is meant.'
        )
    return Coordinate(cv.name, cv.unit or unit or "", cv.period)
