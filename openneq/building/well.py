"""A particle in a potential along z, in reduced units, with its exact answers.

At 120.272 K, kT is 1 kJ/mol. With a mass of 1 amu and a friction of 1/ps, D is 1 nm²/ps. So the
units of energy, length and time are kJ/mol, nm and ps.
"""

from dataclasses import dataclass

import numpy as np
import openmm
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from openmm import app
from scipy.special import logsumexp

from openneq.building.molecule import Molecule, Structure
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.study.tables import SystemTable

_GRID = np.linspace(-5, 5, 4001)
_POINTS_IN_A_BIN = 200


@dataclass(frozen=True)
class Well:
    potential: Polynomial

    def build(self, table: SystemTable | None = None) -> Molecule:
        if table is not None and table.source is not None:
            raise InputError(f"{table.builtin} takes no files. Remove system.{table.source}.")
        *lower, horner = (f"{c:g}" for c in self.potential.coef)
        for coefficient in reversed(lower):
            horner = f"({horner})*z+({coefficient})"
        force = openmm.CustomExternalForce(horner)
        system = openmm.System()
        force.addParticle(system.addParticle(1.0), [])
        system.addForce(force)
        topology = app.Topology()
        topology.addAtom("X", None, topology.addResidue("UNK", topology.addChain()))
        return Molecule(system, Structure(np.array([[0.0, 0.0, -1.2]]), topology=topology))

    def free_energy(self, centers: ArrayLike, spring: float = 15.0) -> Array:
        """Of the trapped particle at each centre, less that at the first, by quadrature."""
        trap = spring / 2 * (_GRID - np.asarray(centers, dtype=float)[:, None]) ** 2
        values = -logsumexp(-self.potential(_GRID) - trap, axis=1)
        return values - values[0]

    def pmf(self, edges: ArrayLike) -> Array:
        """−ln of the mean of exp(−U) over each bin, which is what a histogram estimates."""
        edges = np.asarray(edges, dtype=float)
        inside = (np.arange(_POINTS_IN_A_BIN) + 0.5) / _POINTS_IN_A_BIN
        points = edges[:-1, None] + np.diff(edges)[:, None] * inside
        return -logsumexp(-self.potential(points), axis=1, b=1 / _POINTS_IN_A_BIN)
