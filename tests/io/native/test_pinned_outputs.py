"""The stored samples of each format version give the numbers and verdicts that they gave before.

pinned_outputs.json is written by running this file as a script. That is right only after a fix
that is meant to move a number, which the changelog then names. Other tests show that the numbers
are right, and this one shows that nothing moves them unseen. New outputs pass.
"""

import contextlib
import csv
import io
import json
import re
import shutil
import tempfile
from pathlib import Path

import pytest

from openneq.cli import main

HERE = Path(__file__).parent
LISTING = HERE / "pinned_outputs.json"
SAMPLES = sorted(path.relative_to(HERE).as_posix() for path in HERE.glob("version-[12]/*"))
SAMPLES += ["version-2/killed-auto/pilot-1", "version-2/killed-auto/windows/seeds"]
NAMES = ("verdict", "estimator", "recommended", "code", "unit", "energy_unit")


def analyze(*arguments):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
        status = main(["analyze", *map(str, arguments)])
    return status, printed.getvalue()


def leaves(value, path=""):
    """The numbers and names in a JSON object, by their path. Sentences may be reworded."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from leaves(item, path)
    elif isinstance(value, float):
        yield path, float(f"{value:.7g}")
    elif not isinstance(value, str) or path.rpartition(".")[2] in NAMES:
        yield path, value


def outputs(sample, scratch):
    copy = scratch / "sample"
    (shutil.copytree if (HERE / sample).is_dir() else shutil.copy)(HERE / sample, copy)
    status, printed = analyze(copy, "--json", "--csv", scratch / "table.csv")
    found = {"status": [status]}
    if status:
        return found
    for path, value in leaves(json.loads(printed)):
        found.setdefault(f"json{path}", []).append(value)
    with (scratch / "table.csv").open(encoding="utf-8", newline="") as table:
        for row in csv.DictReader(table):
            if row["value"]:
                key = f"csv.{row['quantity']}"
                found.setdefault(key, []).append(float(f"{float(row['value']):.7g}"))
    found["text"] = re.findall(r"\S+ ± \S+", analyze(copy)[1])
    return found


def nearly(value):
    is_number = isinstance(value, float)
    return pytest.approx(value, rel=1e-5, abs=1e-8, nan_ok=True) if is_number else value


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_stored_sample_gives_what_it_gave(tmp_path, sample):
    pinned = json.loads(LISTING.read_text(encoding="utf-8"))[sample]
    now = outputs(sample, tmp_path)
    changed = {
        key: (values, now.get(key))
        for key, values in pinned.items()
        if now.get(key) != [nearly(value) for value in values]
    }
    assert changed == {}


if __name__ == "__main__":
    sections = []
    for name in SAMPLES:
        with tempfile.TemporaryDirectory() as folder:
            entries = outputs(name, Path(folder)).items()
        lines = ",\n".join(f' "{key}": {json.dumps(values)}' for key, values in entries)
        sections.append(f'"{name}": {{\n{lines}\n}}')
    LISTING.write_text("{" + ",\n".join(sections) + "}\n", encoding="utf-8")
