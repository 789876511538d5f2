"""`analyze`: from files to a `Summary`. Like all reading and analysis, it needs no OpenMM."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from openneq import analysis
from openneq.analysis import Profile, Rupture, Summary
from openneq.analysis.checks.premises import NO_FREE_ENERGY
from openneq.analysis.histograms.grid import MAX_BINS, pick_coordinate
from openneq.analysis.histograms.marginal import coordinate_of, is_recorded
from openneq.analysis.summarizing import average_of, refuse_without_free_energy, without_free_energy
from openneq.data.clamp import clamp_of
from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples
from openneq.english import listed
from openneq.errors import InputError, option, option_name
from openneq.io.inputs import Inputs, as_paths, read
from openneq.io.native.run_folder import expanded, series_folders
from openneq.io.options import Options
from openneq.io.series import read_series
from openneq.io.short_names import shortest_tails
from openneq.typing import PathLike, QuantityLike
from openneq.units import to_float

Cv = int | str
Span = tuple[QuantityLike, QuantityLike]
_BINS_IN_A_RANGE = 50


def analyze(
    paths: PathLike | Iterable[PathLike],
    *,
    reverse: PathLike | Iterable[PathLike] | None = None,
    estimator: str | None = None,
    bins: int | None = None,
    range: Span | None = None,
    pmf_method: str | None = None,
    pmf_cv: int | str | Sequence[int | str] | None = None,
    remove_radial: bool = False,
    mirror: QuantityLike | None = None,
    mirrored: bool = False,
    friction: QuantityLike | None = None,
    average: str | None = None,
    rupture: bool = False,
    forces: bool = False,
    transport: bool = False,
    charge: float | None = None,
    seed: int = 0,
    energy_unit: str | None = None,
    **reading: object,
) -> Summary:
    r"""Read run folders or files, and compute all that the command `openneq analyze` prints.

    Each keyword is the flag of the same name, and `openneq.report` formats the result. A quantity
    is text with a unit, an OpenMM quantity, or a number in nm or rad.

    Parameters
    ----------
    paths : str, path or iterable of them
        Run folders, files or wildcard patterns. A run folder gives both of its directions, and
        all its speeds or forces.
    reverse : str, path or iterable of them, optional
        The pulls in the opposite direction.
    estimator : str, optional
        The estimator to report. The default is the one that suits the data best.
    bins : int, optional
        The number of the PMF's bins. The default is 50, or fewer where samples are scarce.
    range : pair of quantity, optional
        The range of the PMF, and of the integrals of `transport`.
    pmf_method : {"hummer-szabo", "stiff-spring", "wham"}, optional
        The default is Hummer–Szabo wherever the frames lie close enough for it.
    pmf_cv : int or str, or a pair of them, optional
        The CV that the PMF follows: a recorded or pulled one's name, or a pulled one's number,
        counted from 1. A pair adds a surface.
    remove_radial : bool
        Whether to take the term −2 kT ln r out of the PMF of a distance.
    mirror : quantity, optional
        The mirror plane of a symmetric system, which the pulls cross.
    mirrored : bool
        Whether the pulls cover half of a symmetric system. The profile and the PMF are then
        completed by reflection, at the end of the pulls or at `mirror`.
    friction : quantity, optional
        Adds `curves["friction"]`, smoothed over this width. A width of 0 smooths nothing.
    average : str, optional
        Adds `curves["average"]`, the equilibrium mean of "cv" or of a recorded observable.
    rupture : bool
        Whether to add rupture forces and their fits. The pulls may then differ in speed.
    forces : bool
        Whether to add the force curve of each pull.
    transport : bool
        Whether to add the diffusion coefficient and the permeability.
    charge : float, optional
        The solute's charge in e, for the conductance of `transport`.
    seed : int
        The seed of the bootstrap.
    energy_unit : {"kJ/mol", "kcal/mol", "kT"}, optional
        The unit of the results. The default is kJ/mol, or kT for data without a temperature.
    **reading
        What other engines' files do not say, such as `temperature`, `velocity` or `between`.
        These are the keywords of `load`, apart from `forward` and `reverse`.

    Returns
    -------
    openneq.analysis.Summary

    Raises
    ------
    InputError
        If the files cannot be read, or an option does not apply to their data.

    Examples
    --------
    >>> from pathlib import Path
    >>> import openneq
    >>> _ = Path("out.txt").write_text("work (kJ/mol)\n5.1\n4.4\n5.6\n4.9\n")
    >>> _ = Path("back.txt").write_text("work (kJ/mol)\n-4.7\n-5.2\n-4.3\n-5.0\n")
    >>> summary = openneq.analyze("out.txt", reverse="back.txt", temperature=300)
    >>> summary.estimator, round(summary.estimate.value, 1), summary.unit
    ('bar', 4.9, 'kJ/mol')
    """
    asked = SimpleNamespace(**locals())
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"{option_name('seed')} must be 0 or more, not {seed!r}.")
    if isinstance(paths, PullsOrWindows) or isinstance(reverse, PullsOrWindows):
        raise InputError("analyze reads files. For data that are loaded, use analysis.summarize.")
    files, reverse_files = as_paths(paths), as_paths(() if reverse is None else reverse)
    inputs, ruptures, no_free_energy = _read(files, reverse_files, reading, rupture)
    if ruptures is not None and no_free_energy:
        allowed = ["paths", "reverse", "rupture", "seed", "energy_unit", "reading"]
        if ruptures.speeds:  # a constant force has no force curves
            allowed.append("forces")
        refuse_without_free_energy(no_free_energy, asked, allowed)
        summary = without_free_energy(_main(inputs), ruptures, no_free_energy, inputs.notes, ())
    else:
        summary = _summarize(inputs, ruptures, asked)
    summary = replace(summary, inputs=_short_names(files + reverse_files))
    return summary.to(energy_unit or summary.unit)


def _summarize(inputs: Inputs, ruptures: Rupture | None, asked: SimpleNamespace) -> Summary:
    """`asked` holds the arguments of `analyze`."""
    if asked.charge is not None and not asked.transport:
        raise InputError(f"{option_name('charge')} goes only with {option('transport', True)}.")
    pulls = _main(inputs)
    coordinate, surface = _cvs(pulls, asked)
    sides: list[Any] = [inputs.forward, inputs.reverse]
    plane = _plane(inputs, asked, coordinate) if asked.mirrored else None
    if asked.mirror is not None and not asked.mirrored:
        sides = [side and _crossing(side, asked.mirror) for side in sides]
    transport = asked.transport and analysis.transport(
        *filter(None, sides), span=asked.range, mirrored=plane, charge=asked.charge, rng=asked.seed
    )
    summary = analysis.summarize(
        *sides,
        estimator=asked.estimator,
        bins=_bins(asked.bins, asked.range, coordinate_of(pulls, coordinate).unit),
        coordinate=coordinate,
        remove_radial=asked.remove_radial,
        pmf_method=asked.pmf_method,
        surface=surface,
        rupture=ruptures or False,
        force_curves=asked.forces,
        transport=transport,
        rng=asked.seed,
        notes=inputs.notes,
    )
    if plane is not None:
        summary = _reflected(summary, plane, pulls.coordinates[0].unit)
    return replace(summary, curves=_further_curves(summary, asked.friction, asked.average))


def _main(inputs: Inputs) -> Any:
    return inputs.forward or inputs.reverse


def _as_list(given: Any) -> list[Any]:
    """Of an argument that is one thing or several."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _short_names(paths: list[Path]) -> tuple[str, ...]:
    """An absolute path stays whole. The report shortens it, and must find it in the notes too."""
    tails = shortest_tails(map(str, paths))
    return tuple(str(path) if path.is_absolute() else tails[str(path)] for path in paths)


