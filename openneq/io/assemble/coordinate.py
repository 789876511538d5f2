"""Which of a file's CVs the pull is along: those that move, or the one that the user chose."""

from dataclasses import replace

import numpy as np

from openneq.data.ensemble import coordinate_names
from openneq.errors import ON_COMMAND_LINE, InputError, option, option_name, suggest
from openneq.io.assemble.raw_pull import RawPull
from openneq.io.options import Reading

SEVERAL_CVS = "Several CVs are pulled"


def along_coordinate(pull: RawPull, reading: Reading) -> RawPull:
    """Only the CVs whose trap changes, since one at rest is part of the system."""
    if pull.center is None:
        return pull
    changing = np.ptp(pull.center, axis=0) > 0
    if pull.spring is not None and not changing.all():
        changing |= np.ptp(pull.spring, axis=0) > 0
    keep = np.flatnonzero(changing).tolist() or list(range(len(changing)))
    chosen = reading.options.coordinate
    if chosen is not None:
        reading.applied.add("coordinate")
        if isinstance(chosen, str):
            column = _column_named(chosen, pull, keep)
        else:
            check_coordinate(chosen, len(changing), pull.name)
            column = chosen - 1
        if column not in keep:
            asked = option("coordinate", chosen)
            raise InputError(f"{pull.name}: the trap on {asked} does not move.")
        if len(keep) > 1:
            choose = option("pmf_cv") if ON_COMMAND_LINE.get() else "the coordinate of pmf()"
            reading.note(
                f"{SEVERAL_CVS}: the work is their total, along CV {column + 1}. The other traps "
                f"would bias a PMF along it, so there is none. For one, leave "
                f"{option('coordinate')} out and choose the CV with {choose}."
            )
            pull = replace(pull, cv=None)
        keep = [column]
    elif len(keep) > 1:
        reading.note(
            f"{len(keep)} CVs are pulled. For the profile along one, give its number or name "
            f"with {option('coordinate')}."
        )
    return pull.along(keep)


def check_coordinate(chosen: int, count: int, name: str) -> None:
    if not 1 <= chosen <= count:
        raise InputError(
            f"{option_name('coordinate')} counts from 1, and {name} has {count}, not {chosen}."
        )


def _column_named(name: str, pull: RawPull, moving: list[int]) -> int:
    """By the file's names, or else by those that the moving CVs have once they are loaded."""
    ours = coordinate_names([pull.coordinates[column] for column in moving])
    plain = [pull.coordinates[column].name for column in moving]
    for names in (enumerate(pull.cv_names), *(zip(moving, n, strict=True) for n in (ours, plain))):
        matches = [column for column, known in names if _key(known) == _key(name)]
        matches = [column for column in matches if column in moving] or matches[:1]
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = ", ".join(str(column + 1) for column in matches)
            raise InputError(
                f"{pull.name} has {len(matches)} moving CVs named {name!r}. Give "
                f"{option('coordinate')} one of their numbers: {numbers}."
            )
    choices = dict.fromkeys([*pull.cv_names, *ours])
    raise InputError(f"{pull.name} has no CV named {name!r}. {suggest(name, choices)}")


def _key(name: str) -> str:
    """PLUMED writes the component d.z as d_z in some of its columns."""
    return name.strip().lower().replace(".", "_")
