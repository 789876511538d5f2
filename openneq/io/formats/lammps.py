"""LAMMPS's fix smd cvel: its vector in the thermo output of a log, or in a fix ave/time file.

Item 4 of the vector is the force along the pull, 5 the trap's position, 6 the distance and 7 the
work, which the couple mode sums without its sign.
"""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from openneq.data.ensemble import Array, Coordinate
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, add_finding
from openneq.io.assemble.copies import find_copies, warn_of_copy
from openneq.io.assemble.gather import gather
from openneq.io.assemble.raw_pull import RawPull, fit_springs, integrate, roundest
from openneq.io.assemble.restarts import stitched
from openneq.io.file import File, NoData, Source, each
from openneq.io.formats.blocks import Columns
from openneq.io.numbers import LOOKALIKES, NUMBER, as_number, plain
from openneq.io.options import Reading, cv_scale

_HEADER = r"(?m)^[ \t]*+#?[ \t]*+((?=.*?\b(?:time)?step\b)(?=.*?f_\w+\[7\])(?!thermo|fix|print).*)"
_PRINT = "Print items 4 to 7 of the fix, as in thermo_style custom step f_pull[4] ... f_pull[7]."
# Energy and length, and the ps in a unit of time.
_UNITS = {
    "real": ("kcal/mol", "Å", 1e-3),
    "metal": ("eV", "Å", 1.0),
    "lj": ("reduced", "none", 1.0),
}


@dataclass(frozen=True)
class _Fix:
    """The arguments of the command, in the file's units."""

    label: str
    spring: float
    velocity: float
    couples: bool
    offset: float  # R0


def detect(file: File) -> bool:
    is_named = file.says(r"LAMMPS\s\(|#\s*Time-averaged\sdata\sfor\sfix")
    return is_named or bool(re.search(_HEADER, file.head[:8192], re.I))


def read(files: list[File], reading: Reading) -> list[Source]:
    found = list(each(files, lambda file: _pull(file, reading)))
    # Without the command, the force says whether item 7 is the work or its opposite.
    sign = math.copysign(1, sum(agreement for _, agreement in found if agreement is not None))
    pulls = [pull for pull, agreement in found if agreement is None]
    unsigned = [pull for pull, agreement in found if agreement is not None]
    pulls += [replace(pull, work=sign * pull.work + 0.0) for pull in unsigned]
    copies = find_copies(map(_outline, pulls))
    for copy, original in copies.items():
        warn_of_copy(f"{pulls[copy].name} is the same trajectory as {pulls[original].name}")
    advice = f"For a PMF, give the log, or rows that are not averaged. {_PRINT}"
    return gather([pull for i, pull in enumerate(pulls) if i not in copies], reading, advice)


