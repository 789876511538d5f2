"""What a file's header says of how its pulls were made, and how several headers merge."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import tau
from typing import Any

from openneq.data.auto import AutoRun, from_text
from openneq.errors import InputError
from openneq.units import to_float

# How an absolute path begins: at the root, a drive, a home folder or a network share.
_ROOT = r"(?:/|[A-Za-z]:[/\\]|~\w*[/\\]|\\{2,4}[\w.-]{2,}\\)"
_QUOTED_FOLDERS = re.compile(rf"""(?<=[=\[,\s])("{{1,3}}|'{{1,3}}){_ROOT}(?:(?:(?!\1).)*[/\\])?""")
_BARE_FOLDERS = re.compile(rf"(?<![^\s#(=,`]){_ROOT}(?:[^\s/\\]+[/\\]+)+")


@dataclass(frozen=True, repr=False)
class ProtocolTerm:
    """A collective variable or a restraint of a recorded protocol.

    Attributes
    ----------
    kind : str
        Such as "distance", "dihedral" or "positions".
    groups : tuple of frozenset of int
        The groups of atoms that it acts on, with indices counted from 0.
    period : float or None
        The period of a periodic collective variable, in rad or nm.
    """

    kind: str
    groups: tuple[frozenset[int], ...] = ()
    period: float | None = None

    def __repr__(self) -> str:
        sizes = " + ".join(str(len(group)) for group in self.groups)
        atoms = f" on {sizes} atom{'s' * (sizes != '1')}" if sizes else ""
        period = f", period {self.period:.6g}" if self.period else ""
        return f"<ProtocolTerm: {self.kind}{atoms}{period}>"


@dataclass(frozen=True, repr=False)
class StudyFile:
    """The study file that pulls were run from.

    Attributes
    ----------
    text : str
        Its content at the start of the run. In a file that has left its run folder, each absolute
        path is cut to its last part, as in ".../start.pdb".
    folder : str
        The folder that its paths are relative to. It is "" for a file that has left its run folder.
    """

    text: str
    folder: str

    def __repr__(self) -> str:
        lines = len(self.text.splitlines())
        folder = f" in {self.folder}" if self.folder else ""
        return f"<StudyFile: {lines} line{'s' * (lines != 1)}{folder}>"


@dataclass(frozen=True, repr=False)
class Provenance:
    """How pulls were made, as far as their file records it.

    It is the `provenance` of a `PathEnsemble`. What is not recorded is None or empty, as nearly
    everything is for the output of other engines. Pooled runs may give several values.

    Attributes
    ----------
    direction : str or None
        "forward", "reverse", or None where the pulls are not marked.
    platforms : tuple of str
        The OpenMM platforms that ran them.
    spacing : float or None
        The time between starting states, in ps. Of pooled runs, the longest.
    equilibration : float or None
        The time before the first starting state, in ps. Of pooled runs, the longest.
    studies : tuple of StudyFile
        The study files that they were run from, each with its `text` and its `folder`.
    cvs : tuple of ProtocolTerm
        The pulled collective variables, each with its `kind`, its `groups` of atoms and its
        `period`.
    restraints : tuple of ProtocolTerm
        The restraints.
    recorded : mapping of str to ProtocolTerm
        The collective variables that were recorded without being pulled, by name.
    auto : AutoRun or None
        For the result of a run that steered itself, what that chose and how far it came.

    Examples
    --------
    >>> from openneq import PathEnsemble
    >>> header = {"direction": "forward", "platform": "CUDA", "spacing": "0.05 ns"}
    >>> PathEnsemble([3.1, 4.7], metadata=header).provenance
    Provenance(direction='forward', platforms=('CUDA',), spacing=50.0)
    """

    direction: str | None = None
    platforms: tuple[str, ...] = ()
    spacing: float | None = None
    equilibration: float | None = None
    studies: tuple[StudyFile, ...] = ()
    cvs: tuple[ProtocolTerm, ...] = ()
    restraints: tuple[ProtocolTerm, ...] = ()
    recorded: Mapping[str, ProtocolTerm] = field(default_factory=dict)
    auto: AutoRun | None = None

    def __repr__(self) -> str:
        known = {name: value for name, value in vars(self).items() if value not in (None, (), {})}
        return f"Provenance({', '.join(f'{name}={value!r}' for name, value in known.items())})"

    @classmethod
    def of(cls, metadata: Mapping[str, str]) -> Provenance:
        """Read the text of a file's header. What is damaged in it counts as not recorded.

        Parameters
        ----------
        metadata : mapping of str to str
            The `metadata` of a `PathEnsemble`, or the attributes of its NetCDF file.

        Returns
        -------
        Provenance

        Examples
        --------
        >>> Provenance.of({"equilibration": "1 ns", "spacing": "often"})
        Provenance(equilibration=1000.0)
        """
        return cls(
            metadata.get("direction"),
            values_of(metadata, "platform"),
            _longest(metadata, "spacing"),
            _longest(metadata, "equilibration"),
            _studies(metadata),
            *_protocol(metadata.get("protocol", "")),
            from_text(metadata.get("auto", "")),
        )


def merged(headers: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """One header that loses nothing: a key's values stand one to a line, and studies in turn."""
    values: dict[str, dict[str, None]] = {}
    for header in headers:
        own = {key for number in range(len(_studies(header))) for key in _study_keys(number)}
        for key, value in header.items():
            if key not in own:
                values.setdefault(key, {})[value] = None
    header = {key: "\n".join(distinct) for key, distinct in values.items()}
    studies = dict.fromkeys(study for each in headers for study in _studies(each))
    for number, study in enumerate(studies):
        text, folder = _study_keys(number)
        header |= {text: study.text} | ({folder: study.folder} if study.folder else {})
    return header


def shareable(metadata: Mapping[str, str]) -> dict[str, str]:
    """What a file may hold of it. An absolute path tends to name the user and the project."""
    kept = {}
    for key, value in metadata.items():
        if re.fullmatch(r"study_text(_\d+)?", key):
            kept[key] = without_paths(str(value))
        elif not (re.fullmatch(r"study_folder(_\d+)?", key) and re.match(_ROOT, str(value))):
            kept[key] = value
    return kept


def without_paths(study: str) -> str:
    """The text of a study, with each absolute path cut to its last part: ".../start.pdb"."""
    lines = []
    for line in _QUOTED_FOLDERS.sub(r"\1.../", study).split("\n"):
        keys, mark, comment = line.partition("#")
        lines.append(keys + mark + _BARE_FOLDERS.sub(".../", comment))
    return "\n".join(lines)


def values_of(metadata: Mapping[str, str], key: str) -> tuple[str, ...]:
    """The different values that pooled runs have for a key of one line."""
    return tuple(dict.fromkeys(str(metadata.get(key, "")).splitlines()))


def systems_of(metadata: Mapping[str, str]) -> set[str]:
    """The fingerprints of the system. Older files have none, or a user's label in their place."""
    return {text for text in values_of(metadata, "system") if re.fullmatch(r"[0-9a-f]{16}", text)}


def _study_keys(number: int) -> tuple[str, str]:
    suffix = f"_{number + 1}" if number else ""
    return f"study_text{suffix}", f"study_folder{suffix}"


def _studies(metadata: Mapping[str, str]) -> tuple[StudyFile, ...]:
    studies: list[StudyFile] = []
    while (keys := _study_keys(len(studies)))[0] in metadata:
        studies.append(StudyFile(metadata[keys[0]], metadata.get(keys[1], "")))
    return tuple(studies)


def _longest(metadata: Mapping[str, str], key: str) -> float | None:
    try:
        times = [max(to_float(value, "ps", key), 0) for value in values_of(metadata, key)]
    except InputError:
        return None
    return max(times, default=None)


def _protocol(
    text: str,
) -> tuple[tuple[ProtocolTerm, ...], tuple[ProtocolTerm, ...], dict[str, ProtocolTerm]]:
    try:
        protocol = json.loads(text)
        return (
            tuple(map(_term, protocol.get("cv", ()))),
            tuple(map(_term, protocol.get("restraints", ()))),
            {name: _term(cv) for name, cv in protocol.get("record", {}).items()},
        )
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        return (), (), {}


def _term(described: dict[str, Any]) -> ProtocolTerm:
    groups = [described["atoms"]] if "atoms" in described else described.get("groups", ())
    period = tau if described["kind"] == "dihedral" else described.get("period")
    return ProtocolTerm(
        str(described["kind"]), tuple(map(frozenset, groups)), period and float(period)
    )
