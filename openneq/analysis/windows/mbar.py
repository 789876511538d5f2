"""Equilibrium references from umbrella windows: MBAR, WHAM and thermodynamic integration."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from openneq.analysis.checks.premises import check_equilibrium, check_windows
from openneq.analysis.checks.replicas import profile_drifts
from openneq.analysis.core.results import Estimate, Profile
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.uncertainty import student
from openneq.analysis.core.verdicts import GradedFrames, finding, frame_axis, grade, judge
from openneq.analysis.core.works import Seed, generator
from openneq.analysis.histograms.grid import Grid, pick_coordinate
from openneq.analysis.histograms.marginal import Marginal, is_recorded
from openneq.analysis.histograms.wham import overlap_grades
from openneq.analysis.windows import resampling
from openneq.analysis.windows.mean_forces import MeanForces
from openneq.analysis.windows.unbiasing import ENOUGH_SAMPLES, Unbiasing
from openneq.data.ensemble import Array
from openneq.data.windows import PullsOrWindows, as_windows
from openneq.errors import InputError, suggest
from openneq.findings import DOUBTFUL, RELIABLE, Finding

METHODS = ("mbar", "wham", "ti")
_FALSE_ALARMS = 0.005


def umbrella(ensemble: PullsOrWindows, *, rng: Seed = 0) -> Windows:
    """Free energies and the PMF from equilibrium samples in umbrella windows.

    MBAR and WHAM solve, in kT, for the free energy fᵢ of each window i with the trap Vᵢ and Nᵢ
    samples:

        exp(−fᵢ) = Σₙ exp(−Vᵢ(zₙ)) / Σⱼ Nⱼ exp(fⱼ − Vⱼ(zₙ))

    The samples of separate windows are first thinned until they are about independent. Windows
    that exchanged keep all of theirs, and get errors from blocks of time and from whole walkers.
    The verdict is poor where neighbouring windows overlap too little, replicas disagree, walkers
    do not travel, or the result still drifts.

    Parameters
    ----------
    ensemble : WindowSamples or PathEnsemble
        The samples, as `load` gives them. In a `PathEnsemble` of the kind "umbrella", each
        trajectory is a replica that visits all the windows.
    rng : int or numpy.random.Generator
        The seed of the bootstrap that gives the errors.

    Returns
    -------
    Windows
        With the methods `delta_f`, `free_energy` and `pmf`.

    References
    ----------
    M. R. Shirts and J. D. Chodera, J. Chem. Phys. 129, 124105 (2008), doi:10.1063/1.2978177.

    S. Kumar, J. M. Rosenberg, D. Bouzida, R. H. Swendsen and P. A. Kollman, J. Comput. Chem.
    13, 1011 (1992), doi:10.1002/jcc.540130812.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import WindowSamples, analysis
    >>> center, window = np.linspace(0, 1, 6), np.arange(6).repeat(2000)
    >>> cv = np.random.default_rng(0).normal(center[window] - 3 / 50, 50**-0.5)  # 3 kT/nm
    >>> run = WindowSamples(cv, window, center, 50)
    >>> estimate = analysis.umbrella(run).delta_f()
    >>> round(estimate.value), estimate.verdict
    (3, 'reliable')
    """
    return Windows(ensemble, rng)


class Windows:
    """The samples of an umbrella run, as `umbrella` returns them.

    Parameters
    ----------
    ensemble : WindowSamples or PathEnsemble
        The samples, as `load` gives them. In a `PathEnsemble` of the kind "umbrella", each
        trajectory is a replica that visits all the windows.
    rng : int or numpy.random.Generator
        The seed of the bootstrap that gives the errors.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import WindowSamples, analysis
    >>> center, window = np.linspace(0, 1, 6), np.arange(6).repeat(2000)
    >>> cv = np.random.default_rng(0).normal(center[window] - 3 / 50, 50**-0.5)  # 3 kT/nm
    >>> run = WindowSamples(cv, window, center, 50)
    >>> analysis.umbrella(run)
    <Windows: 6 windows, 12000 decorrelated samples>
    """

    def __init__(self, ensemble: PullsOrWindows, rng: Seed) -> None:
        self.ensemble = as_windows(ensemble)
        self._axis = frame_axis(self.ensemble)
        self._seed = int(generator(rng).integers(2**63))
        self._drawn = resampling.of_windows(self.ensemble, generator(self._seed))

    def __repr__(self) -> str:
        which = "decorrelated " if self.ensemble.walker is None else ""
        return f"<Windows: {len(self._axis.x)} windows, {len(self._drawn.samples)} {which}samples>"

    def free_energy(self, method: str = "mbar") -> Profile:
        """The free energy of system and trap in each window, less that in the first.

        Parameters
        ----------
        method : {"mbar", "wham", "ti"}
            "ti" is thermodynamic integration of the mean force, which needs no overlap.

        Returns
        -------
        Profile
            Along the trap centre, in kJ/mol, or in kT for data without a temperature.

        Examples
        --------
        >>> import numpy as np
        >>> from openneq import WindowSamples, analysis
        >>> center, window = np.linspace(0, 1, 6), np.arange(6).repeat(2000)
        >>> cv = np.random.default_rng(0).normal(center[window] - 3 / 50, 50**-0.5)  # 3 kT/nm
        >>> run = WindowSamples(cv, window, center, 50)
        >>> analysis.umbrella(run).free_energy("ti").value.round()
        array([0., 1., 1., 2., 2., 3.])
        """
        if method not in METHODS:
            raise InputError(f"Unknown method {method!r}. {suggest(str(method), METHODS)}")
        drawn, histogram = self._drawn, self._unbiasing.histogram
        if method == "ti":
            value, error, grades = self._forces.integral
            why = "the mean force changes too much between neighbouring windows"
        else:
            value = self._mbar if method == "mbar" else histogram.free_energy
            error = self._unbiasing.shifts.std(axis=0, ddof=1) * np.sqrt(drawn.widening)
            grades, why = overlap_grades(histogram), "neighbouring windows overlap too little"
        faults, widening = self._faults
        error = error * np.sqrt(widening)
        if drawn.sizes.min() < 2:  # one sample gives no error
            error += np.inf
        margin = student(min(drawn.sizes.min(), drawn.freedom)) * error
        graded = GradedFrames(self.ensemble, grades, why, faults)
        return graded.profile(method, value, error, margin)

    def delta_f(self, method: str = "mbar") -> Estimate:
        """The free energy of the last window less that of the first.

        Parameters
        ----------
        method : {"mbar", "wham", "ti"}
            "ti" is thermodynamic integration of the mean force, which needs no overlap.

        Returns
        -------
        Estimate
            In kJ/mol, or in kT for data without a temperature.

        Examples
        --------
        >>> import numpy as np
        >>> from openneq import WindowSamples, analysis
        >>> center, window = np.linspace(0, 1, 6), np.arange(6).repeat(2000)
        >>> cv = np.random.default_rng(0).normal(center[window] - 3 / 50, 50**-0.5)  # 3 kT/nm
        >>> run = WindowSamples(cv, window, center, 50)
        >>> round(analysis.umbrella(run).delta_f("wham").value)
        3
        """
        whole = self.free_energy(method)
        curves = whole.value, whole.error, *whole.interval
        value, error, low, high = (float(curve[-1]) for curve in curves)
        fields = judge(whole.findings)
        fields.update(estimator=method, temperature=whole.temperature)
        return Estimate(value, error, (low, high), whole.unit, **fields)

    def pmf(
        self,
        bins: int | ArrayLike = 50,
        *,
        coordinate: int | str = 0,
        remove_radial: bool = False,
        method: str = "mbar",
    ) -> Profile:
        """The potential of mean force along the CV, with 0 at its lowest trusted point.

        Parameters
        ----------
        bins : int or array_like
            The number of bins, or their edges in nm or rad.
        coordinate : int or str
            The name of a recorded CV, or of a pulled one its name or its number, counted from 0.
        remove_radial : bool
            Whether to take out the term −2 kT ln r that the PMF of a distance holds.
        method : {"mbar", "wham"}
            Which free energies of the windows to weigh the samples by.

        Returns
        -------
        Profile
            In kJ/mol, or in kT for data without a temperature. An empty bin is NaN.

        Examples
        --------
        >>> import numpy as np
        >>> from openneq import WindowSamples, analysis
        >>> center, window = np.linspace(0, 1, 6), np.arange(6).repeat(2000)
        >>> cv = np.random.default_rng(0).normal(center[window] - 3 / 50, 50**-0.5)  # 3 kT/nm
        >>> run = WindowSamples(cv, window, center, 50)
        >>> analysis.umbrella(run).pmf([0, 1 / 3, 2 / 3, 1]).value.round()
        array([0., 1., 2.])
        """
        if method not in METHODS[:2]:
            raise InputError(f"An umbrella PMF is by 'mbar' or 'wham', not {method!r}.")
        if is_recorded(self.ensemble, coordinate):
            return cast(Profile, self._over([coordinate], bins, remove_radial, method))
        coordinate = pick_coordinate(self.ensemble, coordinate)
        position, profile = self._drawn.samples[:, [coordinate]], self.free_energy(method)
        grid = Grid.along(self.ensemble, coordinate, bins, position, remove_radial)
        free_energy, widening = profile.to("kT").value, self._faults[1]
        masses = self._unbiasing.masses(grid, position, free_energy, profile.trusted, widening)
        return grid.profile(method, masses, list(profile.findings), self.ensemble.temperature)

    def surface(self, first: int | str, second: int | str, bins: int | ArrayLike = 25) -> Surface:
        """Return the PMF over two CVs, each of which was pulled or recorded.

        Parameters
        ----------
        first, second : int or str
            The name of a recorded or a pulled CV, or the number of a pulled one, counted from 0.
        bins : int or array_like, default 25
            The number of bins along each CV, or a pair with a number or the edges for each.

        Returns
        -------
        Surface
            In kJ/mol, or in kT for data without a temperature. It is NaN where no sample lies.

        Examples
        --------
        >>> import numpy as np
        >>> from openneq import WindowSamples, analysis
        >>> center, window = np.linspace(0, 1, 6), np.arange(6).repeat(2000)
        >>> x, y = np.random.default_rng(0).normal(0, 50**-0.5, (2, len(window)))
        >>> run = WindowSamples(center[window] + x, window, center, 50, observables={"y": y})
        >>> analysis.umbrella(run).surface(0, "y", (8, 5)).value.shape
        (8, 5)
        """
        return cast(Surface, self._over([first, second], bins, False, "mbar"))

    def _over(
        self, chosen: list[int | str], bins: int | ArrayLike, remove_radial: bool, method: str
    ) -> Profile | Surface:
        """The samples are drawn anew, since a recorded CV may be far slower than a pulled one."""
        view, profile = Marginal.of(self.ensemble, chosen), self.free_energy(method)
        drawn = resampling.of_windows(self.ensemble, generator(self._seed), view.recorded)
        pulled, points = drawn.samples[:, : view.columns], drawn.samples[:, view.shown]
        view = view.within(pulled)
        grid = view.grid(bins, points, remove_radial)
        points = np.where(view.counts(pulled)[:, None], points, np.nan)
        unbiasing = Unbiasing(self.ensemble._states, drawn, profile.to("kT").value)
        free_energy, widening = unbiasing.histogram.free_energy, self._faults[1]
        masses = unbiasing.masses(grid, points, free_energy, profile.trusted, widening)
        typical = np.median(drawn.independent)
        reason = (
            f"The typical window has only {typical:.0f} independent samples of these CVs. Sample "
            "for longer."
        )
        slow = finding(grade(typical, ENOUGH_SAMPLES, 4), "slow-recorded-cv", reason)
        return view.result(grid, profile.estimator, masses, [*profile.findings, *slow])

    @cached_property
    def _forces(self) -> MeanForces:
        return MeanForces(self.ensemble, self._drawn)

    @cached_property
    def _unbiasing(self) -> Unbiasing:
        return Unbiasing(self.ensemble._states, self._drawn, self._forces.by_trapezoids)

    @cached_property
    def _mbar(self) -> Array:
        histogram = self._unbiasing.histogram
        if overlap_grades(histogram)[-1] > DOUBTFUL:
            return histogram.free_energy  # the equations have no firm solution
        return histogram.without_cells(self._drawn.samples)

    @cached_property
    def _faults(self) -> tuple[list[Finding], float]:
        """What spoils every window, and the factor that it puts on variances."""
        independent, forces = self._drawn.independent, self._forces
        found = finding(
            grade(independent.min(), ENOUGH_SAMPLES, 4),
            "few-samples",
            f"The window at {self._axis.place(independent.argmin())} has only "
            f"{independent.min():.0f} independent samples. Sample for longer.",
        )
        found += check_windows(self.ensemble) + check_equilibrium(self.ensemble)
        if self.ensemble.walker is not None:
            found += profile_drifts(forces.series, forces.trapezoid)
        replicas = self.ensemble._replicas
        if replicas < 2:
            return found, 1.0
        # A slow motion that the CV does not show makes whole replicas disagree.
        each = forces.trapezoid[-1] @ [force.mean(axis=1) for force in forces.series]
        expected = forces.variance_of(forces.trapezoid[-1]) * replicas
        ratio = float(each.var(ddof=1) / expected) if expected > 0 else 1.0
        if fdtrc(replicas - 1, min(independent.sum(), self._drawn.freedom), ratio) > _FALSE_ALARMS:
            return found, 1.0
        reason = (
            f"The replicas differ {np.sqrt(ratio):.2g} times as much as their errors allow, and "
            f"errors are widened to match. Equilibrate and sample for longer."
        )
        level = DOUBTFUL if replicas < 10 else RELIABLE
        return [*found, Finding(level, "replicas-scatter", reason)], ratio
