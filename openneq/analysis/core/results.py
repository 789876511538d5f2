"""`Estimate` and `Profile`: what every estimator returns."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from openneq.analysis.core.uncertainty import Bootstrap
from openneq.data.ensemble import Array
from openneq.data.frames import spread_over
from openneq.errors import InputError, suggest
from openneq.files import write_text
from openneq.findings import Finding, Verdict
from openneq.typing import PathLike, QuantityLike
from openneq.units import BOLTZMANN, KJ_PER_KCAL, to_float

if TYPE_CHECKING:
    from xarray import Dataset
else:
    Dataset = object  # xarray is slow to load, and is not loaded for an annotation

Mask = NDArray[np.bool_]
ENERGY_UNITS = ("kJ/mol", "kcal/mol", "kT")
_ROUNDING = 1e-12


def default_unit(temperature: float | None) -> str:
    return "kT" if temperature is None else "kJ/mol"


def kt_in(unit: str, temperature: float | None) -> float:
    """The size of kT in an energy unit."""
    if unit not in ENERGY_UNITS:
        raise InputError(f"Unknown energy unit {str(unit)!r}. {suggest(str(unit), ENERGY_UNITS)}")
    if unit == "kT":
        return 1.0
    if temperature is None:
        raise InputError(f"The data has no temperature, so results are in kT and not in {unit}.")
    return BOLTZMANN * temperature / (KJ_PER_KCAL if unit == "kcal/mol" else 1)


def with_error(value: Any, error: Any) -> str:
    """`value ± error` to two figures of the error, or the value alone if the error is unknown."""
    if not _ROUNDING < error < np.inf:
        return f"{value:z.6g} ± 0" if error < np.inf else f"{value:z.6g}"
    return f"{value:z.{decimals(error)}f} ± {error:.{decimals(error)}f}"


def decimals(error: float) -> int:
    return int(np.clip(1 - np.floor(np.log10(error)), 0, 8)) if _ROUNDING < error < np.inf else 3


def interval_text(estimate: Estimate) -> str:
    if not np.isfinite(estimate.interval).all():
        return "unknown"
    return " to ".join(f"{end:z.{decimals(estimate.error)}f}" for end in estimate.interval)


def intervals_overlap(one: Estimate, other: Estimate) -> bool:
    return not (one.interval[0] > other.interval[1] or other.interval[0] > one.interval[1])


def cell(value: Any) -> Any:
    """A CSV cell: empty for a missing number, and never a formula to a spreadsheet."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value != value else value


def codes_of(findings: Iterable[Finding]) -> str:
    return " ".join(dict.fromkeys(found.code for found in findings))


class Printed:
    """Shown in a notebook as it is printed."""

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


