"""The water and the salt that a [prepare] table asks for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import openmm
from openmm import app, unit

from openneq.building.sources import check_templates
from openneq.data.ensemble import Array
from openneq.errors import InputError
from openneq.protocols.values import positive
from openneq.study.tables import PrepareTable
from openneq.units import split

MAX_VOLUME = 30_000  # nm³, which is three million atoms
WATER_MOLARITY = 55.4  # mol/L
_MOST_SALT = 10  # mol/L, which leaves fewer than two waters for each ion
_WATER_SHAPES = {"tip4p": "tip4pew", "opc(?!3)": "tip4pew", "tip5p": "tip5p", "spce": "spce"}
_MOLAR = {"m": 1.0, "mol/l": 1.0, "molar": 1.0, "mm": 1e-3, "mmol/l": 1e-3}


@dataclass(frozen=True)
class Solvent:
    shape: str  # of the water model, as Modeller names it
    salt: float  # mol/L
    cation: str
    padding: float
    cutoff: float

    @classmethod
    def of(cls, table: PrepareTable, force_fields: Sequence[str], cutoff: float) -> "Solvent":
        names = " ".join(force_fields).lower()
        shape = next((s for key, s in _WATER_SHAPES.items() if re.search(key, names)), "tip3p")
        amount, written = split(table.salt, "prepare.salt")
        salt_unit = (written or "").lower()
        if amount < 0 or (amount and salt_unit not in _MOLAR):
            raise InputError(
                f'prepare.salt must be a concentration such as "0.15 M", not {table.salt!r}.'
            )
        salt = amount * _MOLAR.get(salt_unit, 1)
        if salt > _MOST_SALT:
            raise InputError(
                f"prepare.salt is {salt:g} M, over the limit of {_MOST_SALT} M. Check its unit."
            )
        padding = positive(table.padding, "nm", "prepare.padding")
        return cls(shape, salt, table.cation, padding, cutoff)

    def check_size(self, sides: Array) -> None:
        if sides.prod() > MAX_VOLUME:
            raise InputError(
                f"The pull needs a box of {sides.prod():,.7g} nm³, over the limit of "
                f"{MAX_VOLUME:,}. Check its range, prepare.padding and system.cutoff."
            )

    def fill(
        self, model: app.Modeller, field: app.ForceField, sides: Array, with_ions: bool = False
    ) -> None:
        self.check_size(sides)
        try:
            model.addSolvent(
                field,
                model=self.shape,
                boxSize=openmm.Vec3(*sides) * unit.nanometer,
                positiveIon=self.cation,
                ionicStrength=(self.salt if with_ions else 0) * unit.molar,
                neutralize=with_ions,
            )
            check_templates(field, model.topology, with_water=True)
        except ValueError as error:
            raise InputError(f"[prepare] cannot add water: {error}") from None
