"""`Summary`: all the results of one analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from openneq.analysis.core.results import Estimate, Printed, Profile, kt_in, rms_error
from openneq.analysis.core.surface import Surface
from openneq.analysis.derived.binding import Binding
from openneq.analysis.derived.forces import Forces
from openneq.analysis.derived.rupture import Rupture
from openneq.analysis.derived.transport import Transport
from openneq.analysis.diagnostics.routes import Routes
from openneq.data.auto import AutoRun
from openneq.data.ensemble import Array, PathEnsemble


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printed):
    """All that `openneq analyze` prints, as `summarize` returns it. Every result is in `unit`.

    Attributes
    ----------
    forward, reverse : PathEnsemble or None
        The pulls as given.
    estimate : Estimate
        ΔF by the chosen estimator.
    estimates : mapping of str to Estimate
        ΔF by every estimator that applies, by name. It is empty where the data have no ΔF, as under
        a constant force, and `estimate` is then NaN.
    recommended : str
        The name of the estimator that suits the data best.
    why : str
        The reason for that.
    profile : Profile or None
        The free energy along the trap centre, or None for total works alone. It ends at
        `estimate`, or for a symmetric protocol passes through it half way.
    pmf : Profile or None
        The potential of mean force along the CV, or None. `notes` then says why.
    closure : Estimate or None
        For a symmetric protocol, ΔF between its ends, which should be 0. It is Jarzynski's, or
        with reverse pulls Bennett's.
    step_variances : ndarray or None
        For a multistep protocol, the variance of each step's work in kT², in forward order.
    notes : tuple of str
        What was assumed, and why a result is absent.
    inputs : tuple of str
        The names of the files that were read.
    binding : Binding or None
        The standard binding free energy, for the pulls of a study with a `[binding]` table.
    surface : Surface or None
        The PMF over two CVs, if it was asked for.
    rupture : Rupture or None
        Rupture forces or lifetimes, if they were asked for.
    forces : tuple of Forces
        The force curves of the pulls, if they or the ruptures were asked for.
    routes : mapping of str to Routes
        The routes of the "forward" and the "reverse" pulls, where there are six or more.
    transport : Transport or None
        The diffusion coefficient and the permeability, if they were asked for.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)  # Gaussian work in kJ/mol, for which ΔF is 10
    >>> forward = PathEnsemble(rng.normal(11.8, 3, 500), temperature=300)
    >>> reverse = PathEnsemble(rng.normal(-8.2, 3, 500), temperature=300)
    >>> summary = analysis.summarize(forward, reverse)
    >>> summary.estimator, summary.unit, round(summary.estimates["gaussian"].value)
    ('bar', 'kJ/mol', 10)
    """

    forward: PathEnsemble | None
    reverse: PathEnsemble | None
    estimate: Estimate
    estimates: Mapping[str, Estimate]
    recommended: str
    why: str
    profile: Profile | None
    pmf: Profile | None
    closure: Estimate | None
    step_variances: Array | None
    notes: tuple[str, ...]
    inputs: tuple[str, ...]
    binding: Binding | None = None
    surface: Surface | None = None
    rupture: Rupture | None = None
    forces: tuple[Forces, ...] = ()
    routes: Mapping[str, Routes] = field(default_factory=dict)
    transport: Transport | None = None

    def __repr__(self) -> str:
        lines = [repr(self.estimate), self.why]
        others = [e for name, e in self.estimates.items() if name != self.estimator]
        lines += [repr(estimate).partition("\n")[0] for estimate in others]
        more = self.profile, self.pmf, self.surface, self.binding, self.rupture, self.transport
        lines += [repr(result) for result in more if result is not None]
        return "\n".join([*lines, *self.notes])

    @property
    def estimator(self) -> str:
        """The name of the chosen estimator."""
        return self.estimate.estimator

    @property
    def unit(self) -> str:
        """The energy unit of every result."""
        return self.estimate.unit

    @property
    def temperature(self) -> float | None:
        """In K, or None for data in kT."""
        return self.estimate.temperature

    @property
    def kt(self) -> float:
        """kT in `unit`."""
        return kt_in(self.unit, self.temperature)

    @property
    def auto(self) -> AutoRun | None:
        """What a run that steered itself chose, and how far it came. Its energies are in kJ/mol."""
        pulls = self.forward or self.reverse
        return None if pulls is None else pulls.provenance.auto

    @property
    def reached(self) -> bool | None:
        """Whether a run that steered itself has met its target. It is None for any other run."""
        return None if (run := self.auto) is None else run.reached

    @property
    def pmf_error(self) -> float | None:
        """The RMS error of the PMF after a least-squares shift, in `unit`, if there is one."""
        return None if self.pmf is None else rms_error(self.pmf)

    def to(self, unit: str) -> Summary:
        """The same summary in another energy unit. The pulls stay as they are.

        Parameters
        ----------
        unit : {"kJ/mol", "kcal/mol", "kT"}
            Data without a temperature has a value in kT only.

        Returns
        -------
        Summary
            A new summary.

        Examples
        --------
        >>> from openneq import PathEnsemble, analysis
        >>> summary = analysis.summarize(PathEnsemble([4.0, 4.4], temperature=300))
        >>> summary.to("kcal/mol").estimate.unit
        'kcal/mol'
        """
        names = (
            "estimate",
            "profile",
            "pmf",
            "closure",
            "binding",
            "surface",
            "rupture",
            "transport",
        )
        results = {name: getattr(self, name) for name in names}
        return replace(
            self,
            estimates={name: estimate.to(unit) for name, estimate in self.estimates.items()},
            routes={name: found.to(unit) for name, found in self.routes.items()},
            **{name: result.to(unit) for name, result in results.items() if result is not None},
        )
