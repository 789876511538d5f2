"""A methods paragraph that says what the data records, and the papers to cite for it."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable
from typing import Any

import numpy as np

from openneq._version import __version__
from openneq.analysis import Summary
from openneq.analysis.core.results import interval_text, with_error
from openneq.analysis.paths.anchoring import TIED
from openneq.data.ensemble import PathEnsemble
from openneq.data.provenance import values_of
from openneq.report import binding, rupture, transport
from openneq.report.wording import printable, simulated

_PAPERS = {
    "openmm": "P. Eastman et al., J. Phys. Chem. B 128, 109 (2024).",
    "jarzynski": "C. Jarzynski, Phys. Rev. Lett. 78, 2690 (1997).",
    "bennett": "C. H. Bennett, J. Comput. Phys. 22, 245 (1976).",
    "shirts": "M. R. Shirts, E. Bair, G. Hooker and V. S. Pande, "
    "Phys. Rev. Lett. 91, 140601 (2003).",
    "crooks": "G. E. Crooks, Phys. Rev. E 61, 2361 (2000).",
    "hummer": "G. Hummer and A. Szabo, Proc. Natl. Acad. Sci. USA 98, 3658 (2001).",
    "minh": "D. D. L. Minh and A. B. Adib, Phys. Rev. Lett. 100, 180602 (2008).",
    "park": "S. Park and K. Schulten, J. Chem. Phys. 120, 5946 (2004).",
    "nguyen": "T. H. Nguyen, V. Ngo, J. P. Castro Zerba, S. Noskov and D. D. L. Minh, "
    "Nonequilibrium path-ensemble averages for symmetric protocols, doi:10.1063/1.5121306.",
    "echeverria": "I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012).",
    "arrar": "M. Arrar, F. M. Boubeta, M. E. Szretter, M. Sued, L. Boechi and D. Rodriguez, "
    "J. Comput. Chem., doi:10.1002/jcc.25754.",
    "chelli": "R. Chelli, S. Marsili and P. Procacci, Phys. Rev. E 77, 031104 (2008).",
    "marrink": "S.-J. Marrink and H. J. C. Berendsen, J. Phys. Chem. 98, 4155 (1994).",
    "evans": "E. Evans and K. Ritchie, Biophys. J. 72, 1541 (1997).",
    "dudko": "O. K. Dudko, G. Hummer and A. Szabo, Phys. Rev. Lett. 96, 108101 (2006).",
    "mbar": "M. R. Shirts and J. D. Chodera, J. Chem. Phys. 129, 124105 (2008).",
    "wham": "S. Kumar, J. M. Rosenberg, D. Bouzida, R. H. Swendsen and P. A. Kollman, "
    "J. Comput. Chem. 13, 1011 (1992).",
}
_STEPS = "multistep trajectory combination <echeverria>"
_METHODS = {
    "jarzynski": "Jarzynski's equality <jarzynski>",
    "unidirectional": "Jarzynski's equality <jarzynski>",
    "cumulant2": "the second-order cumulant expansion <park> of Jarzynski's equality <jarzynski>",
    "cumulant3": "the third-order cumulant expansion of Jarzynski's equality <jarzynski>",
    "gaussian": "a maximum-likelihood fit of a Gaussian distribution to the work <arrar>",
    "gamma": "a maximum-likelihood fit of a Gamma distribution to the work <arrar>",
    "bar": "Bennett's acceptance ratio <bennett> <shirts>",
    "crossing": "the crossing of Gaussians fitted to the forward and reverse work <crooks>",
    "bidirectional": "the bidirectional path-ensemble estimator <minh>",
    "symmetric": "the path-ensemble estimator for symmetric protocols <nguyen>",
    "ml": "the maximum-likelihood estimator of Chelli and co-workers <chelli>",
    "multistep-jarzynski": f"{_STEPS} with Jarzynski's equality <jarzynski> in each step",
    "multistep-bar": f"{_STEPS} with Bennett's acceptance ratio <bennett> in each step",
    "multistep-crossing": f"{_STEPS} and the crossing of the recombined works <crooks>",
    "mbar": "the multistate Bennett acceptance ratio <mbar>",
    "wham": "the weighted histogram analysis method <wham>",
    "ti": "thermodynamic integration of the mean force",
    "hummer–szabo": "the method of Hummer and Szabo <hummer>",
    "stiff-spring": "the stiff-spring approximation <park>",
}
_RESTRAINTS = {
    "fixed": "fixed atoms",
    "positions": "harmonic position restraints",
    "sideways": "a harmonic restraint perpendicular to an axis",
    "funnel": "a funnel-shaped restraint about an axis",
    "harmonic": "harmonic restraints on other collective variables",
    "flat-bottom": "flat-bottomed restraints on collective variables",
}


def methods_paragraph(summary: Summary) -> str:
    """Draft the methods paragraph of a manuscript, with the papers to cite.

    It says only what the files record. Add the system, the force field and the pulled atoms.

    Parameters
    ----------
    summary : Summary
        The result of `openneq.analysis.summarize`. Energies are given in its unit.

    Returns
    -------
    str
        The paragraph, a blank line, and the numbered references, one to a line.

    Examples
    --------
    >>> import numpy as np
    >>> from openneq import PathEnsemble, analysis, report
    >>> work = np.random.default_rng(0).normal(10, 2, 100)
    >>> summary = analysis.summarize(PathEnsemble(work, temperature=300), estimator="jarzynski")
    >>> print(report.methods_paragraph(summary))
    The analysis, with openneq ..., used 100 trajectories at 300 K. The free-energy
    difference, by Jarzynski's equality [1], was ... kJ/mol (standard error; ...).
    <BLANKLINE>
    [1] C. Jarzynski, Phys. Rev. Lett. 78, 2690 (1997).
    """
    cited: list[str] = []

    def cite(text: str) -> str:
        """Only for our own words: the user's may hold anything."""

        def number(match: re.Match[str]) -> str:
            cited.extend({match[1]} - set(cited))
            return f"[{cited.index(match[1]) + 1}]"

        return re.sub(r"<(\w+)>", number, text).replace("] [", ", ")

    pulls: Any = summary.forward or summary.reverse
    sentences = [
        *_dynamics(pulls, cite),
        *(_free_energies(pulls, summary, cite) if summary.estimates else ()),
        *map(cite, rupture.methods(summary.rupture) if summary.rupture else ()),
        *map(cite, transport.methods(summary.transport) if summary.transport else ()),
        *map(cite, binding.methods(summary.binding) if summary.binding else ()),
    ]
    references = [f"[{number}] {_PAPERS[key]}" for number, key in enumerate(cited, 1)]
    return printable("\n".join([" ".join(" ".join(sentences).split()), "", *references]))


