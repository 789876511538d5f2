"""AMBER's umbrella windows: the DISANG file of each, with its DUMPAVE output."""

import math
import re
from dataclasses import dataclass

import numpy as np

from openneq.data.ensemble import Coordinate
from openneq.data.periods import nearest_image
from openneq.errors import InputError
from openneq.io.assemble.gather import gather
from openneq.io.assemble.raw_pull import RawPull
from openneq.io.assemble.restarts import stitched
from openneq.io.file import File, Source, belonging_to, each
from openneq.io.formats import amber_jar
from openneq.io.numbers import Rows, as_number, excerpt
from openneq.io.options import Reading
from openneq.units import KJ_PER_KCAL

_CHANGING = ("ifvari", "r1a", "r2a", "r3a", "r4a", "rk2a", "rk3a", "ninc", "imult")
_OTHER_FORMS = ("ialtd", "rjcoef", "rstwt", "restraint", "r0", "k0", "ifntyp", "rmtype")


@dataclass(frozen=True)
class _Restraint:
    """In nm or rad, and kJ/mol. It is harmonic from `lowest` to `highest`."""

    coordinate: Coordinate
    scale: float  # from Å or degrees
    lowest: float
    center: float
    highest: float
    spring: float


def detect(file: File) -> bool:
    return file.says(r"&rst\b")


def read(files: list[File], reading: Reading) -> list[Source]:
    reading.check_unit("energy", "kcal/mol", "AMBER output")
    settings = [file for file in files if detect(file)]
    outputs = [file for file in files if not detect(file)]
    if not settings or not outputs:
        raise InputError(
            f"{files[0].name}: AMBER's windows need both the DISANG and the DUMPAVE file of each."
        )
    first = _namelists(settings[0])[0]
    if "r2a" in first:
        unit = "Å" if _coordinate(first).unit == "nm" else "deg"
        reading.check_unit("cv", unit, "AMBER output")
        return amber_jar.read(outputs, reading, unit)
    reading.lengths_in_nm = False
    return gather(each(outputs, lambda file: _window(file, settings, reading)), reading)


def _window(file: File, settings: list[File], reading: Reading) -> RawPull:
    own, *others = belonging_to(file, settings)
    if others:
        raise InputError(
            f"Both {own.name} and {others[0].name} could belong to {file.name}. Give each window's "
            "two files the same name or number, or a folder of their own."
        )
    restraints = [_restraint(values, own.name) for values in _namelists(own)]
    units = {one.coordinate.unit for one in restraints}
    if len(units) == 1:
        reading.check_unit("cv", "deg" if "rad" in units else "Å", "AMBER output")
    rows = Rows(file.text(), file.name)
    if rows.width != len(restraints) + 1:
        raise InputError(
            f"{file.name} has {rows.width} columns, and needs the step and one for each of the "
            f"{len(restraints)} restraints in {own.name}."
        )
    columns = []
    for column, one in enumerate(restraints, 1):
        cv = nearest_image(rows[column] * one.scale, one.coordinate.period, one.center)
        if cv.min() < one.lowest or cv.max() > one.highest:
            raise InputError(
                f"The CV in {file.name} goes beyond r1 or r4 of {own.name}, where the restraint is "
                "no longer harmonic."
            )
        columns.append(cv)
    pull = RawPull(
        file.name,
        np.zeros(len(rows)),
        rows[0],
        reading.timestep,
        center=np.tile([one.center for one in restraints], (len(rows), 1)),
        cv=np.column_stack(columns),
        spring=np.array([one.spring for one in restraints]),
        coordinates=[one.coordinate for one in restraints],
    )
    return stitched(pull)


def _namelists(file: File) -> list[dict[str, list[str]]]:
    """AMBER keeps the bounds and the force constants of one restraint for the next."""
    text = re.sub(r"[#!].*", "", file.text().lower())
    found: list[dict[str, list[str]]] = []
    for body in re.findall(r"&rst\b([^/&]*)", text):
        _, *pieces = re.split(r"(?<![\w(])([a-z]\w*+)(?:\(\d++\))?[ \t]*+=", body)
        values = {k: v for k, v in found[-1].items() if re.fullmatch(r"rk?\d", k)} if found else {}
        values["iat"] = []
        for key, value in zip(pieces[::2], pieces[1::2], strict=True):
            words = re.findall(r"[^\s,;]+", value)
            values[key] = values["iat"] + words if key == "iat" else words
        if values["iat"][:1] != ["0"]:  # which ends the list
            found.append(values)
    if not found:
        raise InputError(f"{file.name} holds no restraint.")
    return found


def _coordinate(values: dict[str, list[str]]) -> Coordinate:
    atoms = len([atom for atom in values["iat"] if atom != "0"])
    if atoms > 3:
        return Coordinate("dihedral", "rad", 2 * math.pi)
    return Coordinate("cv", "rad") if atoms == 3 else Coordinate("distance", "nm")


def _restraint(values: dict[str, list[str]], name: str) -> _Restraint:
    for key in (*_CHANGING, *_OTHER_FORMS):
        if values.get(key, ["0"]) != ["0"]:
            raise InputError(f"{name}: a restraint with {key} is not a fixed harmonic window.")

    def number(key: str) -> float:
        text = " ".join(values.get(key, []))
        value = as_number(text)
        if value is None:
            raise InputError(f"{name}: {key} = {excerpt(text)} is not a number.")
        return value

    r1, r2, r3, r4, rk2, rk3 = map(number, ("r1", "r2", "r3", "r4", "rk2", "rk3"))
    if r2 != r3 or rk2 != rk3 or rk2 <= 0:
        raise InputError(f"{name}: a harmonic window needs r2 = r3, and rk2 = rk3 above 0.")
    coordinate = _coordinate(values)
    scale = 0.1 if coordinate.unit == "nm" else math.pi / 180
    per = scale if coordinate.unit == "nm" else 1  # the constant of an angle is for each rad²
    spring = 2 * rk2 * KJ_PER_KCAL / per**2
    return _Restraint(coordinate, scale, r1 * scale, r2 * scale, r4 * scale, spring)
