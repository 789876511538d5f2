"""`Records`: everything in a header that openneq's own code reads, as `Provenance.records`."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from openneq.data.records.auto import AutoRun
from openneq.data.records.binding import BindingRecord
from openneq.data.records.protocol import Clamp, ProtocolRecord, protocol_from_text
from openneq.data.records.text import Header, from_text
from openneq.errors import InputError
from openneq.findings import Finding
from openneq.units import to_float


@dataclass(frozen=True)
class Records:
    """Each property reads one key, and says what becomes of the values of pooled runs.

    Those stand one to a line, and no rule may depend on their order. What is damaged counts as not
    recorded, unless a number would then be wrong.
    """

    header: Header

    def values(self, key: str) -> tuple[str, ...]:
        """The different values of a key of one line, such as "seed" or "friction"."""
        return tuple(dict.fromkeys(str(self.header.get(key, "")).splitlines()))

    def longest(self, key: str) -> float | None:
        """Of a key that holds a time, in ps."""
        try:
            times = [max(to_float(value, "ps", key), 0) for value in self.values(key)]
        except InputError:
            return None
        return max(times, default=None)

    @property
    def protocol(self) -> ProtocolRecord | None:
        """Pooled runs share it."""
        return protocol_from_text(str(self.header.get("protocol", "")))

    @property
    def clamp(self) -> Clamp | None:
        """The constant force of the protocol, if it had one."""
        protocol = self.protocol
        return None if protocol is None else protocol.clamp

    @property
    def systems(self) -> set[str]:
        """Their fingerprints. Older files have none, or a user's label in their place."""
        return {text for text in self.values("system") if re.fullmatch(r"[0-9a-f]{16}", text)}

    @property
    def findings(self) -> list[Finding]:
        """Those of all the runs."""
        matches = (re.fullmatch(r"([012]) (\S+) (.+)", line) for line in self.values("doubts"))
        return [Finding(int(match[1]), match[2], match[3]) for match in matches if match]

    @property
    def auto(self) -> AutoRun | None:
        """None for several runs, since what one has reached does not describe their pool."""
        return from_text(AutoRun, str(self.header.get("auto", "")))

    @property
    def binding(self) -> BindingRecord | None:
        """With the costs of all the runs. An `InputError` says why a record cannot be used."""
        if "binding" not in self.header:
            return None
        runs = [from_text(BindingRecord, line) for line in self.values("binding")]
        whole = [run for run in runs if run is not None]
        if not whole or len(whole) < len(runs):
            raise InputError("the record of the restraints is damaged. Run the study again")
        for name, value in whole[0].settings().items():
            if any(run.settings()[name] != value for run in whole):
                raise InputError(f"the {name} differ between the runs")
        return BindingRecord.pooled(whole)

    @property
    def charge(self) -> float:
        """Of the pulled group, in elementary charges, or 0. Of several values, the largest."""
        try:
            charges = sorted(float(value) for value in self.values("charge"))
        except ValueError:
            return 0.0
        return max(charges, key=abs, default=0.0) if all(map(math.isfinite, charges)) else 0.0

    @property
    def pull_vector(self) -> NDArray[np.float64] | None:
        """The direction of another engine's pull, or None if the runs have several."""
        try:
            return np.array(str(self.header.get("pull_vector", "")).split(), dtype=float).reshape(3)
        except ValueError:
            return None
