"""The HTML page and its methods paragraph."""

import base64
import csv
import json
import re
from dataclasses import replace
from functools import partial
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from openneq import InputError, PathEnsemble, WindowSamples, analysis, report
from openneq.data.ensemble import Coordinate
from openneq.data.records.binding import BindingRecord, Cost, Wall
from openneq.data.records.text import as_text

CURVES = "Force against extension", "Force against time"
PULL = ["PMF", "Free energy", "Work", "Force", *CURVES, "Total work", "Convergence", "Side by side"]
slow = partial(pytest.param, marks=pytest.mark.slow)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.images = set(), "", {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert "href" not in attributes and ("src" in attributes) == (tag == "img")
        if tag == "img":
            svg = base64.b64decode(attributes["src"].removeprefix("data:image/svg+xml;base64,"))
            title = attributes["alt"].removeprefix("Plot: ").partition(" of ")[0]
            self.images[title] = "".join(ElementTree.fromstring(svg).itertext())

    def handle_data(self, data):
        self.text += data


def page_of(summary, folder, **curves):
    report.write_page(summary, folder / "report.html", **curves)
    return Page(folder / "report.html")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "panels"),
    [
        ("good", PULL),
        slow("there-and-back", PULL),
        slow("reverse", PULL),
        slow("single", [panel for panel in PULL if panel != "Convergence"]),
        slow("multistep", [*PULL[:5], *PULL[6:-1], "Steps", "Side by side"]),
        ("umbrella", ["PMF", "Free energy", "Windows", "Side by side"]),
        ("works", PULL[-3:]),
        ("copies", PULL[-3:]),
    ],
)
def test_the_page_opens_with_the_verdict_and_has_every_plot(summaries, tmp_path, name, panels):
    one, page = summaries[name].estimate, page_of(summaries[name], tmp_path)
    assert list(page.images) == panels
    opening = page.text.partition("openneq report")[2].partition("Total work")[0]
    shown = float(re.search(r"ΔF = (\S+)", opening)[1])
    assert shown == pytest.approx(one.value, abs=min(one.error / 10, 1) + 1e-5 * abs(one.value))
    assert f"{one.verdict.capitalize()}." in opening
    assert all(reason in opening for reason in one.reasons)
    assert not re.search(r"\b(nan|inf|None)\b", page.text)


def test_users_text_stays_text(summaries, tmp_path):
    text = "<b>a & b</b> $x_$ {0} <jarzynski> 距離"
    header = dict.fromkeys(("openmm_version", "integrator", "study_text", "protocol"), text)
    pulls = replace(
        summaries["bad"].forward, coordinates=[Coordinate(f"{text}\x01")], metadata=header
    )
    summary = analysis.summarize(pulls, notes=[f"note {text}"], inputs=[f"file {text}\udcff"] * 5)
    page = page_of(summary, tmp_path)
    assert not page.tags & {"b", "jarzynski", "script"}
    for start in ("note ", "file ", "OpenMM ", "acted on the ", "The study file"):
        assert start + text in page.text
    assert text in page.images["PMF"]


def test_the_work_table_counts_the_pulls_that_are_missing(summaries, tmp_path):
    summary = analysis.summarize(replace(summaries["works"].forward, failed=2, left_out=3))
    for shown in (report.to_text(summary), page_of(summary, tmp_path).text):
        assert "50 (+2 failed) (+3 left out)" in shown


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["one pull", "windows"])
def test_every_recorded_cv_is_plotted(rng, tmp_path, kind):
    if kind == "windows":
        window = np.repeat([0, 1], 40)
        recorded = {"rmsd": rng.normal(size=80)}
        data = WindowSamples(rng.normal(window), window, [0, 1], 1, observables=recorded)
    else:
        recorded = {name: rng.normal(size=(1, 2)) for name in ("phi", "psi", "chi", "rg", "rmsd")}
        data = PathEnsemble([[0, 1.5]], observables=recorded)
    images = page_of(analysis.summarize(data), tmp_path).images
    place = "windows" if kind == "windows" else "forward pulls"
    assert all(name in images[f"{name} in the {place}"] for name in recorded)


@pytest.mark.slow
def test_a_report_replaces_only_a_report(summaries, tmp_path):
    path, summary = tmp_path / "report.html", summaries["works"]
    report.write_page(summary, path)
    first = path.read_bytes()
    assert "kcal/mol" in page_of(summary.to("kcal/mol"), tmp_path).images["Total work"]
    report.write_page(summary, path)
    assert path.read_bytes() == first
    path.write_text("<!DOCTYPE html>\n<p>mine</p>")
    for target in (path, tmp_path, tmp_path / "absent" / "report.html"):
        with pytest.raises(InputError):
            report.write_page(summary, target)
    assert path.read_text().endswith("<p>mine</p>")


