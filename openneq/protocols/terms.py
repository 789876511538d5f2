"""What the checks of a protocol need of it, so that `Protocol` can call them."""

import typing
from collections.abc import Mapping

from openneq.protocols.cvs.base import CV
from openneq.protocols.restraints.base import Restraint
from openneq.protocols.schedule import Schedule


class Terms(typing.Protocol):
    @property
    def cvs(self) -> tuple[CV, ...]: ...

    @property
    def schedule(self) -> Schedule: ...

    @property
    def restraints(self) -> tuple[Restraint, ...]: ...

    @property
    def record(self) -> Mapping[str, CV]: ...