def _read(
    paths: list[Path], reverse: list[Path], reading: dict[str, Any], wants_ruptures: bool
) -> tuple[Inputs, Rupture | None, str]:
    """The pulls that give ΔF, the ruptures at all speeds, and the reason if there is no ΔF."""
    if not paths and not reverse:
        raise InputError("analyze was given no files.")
    folders = [path for path in expanded([*paths, *reverse]) if path.is_dir()]
    if wants_ruptures or any(map(series_folders, folders)):
        series = read_series(paths, reverse, Options(**reading))
        why = NO_FREE_ENERGY if clamp_of(series.pulls[0]) else series.no_free_energy
        return series.slowest, analysis.rupture(series.pulls, series.reverse), why
    inputs = read(paths, reverse, Options(**reading))
    if clamp_of(_main(inputs)) is None:
        return inputs, None, ""
    sides: list[Any] = [side for side in (inputs.forward, inputs.reverse) if side]
    return inputs, analysis.rupture(*sides), NO_FREE_ENERGY


def _cvs(pulls: PullsOrWindows, asked: SimpleNamespace) -> tuple[Cv, tuple[Cv, Cv] | None]:
    """The CV of the PMF, and the two of a surface, as `summarize` takes them."""
    if asked.pmf_cv is None:
        return 0, None
    chosen = [find_cv(pulls, each) for each in _as_list(asked.pmf_cv)]
    if len(chosen) == 1:
        return chosen[0], None
    if len(chosen) != 2:
        raise InputError(f"{option_name('pmf_cv')} takes one CV or two, not {len(chosen)}.")
    if asked.range is not None or asked.remove_radial or asked.mirrored:
        options = listed(map(option_name, ("range", "remove_radial", "mirrored")))
        raise InputError(f"{options} are for one CV, not a surface.")
    return 0, (chosen[0], chosen[1])


