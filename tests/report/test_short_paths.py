"""What is mailed or deposited names neither the user nor the project."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import openneq
from openneq import PathEnsemble, analysis, report
from openneq.report.short_paths import without_absolute_paths


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", ["/home/alice/secret", "/home/alice b/a secret", r"C:\alice\secret"]
)
def test_an_old_file_leaves_no_path_in_any_output(folder, tmp_path, rng):
    study = f'[system]\nxml = "{folder}/system.xml"\n[dynamics]\nfriction = "1/ps"\n'
    header = {
        "study_text": study,
        "study_folder": folder,
        "doubts": f"1 made-up The rows of {folder}/a/pull.xvg are rare.",
    }
    work = np.outer(np.r_[rng.normal(3, 1, 7), 40], np.linspace(0, 1, 3))
    labels = [f"{folder}/{name}/pull.xvg[{row}]" for name in "ab" for row in range(4)]
    pulls = PathEnsemble(
        work, [0, 1, 2], labels=labels, observables={"y": 0 * work}, metadata=header
    )
    inputs, notes = [f"{folder}/a", f"{folder}/b"], [f"{folder}/a/reverse.nc was not given."]
    summary = analysis.summarize(pulls, inputs=inputs, notes=notes, force_curves=True)
    report.write_page(summary, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    for shown in (page, report.to_json(summary), report.to_csv(summary)):
        assert "alice" not in shown and "secret" not in shown
        assert all(
            words in shown for words in ("b/pull.xvg[3] took", "of a/pull.xvg", "reverse.nc")
        )
    assert "system.xml" in page and json.loads(report.to_json(summary))["inputs"] == ["a", "b"]
    plot = report.plot_routes(pulls, summary.routes["forward"], "y", Figure().add_subplot())
    assert "b/pull.xvg[3]" in plot.get_legend_handles_labels()[1]
    assert notes[0] in report.to_text(summary).replace("\n    ", " ")


def test_what_is_no_absolute_path_stays():
    texts = (
        "3 kJ/mol/nm",
        "a friction of 1 /ps",
        "https://doi.org/10.1/x",
        "out/a/b.nc",
        "W / kT / 2",
    )
    assert without_absolute_paths(texts, []) == texts


@pytest.mark.parametrize("is_absolute", [False, True])
def test_the_inputs_keep_what_tells_them_apart(cli, tmp_path, monkeypatch, is_absolute):
    monkeypatch.chdir(tmp_path)
    paths = [Path("project", name, "pulls.nc") for name in "ab"]
    for number, path in enumerate(paths):
        path.parent.mkdir(parents=True)
        openneq.save(PathEnsemble([1.0 + number, 3.5]), path)
    printed = cli("analyze", *(p.absolute() if is_absolute else p for p in paths), "--json")[1]
    assert json.loads(printed)["inputs"] == ["a/pulls.nc", "b/pulls.nc"]


def test_an_input_may_be_a_path_in_the_root_folder():
    summary = analysis.summarize(PathEnsemble([1.0, 3.5]), inputs=[Path("/pulls.nc")])
    assert json.loads(report.to_json(summary))["inputs"] == ["pulls.nc"]
