"""The PMF from weighted paths: the choice among Hummer–Szabo, the stiff spring and b+WHAM."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis.core.results import Profile
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.verdicts import GradedFrames, finding, grade, worst
from openneq.analysis.core.works import Seed
from openneq.analysis.histograms import wham
from openneq.analysis.histograms.grid import Grid, missing_for_pmf, pick_coordinate
from openneq.analysis.histograms.marginal import Marginal, is_recorded
from openneq.analysis.paths.chain import Chain
from openneq.analysis.paths.hummer_szabo import hummer_szabo, marginal_hummer_szabo
from openneq.analysis.paths.reweighting import Reweighting
from openneq.analysis.paths.stiff_spring import stiff_spring
from openneq.errors import InputError, suggest
from openneq.findings import RELIABLE, Finding

METHODS = {"hummer-szabo": "Hummer–Szabo", "stiff-spring": "stiff-spring", "wham": "WHAM"}
_WIDEST_SPACING = 2.0  # trap widths between frames; beyond it the samples leave gaps


class PathsWithPmf:
    """The PMFs of `WeightedPaths`, which have one leg, and of `StepwisePaths`."""

    _legs: list[Reweighting]

    def pmf(
        self,
        bins: int | ArrayLike = 50,
        *,
        coordinate: int | str = 0,
        remove_radial: bool = False,
        method: str | None = None,
        rng: Seed = 0,
    ) -> Profile:
        """Return the potential of mean force (PMF) along the CV, with the trap removed.

        With all energies in kT, and V(z, t) the energy of the trap at frame t, Hummer and Szabo's
        estimate of the PMF Φ is

            exp(−Φ(z)) = Σ_t Σ w·δ(z − z(t))·exp(ΔF(t) − W(t)) / Σ_t exp(ΔF(t) − V(z, t))

        The ensemble needs the CV, the trap centres and the spring constant.

        Parameters
        ----------
        bins : int or array_like, default 50
            The number of bins over the sampled range, or their edges. Edges are an OpenMM
            quantity, or plain numbers in the CV's unit, nm or rad.
        coordinate : int or str, default 0
            The name of a recorded CV, or of a pulled one its name or its number, counted from 0.
            Two pulled CVs of one name are told apart as in "projection 1" and "projection 2".
        remove_radial : bool, default False
            Whether to take out the term −2 kT ln r that the PMF of a distance holds.
        method : {"hummer-szabo", "stiff-spring", "wham"}, optional
            The default is Hummer–Szabo, or the stiff-spring approximation if the frames lie too
            far apart for it. "wham" assumes equilibrium at every frame, so it is at best doubtful.
        rng : int or numpy.random.Generator, default 0
            The seed of the bootstrap over whole pulls that gives the errors.

        Returns
        -------
        Profile
            The PMF at the bin centres, in kJ/mol, or in kT for an ensemble without a temperature.
            It is 0 at its lowest trusted bin, and NaN in a bin without samples. Its `replicas`
            are the bootstrap samples, shaped (sample, bin).

        Notes
        -----
        A bin is trusted if its samples come from trusted frames of at least eight independent
        pulls. The stiff-spring form is Φ = F + (F′² − F″)/(2k), for the free-energy profile F,
        and its verdict is poor if the spring is too soft.

        References
        ----------
        G. Hummer and A. Szabo, "Free energy reconstruction from nonequilibrium single-molecule
        pulling experiments", Proc. Natl. Acad. Sci. USA 98, 3658 (2001),
        doi:10.1073/pnas.071034098.

        S. Park and K. Schulten, "Calculating potentials of mean force from steered molecular
        dynamics simulations", J. Chem. Phys. 120, 5946 (2004), doi:10.1063/1.1651473.

        Examples
        --------
        A trap with k = 50 drags a particle up the slope U = 2z, so the PMF rises by exactly
        0.5 kT from each bin to the next.

        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> rng = np.random.default_rng(0)
        >>> center = np.linspace(0, 1, 51)
        >>> cv = rng.normal(center - 2 / 50, 50**-0.5, (500, 51))
        >>> moves = 50 * 0.02 * (center + 0.01 - cv)[:, :-1]
        >>> work = np.insert(moves.cumsum(axis=1), 0, 0, axis=1)
        >>> paths = analysis.unidirectional(PathEnsemble(work, center, cv, spring_constant=50))
        >>> paths.pmf([0, 0.25, 0.5, 0.75, 1]).value.round(1)
        array([0. , 0.5, 1. , 1.4])
        """
        if method not in (None, *METHODS):
            raise InputError(f"Unknown PMF method {method!r}. {suggest(str(method), METHODS)}")
        chain = self._chain(needs_cv=method != "stiff-spring")
        if is_recorded(chain.ensemble, coordinate):
            if method not in (None, "hummer-szabo"):
                raise InputError(
                    f"The PMF along a recorded CV is by hummer-szabo, not by {method}."
                )
            return self._over_any_cvs(chain, [coordinate], bins, remove_radial, rng)
        pulls, findings = chain.ensemble, self._graded.findings
        column = pick_coordinate(pulls, coordinate)
        if method is None and chain.spacing > _WIDEST_SPACING and chain.has_one_trap:
            method, used = "stiff-spring", "so the stiff-spring form is used"
            findings.append(Finding(RELIABLE, "sparse-frames", f"{_apart(chain.spacing)}, {used}."))
        if method == "stiff-spring":
            centers = chain.traps.center[:, 0]
            samples = np.repeat([centers.min(), centers.max()], 2)
        else:
            samples, findings = chain.some_samples(column), findings + _sparse(chain.spacing)
        grid = Grid.along(pulls, column, bins, samples, remove_radial)
        if method == "stiff-spring":
            masses, doubts = stiff_spring(chain, grid, rng)
        elif method == "wham":
            masses, doubts = wham.of_pulls(chain, grid, column, rng)
        else:
            masses, doubts = hummer_szabo(chain, grid, [column], rng), []
        name = f"{chain.weights.name} {METHODS[method or 'hummer-szabo']}"
        return self._unless_spoilt(grid.profile(name, masses, findings + doubts, pulls.temperature))

    def surface(
        self, first: int | str, second: int | str, bins: int | ArrayLike = 25, *, rng: Seed = 0
    ) -> Surface:
        """Return the PMF over two CVs, each of which was pulled or recorded.

        Parameters
        ----------
        first, second : int or str
            The name of a recorded or a pulled CV, or the number of a pulled one, counted from 0.
        bins : int or array_like, default 25
            The number of bins along each CV, or a pair with a number or the edges for each.
        rng : int or numpy.random.Generator, default 0
            The seed of the bootstrap over whole pulls that gives the errors.

        Returns
        -------
        Surface
            In kJ/mol, or in kT for data without a temperature. It is NaN where no sample lies.

        Examples
        --------
        >>> import numpy as np
        >>> from openneq import PathEnsemble, analysis
        >>> cv, y = np.random.default_rng(0).normal(0, 0.1, (2, 200, 21))
        >>> center = np.linspace(0, 1, 21)
        >>> pulls = PathEnsemble(0 * cv, center, center + cv, 100, observables={"y": y})
        >>> analysis.unidirectional(pulls).surface(0, "y", (8, 5)).value.shape
        (8, 5)
        """
        return self._over_any_cvs(self._chain(), [first, second], bins, False, rng)

    @property
    def _graded(self) -> GradedFrames:
        return self._legs[0].graded

    def _chain(self, needs_cv: bool = True) -> Chain:
        pulls = self._legs[0].ensemble
        missing = missing_for_pmf(pulls)
        if missing and (needs_cv or pulls.center is None or pulls.spring_constant is None):
            raise InputError(missing)
        return Chain.of(self._legs)

    def _over_any_cvs(
        self, chain: Chain, chosen: list[int | str], bins: Any, remove_radial: bool, rng: Seed
    ) -> Any:
        """A profile along one CV or a surface over two, each pulled or recorded."""
        view, findings = Marginal.of(chain.ensemble, chosen), self._graded.findings
        if view.pulled:  # only along those would gaps between the frames show
            findings += _sparse(chain.spacing)
        view = view.within(np.column_stack([chain.some_samples(n) for n in range(view.columns)]))
        points = np.column_stack([chain.some_samples(each) for each in view.variables])
        grid = view.grid(bins, points, remove_radial)
        masses = marginal_hummer_szabo(chain, grid, view, rng)
        name = f"{chain.weights.name} Hummer–Szabo"
        return self._unless_spoilt(view.result(grid, name, masses, findings))

    def _unless_spoilt(self, pmf: Any) -> Any:
        """A leg knows how well it is sampled, but not of a fault in the chain as a whole."""
        return replace(pmf, trusted=pmf.trusted & (worst(self._graded.faults) == RELIABLE))


def _apart(spacing: float) -> str:
    return f"Frames lie {spacing:.2g} trap widths apart, which leaves gaps between the samples"


def _sparse(spacing: float) -> list[Finding]:
    level = grade(-spacing, -_WIDEST_SPACING, -2 * _WIDEST_SPACING)
    return finding(level, "sparse-frames", f"{_apart(spacing)}. Store frames more often.")
