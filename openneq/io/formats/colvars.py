"""A Colvars .colvars.traj file with a harmonic restraint, moving or fixed."""

import math
import re
from dataclasses import replace

import numpy as np

from openneq.data.ensemble import Array, Coordinate
from openneq.errors import InputError, option
from openneq.findings import REMARK, add_finding
from openneq.io.assemble.fitted_window import fitted_window
from openneq.io.assemble.gather import gather
from openneq.io.assemble.raw_pull import RawPull, fit_springs, stretch, unnamed_cv
from openneq.io.assemble.restarts import stitched
from openneq.io.assemble.sparse_rows import known_spring, with_integrated_work
from openneq.io.file import File, Source, each
from openneq.io.formats.blocks import Columns
from openneq.io.options import Reading, cv_scale

_NAME_WIDTH = 21
_OUTPUT = "outputAccumulatedWork and outputCenters in the restraint"


def detect(file: File) -> bool:
    named = ".colvars.traj" in file.path.name.lower() and file.says(r"#\s*step\s")
    return named or file.says(r"#[ \t]*step[ \t](.*[ \t])?(x0|fa|ft|E|W)_(?!k(j|cal|t)\b)\S")


def read(files: list[File], reading: Reading) -> list[Source]:
    advice = (
        "For a PMF, set outputCenters and outputEnergy in the restraint, or pass "
        f"{option('spring_constant')}."
    )
    return gather(each(files, lambda file: _pull(file, reading)), reading, advice)


def _pull(file: File, reading: Reading) -> RawPull:
    columns = Columns(file.text(), file.name, header=r"#[ \t]*(step[ \t].*)")
    # The units are the host's: Å and kcal/mol in NAMD and LAMMPS, nm and kJ/mol in GROMACS.
    in_nm = (reading.options.input_cv_unit or "").strip().lower() == "nm"
    energy_unit = reading.energy_unit("Colvars", "kJ/mol" if in_nm else "kcal/mol")
    energy, in_kt = reading.energy_scale(energy_unit)
    step = columns["step"]
    centers = [name for name in columns if name.startswith("x0_")]
    pull = RawPull(file.name, np.zeros_like(step), step, reading.timestep, in_kt=in_kt)
    pull = replace(pull, cv_names=_cv_names(centers, columns), work_continues=True)
    on_a_sphere = any(_is_on_a_sphere(columns, name) for name in centers)
    if on_a_sphere:
        center = columns.stacked(centers)  # the trap is not harmonic in these components
        pull = replace(pull, center=center, coordinates=[Coordinate()] * center.shape[1])
    elif centers:
        pull = _with_traps(pull, columns, centers, _cv_unit(columns, energy_unit, reading), energy)
    works = [name for name in columns if name.startswith("w_")]
    if works:
        work = columns.stacked(works).sum(axis=1) * energy
        if not _has_wrapped_work(pull, work, reading):
            return stitched(replace(pull, work=work))
    elif not centers:
        return stitched(_window(pull, columns, energy_unit, energy, reading))
    elif pull.spring is not None and not np.diff(columns.stacked(centers), axis=0).any():
        return stitched(pull)
    if on_a_sphere:
        raise InputError(
            f"{file.name}: the work on a unit vector or a rotation cannot be integrated from the "
            "rows. Set outputAccumulatedWork in the restraint."
        )
    if not works:
        reading.note("Colvars: the work is not printed, so it was integrated from the rows.")
    no_spring = (
        "has no work that can be used, and no constant spring fits it. Pass "
        f"{option('spring_constant')} (forceConstant / width²), or set outputAccumulatedWork."
    )
    return stitched(with_integrated_work(pull, reading, f"Set {_OUTPUT}.", no_spring))


def _cv_unit(columns: Columns, energy_unit: str, reading: Reading) -> str:
    centers = [columns.stacked([name]) for name in columns if name.startswith("x0_")]
    wraps = any((np.abs(np.abs(np.diff(center, axis=0)) - 350) <= 10).any() for center in centers)
    if wraps or reading.is_angular:
        return reading.cv_unit("Colvars", "deg")
    return reading.cv_unit("Colvars", "nm" if "kj" in energy_unit.lower() else "Å")


