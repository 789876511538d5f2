"""The names of the files in a run folder, and the files that a user's paths stand for."""

import glob
import json
import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from openneq.data.records.studies import without_paths
from openneq.data.stored_findings import findings_as_text, findings_of
from openneq.data.windows import Data
from openneq.errors import InputError
from openneq.files import relative_path, write_text
from openneq.findings import DOUBTFUL, Finding, warn_harmless
from openneq.io.file import NoData, each, natural_order

MANIFEST = "openneq.json"
AUTO = "auto.json"  # the record of a run that steers itself
CHOSEN = "chosen.toml"  # its settings, as a plain study
BINDING = "binding.json"  # what a binding free energy needs beside the pulls
RESTRAINTS = "restraints"  # the folder of the runs that give the cost of those
PREPARED = "prepared.pdb"  # a structure that was completed and solvated
STATE = ".openneq"  # the folder of locks and checkpoints
ADAPTED = f"{STATE}/steps.json"  # the record of the pilots that chose the steps of a multistep run
COORDINATES = "coordinates"  # the folder of saved structures
WALKERS = "walkers.npz"  # the latest state of windows that exchange
SEEDS = "seeds"  # the folder of the pulls from which those start
WINDOWS, PULLS = "windows", "pulls"  # methods of a run that steers itself, and their folders
DIRECTIONS = ("forward", "reverse")
RECORDS = AUTO, BINDING, WALKERS, "forward-start.npz", "reverse-start.npz"  # a run reads them back
_SPEED = "speed.txt"
_STUDY = "study.json"  # where the study's files are, which a file that is passed on does not say
_LATEST_STUDY = "latest-study.json"  # the same, for the last command that ran to its end
_BAROSTAT = Finding(
    DOUBTFUL,
    "barostat-in-laboratory",
    "The pulls were made under a barostat, which carries fixed atoms away from the laboratory "
    "frame. Run them again at constant volume, or with a reference group and no fixed atoms.",
)
_SERIES = re.compile(r"(?:speed|force)-([0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?)[a-zA-Z-]*")
_SHARD = re.compile(r"shard-([0-9]+)-of-([0-9]+)")


def pulls_file(folder: Path, direction: str) -> Path:
    return folder / f"{direction}.nc"


def start_file(folder: Path, direction: str) -> Path:
    """The state that the first pilot has equilibrated."""
    return folder / f"{direction}-start.npz"


def shard_folder(folder: Path, index: int, count: int) -> Path:
    return folder / f"shard-{index}-of-{count}"


def shard_folders(folder: Path) -> list[Path]:
    """Those that exist, in order."""
    return sorted((s for s in folder.iterdir() if _SHARD.fullmatch(s.name)), key=natural_order)


def series_folder(folder: Path, key: str, value: float, unit: str) -> Path:
    """For one of the speeds or forces of a study that lists several."""
    return folder / f"{key}-{value:.6g}{unit.replace('/', '-per-')}"


def series_folders(folder: Path) -> list[Path]:
    """Those that exist, by rising speed or force."""
    parts = {}
    for part in folder.glob("*-*"):
        match = _SERIES.fullmatch(part.name)
        # One that has lost its manifest still has its pulls.
        if match and (is_run_folder(part) or any(_existing_files([part], d) for d in DIRECTIONS)):
            parts[part] = float(match[1])
    return sorted(parts, key=lambda part: (parts[part], part))


def pilot_name(number: int) -> str:
    return f"pilot-{number}"


def pilot_folder(folder: Path, number: int) -> Path:
    return folder / pilot_name(number)


def preliminary_files(folder: Path) -> list[Path]:
    """Those of the pilots and the seeds of a run, from which its result starts."""
    parts = "pilot-*", SEEDS, f"{WINDOWS}/{SEEDS}"
    inner = (each for part in parts for each in sorted(folder.glob(part)) if is_run_folder(each))
    files = (pulls_file(each, direction) for each in inner for direction in DIRECTIONS)
    return [file for file in files if file.exists()]


