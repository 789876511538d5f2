"""openneq's own files, checked against the options."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import as_windows, lacking
from openneq.errors import InputError, option
from openneq.io.assemble.between import cut_ensemble
from openneq.io.assemble.pooling import Source
from openneq.io.assemble.settling import unsettled_rows
from openneq.io.file import File
from openneq.io.native import netcdf
from openneq.io.native.run_folder import with_records
from openneq.io.options import Reading, respelled
from openneq.io.short_names import paths_in
from openneq.units import BOLTZMANN

_NEVER_SETTLED = re.compile(r"Read as \d+ umbrella windows, with all of their rows.*")


def detect(file: File) -> bool:
    return file.is_netcdf


def read(files: list[File], reading: Reading) -> list[Source]:
    reading.refuse_cutting(files[0].name, "parts", "discard", "carried_work")
    return [(file.name, _ensemble(file, reading)) for file in files]


def _ensemble(file: File, reading: Reading) -> PathEnsemble:
    with _on_disk(file) as path:
        ensemble = netcdf.read(path)
        reading.seeds.update(netcdf.read_seeds(path))
    reading.other_files |= paths_in(ensemble.labels)
    ensemble = _settled(ensemble)
    ensemble = _checked(with_records(ensemble, file.path), file.name, reading)
    if reading.options.between is None:
        return ensemble
    return cut_ensemble(ensemble, file.name, reading)


def _settled(windows: PathEnsemble) -> PathEnsemble:
    """Windows that were converted with every row keep them, but only the settled ones count."""
    notes = windows.metadata.get("notes", "")
    if windows.kind != "umbrella" or lacking(windows) or not _NEVER_SETTLED.search(notes):
        return windows
    series = as_windows(windows)._series
    found = unsettled_rows([replica for window in series for replica in window])
    rows = np.reshape(found, (len(series), -1)).max(axis=1)
    said = (
        f"{rows.sum()} rows at the starts of the windows do not count, as not yet in equilibrium."
    )
    return replace(
        windows,
        segments=windows.segments + np.outer(rows, [1, 0]),
        metadata={**windows.metadata, "notes": _NEVER_SETTLED.sub(said, notes)},
    )


@contextmanager
def _on_disk(file: File) -> Iterator[Path]:
    """The library reads neither gzip nor a pipe."""
    if file.is_plain_netcdf or not file.is_netcdf:
        yield file.path
        return
    with TemporaryDirectory() as folder:
        unpacked = Path(folder, file.path.name)
        unpacked.write_bytes(file.data())
        yield unpacked


def _checked(ensemble: PathEnsemble, name: str, reading: Reading) -> PathEnsemble:
    for line in ensemble.metadata.get("notes", "").splitlines():
        reading.note(respelled(line))
    stated = reading.stated_temperature
    if stated is None:
        return ensemble
    if ensemble.temperature is None:
        kt, spring = BOLTZMANN * stated, ensemble.spring_constant
        spring = None if spring is None else spring * kt
        return replace(
            ensemble, work=ensemble.work * kt, spring_constant=spring, temperature=stated
        )
    if abs(stated - ensemble.temperature) > 1e-6 * stated:
        raise InputError(
            f"{name} was recorded at {ensemble.temperature:g} K, but {option('temperature')} says "
            f"{stated:g}. Leave it out."
        )
    return ensemble
