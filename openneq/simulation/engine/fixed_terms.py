"""Terms among fixed atoms add a constant to the energy, and for a fixed host most of the cost."""

import openmm

from openneq.protocols.groups import fixed_atoms

# Bonds stay, since they tell OpenMM what the molecules are.
_TERMS = {openmm.HarmonicAngleForce: ("Angle", 3), openmm.PeriodicTorsionForce: ("Torsion", 4)}


def drop_idle_terms(system: openmm.System) -> None:
    """Take out angles, torsions and 1-4 pairs that move no atom."""
    fixed = fixed_atoms(system)
    if not fixed:
        return
    for index in reversed(range(system.getNumForces())):
        force = system.getForce(index)
        if type(force) in _TERMS:
            system.addForce(_without(force, fixed))
            system.removeForce(index)
        elif isinstance(force, openmm.NonbondedForce):
            for pair in range(force.getNumExceptions()):
                a, b, _, sigma, _ = force.getExceptionParameters(pair)
                if fixed >= {a, b}:
                    force.setExceptionParameters(pair, a, b, 0.0, sigma, 0.0)


def _without(force: openmm.Force, fixed: set[int]) -> openmm.Force:
    term, atoms = _TERMS[type(force)]
    kept = type(force)()
    kept.setName(force.getName())
    kept.setForceGroup(force.getForceGroup())
    kept.setUsesPeriodicBoundaryConditions(force.usesPeriodicBoundaryConditions())
    rows = map(getattr(force, f"get{term}Parameters"), range(getattr(force, f"getNum{term}s")()))
    for row in rows:
        if not fixed.issuperset(row[:atoms]):
            getattr(kept, f"add{term}")(*row)
    return kept