def is_run_folder(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def reverse_file(path: Path) -> Path:
    """Where the reverse pulls are kept when the forward ones are in `path`."""
    if path == pulls_file(path.parent, "forward"):
        return pulls_file(path.parent, "reverse")
    return path.with_name(f"{path.name.removesuffix('.nc')}.reverse.nc")


def files_by_side(
    paths: Sequence[Path], reverse_paths: Sequence[Path]
) -> tuple[list[Path], list[Path]]:
    """A run folder among `paths` gives both of its directions."""
    forward: list[Path] = []
    reverse: list[Path] = []
    paths, reverse_paths = expanded(paths), expanded(reverse_paths)
    for ahead, back in each(paths, files_of):
        forward += ahead
        reverse += back
    for ahead, back in each(reverse_paths, files_of):
        reverse += back or ahead  # a study with its ends swapped calls its pulls forward
    resolved = {file.resolve() for file in forward}
    for file in reverse:
        if file.resolve() in resolved:
            raise InputError(f"{file} is given as both a forward and a reverse input.")
    named = {*paths, *reverse_paths}
    _warn_of_missing_shards([file.parent for file in forward + reverse if file not in named])
    return forward, reverse


def expanded(paths: Sequence[Path]) -> list[Path]:
    """With the wildcards that no shell has expanded, as in Python or on Windows."""
    found = []
    for path in paths:
        matches = [] if path.exists() else glob.glob(str(path))  # noqa: PTH207
        found += sorted(map(Path, matches), key=natural_order) or [path]
    return found


def files_of(path: Path) -> tuple[list[Path], list[Path]]:
    """The forward and the reverse files of a run folder. A file stands for itself."""
    if not path.is_dir():
        return [path], []
    path = result_folder(path)
    folders = [each for run in (path, *series_folders(path)) for each in (run, *shard_folders(run))]
    forward, reverse = (_existing_files(folders, direction) for direction in DIRECTIONS)
    if not forward and not reverse:
        if is_run_folder(path):
            raise NoData(
                f"{path} has no forward.nc or reverse.nc: its run has just begun, or they are lost."
            )
        raise NoData(
            f"{path} is a folder with no forward.nc or reverse.nc. For other engines' output, "
            "name the files."
        )
    return forward, reverse


def _existing_files(folders: Sequence[Path], direction: str) -> list[Path]:
    files = (pulls_file(folder, direction) for folder in folders)
    return [file for file in files if file.exists()]


def result_folder(folder: Path) -> Path:
    """Of a run that steers itself, the part that has the best answer so far. Else `folder`."""
    if not (folder / AUTO).is_file():
        if start_file(pilot_folder(folder, 1), "forward").exists() and is_run_folder(folder):
            raise NoData(
                f"{folder / AUTO} is missing. Without it, analyse {folder / WINDOWS} or "
                f"{folder / PULLS}."
            )
        return folder
    result = _read_record(folder / AUTO).get("result")
    if not result or not (folder / str(result)).is_dir():
        raise NoData(f"{folder / AUTO} names no results: the run has just begun, or it is damaged.")
    return folder / str(result)


def is_unfinished(folder: Path) -> bool:
    """Whether the run has stopped short of its target error, or of its ΔG°."""
    status = _read_record(folder / AUTO).get("run")
    is_short = isinstance(status, dict) and not status.get("reached")
    return is_short or bool(_read_record(folder / BINDING).get("unfinished"))


def pulls_beside(folder: Path) -> Path | None:
    """The slowest pulls in both directions that were run with windows that exchange."""
    if not folder.is_dir():
        return None
    checks = sorted(folder.glob("check-*"), key=natural_order, reverse=True)
    places = *checks, folder / PULLS, result_folder(folder) / SEEDS
    return next((p for p in places if all(pulls_file(p, way).exists() for way in DIRECTIONS)), None)


def with_records(pulls: Data, file: Path) -> Data:
    """The pulls of `file`, with what its run recorded of its study, its steering and binding."""
    folder = file.absolute().parent
    more = _recorded_study(folder, pulls.metadata) if file.stem in DIRECTIONS else {}
    record = _read_record(folder.parent / AUTO)
    if record.get("result") == folder.name:
        folder, more["auto"] = folder.parent, json.dumps(record.get("run"))
    is_result = file.stem in DIRECTIONS and file.suffix == ".nc"
    if is_result and "study_text" in pulls.metadata:
        more |= _read_study(folder, _LATEST_STUDY)
    if is_result and (folder / BINDING).is_file():
        more["binding"] = (folder / BINDING).read_text(encoding="utf-8", errors="replace").strip()
    if not pulls.provenance.records.systems and _had_barostat_in_laboratory(file.parent):
        more["doubts"] = findings_as_text([*findings_of(pulls), _BAROSTAT])
    return replace(pulls, metadata={**pulls.metadata, **more}) if more else pulls


def _had_barostat_in_laboratory(folder: Path) -> bool:
    """Earlier releases ran that, and their files do not say so. The manifest does."""
    study: Any = _read_record(folder / MANIFEST).get("study")
    try:
        terms = [*study["protocol"]["cv"], *study["protocol"]["restraints"]]
        on_axes = (term for term in terms if term["kind"] in ("projection", "sideways"))
        in_laboratory = any(len(term["groups"]) == 1 for term in on_axes)
        is_fixed = any(term["kind"] == "fixed" for term in terms)
        return (in_laboratory or is_fixed) and any("Barostat" in name for name in study["system"])
    except (LookupError, TypeError):
        return False


def record_study(folder: Path, entries: Mapping[str, str], name: str = _STUDY) -> None:
    """Keep the paths that the header leaves out, for the study that the folder was begun with."""
    if "study_text" not in entries or "study_folder" not in entries:
        return
    record = {
        "text": entries["study_text"],
        "folder": relative_path(Path(entries["study_folder"]).resolve(), folder.resolve()),
    }
    write_text(folder / STATE / name, json.dumps(record) + "\n")


def record_latest_study(folder: Path, entries: Mapping[str, str]) -> None:
    """Its result then shows this study, whose target or [binding] table may be new."""
    record_study(folder, entries, _LATEST_STUDY)


def _read_study(folder: Path, name: str) -> dict[str, str]:
    record = _read_record(folder / STATE / name)
    if "folder" not in record or "text" not in record:
        return {}
    place = os.path.normpath(folder.resolve() / str(record["folder"]))
    return {"study_folder": place, "study_text": str(record["text"])}


def _recorded_study(folder: Path, header: Mapping[str, str]) -> dict[str, str]:
    """Windows that exchange have the record with their seeds. Older files need none."""
    if "study_text" not in header or "study_folder" in header:
        return {}
    found = _read_study(folder, _STUDY) or _read_study(folder / SEEDS, _STUDY)
    if found and without_paths(found["study_text"]) != header["study_text"]:
        del found["study_text"]
    return found


def record_speed(folder: Path, picoseconds: float, seconds: float) -> None:
    write_text(folder / STATE / _SPEED, f"{picoseconds / seconds * 86.4:.4g} ns/day\n")


def recorded_speed(path: Path) -> float | None:
    """In ns a day, of the latest run into this folder or into the folder of this file."""
    try:
        folder = result_folder(path) if path.is_dir() else path.parent
        speed = float((folder / STATE / _SPEED).read_text(encoding="utf-8").split()[0])
    except (OSError, ValueError, IndexError):
        return None
    return speed if 0 < speed < math.inf else None


def _read_record(file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}


def _warn_of_missing_shards(folders: list[Path]) -> None:
    """The shards of a run may share one output folder or have one each, so all count together."""
    shards = [_shard(folder) for folder in {folder.resolve() for folder in folders}]
    for total in sorted({total for _, total in shards} - {1}):
        present = Counter(index for index, of in shards if of == total)
        expected = total * max(present.values())  # several runs may be pooled
        if present.total() < expected:
            warn_harmless(  # shards differ only in their seeds, and the error bars count the pulls
                f"The input has results from only {present.total()} of its {expected} shards. "
                "The others have not started, or their folders were not given."
            )


def _shard(folder: Path) -> tuple[int, int]:
    """Which of how many. The first shard to start writes to the output folder itself."""
    match = _SHARD.fullmatch(folder.name)
    if match:
        return int(match[1]), int(match[2])
    try:
        index, total = map(int, _read_record(folder / MANIFEST)["shard"])
    except (ValueError, LookupError, TypeError):  # the pulls are sound without it
        return 0, 1
    return index, total
