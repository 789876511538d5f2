"""`summarize`: everything that a set of pulls has to say, by the estimator that suits it best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq.analysis import selection
from openneq.analysis.checks.agreement import methods_disagree
from openneq.analysis.checks.premises import NO_FREE_ENERGY
from openneq.analysis.core.results import Estimate, Profile
from openneq.analysis.core.verdicts import make_estimate
from openneq.analysis.core.works import Seed, step_works
from openneq.analysis.derived import DERIVED, forces_of
from openneq.analysis.derived.basis import Basis
from openneq.analysis.derived.rupture import Rupture, spectrum
from openneq.analysis.derived.transport import Transport
from openneq.analysis.endstate.bar import bar
from openneq.analysis.endstate.jarzynski import jarzynski
from openneq.analysis.histograms.bin_count import default_counts, filled_pmf
from openneq.analysis.histograms.grid import MAX_BINS, missing_for_pmf
from openneq.analysis.histograms.marginal import is_recorded
from openneq.analysis.summary import Summary
from openneq.data.clamp import clamp_of
from openneq.data.ensemble import Array
from openneq.data.windows import PullsOrWindows, WindowSamples, converted
from openneq.errors import InputError, option, option_name, suggest
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding


def summarize(
    forward: PullsOrWindows | None,
    reverse: PullsOrWindows | None = None,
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

    The recommended estimator is Jarzynski's for one direction, BAR for two, the symmetric
    estimator for a there-and-back or mirror protocol, a sum over steps for a multistep protocol,
    and MBAR for umbrella windows. `openneq.analyze` reads files and then calls this function.

    Parameters
    ----------
    forward : PathEnsemble, WindowSamples or None
        The forward pulls or the umbrella windows, or None if there are only reverse pulls. ΔF is
        always the end minus the start of the forward direction.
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
    asked = SimpleNamespace(**locals())
    given = [None if side is None else converted(side) for side in (forward, reverse)]
    forward, reverse = (side or None for side in given)
    sides = [side for side in given if side]
    if not sides:
        raise InputError("There is no finished trajectory to analyse.")
    ruptures = _ruptures(rupture, sides)
    if ruptures is not None and clamp_of(sides[0]):
        asked.coordinate = coordinate or None  # its default is 0
        allowed = "forward", "reverse", "rng", "notes", "inputs", "rupture"
        refuse_without_free_energy(NO_FREE_ENERGY, asked, allowed)
        return without_free_energy(sides[0], ruptures, NO_FREE_ENERGY, notes, inputs)
    applicable = selection.applicable_to(forward, reverse, rng)
    doubts = _lost_directions(given) + _doubts_from_other_runs(sides[0], ruptures, applicable)
    basis = Basis(
        forward=forward,
        reverse=reverse,
        applicable=selection.doubted(applicable, doubts),
        estimator=_choose(applicable, estimator),
        notes=[*notes, *applicable.notes],
        rupture=ruptures,
        asked=asked,
    )
    return _summary(basis)


def _summary(basis: Basis) -> Summary:
    estimates = _estimates(basis.applicable, basis.estimator)
    return Summary(
        forward=basis.forward,
        reverse=basis.reverse,
        estimate=estimates[basis.estimator],
        estimates=estimates,
        recommended=basis.applicable.recommended,
        why=basis.applicable.why,
        profile=basis.method.profile() if _has_path(basis.main) else None,
        pmf=_pmf(basis),
        closure=_closure(basis),
        step_variances=_step_variances(basis),
        **{name: derive(basis) for name, derive in DERIVED.items()},
        notes=tuple(dict.fromkeys(basis.notes)),  # last, since the results above add to them
        inputs=tuple(map(str, basis.asked.inputs)),
    )


def without_free_energy(
    pulls: PullsOrWindows, found: Rupture, why: str, notes: Sequence[str], inputs: Sequence[str]
) -> Summary:
    """For data that give ruptures alone. `pulls` are some of them, which say how all were made."""
    reason = [Finding(UNRELIABLE, "no-free-energy", why)]
    return Summary(
        forward=pulls,
        estimate=make_estimate("", np.nan, np.nan, np.nan, reason, pulls.temperature),
        estimates={},
        recommended="",
        why=why,
        notes=(*notes, why),
        inputs=tuple(map(str, inputs)),
        rupture=found,
        forces=forces_of(found),
    )


def refuse_without_free_energy(why: str, asked: SimpleNamespace, allowed: Sequence[str]) -> None:
    """For data that give ruptures alone, refuses any argument that is given and not `allowed`."""
    for name, value in vars(asked).items():
        if name not in allowed and value is not None and value is not False:
            raise InputError(f"{option_name(name)} cannot be applied. {why}")


def average_of(summary: Summary, observable: str) -> Profile:
    """The equilibrium mean of an observable, from the weights of the summary's estimator."""
    applicable = selection.applicable_to(summary.forward, summary.reverse)
    return applicable.methods[summary.estimator].average(observable)


