"""The examples in the README and the docs work, and the reference leaves nothing out."""

import inspect
import re
import runpy
import subprocess
import sys

import pytest
from doc_reader import ROOT, Reader, run_small

import openneq
from openneq import InputError
from openneq.study import tables

PAGES = sorted((ROOT / "docs").rglob("*.md"))

pytestmark = pytest.mark.filterwarnings("ignore::openneq.OpenNEQWarning")


@pytest.fixture
def reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("openneq.workflows.study.run_study", run_small)
    return Reader()


def test_the_examples_of_the_readme(reader):
    reader.follow((ROOT / "README.md").read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, reader):
    reader.follow(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("block", "failure", "words"),
    [
        ("sh\nopenneq analyze fwd*/COLVAR", AssertionError, "This failed"),  # no temperature
        ('toml\n[protocol]\nkind = "umbrella"', InputError, "needs the key"),
        ('toml\n[sampling]\nspacing = "5 nm"', InputError, "spacing"),
        ('toml\n[record.size]\nkind = "rmsd"\ngroups = ["water"]', InputError, "water"),
    ],
    ids=["command", "key", "unit", "selection"],
)
def test_a_wrong_example_is_noticed(reader, block, failure, words):
    with pytest.raises(failure, match=words):
        reader.follow(f"```{block}\n```\n")


@pytest.mark.slow
def test_the_api_pages_describe_all_that_is_public(tmp_path):
    """A name without a docstring gets no heading."""
    pytest.importorskip("mkdocstrings")
    build = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    pages = "".join(page.read_text(encoding="utf-8") for page in tmp_path.glob("api/*/index.html"))
    headings = set(re.findall(r'<h\d id="([\w.]+)"', pages))
    assert set(public_names(openneq, "openneq")) - headings == set()
    assert "kJ / mol" not in pages  # as without docs/api/choices.py


def public_names(module, prefix):
    for name in module.__all__:
        if inspect.ismodule(member := getattr(module, name)):
            yield from public_names(member, f"{prefix}.{name}")
        elif name != "__version__":
            yield f"{prefix}.{name}"


def test_the_table_of_findings_is_current_and_complete():
    script = runpy.run_path(str(ROOT / "scripts" / "list_findings.py"))
    page = script["PAGE"].read_text(encoding="utf-8")
    assert "| `poor-overlap` | " in page
    assert script["updated"](page) == page
    assert re.findall(r"(?m)^\| `(\S+)` .*\| +\|", page) == []


def test_the_architecture_page_names_modules_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`(\w+/[\w/.]*)`", text)
    assert "analysis/derived/" in paths
    assert [
        p for p in paths if not any((top / p).exists() for top in (ROOT, ROOT / "openneq"))
    ] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {openneq.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_study_page_lists_every_key():
    text = (ROOT / "docs" / "study-file.md").read_text(encoding="utf-8")
    keys = {key for table in tables.Study.model_fields for key in (table, *tables.keys_of(table))}
    assert {key for key in keys if not re.search(rf"[`\[]{key}\b", text)} == set()