def _outline(pull: RawPull) -> list[bytes]:
    """What a run's log and its fix ave/time file share, though they print other digits."""
    if len(pull) < 10:  # so few rows can be equal by chance
        return []
    return [np.r_[pull.travel, pull.work[:: len(pull) // 20 + 1]].astype(np.float16).tobytes()]


def _pull(file: File, reading: Reading) -> tuple[RawPull, float | None]:
    """Where the work's sign is open, also how far item 7 goes with the trap's force."""
    text = file.text().translate(LOOKALIKES)
    fix = _fix(text, file.name)
    step, items = _items(_columns(text, file.name), fix, file.name)
    energy_unit, length_unit, picoseconds = _units(text, file.name, reading)
    (energy, in_kt), (length, unit) = reading.energy_scale(energy_unit), cv_scale(length_unit)
    timestep = as_number(_last_setting("timestep", NUMBER.pattern, text))
    tick = reading.step_length(timestep and timestep * picoseconds, file.name)
    work = items[7] * -math.copysign(1, fix.velocity) + 0.0 if fix and fix.couples else items[7]
    pull = RawPull(file.name, work * energy, step, tick, in_kt=in_kt, work_continues=True)
    if 5 not in items:
        _doubt_projection(fix, file.name)
        return stitched(pull), None
    if fix and timestep:
        _check_speed(items[5], step, fix.velocity * timestep, file.name)
    center, cv, spring = _trap(items, fix)
    if fix and not fix.couples and cv is not None and 4 in items:
        # A tether records only the part of its force that lies along its first direction.
        rest = fix.spring * (center - cv) + items[4]
        if np.linalg.norm(rest) > 0.05 * np.linalg.norm(items[4]):
            reading.note("LAMMPS: added the work of the tether across its first direction.")
            work = work + integrate(rest[:, None], center[:, None])
    elif cv is None or (fix and not fix.couples):
        _doubt_projection(fix, file.name)
    pull = replace(
        pull,
        work=work * energy,
        center=center[:, None] * length,
        coordinates=[Coordinate("cv", unit)],
        own_start="fix smd, which starts the trap at the distance that it finds",
    )
    # fix ave/time writes step 0 only if it does not average, which would narrow the CV.
    if cv is not None and spring and not (file.says(r"#\s*Time-averaged") and step[0]):
        stiffness = np.array([spring * energy / length**2])
        pull = replace(pull, cv=cv[:, None] * length, spring=stiffness)
    if fix:
        return stitched(pull), None
    push = -items[4] if 4 in items else center - items[6]
    return stitched(pull), float(np.diff(work) @ np.diff(integrate(push[:, None], center[:, None])))


def _items(columns: Columns, fix: _Fix | None, name: str) -> tuple[Array, dict[int, Array]]:
    """The step, and the items of the fix's vector by their number."""
    labels = [column[:-3] for column in columns if re.fullmatch(r"f_\w+\[7\]", column)]
    if len(labels) != 1 and not fix:
        raise InputError(f"{name} has the output of {len(labels)} fixes that could be the pull.")
    label = f"f_{fix.label}" if fix else labels[0]
    items = {i: columns[f"{label}[{i}]"] for i in range(4, 8) if f"{label}[{i}]" in columns}
    clock = next((column for column in ("step", "timestep") if column in columns), None)
    if not clock or 7 not in items or not (fix or (5 in items and items.keys() & {4, 6})):
        raise InputError(f"{name} lacks some of the output of fix smd. {_PRINT}")
    return columns[clock], items


def _doubt_projection(fix: _Fix | None, name: str) -> None:
    if not (fix and fix.couples):
        reason = (
            f"A tether records too little work if the group strays from its first direction, and "
            f"{name} cannot rule that out. Give the log. {_PRINT}"
        )
        add_finding(DOUBTFUL, "work-mismatch", reason)


def _columns(text: str, name: str) -> Columns:
    """The rows under each header, up to the end of their run."""
    lines, inside, header = text.split("\n"), False, re.compile(_HEADER, re.I)
    for number, line in enumerate(lines):
        if inside and re.match(r"[ \t]*+[-+\d]", line):
            continue
        is_header = "[7]" in line and header.match(line[:8192])
        if is_header:
            inside = True
        elif re.match(r"(?i)[ \t]*+(Loop time|Step\b)", line):
            inside = False
        lines[number] = line if is_header else ""  # so that messages keep their line numbers
    if not any(lines):
        error = NoData if re.search(r"(?i)\bsmd\b.*\bcvel\b", text[:65536]) else InputError
        raise error(f"{name} has no output of fix smd. {_PRINT}")
    return Columns("\n".join(lines), name, header=_HEADER)


def _fix(text: str, name: str) -> _Fix | None:
    """The last echo of the command, in which variables have been replaced."""
    commands = {}
    for line in re.findall(r"(?im)^[ \t]*+fix[ \t]++(\S++[ \t]++\S++[ \t]++smd\b[^#\n]*)", text):
        label, _, _, *words = line.lower().split()
        commands[label] = words
    if len(commands) > 1:
        raise InputError(
            f"{name} has several smd fixes ({', '.join(commands)[:200]}). Only one can be read."
        )
    for label, words in commands.items():
        if words[:1] == ["cfor"]:
            raise InputError(f"{name}: fix smd cfor is a constant force, and records no work.")
        if len(words) >= 8:
            spring, velocity, offset = (as_number(plain(words[i])) for i in (1, 2, -1))
            if spring and spring > 0 and velocity and offset is not None:
                return _Fix(label, spring, velocity, words[3] == "couple", offset)
    return None


def _units(text: str, name: str, reading: Reading) -> tuple[str, str, float]:
    style = _last_setting("units", r"\w+", text).lower()
    if not style:
        energy = reading.energy_unit("LAMMPS", "kcal/mol")
        return energy, reading.cv_unit("LAMMPS", "Å"), 1.0 if "ev" in energy.lower() else 1e-3
    if style not in _UNITS:
        raise InputError(f"{name} has units {style[:20]}. Only real, metal and lj can be read.")
    if style != "lj":
        reading.check_unit("energy", _UNITS[style][0], name)
        reading.check_unit("cv", _UNITS[style][1], name)
    return _UNITS[style]


def _check_speed(position: Array, step: Array, per_step: float, name: str) -> None:
    if len(step) < 3:
        return
    typical = np.nanmedian(np.diff(position) / np.diff(step)) / per_step
    overall = np.ptp(position) / np.ptp(step) / abs(per_step)
    if not (abs(typical - 1) < 0.1 or abs(overall - 1) < 0.1):
        raise InputError(
            f"{name}: the trap moves {typical:.3g} times as fast as fix smd says. In lj "
            "units, LAMMPS divides its output by the number of atoms unless thermo_modify has "
            "norm no."
        )


def _trap(items: dict[int, Array], fix: _Fix | None) -> tuple[Array, Array | None, float | None]:
    """The centre, and the CV and the spring where the trap is harmonic in one."""
    position, force, distance = items[5], items.get(4), items.get(6)
    if fix and not (fix.couples and fix.offset):
        center = position + fix.offset
        # Along a fixed direction the distance is not the CV, but the force still gives that.
        if fix.couples and force is not None:
            return center, center + force / fix.spring, fix.spring
        return center, distance, fix.spring
    if force is None or distance is None or len(force) < 4:
        return position, None, None
    slope, shift = np.linalg.lstsq(np.c_[distance - position, np.ones(len(force))], force)[0]
    offset = -shift / slope if slope else 0.0
    spring = fit_springs((distance - position - offset)[:, None], force * np.sign(slope))
    if spring is None:
        return position, None, None
    return position + roundest(offset, 1e-3 * np.ptp(position)), distance, float(spring[0])


def _last_setting(command: str, value: str, text: str) -> str:
    """The last argument of the command that matches the pattern `value`, or ""."""
    pattern = rf"(?im)^[ \t]*+{command}[ \t]+({value})[ \t]*(?:#|$)"
    matches = list(re.finditer(pattern, text.replace(",", ".")))
    return matches[-1][1] if matches else ""
