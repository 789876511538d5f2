"""Notes and warnings said once, however many files they apply to."""

import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

from openneq.errors import OpenNEQWarning


@contextmanager
def held_warnings(held: list[str]) -> Iterator[None]:
    """Ours are added to `held`, also after an error. Those of libraries go their way."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OpenNEQWarning)
            yield
    finally:
        for each in caught:
            if each.category is OpenNEQWarning:
                held.append(str(each.message))
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def once(lines: Iterable[str], files: Collection[str]) -> list[str]:
    """Lines that start with a file's name, and otherwise differ only in numbers, become one."""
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