def find_cv(pulls: PullsOrWindows, given: Cv) -> Cv:
    """The name of a recorded CV, or a pulled one's column. Users count from 1, and that from 0."""
    if isinstance(given, str):
        return given if is_recorded(pulls, given) else pick_coordinate(pulls, given)
    count = len(pulls.coordinates)
    if not isinstance(given, Integral) or not 1 <= given <= count:
        raise InputError(f"{option_name('pmf_cv')} must be between 1 and {count}, or a name.")
    return int(given) - 1


def _bins(count: int | None, span: Span | None, unit: str) -> int | ArrayLike | None:
    if count is not None and not (isinstance(count, Integral) and 1 <= count <= MAX_BINS):
        raise InputError(f"{option_name('bins')} must be between 1 and {MAX_BINS}, not {count}.")
    if span is None:
        return count
    ends = sorted({to_float(end, unit, option_name("range")) for end in _as_list(span)})
    if len(ends) != 2:
        raise InputError(f"{option_name('range')} needs two different ends.")
    return np.linspace(ends[0], ends[1], int(count or _BINS_IN_A_RANGE) + 1)


def _crossing(pulls: PathEnsemble, plane: QuantityLike) -> PathEnsemble:
    """The pulls, marked as crossing a mirror plane."""
    name = option_name("mirror")
    if pulls.kind != "pull" or np.ndim(pulls.center) != 1 or len(pulls.center) < 3:
        raise InputError(f"{name} needs an ordinary pull of one CV, with frames between its ends.")
    place = to_float(plane, pulls.coordinates[0].unit, name)
    return replace(pulls, symmetry="mirror", mirror=place)


def _plane(inputs: Inputs, asked: SimpleNamespace, coordinate: Cv) -> float:
    """Where the data of half a symmetric system are reflected."""
    pulls, mirrored = _main(inputs), option_name("mirrored")
    is_windows = isinstance(pulls, WindowSamples)
    if np.ndim(pulls.center) != 1 or (not is_windows and pulls.symmetry != "none"):
        raise InputError(f"{mirrored} needs the trap centres of a pull that ends at the plane.")
    if isinstance(coordinate, str):
        raise InputError(f"{mirrored} is for the pulled CV, and not for a recorded one.")
    if asked.mirror is not None:
        return to_float(asked.mirror, pulls.coordinates[0].unit, option_name("mirror"))
    first, last = pulls.center[[0, -1] if inputs.forward else [-1, 0]].tolist()
    if asked.transport and abs(first) < 0.05 * abs(last):  # as from a membrane's middle
        if is_windows:
            return 0.0
        raise InputError(
            "The pulls start near 0, so the mirror plane may lie at either end. Pass "
            f"{option('mirror', '0 nm')} or {option('mirror', f'{last:g} nm')}."
        )
    return float(last)


def _reflected(summary: Summary, plane: float, unit: str) -> Summary:
    place = f"{plane:g} {unit}".strip()
    return replace(
        summary,
        profile=summary.profile and summary.profile.mirrored(plane),
        pmf=summary.pmf and summary.pmf.mirrored(plane),
        notes=(*summary.notes, f"The profile and the PMF are completed by reflection at {place}."),
    )


def _further_curves(
    summary: Summary, friction: QuantityLike | None, average: str | None
) -> dict[str, Profile]:
    pulls: Any = summary.forward or summary.reverse
    curves = {}
    if friction is not None:
        curves["friction"] = analysis.friction(pulls, smoothing=0 if friction == "0" else friction)
    if average is not None:
        curves["average"] = average_of(summary, average)
    return curves
