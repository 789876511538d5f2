"""MDTraj selections, in the names of the user's files or in OpenMM's standard ones."""

import ast
import logging
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

from openneq.english import counted
from openneq.errors import InputError
from openneq.findings import refuse, warn_harmless

if TYPE_CHECKING:
    from mdtraj import Topology
    from mdtraj.core.topology import Atom

log = logging.getLogger("openneq")

_NUMBERED = {"index", "resid", "resi", "resSeq", "residue", "chainid"}
_FIELDS = _NUMBERED | {"name", "resname", "resn", "element", "type", "symbol", "segname", "mass"}
_NAMED = {"atom.name": "name", "atom.residue.name": "resname", "atom.segment_id": "segname"}


class Label(NamedTuple):
    """An atom as the user's files name and number it."""

    name: str
    residue: str
    number: int | None = None  # of the residue
    segment: str = ""

    def __str__(self) -> str:
        return f"{self.residue}{'' if self.number is None else self.number}-{self.name}"


def select(
    selection: str, topology: "Topology", labels: Sequence[Label], key: str, strict: bool
) -> list[int]:
    """The indices of the atoms. `topology` has the standard names, and `labels` the file's.

    The file's names decide, so "name O" is not water's OW. The standard ones count too where the
    selection needs them: if it has a name that the file lacks, or would be empty without them.
    """
    from mdtraj.core.selection import parse_selection

    def matching(*, standard: bool) -> list[int]:
        pairs = zip(topology.atoms, labels, strict=True)
        return [a.index for a, label in pairs if parsed.expr(_relabelled(a, label, standard))]

    try:
        _check_values(selection)
        parsed = parse_selection(selection)
        needs_standard, unknown = _look_up_names(parsed.astnode, topology, labels)
        either = matching(standard=True)
        atoms = either if needs_standard else matching(standard=False) or either
    except Exception as error:  # MDTraj lets its parser's and Python's own errors through
        reason = str(error).strip().split("\n")[0][:120]
        raise InputError(
            f"{key}: {selection!r} is not an MDTraj selection ({reason}). "
            'Examples are "index 0", "resid 1 to 3" and "protein and name CA".'
        ) from None
    if unknown and atoms:
        idle = f"{key}: no atom has {unknown[0]}, so that part of {selection!r} does nothing."
        if strict:
            refuse("idle-selection", f"{idle} Correct it, or take it out.")
        else:
            warn_harmless(idle)
    renamed = set(either).symmetric_difference(atoms)
    if renamed:
        log.info(
            f"{key}: {selection!r} goes by the file's names. OpenMM's standard names would decide "
            f"otherwise for {counted(len(renamed), 'atom')}, such as {labels[min(renamed)]}."
        )
    return atoms


class _EitherName(str):
    """A standard name that also equals the one in the file."""

    written: str

    def __new__(cls, standard: str, written: str) -> Self:
        name = super().__new__(cls, standard)
        name.written = written
        return name

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.written)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


class _View:
    """An atom or residue with some attributes replaced, so `protein` still sees standard names."""

    def __init__(self, original: object, **replaced: object) -> None:
        self._original = original
        vars(self).update(replaced)

    def __getattr__(self, name: str) -> object:
        return getattr(self._original, name)


def _relabelled(atom: "Atom", label: Label, standard: bool) -> _View:
    name, residue = label.name, label.residue
    if standard or (atom.name == "O" and atom.residue.is_protein):  # OT1 or OC1, at the C-terminus
        name = _EitherName(atom.name, name)
    if standard:
        residue = _EitherName(atom.residue.name, residue)
    return _View(
        atom, name=name, segment_id=label.segment, residue=_View(atom.residue, name=residue)
    )


def _look_up_names(
    tree: ast.AST, topology: "Topology", labels: Sequence[Label]
) -> tuple[bool, list[str]]:
    """Whether a name is a standard one that the file lacks, and the clauses that fit no atom."""
    segments = {label.segment for label in labels}
    written_and_standard = {
        "name": ({label.name for label in labels}, {atom.name for atom in topology.atoms}),
        "resname": ({label.residue for label in labels}, {r.name for r in topology.residues}),
        "segname": (segments, segments),
    }
    needs_standard, unknown = False, []
    for field, words, is_pattern in _name_clauses(tree):
        patterns = words if is_pattern else [f"{re.escape(word)}$" for word in words]
        written, standard = (
            {pattern for pattern in patterns if any(re.match(pattern, name) for name in names)}
            for names in written_and_standard[field]
        )
        needs_standard |= bool(standard - written)
        if not written | standard:
            unknown.append(" ".join([field, *words]))
    return needs_standard, unknown


def _name_clauses(tree: ast.AST) -> Iterator[tuple[str, list[str], bool]]:
    """Each test of a name: its field, its words, and whether they are regular expressions."""
    for test in ast.walk(tree):
        if isinstance(test, ast.Compare):
            parts = list(ast.walk(test))
            values = [part.value for part in parts if isinstance(part, ast.Constant)]
            words = [str(value) for value in values if value is not None]
            for field in filter(None, (_NAMED.get(ast.unparse(part)) for part in parts)):
                yield field, words, isinstance(test.left, ast.Call)


def _check_values(selection: str) -> None:
    """MDTraj takes every word after a field as a value, so "resid 2 name CA" is a whole residue."""
    for clause in re.split(r"\b(?:and|or|not)\b|&&|\|\||[()!<>=]", selection):
        field, *values = clause.split() or [""]
        if field not in _FIELDS or {"eq", "ne", "lt", "le", "gt", "ge"} & set(values):
            continue
        for value in values:
            if value in _FIELDS:
                raise ValueError(f'"and" or "or" is missing before {value}')
            if field in _NUMBERED and value != "to" and not value.isdecimal():
                raise ValueError(f"{field} takes whole numbers, not {value}")
