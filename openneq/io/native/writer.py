"""Writing openneq's own file, so that a kill at any moment leaves every finished trajectory."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np
from numpy.typing import NDArray

from openneq.data.ensemble import Array, PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples, converted
from openneq.errors import InputError
from openneq.files import errors_naming, replacing
from openneq.io.native.netcdf import FAILED, WHOLE, numbered
from openneq.io.native.schema import columns, define_pulls, define_windows, write_names
from openneq.stops import stops_deferred
from openneq.typing import PathLike

_ABANDONED = 3  # the status of samples that a resumed run is about to draw again


@dataclass(frozen=True)
class Trajectories:
    """Trajectories to add to a file. One with a NaN in its work is stored as failed."""

    work: Array  # (trajectory, frame)
    cv: Sequence[Array] = ()  # one (trajectory, frame) array for each CV
    observables: Sequence[Array] = ()
    index: Sequence[int] | None = None  # the row numbers, by default
    seed: int | Sequence[int] = 0
    ids: Sequence[str] = ()
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class Samples:
    """What windows that exchange add to a file. Arrays are shaped (sample, trajectory, window)."""

    walker: NDArray[np.integer]
    cv: Sequence[Array]  # one for each CV
    observables: Sequence[Array]
    interval: float | None  # ps between samples


def save(ensemble: PullsOrWindows, path: PathLike) -> None:
    """Write pulls or windows to a new NetCDF file, which `load` reads back and xarray opens too.

    Parameters
    ----------
    ensemble : PathEnsemble or WindowSamples
        They are stored in nm, rad, ps and kJ/mol, or in kT without a temperature.
    path : str or path
        The name of the file, which by custom ends in .nc.

    Raises
    ------
    InputError
        If the file exists, since nothing is ever overwritten, or if the replicas of a window differ
        in their length or their times.

    Examples
    --------
    >>> import openneq
    >>> pulls = openneq.PathEnsemble([[0, 1.0, 2.5], [0, 2.0, 3.5]], temperature=300)
    >>> openneq.save(pulls, "pulls.nc")
    >>> openneq.load("pulls.nc").total_work
    array([2.5, 3.5])
    """
    check_is_new(Path(path))
    write_ensemble(Path(path), ensemble)


def check_is_new(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists already. Choose another name, or remove it first.")


def write_ensemble(path: Path, data: PullsOrWindows, seeds: int | Sequence[int] = 0) -> None:
    data = converted(data)
    with replacing(path) as draft:
        if isinstance(data, PathEnsemble):
            _write_trajectories(draft, data, data.time, seeds)
            return
        _check_storable(data)
        if data.walker is None:
            _write_trajectories(draft, _in_frames(data), _common_time(data), seeds)
        else:
            _write_exchanges(draft, data, seeds)


def create(path: Path, layout: PathEnsemble) -> None:
    """Start a file with the protocol of `layout` and no trajectories."""
    with replacing(path) as draft, opened_to_write(draft, "w") as file:
        define_pulls(file, layout, layout.time)


def append(path: Path, records: Trajectories) -> None:
    """Add trajectories. Their status goes to disk last, and only then do they count."""
    if not len(records.work):
        return
    with errors_naming(path), stops_deferred(), opened_to_write(path, "a") as file:
        finished = np.flatnonzero(np.isin(file["status"][:], (WHOLE, FAILED)))
        first = int(finished.max(initial=-1)) + 1
        rows = slice(first, first + len(records.work))
        file["work"][rows] = records.work
        _write_values(file, rows, records)
        file["index"][rows] = range(first, rows.stop) if records.index is None else records.index
        file["seed"][rows] = records.seed
        write_names(file, rows, records.ids, records.labels)
        file.sync()
        file["status"][rows] = np.where(np.isfinite(records.work).all(axis=1), WHOLE, FAILED)


def create_windows(
    path: Path, layout: WindowSamples, seeds: int | Sequence[int], unsettled: int, share: float = 0
) -> None:
    """Start a file with the windows and the replicas of `layout`, and no samples.

    Readers leave out the first `unsettled` samples, or that `share` of all if it is more.
    """
    with replacing(path) as draft, opened_to_write(draft, "w") as file:
        define_windows(file, layout, unsettled, share)
        write_names(file, slice(0, len(layout)), layout.ids, layout.labels)
        file["seed"][:] = seeds


def append_samples(path: Path, first: int, samples: Samples) -> None:
    """Store samples from the row `first` on. Their status goes to disk last."""
    with errors_naming(path), stops_deferred(), opened_to_write(path, "a") as file:
        known = len(file.dimensions["sample"])
        if known > first:  # a kill came before the checkpoint
            file["status"][first:known] = _ABANDONED
            file.sync()
        rows = slice(first, first + len(samples.walker))
        file["walker"][rows] = samples.walker
        _write_values(file, rows, samples)
        if samples.interval is not None:
            file["time"][rows] = samples.interval * np.arange(first + 1, rows.stop + 1)
        file.sync()
        file["status"][rows] = WHOLE


def _write_values(file: Any, rows: slice, new: Trajectories | Samples) -> None:
    for name, arrays in (("cv", new.cv), ("observable", new.observables)):
        for position, array in enumerate(arrays):
            file[numbered(name, position)][rows] = array


def _write_trajectories(
    path: Path, ensemble: PathEnsemble, time: Array | None, seeds: int | Sequence[int]
) -> None:
    with opened_to_write(path, "w") as file:
        define_pulls(file, ensemble, time)
    whole = Trajectories(
        ensemble.work,
        columns(ensemble.cv, ndim=2),
        list(ensemble.observables.values()),
        seed=seeds,
        ids=ensemble.ids,
        labels=ensemble.labels,
    )
    append(path, whole)
    append(path, Trajectories(np.full((ensemble.failed, ensemble.work.shape[1]), np.nan)))


def _in_frames(windows: WindowSamples) -> PathEnsemble:
    """As version 1 of the format has them: each replica holds the windows in turn, without work."""
    cv, window = windows._in_turn(windows.cv), windows._in_turn(windows.window)[0]
    return PathEnsemble(
        np.zeros(cv.shape[:2]),
        windows.center[window],
        cv,
        windows.spring_constant[window],
        kind="umbrella",
        segments=windows._segments,
        observables={k: windows._in_turn(values) for k, values in windows.observables.items()},
        **windows._record(),
    )


def _write_exchanges(path: Path, windows: WindowSamples, seeds: int | Sequence[int]) -> None:
    def by_sample(values: Array) -> Array:
        return np.stack(windows._by_replica(values), axis=-1).swapaxes(0, 1)

    samples = Samples(
        np.moveaxis(windows._exchanges, -1, 0),
        list(map(by_sample, columns(windows.cv, ndim=1))),
        list(map(by_sample, windows.observables.values())),
        interval=None,
    )
    create_windows(path, windows, seeds, unsettled=0)
    append_samples(path, 0, samples)
    time = _common_time(windows)
    if time is not None:
        with opened_to_write(path, "a") as file:
            file["time"][:] = time[: len(samples.walker)]


def _check_storable(windows: WindowSamples) -> None:
    if not len(windows.cv):
        raise InputError("These windows have no samples to save.")
    if not windows._counts.all() or windows._replicas != len(windows):
        raise InputError(
            "In one file, every window needs samples, and as many from each replica. Save each "
            "replica in a file of its own."
        )


def _common_time(windows: WindowSamples) -> Array | None:
    """A file has one clock, the first replica's. The others may have begun sooner or later."""
    if windows.time is None:
        return None
    times = windows._in_turn(windows.time)
    if not np.allclose(times - times[:, :1], times[0] - times[0, 0], rtol=1e-6):
        raise InputError("The replicas differ in their times. Save each in a file of its own.")
    return np.asarray(times[0])


@contextmanager
def opened_to_write(path: Path, mode: Literal["w", "a"]) -> Iterator[Any]:
    """The file, new or to add to. What was written is on the disk once the block has ended."""
    # Unlike the HDF5-based format, the classic one survives a kill and can be read meanwhile.
    try:
        file: Any = netCDF4.Dataset(path, mode, format="NETCDF3_64BIT_OFFSET")
    except UnicodeEncodeError:
        raise InputError(
            f"The NetCDF library cannot write in {path.parent}, whose name is not valid UTF-8. "
            "Rename the folder, or run the command from inside it."
        ) from None
    try:
        file.set_auto_maskandscale(False)
        yield file
        file.sync()
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(str(error)) from None
    finally:
        file._close(False)  # after a close() that fails, the library closes again and crashes
    with path.open("rb+") as written:
        os.fsync(written.fileno())
