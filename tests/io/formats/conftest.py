import json
import re
import shlex
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest

import openneq


@pytest.fixture(autouse=True)
def _in_an_empty_folder_without_stray_warnings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", openneq.OpenNEQWarning)
        yield


@pytest.fixture
def read():
    """Loads texts or bytes at 300 K, as files named pull0, pull1, ... or by a dict's keys."""

    def load(*contents, **options):
        named = isinstance(contents[0], dict)
        files = contents[0] if named else {f"pull{i}": text for i, text in enumerate(contents)}
        for name, content in files.items():
            Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return openneq.load(list(files), **{"temperature": 300, **options})

    return load


@pytest.fixture
def analyze(cli):
    """Runs `openneq analyze` on texts, by their names, with flags as they would be typed."""

    def run(files, flags="", reverse=None):
        for name, text in (files | (reverse or {})).items():
            Path(name).write_text(text)
        back = ["--reverse", *reverse] if reverse else []
        words = *files, *back, "--temperature", "300", *shlex.split(flags), "--json"
        with warnings.catch_warnings(action="default"):
            status, output, error = cli("analyze", *words)
        return Analysis(json.loads(output) if status == 0 else None, error)

    return run


@dataclass
class Analysis:
    result: dict | None
    said: str

    @property
    def estimate(self):
        assert self.result, self.said
        return self.result

    @property
    def codes(self):
        return {finding["code"] for finding in self.estimate["findings"]}

    def advice(self, flag):
        """The first use of a flag in an error or beside the answer, with its values."""
        text = self.said if self.result is None else " ".join(self.estimate["reasons"])
        return re.search(rf'{flag}(?: "[^"]*"| \w+=[-\w]+| reduced)*', text)[0]

    def is_near(self, exact):
        return abs(self.estimate["delta_f"] - exact) < 4 * self.estimate["error"] < 0.5 * abs(exact)