class _Result(Printed):
    value: Any
    error: Any
    interval: Any
    unit: str
    verdict: Verdict
    reasons: tuple[str, ...]
    trusted: Mask  # of a profile or a surface
    estimator: str
    temperature: float | None
    findings: tuple[Finding, ...]

    def to(self, unit: str) -> Self:
        """The same result in another energy unit.

        Parameters
        ----------
        unit : {"kJ/mol", "kcal/mol", "kT"}
            Data without a temperature has a value in kT only.

        Returns
        -------
        Estimate or Profile
            A new result of the same kind.

        Examples
        --------
        >>> from openneq import PathEnsemble, analysis
        >>> estimate = analysis.jarzynski(PathEnsemble([4.184, 4.184], temperature=300))
        >>> round(estimate.to("kcal/mol").value, 6)
        1.0
        """
        energy, space, rest = self.unit.partition(" ")
        if energy not in ENERGY_UNITS:
            raise InputError(f"This result is not an energy, so it has no value in {unit}.")
        scale = kt_in(unit, self.temperature) / kt_in(energy, self.temperature)
        return replace(self, **self._scaled(scale), unit=unit + space + rest)  # type: ignore[type-var]

    def to_csv(self, path: PathLike | None = None) -> str:
        """The result as a table with a row for each point.

        Each row ends with its verdict, and the codes of the result's findings. A point that is not
        trusted is at best doubtful.

        Parameters
        ----------
        path : path-like, optional
            A new file to write the table to. An existing file is never replaced.

        Returns
        -------
        str
            The table as CSV text.

        Examples
        --------
        >>> from openneq import analysis
        >>> analysis.jarzynski([1.0, 1.2]).to_csv().splitlines()[0]
        'value,error,low,high,unit,verdict,findings'
        """
        columns = {name: values.tolist() for name, values in self._columns().items()}
        text, codes = io.StringIO(), codes_of(self.findings)
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*columns, "unit", "verdict", "findings"])
        for verdict, *numbers in zip(self._verdicts(), *columns.values(), strict=True):
            writer.writerow(map(cell, (*numbers, self.unit, verdict, codes)))
        if path is not None:
            if os.path.lexists(path):
                raise InputError(f"{path} exists already. Choose another name.")
            write_text(Path(path), text.getvalue())
        return text.getvalue()

    def to_xarray(self) -> Dataset:
        """The result as a dataset, with the verdict among its attributes.

        Returns
        -------
        xarray.Dataset
            With the variables `value`, `error`, `low` and `high`. They are scalars for an estimate,
            lie along `x` for a profile, and over `x` and `y` for a surface. Those two also have
            `trusted`.

        Examples
        --------
        >>> from openneq import PathEnsemble, analysis
        >>> analysis.jarzynski([1.0, 1.2]).to_xarray().verdict
        'unreliable'
        >>> pulls = PathEnsemble([[0, 1.0, 2.0], [0, 1.2, 2.1]], center=[0, 0.5, 1])
        >>> analysis.unidirectional(pulls).free_energy().to_xarray().x.values
        array([0. , 0.5, 1. ])
        """
        import xarray

        dims, coords, data = tuple(self._axes()), {}, {}
        for dim, (points, name, unit) in self._axes().items():
            coords[dim] = dim, points, {"long_name": name, "units": unit}
        for name, values in self._variables().items():
            data[name] = dims, values, {} if name == "trusted" else {"units": self.unit}
        known = {name: value for name, value in self._attributes().items() if value is not None}
        return xarray.Dataset(data, coords, known)

    def _verdicts(self) -> list[str]:
        """Of each row of `_columns`."""
        if isinstance(self, Estimate):
            return [self.verdict]
        poor = "unreliable" if self.verdict == "unreliable" else "doubtful"
        return ["reliable" if good else poor for good in self.trusted.ravel()]

    def _scaled(self, scale: float) -> dict[str, Any]:
        interval = tuple(end * scale for end in self.interval)
        return {"value": self.value * scale, "error": self.error * scale, "interval": interval}

    def _axes(self) -> dict[str, tuple[Array, str, str]]:
        """The points of each, with their name and unit."""
        return {}

    def _variables(self) -> dict[str, Any]:
        low, high = self.interval
        numbers = {"value": self.value, "error": self.error, "low": low, "high": high}
        return numbers if isinstance(self, Estimate) else numbers | {"trusted": self.trusted}

    def _columns(self) -> dict[str, Array]:
        """Of a table with a row for each point."""
        axes = self._axes()
        places = np.meshgrid(*(points for points, _, _ in axes.values()), indexing="ij")
        columns = dict(zip(axes, places, strict=True)) | self._variables()
        return {name: np.ravel(values) for name, values in columns.items()}

    def _attributes(self) -> dict[str, Any]:
        return {
            "estimator": self.estimator,
            "verdict": self.verdict,
            "reasons": "\n".join(self.reasons),
            "codes": codes_of(self.findings),
            "temperature": self.temperature,
        }


