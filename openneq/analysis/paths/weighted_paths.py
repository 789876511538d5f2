"""Weighted paths: profiles, PMFs and averages, written once for all three path estimators."""

from __future__ import annotations

import numpy as np

from openneq.analysis.core.results import Estimate, Profile
from openneq.analysis.paths import averages
from openneq.analysis.paths.averages import Functional
from openneq.analysis.paths.pmf import PathsWithPmf
from openneq.analysis.paths.reweighting import Reweighting
from openneq.data.ensemble import Array


class WeightedPaths(PathsWithPmf):
    """Pulls with weights that make them a sample of the forward process.

    Call `unidirectional`, `bidirectional` or `symmetric` to make one. The last two add conjugate
    twins, which are pulls played backwards: a pull of T frames has a twin with the work
    W(T − t) − W(T) and the CV z(T − t). The three differ only in the weight w of each path.

    References
    ----------
    G. E. Crooks, "Path-ensemble averages in systems driven far from equilibrium", Phys. Rev. E
    61, 2361 (2000), doi:10.1103/PhysRevE.61.2361.

    D. D. L. Minh and A. B. Adib, "Optimized free energies from bidirectional single-molecule
    force spectroscopy", Phys. Rev. Lett. 100, 180602 (2008),
    doi:10.1103/PhysRevLett.100.180602.

    Examples
    --------
    >>> from openneq import PathEnsemble, analysis
    >>> paths = analysis.unidirectional(PathEnsemble([1.0, 2.5, 1.5, 2.0]))
    >>> paths.weights
    array([0.25, 0.25, 0.25, 0.25])
    """

    def __init__(self, _reweighting: Reweighting) -> None:
        self._reweighting, self._legs = _reweighting, [_reweighting]

    def __repr__(self) -> str:
        return f"<WeightedPaths: {self._reweighting.weights.name}, {len(self.weights)} paths>"

    @property
    def weights(self) -> Array:
        """The weight of each recorded pull and then of each twin. They sum to 1."""
        return np.exp(self._reweighting.weights.log)

    def free_energy(self) -> Profile:
        """Return the free energy of the system with its trap, at every frame.

        With all energies in kT, and W(t) the work done on a path up to frame t,

            ΔF(t) = −ln Σ w·exp(−W(t))

        This is a function of the trap centre. For the free energy along the CV, use `pmf`.

        Returns
        -------
        Profile
            The free energy relative to the first frame, in kJ/mol, or in kT for an ensemble
            without a temperature. Its `x` is the trap centre, or the time or frame where no
            single centre moves.

        Notes
        -----
        A point is not trusted if too few paths carry its average; see the mask `trusted`.

        References
        ----------
        C. Jarzynski, "Nonequilibrium equality for free energy differences", Phys. Rev. Lett.
        78, 2690 (1997), doi:10.1103/PhysRevLett.78.2690.

        Examples
        --------
        The exact free energy rises by 1 kT from each frame to the next.

        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> rng = np.random.default_rng(0)
        >>> moves = rng.normal(1 + 0.125, 0.5, (500, 3))
        >>> pulls = PathEnsemble(np.insert(moves.cumsum(axis=1), 0, 0, axis=1))
        >>> profile = analysis.unidirectional(pulls).free_energy()
        >>> profile.value.round(2), profile.error.round(2)
        (array([0.  , 0.94, 1.98, 2.99]), array([0.  , 0.03, 0.04, 0.04]))
        """
        paths, scan = self._reweighting, self._reweighting.scan
        return paths.graded.profile(paths.weights.name, scan.value, scan.error, paths.margins())

    def average(self, functional: Functional) -> Estimate | Profile:
        """Return the average of a property of whole paths over the forward process.

        For a path functional A, the average is Σ w·A over the pulls and their twins. It describes
        the driven process. For averages at equilibrium, use `equilibrium_average`.

        Parameters
        ----------
        functional : callable
            A function that takes a `PathEnsemble` and returns an array shaped (trajectory,) or
            (trajectory, frame). It is called for the pulls, and again for any twins.

        Returns
        -------
        Estimate or Profile
            An `Estimate` for one value per trajectory, or a `Profile` for one per frame. The
            numbers are in whatever unit the functional returns.

        Notes
        -----
        The verdict is poor if a handful of pulls carry the average, as for a rare event.

        References
        ----------
        G. E. Crooks, "Path-ensemble averages in systems driven far from equilibrium", Phys.
        Rev. E 61, 2361 (2000), doi:10.1103/PhysRevE.61.2361.

        T. H. Nguyen, V. Ngo, J. P. Castro Zerba, S. Noskov and D. D. L. Minh, "Nonequilibrium
        path-ensemble averages for symmetric protocols", doi:10.1063/1.5121306.

        Examples
        --------
        The work exceeds its mean of 2 kT in exactly half of all pulls.

        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> rng = np.random.default_rng(0)
        >>> paths = analysis.unidirectional(PathEnsemble(rng.normal(2, 1, 500)))
        >>> share = paths.average(lambda pulls: pulls.total_work > 2)
        >>> round(share.value, 2), round(share.error, 2)
        (0.48, 0.02)
        """
        return averages.path_average(self._reweighting, functional)

    def equilibrium_average(self, observable: str | Functional = "cv") -> Profile:
        """Return the mean that an observable would have at equilibrium in each frame's trap.

        With all energies in kT, the mean of the observable A at frame t is

            ⟨A⟩(t) = Σ w·A(t)·exp(ΔF(t) − W(t))

        Parameters
        ----------
        observable : str or callable, default "cv"
            "cv", the name of a recorded observable, or a function that takes a `PathEnsemble`
            and returns an array shaped (trajectory, frame). With several CVs, use a function.
            Twins in a mirror need one too, since a recorded value may change under reflection.

        Returns
        -------
        Profile
            The mean against the trap centre, in the observable's unit. A recorded dihedral gets
            its circular mean.

        Notes
        -----
        A point is not trusted where that of `free_energy` is not, or where an angle is spread
        all round the circle.

        References
        ----------
        G. E. Crooks, "Path-ensemble averages in systems driven far from equilibrium", Phys.
        Rev. E 61, 2361 (2000), doi:10.1103/PhysRevE.61.2361.

        Examples
        --------
        On the slope U = 2z, a particle in a trap with k = 50 sits on average 0.04 behind the
        centre. The exact means for the centres 0, 0.5 and 1 are −0.04, 0.46 and 0.96.

        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> rng = np.random.default_rng(0)
        >>> center = np.linspace(0, 1, 51)
        >>> cv = rng.normal(center - 2 / 50, 50**-0.5, (500, 51))
        >>> moves = 50 * 0.02 * (center + 0.01 - cv)[:, :-1]
        >>> work = np.insert(moves.cumsum(axis=1), 0, 0, axis=1)
        >>> paths = analysis.unidirectional(PathEnsemble(work, center, cv, spring_constant=50))
        >>> paths.equilibrium_average("cv").value[::25].round(2)
        array([-0.03,  0.46,  0.97])
        """
        paths = self._reweighting
        functional, meaning = averages.as_functional(observable, paths.ensemble, paths)
        means = averages.equilibrium_means(paths, functional, meaning.period)
        return averages.profile_of_means(paths.weights.name, means, meaning, paths.graded)
