"""Warnings and findings held back until a reading stands, and each said once for all files."""

import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from openneq.errors import OpenNEQWarning
from openneq.findings import Finding, add_finding, collecting, warn_corrected


@dataclass
class Held:
    """What one attempt at reading has said. It counts only if that attempt is the one to stand."""

    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def release(self) -> None:
        for line in self.warnings:
            warn_corrected(line)  # or harmless: it was judged where it arose
        for finding in self.findings:
            add_finding(*finding)


@contextmanager
def holding() -> Iterator[Held]:
    """The result is filled at the end, also after an error. Libraries' warnings go their way."""
    held = Held()
    caught: list[warnings.WarningMessage] = []
    try:
        with collecting() as held.findings, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OpenNEQWarning)
            yield held
    finally:
        reasons = {finding.reason for finding in held.findings}
        for each in caught:
            if each.category is not OpenNEQWarning:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif str(each.message) not in reasons:
                held.warnings.append(str(each.message))


def once(lines: Iterable[str], files: Collection[str]) -> list[str]:
    """Equal lines become one, as do those on several files that differ only in their numbers."""
    groups: dict[str, dict[str, str]] = {}
    for line in lines:
        ends = (match.start() for match in re.finditer(r"[ :,\[]", line))
        name = max((line[:end] for end in ends if line[:end] in files), key=len, default="")
        key = re.sub(r"-?\d[-+.\de]*", "0", line[len(name) :]) if name else line
        groups.setdefault(key, {}).setdefault(name, line)
    said = []
    for group in groups.values():
        (_, line), *others = group.items()
        said.append(f"{line} Likewise {few([name for name, _ in others])}." if others else line)
    return said


def few(names: Sequence[str]) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more
