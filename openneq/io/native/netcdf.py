"""Reading openneq's own file. docs/file-format.md describes it; `writer` writes it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from openneq.data.ensemble import Array, Coordinate, PathEnsemble, window_segments
from openneq.errors import InputError
from openneq.findings import warn_harmless
from openneq.stops import stops_deferred
from openneq.units import Kelvin

FORMAT_VERSION = 2  # the newest that is read
PULLS_VERSION, WINDOWS_VERSION = 1, 2  # the oldest that can hold each
WHOLE, FAILED = 1, 2  # any other status marks a trajectory that was never written to its end
MAX_VALUES = 2_000_000_000
STRUCTURAL = (
    "openneq_format_version",
    "temperature",
    "kind",
    "symmetry",
    "mirror",
    "openneq_left_out",
    "openneq_unsettled",
    "openneq_unsettled_share",
)


def numbered(name: str, position: int) -> str:
    """The variable for one of several CVs: cv, cv_2, cv_3."""
    return name if position == 0 else f"{name}_{position + 1}"


def read(path: Path) -> PathEnsemble:
    """All the whole trajectories of a file, in the order of their starting states."""
    with opened(path) as file:
        if exchanges(file):
            return _windows(file, path)
        status, rows = _whole_rows(file)
        if cut := int(np.sum(status == 0)):  # the library reads zeros past the end of a file
            warn_harmless(f"{path} is truncated: {cut} of its {len(status)} trajectories are lost.")
        return _ensemble(file, rows, failed=int(np.sum(status == FAILED)))


def read_layout(path: Path) -> PathEnsemble:
    """A file's protocol and metadata, as an ensemble of no trajectories."""
    with opened(path) as file:
        return _windows(file, path)[:0] if exchanges(file) else _ensemble(file, np.arange(0), 0)


def read_ends(path: Path) -> PathEnsemble:
    """Only the work and the first CV of the first and last frames, which take little memory."""
    with opened(path) as file:
        if exchanges(file):
            return _windows(file, path)
        status, rows = _whole_rows(file)
        work, cv = (
            np.column_stack([file[name][:, frame][rows] for frame in (0, -1)])
            for name in ("work", "cv")
        )
        return PathEnsemble(work, cv=cv, failed=int(np.sum(status == FAILED)))


def read_indices(path: Path) -> set[int]:
    """The indices of the trajectories that have finished or failed."""
    with opened(path) as file:
        status = file["status"][:]
        return set(file["index"][: len(status)][np.isin(status, (WHOLE, FAILED))].tolist())


def read_seeds(path: Path) -> dict[str, int]:
    """The random seed of each trajectory that has one, by its id."""
    with opened(path) as file:
        pairs = zip(_ids(file), file["seed"][:].tolist(), strict=False)  # a run may be adding to it
        return {key: seed for key, seed in pairs if key and seed}


def has_id(path: Path, key: str) -> bool:
    with opened(path) as file:
        return key in _ids(file)


def _ids(file: Any) -> list[str]:
    return [row.tobytes().rstrip(b"\0").decode(errors="ignore") for row in file["id"][:]]


def holds(path: Path, work: Array) -> bool:
    """Whether a trajectory with this very work is in the file. No work at all is no match."""
    with opened(path) as file:
        comparable = work.any() and not exchanges(file)
        alike = np.flatnonzero(file["work"][:, -1] == work[-1]) if comparable else ()
        return any(np.array_equal(file["work"][row], work) for row in alike)


def exchanges(file: Any) -> bool:
    """Whether it holds windows that exchange. It then grows by samples, not by trajectories."""
    return "sample" in file.dimensions


def whole_samples(file: Any) -> int:
    return int(np.logical_and.accumulate(file["status"][:] == WHOLE).sum())


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The file, checked to be ours, with whatever goes wrong in reading it named as damage."""
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        with stops_deferred(), netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            _check_header(file, path)
            yield file
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except UnicodeEncodeError:
        raise InputError(
            f"{path} has a name that is not UTF-8, which NetCDF cannot open."
        ) from None
    except (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, truncated or not NetCDF ({error}).") from None


def _whole_rows(file: Any) -> tuple[Any, Any]:
    """Every row's status, and the whole rows in the order of their starting states."""
    status = file["status"][:]
    rows = np.flatnonzero(status == WHOLE)
    return status, rows[np.argsort(file["index"][: len(status)][rows], kind="stable")]


