"""The six combinations of process and estimator of Nguyen and others, compared at equal cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.core.results import Profile
from openneq.analysis.core.sameness import check_one_system
from openneq.analysis.core.verdicts import frame_axis
from openneq.analysis.paths import estimators
from openneq.analysis.paths.weighted_paths import WeightedPaths
from openneq.data.arrays import as_floats
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import as_pulls
from openneq.errors import InputError

Reference = Profile | tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Scatter:
    """How the blocks' estimates of one curve scatter about a reference, from `compare`.

    The root-mean-square error (RMSE) is √mean((values − reference)²), without any NaN.

    Attributes
    ----------
    x : ndarray
        The trap centres of a free-energy profile, or the bin centres of a PMF, in the CV's unit.
    reference : ndarray
        The reference at each `x`, in `unit`. It is NaN beyond the reference's range.
    values : ndarray
        Each block's estimate in `unit`, shaped (block, point). It is NaN where there is no data.
    unit : str
        "kJ/mol", or "kT" for ensembles without a temperature.

    Examples
    --------
    Two blocks miss the second point by 1 kT, one on either side, so the RMSE is √½ kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> x, exact, blocks = np.array([0, 1]), np.array([0, 2]), np.array([[0, 1], [0, 3]])
    >>> analysis.Scatter(x, exact, blocks, "kT")
    <Scatter: RMSE 0.707 kT over 2 blocks>
    """

    x: Array
    reference: Array
    values: Array
    unit: str

    def __repr__(self) -> str:
        return f"<Scatter: RMSE {self.rmse:.3g} {self.unit} over {len(self.values)} blocks>"

    @property
    def mean(self) -> Array:
        """The mean of the blocks' estimates at each point, in `unit`."""
        return _mean(self.values, 0)

    @property
    def rmse_along_x(self) -> Array:
        """The RMSE at each point, over the blocks, in `unit`."""
        return np.sqrt(_mean((self.values - self.reference) ** 2, 0))

    @property
    def rmse_of_blocks(self) -> Array:
        """The RMSE of each block, over the points, in `unit`."""
        return np.sqrt(_mean((self.values - self.reference) ** 2, 1))

    @property
    def rmse(self) -> float:
        """The RMSE over all blocks and points, in `unit`."""
        return float(np.sqrt(_mean((self.values - self.reference) ** 2, None)))


@dataclass(frozen=True, repr=False)
class Comparison:
    """How accurate one combination of protocol and estimator was.

    `compare` returns these; its documentation has an example.

    Attributes
    ----------
    trajectories : int
        The number of pulls in each block, both directions together.
    free_energy : Scatter
        The blocks' free-energy profiles beside the reference.
    pmf : Scatter or None
        The blocks' PMFs beside the reference, if one was given.
    """

    trajectories: int
    free_energy: Scatter
    pmf: Scatter | None

    def __repr__(self) -> str:
        profile = f"{self.free_energy.rmse:.3g} {self.free_energy.unit} in the profile"
        pmf = "" if self.pmf is None else f" and {self.pmf.rmse:.3g} {self.pmf.unit} in the PMF"
        return f"<Comparison: RMSE {profile}{pmf}, {self.trajectories} trajectories a block>"


