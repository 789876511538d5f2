"""Whether umbrella windows are in equilibrium: their replicas agree, and nothing drifts."""

import numpy as np
from scipy.special import fdtrc

from openneq.analysis.checks.traces import FEWEST, chance, cv_name, score, variance_ratio, with_unit
from openneq.data.correlation import series_inefficiency
from openneq.data.ensemble import Array
from openneq.data.windows import WindowSamples
from openneq.findings import DOUBTFUL, Finding

_FALSE_ALARMS = 0.002
_FEWEST_SAMPLES = 8
_BLOCKS, _DRIFTS = 12, 0.02  # of time, and the chance below which their trend counts
_GROSS = 12.0  # times the variance that chance gives
_NEGLIGIBLE = 0.1  # trap widths


def replicas_disagree(windows: WindowSamples) -> list[Finding]:
    """In some window, the replicas' mean CVs differ by more than their own fluctuations allow.

    A slow motion that the next hold relaxes does that too, and only widens the errors. So the
    difference must be gross, or last into a neighbouring window.
    """
    tests, replicas = [], windows._replicas
    for column, sampled in enumerate(_samples(windows) if replicas > 1 else ()):
        means = np.array([series.mean(axis=1) for series in sampled.values()])
        means -= means.mean(axis=1, keepdims=True)
        for place, (window, series) in enumerate(sampled.items()):
            within = series - series.mean(axis=1, keepdims=True)
            # Each replica's own mean hides some of its variance and of its correlation.
            length, own = series.shape[1], means[place]
            independent = max(length / series_inefficiency(within) - 3, 1)
            ratio = variance_ratio(series.ravel(), np.arange(replicas).repeat(length))
            ratio *= independent / (length - 1)
            beside = [means[n] for n in (place - 1, place + 1) if 0 <= n < len(means)]
            lasts = any(own @ b > 0.6 * np.linalg.norm(own) * np.linalg.norm(b) for b in beside)
            if own.std() > _NEGLIGIBLE and ((lasts and replicas > 5) or ratio > _GROSS):
                freedom = replicas * max(independent / 4, 1)
                tests.append((fdtrc(replicas - 1, freedom, ratio), ratio, window, column))
    odds, ratio, window, column = min(tests, default=(1, 0, 0, 0))
    if odds * len(windows.center) > _FALSE_ALARMS:
        return []
    center = windows._states.center[window, column]
    reason = (
        f"In the window at {with_unit(center, windows, column)}, the replicas' mean "
        f"{cv_name(windows, column)} differs {np.sqrt(ratio):.2g} times as much as chance allows. "
        f"Each is stuck in its own state of a slow motion. Equilibrate and sample for longer."
    )
    return [Finding(DOUBTFUL, "replicas-disagree", reason)]


def windows_drift(windows: WindowSamples) -> list[Finding]:
    """The CV still moves within the windows, as it does after too short an equilibration."""
    for column, sampled in enumerate(_samples(windows)):
        parts = [np.split(series, [series.shape[1] // 3], axis=1) for series in sampled.values()]
        change = np.concatenate([late.mean(axis=1) - early.mean(axis=1) for early, late in parts])
        if len(change) < FEWEST:
            return []
        size, odds = abs(change.mean()), chance(float(score(change, len(change))))
        if size > _NEGLIGIBLE / 2 and odds < _FALSE_ALARMS:
            reason = (
                f"The {cv_name(windows, column)} drifts by {size:.2g} trap widths within the "
                f"average window, so sampling began before equilibrium. Lengthen the holds, or "
                "discard more of each window."
            )
            return [Finding(DOUBTFUL, "windows-drift", reason)]
    return []


def profile_drifts(forces: list[Array], integral: Array) -> list[Finding]:
    """The free energies of windows that ran at once change steadily from block to block of time.

    `integral` takes the windows' mean forces, each from samples shaped (replica, time), to them.
    """
    if forces[0].shape[1] < _BLOCKS:
        return []
    means = [[block.mean() for block in np.array_split(f, _BLOCKS, axis=1)] for f in forces]
    curves = integral @ means
    curves -= curves.mean(axis=0)
    curves -= curves.mean(axis=1, keepdims=True)
    time = np.linspace(-0.5, 0.5, _BLOCKS)
    change = curves @ time / (time @ time)
    scatter = np.sum((curves - np.outer(change, time)) ** 2) / (_BLOCKS - 2)
    # One shape, a tilt, makes up most of a curve's error, so the test allows for no more.
    if fdtrc(1, _BLOCKS - 2, change @ change * (time @ time) / max(scatter, 1e-300)) > _DRIFTS:
        return []
    reason = (
        f"The free energies of the windows still drift, by {change.std():.2g} kT RMS from the "
        f"first samples to the last. Equilibrate and sample for longer."
    )
    return [Finding(DOUBTFUL, "windows-drift", reason)]


def _samples(windows: WindowSamples) -> list[dict[int, Array]]:
    """For each CV, each window's samples in trap widths from its centre, by the window."""
    traps = windows._states
    scaled = {
        window: (series - traps.center[window]) * np.sqrt(traps.spring[window])
        for window, series in enumerate(windows._series)
        if series.shape[1] >= _FEWEST_SAMPLES
    }
    columns = range(len(windows.coordinates) if scaled else 0)
    return [{window: values[..., n] for window, values in scaled.items()} for n in columns]