def _check_header(file: Any, path: Path) -> None:
    if "openneq_format_version" not in file.ncattrs():
        raise InputError("this NetCDF file was not written by openneq.")
    if (version := int(file.openneq_format_version)) > FORMAT_VERSION:
        raise InputError(
            f"the file has format version {version}, and this openneq reads up to "
            f"{FORMAT_VERSION}. Upgrade openneq."
        )
    sizes = {name: np.prod(var.shape, dtype=float) for name, var in file.variables.items()}
    if (values := sum(sizes.values())) > MAX_VALUES:
        raise InputError(f"it declares {values:.3g} values, over the limit of {MAX_VALUES:.3g}.")
    growing = "sample" if exchanges(file) else "trajectory"
    fixed = [name for name in sizes if growing not in file[name].dimensions]
    least = sum(sizes[name] * np.dtype(file[name].dtype).itemsize for name in fixed)
    if file.data_model.startswith("NETCDF3") and least > path.stat().st_size:
        raise InputError("the file is truncated before its first trajectory.")


def _ensemble(file: Any, rows: Any, failed: int) -> PathEnsemble:
    def values(name: str) -> Any:
        variable = file[name]
        if "trajectory" not in variable.dimensions:
            return variable[:]
        block = variable[: rows.max(initial=-1) + 1]
        return block if np.array_equal(rows, np.arange(len(block))) else block[rows]

    own = {name: _stacked(file, name, values) for name in ("work", "time", "segments")}
    return PathEnsemble(**_shared_fields(file, values), **own, failed=failed)


def _windows(file: Any, path: Path) -> PathEnsemble:
    """The samples of each window follow those of the one before, as if they had run in turn."""
    stored, windows = whole_samples(file), len(file.dimensions["window"])
    if cut := int(np.sum(file["status"][stored:] == 0)):
        warn_harmless(f"{path} is truncated: the last {cut} samples of each window are lost.")
    unsettled = max(int(file.openneq_unsettled), int(stored * file.openneq_unsettled_share))
    sets = len(file.dimensions["trajectory"])
    if stored < unsettled + 2:  # nothing to analyse yet
        sets, stored, unsettled = 0, 2, 0

    def values(name: str) -> Any:
        variable = file[name]
        if variable.dimensions == ("window",):
            return variable[:].repeat(stored)
        if "sample" not in variable.dimensions:
            return variable[:][:sets]
        block = variable[:stored] if sets else np.empty((stored, 0, windows))
        return np.moveaxis(block, 0, -1).reshape(sets, windows * stored)

    timed = sets and "time" in file.variables
    return PathEnsemble(
        np.zeros((sets, windows * stored)),
        **_shared_fields(file, values),
        time=np.ptp(file["time"][:2]) * np.arange(windows * stored) if timed else None,
        segments=window_segments(windows, stored, unsettled),
        walkers=values("walker"),
    )


def _shared_fields(file: Any, values: Callable[[str], Any]) -> dict[str, Any]:
    """What both kinds of file hold. `values` gives a variable, shaped as in an ensemble."""

    def text(name: str) -> list[str]:
        lines = [row.tobytes().rstrip(b"\0").decode(errors="ignore") for row in values(name)]
        return lines if any(lines) else []

    described = [file[name] for name in _present(file, "center") or _present(file, "cv")]
    observables = {file[name].long_name: name for name in _present(file, "observable")}
    kelvin = _number(file, "temperature")
    return {
        **{name: _stacked(file, name, values) for name in ("center", "cv", "spring_constant")},
        "temperature": kelvin and Kelvin(kelvin),
        "kind": file.kind,
        "symmetry": file.symmetry,
        "mirror": _number(file, "mirror"),
        "coordinates": [Coordinate(v.long_name, _unit(v), _number(v, "period")) for v in described],
        "observables": {name: values(variable) for name, variable in observables.items()},
        "observable_units": {name: _unit(file[each]) for name, each in observables.items()},
        "labels": text("label"),
        "ids": text("id"),
        "left_out": int(_number(file, "openneq_left_out") or 0),
        "metadata": {k: str(file.getncattr(k)) for k in file.ncattrs() if k not in STRUCTURAL},
    }


def _present(file: Any, name: str) -> list[str]:
    return list(takewhile(file.variables.__contains__, (numbered(name, i) for i in count())))


def _stacked(file: Any, name: str, values: Callable[[str], Any]) -> Any:
    columns = [values(variable) for variable in _present(file, name)]
    return np.stack(columns, axis=-1) if len(columns) > 1 else next(iter(columns), None)


def _number(holder: Any, attribute: str) -> float | None:
    return float(holder.getncattr(attribute)) if attribute in holder.ncattrs() else None


def _unit(variable: Any) -> str:
    return "" if variable.units == "1" else str(variable.units)
