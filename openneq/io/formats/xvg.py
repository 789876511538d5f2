"""The pullf and pullx files of GROMACS: which is which, and what their columns hold."""

import re
from pathlib import Path

from openneq.data.ensemble import Array
from openneq.errors import InputError, option
from openneq.io.file import File
from openneq.io.numbers import Rows, excerpt

PART = re.compile(r"\.part\d{4}")


class Xvg:
    def __init__(self, file: File) -> None:
        self.name, self._rows = file.name, Rows(file.text(), file.name)
        if self._rows.width < 2:
            raise InputError(f"{self.name} needs a column of times and one for each coordinate.")
        self.time = self._rows[0]
        self.count = self._rows.width - 1
        self.is_averaged = "average" in label(file, "title")
        self.has_angles = bool(re.search(r"deg|rad", label(file, r"yaxis\s+label")))
        self.has_header = file.says("@")
        legends = re.findall(r'@[ \t]*+s(\d{1,6})[ \t]++legend[ \t]++"(.*)"', file.head, re.I)
        self.legends = {" ".join(text.lower().split()): int(i) + 1 for i, text in legends}
        unit = re.search(r"\((\w+)\)", label(file, r"xaxis\s+label"))
        if unit and unit[1] != "ps":
            raise InputError(f"{self.name} has its time in {unit[1]}. mdrun writes it in ps.")

    def force(self, number: int) -> Array:
        return self._rows[number]

    def position(self, number: int, count: int) -> Array:
        """Of one coordinate among `count`."""
        column = self.legends.get(str(number))
        if not self.legends and count in (1, self.count):
            column = number
        if column is None or column > self.count:
            raise InputError(
                f"{self.name}: no legend says which column is coordinate {number}. Leave the "
                f"pullx files out, and give the .mdp file or {option('velocity')}."
            )
        return self._rows[column]

    def reference(self, number: int) -> Array | None:
        column = self.legends.get(f"{number} ref")
        return None if column is None or column > self.count else self._rows[column]

    @property
    def coordinates(self) -> int:
        """How many a pullx file describes."""
        return sum(legend.isdecimal() for legend in self.legends) or 1


def detect(file: File) -> bool:
    if file.says(r"@\s*(title|type|[xy]axis)"):
        return True
    rows = file.first_rows()
    if re.search(r"pull[fx]|\.xvg", file.path.name, re.I):
        return bool(rows) and all(len(row.split()) > 1 for row in rows)
    # With -xvg none, only the way in which mdrun prints its rows is left.
    bare = file.head[0].isdigit() and len(rows) > 1
    return bare and all(re.match(r"\d+\.\d{4}\t(?!.*\.\d*0(\t|$))", row) for row in rows)


def holds_positions(file: File) -> bool:
    described = label(file, "title") + " " + label(file, r"yaxis\s+label")
    if "force" in described:
        return False
    if re.search(r"pull.* com|position", described):
        return True
    if described.strip():
        raise InputError(f"{file.name} is not pull output: it is {excerpt(described.strip())}.")
    return "pullx" in file.path.name.lower()


def run_name(path: Path) -> str:
    """What the pullf and the pullx file of one run have in common."""
    return str(path.absolute().with_name(re.sub(r"(?i)pull[fx]|\.gz$", "", path.name) or "_"))


def without_part(name: str) -> str:
    """The name that a file of `mdrun -noappend` would have had with appending."""
    return PART.sub("", name).removesuffix(".gz")


def label(file: File, key: str) -> str:
    match = re.search(rf'^[ \t]*+@[ \t]*+{key}\s+"(.*)"', file.head[:8192], re.M | re.I)
    return match[1].lower() if match else ""
