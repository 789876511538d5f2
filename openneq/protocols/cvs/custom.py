"""Any OpenMM force as a CV."""

from __future__ import annotations

import openmm
from openmm.unit import Unit

from openneq.errors import InputError
from openneq.protocols.cvs.base import CV
from openneq.protocols.values import coordinate, positive
from openneq.typing import QuantityLike


class Custom(CV):
    """The energy of an OpenMM force, read as a number in nm, rad or no unit.

    A cvpack CV brings its own name, unit and period. Otherwise the unit is that of the schedule.

    Parameters
    ----------
    force : openmm.Force
        It is copied as it is, so it follows periodic boundaries only if it was made to.
    period : float, str or Quantity, optional
        The period of a periodic CV. A plain number is in nm or rad.
    name : str, optional
        What results and plots call it.

    See Also
    --------
    CV : The class to derive from, for a CV that you build more than once.

    Examples
    --------
    >>> import openmm
    >>> from openneq.cvs import Custom
    >>> contact = openmm.CustomBondForce("1 / (1 + (r / 0.45)^6)")
    >>> _ = contact.addBond(0, 9)
    >>> Custom(contact, name="contact")
    <Custom 'contact'>
    """

    def __init__(
        self, force: openmm.Force, *, period: QuantityLike | None = None, name: str | None = None
    ) -> None:
        if not isinstance(force, openmm.Force):
            raise InputError(f"A custom CV needs an OpenMM force, not {type(force).__name__}.")
        self._serialized: str = openmm.XmlSerializer.serialize(force)
        self._groups = self._centered_groups()
        self.name, self.unit = name or "custom", None
        if hasattr(force, "getUnit"):
            self.name = name or force.getName()
            self.unit = _known_unit(force.getUnit())
            bounds = force.getPeriodicBounds() if period is None else None
            if bounds is not None:
                period = bounds[1] - bounds[0]
        if period is not None:
            self.period = positive(coordinate(period, "period")[0], "", "period")

    def create_force(self) -> openmm.Force:
        """A copy of the force that it was given."""
        return openmm.XmlSerializer.deserialize(self._serialized)

    def _xml(self) -> str:
        return self._serialized

    def _details(self) -> str:
        return repr(self.name)

    def _description(self) -> dict[str, object]:
        return {"kind": "custom", "force": self._fingerprint(), "period": self.period}


def _known_unit(unit: Unit) -> str | None:
    try:
        return coordinate(1.0 * unit, "unit")[1]
    except InputError:
        return None
