"""The SMD lines of a NAMD log: the step, the group's position in Å and the force on it in pN."""

import math
import re
from typing import Any

import numpy as np

from openneq.data.ensemble import Array, Coordinate
from openneq.errors import InputError, option
from openneq.io.assemble.gather import gather
from openneq.io.assemble.raw_pull import LinearTrap, RawPull, fit_trap, integrate
from openneq.io.assemble.restarts import stitched
from openneq.io.file import File, NoData, Source, each
from openneq.io.numbers import Rows, as_number, excerpt, plain
from openneq.io.options import Reading
from openneq.units import KJ_PER_KCAL

_PICONEWTON = 10 * KJ_PER_KCAL / 69.479  # in kJ/mol/nm, by NAMD's own constant


def detect(file: File) -> bool:
    return file.says(r"SMD[ \t]+\d|SMDTITLE:|Info: (NAMD|SMD)|Charm\+\+>")


def read(files: list[File], reading: Reading) -> list[Source]:
    reading.check_unit("energy", "kcal/mol", "NAMD output")
    reading.check_unit("cv", "Å", "NAMD output")
    return gather(each(files, lambda file: _pull(file, reading)), reading)


def _pull(file: File, reading: Reading) -> RawPull:
    text = file.text()
    try:  # the other lines are blanked, so that messages keep their line numbers
        rows = Rows(re.sub(r"(?im)^(?:[ \t]*SMD(?=[ \t]+\d)|.+)", "", text), file.name)
    except NoData:
        raise NoData(f"{file.name} has no SMD lines.") from None
    if rows.width < 7:
        raise InputError(f"{file.name}: an SMD line needs a step, a position and a force.")
    info = "\n".join(re.findall(r"(?im)^[ \t]*Info:(.*)", text))
    step, positions = rows[0], rows.columns(range(1, 4)) / 10
    forces = rows.columns(range(4, 7)) * _PICONEWTON
    direction = _setting(info, "SMD DIRECTION", file.name, count=3)
    axis = _axis(direction, forces, file.name)
    position, force = positions @ axis, forces @ axis
    rounding = 3e-5 * (np.abs(positions).max() + np.ptp(position)) + 1e-4
    velocity, spring = (_setting(info, key, file.name) for key in ("SMD VELOCITY", "SMD K"))
    if direction is None or velocity is None or not spring:
        reading.note("NAMD: with no Info lines, the direction, speed and spring were fitted.")
        trap = fit_trap(step, position, force, rounding)
    else:
        rate = velocity / 10 * math.copysign(1, direction @ axis)
        spring = spring * 100 * KJ_PER_KCAL
        starts = position + force / spring - rate * step  # not in the log, but every row gives it
        trap = LinearTrap(starts.mean(), rate, spring) if np.ptp(starts) <= 2 * rounding else None
    if trap is None or trap.spring is None:
        raise InputError(
            f"{file.name}: the SMD lines do not come from one trap at a constant velocity. If "
            "several logs were merged, give them one by one, with "
            f"{option('parts', True)} for a restart."
        )
    center = (trap.start + trap.rate * step)[:, None]
    femtoseconds = _setting(info, "TIMESTEP", file.name)
    pull = RawPull(
        file.name,
        integrate(force[:, None], center),
        clock=step,
        tick=reading.step_length(femtoseconds and femtoseconds / 1000, file.name),
        center=center,
        cv=position[:, None],
        spring=np.array([trap.spring]),
        coordinates=[Coordinate("projection", "nm")],
        temperature=_setting(info, "LANGEVIN TEMPERATURE", file.name) or None,
        is_integrated=True,
    )
    return stitched(pull)


def _axis(direction: Array | None, forces: Array, name: str) -> Array:
    """The line of the pull, with the same sense whichever way the trap moves along it."""
    if direction is None:
        sizes, axes = np.linalg.eigh(forces.T @ forces)
        if not sizes[1] < 1e-6 * sizes[2]:
            raise InputError(f"{name} lacks the line 'Info: SMD DIRECTION'. Give the whole log.")
        direction = axes[:, 2]
    length = np.linalg.norm(direction)
    if not length:
        raise InputError(f"{name}: the SMD DIRECTION is zero.")
    leading = direction[np.argmax(np.abs(direction) > 0.5 * length)]
    return np.asarray(direction / length * np.sign(leading))


def _setting(info: str, key: str, name: str, count: int = 1) -> Any:
    """The number that NAMD echoes for it, or an array of several, or None."""
    words = key.replace(" ", r"[ \t]+")
    match = re.search(rf"(?im)^[ \t]*{words}[ \t]+([-−+.\d].*)", info)
    if match is None:
        return None
    values = [as_number(field) for field in plain(match[1]).split()[:count]]
    if len(values) < count or None in values:
        raise InputError(f"{name}: cannot read the {key} from {excerpt(match[1])}.")
    return values[0] if count == 1 else np.array(values)
