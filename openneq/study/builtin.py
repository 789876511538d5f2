"""The systems that ship with openneq. Each folder has a build.py and its study files."""

import runpy
from pathlib import Path
from typing import Any

from openneq.errors import InputError, suggest

_PACKAGE = Path(__file__).parents[1]
# A wheel has the folder inside the package, and a checkout has it alongside.
_SYSTEMS = next(p for p in (_PACKAGE / "systems", _PACKAGE.parent / "systems") if p.is_dir())


def studies() -> dict[str, Path]:
    """NAME for each system's quick study, and NAME/VARIANT for its others."""
    return {
        f"{path.parent.name}/{path.stem}".removesuffix("/quick"): path
        for path in sorted(
            _SYSTEMS.glob("*/*.toml"), key=lambda p: (p.parent, p.stem != "quick", p)
        )
    }


def find_study(name: str) -> Path:
    known = studies()
    if name not in known:
        raise InputError(f"There is no built-in study {name!r}. {suggest(name, known)}")
    return known[name]


def builder(name: str) -> dict[str, Any]:
    """What a system's build.py defines: `build(table)`, and perhaps `draft` and `ENERGY_UNIT`."""
    known = {path.parent.name: path for path in sorted(_SYSTEMS.glob("*/build.py"))}
    if name not in known:
        raise InputError(f"system.builtin cannot be {name!r}. {suggest(name, known)}")
    return runpy.run_path(str(known[name]))


def how_to_supply(system: object, study: Path) -> str:
    """For a system that needs the user's files, the lines that follow an error about them."""
    notes = {path.parent.name: path for path in _SYSTEMS.glob("*/files.txt")}
    if not isinstance(system, str) or system not in notes:
        return ""
    name = {path: name for name, path in studies().items()}.get(study)
    copy = f"`openneq init {name}` writes the study file. " if name else ""
    return (
        f"\n{notes[system].read_text('utf-8')}To go on: {copy}Put the files beside the study file, "
        "or write their paths in it, and start it with `openneq run`."
    )
