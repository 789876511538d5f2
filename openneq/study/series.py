"""A study that lists several speeds or forces, as one study for each."""

from dataclasses import dataclass

import tomlkit

from openneq.errors import InputError
from openneq.protocols.values import positive
from openneq.study.fields import under
from openneq.study.tables import Study
from openneq.units import PN_PER_KJ_MOL_NM, to_float

MAX_PARTS = 100


@dataclass(frozen=True)
class Part:
    tables: Study
    text: str
    place: int  # in the list
    key: str
    value: float
    unit: str


def series_of(study: Study, text: str) -> list[Part]:
    """The highest first, which ends soonest. It is empty for a study with neither key."""
    table = study.protocol
    key, listed = str(table.SERIES_KEY), table.series
    if len(listed) > MAX_PARTS:
        raise InputError(f"protocol.{key} has over {MAX_PARTS} values.")
    parts = []
    for place, own in enumerate(listed):
        document = tomlkit.parse(text)
        document["protocol"].update(own)
        protocol = table.model_copy(update={name: [value] for name, value in own.items()})
        with under("protocol"):
            amount = _amount(key, own[key])
        tables = study.model_copy(update={"protocol": protocol})
        parts.append(Part(tables, tomlkit.dumps(document), place, key, *amount))
    if len({part.value for part in parts}) < len(parts):
        raise InputError(f"protocol.{key} lists one value twice.")
    return sorted(parts, key=lambda part: -part.value)


def _amount(key: str, written: str) -> tuple[float, str]:
    if key == "force":
        return float(f"{positive(written, 'kJ/mol/nm', key) * PN_PER_KJ_MOL_NM:.6g}"), "pN"
    for unit in ("nm/ns", "rad/ns"):
        try:
            return float(f"{to_float(written, unit, key):.6g}"), unit
        except InputError:
            continue
    return float(f"{to_float(written, '1/ns', key):.6g}"), "/ns"
