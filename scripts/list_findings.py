"""Writes the table of docs/findings.md, with one row for each code that the package can give.

    python scripts/list_findings.py

The source gives the codes and their topics. The two columns of advice are kept from the page, so
fill them in for a new code. A test fails until the table is current and complete.
"""

import ast
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "findings.md"
MODULES = sorted((ROOT / "openneq").rglob("*.py"))
HEAD = "| Code | Topic | What was seen | What to do |\n|---|---|---|---|\n"
# The functions that make a finding, and the position of the code among their arguments.
MAKERS = {"Finding": 1, "finding": 1, "finding_if": 2, "add_finding": 1, "suspect": 1, "refuse": 0}
# The first of these that begins a module's path gives its topic.
TOPICS = {
    "analysis/derived/rupture": "Rupture",
    "analysis/derived/transport": "Transport",
    "analysis/derived": "Binding",
    "analysis": "Analysis",
    "io/native": "Running",
    "io": "Reading",
    "": "Running",
}


def codes_in(source: str) -> Iterator[str]:
    """A code stands in the call itself, or in a constant whose name ends in CODE."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call):
            position = MAKERS.get(ast.unparse(node.func).rpartition(".")[2])
            candidates = [] if position is None else node.args[position : position + 1]
        elif isinstance(node, ast.Assign) and ast.unparse(node.targets[0]).endswith("CODE"):
            candidates = [node.value]
        else:
            continue
        yield from (str(each.value) for each in candidates if isinstance(each, ast.Constant))


def topics_by_code() -> dict[str, set[str]]:
    topics = defaultdict(set)
    for path in MODULES:
        module = path.relative_to(ROOT / "openneq").as_posix()
        topic = next(topic for start, topic in TOPICS.items() if module.startswith(start))
        for code in codes_in(path.read_text("utf-8")):
            topics[code].add(topic)
    return topics


def updated(page: str) -> str:
    introduction, _, table = page.partition(HEAD)
    advice = {}
    for row in table.splitlines():
        code, _, seen, remedy = (cell.strip() for cell in row.strip("|").split("|"))
        advice[code.strip("`")] = f"{seen} | {remedy}"
    topics = topics_by_code()
    source = "".join(path.read_text("utf-8") for path in MODULES)
    overlooked = [code for code in advice if code not in topics and f'"{code}"' in source]
    if overlooked:
        raise LookupError(f"Add the function that makes {', '.join(overlooked)} to MAKERS.")
    rows = [
        f"| `{code}` | {', '.join(sorted(topics[code]))} | {advice.get(code, ' | ')} |\n"
        for code in sorted(topics)
    ]
    return introduction + HEAD + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
