"""Looking inside OpenMM's forces, and at them apart from their system."""

from collections.abc import Iterable, Iterator, Mapping

import openmm

from openneq.errors import InputError
from openneq.protocols.groups import Group, forces_of, masses, rows_of

IN_ONE_IMAGE = "openneq group in one image"  # the name of a force without energy


def is_ours(force: openmm.Force) -> bool:
    return bool(force.getName().startswith("openneq"))


def acting(system: openmm.System) -> list[openmm.Force]:
    """The trap and the restraints."""
    return [f for f in system.getForces() if is_ours(f) and f.getName() != IN_ONE_IMAGE]


def under_outer_forces(system: openmm.System) -> set[int]:
    """The atoms on which a force acts that depends on where they are in the laboratory."""
    outer = forces_of(system, openmm.CustomExternalForce)
    return {atom for force in outer for atom, _ in rows_of(force, "Particle")}


def declared_parameters(forces: Iterable[openmm.Force]) -> Iterator[tuple[openmm.Force, int, str]]:
    """Each global parameter's force, index and name."""
    for force in nested(*forces):
        for index in range(getattr(force, "getNumGlobalParameters", int)()):
            yield force, index, force.getGlobalParameterName(index)


def set_parameters(forces: Iterable[openmm.Force], values: Mapping[str, float]) -> None:
    """Make these the defaults."""
    for force, index, name in declared_parameters(forces):
        if name in values:
            force.setGlobalParameterDefaultValue(index, values[name])


def nested(*forces: openmm.Force) -> Iterator[openmm.Force]:
    """The forces, and all those that they wrap."""
    for force in forces:
        yield force
        if isinstance(force, openmm.CustomCVForce):
            count = force.getNumCollectiveVariables()
            yield from nested(*map(force.getCollectiveVariable, range(count)))
        elif isinstance(force, openmm.ATMForce):
            yield from nested(*map(force.getForce, range(force.getNumForces())))


def centered_groups_of(force: openmm.Force) -> list[Group]:
    """The atoms that it needs in one periodic image."""
    if isinstance(force, openmm.CustomCentroidBondForce):
        return [tuple(atoms) for atoms, _ in rows_of(force, "Group")]
    if isinstance(force, openmm.RMSDForce | openmm.RGForce):
        return [tuple(force.getParticles())]
    return []


def bare(
    system: openmm.System, *forces: openmm.Force, integrator: openmm.Integrator | None = None
) -> openmm.Context:
    """A context with the system's atoms and box, and only these forces, which it takes over."""
    atoms = openmm.System()
    for mass in masses(system).tolist():
        atoms.addParticle(mass)
    atoms.setDefaultPeriodicBoxVectors(*system.getDefaultPeriodicBoxVectors())
    for force in forces:
        atoms.addForce(force)
    # A Verlet integrator leaves the Reference platform's one random generator alone.
    platform = openmm.Platform.getPlatformByName("Reference")
    try:
        return openmm.Context(atoms, integrator or openmm.VerletIntegrator(0.001), platform)
    except openmm.OpenMMException as error:
        raise InputError(f"OpenMM cannot evaluate a CV: {error}") from None
