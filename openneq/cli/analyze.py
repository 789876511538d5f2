"""`openneq analyze`: recorded pulls in, free energies out."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from openneq import analysis, report
from openneq.analysis.checks.premises import NO_FREE_ENERGY
from openneq.analysis.histograms.grid import MAX_BINS, pick_coordinate
from openneq.analysis.histograms.marginal import coordinate_of, is_recorded
from openneq.analysis.paths.pmf import METHODS
from openneq.analysis.selection import NEEDS
from openneq.analysis.summarizing import average_of, refuse_without_free_energy, without_free_energy
from openneq.cli.inputs import add_input_arguments, options_of, read_inputs
from openneq.cli.output import add_output_arguments, show
from openneq.cli.parser import Parser, one_or_two
from openneq.data.clamp import clamp_of
from openneq.data.ensemble import PathEnsemble
from openneq.errors import InputError
from openneq.io.inputs import Inputs, read
from openneq.io.native.run_folder import expanded, pulls_beside, series_folders
from openneq.io.options import Options, number_or_name
from openneq.io.series import read_series
from openneq.report.csv_table import check_csv_target
from openneq.report.page import check_page_target
from openneq.report.short_paths import shortest_tails
from openneq.units import to_float

_NEED_FREE_ENERGY = (
    "estimator",
    "bins",
    "range",
    "pmf_method",
    "remove_radial",
    "mirror",
    "mirrored",
    "friction",
    "average",
    "transport",
    "charge",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add = parser.add_argument_group("analysis").add_argument
    add("--estimator", metavar="NAME", help=f"default: the best for the data; {', '.join(NEEDS)}")
    add("--bins", type=int, metavar="N", help="of the PMF (default: up to 50)")
    add("--range", nargs=2, metavar=("LOW", "HIGH"), help='of the PMF, such as "1.3 nm" "3.2 nm"')
    add("--pmf-method", choices=METHODS, help="default: hummer-szabo where the frames allow it")
    add(
        "--pmf-cv",
        type=one_or_two,
        default=["1"],
        metavar="CV [CV]",
        help="a recorded or pulled CV's name, or a pulled one's number from 1; two give a surface",
    )
    add("--remove-radial", action="store_true", help="take -2 kT ln r out of a distance's PMF")
    add("--mirror", metavar="PLANE", help="the pulls cross a symmetric system's plane there")
    add(
        "--mirrored",
        action="store_true",
        help="complete half a system's profile and PMF, at its end or at --mirror",
    )
    add("--friction", metavar="WIDTH", help='add the friction, smoothed over such as "0.05 nm"')
    add("--average", metavar="NAME", help="add the equilibrium mean of cv or a recorded observable")
    add("--rupture", action="store_true", help="add rupture forces and fits; speeds may differ")
    add("--forces", action="store_true", help="add each pull's force in pN to the CSV and the JSON")
    add("--transport", action="store_true", help="add D along the CV, and the permeability")
    add("--charge", type=float, metavar="E", help="of the solute, for --transport's conductance")
    add("--seed", type=int, default=0, metavar="N", help="of the bootstrap (default: 0)")
    add_output_arguments(output := parser.add_argument_group("output"))
    add = output.add_argument
    add("--csv", type=Path, metavar="FILE", help="write the estimates and curves as a table")
    add("--report", type=Path, metavar="FILE.html", help="write a page with plots")


def main(arguments: argparse.Namespace) -> None:
    if arguments.csv:
        check_csv_target(arguments.csv)
        if arguments.report and arguments.report.resolve() == arguments.csv.resolve():
            raise InputError("--csv and --report name the same file.")
    if arguments.report:
        check_page_target(arguments.report)
    if arguments.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {arguments.seed}.")
    summary = _summarize(arguments)
    curves = _further_curves(summary, arguments)
    if arguments.csv:
        report.to_csv(summary, arguments.csv, **curves)
    if arguments.report:
        report.write_page(summary, arguments.report, **curves)
    show((report.to_json if arguments.json else report.to_text)(summary, **curves))


def analyze_folder(folder: Path, *flags: str) -> None:
    """Does what `openneq analyze FOLDER FLAGS...` does."""
    parser = Parser()
    add_arguments(parser)
    main(parser.parse_args([*flags, "--", str(folder)]))


def _summarize(arguments: argparse.Namespace) -> analysis.Summary:
    paths, found = [*arguments.inputs, *arguments.reverse], None
    # The report shortens an absolute path itself, since it must find it in the notes too.
    tails = shortest_tails(map(str, paths))
    names = [str(path) if path.is_absolute() else tails[str(path)] for path in paths]
    if arguments.rupture or any(series_folders(path) for path in expanded(paths) if path.is_dir()):
        series = read_series(arguments.inputs, arguments.reverse, options_of(arguments))
        inputs, found = series.slowest, analysis.rupture(series.pulls, series.reverse)
        if series.no_free_energy:
            why = series.no_free_energy
            _refuse_free_energy_flags(why, arguments)
            summary = without_free_energy(series.pulls[0], found, why, inputs.notes, names)
            return summary.to(arguments.energy_unit or summary.unit)
    else:
        inputs = read_inputs(arguments)
    pulls: Any = inputs.forward or inputs.reverse
    if clamp_of(pulls) is not None:
        _refuse_free_energy_flags(NO_FREE_ENERGY, arguments)
    notes = list(inputs.notes)
    chosen = [_pmf_coordinate(pulls, number_or_name(each)) for each in arguments.pmf_cv]
    coordinate = chosen[0] if len(chosen) == 1 else 0
    if len(chosen) == 2 and (arguments.range or arguments.remove_radial or arguments.mirrored):
        raise InputError("--range, --remove-radial and --mirrored are for one CV, not a surface.")
    plane, crossed = None, arguments.mirror
    if arguments.mirrored:
        plane, crossed = _plane(inputs, arguments, coordinate), None
        place = f"{plane:g} {pulls.coordinates[0].unit}".strip()
        notes.append(f"The profile and the PMF are completed by reflection at {place}.")
    sides = _with_mirror(inputs.forward, crossed), _with_mirror(inputs.reverse, crossed)
    if arguments.charge is not None and not arguments.transport:
        raise InputError("--charge goes only with --transport.")
    transport = arguments.transport and _transport(sides, plane, arguments, notes)
    summary = analysis.summarize(
        *sides,
        estimator=arguments.estimator,
        bins=_bins(coordinate_of(pulls, coordinate).unit, arguments),
        coordinate=coordinate,
        remove_radial=arguments.remove_radial,
        pmf_method=arguments.pmf_method,
        rng=arguments.seed,
        notes=notes,
        inputs=names,
        surface=(chosen[0], chosen[1]) if len(chosen) == 2 else None,
        rupture=found or False,
        force_curves=arguments.forces,
        transport=transport,
    )
    if plane is not None and summary.profile is not None:
        pmf = summary.pmf and summary.pmf.mirrored(plane)
        summary = replace(summary, profile=summary.profile.mirrored(plane), pmf=pmf)
    return summary.to(arguments.energy_unit or summary.unit)


def _refuse_free_energy_flags(why: str, arguments: argparse.Namespace) -> None:
    flags = {name: getattr(arguments, name) for name in _NEED_FREE_ENERGY}
    refuse_without_free_energy(why, **flags, pmf_cv=arguments.pmf_cv != ["1"])
    if arguments.forces and why == NO_FREE_ENERGY:
        raise InputError("--forces cannot be applied, since the force is constant.")


def _plane(inputs: Inputs, arguments: argparse.Namespace, coordinate: int | str) -> float:
    pulls: Any = inputs.forward or inputs.reverse
    if np.ndim(pulls.center) != 1 or pulls.symmetry != "none":
        raise InputError("--mirrored needs the trap centres of a pull that ends at the plane.")
    if isinstance(coordinate, str):
        raise InputError("--mirrored is for the pulled CV, and not for a recorded one.")
    if arguments.mirror is not None:
        return to_float(arguments.mirror, pulls.coordinates[0].unit, "--mirror")
    first, last = pulls.center[[0, -1] if inputs.forward else [-1, 0]].tolist()
    if arguments.transport and abs(first) < 0.05 * abs(last):  # as from a membrane's middle
        if pulls.kind == "umbrella":
            return 0.0
        raise InputError(
            f"The pulls start near 0, so the mirror plane may lie at either end. Pass --mirror "
            f'"0 nm" or --mirror "{last:g} nm".'
        )
    return float(last)


def _transport(
    sides: tuple[PathEnsemble | None, ...],
    plane: float | None,
    arguments: argparse.Namespace,
    notes: list[str],
) -> analysis.Transport:
    """Windows that exchange have no D, so that comes from the pulls of the same run."""
    forward, *reverse = filter(None, sides)
    options: dict[str, Any] = {
        "span": arguments.range,
        "mirrored": plane,
        "charge": arguments.charge,
    }
    if forward.walkers is not None and (folder := pulls_beside(arguments.inputs[0])):
        beside, options["windows"] = read([folder], [], Options()), forward
        forward, *reverse = filter(None, (beside.forward, beside.reverse))
        notes.append(f"The diffusion coefficient is from the pulls in {folder}.")
    return analysis.transport(forward, *reverse, **options, rng=arguments.seed)


def _with_mirror(pulls: PathEnsemble | None, plane: str | None) -> PathEnsemble | None:
    if pulls is None or plane is None:
        return pulls
    if pulls.kind != "pull" or np.ndim(pulls.center) != 1 or len(pulls.center) < 3:
        raise InputError("--mirror needs an ordinary pull of one CV, with frames between its ends.")
    place = to_float(plane, pulls.coordinates[0].unit, "--mirror")
    return replace(pulls, symmetry="mirror", mirror=place)


def _pmf_coordinate(pulls: PathEnsemble, chosen: int | str) -> int | str:
    """The command line counts from 1, and the analysis from 0."""
    if isinstance(chosen, str):
        return chosen if is_recorded(pulls, chosen) else pick_coordinate(pulls, chosen)
    if not 1 <= chosen <= len(pulls.coordinates):
        raise InputError(f"--pmf-cv must be between 1 and {len(pulls.coordinates)}, or a name.")
    return chosen - 1


def _bins(unit: str, arguments: argparse.Namespace) -> Any:
    if arguments.bins is not None and not 1 <= arguments.bins <= MAX_BINS:
        raise InputError(f"--bins must be between 1 and {MAX_BINS}, not {arguments.bins}.")
    if arguments.range is None:
        return arguments.bins
    low, high = sorted(to_float(end, unit, "--range") for end in arguments.range)
    if low == high:
        raise InputError("--range needs two different ends.")
    return np.linspace(low, high, (arguments.bins or 50) + 1)


def _further_curves(
    summary: analysis.Summary, arguments: argparse.Namespace
) -> dict[str, analysis.Profile]:
    curves = {}
    pulls: Any = summary.forward or summary.reverse
    if pulls.kind == "umbrella" and (arguments.friction or arguments.average):
        raise InputError("--friction and --average are for pulls, and these are umbrella windows.")
    if arguments.friction is not None:
        width = 0 if arguments.friction == "0" else arguments.friction
        curves["friction"] = analysis.friction(pulls, smoothing=width).to(summary.unit)
    if arguments.average is not None:
        curves["average"] = average_of(summary, arguments.average)
    return curves
