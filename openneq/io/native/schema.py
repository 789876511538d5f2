"""The attributes and variables of openneq's own file. docs/file-format.md describes them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from openneq._version import __version__
from openneq.data.ensemble import Array, Coordinate, PathEnsemble
from openneq.data.records.studies import shareable
from openneq.data.windows import PullsOrWindows, WindowSamples
from openneq.io.native.netcdf import PULLS_VERSION, WINDOWS_VERSION, numbered

_TEXT_WIDTHS = {"id": 32, "label": 128}
_TIME = Coordinate("time", "ps")
_SEED = Coordinate("random seed, 0 if unknown")


def define_pulls(file: Any, layout: PathEnsemble, time: Array | None) -> None:
    _define_header(file, layout, PULLS_VERSION)
    file.createDimension("trajectory", None)
    file.createDimension("frame", layout.work.shape[1])
    if time is not None:
        _variable(file, "time", ("frame",), _TIME)[:] = time
    _define_traps(file, layout, "frame")
    if layout.segments is not None:
        file.createDimension("segment", len(layout.segments))
        file.createDimension("bound", 2)
        meaning = Coordinate("first and last frame of each step or window")
        _variable(file, "segments", ("segment", "bound"), meaning, "i4")[:] = layout.segments
    both = ("trajectory", "frame")
    _variable(file, "work", both, Coordinate("work done on the system", layout.energy_unit))
    _define_values(file, layout, both)
    _variable(file, "index", ("trajectory",), Coordinate("order of the starting states"), "i4")
    _variable(file, "seed", ("trajectory",), _SEED, "i4")
    # Last in the record, so that a file cut anywhere in a trajectory loses its status.
    _variable(file, "status", ("trajectory",), Coordinate("1 whole, 2 failed"), "i4")


def define_windows(file: Any, layout: WindowSamples, unsettled: int, share: float) -> None:
    _define_header(file, layout, WINDOWS_VERSION)
    file.openneq_unsettled, file.openneq_unsettled_share = np.int32(unsettled), float(share)
    file.createDimension("sample", None)
    file.createDimension("trajectory", len(layout))
    file.createDimension("window", len(layout.center))
    if layout.time is not None:
        _variable(file, "time", ("sample",), _TIME)
    _define_traps(file, layout, "window")
    every = ("sample", "trajectory", "window")
    _define_values(file, layout, every)
    _variable(file, "walker", every, Coordinate("copy of the system in the window"), "i4")
    _variable(file, "seed", ("trajectory",), _SEED, "i4")
    _variable(file, "status", ("sample",), Coordinate("1 whole"), "i4")


def write_names(file: Any, rows: slice, ids: Sequence[str], labels: Sequence[str]) -> None:
    for name, texts in (("id", ids), ("label", labels)):
        width = _TEXT_WIDTHS[name]
        encoded = [text.encode(errors="replace")[-width:] for text in texts]
        column = np.array(encoded or [b""] * (rows.stop - rows.start), dtype=f"S{width}")
        file[name][rows] = column.view("S1").reshape(-1, width)


def columns(values: Any, ndim: int) -> list[Any]:
    """One array for each CV."""
    if values is None:
        return []
    return list(np.moveaxis(values, -1, 0)) if np.ndim(values) > ndim else [values]


def _define_header(file: Any, layout: PullsOrWindows, version: int) -> None:
    attributes = {
        "openneq_version": __version__,
        **shareable(layout.metadata),
        "openneq_format_version": np.int32(version),
        "temperature": layout.temperature,
        "kind": layout.kind,
        "symmetry": layout.symmetry if isinstance(layout, PathEnsemble) else "none",
        "mirror": layout.mirror if isinstance(layout, PathEnsemble) else None,
        "openneq_left_out": np.int32(layout.left_out) if layout.left_out else None,
    }
    file.setncatts({key: _storable(v) for key, v in attributes.items() if v is not None})


def _storable(value: object) -> object:
    """Text may quote a file name that is not UTF-8."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def _define_traps(file: Any, layout: PullsOrWindows, dimension: str) -> None:
    for i, center in enumerate(columns(layout.center, ndim=1)):
        _variable(file, numbered("center", i), (dimension,), layout.coordinates[i])[:] = center
    for i, spring in enumerate(columns(layout.spring_constant, ndim=1)):
        length = layout.coordinates[i].unit
        unit = f"{layout.energy_unit}/{length}^2" if length else layout.energy_unit
        meaning = Coordinate("spring constant", unit)
        _variable(file, numbered("spring_constant", i), (dimension,), meaning)[:] = spring


def _define_values(file: Any, layout: PullsOrWindows, dimensions: tuple[str, ...]) -> None:
    for i, coordinate in enumerate(layout.coordinates if layout.cv is not None else ()):
        _variable(file, numbered("cv", i), dimensions, coordinate)
    for i, name in enumerate(layout.observables):
        meaning = Coordinate(name, layout.observable_units.get(name, ""))
        _variable(file, numbered("observable", i), dimensions, meaning)
    for name, width in _TEXT_WIDTHS.items():
        file.createDimension(f"{name}_length", width)
        _variable(file, name, ("trajectory", f"{name}_length"), Coordinate(name), "S1")


def _variable(
    file: Any, name: str, dimensions: tuple[str, ...], meaning: Coordinate, dtype: str = "f8"
) -> Any:
    variable = file.createVariable(name, dtype, dimensions)
    period = {} if meaning.period is None else {"period": meaning.period}
    variable.setncatts({"long_name": meaning.name, "units": meaning.unit or "1", **period})
    return variable
