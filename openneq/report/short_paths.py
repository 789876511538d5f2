"""Output that people mail or deposit keeps only as much of a path as tells its files apart.

An absolute path names the user and the project. It can stand in any text of a result: the inputs,
the notes, the reasons and the labels of old files.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from openneq.analysis import Summary
from openneq.data.windows import PullsOrWindows
from openneq.io.short_names import shortest_tails

Result = TypeVar("Result")

_ROOT = r"(?:/|[A-Za-z]:[\\/]|\\\\)"
_LABEL = re.compile(rf"{_ROOT}.*(\.\w+|\])")
_NAME = r"""[^\s"'\[\]]"""  # a row of a file is labelled "name[row]"


def for_sharing(summary: Summary) -> Summary:
    files = [file for side in (summary.forward, summary.reverse) if side for file in files_of(side)]
    return without_absolute_paths(summary, [*summary.inputs, *files])


def files_of(pulls: PullsOrWindows) -> set[str]:
    return {label.partition("[")[0] for label in pulls.labels}


def without_absolute_paths(result: Result, inputs: Collection[str]) -> Result:
    """`inputs` are whole paths: they show where a path with spaces ends, and what to tell apart."""
    texts: set[str] = set()

    def collect(text: str) -> str:
        if "/" in text or "\\" in text:
            texts.add(text)
        return text

    _with_texts(result, collect)
    labels = [text.partition("[")[0] for text in texts if _LABEL.fullmatch(text)]
    pattern = _absolute_path([*inputs, *labels])
    tails = shortest_tails(path for text in (*texts, *inputs) for path in pattern.findall(text))

    def shorten(text: str) -> str:
        return pattern.sub(lambda path: tails[path[0]], text) if text in texts else text

    shortened: Result = _with_texts(result, shorten)
    return shortened


def _absolute_path(whole: Iterable[str]) -> re.Pattern[str]:
    """A space ends it, unless one of the paths that are known `whole` has that space too."""
    known = set()
    for path in whole:
        if not re.match(_ROOT, path):
            continue
        if re.fullmatch(rf"{_ROOT}[\\/]*[^\\/]+[\\/]*", path):  # it lies in the root folder
            known.add(path)
        for part in re.finditer(r"[^\\/]+", path):
            if " " in part[0]:
                known.add(path[: part.end()])
    starts = [re.escape(path) for path in sorted(known, key=len, reverse=True)]
    starts.append(rf"{_ROOT}[^\s\\/]+[\\/]")
    # What follows a word is a unit such as kJ/mol/nm, the rest of a relative path or of a URL.
    return re.compile(rf"""(?<![^\s"'=(\[,])(?:{"|".join(starts)}){_NAME}*""")


def _with_texts(value: Any, change: Callable[[str], str]) -> Any:
    """With every text in it changed. What has no text that changes is the same object."""
    if isinstance(value, str):
        changed = change(value)
        return value if changed == value else changed
    if isinstance(value, Mapping):
        old = dict(value)
    elif isinstance(value, tuple):
        old = dict(enumerate(value))
    elif is_dataclass(value) and not isinstance(value, PullsOrWindows):  # which is never shown
        old = {field.name: getattr(value, field.name) for field in fields(value)}
    else:
        return value
    new = {key: _with_texts(item, change) for key, item in old.items()}
    if all(new[key] is item for key, item in old.items()):
        return value
    if isinstance(value, Mapping):
        return new
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(new.values())
    return replace(value, **new)