def test_analyze_writes_the_page(cli, tmp_path):
    np.savetxt(tmp_path / "w.txt", np.random.default_rng(0).normal(5, 1, 40))
    flags = "--temperature", 300, "--input-energy-unit", "kJ/mol", "--report", tmp_path / "r.html"
    status, out, _ = cli("analyze", tmp_path / "w.txt", *flags)
    assert status == 0 and out.partition(" by ")[0] in Page(tmp_path / "r.html").text


def test_methods_give_the_recorded_settings():
    center, rng = np.linspace(1.3, 3.3, 21), np.random.default_rng(0)
    header = {
        "openmm_version": "8.4",
        "integrator": "LangevinMiddleIntegrator",
        "timestep": "0.002 ps",
        "equilibration": "100 ps",
        "spacing": "5 ps",
        "protocol": json.dumps({"restraints": [{"kind": "fixed"}]}),
        "study_text": '[dynamics]\npressure = "1 bar"',
    }
    pulls = PathEnsemble(
        rng.normal(0, 0.1, (30, 21)).cumsum(axis=1),
        center,
        spring_constant=3012.48,
        temperature=310,
        time=np.linspace(0, 200, 21),
        coordinates=[Coordinate("distance", "nm")],
        metadata=header,
        failed=2,
    )
    text = report.methods_paragraph(analysis.summarize(pulls).to("kcal/mol"))
    for phrase in (
        "OpenMM 8.4 [1]",
        "a time step of 0.002 ps and a barostat at 1 bar",
        "k = 720 kcal/mol/nm²",
        "from 1.3 nm to 3.3 nm in 200 ps, at a constant 10 nm/ns",
        "fixed atoms",
        "5 ps apart after 100 ps",
        "30 trajectories at 310 K",
        "Another 2 became unstable",
        "rated the result doubtful",
    ):
        assert phrase in text
    assert "friction" not in text and "platform" not in text


def test_methods_of_a_list_of_works_claim_no_simulation(summaries):
    text = report.methods_paragraph(summaries["works"])
    assert text.startswith("The analysis") and not re.search("OpenMM|trap|mean force", text)


@pytest.mark.parametrize(
    ("name", "author"),
    [("good", "Adib"), ("mirror", "Nguyen"), ("multistep", "Echeverria"), ("umbrella", "Chodera")],
)
def test_every_estimator_is_named_and_its_references_are_in_order(summaries, name, author):
    summary = summaries[name]
    assert author in report.methods_paragraph(summary)
    for estimate in summary.estimates.values():
        paragraph, _, *papers = report.methods_paragraph(replace(summary, estimate=estimate)).split(
            "\n"
        )
        cited = re.findall(r"\d+", " ".join(re.findall(r"\[[\d, ]+]", paragraph)))
        assert [f"[{n}]" for n in dict.fromkeys(cited)] == [paper.split()[0] for paper in papers]
        assert f"by the {estimate.estimator} estimator" not in paragraph


@pytest.mark.parametrize("is_finished", [False, True])
def test_methods_claim_only_the_binding_terms_that_were_computed(rng, is_finished):
    """A Gaussian well on a flat plateau, sampled exactly in each window."""
    center, z = np.arange(-0.4, 1.31, 0.1), np.linspace(-1, 2, 3001)
    weights = np.exp(8 * np.exp(-((z / 0.2) ** 2)) - 200 * (z - center[:, None]) ** 2)
    cv = np.concatenate([rng.choice(z, 200, p=each / each.sum()) for each in weights])
    cost = Cost("release", -2.0, 0.1, (-2.2, -1.8)) if is_finished else Cost("release")
    record = BindingRecord(Wall(2000, 0, 0, 0), (), 1, ("a wall",), False, (cost,))
    study = """
        cv = {kind = "projection", groups = ["resname LIG", "protein"]}
        restraint = [{kind = "sideways", atoms = "resname LIG"}, {kind = "fixed", atoms = [0, 1]}]
    """
    header = {"binding": as_text(record), "study_text": study}
    window = np.arange(len(center)).repeat(200)
    summary = analysis.summarize(WindowSamples(cv, window, center, 400, 120.27, metadata=header))
    methods = report.methods_paragraph(summary)
    for claim in ("switched off and on", "Bennett, J.", "Their sum", "dissociation constant"):
        assert (claim in methods) == is_finished
    assert ("because it lacks the release" in methods) != is_finished
    text = report.to_text(summary)
    assert ("ΔG° = " in text, "K_d = " in text) == (is_finished, is_finished)
    assert text.startswith("ΔG° is not known yet") != is_finished
    fields = json.loads(report.to_json(summary))["binding"]
    rows = {row["quantity"]: row for row in csv.DictReader(report.to_csv(summary).splitlines())}
    for name in ("delta_g", "kd"):
        assert (fields[name] is not None, rows[name]["value"] != "") == (is_finished, is_finished)
    assert np.isfinite(summary.binding.kd) == is_finished
    assert "nan" not in text.split()
    assert (
        "selected as “resname LIG” and “protein” for the projection; “resname LIG” for the "
        "sideways restraint." in methods
    )
