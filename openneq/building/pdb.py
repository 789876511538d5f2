"""A PDB file's first model, with every atom and with the names as written."""

import io
import re
import warnings

from openmm import app
from openmm.app.internal import pdbstructure

from openneq.study.selection import Label


def read_pdb(text: str) -> tuple[app.PDBFile, list[Label], int]:
    """The first model, the labels of its atoms, and the number of models."""
    models = len(re.findall("^MODEL", text, re.M))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "WARNING: duplicate atom")
        parsed = pdbstructure.PdbStructure(
            io.StringIO(_first_model(text) if models > 1 else text), load_all_models=True
        )
    labels = [
        Label(atom.name.strip(), residue.name, residue.number, atom.segment_id)
        for residue in parsed.iter_residues()
        for atom in _keep_repeated_names(residue)
    ]
    return app.PDBFile(parsed), labels, models


def _first_model(text: str) -> str:
    """With its own cell, where OpenMM would take that of the last model."""
    header, model, rest = re.split("^MODEL.*\n", text + "\n", maxsplit=2, flags=re.M)
    lines = [line for line in (header + model).splitlines() if not line.startswith("CRYST1")]
    cells, bonds = re.findall("^CRYST1.*", text, re.M), re.findall("^CONECT.*", rest, re.M)
    return "\n".join([*cells[:1], *lines, *dict.fromkeys(bonds)]) + "\n"


def _keep_repeated_names(residue: pdbstructure.Residue) -> list[pdbstructure.Atom]:
    """PDBFile takes one atom of each name, and then strips the name. So repeats get padding."""
    kept: dict[str, pdbstructure.Atom] = {}
    for atom in residue.atoms:
        if atom.residue_name != residue.name:  # of an alternative residue in the same place
            continue
        name = atom.name
        while name in kept and kept[name].position != atom.position:  # else a line written twice
            name += " "
        atom._name, kept[name] = name, atom
    residue.atoms_by_name = kept
    return list(kept.values())