@dataclass(frozen=True, repr=False)
class Estimate(_Result):
    """A number with its standard error, its 95 % interval, and whether to believe that interval.

    `-estimate` is the estimate for the opposite direction.

    Attributes
    ----------
    value : float
        The estimate, in `unit`.
    error : float
        Its standard error. It is at least half of what the interval implies, and infinite
        where the data cannot give one, as for a single trajectory.
    interval : tuple of float
        The lower and the upper end of the 95 % interval, which need not be symmetric.
    unit : str
        "kJ/mol", "kcal/mol" or "kT" for a free energy.
    verdict : {"reliable", "doubtful", "unreliable"}
        Whether the interval can be believed. It does not say that the interval is narrow.
    reasons : tuple of str
        What the checks saw, with the gravest first.
    estimator : str
        The name of the method.
    temperature : float or None
        In K, or None for data in kT.
    findings : tuple of Finding
        The same as `reasons`, each with a code and a grade.
    kofke_pi : float or None
        For Jarzynski's average, Wu and Kofke's Π: how far the sample reaches past the low work
        that decides ΔF. Above 0.5 the bias is negligible. A sum over steps has that of its worst
        step, and other estimators have None.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import analysis
    >>> work = np.random.default_rng(0).normal(3.5, 1, 1000)  # ΔF is 3 kT
    >>> estimate = analysis.jarzynski(work)
    >>> low, high = estimate.interval
    >>> low < 3 < high, estimate.unit, estimate.verdict
    (True, 'kT', 'reliable')
    """

    value: float
    error: float
    interval: tuple[float, float]
    unit: str
    verdict: Verdict
    reasons: tuple[str, ...]
    _: KW_ONLY
    estimator: str = ""
    temperature: float | None = None
    findings: tuple[Finding, ...] = ()
    kofke_pi: float | None = None

    def __repr__(self) -> str:
        amount = f"{with_error(self.value, self.error)} {self.unit}".strip()
        numbers = f"{amount}, 95 % interval {interval_text(self)}"
        if self.verdict == "unreliable":
            numbers = f"95 % interval {interval_text(self)}, estimate {amount}"
        if self.kofke_pi is not None:
            numbers += f", Π = {self.kofke_pi:.2f}"
        return "\n  - ".join([f"{self.estimator}: {numbers}, {self.verdict}", *self.reasons])

    def __neg__(self) -> Estimate:
        """The estimate for the opposite direction."""
        return replace(self, value=-self.value, interval=(-self.interval[1], -self.interval[0]))

    def _attributes(self) -> dict[str, Any]:
        return super()._attributes() | {"kofke_pi": self.kofke_pi}


