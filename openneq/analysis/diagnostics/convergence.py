"""How an estimate settles as trajectories are added."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.checks.premises import incurable
from openneq.analysis.core.results import Estimate, Profile
from openneq.analysis.core.works import WorkLike
from openneq.analysis.endstate.bar import bar
from openneq.analysis.endstate.jarzynski import jarzynski
from openneq.analysis.steps.totals import multistep
from openneq.data.arrays import as_floats
from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import refuse_windows
from openneq.errors import InputError


def convergence(
    w_forward: WorkLike,
    w_reverse: WorkLike | None = None,
    *,
    estimator: Callable[..., Estimate] | None = None,
    sizes: ArrayLike | None = None,
) -> Profile:
    """Show how an estimate of ΔF settles as trajectories are added.

    The estimate is repeated on the first N forward trajectories, and the same share of the
    reverse ones, for a series of N. The points share their data, so they are not independent.

    Parameters
    ----------
    w_forward : array_like or PathEnsemble
        The work done on the system in each forward pull. An array is in kT, and is shaped
        (trajectory,) or, for a multistep protocol, (trajectory, step).
    w_reverse : array_like or PathEnsemble, optional
        The work done on the system in each reverse pull, in the same form.
    estimator : callable, optional
        A function of one sample or two that returns an `Estimate`, such as `gaussian_mle`. The
        default is `jarzynski` for one direction, `bar` for two and `multistep` for steps.
    sizes : array_like of int, optional
        The values of N. The default is up to 20 of them, evenly spaced in ln N.

    Returns
    -------
    Profile
        ΔF against N, in the estimator's unit. A point is trusted if its own estimate is
        reliable, and the verdict is that of the whole sample.

    Examples
    --------
    Gaussian work with a variance of 1 kT² dissipates 0.5 kT. The exact ΔF is 5 kT.

    >>> import numpy as np
    >>> from openneq import analysis
    >>> rng = np.random.default_rng(0)
    >>> curve = analysis.convergence(rng.normal(5 + 0.5, 1, 1000), sizes=[10, 100, 1000])
    >>> curve.value.round(2), curve.error.round(2)
    (array([5.31, 5.14, 4.94]), array([0.25, 0.11, 0.05]))
    """
    refuse_windows(w_forward)
    given: list[Any] = [w for w in (w_forward, w_reverse) if w is not None]
    samples, first = given, given[0]
    if estimator is None:
        samples = [_totals(w) for w in given]
        is_ensemble = isinstance(first, PathEnsemble)
        has_steps = first.kind == "multistep" if is_ensemble else np.ndim(first) == 2
        whole_pulls = jarzynski if w_reverse is None else bar
        estimator = multistep if has_steps else whole_pulls
    whole = estimator(*given)
    count = len(samples[0])
    sizes = np.geomspace(min(2, count), count, 20).round() if sizes is None else sizes
    counts = as_floats(sizes, "sizes").ravel()
    if not (len(counts) and all(1 <= n <= count and n == int(n) for n in counts)):
        raise InputError(f"sizes must be whole numbers from 1 to {count}.")
    counts = np.unique(counts).astype(int)
    found = [estimator(*(w[: max(len(w) * n // count, 1)] for w in samples)) for n in counts]
    value, error, low, high = np.array([(e.value, e.error, *e.interval) for e in found]).T
    return Profile(
        counts.astype(float),
        value,
        error,
        (low, high),
        whole.unit,
        whole.verdict,
        whole.reasons,
        np.array([one.verdict == "reliable" and not incurable(whole.findings) for one in found]),
        name="ΔF",
        x_name="trajectories",
        estimator=whole.estimator,
        temperature=whole.temperature,
        findings=whole.findings,
    )


def _totals(ensemble: WorkLike) -> WorkLike:
    """Only the ends of an ordinary pull, which are quick to slice."""
    if not isinstance(ensemble, PathEnsemble) or ensemble.kind != "pull":
        return ensemble
    cv = None if ensemble.cv is None else ensemble.cv[:, [0, -1]]
    names = "labels", "failed", "left_out", "metadata", "_run"
    kept = {name: getattr(ensemble, name) for name in names}
    return PathEnsemble(ensemble.total_work, cv=cv, temperature=ensemble.temperature, **kept)
