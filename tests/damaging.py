"""Damage each file of a run folder in turn, and see what a command makes of it."""

import random
import shutil
import warnings

from openneq import InputError


def _overwrite(file):
    file.write_bytes(random.Random(0).randbytes(file.stat().st_size))


def _cut_in_half(file):
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])


DAMAGES = {
    "deleted": lambda file: file.unlink(),
    "emptied": lambda file: file.write_bytes(b""),
    "cut in half": _cut_in_half,
    "overwritten": _overwrite,
}


def contents(folder):
    """The bytes of each file, by its path inside the folder. Locks hold nothing."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {
        file.relative_to(folder).as_posix(): file.read_bytes()
        for file in files
        if file.suffix != ".lock"
    }


def assert_survives_damage(folder, command, check, files=None):
    """Runs `command(copy)` on a copy of the folder, for each file and each kind of damage.

    If it raises an InputError, that must name the file in one line, and the copy must be as it was.
    Otherwise `check(copy, name, warned)` must pass. `name` is the file's path inside the folder,
    and `warned` says whether a warning named it. `files` limits the names that are tried.

    The copy lies beside the folder, so that relative paths hold. Gives the (name, damage) pairs
    that were refused.
    """
    names = list(contents(folder)) if files is None else list(files)
    assert names
    copy, refused, failures = folder.with_name(f"{folder.name}-damaged"), set(), []
    for name in names:
        for damage, apply in DAMAGES.items():
            shutil.rmtree(copy, ignore_errors=True)
            shutil.copytree(folder, copy)
            apply(copy / name)
            try:
                if _is_refused(copy, name, command, check):
                    refused.add((name, damage))
            except Exception as error:  # so that one run shows them all
                failures.append(f"{name}, {damage}: {error!r:.300}")
    assert not failures, "\n".join(failures)
    return refused


def _is_refused(copy, name, command, check):
    before, file_name = contents(copy), (copy / name).name
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            command(copy)
    except InputError as error:
        assert file_name in str(error) and "\n" not in str(error), f"refused with: {error}"
        changed = {path for path, _ in before.items() ^ contents(copy).items()}
        assert not changed, f"the refusal changed {sorted(changed)}"
        return True
    check(copy, name, any(file_name in str(warning.message) for warning in caught))
    return False
