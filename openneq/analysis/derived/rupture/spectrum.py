"""`rupture`: pulls at several speeds, or runs at several forces, analysed together."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from openneq.analysis.core.results import Estimate, intervals_overlap
from openneq.analysis.core.sameness import check_one_system
from openneq.analysis.derived.forces import force_unit
from openneq.analysis.derived.rupture.groups import at_force, at_speed
from openneq.analysis.derived.rupture.kinetics import SHAPES, fits
from openneq.analysis.derived.rupture.results import AtSpeed, Rupture
from openneq.analysis.selection import applicable_to
from openneq.data.clamp import by_speed, clamp_of, speed_of
from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import as_pulls
from openneq.errors import InputError, suggest
from openneq.findings import DOUBTFUL, Finding

Pulls = PathEnsemble | Iterable[PathEnsemble]


def rupture(pulls: Pulls, reverse: Pulls = (), *, shape: str = "cubic") -> Rupture:
    """Rupture forces at each speed, lifetimes at each constant force, and the kinetics of escape.

    A pull's rupture force is its highest peak, read off a fit to the rise before it. Two
    models of the escape rate are fitted by likelihood to all the pulls, with a = 1 − νFx/ΔG:

        Bell–Evans:           k(F) = k₀·exp(Fx/kT)
        Dudko–Hummer–Szabo:   k(F) = k₀·a^(1/ν − 1)·exp[(ΔG/kT)(1 − a^(1/ν))]

    A pull that never broke is censored: it counts with the time for which it held.

    Parameters
    ----------
    pulls : PathEnsemble or iterable of them
        Pulls along one CV, or runs of `Protocol.constant_force`, all of one system at one
        temperature and friction. Those within 15 % of one speed are taken together, and need not
        be equally long.
    reverse : PathEnsemble or iterable of them, optional
        Reverse pulls, which serve only for ΔF at their speed.
    shape : {"cubic", "cusp"}
        Of the barrier, for ν = 2/3 or 1/2.

    Returns
    -------
    Rupture
        With forces in pN, distances in nm, rates in 1/ps and the barrier in kJ/mol.

    Notes
    -----
    The fits are not called reliable where drag makes up much of the force, or where the force has
    flattened the barrier. Both are common at the speeds of molecular dynamics.

    References
    ----------
    E. Evans and K. Ritchie, Biophys. J. 72, 1541 (1997).

    O. K. Dudko, G. Hummer and A. Szabo, Phys. Rev. Lett. 96, 108101 (2006).

    Examples
    --------
    A bond that follows Bell's law, with x = 0.5 nm, is pulled at three speeds.

    >>> import numpy as np
    >>> from openneq import Coordinate, PathEnsemble, analysis
    >>> rng, center, sets = np.random.default_rng(0), np.linspace(0, 40, 401), []
    >>> for speed in (0.001, 0.01, 0.1):  # with a spring of 1 kT/nm², and k₀ = 1e-6/ps
    ...     peaks = np.log1p(rng.exponential(size=(100, 1)) * 0.5 * speed / 1e-6) / 0.5
    ...     work = np.minimum(center, peaks) ** 2 / 2
    ...     length = [Coordinate("distance", "nm")]
    ...     sets.append(PathEnsemble(work, center, time=center / speed, coordinates=length))
    >>> bell = analysis.rupture(sets).bell
    >>> round(bell.distance.value, 1), bell.verdict
    (0.5, 'reliable')
    """
    if shape not in SHAPES:
        raise InputError(f"Unknown shape {shape!r}. {suggest(str(shape), SHAPES)}")
    sets, back = _listed(pulls), _listed(reverse)
    if not sets:
        raise InputError("There is no finished trajectory to analyse.")
    _check_alike(sets, back)
    moving = by_speed([each for each in sets if clamp_of(each) is None], _speed)
    if back and not moving:
        raise InputError("Reverse pulls serve only for ΔF, and a constant force gives none.")
    ramps, missing = [], []
    for group in moving:
        try:
            delta_f = _delta_f(group, back)
        except InputError as error:
            delta_f = None
            missing.append(f"One speed has no ΔF. {error}")
        ramps.append(at_speed(group, delta_f))
    clamps = sorted(set(filter(None, map(clamp_of, sets))), key=lambda clamp: abs(clamp.force))
    held = [at_force([each for each in sets if clamp_of(each) == clamp], clamp) for clamp in clamps]
    groups = [group for _, group in ramps if np.isfinite(group.speed)] + [g for _, g in held]
    bell, dhs, notes = fits(groups, SHAPES[shape], sets[0]) if groups else (None, None, [])
    if len(groups) < len(ramps) + len(held):
        notes.append("Loading rates and fits need the time of each frame, or the trap's velocity.")
    if any(not _partners(each, sets) for each in back):
        notes.append("Reverse pulls at a speed that has no forward pulls are not used.")
    notes += dict.fromkeys(missing)
    speeds = tuple(result for result, _ in ramps)
    forces = tuple(result for result, _ in held)
    agrees = _delta_f_agrees(speeds, moving)
    return Rupture(speeds, forces, bell, dhs, agrees, force_unit(sets[0])[1], tuple(notes))


def speeds_disagree(found: Rupture, estimate: Estimate) -> list[Finding]:
    """An estimate is in doubt only if one that passes its own checks contradicts it."""
    for each in found.speeds if found.delta_f_agrees is False else ():
        other = each.delta_f and each.delta_f.to(estimate.unit)
        if other and other.verdict == "reliable" and not intervals_overlap(other, estimate):
            reason = (
                f"ΔF must not depend on the speed, but the pulls at {1000 * each.speed:.4g} nm/ns "
                f"give {other.value:.4g} {other.unit}. A slow motion lags. Pull more slowly."
            )
            return [Finding(DOUBTFUL, "speeds-disagree", reason)]
    return []


def _listed(pulls: Pulls) -> list[PathEnsemble]:
    given = pulls if isinstance(pulls, Iterable) and not isinstance(pulls, str) else [pulls]
    return [each for each in given if each is not None and len(as_pulls(each))]


def _speed(pulls: PathEnsemble) -> float:
    return speed_of(pulls.center, pulls.time)


def _check_alike(sets: Sequence[PathEnsemble], reverse: Sequence[PathEnsemble]) -> None:
    check_one_system([*sets, *reverse], same_dynamics=True)
    if len({force_unit(each)[1] for each in sets}) > 1:
        raise InputError("Pulls along different CVs cannot be fitted together.")
    ends = sorted({clamp.end for clamp in map(clamp_of, sets) if clamp is not None})
    if len(ends) > 1:
        raise InputError(
            f"Lifetimes up to different ends ({ends[0]:g} and {ends[-1]:g}) cannot be fitted "
            "together. Take one end at a time."
        )


def _partners(pulls: PathEnsemble, others: Sequence[PathEnsemble]) -> list[PathEnsemble]:
    """Those of `others` that have the speed of `pulls`."""
    return next(group for group in by_speed([pulls, *others], _speed) if group[0] is pulls)[1:]


def _delta_f(group: list[PathEnsemble], reverse: list[PathEnsemble]) -> Estimate | None:
    if len(group) > 1:
        return None
    applicable = applicable_to(group[0], next(iter(_partners(group[0], reverse)), None))
    return applicable.methods[applicable.recommended].estimate()


def _delta_f_agrees(speeds: Sequence[AtSpeed], groups: list[list[PathEnsemble]]) -> bool | None:
    """None where no two speeds give ΔF between the same ends."""
    overlaps = [
        intervals_overlap(one.delta_f, other.delta_f)
        for (one, ours), (other, theirs) in combinations(zip(speeds, groups, strict=True), 2)
        if one.delta_f and other.delta_f and _same_ends(ours[0], theirs[0])
    ]
    return all(overlaps) if overlaps else None


def _same_ends(one: PathEnsemble, other: PathEnsemble) -> bool:
    ours, theirs = ([e.center[0], e.center.min(), e.center.max()] for e in (one, other))
    springs = [np.max(0 if e.spring_constant is None else e.spring_constant) for e in (one, other)]
    is_same_path = np.allclose(ours, theirs, rtol=0, atol=1e-3 * np.ptp(ours))
    return bool(is_same_path and max(springs) <= 1.01 * min(springs))