def compare(
    *,
    symmetric: PathEnsemble | None = None,
    forward: PathEnsemble | None = None,
    reverse: PathEnsemble | None = None,
    blocks: int,
    free_energy: Reference,
    pmf: Reference | None = None,
    bins: ArrayLike | None = None,
    fraction: float = 1.0,
) -> dict[str, Comparison]:
    """Measure the accuracy of each combination of protocol and estimator against a reference.

    Each ensemble is cut into blocks, each block gives its own curves, and their root-mean-square
    error (RMSE) is taken. The combinations have the names that Nguyen and others gave them:

    - s_u, s_b and s_s analyse the symmetric pulls by `unidirectional`, `bidirectional` and
      `symmetric`.
    - f_u and r_u analyse the forward or the reverse pulls by `unidirectional`.
    - fr_b analyses half a block from each direction by `bidirectional`.

    The costs are equal if each one-way ensemble took as much simulation time as the symmetric
    one. Beside a mirror protocol, one-way pulls that end at its plane have their curves mirrored.

    Parameters
    ----------
    symmetric, forward, reverse : PathEnsemble, optional
        Pulls along one CV by a symmetric, a forward and a reverse protocol, all of one system
        at one temperature. Give at least one.
    blocks : int
        How many blocks to cut each ensemble into.
    free_energy : Profile or (array_like, array_like)
        The reference free energy against the trap centre. A pair holds the centres, in the CV's
        unit, and the values, in the ensembles' unit: kJ/mol, or kT without a temperature. Every
        curve is set to 0 where the forward pull starts.
    pmf : Profile or (array_like, array_like), optional
        The reference PMF against the CV, in the same form. Each block's PMF is shifted onto it
        by least squares.
    bins : array_like, optional
        The edges of the PMF's bins, in the CV's unit. They are needed with `pmf`.
    fraction : float, default 1
        Use only this part of each block, to see how the error depends on the number of pulls.

    Returns
    -------
    dict of str to Comparison
        One entry for each combination that the given ensembles allow.

    References
    ----------
    T. H. Nguyen, V. Ngo, J. P. Castro Zerba, S. Noskov and D. D. L. Minh, "Nonequilibrium
    path-ensemble averages for symmetric protocols", doi:10.1063/1.5121306.

    Examples
    --------
    For work with a variance of 1 kT², Jarzynski's estimate from 100 pulls should err by about
    √((e − 1)/100) = 0.13 kT.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)
    >>> pulls = PathEnsemble(rng.normal(5 + 0.5, 1, 2000), center=[0, 1])
    >>> found = analysis.compare(forward=pulls, blocks=20, free_energy=([0, 1], [0, 5]))
    >>> found["f_u"].free_energy.rmse_along_x.round(2)
    array([0.  , 0.15])
    """
    given = [as_pulls(e) for e in (symmetric, forward, reverse) if e is not None]
    if not given or any(np.ndim(ensemble.center) != 1 for ensemble in given):
        raise InputError("compare needs at least one ensemble, with the trap centres of one CV.")
    lacks_edges = pmf is not None and as_floats(bins, "bins").ndim != 1
    if blocks < 1 or not 0 < fraction <= 1 or lacks_edges:
        raise InputError("compare needs blocks ≥ 1, 0 < fraction ≤ 1, and bin edges with a pmf.")
    if bins is not None and pmf is None:
        raise InputError("bins are those of the PMF, so they go only with a reference pmf.")
    check_one_system(given)
    plane = None if symmetric is None else symmetric.mirror
    unit, results = given[0].energy_unit, {}
    for name, size, all_paths in _combinations(symmetric, forward, reverse, blocks, fraction):
        profiles, pmfs = [], []
        for paths in all_paths:
            end = paths._reweighting.ensemble.center[0 if name == "r_u" else -1]
            half = name[0] != "s" and plane is not None and bool(np.isclose(end, plane))
            profile = paths.free_energy()
            if name == "r_u":
                profile = replace(profile, x=profile.x[::-1], value=profile.value[::-1])
            profiles.append(profile.mirrored(plane) if half else profile)
            if bins is not None:
                pmfs.append(_pmf(paths, np.asarray(bins, dtype=float), plane if half else None))
        x, values = profiles[0].x, np.array([p.value - p.value[0] for p in profiles])
        exact = _at(free_energy, x, unit)
        if np.isnan(exact[0]):
            raise InputError(f"The reference must include {frame_axis(given[0]).place(0)}.")
        along_cv = None
        if pmf is not None:
            centers = np.convolve(np.asarray(bins), [0.5, 0.5], "valid")
            true, found = _at(pmf, centers, unit), np.array(pmfs)
            along_cv = Scatter(centers, true, found - _mean(found - true, 1)[:, None], unit)
        results[name] = Comparison(size, Scatter(x, exact - exact[0], values, unit), along_cv)
    return results


def _combinations(
    symmetric: Any, forward: Any, reverse: Any, blocks: int, fraction: float
) -> Iterator[tuple[str, int, Iterator[WeightedPaths]]]:
    if symmetric is not None:
        parts = _blocks(symmetric, blocks, fraction)
        yield "s_u", len(parts[0]), map(estimators.unidirectional, parts)
        yield "s_b", len(parts[0]), map(estimators.bidirectional, parts)
        yield "s_s", len(parts[0]), map(estimators.symmetric, parts)
    for name, ensemble in (("f_u", forward), ("r_u", reverse)):
        if ensemble is not None:
            parts = _blocks(ensemble, blocks, fraction)
            yield name, len(parts[0]), map(estimators.unidirectional, parts)
    if forward is not None and reverse is not None:
        ahead, back = (_blocks(e, blocks, fraction / 2) for e in (forward, reverse))
        yield "fr_b", len(ahead[0]) + len(back[0]), map(estimators.bidirectional, ahead, back)


def _blocks(ensemble: PathEnsemble, blocks: int, fraction: float) -> list[PathEnsemble]:
    whole = len(ensemble) // blocks
    size = int(whole * fraction + 1e-9)
    if size < 2:
        raise InputError(f"{len(ensemble)} trajectories leave under 2 in each of {blocks} blocks.")
    return [ensemble[block * whole : block * whole + size] for block in range(blocks)]


def _pmf(paths: WeightedPaths, edges: Array, plane: float | None) -> Array:
    profile = paths.pmf(edges)
    if plane is None:
        return profile.value
    side = np.sign(paths._reweighting.ensemble.center.mean() - plane)
    return _at(profile, plane + side * np.abs(profile.x - plane), profile.unit)


def _at(curve: Reference, x: Array, unit: str) -> Array:
    """Linear between the curve's points, and NaN beyond them."""
    pair = (curve.x, curve.to(unit).value) if isinstance(curve, Profile) else curve
    known, first = np.unique(np.round(as_floats(pair[0], "A reference"), 9), return_index=True)
    values = as_floats(pair[1], "A reference")[first]
    return np.interp(np.round(x, 9), known, values, left=np.nan, right=np.nan)


def _mean(values: Array, axis: int | None) -> Any:
    """Of the values that are not NaN, without NumPy's warning where all are."""
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)
