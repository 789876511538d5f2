"""ΔG° from exact samples of a particle in a round well, and the verdicts on a poor PMF."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from binders import radial_integral, well
from scipy.integrate import quad
from scipy.special import logsumexp, softmax

from openneq import InputError, WindowSamples, analysis, load, report, save
from openneq.analysis.core.verdicts import Axis, make_profile
from openneq.analysis.derived.binding import standard_binding
from openneq.analysis.derived.bound_state import open_area
from openneq.data.records.binding import BindingRecord, Cost, Wall
from openneq.data.records.pooling import merged
from openneq.data.records.text import as_text
from openneq.findings import Finding

KELVIN, SPRING = 120.272355, 400  # at which kT is 1 kJ/mol
WALLS = {
    "tight": Wall(2000, 0, 0, 0),
    "wide": Wall(200, 0.4, 0, 0),
    "funnel": Wall(200, 0.05, 0.4, 0.6),
    "none": None,
}
Z, RHO = np.linspace(-1, 2, 1501), np.linspace(0.001, 1.2, 600)[:, None]


def log_density(energy, wall):
    """Along the CV, and of the bound state in all, with and without the wall."""
    if wall is None:
        return np.where(Z > 0, -energy(np.abs(Z)) + 2 * np.log(np.abs(Z) + 1e-9), -np.inf), 0.0
    radius = wall.radius + wall.slope * np.maximum(wall.length - Z, 0)
    free = np.log(RHO) - energy(np.hypot(RHO, Z))
    held = free - wall.spring_constant / 2 * np.maximum(RHO - radius, 0) ** 2
    bound = np.hypot(RHO, Z) < 0.5
    return logsumexp(held, axis=0), logsumexp(held[bound]) - logsumexp(free[bound])


def sampled(rng, wall="tight", ends=(-0.4, 1.3), energy=lambda r: well(10, r), **changes):
    wall = WALLS[wall]
    density, release = log_density(energy, wall)
    center = np.arange(ends[0], ends[1] + 0.01, 0.05)
    weights = [softmax(density - SPRING / 2 * (Z - c) ** 2) for c in center]
    cv = np.concatenate([rng.choice(Z, 500, p=p) for p in weights])
    cv += rng.uniform(-0.001, 0.001, cv.shape)
    costs = () if wall is None else (cost(release, 0.01),)
    record = replace(BindingRecord(wall, (), 1, ("a <b>wall</b>",), False, costs), **changes)
    window = np.arange(len(center)).repeat(500)
    return WindowSamples(cv, window, center, SPRING, KELVIN, metadata={"binding": as_text(record)})


def cost(value, error, *findings):
    return Cost("release", value, error, (value - 2 * error, value + 2 * error), findings)


def with_costs(windows, *costs, **changes):
    """As if it were the pool of runs that found one of these each."""
    record = replace(windows.provenance.records.binding, **changes)
    headers = [{"binding": as_text(replace(record, costs=(each,)))} for each in costs]
    return replace(windows, metadata=merged(headers))


@pytest.fixture(scope="module")
def windows():
    return sampled(np.random.default_rng(0))


def binding(*given, **named):
    return analysis.summarize(sampled(*given, **named)).binding


def codes(found):
    return {finding.code for finding in found.delta_g.findings if finding.grade}


@pytest.mark.parametrize("wall", WALLS)
def test_it_is_the_radial_integral_under_every_restraint(rng, wall):
    found = binding(rng, wall, (0 if wall == "none" else -0.4, 1.3))
    estimate = found.delta_g
    assert abs(estimate.value - radial_integral(10)) < 3.5 * estimate.error < 1
    assert estimate.verdict == "reliable"
    assert estimate.value == pytest.approx(sum(term.value for term in found.terms.values()))
    assert found.kd == pytest.approx(np.exp(estimate.value))
    assert found.to("kcal/mol").kd == pytest.approx(found.kd)


@pytest.mark.parametrize("wall", ["tight", "wide", "funnel"])
@pytest.mark.parametrize("z", [0.1, 1.0])
def test_the_open_area_is_the_integral_over_the_plane(wall, z):
    spring, radius, slope, length = WALLS[wall]
    radius += slope * max(length - z, 0)
    kt = 2.5

    def ring(rho):
        return 2 * np.pi * rho * np.exp(-spring / 2 * max(rho - radius, 0) ** 2 / kt)

    exact = quad(ring, 0, 3, points=[radius, radius + 0.1])[0]
    assert open_area(np.array(z), WALLS[wall], kt) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("wall", WALLS)
def test_an_exact_pmf_gives_the_radial_integral_without_noise(rng, wall):
    """Sampled PMFs have errors of up to 0.3 kT, which would hide a factor of 2 in K_d."""
    run = sampled(rng, wall, (0 if wall == "none" else -0.4, 1.3))
    density = log_density(lambda r: well(10, r), WALLS[wall])[0]
    shown = (run.center.min() - 0.1 < Z) & (run.center.max() > Z) & np.isfinite(density)
    axis, none = Axis(Z[shown], "z", "nm"), np.zeros(shown.sum())
    pmf = make_profile("exact", axis, -density[shown], none, none, none == 0, [], KELVIN)
    found = standard_binding(pmf, run, run.provenance.records.binding)
    assert found.kd == pytest.approx(np.exp(radial_integral(10)), rel=0.02)


def test_a_pull_to_the_negative_side(rng):
    estimate = binding(rng, "wide", (-0.95, 0.4), energy=lambda r: well(10, 1.3 * r)).delta_g
    assert abs(estimate.value - radial_integral(10) - 3 * np.log(1.3)) < 3.5 * estimate.error < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"ends": (-0.4, 0.5)}, "no-plateau"),
        ({"energy": lambda r: well(10, r) + 4 * r}, "no-plateau"),
        ({"ends": (0.1, 1.3)}, "bound-state-cut-off"),
        ({"energy": lambda r: well(3, r)}, "bound-state-edge"),
        ({"bound": (0.02,)}, "bound-state-edge"),
        ({"costs": (Cost("release", np.nan, np.nan, (np.nan,) * 2),)}, "restraint-cost-missing"),
        (
            {"costs": (Cost("release", 0, 1, (-2, 2), ((1, "poor-overlap", "Poor."),)),)},
            "poor-overlap",
        ),
    ],
    ids=range(7),
)
def test_what_is_lacking_lowers_the_verdict(rng, settings, code):
    assert code in codes(binding(rng, **settings))


def test_no_output_has_the_sum_of_some_of_the_terms(windows, tmp_path):
    summary = analysis.summarize(with_costs(windows, Cost("release")))
    assert np.isnan([summary.binding.delta_g.value, summary.binding.kd]).all()
    fields = json.loads(report.to_json(summary))["binding"]
    assert (fields["delta_g"], fields["kd"], fields["verdict"]) == (None, None, "unreliable")
    rows = {row["quantity"]: row for row in csv.DictReader(io.StringIO(report.to_csv(summary)))}
    assert rows["delta_g"]["value"] == rows["kd"]["value"] == ""
    report.write_page(summary, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in (report.to_text(summary), report.methods_paragraph(summary), page):
        assert "is not known yet" in text and " nan " not in text


def test_a_flat_pmf_gives_no_reliable_number(rng):
    summary = analysis.summarize(sampled(rng, energy=lambda r: 0 * r))
    assert summary.binding is None or summary.binding.delta_g.verdict != "reliable"


def test_equivalent_poses():
    one, three = (binding(np.random.default_rng(0), poses=n).delta_g.value for n in (1, 3))
    assert three - one == pytest.approx(-np.log(3), abs=1e-6)


def test_the_costs_of_independent_runs_weigh_as_their_inverse_variances(windows):
    poor = Finding(1, "poor-overlap", "Poor.")
    pool = with_costs(windows, cost(1.0, 0.3), Cost("release"), cost(1.5, 0.4, poor))
    term = analysis.summarize(pool).binding.terms["release"]
    assert (term.value, term.error) == pytest.approx((1.18, 0.24))
    assert term.interval == pytest.approx((0.70, 1.66))
    assert [finding.code for finding in term.findings] == ["poor-overlap"]


def test_costs_that_contradict_each_other_get_the_error_of_their_scatter(windows):
    found = analysis.summarize(with_costs(windows, cost(1.0, 0.1), cost(3.0, 0.1))).binding
    term = found.terms["release"]
    assert (term.value, term.error) == pytest.approx((2, np.std([1, 3], ddof=1) / np.sqrt(2)))
    assert "costs-disagree" in codes(found)


def test_the_order_of_pooled_files_changes_nothing(windows, tmp_path):
    one, unfinished, other = (tmp_path / f"{name}.nc" for name in "ABC")
    save(windows, one)
    repeat = sampled(np.random.default_rng(1))
    save(with_costs(repeat, Cost("release")), unfinished)
    save(with_costs(repeat, Cost("release"), poses=4), other)
    first, second = (
        analysis.summarize(load(files)).binding for files in ([one, unfinished], [unfinished, one])
    )
    assert first.delta_g.value == pytest.approx(second.delta_g.value, abs=1e-6)
    assert first.delta_g.verdict == second.delta_g.verdict == "reliable"
    assert first.terms["release"] == analysis.summarize(windows).binding.terms["release"]
    for files in ([one, other], [other, one]):
        with pytest.raises(InputError, match=r"values of binding\.poses differ"):
            load(files)


def test_a_damaged_record_is_named(rng):
    summary = analysis.summarize(replace(sampled(rng), metadata={"binding": '{"wall": 3}'}))
    assert summary.binding is None and "damaged" in summary.notes[-1]


def test_every_output_has_it(rng, tmp_path):
    summary = analysis.summarize(sampled(rng), bins=np.linspace(0, 1, 11)).to("kcal/mol")
    found, text = summary.binding, report.to_text(summary)
    assert abs(4.184 * found.delta_g.value - radial_integral(10)) < 1  # whatever the bins cover
    assert (
        text.startswith("ΔG° = ") and "K_d = " in text and all(name in text for name in found.terms)
    )
    fields = json.loads(report.to_json(summary))["binding"]
    assert (fields["delta_g"], fields["kd"], fields["verdict"]) == (
        found.delta_g.value,
        found.kd,
        "reliable",
    )
    rows = {row["quantity"]: row for row in csv.DictReader(io.StringIO(report.to_csv(summary)))}
    assert float(rows["delta_g"]["value"]) == pytest.approx(found.delta_g.value)
    assert all(
        words in report.methods_paragraph(summary) for words in ("a <b>wall</b>", *found.terms)
    )
    report.write_page(summary, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<h1>ΔG° = " in page and "<b>wall" not in page
