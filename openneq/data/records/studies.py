"""The study files that a header holds, and how their paths are kept out of shared files."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from openneq.data.records.text import Header
from openneq.english import counted

# How an absolute path begins: at the root, a drive, a home folder or a network share.
_ROOT = r"(?:/|[A-Za-z]:[/\\]|~\w*[/\\]|\\{2,4}[\w.-]{2,}\\)"
_QUOTED_FOLDERS = re.compile(rf"""(?<=[=\[,\s])("{{1,3}}|'{{1,3}}){_ROOT}(?:(?:(?!\1).)*[/\\])?""")
_BARE_FOLDERS = re.compile(rf"(?<![^\s#(=,`]){_ROOT}(?:[^\s/\\]+[/\\]+)+")


@dataclass(frozen=True, repr=False)
class StudyFile:
    """The study file that pulls were run from.

    Attributes
    ----------
    text : str
        Its content when the folder was last run. In a file that has left its run folder, each
        absolute path is cut to its last part, as in ".../start.pdb".
    folder : str
        The folder that its paths are relative to. It is "" for a file that has left its run folder.
    """

    text: str
    folder: str

    def __repr__(self) -> str:
        lines = counted(len(self.text.splitlines()), "line")
        folder = f" in {self.folder}" if self.folder else ""
        return f"<StudyFile: {lines}{folder}>"


def studies_of(header: Header) -> tuple[StudyFile, ...]:
    studies: list[StudyFile] = []
    while True:
        text, folder = _keys(len(studies))
        if text not in header:
            return tuple(studies)
        studies.append(StudyFile(header[text], header.get(folder, "")))


def study_entries(studies: Iterable[StudyFile]) -> dict[str, str]:
    """The part of a header that holds these studies, in turn."""
    entries = {}
    for number, study in enumerate(studies):
        text, folder = _keys(number)
        entries[text] = study.text
        if study.folder:
            entries[folder] = study.folder
    return entries


def shareable(metadata: Header) -> dict[str, str]:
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


def _keys(number: int) -> tuple[str, str]:
    suffix = f"_{number + 1}" if number else ""
    return f"study_text{suffix}", f"study_folder{suffix}"
