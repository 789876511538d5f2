"""What a protocol is made of. Its checks take only this, so that `Protocol` can call them."""

from collections.abc import Mapping
from types import MappingProxyType

from openneq.protocols.cvs.base import CV
from openneq.protocols.restraints.base import Restraint
from openneq.protocols.schedule import Schedule


class Terms:
    _cvs: tuple[CV, ...]
    _schedule: Schedule
    _restraints: tuple[Restraint, ...]
    _record: dict[str, CV]

    @property
    def cvs(self) -> tuple[CV, ...]:
        """The CVs that are pulled."""
        return self._cvs

    @property
    def schedule(self) -> Schedule:
        """The path of the trap centre."""
        return self._schedule

    @property
    def restraints(self) -> tuple[Restraint, ...]:
        """The restraints that are added to the system with the trap."""
        return self._restraints

    @property
    def record(self) -> Mapping[str, CV]:
        """The CVs that are recorded without being pulled, by name."""
        return MappingProxyType(self._record)
