"""The three ways to weight paths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from openneq.analysis.checks.symmetry import directions_unlike
from openneq.analysis.core.pairing import align, is_reflected
from openneq.analysis.core.works import Works, as_pair, as_works
from openneq.analysis.paths.reweighting import Reweighting
from openneq.analysis.paths.weighted_paths import WeightedPaths
from openneq.analysis.paths.weights import Bidirectional, Symmetric, Unidirectional
from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import as_pulls
from openneq.errors import InputError
from openneq.typing import QuantityLike
from openneq.units import to_float


def unidirectional(forward: PathEnsemble) -> WeightedPaths:
    """Weight the pulls of one direction equally, for a profile, a PMF or an average.

    Each of the N pulls has the weight 1/N. The free-energy profile is then Jarzynski's average
    at every frame, and the PMF is that of Hummer and Szabo.

    Parameters
    ----------
    forward : PathEnsemble
        Pulls that start from equilibrium, with the work recorded along the way.

    Returns
    -------
    WeightedPaths
        Call its `free_energy`, `pmf`, `average` or `equilibrium_average` method.

    Notes
    -----
    A curve is trusted up to the frame at which the work becomes too broad for the number of
    pulls, by the tests of `jarzynski`.

    References
    ----------
    C. Jarzynski, "Nonequilibrium equality for free energy differences", Phys. Rev. Lett. 78,
    2690 (1997), doi:10.1103/PhysRevLett.78.2690.

    G. Hummer and A. Szabo, "Free energy reconstruction from nonequilibrium single-molecule
    pulling experiments", Proc. Natl. Acad. Sci. USA 98, 3658 (2001),
    doi:10.1073/pnas.071034098.

    Examples
    --------
    The exact free energy rises by 1 kT from each frame to the next.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)
    >>> moves = rng.normal(1 + 0.125, 0.5, (500, 3))
    >>> pulls = PathEnsemble(np.insert(moves.cumsum(axis=1), 0, 0, axis=1))
    >>> analysis.unidirectional(pulls).free_energy().value.round(2)
    array([0.  , 0.94, 1.98, 2.99])
    """
    return WeightedPaths(Reweighting(forward, Unidirectional(as_works(as_pulls(forward)))))


def bidirectional(forward: PathEnsemble, reverse: PathEnsemble | None = None) -> WeightedPaths:
    """Weight forward pulls and time-reversed reverse pulls together, after Minh and Adib.

    A reverse pull played backwards, its conjugate twin, is a possible forward path. With all
    energies in kT, each of the n_F forward pulls and n_R twins has the weight

        w = 1 / (n_F + n_R·exp(ΔF − W))

    where W is that path's total work and ΔF comes from `bar`.

    Parameters
    ----------
    forward : PathEnsemble
        Pulls that start from equilibrium, with the work recorded along the way.
    reverse : PathEnsemble, optional
        Pulls of the reverse protocol as they were run, with the work done on the system. It may
        be left out if the protocol is symmetric: half of `forward` then serves as the reverse.

    Returns
    -------
    WeightedPaths
        Call its `free_energy`, `pmf`, `average` or `equilibrium_average` method.

    Raises
    ------
    InputError
        If the two ensembles are not one protocol run both ways.

    Notes
    -----
    The verdicts are poor if the two directions overlap too little or contradict each other,
    by the tests of `bar`.

    References
    ----------
    D. D. L. Minh and A. B. Adib, "Optimized free energies from bidirectional single-molecule
    force spectroscopy", Phys. Rev. Lett. 100, 180602 (2008),
    doi:10.1103/PhysRevLett.100.180602.

    Examples
    --------
    The exact free energy rises by 1 kT from each frame to the next.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)
    >>> def pull(rise):
    ...     moves = rng.normal(rise + 0.5, 1, (500, 3))
    ...     return PathEnsemble(np.insert(moves.cumsum(axis=1), 0, 0, axis=1))
    >>> forward, reverse = pull(1), pull(-1)
    >>> analysis.bidirectional(forward, reverse).free_energy().value.round(2)
    array([0.  , 0.94, 2.  , 3.04])
    """
    if reverse is None:
        if as_pulls(forward).symmetry == "none":
            _check_symmetric(forward, None)
        half = (len(forward) + 1) // 2
        forward, reverse = forward[:half], forward[half:]
    weights = Bidirectional(*as_pair(as_pulls(forward), as_pulls(reverse)))
    reflected = is_reflected(forward, reverse)
    forward, reverse = align(forward, reverse)
    twinned = replace(reverse) if reverse is forward else reverse
    return WeightedPaths(Reweighting(forward, weights, twinned, reflected=reflected))


def symmetric(
    ensemble: PathEnsemble,
    mirror: QuantityLike | None = None,
    *,
    reverse: PathEnsemble | None = None,
) -> WeightedPaths:
    """Weight each pull of a symmetric protocol together with its own time reversal.

    A protocol is symmetric if the trap goes there and back, or crosses a system that has a
    mirror plane. A pull played backwards (and reflected in the plane), its conjugate twin, is
    then a possible pull too. With W the pull's total work in kT, the weights are

        1 for the pull and exp(−W) for its twin, both divided by Σ(1 + exp(−W))

    Parameters
    ----------
    ensemble : PathEnsemble
        Pulls of a symmetric protocol that start from equilibrium.
    mirror : float, str or Quantity, optional
        The value of the CV at the mirror plane, such as "0 nm". A plain number is in the CV's
        unit, nm or rad. The default is the ensemble's own plane, and none for a there-and-back
        protocol.
    reverse : PathEnsemble, optional
        Crossings in the opposite direction. Reflected, they are pulls like the others, so they
        are added to them. The weights then follow those of `ensemble`.

    Returns
    -------
    WeightedPaths
        Call its `free_energy`, `pmf`, `average` or `equilibrium_average` method.

    Raises
    ------
    InputError
        If the recorded path of the trap is not symmetric, or `reverse` is of another protocol.

    Notes
    -----
    The verdicts are poor if too few pulls have a total work near zero, or if the work shows
    that the two ends differ in free energy or the two directions in their work, as when the
    system is not truly symmetric.

    References
    ----------
    T. H. Nguyen, V. Ngo, J. P. Castro Zerba, S. Noskov and D. D. L. Minh, "Nonequilibrium
    path-ensemble averages for symmetric protocols", doi:10.1063/1.5121306.

    Examples
    --------
    The trap goes there and back, and the exact free energies are 0, 1, 2, 1 and 0 kT.

    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)
    >>> moves = rng.normal(np.array([1, 1, -1, -1]) + 0.125, 0.5, (500, 4))
    >>> work = np.insert(moves.cumsum(axis=1), 0, 0, axis=1)
    >>> pulls = PathEnsemble(work, center=[0, 1, 2, 1, 0], symmetry="there-and-back")
    >>> analysis.symmetric(pulls).free_energy().value.round(2)
    array([0.  , 0.99, 2.01, 0.99, 0.  ])
    """
    as_pulls(ensemble)
    if mirror is None:
        plane = ensemble.mirror if ensemble.symmetry == "mirror" else None
    else:
        plane = to_float(mirror, ensemble.coordinates[0].unit or "nm", "mirror")
    _check_symmetric(ensemble, plane)
    if reverse is None:
        works = as_works(ensemble)
    else:
        ensemble, works = _pooled(ensemble, as_pulls(reverse), plane)
    weights = Symmetric(works, mirrored=plane is not None)
    return WeightedPaths(Reweighting(ensemble, weights, ensemble, plane))


def _pooled(
    forward: PathEnsemble, reverse: PathEnsemble, plane: float | None
) -> tuple[PathEnsemble, Works]:
    """Both directions of a symmetric protocol as forward pulls, once they have been compared."""
    there, back = as_pair(forward, reverse)
    forward, reverse = align(forward, reverse)
    inefficiency = max(there.inefficiency, back.inefficiency)
    faults = (*there.faults, *back.faults, *directions_unlike(forward, reverse, inefficiency))
    cv = None
    if forward.cv is not None:
        cv = np.concatenate([forward.cv, reverse.cv if plane is None else 2 * plane - reverse.cv])
    observables = {
        name: np.concatenate([values, reverse.observables[name]])
        for name, values in forward.observables.items()
        if name in reverse.observables
    }
    work = np.concatenate([forward.work, reverse.work])
    pulls = replace(forward, work=work, cv=cv, observables=observables, labels=(), ids=())
    totals = np.concatenate([there.values, back.values])
    return pulls, Works(totals, inefficiency, there.temperature, "", faults)


def is_symmetric(ensemble: PathEnsemble, mirror: float | None) -> bool:
    """Whether the recorded protocol, played backwards and reflected, is itself."""
    if ensemble.center is None:
        return False
    center = ensemble.center - (mirror or 0)
    pairs = [(center, center[::-1] if mirror is None else -center[::-1])]
    if np.ndim(ensemble.spring_constant):
        pairs.append((ensemble.spring_constant, ensemble.spring_constant[::-1]))
    if ensemble.time is not None:
        pairs.append((ensemble.time - ensemble.time[0], ensemble.time[-1] - ensemble.time[::-1]))
    return all(np.abs(a - b).max() <= 1e-4 * np.ptp(a) + 1e-9 for a, b in pairs)


def _check_symmetric(ensemble: PathEnsemble, mirror: float | None) -> None:
    if ensemble.center is not None and not is_symmetric(ensemble, mirror):
        how = "retrace its own path" if mirror is None else f"cross {mirror:g} symmetrically"
        raise InputError(
            f"The protocol is not symmetric: the trap does not {how}. A there-and-back protocol "
            f"takes no mirror plane, and a mirror protocol has its plane in the middle."
        )
