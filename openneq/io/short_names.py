"""Names for files in what is stored or passed on. A whole path would tell of the user."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from openneq.data.windows import PullsOrWindows

_OUTSIDE = re.compile(r"(?:[A-Za-z]:|\.\.)?[/\\]")  # how a path out of the current folder begins
_FOLDERS = re.compile(r"""(?<![^\s'"(])(?:[A-Za-z]:|\.\.)?(?:[/\\][^/\\\s]+)+[/\\]""")
_WITHIN_A_FILE = re.compile(r"(?:\[[^][]*\])?(?:, (?:column|leg) \d+)*$")


class Shortener:
    """Cuts each of some paths, wherever it stands in a text, to the end that tells it apart."""

    def __init__(self, paths: Iterable[str]) -> None:
        self._short = {path: end for path, end in shortest_tails(paths).items() if end != path}
        longest_first = sorted(self._short, key=len, reverse=True)
        self._pattern = rf"(?<![\w/\\])(?:{'|'.join(map(re.escape, longest_first))})(?![\w/\\])"

    def sentence(self, text: str) -> str:
        """Stored notes may also name files that are no longer known. Those lose their folders."""
        return _FOLDERS.sub("", self._known(text))

    def pulls(self, pulls: PullsOrWindows) -> PullsOrWindows:
        """With short names in the labels, the notes and the findings."""
        stored = {key: pulls.metadata[key] for key in ("notes", "doubts") if key in pulls.metadata}
        metadata = {**pulls.metadata, **{key: self.sentence(text) for key, text in stored.items()}}
        if not self._short:
            return pulls if metadata == pulls.metadata else replace(pulls, metadata=metadata)
        shortened = cache(self._known)  # a list of a million works has one file's name on each
        labels = []
        for label in pulls.labels:
            name, bracket, row = label.rpartition("[") if label.endswith("]") else (label, "", "")
            labels.append(shortened(name) + bracket + row)
        return replace(pulls, labels=labels, metadata=metadata)

    def _known(self, text: str) -> str:
        if text in self._short or not self._short:
            return self._short.get(text, text)
        return re.sub(self._pattern, lambda match: self._short[match[0]], text)


def paths_in(labels: Iterable[str]) -> set[str]:
    """Those that older releases stored. Other labels may be the user's own, and are no paths."""
    return {_WITHIN_A_FILE.sub("", label) for label in labels if _OUTSIDE.match(label)}


def shortest_tails(paths: Iterable[str]) -> dict[str, str]:
    """Of each path, the fewest last parts that no other file's path ends with."""
    # abspath, unlike resolve, leaves links as the user knows them.
    parts = {path: tuple(re.findall(r"[^/\\]+", os.path.abspath(path))) for path in paths}  # noqa: PTH100
    counts = Counter(own[first:] for own in set(parts.values()) for first in range(len(own)))
    ends = {}
    for path, own in parts.items():
        first = max((i for i in range(len(own)) if counts[own[i:]] == 1), default=0)
        ends[path] = "/".join(own[first:])
    return ends