def _ruptures(asked: bool | Rupture, sides: list[Any]) -> Rupture | None:
    """Runs at a constant force give nothing else, so there they need not be asked for."""
    if isinstance(asked, Rupture):
        return asked
    return spectrum.rupture(*sides) if asked or clamp_of(sides[0]) else None


def _lost_directions(given: list[PullsOrWindows | None]) -> list[Finding]:
    return [
        Finding(DOUBTFUL, "failed-pulls", f"All {side.failed} pulls of one direction blew up.")
        for side in given
        if side is not None and side.failed and not len(side)
    ]


def _doubts_from_other_runs(
    main: PullsOrWindows, ruptures: Rupture | None, applicable: selection.Applicable
) -> list[Finding]:
    """From the checks of a run that steered itself, and from pulls at other speeds."""
    best, run = applicable.methods[applicable.recommended], main.provenance.auto
    doubts = []
    if run is not None and run.method == "pilot":
        reason = "The run has not got beyond its pilots, and these are only the latest of them."
        doubts.append(Finding(DOUBTFUL, "pilots-only", reason))
    elif run is not None:
        doubts += methods_disagree(best.profile(), run)
    if ruptures is not None:
        doubts += spectrum.speeds_disagree(ruptures, best.estimate())
    return doubts


def _choose(applicable: selection.Applicable, estimator: str | None) -> str:
    if estimator is None:
        return applicable.recommended
    name = str(estimator).lower().replace("_", "-")
    if name in applicable.methods:
        return name
    if name not in selection.NEEDS:
        raise InputError(f"Unknown estimator {estimator!r}. {suggest(name, applicable.methods)}")
    data, choices = selection.NEEDS[name].format(option("reverse")), ", ".join(applicable.methods)
    raise InputError(f"The estimator {name!r} needs {data}. For this data choose from: {choices}.")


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


def _has_path(pulls: PullsOrWindows) -> bool:
    """False for total works alone."""
    return isinstance(pulls, WindowSamples) or pulls.center is not None or pulls.work.shape[1] > 2


def _pmf(basis: Basis) -> Profile | None:
    """Where the data give none, that is a note, unless an option has asked for one."""
    bins, asked = _bins(basis), basis.asked
    pmf_on = partial(basis.pmf, coordinate=asked.coordinate, remove_radial=asked.remove_radial)
    try:
        return filled_pmf(pmf_on, default_counts(basis.main)) if bins is None else pmf_on(bins)
    except InputError as error:
        if bins is not None or asked.coordinate or asked.remove_radial or asked.pmf_method:
            raise
        if _has_path(basis.main):
            basis.notes.append(missing_for_pmf(basis.main) or f"No PMF: {error}")
        return None


def _bins(basis: Basis) -> int | ArrayLike | None:
    """A run that steered itself has its own range along the pulled CV."""
    run = basis.main.provenance.auto
    bins: int | ArrayLike | None = basis.asked.bins
    if run is None or is_recorded(basis.main, basis.asked.coordinate):
        return bins
    bins = run.bins if bins is None else bins
    if isinstance(bins, Integral) and 0 < int(bins) <= MAX_BINS:
        return np.sort(np.linspace(run.start, run.end, int(bins) + 1))
    return bins


def _closure(basis: Basis) -> Estimate | None:
    if "symmetric" not in basis.applicable.methods:
        return None
    found = bar(*basis.sides.values()) if len(basis.sides) == 2 else jarzynski(basis.main)
    return replace(found, estimator="closure")


def _step_variances(basis: Basis) -> Array | None:
    """In forward order."""
    if basis.main.kind != "multistep":
        return None
    variances = step_works(basis.main).var(axis=0, ddof=min(len(basis.main) - 1, 1))
    return variances if basis.forward else variances[::-1]
