"""A membrane with its water and ions, around a protein or beside a solute."""

from collections.abc import Callable

import numpy as np
import openmm
from numpy.typing import NDArray
from openmm import app, unit

from openneq.building.bilayer import Outline, Patch, add_bilayer
from openneq.building.solvent import heavy_atoms
from openneq.building.water import WATER_MOLARITY, Solvent
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.groups import charges
from openneq.protocols.values import in_nanometers

_SMALL = 100  # heavy atoms, up to which a structure is a solute that starts in the water
_NARROWEST = 3.2  # nm, which holds 16 lipids in a leaflet
_DRY, _CHOLINE = 0.5, 0.4  # nm below the phosphates where water ends, and above where lipids do
_CLEARANCE = 0.26  # nm between the oxygen of a water and another heavy atom
_SHRINKING = 1.1  # by which the barostat may shorten the box, as water fills the head groups


def in_membrane(
    model: app.Modeller,
    field: app.ForceField,
    lipid: str,
    solvent: Solvent,
    pulled_to: Callable[[], Array],
) -> str:
    """Gives what it did, in words. `pulled_to` has the trap's heights, once there are lipids."""
    patch, own = Patch.of(lipid), model.topology.getNumAtoms()
    heavy = heavy_atoms(model.topology)
    positions = in_nanometers(model.positions, "The positions")
    is_solute = len(heavy) <= _SMALL
    middle = (positions.min(axis=0) + positions.max(axis=0)) / 2
    if not is_solute:  # a protein keeps its height in the membrane
        middle[2] = 0
    positions = positions - middle
    protein = positions[[] if is_solute else heavy]
    least = max(_NARROWEST, 2.5 * solvent.cutoff)
    width = np.maximum(np.ptp(positions[heavy, :2], axis=0) + 2 * solvent.padding, least).round(2)
    solvent.check_size(np.array([*width, 2 * (np.abs(positions[:, 2]).max() + patch.head)]))
    _move(model, positions)
    add_bilayer(model, patch, field, width, protein)
    heights = pulled_to()
    if is_solute:
        everything = in_nanometers(model.positions, "The positions")
        clear = patch.head + 0.7 + np.ptp(positions[:, 2]) / 2
        start = heights[0] if len(heights) else 0
        everything[:own, 2] += np.copysign(max(abs(start), clear), start or -1)
        _move(model, everything)
        heights = np.append(heights, everything[:own, 2])
    outermost = max(patch.head + _CHOLINE, np.abs(protein[:, 2]).max(initial=0)) + solvent.padding
    farthest = np.abs(heights).max(initial=0) + 0.1
    sides = np.array([*width, round(2 * max(outermost, _SHRINKING * farthest), 2)])
    _add_water(model, field, solvent, patch, sides, protein)
    spans = len(protein) and np.abs(protein[:, 2]).min() < patch.head
    where = "in it" if spans else "in the water"
    return f"a bilayer of {lipid} at z = 0, named {patch.residue.name}, with the structure {where}"


def _add_water(
    model: app.Modeller,
    field: app.ForceField,
    solvent: Solvent,
    patch: Patch,
    sides: Array,
    protein: Array,
) -> None:
    """With its ions, in a box of these sides."""
    water = app.Modeller(app.Topology(), [] * unit.nanometer)
    solvent.fill(water, field, sides)
    waters, places = _room_for_water(water, model, protein, patch.head - _DRY)
    charge = round(charges(field.createSystem(model.topology)).sum())
    ions = _ions(places, sides, solvent, charge, patch.head + _CHOLINE)
    kept = {residue for number, residue in enumerate(waters) if number not in ions}
    water.delete(set(water.topology.residues()) - kept)
    model.add(water.topology, water.positions)
    topology = app.Topology()
    chain = topology.addChain()
    for name in ions.values():
        residue = topology.addResidue(name.upper(), chain)
        topology.addAtom(name, app.Element.getBySymbol(name), residue)
    model.add(topology, [openmm.Vec3(*places[n]) for n in ions] * unit.nanometer)
    model.topology.setUnitCellDimensions(sides.tolist())


def _move(model: app.Modeller, positions: Array) -> None:
    model.positions = [openmm.Vec3(*position) for position in positions] * unit.nanometer


def _room_for_water(
    water: app.Modeller, model: app.Modeller, protein: Array, depth: float
) -> tuple[list[app.Residue], Array]:
    """The waters that stay, and their places. Within `depth` of the middle, only pores have any.

    Modeller keeps water so far from every atom that the head groups would be left dry.
    """
    from scipy.spatial import KDTree

    sides = in_nanometers(water.topology.getPeriodicBoxVectors(), "The box").diagonal()
    waters = list(water.topology.residues())
    places = in_nanometers(water.positions, "The water")[[next(w.atoms()).index for w in waters]]
    places -= sides * np.round(places / sides)
    heavy = heavy_atoms(model.topology)
    others = KDTree(in_nanometers(model.positions, "The positions")[heavy] % sides, boxsize=sides)
    stays = np.abs(places[:, 2]) > depth
    for low in np.arange(-depth, depth, 0.3):
        layer = (low <= places[:, 2]) & (places[:, 2] < low + 0.3)
        stays |= layer & Outline.of(protein, low - 0.2, low + 0.5).holds(places)
    stays &= others.query(places % sides)[0] > _CLEARANCE
    inside = stays & (np.abs(places[:, 2]) <= depth)
    if inside.any():
        stays[inside] = _is_walled_in(places[inside], protein)
    return [waters[n] for n in np.flatnonzero(stays)], places[stays]


def _is_walled_in(places: Array, protein: Array) -> NDArray[np.bool_]:
    """In a pore, every way out along the membrane meets the protein. In a groove, some do not."""
    from scipy.spatial import KDTree

    tree, steps = KDTree(protein), np.arange(0, np.hypot(*np.ptp(protein[:, :2], axis=0)), 0.1)
    walled = np.ones(len(places), dtype=bool)
    for angle in np.linspace(0, 2 * np.pi, 24, endpoint=False):
        way = places[:, None] + np.outer(steps, [np.cos(angle), np.sin(angle), 0])
        walled &= np.isfinite(tree.query(way, distance_upper_bound=_CLEARANCE)[0]).any(axis=1)
    return walled


def _ions(
    places: Array, sides: Array, solvent: Solvent, charge: int, height: float
) -> dict[int, str]:
    """The waters beyond the head groups that give way to an ion, each with its element."""
    pairs = round(solvent.salt * len(places) / WATER_MOLARITY)
    names = [solvent.cation[:-1]] * (pairs + max(-charge, 0)) + ["Cl"] * (pairs + max(charge, 0))
    chosen: list[int] = []
    for n in np.random.default_rng(0).permutation(np.flatnonzero(np.abs(places[:, 2]) > height)):
        apart = places[chosen] - places[n]
        distances = np.linalg.norm(apart - sides * np.round(apart / sides), axis=1)
        if len(chosen) < len(names) and distances.min(initial=1) > 0.5:
            chosen.append(int(n))
    if len(chosen) < len(names):
        raise InputError("The water has no room for so many ions. Raise prepare.padding.")
    return dict(zip(chosen, names, strict=True))
