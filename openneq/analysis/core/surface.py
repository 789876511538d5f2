"""`Surface`: a PMF over two CVs."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from openneq.analysis.core.results import Mask, _Result
from openneq.data.ensemble import Array
from openneq.findings import Finding, Verdict


@dataclass(frozen=True, eq=False, repr=False)
class Surface(_Result):
    """A PMF over two CVs, with an error, an interval and a mark of trust in each cell.

    Attributes
    ----------
    x, y : ndarray
        The centres of the bins along the first and the second CV.
    value, error : ndarray
        The PMF and its standard error in `unit`, shaped (x, y). The lowest trusted cell is at 0,
        and a cell that was never visited is NaN.
    interval : tuple of ndarray
        The lower and the upper end of each cell's 95 % interval.
    unit : str
        Such as "kJ/mol".
    verdict : {"reliable", "doubtful", "unreliable"}
        Whether the intervals of the trusted cells can be believed.
    reasons : tuple of str
        What the checks saw, with the gravest first.
    trusted : ndarray of bool
        For each cell, whether it has enough samples from well-sampled frames.
    names, units : tuple of str
        Of the two CVs.
    estimator : str
        The name of the method.
    temperature : float or None
        In K, or None for data in kT.
    findings : tuple of Finding
        The same as `reasons`, each with a code and a grade.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> cv, y = np.random.default_rng(0).normal(0, 0.1, (2, 200, 21))
    >>> center = np.linspace(0, 1, 21)
    >>> pulls = PathEnsemble(0 * cv, center, center + cv, 100, observables={"y": y})
    >>> surface = analysis.unidirectional(pulls).surface(0, "y", (8, 5))
    >>> surface.names, int(surface.value[4].argmin())
    (('cv', 'y'), 2)
    >>> surface.to_xarray().value.dims
    ('x', 'y')
    """

    x: Array
    y: Array
    value: Array
    error: Array
    interval: tuple[Array, Array]
    unit: str
    verdict: Verdict
    reasons: tuple[str, ...]
    trusted: Mask
    _: KW_ONLY
    names: tuple[str, str]
    units: tuple[str, str]
    estimator: str = ""
    temperature: float | None = None
    findings: tuple[Finding, ...] = ()

    def __repr__(self) -> str:
        cells = (
            f"{self.trusted.sum()} trusted and {np.isnan(self.value).sum()} unvisited of "
            f"{len(self.x)} × {len(self.y)} cells"
        )
        title = f"PMF over {' and '.join(self.names)} in {self.unit}, {cells}, {self.verdict}"
        return "\n  - ".join([title, *self.reasons])

    def _axes(self) -> dict[str, tuple[Array, str, str]]:
        x, y = zip((self.x, self.y), self.names, self.units, strict=True)
        return {"x": x, "y": y}
