"""Output replaces an earlier output of its own kind, and no other file."""

from pathlib import Path

from openneq.errors import InputError


def check_target(path: Path, openings: tuple[str, ...], kind: str) -> None:
    """Every output of this kind, of any release, begins with one of `openings`."""
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(max(map(len, openings))).decode(errors="replace")
        if start and not start.startswith(openings):
            raise InputError(f"{path} exists and is not openneq's {kind}. Choose another name.")