@dataclass(frozen=True, eq=False, repr=False)
class Profile(_Result):
    """A curve with an error, an interval and a mark of trust at each point.

    Attributes
    ----------
    x : ndarray
        Where the points lie, in `x_unit`.
    value, error : ndarray
        The curve and its standard error, in `unit`. A point without data is NaN.
    interval : tuple of ndarray
        The lower and the upper edge of the 95 % band.
    unit : str
        Such as "kJ/mol".
    verdict : {"reliable", "doubtful", "unreliable"}
        Whether the interval can be believed. It does not say that the interval is narrow.
    reasons : tuple of str
        What the checks saw, with the gravest first.
    trusted : ndarray of bool
        For each point, whether its interval can be believed.
    name : str
        What `value` is, such as "free energy" or "PMF".
    x_name, x_unit : str
        What `x` is, such as "trap centre", "time" or the name of a CV, and its unit.
    estimator : str
        The name of the method.
    temperature : float or None
        In K, or None for data in kT.
    findings : tuple of Finding
        The same as `reasons`, each with a code and a grade.
    replicas : ndarray or None
        For a PMF, its bootstrap samples in `unit`, shaped (sample, point). A number derived
        from the PMF gets its error from its scatter over them.
    freedom : ndarray or None
        With `replicas`, the degrees of freedom of each point's error, for Student's t.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> center = np.linspace(0, 1, 101)  # nm, up a slope of 5 kJ/mol/nm
    >>> loss = np.random.default_rng(0).normal(0.002, 0.1, (200, 100)).cumsum(axis=1)
    >>> work = 5 * center + np.pad(loss, ((0, 0), (1, 0)))
    >>> pulls = PathEnsemble(work, center, temperature=300)
    >>> profile = analysis.unidirectional(pulls).free_energy()
    >>> round(profile.value[-1]), profile.trusted_range
    (5, (0.0, 1.0))
    """

    x: Array
    value: Array
    error: Array
    interval: tuple[Array, Array]
    unit: str
    verdict: Verdict
    reasons: tuple[str, ...]
    trusted: Mask
    _: KW_ONLY
    name: str = "free energy"
    x_name: str = "frame"
    x_unit: str = ""
    estimator: str = ""
    temperature: float | None = None
    findings: tuple[Finding, ...] = ()
    replicas: Array | None = None
    freedom: Array | None = None

    def __repr__(self) -> str:
        unit = f" in {self.unit}" if self.unit else ""
        lines = [f"{self.name}{unit} by {self.estimator}, {len(self.x)} points, {self.verdict}"]
        lines += [f"  - {reason}" for reason in self.reasons]
        lines.append(f"  {f'{self.x_name} {self.x_unit}'.strip():>16}  value")
        for row in spread_over(len(self.x), 11):
            known = np.isfinite(self.value[row])
            amount = with_error(self.value[row], self.error[row]) if known else "no data"
            mark = "  (not trusted)" if known and not self.trusted[row] else ""
            lines.append(f"  {self.x[row]:16.4g}  {amount}{mark}")
        return "\n".join(lines)

    @property
    def trusted_range(self) -> tuple[float, float] | None:
        """Where the first unbroken stretch of trusted points begins and ends."""
        if not self.trusted.any():
            return None
        first = int(self.trusted.argmax())
        length = int(np.logical_and.accumulate(self.trusted[first:]).sum())
        return float(self.x[first]), float(self.x[first + length - 1])

    def mirrored(self, plane: QuantityLike | None = None) -> Profile:
        """Half the profile of a symmetric system, made whole by reflection.

        Parameters
        ----------
        plane : quantity, optional
            Where the mirror plane is, in `x_unit` if it is a plain number. The default is the
            last point.

        Returns
        -------
        Profile
            The points up to the plane, followed by their mirror images.

        Examples
        --------
        >>> from openneq import PathEnsemble, analysis
        >>> pulls = PathEnsemble([[0, 1.0, 2.0], [0, 1.2, 2.1]], center=[-1, -0.5, 0])
        >>> analysis.unidirectional(pulls).free_energy().mirrored().x
        array([-1. , -0.5,  0. ,  0.5,  1. ])
        """
        place = to_float(self.x[-1] if plane is None else plane, self.x_unit or "nm", "plane")
        distance = (place - self.x) * np.sign(place - self.x.mean())
        rounding = 1e-9 * np.ptp(self.x)
        half = np.flatnonzero(distance >= -rounding)
        half = half[np.argsort(-distance[half], kind="stable")]
        back = half[distance[half] > rounding][::-1]
        rows = np.r_[half, back]
        return replace(
            self,
            x=np.r_[self.x[half], 2 * place - self.x[back]],
            value=self.value[rows],
            error=self.error[rows],
            interval=(self.interval[0][rows], self.interval[1][rows]),
            trusted=self.trusted[rows],
            replicas=None if self.replicas is None else self.replicas[:, rows],
            freedom=None if self.freedom is None else self.freedom[rows],
        )

    def _scaled(self, scale: float) -> dict[str, Any]:
        replicas = None if self.replicas is None else self.replicas * scale
        return super()._scaled(scale) | {"replicas": replicas}

    def _axes(self) -> dict[str, tuple[Array, str, str]]:
        return {"x": (self.x, self.x_name, self.x_unit)}

    def _attributes(self) -> dict[str, Any]:
        return {"name": self.name} | super()._attributes()


def bootstrap_of(curve: Profile) -> Bootstrap:
    """In the curve's unit, to give the error of a number that follows from it."""
    samples = np.full((2, len(curve.x)), np.nan) if curve.replicas is None else curve.replicas
    return Bootstrap(curve.value, samples, np.inf if curve.freedom is None else curve.freedom)


def rms_error(curve: Profile) -> float:
    """Over all its points, after a least-squares shift. It is infinite if any is unknown."""
    shifted = bootstrap_of(curve).map(lambda values: values - values.mean(axis=-1, keepdims=True))
    error = float(np.sqrt(np.mean(shifted.error**2)))
    return error if np.isfinite(error) else np.inf
