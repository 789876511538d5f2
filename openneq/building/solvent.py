"""What surrounds the solute, and whether that is likely to be what the user meant."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from openmm import app

from openneq.errors import InputError
from openneq.findings import DOUBTFUL, UNRELIABLE, add_finding, refuse
from openneq.study.tables import SystemTable

# OpenMM renames the usual waters to HOH, and leaves the others as they are.
_WATERS = {"HOH", "TIP4", "TIP5", "T3P", "T5P", "TP4", "TP5", "SPCE", "OPC", "SWM4", "HO4", "HO5"}
_NUCLEOTIDES = {"A", "C", "G", "U", "DA", "DC", "DG", "DT"}
_WATER_MODEL = re.compile(r"tip[345]p|spce|opc|water", re.I)
_NEVER_IONS = ("H", "C", "N", "O", "He", "Ne", "Ar", "Kr", "Xe")
_BULK_WATERS = 100
_FOLDED_RESIDUES = 20  # shorter peptides are often pulled in vacuum on purpose


@dataclass(frozen=True)
class Contents:
    atoms: int
    waters: int
    water_atoms: int
    polymer_residues: int  # of proteins and nucleic acids
    polymer_atoms: int
    ions: int

    @classmethod
    def of(cls, topology: app.Topology) -> Self:
        waters = [len(r) for r in topology.residues() if r.name in _WATERS]
        polymer = [len(r) for r in polymer_residues(topology)]
        counts = len(waters), sum(waters), len(polymer), sum(polymer)
        return cls(topology.getNumAtoms(), *counts, sum(map(_is_ion, topology.residues())))

    @property
    def is_solvated(self) -> bool:
        return self.waters >= _BULK_WATERS or 2 * self.water_atoms > self.atoms

    @property
    def is_dry_polymer(self) -> bool:
        """Ligands and a crystal's waters are far fewer atoms than any solvent or membrane."""
        return 3 * self.polymer_atoms > 2 * self.atoms


def solvent_atoms(topology: app.Topology | None) -> set[int]:
    """Of the waters and the ions."""
    residues = () if topology is None else topology.residues()
    return {atom.index for r in residues if is_water(r) or _is_ion(r) for atom in r.atoms()}


def is_water(residue: app.Residue) -> bool:
    return residue.name in _WATERS


def heavy_atoms(topology: app.Topology) -> list[int]:
    return [atom.index for atom in topology.atoms() if atom.element and atom.element.symbol != "H"]


def _is_ion(residue: app.Residue) -> bool:
    element = next(residue.atoms()).element if len(residue) == 1 else None
    return element is not None and element.symbol not in _NEVER_IONS


def polymer_residues(topology: app.Topology) -> Iterable[app.Residue]:
    from mdtraj.core.residue_names import _PROTEIN_RESIDUES

    names = (_PROTEIN_RESIDUES - {"UNK"}) | _NUCLEOTIDES
    return (residue for residue in topology.residues() if residue.name in names)


def check_solvent(
    table: SystemTable, contents: Contents, is_implicit: bool, is_periodic: bool, has_own_box: bool
) -> None:
    if not is_implicit:
        if table.nonbonded is None and not is_periodic:
            _check_vacuum(table, contents, topology_has_box=has_own_box)
        _check_dryness(table, contents, is_periodic)
    elif contents.is_solvated:
        reason = (
            f"The system has implicit solvent as well as {contents.waters} water molecules, so its "
            "solvent counts twice. Take out one of the two."
        )
        refuse("two-solvents", reason, UNRELIABLE)


def _check_vacuum(table: SystemTable, contents: Contents, topology_has_box: bool) -> None:
    """For coordinates without a box, where the study does not say what to do about that."""
    name = table.coordinates and table.coordinates.name
    keep = 'To run without a box, write nonbonded = "no-cutoff" or "cutoff".'
    if topology_has_box:
        raise InputError(
            f"The topology has a periodic box, but {name} has none. Give coordinates with a box, "
            f'or write nonbonded = "pme" to use that of the topology. {keep}'
        )
    if contents.is_solvated:
        raise InputError(
            f"The system has {contents.waters} water molecules, but {name} has no periodic box, "
            "so they would be a droplet in vacuum. Give coordinates with a box, such as a PDB "
            f"file with a CRYST1 line. {keep}"
        )
    if contents.waters:
        reason = f"{name} has no periodic box, so {contents.waters} water(s) are in vacuum."
        refuse("no-solvent", f"{reason} {keep}")


def _check_dryness(table: SystemTable, contents: Contents, is_periodic: bool) -> None:
    if not contents.is_dry_polymer or table.nonbonded == "no-cutoff":
        return
    names_water = any(_WATER_MODEL.search(name) for name in table.forcefield or ())
    if is_periodic or names_water or contents.polymer_residues >= _FOLDED_RESIDUES:
        water = f"only {contents.waters} water(s)" if contents.waters else "no water"
        place = "among its own periodic images" if is_periodic else "in vacuum"
        implicit = {
            "forcefield": ', or add "implicit/gbn2.xml" to system.forcefield',
            "gromacs": "",
        }.get(table.source or "", ", or set system.implicit_solvent")
        reason = (
            f"The protein or nucleic acid has {water} and no implicit solvent, so it is pulled "
            f"{place}. Solvate it{implicit}. "
            'If you mean vacuum, write nonbonded = "no-cutoff".'
        )
        if is_periodic and table.nonbonded is not None:  # the box was asked for, as for a crystal
            add_finding(DOUBTFUL, "no-solvent", reason)
        else:
            refuse("no-solvent", reason)
