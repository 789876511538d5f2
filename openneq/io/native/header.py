"""The text in a file's header: the user's beside openneq's own, and additions to it later."""

import re
import shutil
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from openneq.data.records.studies import shareable
from openneq.data.stored_findings import findings_as_text, findings_of
from openneq.errors import InputError
from openneq.files import replacing
from openneq.findings import Finding, warn_harmless
from openneq.io.native import netcdf, writer

# What may change from one pull of a file to the next.
_CIRCUMSTANCES = ("platform", "integrator", "openmm_version")
_OWN = {
    *netcdf.STRUCTURAL,
    *_CIRCUMSTANCES,
    *("protocol", "timestep", "stride", "openneq_version", "numpy_version"),
    *("direction", "study", "seed", "friction", "equilibration", "spacing", "auto"),
    *("doubts", "system"),
}
_OF_STUDY_FILE = {"study_text", "study_folder"}  # more trajectories, or a move, change these
_LONGEST_NAME = 248  # bytes; NetCDF takes 256, which leaves room for a number
_NO_NAME = re.compile(r"[\x00-\x1f\x7f/\ud800-\udfff]| $")
_FIRST = re.compile(r"[A-Za-z0-9\x80-\U0010ffff]")  # a leading underscore is the library's


def users_entries(
    metadata: Mapping[str, object] | None, reserved: Collection[str] = ()
) -> dict[str, str]:
    """The user's metadata, under names that NetCDF takes and that openneq does not use."""
    metadata = metadata or {}
    if not isinstance(metadata, Mapping):
        raise InputError(f"metadata must be a dict of names and text, not {metadata!r}.")
    entries: dict[str, str] = {}
    for key, value in metadata.items():
        name = stem = f"user_{key}" if key in reserved else _allowed(str(key))
        number = 1
        while name in entries or (name != key and name in metadata):
            number += 1
            name = f"{stem}_{number}"
        if name != str(key):
            is_taken = key in _OWN or key in reserved
            reason = "openneq records its own" if is_taken else "NetCDF cannot take that name"
            warn_harmless(f"The metadata {key!r} is stored as {name!r}, since {reason}.")
        entries[name] = str(value).replace("\0", r"\0").encode(errors="backslashreplace").decode()
    return entries


def add_users_entries(path: Path, entries: Mapping[str, str]) -> None:
    """Add those that are new to a file that is being extended."""
    held = netcdf.read_layout(path).metadata
    for name in sorted(held.keys() & entries.keys() - _OF_STUDY_FILE):
        if held[name] != entries[name]:
            warn_harmless(
                f"{path} keeps the metadata {name!r} that it was begun with, not the new value."
            )
    _amend(path, {name: text for name, text in shareable(entries).items() if name not in held})


def note_circumstances(path: Path, metadata: Mapping[str, str]) -> None:
    """Before more pulls are added, name what makes them too, one value to a line."""
    held, longer = netcdf.read_layout(path).metadata, {}
    for key in _CIRCUMSTANCES:
        known = held.get(key, "").splitlines()
        if metadata[key] not in known:
            longer[key] = "\n".join([*known, metadata[key]])
    _amend(path, longer)


def add_findings(path: Path, findings: Iterable[Finding]) -> None:
    """Add to a file of pulls or windows those findings whose codes it does not have yet."""
    first_of: dict[str, Finding] = {}
    for finding in findings:
        first_of.setdefault(finding.code, finding)
    held = findings_of(netcdf.read_layout(path)) if first_of else []
    known = {finding.code for finding in held}
    new = [finding for code, finding in first_of.items() if code not in known]
    if new:
        _amend(path, {"doubts": findings_as_text([*held, *new])})


def _amend(path: Path, entries: Mapping[str, str]) -> None:
    """A header that grows moves all the data, so this works on a copy, which a kill may hit."""
    if entries:
        with replacing(path) as draft:
            shutil.copyfile(path, draft)
            with writer.opened_to_write(draft, "a") as file:
                file.setncatts(entries)


def _allowed(key: str) -> str:
    name = unicodedata.normalize("NFC", _NO_NAME.sub("_", key))
    name = name if _FIRST.match(name) and name not in _OWN else f"user_{name}"
    return name.encode()[:_LONGEST_NAME].decode(errors="ignore").rstrip(" ")
