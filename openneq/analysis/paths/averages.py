"""Functions of whole paths, and the means that observables would have at equilibrium."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.core.results import Estimate, Profile
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import GradedFrames, finding, judge, make_estimate
from openneq.analysis.endstate.jarzynski import share_grade
from openneq.analysis.paths.reweighting import Reweighting
from openneq.data.arrays import as_floats
from openneq.data.ensemble import Array, Coordinate, PathEnsemble
from openneq.data.frames import frame_chunks
from openneq.data.periods import nearest_image
from openneq.errors import InputError, suggest
from openneq.findings import DOUBTFUL, RELIABLE

Functional = Callable[[PathEnsemble], ArrayLike]


def path_average(paths: Reweighting, functional: Functional) -> Estimate | Profile:
    """Σ w·A over the pulls and their twins."""
    values, weights = _evaluate(paths, functional), np.exp(paths.weights.log)
    columns = values.reshape(len(values), -1)
    mean = weights @ columns
    terms = weights[:, None] * (columns - mean)
    error = paths.weights.error(terms)
    margin = student(paths.weights.independent) * error
    # A rare event, or an exponential average, rests on few paths however many there are.
    size = np.abs(terms) / np.maximum(np.abs(terms).max(axis=0), 1e-300)
    carriers = (size**2).sum(axis=0) ** 2 / np.maximum((size**4).sum(axis=0), 1e-300)
    grades = np.where(error > 1e-12 * np.abs(mean), share_grade(2 * carriers), RELIABLE)
    findings, why = paths.weights.faults(), "the average rests on a handful of trajectories"
    temperature, name = paths.ensemble.temperature, paths.weights.name
    if values.ndim == 1:
        findings += finding(grades[0], "few-carriers", f"{why.capitalize()}.")
        return make_estimate(name, mean[0], error[0], margin[0], findings, temperature, "")
    graded = GradedFrames(paths.ensemble, grades, why, findings)
    return graded.profile(name, mean, error, margin, name="average", unit="")


def _evaluate(source: Reweighting, functional: Functional) -> Array:
    """Its values for the pulls, and then for their twins."""
    if not callable(functional):
        raise InputError(f"A functional is a function of an ensemble, not {functional!r}.")
    parts = []
    for paths in [source.ensemble] + ([] if source.twinned is None else [source.twins()]):
        values = as_floats(functional(paths), "What the functional returned")
        if values.shape not in (paths.work.shape, paths.work.shape[:1]):
            raise InputError(
                f"The functional gets {len(paths)} trajectories at once and must return "
                f"values shaped {paths.work.shape[:1]} or {paths.work.shape}, "
                f"not {values.shape}."
            )
        if not np.isfinite(values).all():
            raise InputError("The functional returned NaN or an infinite value.")
        parts.append(values)
    return np.concatenate(parts)


def as_functional(
    observable: str | Functional, ensemble: PathEnsemble, paths: Reweighting
) -> tuple[Functional, Coordinate]:
    """With the name, unit and period of its mean. `paths` are of `ensemble`, or of a step of it."""
    if callable(observable):
        return observable, Coordinate("equilibrium average")
    names = list(ensemble.observables)
    if observable in names:
        paths.check_recorded(observable)
        unit = ensemble.observable_units.get(observable, "")
        meaning = Coordinate(f"mean {observable}", unit, ensemble._period_of(observable))
        return lambda pulls: pulls.observables[observable], meaning
    if np.ndim(ensemble.cv) == 2:
        names.append("cv")
    if observable not in names:
        hint = suggest(str(observable), names) if names else "None was."
        raise InputError(f"No observable {observable!r} was recorded. {hint}")
    cv = ensemble.coordinates[0]
    if cv.period and ensemble.center is not None:  # the trap says which turn is meant
        meaning = Coordinate(f"mean {cv.name}", cv.unit)
        return (
            lambda pulls: pulls.center + nearest_image(pulls.cv - pulls.center, cv.period),
            meaning,
        )
    return lambda pulls: pulls.cv, replace(cv, name=f"mean {cv.name}")


def equilibrium_means(paths: Reweighting, functional: Functional, period: float | None) -> Array:
    """Rows of the mean at each frame, its error and the margin of its interval."""
    values = _evaluate(paths, functional)
    if values.ndim != 2:
        raise InputError("An observable needs a value for each trajectory and frame.")
    mean, error = np.empty((2, values.shape[1]))
    for frames in frame_chunks(values.shape[1], len(values)):
        shares = paths.shares(frames)[1]
        mean[frames], deviations = _mean(values[:, frames], shares, period)
        error[frames] = paths.weights.error(shares * deviations)
    return np.array([mean, error, student(paths.scan.effective) * error])


def profile_of_means(
    estimator: str, means: Array, meaning: Coordinate, graded: GradedFrames
) -> Profile:
    """From `equilibrium_means`. An angle's curve is unbroken, and not trusted where it is vague."""
    (value, error, margin), period = means, meaning.period
    if period:
        value = np.unwrap(value, period=period)
        value -= period * np.round(np.median(value) / period - 0.03)  # at +π rather than −π
    found = graded.profile(estimator, value, error, margin, name=meaning.name, unit=meaning.unit)
    grades = np.where(margin > (period or np.inf) / 8, DOUBTFUL, RELIABLE)
    why = "the values lie all round the circle and have no clear mean"
    vague = GradedFrames(graded.pulls, grades, why, faults=())
    judged = judge([*found.findings, *vague.findings])
    return replace(found, trusted=found.trusted & vague.trusted, **judged)


def _mean(values: Array, shares: Array, period: float | None) -> tuple[Array, Array]:
    """Each column's weighted mean, circular for a periodic value, and each row's pull on it."""
    if not period:
        mean = (shares * values).sum(axis=0)
        return mean, values - mean
    radius = period / (2 * np.pi)
    resultant = (shares * np.exp(1j * values / radius)).sum(axis=0)
    angle, length = np.angle(resultant), np.maximum(np.abs(resultant), 1e-12)
    return radius * angle, radius * np.sin(values / radius - angle) / length
