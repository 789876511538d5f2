"""The formats that openneq reads. Each is a module that implements `Reader`."""

from typing import Protocol

from openneq.errors import InputError, option_name, suggest
from openneq.io.file import File, Source
from openneq.io.formats import (
    amber_jar,
    amber_nfe,
    amber_restraints,
    colvars,
    gromacs,
    lammps,
    namd,
    own,
    plumed,
    table,
    wham,
)
from openneq.io.options import Reading


class Reader(Protocol):
    """What a format provides. To add one, write these two functions and list it in `FORMATS`."""

    def detect(self, file: File) -> bool:
        """Whether the file's name and first lines are those of this format."""

    def read(self, files: list[File], reading: Reading) -> list[Source]:
        """The pulls in all of one direction's files, in nm, rad, ps and kJ/mol."""


# In the order of detection: those that name themselves first, and a table takes what is left.
FORMATS: dict[str, Reader] = {
    "openneq": own,
    "plumed": plumed,
    "namd": namd,
    "lammps": lammps,
    "amber-nfe": amber_nfe,
    "amber-umbrella": amber_restraints,
    "colvars": colvars,
    "gromacs": gromacs,
    "amber-jar": amber_jar,
    "wham": wham,
    "table": table,
}
# The formats that files seem to have when they are really the output that goes with another.
COMPANIONS = {"amber-umbrella": ("amber-jar", "table")}


def format_of(file: File, stated: str | None) -> str:
    """The stated format, or the detected one. Binary files are never in doubt."""
    if file.is_netcdf:
        return "openneq"
    if file.is_npy:
        return "table"
    return stated or next(name for name, reader in FORMATS.items() if reader.detect(file))


def stated_format(stated: str | None) -> str | None:
    """The name in `FORMATS` of what the user typed."""
    if stated is None:
        return None
    stated = stated.strip().lower().replace("_", "-")
    if stated not in FORMATS:
        raise InputError(f"Unknown {option_name('format')} {stated!r}. {suggest(stated, FORMATS)}")
    return stated