def _has_wrapped_work(pull: RawPull, work: Array, reading: Reading) -> bool:
    """Once the centre has passed ±180°, Colvars books a whole turn as the move of every step."""
    if pull.center is None or len(pull) < 2 or not pull.coordinates[0].period:
        return False
    spring = known_spring(pull, reading)
    if pull.cv is None or spring is None:
        wrapped = bool(np.abs(pull.center).max() > math.pi + 1e-6)
    else:
        force = np.abs(spring * pull.stretch).max()
        most = force * np.abs(np.diff(pull.center, axis=0)).sum(axis=1).max()
        moves = np.diff(work)[np.diff(pull.clock) > 0]
        wrapped = 0 < 5 * most < np.abs(moves).max(initial=0)
    if wrapped:
        reason = (
            "Colvars prints a wrong work once the centre of an angle has passed ±180°, so the work "
            "was integrated from the rows."
        )
        add_finding(REMARK, "wrapped-work", reason)
    return bool(wrapped)


def _window(
    pull: RawPull, columns: Columns, energy_unit: str, energy: float, reading: Reading
) -> RawPull:
    scale, unit = cv_scale(_cv_unit(columns, energy_unit, reading))
    kind = unnamed_cv(unit)
    cvs = [n for n in columns if columns.width(n) == 1 and not re.match(r"step$|(e|f[at]|v)_", n)]
    energies = {name: columns[name] * energy for name in columns if name.startswith("e_")}
    advice = (
        f"For a pull, set {_OUTPUT}. For an umbrella window, set outputEnergy, or give a WHAM "
        "metadata file instead."
    )
    return fitted_window(pull, {n: (columns[n] * scale, kind) for n in cvs}, energies, advice)


def _cv_names(centers: list[str], columns: Columns) -> list[str]:
    """The components of a vector share its name."""
    return [
        _value_column(center, columns) or center.removeprefix("x0_")
        for center in centers
        for _ in range(columns.width(center))
    ]


def _is_on_a_sphere(columns: Columns, name: str) -> bool:
    """As a unit vector or a quaternion is."""
    lengths = np.linalg.norm(columns.stacked([name]), axis=1)
    return columns.width(name) > 1 and np.allclose(lengths, 1, rtol=0, atol=1e-6)


def _with_traps(
    pull: RawPull, columns: Columns, centers: list[str], unit: str, energy: float
) -> RawPull:
    scale, unit = cv_scale(unit)
    center = columns.stacked(centers) * scale
    coordinates = [unnamed_cv(unit)] * center.shape[1]
    if unit == "rad":
        center = np.unwrap(center, axis=0)
    pull = replace(pull, center=center, coordinates=coordinates)
    values = [_value_column(name, columns) for name in centers]
    if not all(values):
        return pull
    cv = columns.stacked(values) * scale
    distance = stretch(center, cv, coordinates)
    # forceConstant is not k, which also depends on the CV's width, so k is fitted.
    spring = None
    for name in columns:
        if spring is None and name.startswith("e_"):
            spring = fit_springs(distance**2 / 2, columns[name] * energy)
    forces = [f"fa_{name[3:]}" for name in centers]
    if spring is None and all(name in columns for name in forces):
        spring = _springs_from_forces(distance, columns.stacked(forces) * energy / scale)
    return replace(pull, cv=cv, spring=spring)


def _value_column(center: str, columns: Columns) -> str:
    name = center[3:]
    is_cut = len(center) >= _NAME_WIDTH
    matches = [other for other in columns if other == name or (is_cut and other.startswith(name))]
    if len(matches) == 1 and columns.width(matches[0]) == columns.width(center):
        return matches[0]
    return ""


def _springs_from_forces(distance: Array, force: Array) -> Array | None:
    if force.shape != distance.shape:
        return None
    fits = [fit_springs(d[:, None], f) for d, f in zip(distance.T, force.T, strict=True)]
    found = [fit for fit in fits if fit is not None]
    return np.concatenate(found) if len(found) == len(fits) else None
