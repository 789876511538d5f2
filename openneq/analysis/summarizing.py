"""`summarize`: everything that a set of pulls has to say, by the estimator that suits it best."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis import selection
from openneq.analysis.checks.agreement import methods_disagree
from openneq.analysis.checks.premises import NO_FREE_ENERGY
from openneq.analysis.core.results import Estimate, Finding, Profile
from openneq.analysis.core.verdicts import DOUBTFUL, UNRELIABLE, make_estimate
from openneq.analysis.core.works import Seed, step_works
from openneq.analysis.derived.binding import Binding, standard_binding
from openneq.analysis.derived.forces import Forces, forces
from openneq.analysis.derived.rupture import Rupture, spectrum
from openneq.analysis.derived.transport import Transport
from openneq.analysis.derived.transport import transport as find_transport
from openneq.analysis.diagnostics.routes import FEWEST, odd_pulls, routes
from openneq.analysis.endstate.bar import bar
from openneq.analysis.endstate.jarzynski import jarzynski
from openneq.analysis.histograms.grid import MAX_BINS, missing_for_pmf
from openneq.analysis.histograms.marginal import is_recorded
from openneq.analysis.paths.estimators import require_ensemble
from openneq.analysis.summary import Summary
from openneq.data.auto import AutoRun
from openneq.data.binding import BindingRecord
from openneq.data.clamp import clamp_of
from openneq.data.ensemble import PathEnsemble
from openneq.errors import InputError, option_name, suggest

_SURFACE_BINS, _FORCE_POINTS = 25, 400
_SYNONYMS = {"gaussian-mle": "gaussian", "gamma-mle": "gamma", "cumulant": "cumulant2"}
_SYNONYMS |= {"crooks": "crossing", "ml-profile": "ml", "jarzynski-forward": "jarzynski"}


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
    surface: tuple[int | str, int | str] | None = None,
    rupture: bool | Rupture = False,
    force_curves: bool = False,
    transport: bool | Transport = False,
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
        Which CV the PMF follows: its name, or for a pulled one its number, counted from 0.
    remove_radial : bool
        Whether to take the term −2 kT ln r out of the PMF of a distance. Any other CV is refused,
        as is a distance whose direction is restrained.
    pmf_method : {"hummer-szabo", "stiff-spring", "wham"}, optional
        The default is Hummer–Szabo wherever the frames lie close enough for it.
    rng : int or numpy.random.Generator
        The seed of the bootstrap.
    notes, inputs : sequence of str
        Remarks and names of files, which are passed on to the reader of a report.
    surface : pair of int or str, optional
        Two CVs, given as `coordinate` is, over which to add the PMF. A number of `bins` applies to
        both, and by default there are 25.
    rupture : bool or Rupture
        Whether to add the rupture forces of these pulls, or the result of `rupture` for these and
        other speeds.
    force_curves : bool
        Whether to add the force of each pull, smoothed to at most 400 points.
    transport : bool or Transport
        Whether to add the diffusion coefficient and the permeability, or the result of `transport`
        with options of your own.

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
    if not isinstance(rupture, Rupture) and (rupture or clamp_of(main)):
        rupture = spectrum.rupture(main, reverse if forward and reverse else ())
    if isinstance(rupture, Rupture) and clamp_of(main):
        refuse_without_free_energy(
            NO_FREE_ENERGY,
            estimator=estimator,
            bins=bins,
            coordinate=coordinate or None,
            remove_radial=remove_radial,
            pmf_method=pmf_method,
            surface=surface,
            force_curves=force_curves,
            transport=transport,
        )
        return without_free_energy(main, rupture, NO_FREE_ENERGY, notes, inputs)
    for side in given:
        if side is not None and side.failed and not len(side):
            lost.append(
                Finding(
                    DOUBTFUL, "failed-pulls", f"All {side.failed} pulls of one direction blew up."
                )
            )
    applicable = selection.applicable_to(forward, reverse, rng)
    if (run := main.provenance.auto) is not None:
        lost += _doubts(run, applicable)
        is_pulled = not is_recorded(main, coordinate)
        bins = run.bins if bins is None and is_pulled and surface is None else bins
        if isinstance(bins, int) and 0 < bins <= MAX_BINS and is_pulled and surface is None:
            bins = np.sort(np.linspace(run.start, run.end, bins + 1))
    if isinstance(rupture, Rupture):
        lost += spectrum.speeds_disagree(
            rupture, applicable.methods[applicable.recommended].estimate()
        )
    over_two = bins if isinstance(bins, int) else _SURFACE_BINS
    applicable = selection.doubted(applicable, lost)
    remarks += applicable.notes
    name = _choose(applicable, estimator)
    method, estimates = applicable.methods[name], _estimates(applicable, name)
    profile = pmf = None
    if main.work.shape[1] > 2 or main.center is not None:
        profile = method.profile()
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
    if surface is not None and (isinstance(surface, str) or len(surface) != 2):
        raise InputError(f"surface takes two CVs, not {surface!r}.")
    both = None if surface is None else method.surface(*surface, over_two, rng=rng)
    if transport is True:
        transport = find_transport(main, reverse if forward else None, rng=rng)
    sides = {"forward": forward, "reverse": reverse} if main.kind != "umbrella" else {}
    ways = {name: routes(side) for name, side in sides.items() if side and len(side) >= FEWEST}
    for way, found in ways.items():
        remarks += odd_pulls(found, f"{way} " * bool(forward and reverse))
    curves = [forces(s, points=_FORCE_POINTS) for s in (forward, reverse) if s and force_curves]
    return Summary(
        forward,
        reverse,
        estimates[name],
        estimates,
        applicable.recommended,
        applicable.why,
        profile,
        pmf,
        _closure(main, reverse if forward else None) if "symmetric" in applicable.methods else None,
        _step_variances(main, forward is None),
        tuple(dict.fromkeys(remarks)),
        tuple(inputs),
        binding,
        both,
        rupture if isinstance(rupture, Rupture) else None,
        _curves_of(rupture) if isinstance(rupture, Rupture) else tuple(curves),
        ways,
        transport or None,
    )


def without_free_energy(
    pulls: PathEnsemble, found: Rupture, why: str, notes: Sequence[str], inputs: Sequence[str]
) -> Summary:
    """For data that give ruptures alone. `pulls` are some of them, which say how all were made."""
    reason = [Finding(UNRELIABLE, "no-free-energy", why)]
    none = make_estimate("", np.nan, np.nan, np.nan, reason, pulls.temperature)
    said = (*notes, why), tuple(inputs)
    absent = None, None, None, None
    return Summary(
        pulls, None, none, {}, "", why, *absent, *said, rupture=found, forces=_curves_of(found)
    )


def _closure(pulls: PathEnsemble, reverse: PathEnsemble | None) -> Estimate:
    found = jarzynski(pulls) if reverse is None else bar(pulls, reverse)
    return replace(found, estimator="closure")


def refuse_without_free_energy(why: str, **options: object) -> None:
    """For data that give ruptures alone, refuses the first of these options that is given."""
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"{option_name(name)} cannot be applied. {why}")


def _curves_of(found: Rupture) -> tuple[Forces, ...]:
    return tuple(curves for each in found.speeds for curves in each.curves)


def _binding(pmf: Callable[[int], Profile], pulls: PathEnsemble) -> Binding:
    """From a PMF of its own, over all the samples, whatever range the user asked to see."""
    if (record := BindingRecord.from_text(pulls.metadata["binding"])) is None:
        raise InputError("the record of the restraints is damaged. Run the study again")
    return standard_binding(_with_enough_samples(pmf, pulls), pulls, record)


def _doubts(run: AutoRun, applicable: selection.Applicable) -> list[Finding]:
    if run.method == "pilot":
        reason = "The run has not got beyond its pilots, and these are only the latest of them."
        return [Finding(DOUBTFUL, "pilots-only", reason)]
    return methods_disagree(applicable.methods[applicable.recommended].profile(), run)


def average_of(summary: Summary, observable: str) -> Profile:
    """The equilibrium mean of an observable, from the weights of the summary's estimator."""
    applicable = selection.applicable_to(summary.forward, summary.reverse)
    return applicable.methods[summary.estimator].average(observable)


def _choose(applicable: selection.Applicable, estimator: str | None) -> str:
    if estimator is None:
        return applicable.recommended
    name = str(estimator).lower().replace("_", "-")
    name = _SYNONYMS.get(name, name)
    name = applicable.aliases.get(name, name)
    if name in applicable.methods:
        return name
    if name not in selection.NEEDS:
        raise InputError(f"Unknown estimator {estimator!r}. {suggest(name, applicable.methods)}")
    raise InputError(
        f"The estimator {name!r} needs {selection.NEEDS[name]}. "
        f"For this data choose from: {', '.join(applicable.methods)}."
    )


def _estimates(applicable: selection.Applicable, chosen: str) -> dict[str, Estimate]:
    estimates = {}
    for name, method in applicable.methods.items():
        if method.listed or name == chosen:
            try:
                estimates[name] = replace(method.estimate(), estimator=name)
            except InputError:  # it does not apply, as Gamma to work of both signs
                if name in (chosen, applicable.recommended):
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
