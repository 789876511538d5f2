"""The kinds of [protocol] table. Each class makes its `Protocol`, and its table from one."""

from typing import Annotated, get_args

from openneq.protocols import Protocol
from openneq.study.fields import BY_KIND, KIND_AS_WORD
from openneq.study.kinds.auto import AutoTable
from openneq.study.kinds.base import Keys, TrapTable
from openneq.study.kinds.constant_force import ConstantForceTable
from openneq.study.kinds.piecewise import PiecewiseTable
from openneq.study.kinds.straight import MirrorTable, MultistepTable, PullTable
from openneq.study.kinds.umbrella import UmbrellaTable

SetByHand = PullTable | MirrorTable | MultistepTable | UmbrellaTable | PiecewiseTable
AnyKind = Annotated[AutoTable | SetByHand | ConstantForceTable, BY_KIND, KIND_AS_WORD]


def revised_keys(old: TrapTable, protocol: Protocol, direction: str, kelvin: float | None) -> Keys:
    """The table that runs `protocol`, which was made from that of `old`, in `direction`.

    A value that need not change keeps its text, and a key that is left out is to be removed.
    """
    trap = protocol.schedule, list(protocol.spring_constants)
    if trap == old.trap(protocol.schedule.units, kelvin):  # so an adaptive study stays adaptive
        return old.directed(old.written, direction)
    kinds: tuple[type[TrapTable], ...] = type(old), *get_args(SetByHand)
    kind = next(each for each in kinds if protocol.schedule.kind == each.SCHEDULE)
    return kind.directed(kind.keys_for(protocol, old, kelvin), direction)
