"""openneq's own files, checked against the options."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from openneq.data.ensemble import PathEnsemble
from openneq.errors import InputError, option, warn
from openneq.io.assemble.between import cut_ensemble
from openneq.io.assemble.pooling import Source
from openneq.io.file import File
from openneq.io.native import netcdf
from openneq.io.native.run_folder import with_records
from openneq.io.options import Reading, respelled
from openneq.units import BOLTZMANN


def detect(file: File) -> bool:
    return file.is_netcdf


def read(files: list[File], reading: Reading) -> list[Source]:
    if reading.options.parts:
        raise InputError(
            f"{files[0].name} holds whole trajectories, so {option('parts', True)} does not apply."
        )
    for name in ("velocity", "spring_constant", "coordinate", "discard"):
        if getattr(reading.options, name) is not None:
            warn(f"{option(name)} is not applied to openneq's own files.")
    return [(file.name, _ensemble(file, reading)) for file in files]


def _ensemble(file: File, reading: Reading) -> PathEnsemble:
    with _on_disk(file) as path:
        ensemble = netcdf.read(path)
        reading.seeds.update(netcdf.read_seeds(path))
    ensemble = _checked(with_records(ensemble, file.path), file.name, reading)
    if reading.options.between is None:
        return ensemble
    return cut_ensemble(ensemble, file.name, reading)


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
