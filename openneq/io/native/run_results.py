"""The result in a file of a run folder, with what the rest of that folder adds to it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples, as_pulls
from openneq.errors import InputError
from openneq.io.native import netcdf
from openneq.io.native.run_folder import AUTO, DIRECTIONS, pulls_beside, pulls_file, with_records


def with_its_run(data: PullsOrWindows, file: Path) -> PullsOrWindows:
    """With the run's records. Windows that exchange also get the pulls that were run with them."""
    data, folder = with_records(data, file), file.absolute().parent
    is_forward = file.name == pulls_file(folder, "forward").name
    if isinstance(data, WindowSamples) and data.walker is not None and is_forward:
        with suppress(InputError, OSError):  # the windows are of use without them
            return replace(data, _pulls=_pulls_of(folder))
    return data


def _pulls_of(folder: Path) -> tuple[PathEnsemble, PathEnsemble] | None:
    is_part = (folder.parent / AUTO).is_file()  # of a run that steered itself
    place = pulls_beside(folder.parent if is_part else folder)
    if place is None:
        return None
    files = [pulls_file(place, direction) for direction in DIRECTIONS]
    forward, reverse = (as_pulls(with_records(netcdf.read(file), file)) for file in files)
    return (forward, reverse) if forward and reverse else None
