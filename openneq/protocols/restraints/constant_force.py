"""A constant force on a CV, with a wall that stops it once the bond has broken."""

from openneq.data.records.protocol import CONSTANT_FORCE
from openneq.errors import InputError
from openneq.protocols.cvs.base import CV
from openneq.protocols.restraints.on_cvs import FlatBottom
from openneq.units import PN_PER_KJ_MOL_NM


class ConstantForce(FlatBottom):
    """The energy −F·CV. Without the wall at `end`, a freed ligand would run through the box."""

    def __init__(self, cv: CV, force: float, end: float, spring_constant: float) -> None:
        if cv.period or cv.unit == "rad":
            raise InputError(f"A constant force acts on a length, and not on the {cv.name}.")
        wall = {"upper" if force > 0 else "lower": f"{end!r} nm"}
        super().__init__(cv, spring_constant=spring_constant, **wall)
        self._pull, self._end = force, end

    def _details(self) -> str:
        force = abs(self._pull) * PN_PER_KJ_MOL_NM
        return f"of {force:.4g} pN on the {self._cv.name}, as far as a wall at {self._end:g} nm"

    def _energy(self) -> str:
        return f"{super()._energy()}-({self._pull})*({{cv}})"

    def _description(self) -> dict[str, object]:
        own = {"kind": CONSTANT_FORCE, "force": round(self._pull, 6), "end": round(self._end, 9)}
        return super()._description() | own
