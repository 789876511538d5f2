"""A WHAM metadata file: on each line a time series, its trap centre and its spring constant."""

import math
import re
from pathlib import Path

import numpy as np

from openneq.data.ensemble import Coordinate
from openneq.errors import InputError, option, suggest
from openneq.io.assemble.gather import gather
from openneq.io.assemble.raw_pull import RawPull
from openneq.io.assemble.restarts import stitched
from openneq.io.file import File, Source, each
from openneq.io.formats import plumed, xvg
from openneq.io.numbers import Rows, as_number, excerpt, plain
from openneq.io.options import Reading, cv_scale

MAX_WINDOWS = 10_000

Entry = tuple[str, list[float]]  # a path and the numbers after it


def detect(file: File) -> bool:
    """Most lines name a file and go on with two to four numbers. A table would have a header."""
    lines = _lines(file.head[:8192])[:20]
    entries = list(filter(None, (_entry(line) for _, line in lines)))
    if 2 * len(entries) <= len(lines):
        return False
    named = len(entries) == len(lines) and all(re.search(r"\w[./]\w", path) for path, _ in entries)
    return named or any(_find(path, file) for path, _ in entries)


def read(files: list[File], reading: Reading) -> list[Source]:
    entries = [(file, entry) for file in files for entry in _entries(file)]
    return gather(each(entries, lambda item: _window(*item, reading)), reading)


def _lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate((line.partition("#")[0].strip() for line in text.split("\n")), 1)
    return [(number, line) for number, line in lines if line]


def _entry(line: str) -> Entry | None:
    """The path may hold spaces."""
    words = line[:5000].replace(";", " ").split()
    values = [as_number(plain(word).strip()) for word in words]
    numbers: list[float] = []
    for value in reversed(values[1:][-4:]):
        if value is None:
            break
        numbers.insert(0, value)
    if len(numbers) < 2 or values[0] is not None:
        return None
    return " ".join(words[: -len(numbers)]).strip("\"'"), numbers


def _entries(file: File) -> list[Entry]:
    lines, entries = _lines(file.text()), []
    if len(lines) > MAX_WINDOWS:
        raise InputError(f"{file.name} lists more than the limit of {MAX_WINDOWS:,} windows.")
    for number, line in lines:
        entry = _entry(line)
        if entry:
            entries.append(entry)
        elif entries or re.search(r"\d\.\d", line):  # a title has no such numbers
            raise InputError(
                f"{file.name}, line {number}: {excerpt(line)} is not a path, a centre and a spring "
                "constant."
            )
    if not entries:
        raise InputError(f"{file.name} lists no windows.")
    first, second = np.array([numbers[:2] for _, numbers in entries]).T
    has_four = all(len(numbers) == 4 for _, numbers in entries)
    is_a_grid = has_four and len(set(second)) > 1 and len(set(first)) <= len(first) / 2
    if is_a_grid or second.min() <= 0:
        raise InputError(
            f"{file.name} must have the centre and then a positive spring constant after each "
            "path. Windows in two dimensions cannot be read from a metadata file."
        )
    return entries


def _find(path: str, metadata: File) -> Path | None:
    """Beside the metadata file, or else from the current folder, as WHAM itself has it."""
    for place in (metadata.path.parent / path, Path(path)):
        try:
            if place.is_file():
                return place
        except (OSError, ValueError):  # too long to be a name
            pass
    return None


def _window(metadata: File, entry: Entry, reading: Reading) -> RawPull:
    name, (center, spring, *more) = entry
    path = _find(name, metadata)
    if path is None:
        raise InputError(f"{metadata.name} lists {excerpt(name)}, and there is no such file.")
    file = File(path)
    reading.other_files.add(file.name)
    is_xvg = file.says(r"@\s*title")
    if is_xvg and not xvg.holds_positions(file):
        raise InputError(f"{file.name} holds forces, and {metadata.name} must list positions.")
    text = file.text()
    rows = Rows(text, file.name)
    header = re.search(r"(?i)#!?[ \t]*+(?:FIELDS[ \t]++)?((?:time|step)[ \t].*)", file.head[:8192])
    names = header[1].lower().split() if header and len(header[1].split()) == rows.width else []
    column = _column(rows, names, reading)
    period = plumed.periods(text, file.name).get(names[column]) if names else None
    in_nm = is_xvg or plumed.detect(file)
    energy_unit = reading.energy_unit("WHAM", "kJ/mol" if in_nm else "kcal/mol")
    energy, in_kt = reading.energy_scale(energy_unit)
    if period and math.isclose(period, 2 * math.pi, rel_tol=1e-3):
        scale, unit = 1.0, "rad"
        reading.check_unit("cv", unit, file.name)
    elif in_nm and reading.options.input_cv_unit is None:
        scale, unit = cv_scale("deg" if "deg" in xvg.label(file, r"yaxis\s+label") else "nm")
    else:
        scale, unit = cv_scale(reading.cv_unit("WHAM", "Å"))
    period = 2 * math.pi if unit == "rad" else period and period * scale
    tick = reading.timestep
    # The time matters only for what is discarded.
    needs_time = reading.is_given("discard") or reading.is_given("input_time_unit")
    if needs_time and tick is None and rows.width > 1 and names[:1] != ["step"]:
        tick = reading.time_scale("WHAM")
    pull = RawPull(
        file.name,
        np.zeros(len(rows)),
        rows[0] if rows.width > 1 else np.arange(len(rows), dtype=float),
        tick,
        center=np.full((len(rows), 1), center * scale),
        cv=rows.columns([column]) * scale,
        spring=np.array([spring * energy / scale**2]),
        coordinates=[Coordinate("cv", unit, period)],
        temperature=more[1] if len(more) == 2 and not in_kt else None,
        in_kt=in_kt,
    )
    return stitched(pull)


def _column(rows: Rows, names: list[str], reading: Reading) -> int:
    chosen = reading.options.coordinate
    reading.applied.add("coordinate")
    if isinstance(chosen, str):
        if chosen.lower() not in names[1:]:
            choices = suggest(chosen, names[1:]) if names else "Give its number."
            raise InputError(f"{rows.name} has no column named {chosen!r}. {choices}")
        return names.index(chosen.lower())
    if chosen is None:
        if rows.width > 2:
            reading.note(
                f"WHAM: took the second column as the CV ({option('coordinate')} changes that)."
            )
        return min(1, rows.width - 1)
    if not 1 <= chosen < max(rows.width, 2):
        raise InputError(f"{rows.name} has no column {chosen} after its time, counting from 1.")
    return min(chosen, rows.width - 1)