def _free_energies(pulls: PathEnsemble, summary: Summary, cite: Callable[[str], str]) -> list[str]:
    return [*_trap(pulls, summary), *_sampling(pulls, summary), *map(cite, _analysis(summary))]


def _dynamics(pulls: PathEnsemble, cite: Callable[[str], str]) -> list[str]:
    said, platforms = _said(pulls), pulls.provenance.platforms
    if "openmm_version" not in said:
        return []
    engine = f"OpenMM {said['openmm_version']} {cite('<openmm>')}"
    engine += _if(said, "platform", " on its {} platform" + "s" * (len(platforms) > 1))
    engine += _if(said, "openneq_version", ", steered by openneq {}")
    settings = [
        _if(said, "integrator", "the {}"),
        _if(said, "timestep", "a time step of {}"),
        _if(said, "friction", "a friction coefficient of {}"),
        _if(_study_dynamics(pulls), "pressure", "a barostat at {}"),
    ]
    used = f"They used {_listed(settings)}." * any(settings)
    return [f"Simulations were run with {engine}.", used]


def _trap(pulls: PathEnsemble, summary: Summary) -> list[str]:
    if pulls.center is None:
        return []
    names = [
        "a collective variable" if c.name == "cv" else f"the {c.name}" for c in pulls.coordinates
    ]
    units = [c.unit for c in pulls.coordinates]
    spring = ""
    if pulls.spring_constant is not None:
        springs = np.reshape(pulls.spring_constant, (-1, len(units))) * summary.kt / pulls.kt
        each = [summary.unit + f"/{unit}²" * bool(unit) for unit in units]
        limit = "up to " * bool(np.ptp(springs, axis=0).any())
        spring = f" with k {'of ' + limit if limit else '= '}{_values(springs.max(axis=0), each)}"
        spring = f", ½k(z − λ)²{spring},"
    kinds = [_RESTRAINTS.get(one.kind) for one in pulls.provenance.restraints]
    if summary.binding is not None:
        kinds = list(summary.binding.restraints)
    restraints = f"The system also had {_listed(list(dict.fromkeys(kinds)))}." * any(kinds)
    trap = f"A harmonic trap{spring} acted on" if spring else "The protocol steered"
    return [f"{trap} {_listed(names)}.", _path(pulls, units), restraints]


