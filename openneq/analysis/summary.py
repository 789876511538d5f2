"""`Summary`: all the results of one analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from openneq.analysis.core.results import ENERGY_UNITS, Estimate, Printed, Profile, kt_in, rms_error
from openneq.analysis.core.surface import Surface
from openneq.analysis.derived import DERIVED
from openneq.analysis.derived.binding import Binding
from openneq.analysis.derived.forces import Forces
from openneq.analysis.derived.rupture import Rupture
from openneq.analysis.derived.transport import Transport
from openneq.analysis.diagnostics.routes import Routes
from openneq.data.ensemble import Array
from openneq.data.records.auto import AutoRun
from openneq.data.windows import PullsOrWindows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary(Printed):
    """The results of `summarize` or of `openneq.analyze`. Every energy is in `unit`.

    Attributes
    ----------
    forward, reverse : PathEnsemble or None
        The pulls as given. For umbrella windows, `forward` is their `WindowSamples`.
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
    curves : mapping of str to Profile
        Further curves by name, such as the "friction" and the "average" of `openneq.analyze`.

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

    forward: PullsOrWindows | None
    reverse: PullsOrWindows | None = None
    estimate: Estimate
    estimates: Mapping[str, Estimate]
    recommended: str
    why: str
    profile: Profile | None = None
    pmf: Profile | None = None
    closure: Estimate | None = None
    step_variances: Array | None = None
    notes: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    binding: Binding | None = None
    surface: Surface | None = None
    rupture: Rupture | None = None
    forces: tuple[Forces, ...] = ()
    routes: Mapping[str, Routes] = field(default_factory=dict)
    transport: Transport | None = None
    curves: Mapping[str, Profile] = field(default_factory=dict)

    def __repr__(self) -> str:
        lines = [repr(self.estimate), self.why]
        others = [e for name, e in self.estimates.items() if name != self.estimator]
        lines += [repr(estimate).partition("\n")[0] for estimate in others]
        results = [getattr(self, name) for name in ("profile", "pmf", *DERIVED)]
        results += self.curves.values()
        lines += [repr(result) for result in results if isinstance(result, Printed)]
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
        return None if self.auto is None else self.auto.reached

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
        kt_in(unit, self.temperature)  # refuses a unit that the data cannot have
        results = {each.name: _in_unit(getattr(self, each.name), unit) for each in fields(self)}
        return replace(self, **results)


def _in_unit(result: Any, unit: str) -> Any:
    """What holds no energy stays as it is."""
    if isinstance(result, Mapping):
        return {name: _in_unit(each, unit) for name, each in result.items()}
    if isinstance(result, Estimate | Profile) and result.unit.partition(" ")[0] not in ENERGY_UNITS:
        return result
    return result.to(unit) if hasattr(result, "to") else result
