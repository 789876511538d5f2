"""The study file of a finished run, rewritten for the next run with its comments kept."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import openmm
import tomlkit
from pydantic import TypeAdapter, ValidationError
from tomlkit.exceptions import TOMLKitError

from openneq import cvs
from openneq.data.records.studies import without_paths
from openneq.data.windows import Data, PullsOrWindows
from openneq.errors import InputError
from openneq.files import relative_path, write_text
from openneq.findings import warn_harmless
from openneq.protocols import Protocol
from openneq.protocols.values import as_list
from openneq.study.fields import CURRENT, under
from openneq.study.kinds import AnyKind, revised_keys
from openneq.study.kinds.auto import AutoTable
from openneq.study.kinds.base import Keys, TrapTable
from openneq.study.parsing import read_study
from openneq.study.quantities import as_text
from openneq.study.tables import keys_of

_HEADING = "# Revised by openneq plan"


def recorded_protocol(pilot: PullsOrWindows) -> Protocol:
    """The schedule and springs of the pilot's study, on CVs that only stand in for its own.

    Those would need the system's files, which may be on another machine.
    """
    with _recorded_study(pilot) as (_, table):
        count = len(table.spring_constant)
        with under("protocol"):
            trap = table.trap([None] * count, pilot.temperature)
        return Protocol([cvs.Custom(openmm.CustomBondForce("0"))] * count, *trap)


def write_revised(
    pilot: PullsOrWindows,
    path: Path,
    protocol: Protocol,
    *,
    trajectories: int,
    direction: str,
    purpose: str,
) -> None:
    """Writes the pilot's study with the schedule and springs of `protocol`.

    `direction` is as for `run_ensemble`, and `purpose` ends the comment on the first line.
    """
    with _recorded_study(pilot) as (study, table):
        keys = revised_keys(table, protocol, direction, pilot.temperature)
        _update(study["protocol"], table.written, keys)
        study["sampling"]["trajectories"] = trajectories
        _repoint(study, Path(pilot.provenance.studies[0].folder), path.parent.resolve())
    write_text(path, f"{_HEADING} {purpose}.\n{tomlkit.dumps(study)}")
    try:
        read_study(path)
    except InputError as error:  # as when the pilot ran on another machine
        warn_harmless(f"The new study needs mending before it can run. {error}")


def chosen_study(result: PullsOrWindows, folder: Path, equilibration: float) -> str:
    """The study of a run that steered itself, with the settings that it chose, for `folder`."""
    with _recorded_study(result) as (study, _):
        study["sampling"]["equilibration"] = as_text(equilibration, "ps")
        old = Path(result.provenance.studies[0].folder)
        _repoint(study, old, folder.resolve(), absolute_too=True)
    text = without_paths(tomlkit.dumps(study))  # those in comments
    return f"# The settings that openneq chose, as a plain study.\n{text}"


def made_plain(result: Data, protocol: Keys, sampling: Keys) -> Data:
    """The result of a run that steered itself, as if its study had set these keys by hand.

    The result of any other study is returned as it is.
    """
    with _refused_if_damaged():
        study = tomlkit.parse(result.provenance.studies[0].text.replace("\r\n", "\n"))
        if "target_error" not in study.get("sampling", ()):
            return result
        study["protocol"] = {key: _as_typed(value, is_list=True) for key, value in protocol.items()}
        for key in AutoTable.SAMPLING_KEYS:
            study["sampling"].pop(key, None)
        study["sampling"].update(sampling)
    return replace(result, metadata={**result.metadata, "study_text": tomlkit.dumps(study)})


def check_revisable(pilot: PullsOrWindows, path: Path) -> None:
    if not pilot.provenance.studies:
        raise InputError(
            "The pilot does not record one study file that it was run from, so there is none to "
            "rewrite. Leave out --write-study and apply the advice to your own input."
        )
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Choose another name.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")


@contextmanager
def _recorded_study(pilot: PullsOrWindows) -> Iterator[tuple[Any, TrapTable]]:
    """The document, and its [protocol] table as checked."""
    source = pilot.provenance.studies[0]  # those of pooled runs differ only in their sampling
    text = source.text.replace("\r\n", "\n")
    with _refused_if_damaged():
        study = tomlkit.parse(text.partition("\n")[2] if text.startswith(_HEADING) else text)
        _settle_start(study["protocol"], pilot)
        table: Any = TypeAdapter(AnyKind).validate_python(study.unwrap()["protocol"])
        yield study, table


@contextmanager
def _refused_if_damaged() -> Iterator[None]:
    try:
        yield
    except ValidationError:
        raise InputError("The [protocol] table that the pilot records is damaged.") from None
    except (TOMLKitError, InputError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"The study that the pilot records is damaged: {error}") from None


def _settle_start(table: Any, pilot: PullsOrWindows) -> None:
    """Writes out the value that "current" stood for."""
    if CURRENT in str(table.get("start")).lower():
        first = np.atleast_1d(pilot.center[-1 if pilot.provenance.direction == "reverse" else 0])
        pairs = zip(first.tolist(), pilot.coordinates, strict=True)
        table["start"] = _as_typed([as_text(x, each.unit) for x, each in pairs])


def _update(table: Any, old: dict[str, Any], new: dict[str, Any]) -> None:
    """Touches only the keys that change, so that the others stay as they were typed."""
    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        if value != old.get(key):
            table[key] = _as_typed(value, is_list=key in ("steps", "centers", "windows"))


def _as_typed(value: Any, is_list: bool = False) -> Any:
    """Without the brackets around the value of a single CV."""
    if not isinstance(value, list):
        return value
    if len(value) == 1 and not is_list:
        return value[0]
    return tomlkit.item([_as_typed(each) for each in value]).multiline(len(value) > 6)


def _repoint(study: Any, old: Path, new: Path, absolute_too: bool = False) -> None:
    """Makes the paths that were relative to the folder `old` relative to `new`."""

    def moved(name: str) -> str:
        given = Path(name).expanduser()
        file = old / given
        stays = not absolute_too if given.is_absolute() else old == new
        # What is not there is one of OpenMM's own force fields, or lies on another machine.
        if stays or not file.exists():
            return name
        file = file.resolve() if file.is_dir() else file.parent.resolve() / file.name
        return relative_path(file, new)

    for table, key in _path_keys(study):
        before = table[key].unwrap()
        after = list(map(moved, before)) if isinstance(before, list) else moved(before)
        if after != before:
            table[key] = after


def _path_keys(study: Any) -> Iterator[tuple[Any, str]]:
    def is_path(annotation: Any) -> bool:
        return annotation is Path or any(map(is_path, get_args(annotation)))

    restrained = [each["cv"] for each in as_list(study.get("restraint", [])) if "cv" in each]
    cv_tables = [*as_list(study["cv"]), *restrained, *study.get("record", {}).values()]
    tables = [("system", study["system"])] + [("cv", table) for table in cv_tables]
    for name, table in tables:
        for key, field in keys_of(name).items():
            if key in table and (key == "forcefield" or is_path(field.annotation)):
                yield table, key
