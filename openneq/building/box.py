"""The size of a new box of water, which must hold the solute wherever the pull takes it."""

import numpy as np

from openneq.building.molecule import Molecule
from openneq.building.solvent import solvent_atoms
from openneq.cvs import Distance, Projection
from openneq.data.ensemble import Array
from openneq.protocols import Protocol
from openneq.protocols.evaluation import CVEvaluator
from openneq.protocols.periodic import molecules
from openneq.protocols.values import in_nanometers
from openneq.restraints import Fixed, Positions

_SHRINKING, _GAPS = 1.05, 0.2  # a new box may shorten by this factor, and a small one by this in nm


def box_sides(dry: Molecule, protocol: Protocol, padding: float, cutoff: float) -> Array:
    """With `padding` around the solute, however it may turn."""
    positions = in_nanometers(dry.structure.positions, "The positions")
    solute = np.delete(positions, list(solvent_atoms(dry.structure.topology)), axis=0)
    is_held = any(isinstance(each, Fixed | Positions) for each in protocol.restraints)
    sides = _extent(solute if len(solute) else positions, is_held)
    now = CVEvaluator(dry.system, protocol.cvs).read(positions, np.eye(3))
    least, molecule_of = np.full(3, 2 * cutoff), molecules(dry.system)
    for cv, value, centers in zip(protocol.cvs, now, protocol.schedule.centers.T, strict=True):
        if not isinstance(cv, Distance | Projection):
            continue
        share = np.abs(cv._axis) if isinstance(cv, Projection) and not cv._follows else np.ones(3)
        travel, farthest = np.abs(centers - value).max(), np.abs(centers).max()
        partners = {molecule_of[group[0]] for group in cv.groups[:2]}
        if len(partners) == 2:
            sizes = [np.ptp(positions[molecule_of == each], axis=0).max() for each in partners]
            # A ligand that has not left the host's outline adds nothing to it.
            travel = min(travel, max(farthest + min(sizes) / 2 - max(sizes) / 4, 0))
        sides = sides + share * travel
        if len(cv.groups) > 1:  # they must stay each other's nearest images
            least = np.maximum(least, share * 2 * (farthest + 0.1))
    least = np.maximum(_SHRINKING * least, least + _GAPS)
    return np.asarray(np.maximum(sides + 2 * padding, least).round(2))


def trap_heights(protocol: Protocol) -> Array:
    """The trap's centres, if it moves a group along the normal of a membrane."""
    cv = protocol.cvs[0]
    if isinstance(cv, Projection) and not cv._follows and abs(cv._axis[2]) > 0.99:
        return protocol.schedule.centers[:, 0] * cv._axis[2]
    return np.empty(0)


def _extent(points: Array, is_held: bool) -> Array:
    if is_held:
        return np.asarray(np.ptp(points, axis=0))
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return np.full(3, 2 * np.linalg.norm(points - middle, axis=1).max())
