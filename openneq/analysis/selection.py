"""Which estimators apply to a set of pulls, and which of them to recommend."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from operator import neg
from typing import Any

import numpy as np

from openneq.analysis.checks.premises import check_premises, incurable, stored_findings
from openneq.analysis.core.pairing import is_reflected
from openneq.analysis.core.results import Estimate, Profile, intervals_overlap
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.verdicts import with_findings
from openneq.analysis.core.works import Seed, Works, as_pair, as_works
from openneq.analysis.endstate.bar import Bennett
from openneq.analysis.endstate.gamma import gamma_of, gamma_of_pair
from openneq.analysis.endstate.gaussian import (
    crossing_of,
    cumulant_of,
    gaussian_of,
    gaussian_of_pair,
)
from openneq.analysis.endstate.jarzynski import jarzynski_of
from openneq.analysis.histograms.marginal import is_recorded
from openneq.analysis.paths.anchoring import tied_to, turned_around
from openneq.analysis.paths.estimators import bidirectional, is_symmetric, symmetric, unidirectional
from openneq.analysis.paths.friction import cumulant_profile, gaussian_profile
from openneq.analysis.paths.maximum_likelihood import ml_profile
from openneq.analysis.paths.weighted_paths import WeightedPaths
from openneq.analysis.steps.profiles import stepwise
from openneq.analysis.steps.totals import multistep, multistep_crossing
from openneq.analysis.windows.mbar import METHODS, umbrella
from openneq.data.cutting import cut
from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples, converted
from openneq.errors import InputError
from openneq.findings import DOUBTFUL, Finding

_ESTIMATORS_FOR = {
    "pulls": "jarzynski cumulant2 cumulant3 gaussian gamma",
    "forward and reverse pulls (see {})": "bar crossing ml ml8 ml9 "
    "jarzynski-reverse gaussian-forward gaussian-reverse gamma-forward gamma-reverse",
    "a there-and-back or mirror protocol": "symmetric bidirectional unidirectional",
    "a multistep protocol": "multistep-jarzynski",
    "a multistep protocol with reverse steps": "multistep-bar multistep-crossing",
    "umbrella windows": "mbar wham ti",
}
# The data that each estimator needs. The braces are for the option that gives reverse pulls.
NEEDS = {name: data for data, names in _ESTIMATORS_FOR.items() for name in names.split()}


@dataclass(frozen=True)
class Method:
    """An estimator of ΔF with the curves that go with it. All run on demand."""

    estimate: Callable[[], Estimate]
    profile: Callable[[], Profile]
    pmf: Callable[..., Profile]
    surface: Callable[..., Surface]
    average: Callable[[str], Profile]
    listed: bool = True  # False where ΔF would only repeat another method's


@dataclass(frozen=True)
class Applicable:
    methods: dict[str, Method]
    recommended: str
    why: str
    notes: tuple[str, ...] = ()


def applicable_to(
    forward: PullsOrWindows | None, reverse: PullsOrWindows | None, rng: Seed = 0
) -> Applicable:
    """For one direction or both. ΔF is always that of the forward one."""
    if forward is None:
        assert reverse is not None
        applicable = applicable_to(reverse, None, rng)
        return applicable if "symmetric" in applicable.methods else backwards(applicable)
    forward = converted(forward)
    if isinstance(forward, WindowSamples) and reverse is None:
        return in_windows(forward, rng)
    if isinstance(forward, WindowSamples) or isinstance(reverse, WindowSamples):
        raise InputError("Umbrella windows have no reverse direction. Analyse each run alone.")
    if forward.kind == "multistep":
        return in_steps(forward, reverse)
    frames = forward.work.shape[1]
    retraced = is_symmetric(forward, None) and np.ptp(forward.center, axis=0).any()
    if frames > 2 and (forward.symmetry != "none" or retraced):
        place = "mirror plane" if forward.symmetry == "mirror" else "turning point"
        near = "" if frames % 2 else "last frame before the "
        note = f"The protocol is symmetric, so ΔF is from the start to the {near}{place}."
        return replace(symmetrical(forward, reverse), notes=(note,))
    return one_way(forward) if reverse is None else two_way(forward, reverse)


def one_way(ensemble: PathEnsemble, works: Works | None = None) -> Applicable:
    works = works or as_works(ensemble)
    weigh = cache(partial(unidirectional, ensemble))

    def own(estimate: Callable[[], Estimate], profile: Callable[[], Profile]) -> Method:
        return replace(_on(weigh, estimate), profile=profile)

    methods = {
        "jarzynski": _on(weigh, partial(jarzynski_of, works)),
        "cumulant2": own(partial(cumulant_of, works, 2), partial(cumulant_profile, ensemble, 2)),
        "cumulant3": own(partial(cumulant_of, works, 3), partial(cumulant_profile, ensemble, 3)),
        "gaussian": own(partial(gaussian_of, works), partial(gaussian_profile, ensemble)),
        "gamma": _fitted(weigh, partial(gamma_of, works)),
    }
    why = "With one direction, Jarzynski's average alone assumes nothing about the work's shape."
    return Applicable(methods, "jarzynski", why)


def backwards(applicable: Applicable) -> Applicable:
    """The same methods on reverse pulls, with ΔF and the profile for the forward direction."""
    return _changed(applicable, estimate=neg, profile=turned_around)


def doubted(applicable: Applicable, findings: list[Finding]) -> Applicable:
    """With findings from data that these methods do not use themselves."""
    doubt = partial(with_findings, findings=findings)
    results = "estimate", "profile", "pmf", "surface", "average"
    return _changed(applicable, **dict.fromkeys(results, doubt))


def _changed(applicable: Applicable, **changes: Callable[[Any], Any]) -> Applicable:
    """Each method's results of these names pass through the functions that are given for them."""

    def after(compute: Callable[..., Any], change: Callable[[Any], Any]) -> Any:
        return lambda *given, **named: change(compute(*given, **named))

    methods = {}
    for name, method in applicable.methods.items():
        results = {key: after(getattr(method, key), change) for key, change in changes.items()}
        methods[name] = replace(method, **results)
    return replace(applicable, methods=methods)


