"""Coordinate files and OpenMM's XML, read so that a bad one is named and none runs code."""

import io
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import openmm
from openmm import app
from openmm.app.internal import pdbstructure

from openneq.building.labels import names_as_written, topology_labels
from openneq.building.molecule import Structure
from openneq.errors import InputError, OpenNEQWarning
from openneq.findings import warn_harmless
from openneq.io.text import decode
from openneq.protocols.values import in_nanometers
from openneq.study.fields import ONE_STRUCTURE
from openneq.study.selection import Label

_SMALLEST_BOX = 0.2  # nm; PDB files without a crystal often carry a cell of 1 Å
TRAJECTORIES = (".dcd", ".xtc", ".trr", ".nc", ".netcdf", ".mdcrd", ".h5", ".lammpstrj")


@contextmanager
def reading(what: object) -> Iterator[None]:
    """OpenMM's readers raise anything at all on a bad file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResourceWarning)
            warnings.simplefilter("default", OpenNEQWarning)
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot use {what}: {type(error).__name__}: {error}") from None


def suffix_of(path: Path) -> str:
    """That of its format, also if it is compressed."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_structure(path: Path) -> Structure:
    (structure,), models = read_models(path)
    if models > 1:
        # The starts come from an equilibrium run, so any one model serves as well as another.
        warn_harmless(
            f"{path.name} has {models} models, and only model 1 of {models} is used. "
            f"{ONE_STRUCTURE}."
        )
    return structure


def structure_of_pdb(text: str) -> Structure:
    """Its first model, with every atom and with the names as written."""
    if _count_models(text) > 1:
        text = _first_model(text)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "WARNING: duplicate atom")
        parsed = pdbstructure.PdbStructure(io.StringIO(text), load_all_models=True)
    labels = [
        Label(atom.name.strip(), residue.name, residue.number, atom.segment_id)
        for residue in parsed.iter_residues()
        for atom in _keep_repeated_names(residue)
    ]
    file = app.PDBFile(parsed)
    return _structure(file.positions, file.topology.getPeriodicBoxVectors(), file.topology, labels)


def _count_models(text: str) -> int:
    return len(re.findall("^MODEL", text, re.M))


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


def pdb_text(topology: app.Topology, positions: Any) -> str:
    """Without the date, so that one structure is one text."""
    in_nm = in_nanometers(positions, "The positions") * openmm.unit.nanometer
    text = io.StringIO()
    app.PDBFile.writeFile(topology, in_nm, text, keepIds=True)
    return re.sub(r"\AREMARK.*\n", "", text.getvalue())


def whole_pdb(path: Path) -> str | None:
    """The text of a file from `pdb_text`, or None if that is missing or damaged."""
    try:
        text = path.read_text(encoding="utf-8")
        with reading(path):
            structure_of_pdb(text)
    except (OSError, ValueError):
        return None
    return text if text.rstrip().endswith("\nEND") else None


def read_models(path: Path, every: int = sys.maxsize) -> tuple[list[Structure], int]:
    """Every so many, and the number that the file has. Of a PDB file it gives only the first."""
    suffix = suffix_of(path)
    with reading(path):
        if suffix in (".pdb", ".ent"):
            text = decode(path)
            return [structure_of_pdb(text)], _count_models(text)
        if suffix in (".cif", ".pdbx", ".mmcif"):
            return _cif_models(decode(path), every)
        if suffix == ".gro":
            return _gro_models(decode(path), every)
        if suffix == ".xml":
            return [_of_state(deserialize(path, openmm.State))], 1
        if suffix in (".crd", ".cor") and decode(path).startswith("*"):
            return [_structure(app.CharmmCrdFile(str(path)).positions, None)], 1
        if suffix in (".inpcrd", ".rst7", ".rst", ".restrt", ".ncrst", ".crd"):
            file = app.AmberInpcrdFile(str(path))
            return [_structure(file.positions, file.boxVectors)], 1
    if suffix in TRAJECTORIES:
        raise InputError(
            f"{path} is a trajectory. Save one frame of it, as with `mdconvert {path.name} "
            f"-t TOPOLOGY -i 0 -o start.pdb`. {ONE_STRUCTURE}."
        )
    raise InputError(
        f"{path}: unknown kind of coordinate file. Use .pdb, .cif, .gro, .inpcrd, .rst7, .ncrst, "
        ".crd, or an OpenMM State as .xml."
    )


def _cif_models(text: str, every: int) -> tuple[list[Structure], int]:
    with names_as_written():
        labels = topology_labels(app.PDBxFile(io.StringIO(text)).topology)
    file = app.PDBxFile(io.StringIO(text))
    box, count = file.topology.getPeriodicBoxVectors(), file.getNumFrames()
    frames = (file.getPositions(frame=frame) for frame in range(0, max(count, 1), every))
    return [_structure(positions, box, file.topology, labels) for positions in frames], count


def _gro_models(text: str, every: int) -> tuple[list[Structure], int]:
    """OpenMM reads only from a name, and takes blank lines at the end for another frame."""
    with TemporaryDirectory() as folder:
        copy = Path(folder, "copy.gro")
        copy.write_text(text.rstrip() + "\n", errors="replace")
        file = app.GromacsGroFile(str(copy))
    labels = list(map(Label, file.atomNames, file.residueNames, file.residueIds))
    models = [
        _structure(file.getPositions(frame=frame), file.getPeriodicBoxVectors(frame), None, labels)
        for frame in range(0, max(file.getNumFrames(), 1), every)
    ]
    return models, file.getNumFrames()


def deserialize(path: Path, kind: type) -> Any:
    text = decode(path)
    if "PythonForce" in text or "&#" in "".join(re.findall(r"\btype\s*=\s*[^>]{0,200}", text)):
        raise InputError(
            f"{path} holds a PythonForce, and loading it would run its code. "
            "Load it in your own script and call run_ensemble."
        )
    with reading(path):
        found = openmm.XmlSerializer.deserialize(text)
    if not isinstance(found, kind):
        raise InputError(f"{path} holds an OpenMM {type(found).__name__}, not a {kind.__name__}.")
    return found


def force_field_file(name: str, folder: Path, seen: frozenset[Path] = frozenset()) -> str:
    """A file beside the study, or else the name of one that OpenMM ships."""
    path = next((p for p in (folder / name, Path(name)) if p.is_file()), None)
    if path is None or path.resolve() in seen:
        return name
    text = decode(path)
    if re.search(r"<(Initialization)?Script\b|<!ENTITY", text):
        raise InputError(
            f"{path} holds a script, and loading it would run that. Build the system in Python, "
            "save it with XmlSerializer, and name it as system.xml."
        )
    for included in re.findall(r"""<Include\s+file\s*=\s*["']([^"']*)""", text):
        force_field_file(included, path.parent, seen | {path.resolve()})
    return str(path)


def _of_state(state: openmm.State) -> Structure:
    structure = _structure(state.getPositions(asNumpy=True), state.getPeriodicBoxVectors())
    if state.getDataTypes() & openmm.State.Parameters:
        return replace(structure, parameters=dict(state.getParameters()))
    return structure


def _structure(
    positions: Any, box: Any, topology: app.Topology | None = None, labels: Sequence[Label] = ()
) -> Structure:
    if box is not None and np.diag(in_nanometers(box, "The box")).min() < _SMALLEST_BOX:
        box = None
    return Structure(in_nanometers(positions, "The coordinates"), box, topology, labels)
