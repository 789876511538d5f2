"""The force of the trap in each pull, in piconewtons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from openneq.analysis.core.results import Printed
from openneq.data.clamp import clamp_of
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.frames import spread_over
from openneq.data.periods import nearest_image
from openneq.data.windows import as_pulls
from openneq.english import counted
from openneq.errors import InputError
from openneq.units import PN_PER_KJ_MOL_NM


@dataclass(frozen=True, eq=False, repr=False)
class Forces(Printed):
    """The force of each pull against its extension and its time, as `forces` returns it.

    Attributes
    ----------
    force : ndarray
        In `unit`, shaped (pull, point). It is positive where it acts towards a larger CV.
    extension : ndarray
        The CV in `extension_unit`, shaped like `force`. Where the files have no CV, it is the
        trap centre.
    center : ndarray
        The trap centre at each point.
    time : ndarray or None
        The time of each point, in ps.
    unit : str
        "pN". A torque is in "pN nm", and data without a temperature in "kT/nm".
    extension_name, extension_unit : str
        What `extension` is, and its unit.
    labels : tuple of str
        The name of each pull.

    Examples
    --------
    >>> from openneq import PathEnsemble, analysis
    >>> analysis.forces(PathEnsemble([[0, 6, 18]], center=[1, 1.1, 1.2], temperature=300))
    <Forces: 1 pull of 2 points, from 99.6 to 199 pN>
    """

    force: Array
    extension: Array
    center: Array
    time: Array | None
    unit: str
    extension_name: str
    extension_unit: str
    labels: tuple[str, ...]

    def __repr__(self) -> str:
        span = f"from {self.force.min():.3g} to {self.force.max():.3g} {self.unit}"
        return f"<Forces: {counted(len(self.force), 'pull')} of {len(self.center)} points, {span}>"


def forces(pulls: PathEnsemble, *, points: int | None = None) -> Forces:
    """The force of the trap in each pull, against the extension and the time.

    Each point is the mean between two frames, ΔW/Δλ. That takes in every step of the dynamics, and
    so is far less noisy than k(λ − z) at the frames, which serves where the trap stands still.

    Parameters
    ----------
    pulls : PathEnsemble
        Pulls along one CV, with the trap centre and the work at each frame.
    points : int, optional
        The most points for each pull. Neighbouring ones are averaged, which smooths the curves. By
        default there is one between every two frames.

    Returns
    -------
    Forces
        In pN, of which 1.66054 make 1 kJ/mol/nm.

    Examples
    --------
    >>> from openneq import PathEnsemble, analysis
    >>> pulls = PathEnsemble([[0, 6, 18]], center=[1, 1.1, 1.2], temperature=300)
    >>> found = analysis.forces(pulls)
    >>> found.extension, found.force.round(1)
    (array([[1.05, 1.15]]), array([[ 99.6, 199.3]]))
    """
    if np.ndim(as_pulls(pulls).center) != 1 or not len(pulls):
        raise InputError("Forces need pulls along one CV, with the trap centre of each frame.")
    if points is not None and not (isinstance(points, int | np.integer) and points > 0):
        raise InputError(f"points must be a whole number above 0, not {points!r}.")
    intervals = len(pulls.center) - 1
    edges = spread_over(intervals + 1, (points or intervals) + 1)

    def pooled(values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges))

    (coordinate,), (scale, unit) = pulls.coordinates, force_unit(pulls)
    cv = pulls.center if pulls.cv is None else pulls.cv
    cv = pulls.center + nearest_image(cv - pulls.center, coordinate.period)
    force = pooled(_between_frames(pulls, cv)) * (scale / pulls.kt)
    return Forces(
        force,
        np.broadcast_to(pooled(_middles(cv)), force.shape),
        pooled(_middles(pulls.center)),
        None if pulls.time is None else pooled(_middles(pulls.time)),
        unit,
        "trap centre" if pulls.cv is None else coordinate.name,
        coordinate.unit,
        names_of(pulls),
    )


def force_unit(pulls: PathEnsemble) -> tuple[float, str]:
    """The size of one kT for each unit of the CV, in the unit that forces are given in."""
    length = pulls.coordinates[0].unit
    if pulls.temperature is None:
        return 1.0, f"kT/{length}" if length else "kT"
    # Arrays without a stated unit are in nm, but a file's CV may have none.
    is_length = length == "nm" or (not length and pulls.coordinates[0].name == "cv")
    return pulls.kt * PN_PER_KJ_MOL_NM, "pN" if is_length else "pN nm"


def names_of(pulls: PathEnsemble) -> tuple[str, ...]:
    """Those without a label go by their row, counted from 0."""
    labels = pulls.labels or ["" for _ in range(len(pulls))]
    return tuple(label or f"pull {row}" for row, label in enumerate(labels))


def _middles(values: Array) -> Array:
    return np.asarray((values[..., 1:] + values[..., :-1]) / 2)


def _between_frames(pulls: PathEnsemble, cv: Array) -> Array:
    moves = np.diff(pulls.center)
    clamp = clamp_of(pulls)
    if clamp is not None:
        return np.full((len(pulls), len(moves)), clamp.force)
    given = 0.0 if pulls.spring_constant is None else pulls.spring_constant
    spring = np.broadcast_to(given, len(moves) + 1)
    by_work = (np.abs(moves) > 1e-3 * np.abs(moves).mean()) & (np.diff(spring) == 0)
    force = np.diff(pulls.work) / np.where(by_work, moves, 1)
    if by_work.all():
        return force
    if pulls.cv is not None and spring.any():
        return np.where(by_work, force, _middles(spring * (pulls.center - cv)))
    if not by_work.any():
        raise InputError("The force needs a trap that moves, or the CV and the spring constant.")
    known = np.flatnonzero(by_work)
    return np.array([np.interp(np.arange(len(moves)), known, row[known]) for row in force])