def _unless_contradicted(applicable: Applicable, better: Estimate) -> Applicable:
    """One direction cannot see a state that it never reaches, but the way back comes from there."""
    own = applicable.methods["jarzynski"].estimate()
    if intervals_overlap(own, better):
        return applicable
    reason = (
        f"One direction alone contradicts {better.estimator}, which also has the way back. Its "
        "pulls have missed the low work that decides ΔF."
    )
    return doubted(applicable, [Finding(DOUBTFUL, "estimators-disagree", reason)])


def two_way(forward: PathEnsemble, reverse: PathEnsemble) -> Applicable:
    pair = as_pair(forward, reverse)
    weigh = cache(partial(bidirectional, forward, reverse))
    bennett = Bennett(*pair)
    # If the directions contradict each other, there is no telling which one is right.
    doubts = [found._replace(grade=DOUBTFUL) for found in bennett.inconsistencies()]
    doubts += incurable(pair[0].faults) + stored_findings(forward, reverse)
    both_ways = bennett.estimate()
    ahead = doubted(_unless_contradicted(one_way(forward, pair[0]), both_ways), doubts).methods
    undone = _unless_contradicted(one_way(reverse, pair[1]), -both_ways)
    back = backwards(doubted(undone, doubts)).methods
    methods = {
        "bar": _on(weigh, bennett.estimate),
        "gaussian": _fitted(weigh, partial(gaussian_of_pair, *pair)),
        "gamma": _fitted(weigh, partial(gamma_of_pair, *pair)),
        "crossing": _fitted(weigh, partial(crossing_of, *pair)),
        "jarzynski": ahead["jarzynski"],
        "jarzynski-reverse": back["jarzynski"],
        "cumulant2": ahead["cumulant2"],
        "cumulant3": ahead["cumulant3"],
    }
    for name in ("gaussian", "gamma"):
        methods[f"{name}-forward"] = replace(ahead[name], listed=False)
        methods[f"{name}-reverse"] = replace(back[name], listed=False)
    for name, equation in (("ml", 16), ("ml8", 8), ("ml9", 9)):
        profile = partial(ml_profile, forward, reverse, equation=equation)
        methods[name] = replace(methods["bar"], profile=profile, listed=False)
    for name, other in (("jarzynski", reverse), ("jarzynski-reverse", forward)):
        if len(other) < 4 and methods[name].estimate().verdict == "reliable":
            why = "One direction has too few pulls for BAR's error, and the other suffices alone."
            return Applicable(methods, name, why)
    why = "With both directions, BAR has the least variance without assuming the work's shape."
    return Applicable(methods, "bar", why)


def symmetrical(forward: PathEnsemble, reverse: PathEnsemble | None) -> Applicable:
    """ΔF is taken at the turning point or the mirror plane, since the ends are equal."""

    def at_middle(weigh: Callable[[], WeightedPaths]) -> Method:
        def estimate() -> Estimate:
            paths = weigh()._reweighting
            return paths.estimate(_turning_frame(paths.ensemble))

        return _on(weigh, estimate)

    pooled = cache(partial(symmetric, forward, reverse=reverse))
    methods = {
        "symmetric": at_middle(pooled),
        "bidirectional": at_middle(cache(partial(bidirectional, forward, reverse))),
        "unidirectional": replace(at_middle(cache(partial(unidirectional, forward))), listed=False),
    }
    best = "symmetric"
    why = "The protocol is symmetric, so every pull also serves as its own reverse."
    if forward.symmetry == "mirror":
        crosses_back = reverse is not None and not is_reflected(forward, reverse)
        unmirrored = methods["bidirectional" if crosses_back else "unidirectional"]
        for name in ("symmetric", "bidirectional"):
            methods[name] = _recorded_by(unmirrored, methods[name], forward)
        faults = pooled()._reweighting.weights.faults() if crosses_back else []
        if any(fault.code == "not-symmetric" for fault in faults):
            best = "bidirectional"
            why = "The two directions are not each other's mirror image, so the mirror is not used."
        elif crosses_back:
            why += " Reflected, the reverse crossings count as forward ones."
    half = one_way(cut(forward, 0, _turning_frame(forward)))
    half = _unless_contradicted(half, methods[best].estimate())
    methods |= doubted(half, incurable(check_premises(forward))).methods
    return doubted(Applicable(methods, best, why), stored_findings(reverse))


