"""Reading openneq's own file. docs/file-format.md describes it; `writer` writes it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from openneq.data.ensemble import Array, Coordinate, PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples, from_frames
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


def read(path: Path) -> PullsOrWindows:
    """The samples of a file's windows, or its whole pulls in the order of their starting states."""
    with opened(path) as file:
        if exchanges(file):
            return _exchanging_windows(file, _settled_samples(file, path))
        status, rows = _whole_rows(file)
        cut = int(np.sum(status == 0))  # the library reads zeros past the end of a file
        if cut:
            warn_harmless(f"{path} is truncated: {cut} of its {len(status)} trajectories are lost.")
        failed, time = int(np.sum(status == FAILED)), _time(file)
        if file.kind == "umbrella":
            return from_frames(_ensemble(file, rows, failed, time=None), time)
        return _ensemble(file, rows, failed, time)


def read_layout(path: Path) -> PullsOrWindows:
    """A file's protocol and metadata, with no trajectories or samples."""
    with opened(path) as file:
        if exchanges(file):
            return _exchanging_windows(file, range(0))
        return _ensemble(file, np.arange(0), 0, _time(file))


def read_ends(path: Path) -> PathEnsemble:
    """Only the work and the first CV of the first and last frames, which take little memory."""
    with opened(path) as file:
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
        ids, seeds = _texts(file["id"][:]), file["seed"][:].tolist()
        pairs = zip(ids, seeds, strict=False)  # a run may be adding to it
        return {key: seed for key, seed in pairs if key and seed}


def has_id(path: Path, key: str) -> bool:
    with opened(path) as file:
        return key in _texts(file["id"][:])


def _texts(rows: Any) -> list[str]:
    return [row.tobytes().rstrip(b"\0").decode(errors="ignore") for row in rows]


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
    version = int(file.openneq_format_version)
    if version > FORMAT_VERSION:
        raise InputError(
            f"the file has format version {version}, and this openneq reads up to "
            f"{FORMAT_VERSION}. Upgrade openneq."
        )
    sizes = {name: np.prod(var.shape, dtype=float) for name, var in file.variables.items()}
    values = sum(sizes.values())
    if values > MAX_VALUES:
        raise InputError(f"it declares {values:.3g} values, over the limit of {MAX_VALUES:.3g}.")
    growing = "sample" if exchanges(file) else "trajectory"
    fixed = [name for name in sizes if growing not in file[name].dimensions]
    least = sum(sizes[name] * np.dtype(file[name].dtype).itemsize for name in fixed)
    if file.data_model.startswith("NETCDF3") and least > path.stat().st_size:
        raise InputError("the file is truncated before its first trajectory.")


def _time(file: Any) -> Any:
    return file["time"][:] if "time" in file.variables else None


def _ensemble(file: Any, rows: Any, failed: int, time: Array | None) -> PathEnsemble:
    def values(name: str) -> Any:
        variable = file[name]
        if "trajectory" not in variable.dimensions:
            return variable[:]
        block = variable[: rows.max(initial=-1) + 1]
        return block if np.array_equal(rows, np.arange(len(block))) else block[rows]

    return PathEnsemble(
        values("work"),
        **_shared_fields(file, values),
        time=time,
        kind=file.kind,
        symmetry=file.symmetry,
        mirror=_number(file, "mirror"),
        segments=_stacked(file, "segments", values),
        failed=failed,
    )


def _settled_samples(file: Any, path: Path) -> range:
    """The whole samples after the equilibration, or none while there are too few to analyse."""
    stored = whole_samples(file)
    lost = int(np.isin(file["status"][stored:], (0, WHOLE)).sum())
    if lost:
        warn_harmless(
            f"{path} is truncated or damaged: the last {lost} samples of each window are lost."
        )
    share = file.openneq_unsettled_share
    unsettled = max(int(file.openneq_unsettled), int(stored * share), 0)
    return range(unsettled, stored) if stored >= unsettled + 2 else range(0)


def _exchanging_windows(file: Any, samples: range) -> WindowSamples:
    replicas = len(file.dimensions["trajectory"]) if samples else 0
    windows, time = len(file.dimensions["window"]), _time(file)
    if time is not None:
        time = np.tile(time[samples.start : samples.stop].repeat(windows), replicas)

    def values(name: str) -> Any:
        variable = file[name]
        if "sample" in variable.dimensions:  # replica after replica, each in order of time
            return variable[samples.start : samples.stop].swapaxes(0, 1).ravel()
        return variable[:][:replicas] if "trajectory" in variable.dimensions else variable[:]

    return WindowSamples(
        **_shared_fields(file, values),
        window=np.tile(np.arange(windows, dtype=np.int32), len(samples) * replicas),
        replica=np.arange(replicas, dtype=np.int32).repeat(len(samples) * windows),
        walker=values("walker"),
        time=time,
    )


def _shared_fields(file: Any, values: Callable[[str], Any]) -> dict[str, Any]:
    """What pulls and windows both have. `values` gives a variable in the shape that they need."""
    labels, ids = _texts(values("label")), _texts(values("id"))
    described = [file[name] for name in _present(file, "center") or _present(file, "cv")]
    observables = {file[name].long_name: name for name in _present(file, "observable")}
    kelvin = _number(file, "temperature")
    return {
        **{name: _stacked(file, name, values) for name in ("center", "cv", "spring_constant")},
        "temperature": kelvin and Kelvin(kelvin),
        "coordinates": [Coordinate(v.long_name, _unit(v), _number(v, "period")) for v in described],
        "observables": {name: values(variable) for name, variable in observables.items()},
        "observable_units": {name: _unit(file[each]) for name, each in observables.items()},
        "labels": labels if any(labels) else (),
        "ids": ids if any(ids) else (),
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
