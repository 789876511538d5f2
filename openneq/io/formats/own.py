"""openneq's own files, checked against the options."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from openneq.data.windows import PullsOrWindows, WindowSamples, trimmed
from openneq.io.assemble.between import cut_ensemble
from openneq.io.assemble.settling import unsettled_rows
from openneq.io.file import File, Source
from openneq.io.native import netcdf
from openneq.io.native.run_results import with_its_run
from openneq.io.options import Reading, contradicted, respelled
from openneq.io.short_names import paths_in
from openneq.units import BOLTZMANN

_NEVER_SETTLED = re.compile(r"Read as \d+ umbrella windows, with all of their rows.*")


def detect(file: File) -> bool:
    return file.is_netcdf


def read(files: list[File], reading: Reading) -> list[Source]:
    reading.refuse_options(files[0].name, "parts", "discard", "carried_work")
    return [(file.name, _contents(file, reading)) for file in files]


def _contents(file: File, reading: Reading) -> PullsOrWindows:
    with _on_disk(file) as path:
        data = netcdf.read(path)
        reading.seeds.update(netcdf.read_seeds(path))
    reading.other_files |= paths_in(data.labels)
    if isinstance(data, WindowSamples):
        data = _settled(data)
    data = _checked(with_its_run(data, file.path), file.name, reading)
    if reading.options.between is None:
        return data
    return cut_ensemble(data, file.name, reading)


def _settled(windows: WindowSamples) -> WindowSamples:
    """Of windows that an older release converted with every row, only the settled ones count."""
    notes = windows.metadata.get("notes", "")
    if not len(windows) or not _NEVER_SETTLED.search(notes):
        return windows
    found = unsettled_rows([replica for window in windows._series for replica in window])
    rows = np.reshape(found, (len(windows.center), -1)).max(axis=1)
    said = (
        f"{rows.sum()} rows at the starts of the windows do not count, as not yet in equilibrium."
    )
    return trimmed(windows, rows)._with_metadata(notes=_NEVER_SETTLED.sub(said, notes))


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


def _checked(ensemble: PullsOrWindows, name: str, reading: Reading) -> PullsOrWindows:
    for line in ensemble.metadata.get("notes", "").splitlines():
        reading.note(respelled(line))
    stated = reading.stated_temperature
    if stated is None:
        return ensemble
    if ensemble.temperature is None:
        names = "work", "spring_constant"  # windows have no work
        in_kt = {name: getattr(ensemble, name, None) for name in names}
        energies = {k: v * (BOLTZMANN * stated) for k, v in in_kt.items() if v is not None}
        return replace(ensemble, temperature=stated, **energies)
    if abs(stated - ensemble.temperature) > 1e-6 * stated:
        fact = f"{name} was recorded at {ensemble.temperature:g} K"
        raise contradicted(fact, "temperature", f"{stated:g}")
    return ensemble
