"""Terms among fixed atoms add a constant to the energy, and for a fixed host most of the cost."""

import openmm

from openneq.protocols.groups import fixed_atoms, rows_of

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
            for pair, (a, b, _, sigma, _) in enumerate(rows_of(force, "Exception")):
                if fixed >= {a, b}:
                    force.setExceptionParameters(pair, a, b, 0.0, sigma, 0.0)


def _without(force: openmm.Force, fixed: set[int]) -> openmm.Force:
    term, atoms = _TERMS[type(force)]
    kept = type(force)()
    kept.setName(force.getName())
    kept.setForceGroup(force.getForceGroup())
    kept.setUsesPeriodicBoundaryConditions(force.usesPeriodicBoundaryConditions())
    for row in rows_of(force, term):
        if not fixed.issuperset(row[:atoms]):
            getattr(kept, f"add{term}")(*row)
    return kept
