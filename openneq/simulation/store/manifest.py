"""The manifest: which study an output folder holds, so that no other is mixed into it."""

import json
import os
import secrets
from pathlib import Path
from typing import Any

from openneq.errors import InputError
from openneq.files import replacing
from openneq.io.native.run_folder import (
    DIRECTIONS,
    MANIFEST,
    RECORDS,
    STATE,
    pilot_folder,
    pulls_file,
    series_folders,
    shard_folder,
)
from openneq.simulation.store.locks import locked

_VERSION = 1
_IN_STEPS = ("equilibration", "spacing")


class AnotherStudy(InputError):
    """The folder was begun with other settings."""


def claim(
    output: Path, study: dict[str, Any], seed: int | None, shard: tuple[int, int]
) -> tuple[Path, int]:
    """The folder that this run writes to, and its seed.

    The first shard to arrive takes `output` itself, and the others a folder each inside it.
    """
    check_free(output)
    _check(output, study, seed, shard)  # before anything is written
    (output / STATE).mkdir(parents=True, exist_ok=True)
    with locked(output / STATE / "claim.lock", output):
        held = _check(output, study, seed, shard)
        if held is None:
            seed = secrets.randbelow(2**31 - 1) + 1 if seed is None else seed
            held = {"version": _VERSION, "seed": seed, "shard": list(shard), "study": study}
            with replacing(output / MANIFEST) as draft:
                draft.write_text(json.dumps(held, indent=1) + "\n")
    if held["shard"] != list(shard):
        return claim(shard_folder(output, *shard), study, held["seed"], shard)
    return output, held["seed"]


def is_taken(folder: Path) -> bool:
    files = folder / MANIFEST, *(pulls_file(folder, direction) for direction in DIRECTIONS)
    return any(file.exists() for file in files)


def is_begun(output: Path) -> bool:
    """Whether a study has begun here, even if only with its pilots or one part of a series."""
    return is_taken(output) or is_taken(pilot_folder(output, 1)) or bool(series_folders(output))


def check_free(folder: Path) -> None:
    """Refuse a file, and a folder with files that a run would take for its own and write over."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. The output needs a folder.")
    found = [name for name in RECORDS if os.path.lexists(folder / name)]
    if found and not is_taken(folder):  # in this order, since another shard may be claiming it
        raise InputError(
            f"{folder} has a file {found[0]}, and a run needs that name. Move it, or choose "
            "another output folder."
        )


def predates(folder: Path, correction: str) -> bool:
    """Whether the folder holds a study that was begun without this correction."""
    try:
        study = json.loads((folder / MANIFEST).read_bytes())["study"]
        return correction not in study.get("corrections", ())
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False  # it is free, or `claim` will say what is wrong with it


def refusal(folder: Path, reason: str) -> InputError:
    return AnotherStudy(f"{folder} holds another study: {reason}. Choose another output folder.")


def _check(
    folder: Path, study: dict[str, Any], seed: int | None, shard: tuple[int, int]
) -> dict[str, Any] | None:
    if not is_taken(folder):
        return None
    if not (folder / MANIFEST).exists():
        raise refusal(folder, f"it has trajectories but no {MANIFEST}")
    try:
        held: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        if held["version"] > _VERSION:
            raise InputError(f"{folder} was written by a later openneq. Upgrade to go on with it.")
        theirs = held["study"] | {"seed": int(held["seed"]), "number of shards": held["shard"][1]}
    except InputError:
        raise
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{folder / MANIFEST} is damaged, so this run cannot go on.") from None
    ours = study | {"seed": held["seed"] if seed is None else seed, "number of shards": shard[1]}
    if differences := _differences(theirs, ours, ""):
        raise refusal(folder, "; ".join(differences[:3]))
    return held


def _differences(there: Any, here: Any, name: str) -> list[str]:
    if there == here:
        return []
    if isinstance(there, list) and isinstance(here, list) and len(there) == len(here) == 1:
        return _differences(there[0], here[0], name)
    if isinstance(there, dict) and isinstance(here, dict):
        return [
            difference
            for key in there | here
            for difference in _differences(there.get(key), here.get(key), f"{name}.{key}")
        ]
    name = name.lstrip(".")
    if name.startswith(("system", "coordinates")) or len(f"{there}{here}") > 120:
        return [f"{name} differs"]
    steps = " steps" if name.endswith(_IN_STEPS) else ""
    return [f"{name} is {json.dumps(there)}{steps} there and {json.dumps(here)} here"]
