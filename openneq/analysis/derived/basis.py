"""`Basis`: what a derived result is computed from."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from numpy.typing import ArrayLike

from openneq.analysis.core.results import Profile
from openneq.analysis.derived.rupture import Rupture
from openneq.analysis.selection import Applicable, Method
from openneq.data.windows import PullsOrWindows


@dataclass(frozen=True, kw_only=True)
class Basis:
    """The data, the estimators that apply, and what was asked for."""

    forward: PullsOrWindows | None
    reverse: PullsOrWindows | None
    applicable: Applicable
    estimator: str
    notes: list[str]  # a result adds what it assumed, or why it is absent
    rupture: Rupture | None  # found first, since speeds that disagree cast doubt on ΔF
    asked: SimpleNamespace  # the arguments of `summarize`

    @property
    def method(self) -> Method:
        """The chosen estimator."""
        return self.applicable.methods[self.estimator]

    @property
    def sides(self) -> dict[str, Any]:
        """The directions that have data, by name."""
        both = {"forward": self.forward, "reverse": self.reverse}
        return {name: side for name, side in both.items() if side}

    @property
    def main(self) -> Any:
        """The forward data, or the reverse pulls if they are all there is."""
        return self.forward or self.reverse

    def pmf(self, bins: int | ArrayLike, **options: Any) -> Profile:
        """By the chosen estimator."""
        return self.method.pmf(bins, method=self.asked.pmf_method, rng=self.asked.rng, **options)