def _recorded_by(unmirrored: Method, method: Method, pulls: PathEnsemble) -> Method:
    """How a recorded value changes in a mirror is not known, so its curves do without one."""

    def suited(*cvs: Any) -> Method:
        return unmirrored if any(is_recorded(pulls, cv) for cv in cvs) else method

    return replace(
        method,
        pmf=lambda bins, **given: suited(given.get("coordinate", 0)).pmf(bins, **given),
        surface=lambda *axes, rng: suited(*axes[:2]).surface(*axes, rng=rng),
        average=lambda name: (unmirrored if name in pulls.observables else method).average(name),
    )


def _turning_frame(pulls: PathEnsemble) -> int:
    """The middle one, unless the trap is back at its start by then, as after a whole cycle."""
    middle = (pulls.work.shape[1] - 1) // 2
    if pulls.center is None:
        return middle
    away = np.linalg.norm(np.atleast_2d((pulls.center - pulls.center[0]).T), axis=0)[: middle + 1]
    return int(away.argmax()) if away[-1] < 0.1 * away.max() else middle


def in_steps(forward: PathEnsemble, reverse: PathEnsemble | None) -> Applicable:
    """The estimators of ordinary pulls take each trajectory as one step, as they do in Python."""
    paths, both = cache(partial(stepwise, forward)), cache(partial(stepwise, forward, reverse))
    methods = {"multistep-jarzynski": _on(paths, partial(multistep, forward))}
    if reverse is not None:
        crossing = partial(multistep_crossing, forward, reverse)

        def tied_profile() -> Profile:
            profile = both().free_energy()
            return tied_to(crossing(), profile, _share_of_variance(profile))

        methods = {
            "multistep-bar": _on(both, partial(multistep, forward, reverse)),
            "multistep-crossing": replace(_on(both, crossing), profile=tied_profile),
            **methods,
        }
    best = next(iter(methods))
    one_step = one_way(forward) if reverse is None else two_way(forward, reverse)
    for name, method in one_step.methods.items():
        methods[name] = replace(method, listed=name in ("jarzynski", "bar"))
    whole = "jarzynski takes" if reverse is None else "bar and jarzynski take"
    why = (
        "Each step starts in equilibrium, so the steps are estimated apart and added. For "
        f"comparison, {whole} each trajectory as one step."
    )
    return doubted(Applicable(methods, best, why), stored_findings(reverse))


def _share_of_variance(profile: Profile) -> Array:
    """How each point follows the last where steps are independent."""
    if not 0 < profile.error[-1] < np.inf:
        return np.linspace(0, 1, len(profile.x))
    return np.minimum(profile.error / profile.error[-1], 1) ** 2


def in_windows(ensemble: WindowSamples, rng: Seed) -> Applicable:
    windows = umbrella(ensemble, rng=rng)

    def pmf(name: str, bins: Any, method: str | None, rng: Seed, **options: Any) -> Profile:
        if method not in (None, "wham"):
            raise InputError(f"The {method} PMF is for pulls, and these are umbrella windows.")
        return windows.pmf(bins, method=method or name.replace("ti", "wham"), **options)

    def no_average(name: str) -> Profile:
        raise InputError("Equilibrium averages are for pulls, and these are umbrella windows.")

    methods = {
        name: Method(
            partial(windows.delta_f, name),
            partial(windows.free_energy, name),
            partial(pmf, name),
            lambda *axes, rng: windows.surface(*axes),
            no_average,
        )
        for name in METHODS
    }
    why = "MBAR makes the best use of equilibrium samples, without bins."
    return Applicable(methods, "mbar", why)


def _on(paths: Callable[[], Any], estimate: Callable[[], Estimate]) -> Method:
    """With the curves of `WeightedPaths` or `StepwisePaths`."""
    return Method(
        estimate,
        lambda: paths().free_energy(),
        lambda bins, **options: paths().pmf(bins, **options),
        lambda *axes, rng: paths().surface(*axes, rng=rng),
        lambda name: paths().equilibrium_average(name),
    )


def _fitted(weigh: Callable[[], WeightedPaths], estimate: Callable[[], Estimate]) -> Method:
    """For a fit to the total work, which has no profile of its own."""
    method = _on(weigh, estimate)
    return replace(
        method,
        profile=lambda: tied_to(estimate(), method.profile(), weigh()._reweighting.response()),
    )
