"""Everything that a set of pulls has to say, by the estimator that suits it best."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis import selection
from openneq.analysis.checks.agreement import methods_disagree
from openneq.analysis.core.repeated_warnings import each_warning_once
from openneq.analysis.core.results import Estimate, Finding, Printed, Profile, kt_in, rms_error
from openneq.analysis.core.verdicts import DOUBTFUL
from openneq.analysis.core.works import Seed, step_works
from openneq.analysis.derived.binding import Binding, standard_binding
from openneq.analysis.endstate.jarzynski import jarzynski
from openneq.analysis.histograms.grid import MAX_BINS, missing_for_pmf
from openneq.analysis.paths.estimators import require_ensemble
from openneq.data.auto import AutoRun
from openneq.data.binding import BindingRecord
from openneq.data.ensemble import Array, PathEnsemble
from openneq.errors import InputError, suggest

_SYNONYMS = {"gaussian-mle": "gaussian", "gamma-mle": "gamma", "cumulant": "cumulant2"}
_SYNONYMS |= {"crooks": "crossing", "ml-profile": "ml", "jarzynski-forward": "jarzynski"}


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
        ΔF by every estimator that applies, by name.
    recommended : str
        The name of the estimator that suits the data best.
    why : str
        The reason for that.
    profile : Profile or None
        The free energy along the trap centre, or None for total works alone.
    pmf : Profile or None
        The potential of mean force along the CV, or None. `notes` then says why.
    closure : Estimate or None
        For a symmetric protocol, ΔF between its ends, which should be 0.
    step_variances : ndarray or None
        For a multistep protocol, the variance of each step's work in kT², in forward order.
    notes : tuple of str
        What was assumed, and why a result is absent.
    inputs : tuple of str
        The names of the files that were read.
    binding : Binding or None
        The standard binding free energy, for the pulls of a study with a `[binding]` table.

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

    def __repr__(self) -> str:
        lines = [repr(self.estimate), self.why]
        others = [e for name, e in self.estimates.items() if name != self.estimator]
        lines += [repr(estimate).partition("\n")[0] for estimate in others]
        lines += [
            repr(curve) for curve in (self.profile, self.pmf, self.binding) if curve is not None
        ]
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
        names = "estimate", "profile", "pmf", "closure", "binding"
        results = {name: getattr(self, name) for name in names}
        return replace(
            self,
            estimates={name: estimate.to(unit) for name, estimate in self.estimates.items()},
            **{name: result.to(unit) for name, result in results.items() if result is not None},
        )


def summarize(
    forward: PathEnsemble | None,
    reverse: PathEnsemble | None = None,
    *,
    estimator: str | None = None,
    bins: int | ArrayLike | None = None,
    coordinate: int | str = 0,
    remove_radial: bool = False,
    pmf_method: str | None = None,
    rng: Seed = 0,
    notes: Sequence[str] = (),
    inputs: Sequence[str] = (),
) -> Summary:
    """ΔF by every estimator that applies, with the profile and the PMF of the best one.

    This is what `openneq analyze` does. The recommended estimator is Jarzynski's for one
    direction, BAR for two, the symmetric estimator for a there-and-back or mirror protocol, a
    sum over steps for a multistep protocol, and MBAR for umbrella windows.

    Parameters
    ----------
    forward : PathEnsemble or None
        The forward pulls, or None if there are only reverse ones. ΔF is always the end minus
        the start of the forward direction.
    reverse : PathEnsemble, optional
        The reverse pulls.
    estimator : str, optional
        The name of another estimator to choose, as for `openneq analyze --estimator`.
    bins : int or array_like, optional
        The number of the PMF's bins, or their edges in nm or rad. The default is 50, or fewer
        where the samples cannot fill them. A run that steered itself has its own, over its range.
    coordinate : int or str
        Which pulled CV the PMF follows: its number, counted from 0, or its name.
    remove_radial : bool
        Whether to take the term −2 kT ln r out of the PMF of a distance.
    pmf_method : {"hummer-szabo", "stiff-spring", "wham"}, optional
        The default is Hummer–Szabo wherever the frames lie close enough for it.
    rng : int or numpy.random.Generator
        The seed of the bootstrap.
    notes, inputs : sequence of str
        Remarks and names of files, which are passed on to the reader of a report.

    Returns
    -------
    Summary
        In kJ/mol, or in kT for data without a temperature.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis
    >>> rng = np.random.default_rng(0)  # Gaussian work in kJ/mol, for which ΔF is 10
    >>> forward = PathEnsemble(rng.normal(11.8, 3, 500), temperature=300)
    >>> reverse = PathEnsemble(rng.normal(-8.2, 3, 500), temperature=300)
    >>> summary = analysis.summarize(forward, reverse)
    >>> summary.recommended, round(summary.estimate.value), summary.estimate.verdict
    ('bar', 10, 'reliable')
    """
    remarks, lost = list(notes), []
    given = [None if side is None else require_ensemble(side) for side in (forward, reverse)]
    forward, reverse = (side or None for side in given)
    main = forward or reverse
    if main is None:
        raise InputError("There is no finished trajectory to analyse.")
    for side in given:
        if side is not None and side.failed and not len(side):
            lost.append(
                Finding(
                    DOUBTFUL, "failed-pulls", f"All {side.failed} pulls of one direction blew up."
                )
            )
    with each_warning_once():
        menu = selection.menu_for(forward, reverse, rng)
        if (run := main.provenance.auto) is not None:
            lost += _doubts(run, menu)
            bins = run.bins if bins is None else bins
            if isinstance(bins, int) and 0 < bins <= MAX_BINS:
                bins = np.sort(np.linspace(run.start, run.end, bins + 1))
        menu = selection.doubted(menu, lost)
        remarks += menu.notes
        name = _choose(menu, estimator)
        method, estimates = menu.methods[name], _estimates(menu, name)
        profile = pmf = None
        if main.work.shape[1] > 2 or main.center is not None:
            profile = method.profile()
            if method.backwards:
                remarks.append("The profile follows the reverse pull; ΔF is for the forward one.")
        options = {"coordinate": coordinate, "remove_radial": remove_radial, "rng": rng}
        try:
            along_cv = partial(method.pmf, method=pmf_method, **options)
            pmf = _with_enough_samples(along_cv, main) if bins is None else along_cv(bins)
        except InputError as error:
            if bins is not None or coordinate or remove_radial or pmf_method:
                raise
            if profile is not None:
                remarks.append(missing_for_pmf(main) or f"No PMF: {error}")
        binding = None
        if "binding" in main.metadata:
            try:
                binding = _binding(partial(method.pmf, method=pmf_method, rng=rng), main)
            except InputError as error:
                remarks.append(f"No binding free energy: {str(error).rstrip('.')}.")
    return Summary(
        forward,
        reverse,
        estimates[name],
        estimates,
        menu.recommended,
        menu.why,
        profile,
        pmf,
        replace(jarzynski(main), estimator="closure") if "symmetric" in menu.methods else None,
        _step_variances(main, forward is None),
        tuple(dict.fromkeys(remarks)),
        tuple(inputs),
        binding,
    )


def _binding(pmf: Callable[[int], Profile], pulls: PathEnsemble) -> Binding:
    """From a PMF of its own, over all the samples, whatever range the user asked to see."""
    if (record := BindingRecord.from_text(pulls.metadata["binding"])) is None:
        raise InputError("the record of the restraints is damaged. Run the study again")
    return standard_binding(_with_enough_samples(pmf, pulls), pulls, record)


def _doubts(run: AutoRun, menu: selection.Menu) -> list[Finding]:
    if run.method == "pilot":
        reason = "The run has not got beyond its pilots, and these are only the latest of them."
        return [Finding(DOUBTFUL, "pilots-only", reason)]
    method = menu.methods[menu.recommended]
    return [] if method.backwards else methods_disagree(method.profile(), run)


def _choose(menu: selection.Menu, estimator: str | None) -> str:
    if estimator is None:
        return menu.recommended
    name = str(estimator).lower().replace("_", "-")
    name = _SYNONYMS.get(name, name)
    name = menu.aliases.get(name, name)
    if name in menu.methods:
        return name
    if name not in selection.NEEDS:
        raise InputError(f"Unknown estimator {estimator!r}. {suggest(name, menu.methods)}")
    raise InputError(
        f"The estimator {name!r} needs {selection.NEEDS[name]}. "
        f"For this data choose from: {', '.join(menu.methods)}."
    )


def _estimates(menu: selection.Menu, chosen: str) -> dict[str, Estimate]:
    estimates = {}
    for name, method in menu.methods.items():
        if method.listed or name == chosen:
            try:
                estimates[name] = replace(method.estimate(), estimator=name)
            except InputError:  # it does not apply, as Gamma to work of both signs
                if name in (chosen, menu.recommended):
                    raise
    return estimates


def _with_enough_samples(pmf: Callable[[int], Profile], ensemble: PathEnsemble) -> Profile:
    """50 bins, or fewer where the samples cannot fill them."""
    segments = ensemble.segments  # the frames between them are not used
    frames = ensemble.work.shape[1] if segments is None else (np.diff(segments) + 1).sum()
    count = int(np.clip(np.sqrt(len(ensemble) * frames), 5, 50))
    found = pmf(count)
    if count >= 30 and {"thin-bins", "empty-bins"} & {one.code for one in found.findings}:
        coarse = pmf(count // 2)
        return coarse if coarse.verdict == "reliable" else found
    return found


def _step_variances(ensemble: PathEnsemble, backwards: bool) -> Any:
    if ensemble.kind != "multistep":
        return None
    variances = step_works(ensemble).var(axis=0, ddof=min(len(ensemble) - 1, 1))
    return variances[::-1] if backwards else variances
