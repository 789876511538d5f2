"""A new result is one function, one section and three lines, and is then in every output."""

import csv
import json
from dataclasses import dataclass

import numpy as np
import pytest

from openneq import PathEnsemble, analysis, report
from openneq.analysis import summarizing
from openneq.analysis.core.verdicts import make_estimate
from openneq.analysis.derived import DERIVED
from openneq.findings import DOUBTFUL, Finding
from openneq.report.blocks import Figure, Headline
from openneq.report.fields import estimate_fields
from openneq.report.rows import estimate_row
from openneq.report.sections import SECTIONS
from openneq.report.sections.base import Section

REASON = "Some <b>work</b> is negative."


def dissipation(basis):
    """What the module in analysis/derived would hold."""
    if basis.reverse is not None:
        return None
    lost = basis.main.total_work.mean() / basis.main.kt - basis.method.estimate().to("kT").value
    found = [Finding(DOUBTFUL, "made-up", REASON)]
    return make_estimate("mean", lost, 0.1, 0.2, found, basis.main.temperature)


class DissipationSection(Section):
    """What the module in report/sections would hold."""

    attribute, title, keys = "dissipation", "Dissipation", ("dissipation",)

    def blocks(self):
        yield Headline.of(self.result, "Lost work")
        yield Figure(lambda ax: ax.plot(self.pulls.total_work), "Each pull", "In their order.")

    def fields(self):
        return {"dissipation": estimate_fields(self.result, "value")}

    def rows(self):
        yield estimate_row("dissipation", "", self.result)

    def methods(self, cite):
        yield f"The dissipation follows from the second law {cite('<crooks>')}."


@pytest.fixture
def three_lines(monkeypatch):
    """A field of Summary, a line in DERIVED, and a line in SECTIONS."""

    @dataclass(frozen=True, eq=False, repr=False, kw_only=True)
    class Summary(analysis.Summary):
        dissipation: analysis.Estimate | None = None

    monkeypatch.setattr(summarizing, "Summary", Summary)
    monkeypatch.setitem(DERIVED, "dissipation", dissipation)
    SECTIONS.append(DissipationSection)
    yield
    SECTIONS.remove(DissipationSection)


def test_a_new_result_is_in_every_output_in_the_unit_asked_for(three_lines, tmp_path):
    work = np.array([4.0, 8.0, 12.0])
    pulls = PathEnsemble(work, temperature=300)
    lost = (work.mean() + pulls.kt * np.log(np.exp(-work / pulls.kt).mean())) / 4.184
    summary = analysis.summarize(pulls).to("kcal/mol")

    assert repr(summary.dissipation) in repr(summary)
    text = report.to_text(summary)
    assert f"Lost work = {lost:.3f} ± 0.060 kcal/mol" in text and REASON in text

    fields = json.loads(report.to_json(summary))["dissipation"]
    assert (fields["value"], fields["reasons"]) == (pytest.approx(lost), [REASON])

    rows = list(csv.DictReader(report.to_csv(summary).splitlines()))
    row, finding = (row for row in rows if row["findings"] == "made-up")
    assert (row["quantity"], float(row["value"])) == ("dissipation", pytest.approx(lost))
    assert (finding["quantity"], finding["text"]) == ("finding", REASON)

    report.write_page(summary, tmp_path / "page.html")
    section = (tmp_path / "page.html").read_text("utf-8").partition("<h2>Dissipation</h2>")[2]
    assert f"Lost work = {lost:.3f}" in section and "Plot: Each pull" in section
    assert "Some &lt;b&gt;work&lt;/b&gt; is negative." in section
    assert "the second law [2]." in section and "[2] G. E. Crooks" in section


def test_where_the_result_is_absent_only_its_key_remains(three_lines):
    summary = analysis.summarize(PathEnsemble([1.0, 2.0]), PathEnsemble([-1.0, 0.0]))
    assert json.loads(report.to_json(summary))["dissipation"] is None
    assert "Lost work" not in report.to_text(summary)
    assert "dissipation" not in report.to_csv(summary) + report.methods_paragraph(summary)
