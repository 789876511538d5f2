"""A PLUMED COLVAR file with the components of a MOVINGRESTRAINT, or the bias of a RESTRAINT."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from openneq.data.ensemble import Array, Coordinate
from openneq.errors import InputError, option
from openneq.findings import warn_corrected
from openneq.io.assemble.fitted_window import fitted_window
from openneq.io.assemble.gather import gather
from openneq.io.assemble.raw_pull import RawPull, cumulative, fit_springs, stretch, trap_work
from openneq.io.assemble.restarts import stitched
from openneq.io.assemble.sparse_rows import known_spring, with_integrated_work
from openneq.io.file import File, Source, each
from openneq.io.formats.blocks import Columns
from openneq.io.options import Reading, cv_scale, is_unit_of

_PRINT = "PRINT the CV and all the restraint's components, as in ARG=d,steer.*"
_NOT_A_PULL = "Runs of metadynamics and its kin are not pulls, and need reweighting of their own."
_ADAPTIVE_LABELS = r"meta|mtd|opes|^(pb|ves|wt)($|[\d_])"
_ADAPTIVE_COMPONENTS = ("rbias", "rct", "acc", "maxbias", "zed", "neff", "nker")


@dataclass(frozen=True)
class _Restrained:
    """One argument of one restraint."""

    label: str
    argument: str

    def column(self, component: str) -> str:
        return f"{self.label}.{self.argument}_{component}"


def detect(file: File) -> bool:
    return file.says(r"#!\s*FIELDS")


def read(files: list[File], reading: Reading) -> list[Source]:
    heaped: list[str] = []  # for each file, the work column that looks like a sum of hills, or ""

    def pulls() -> Iterator[RawPull]:
        yield from each(files, lambda file: _pull(file, heaped, reading))
        if heaped and all(heaped):
            raise InputError(
                f"{files[0].name}: {heaped[0]} never falls, as in metadynamics, and nothing in the "
                f"files shows a moving trap. {_NOT_A_PULL} If it is a MOVINGRESTRAINT's, {_PRINT}."
            )

    return gather(pulls(), reading, f"For a PMF, {_PRINT}.")


def periods(text: str, name: str) -> dict[str, float]:
    """Of each periodic CV."""
    bounds = {}
    for end, cv, value in re.findall(r"#![ \t]*SET[ \t]+(min|max)_(\S+)[ \t]+(\S+)", text, re.I):
        multiple, pi, _ = value.lower().partition("pi")
        try:
            number = float(f"{multiple}1" if multiple in ("", "-", "+") else multiple.rstrip("*"))
        except ValueError:
            raise InputError(f"{name}: cannot read the period of {cv!r} from {value!r}.") from None
        bounds[end.lower(), cv.lower()] = number * (math.pi if pi else 1)
    spans = {cv: top - bounds.get(("min", cv), top) for (end, cv), top in bounds.items()}
    return {cv: span for cv, span in spans.items() if 0 < span < math.inf}


def _pull(file: File, heaped: list[str], reading: Reading) -> RawPull:
    text = file.text()
    columns = Columns(text, file.name, header=r"#![ \t]*FIELDS(.*)")
    if "time" not in columns:
        raise InputError(f"{file.name} has no time column.")
    energy, in_kt = reading.energy_scale(reading.energy_unit("PLUMED", "kJ/mol"))
    found = (re.fullmatch(r"([^.]+)\.(.+)_(?:cntr|work|kappa)", name) for name in columns)
    restrained = list(dict.fromkeys(_Restrained(*match.groups()) for match in found if match))
    _refuse_changing_biases(columns, restrained, file.name)
    time = columns["time"]
    pull = RawPull(file.name, np.zeros_like(time), time, reading.time_scale("PLUMED"), in_kt=in_kt)
    if restrained and all(one.column("cntr") in columns for one in restrained):
        pull = _with_traps(pull, columns, restrained, periods(text, file.name), energy, reading)
    pull, wraps = _unwrapped(pull)
    work = _recorded_work(columns, restrained)
    if work is None and not restrained:
        return stitched(_window(pull, columns, periods(text, file.name), energy, reading))
    if work is None:
        reading.note("PLUMED: the work is not printed, so it was integrated from the rows.")
        no_spring = f"has no work or kappa column. Pass {option('spring_constant')}."
        return stitched(with_integrated_work(pull, reading, f"{_PRINT}.", no_spring))
    if not restrained:
        total = next(name for name in columns if name.endswith(".work"))
        reading.note(f"PLUMED: took the column {total} as the work of a moving trap.")
        heaped.append(total if _looks_heaped(columns, total) else "")
    pull = replace(pull, work=work * energy)
    return stitched(_mended(pull, wraps, reading) if wraps else pull, columns.starts)


def _unwrapped(pull: RawPull) -> tuple[RawPull, list[int]]:
    """With a continuous centre, and the intervals in which it jumped by a period."""
    if pull.center is None:
        return pull, []
    center = pull.center.copy()
    wraps = np.zeros(len(pull) - 1, dtype=bool)
    for i, coordinate in enumerate(pull.coordinates):
        if coordinate.period:
            wraps |= np.abs(np.diff(center[:, i])) > coordinate.period / 2
            center[:, i] = np.unwrap(center[:, i], period=coordinate.period)
    return replace(pull, center=center), np.flatnonzero(wraps).tolist()


def _mended(pull: RawPull, wraps: list[int], reading: Reading) -> RawPull:
    """PLUMED books a jump by a period as a move of the trap. Its other steps are right."""
    fault = f"{pull.name}: the centre jumps by a period, which PLUMED wrongly books as work."
    spring = known_spring(pull, reading)
    if pull.cv is None or spring is None:
        raise InputError(f"{fault} To let openneq mend that, {_PRINT}.")
    steps = np.diff(pull.work)
    steps[wraps] = np.diff(trap_work(pull, spring))[wraps]
    warn_corrected(f"{fault} The work of that interval was integrated from the rows instead.")
    return replace(pull, work=pull.work[0] + cumulative(steps))


def _refuse_changing_biases(columns: Columns, restrained: list[_Restrained], name: str) -> None:
    labels = {one.label for one in restrained}
    for column in sorted(columns, key=lambda name: not name.endswith(".work")):
        label, _, component = column.partition(".")
        if label in labels:
            continue
        is_named = component in ("work", "bias") and re.search(_ADAPTIVE_LABELS, label)
        if is_named or component in _ADAPTIVE_COMPONENTS or (labels and component == "work"):
            raise InputError(
                f"{name}: {column} is not the work of a moving trap, but belongs to a bias that "
                f"changes as the run goes. {_NOT_A_PULL}"
            )


def _looks_heaped(columns: Columns, total: str) -> bool:
    """Work that only grows is that of a fast pull only if some CV moves on steadily."""
    label, time = total.removesuffix(".work"), columns["time"]
    if f"{label}.force2" in columns or len(time) < 20 or (np.diff(columns[total]) < 0).any():
        return False
    cvs = [name for name in columns if name != "time" and not name.startswith(f"{label}.")]
    if not cvs:
        return f"{label}.bias" in columns
    return not any(abs(np.corrcoef(time, columns[name])[0, 1]) > 0.8 for name in cvs)


def _window(
    pull: RawPull, columns: Columns, periodic: dict[str, float], energy: float, reading: Reading
) -> RawPull:
    """From each bias that is ½k(CV − centre)². Others, such as walls, are part of the system."""
    cvs = [name for name in columns if not re.fullmatch(r"time|.*\.(bias|force2)", name)]
    described = {name: _coordinate(periodic.get(name), reading) for name in cvs}
    values = {name: (columns[name] * scale, kind) for name, (scale, kind) in described.items()}
    biases = {name: columns[name] * energy for name in columns if name.endswith(".bias")}
    advice = (
        f"For a pull, {_PRINT}. For an umbrella window, PRINT the CV and the RESTRAINT's bias, or "
        "give a WHAM metadata file instead, with the path, centre and spring constant of each "
        "window."
    )
    return fitted_window(pull, values, biases, advice)


def _recorded_work(columns: Columns, restrained: list[_Restrained]) -> Array | None:
    totals = [name for name in columns if name.endswith(".work")]
    if not restrained:
        return columns[totals[0]] if len(totals) == 1 else None
    names = []
    for label in dict.fromkeys(one.label for one in restrained):
        shares = [one.column("work") for one in restrained if one.label == label]
        names += [f"{label}.work"] if f"{label}.work" in totals else shares
    if not all(name in columns for name in names):
        return None
    return np.asarray(columns.stacked(names).sum(axis=1))


def _with_traps(
    pull: RawPull,
    columns: Columns,
    restrained: list[_Restrained],
    periods: dict[str, float],
    energy: float,
    reading: Reading,
) -> RawPull:
    # A component such as d.z appears in the restraint's columns as d_z.
    spelled = {name.replace(".", "_"): name for name in columns}
    cvs = [spelled.get(one.argument.replace(".", "_"), "") for one in restrained]
    described = [_coordinate(periods.get(name), reading) for name in cvs]
    scale, coordinates = np.array([s for s, _ in described]), [c for _, c in described]
    center = columns.stacked([one.column("cntr") for one in restrained]) * scale
    cv = columns.stacked(cvs) * scale if all(cvs) else None
    kappas = [one.column("kappa") for one in restrained]
    spring = None
    if all(name in columns for name in kappas):
        spring = columns.stacked(kappas) * energy / scale**2
    biases = list(dict.fromkeys(f"{one.label}.bias" for one in restrained))
    if cv is not None and all(name in columns for name in biases):
        bias = columns.stacked(biases).sum(axis=1) * energy
        halves = stretch(center, cv, coordinates) ** 2 / 2
        if spring is None:
            spring = fit_springs(halves, bias)
        elif np.linalg.norm((spring * halves).sum(axis=1) - bias) > 0.2 * np.linalg.norm(bias):
            reading.note("PLUMED: the bias is not ½k(CV − centre)² in all rows (VERSE, or FMT?).")
            cv = None
    names = [name or one.argument for name, one in zip(cvs, restrained, strict=True)]
    pull = replace(pull, center=center, coordinates=coordinates, cv_names=names)
    return replace(pull, cv=cv, spring=spring)


def _coordinate(period: float | None, reading: Reading) -> tuple[float, Coordinate]:
    if period and math.isclose(period, 2 * math.pi, rel_tol=1e-3):
        if is_unit_of(reading.options.input_cv_unit or "", "rad"):  # a length is for other CVs
            reading.check_unit("cv", "rad", "PLUMED's angle")
        return 1.0, Coordinate("cv", "rad", 2 * math.pi)
    scale, unit = cv_scale(reading.cv_unit("PLUMED", "nm"))
    return scale, Coordinate("cv", unit, period and period * scale)