def _path(pulls: PathEnsemble, units: list[str]) -> str:
    it = "Its prescribed value" if pulls.spring_constant is None else "Its centre"
    center = pulls.center if pulls.kind != "umbrella" else pulls.center[pulls.segments[:, 0]]
    start, end = _values(center[0], units), _values(center[-1], units)
    lasting = "" if pulls.time is None else f" in {np.ptp(pulls.time):g} ps"
    if pulls.walkers is not None:
        return f"{len(center)} umbrella windows from {start} to {end} {_exchanges(pulls)}."
    if pulls.segments is not None:
        count, times = len(pulls.segments), ""
        if pulls.time is not None:
            inside, between = (np.diff(pulls.time[pulls.segments.ravel()])[i::2] for i in (0, 1))
            gap = f", with {between.mean():.4g} ps between them" if len(between) else ""
            each = f" for {inside.mean():.4g} ps each" if pulls.kind == "umbrella" else ""
            times = (each or f" that took {inside.sum():.4g} ps in all") + gap
        if pulls.kind == "umbrella":
            return f"{count} umbrella windows from {start} to {end} were sampled{times}."
        return f"{it} moved from {start} to {end} in {count} steps{times}."
    if pulls.symmetry == "there-and-back":
        turn = _values(center[len(center) // 2], units)
        return f"{it} moved from {start} to {turn} and back{lasting}."
    if not np.ptp(center, axis=0).any():
        return f"{it} stayed at {start}."
    speed = ""
    if pulls.time is not None and center.ndim == 1 and np.ptp(pulls.time):
        velocity = (center[-1] - center[0]) / np.ptp(pulls.time)
        steady = center[0] + velocity * (pulls.time - pulls.time[0])
        if units[0] and np.abs(center - steady).max() < 1e-3 * np.ptp(center):
            speed = f", at a constant {abs(velocity) * 1000:.4g} {units[0]}/ns"
    plane = (
        "" if pulls.mirror is None else f", across a mirror plane at {_values(pulls.mirror, units)}"
    )
    return f"{it} moved from {start} to {end}{lasting}{speed}{plane}."


def _exchanges(windows: PathEnsemble) -> str:
    said = "ran at once, with Metropolis exchanges of configurations between neighbours"
    if windows.time is None:
        return said
    interval, (first, last) = np.ptp(windows.time[:2]), windows.segments[0]
    return (
        f"{said} every {interval:.4g} ps. Each was sampled for {interval * (last + 1 - first):.4g} "
        f"ps, after {interval * first:.4g} ps of equilibration"
    )


def _sampling(pulls: PathEnsemble, summary: Summary) -> list[str]:
    sides = {"forward": summary.forward, "reverse": summary.reverse}
    counts = [f"{len(side)} {name}" for name, side in sides.items() if side]
    if not summary.reverse:
        counts = [str(len(pulls))]
    one = len(counts) == len(pulls) == 1
    what = ("trajectories", "trajectory") if pulls.kind != "umbrella" else ("replicas", "replica")
    at = "" if summary.temperature is None else f" at {summary.temperature:g} K"
    sentences = []
    if (run := summary.auto) is not None:
        other = "umbrella windows" if run.method == "pulls" else "pulls in both directions"
        sentences.append(
            f"The protocol was chosen from pilot pulls, which were not used further. Sampling went "
            f"on in rounds, for {simulated(run.simulated_time)} in all"
            + f", and was checked against {other}" * bool(run.check)
            + "."
        )
    if pulls.walkers is not None and "seed" in pulls.metadata:
        seed = _if(_said(pulls), "seed", " (random seed {})")
        sentences.append(f"The windows were started from pulls in both directions{seed}.")
    elif {"equilibration", "spacing"} <= set(pulls.metadata):
        said = _said(pulls)
        sentences.append(
            f"Starting states were drawn {said['spacing']} apart after {said['equilibration']} of "
            f"equilibration in the first trap{_if(said, 'seed', ' (random seed {})')}."
        )
    sentences.append(
        f"The analysis, with openneq {__version__}, used {_listed(counts)} {what[one]}{at}."
    )
    if failed := sum(side.failed for side in sides.values() if side):
        sentences.append(f"Another {failed} became unstable and gave no result.")
    if left_out := sum(side.left_out for side in sides.values() if side):
        sentences.append(f"Another {left_out} ended early and were left out.")
    return sentences


def _analysis(summary: Summary) -> list[str]:
    one, between = summary.estimate, ""
    if summary.closure is not None:
        mirrored = any(e and e.symmetry == "mirror" for e in (summary.forward, summary.reverse))
        between = f" from the start to the {'mirror plane' if mirrored else 'turning point'}"
    result = f"{one.value:.4g} {one.unit}, without an error estimate"
    if np.isfinite([one.error, *one.interval]).all():
        amount, interval = f"{with_error(one.value, one.error)} {one.unit}", interval_text(one)
        result = f"{amount} (standard error; 95 % interval {interval})"
        if one.verdict == "unreliable":
            result = f"undetermined (95 % interval {interval} {one.unit}; estimate {amount})"
    method = _method("bar" if one.estimator.startswith("ml") else one.estimator)
    sentences = [f"The free-energy difference{between}, by {method}, was {result}."]
    if summary.profile is not None:
        along = _method(summary.profile.estimator)
        along = "in the same way" if along == method else f"by {along}"
        sentences.append(f"The free energy along the protocol was obtained {along}.")
    if summary.pmf is not None:
        *weights, name = summary.pmf.estimator.split()
        method = _method(name) + "".join(f" on {word} path weights" for word in weights)
        form = summary.pmf.name.removeprefix("PMF").strip()
        sentences.append(
            f"The potential of mean force{f', {form},' * bool(form)} was obtained on "
            f"{len(summary.pmf.x)} bins by {method}, with errors from a bootstrap."
        )
    if summary.surface is not None:
        cells = " × ".join(map(str, summary.surface.value.shape))
        sentences.append(f"A surface over two collective variables had {cells} cells.")
    if one.verdict != "reliable":
        sentences.append(f"The program's checks of the sampling rated the result {one.verdict}.")
    return sentences


def _method(estimator: str) -> str:
    if TIED in estimator:
        return f"{_method(estimator.partition(TIED)[0])}, and made to end at that difference"
    name, _, direction = estimator.lower().rpartition("-")
    if direction in ("forward", "reverse"):
        return f"{_method(name)} on the {direction} work alone"
    name = "ml" if estimator.startswith("ml") else estimator.lower()
    return _METHODS.get(name, f"the {estimator} estimator")


def _said(pulls: PathEnsemble) -> dict[str, str]:
    """The header, with the values of pooled runs listed in words."""
    return {key: _listed(list(values_of(pulls.metadata, key))) for key in pulls.metadata}


def _study_dynamics(pulls: PathEnsemble) -> object:
    """That table of the recorded study file, or None where it is absent or damaged."""
    try:
        return tomllib.loads(pulls.provenance.studies[0].text)["dynamics"]
    except (LookupError, ValueError, RecursionError):
        return None


def _if(said: Any, key: str, phrase: str) -> str:
    return phrase.format(said[key]) if isinstance(said, dict) and key in said else ""


def _values(numbers: Any, units: list[str]) -> str:
    pairs = zip(np.atleast_1d(numbers).round(9) + 0.0, units, strict=True)
    texts = [f"{number:.5g} {unit}".strip() for number, unit in pairs]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def _listed(items: list[Any]) -> str:
    *most, last = [item for item in items if item] or [""]
    return f"{', '.join(most)} and {last}" if most else last
