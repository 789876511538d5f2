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
    SEEDS,
    STATE,
    WALKERS,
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
    check_claim(output, study, seed, shard)  # before anything is written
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


def check_claim(
    output: Path, study: dict[str, Any], seed: int | None, shard: tuple[int, int]
) -> None:
    """Refuses what `claim` would, and writes nothing."""
    check_free(output)
    if series_folders(output) and not is_taken(output):
        raise refusal(output, "it has a series of speeds or forces")
    _check(output, study, seed, shard)


def withdraw_claim(folder: Path) -> None:
    """If no dynamics have been kept, so that a mended study can have the folder."""
    results = folder / WALKERS, *(pulls_file(folder, direction) for direction in DIRECTIONS)
    if not any(file.exists() for file in results) and not is_taken(folder / SEEDS):
        (folder / MANIFEST).unlink()


def recorded_study(folder: Path) -> dict[str, Any]:
    """Of a folder that is taken."""
    study: dict[str, Any] = _read(folder)["study"]
    return study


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
        return correction not in recorded_study(folder).get("corrections", ())
    except (OSError, InputError, TypeError):
        return False  # it is free, or `claim` will say what is wrong with it


def refusal(folder: Path, reason: str) -> InputError:
    return AnotherStudy(f"{folder} holds another study: {reason}. Choose another output folder.")


def _check(
    folder: Path, study: dict[str, Any], seed: int | None, shard: tuple[int, int]
) -> dict[str, Any] | None:
    if not is_taken(folder):
        return None
    held = _read(folder)
    theirs = held["study"] | {"seed": held["seed"], "number of shards": held["shard"][1]}
    ours = study | {"seed": held["seed"] if seed is None else seed, "number of shards": shard[1]}
    found = differences(theirs, ours)
    if found:
        raise refusal(folder, "; ".join(found[:3]))
    return held


def _read(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).exists():
        raise refusal(folder, f"it has trajectories but no {MANIFEST}")
    try:
        held = json.loads((folder / MANIFEST).read_bytes())
        if held["version"] <= _VERSION:
            study, (index, count) = dict(held["study"]), held["shard"]
            return {"study": study, "seed": int(held["seed"]), "shard": [index, count]}
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{folder / MANIFEST} is damaged, so this run cannot go on.") from None
    raise InputError(f"{folder} was written by a later openneq. Upgrade to go on with it.")


def differences(there: Any, here: Any, name: str = "") -> list[str]:
    """Between two studies, or two of their parts, in words."""
    if there == here:
        return []
    if isinstance(there, list) and isinstance(here, list) and len(there) == len(here) == 1:
        return differences(there[0], here[0], name)
    if isinstance(there, dict) and isinstance(here, dict):
        return [
            difference
            for key in there | here
            for difference in differences(there.get(key), here.get(key), f"{name}.{key}")
        ]
    name = name.lstrip(".")
    if name.startswith(("system", "coordinates")) or len(f"{there}{here}") > 120:
        return [f"{name} differs"]
    steps = " steps" if name.endswith(_IN_STEPS) else ""
    return [f"{name} is {json.dumps(there)}{steps} there and {json.dumps(here)} here"]
