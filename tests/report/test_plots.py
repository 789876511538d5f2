"""What the plots draw, read back from their axes."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from openneq import InputError, PathEnsemble, analysis, report
from openneq.data.ensemble import Coordinate


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line(ax, label):
    (found,) = [one for one in ax.lines if one.get_label().startswith(label)]
    return np.ma.filled(found.get_xydata().T, np.nan)


@pytest.fixture(scope="module")
def spring():
    """Pulls against the force 10·λ kJ/mol/nm with a drag of about 2, shown in kcal/mol."""
    x, drag = np.linspace(1, 2, 11), np.array([[1.0], [2], [2], [3]])
    options = {"temperature": 300, "coordinates": [Coordinate("distance", "nm")]}
    forward = PathEnsemble(5 * (x**2 - 1) + drag * (x - 1), x, **options)
    reverse = PathEnsemble(5 * (x[::-1] ** 2 - 4) + drag * (x - 1), x[::-1], **options)
    return analysis.summarize(forward, reverse).to("kcal/mol")


def test_work_shows_both_directions_from_one_origin(spring, ax):
    assert report.plot_work(spring, ax) is ax
    for label, drag in (("forward", 2), ("reverse", -2)):
        x, work = line(ax, label)
        assert work * 4.184 == pytest.approx(5 * (x**2 - 1) + drag * (x - 1))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("trap centre (nm)", "work (kcal/mol)")


def test_force_is_the_slope_of_the_work(spring, ax):
    report.plot_force(spring, ax)
    for label, drag in (("forward", 2), ("reverse", -2)):
        x, force = line(ax, label)
        assert force * 4.184 == pytest.approx(10 * x + drag)
    assert ax.get_ylabel() == "force (kcal/mol/nm)"


def test_force_of_a_round_trip_has_no_spike_at_the_turn(ax):
    x = 1 - np.abs(np.linspace(-1, 1, 1001))
    work = np.outer([1, 3], np.linspace(0, 2, 1001))
    report.plot_force(analysis.summarize(PathEnsemble(work, x, symmetry="there-and-back")), ax)
    assert line(ax, "there")[1] == pytest.approx(2) and line(ax, "back")[1] == pytest.approx(-2)


def test_histograms_turn_the_reverse_work_and_mark_the_answer(spring, ax):
    report.plot_histograms(spring, ax)
    drawn = {patch.get_label(): patch.get_data() for patch in ax.patches}
    for label, ends in (("forward, W", [16, 18]), ("reverse, −W", [12, 14])):
        density, edges, _ = drawn[label]
        assert edges[[0, -1]] * 4.184 == pytest.approx(ends)
        assert density @ np.diff(edges) == pytest.approx(1)
    assert line(ax, "ΔF")[0] * 4.184 == pytest.approx(15)


def test_only_the_trusted_stretch_is_solid(summaries, ax):
    profile = summaries["bad"].profile
    assert 0 < profile.trusted.sum() < len(profile.x)
    report.plot_profile(profile, ax, label="fast")
    assert (np.isfinite(line(ax, "fast")[1]) == profile.trusted).all()
    assert line(ax, "not trusted")[1][~profile.trusted] == pytest.approx(
        profile.value[~profile.trusted]
    )
    report.plot_profile(summaries["good"].profile, ax, label="slow")
    assert len({one.get_color() for one in ax.lines if one.get_label() in ("fast", "slow")}) == 2


def test_the_band_is_the_interval(summaries, ax):
    profile = replace(summaries["good"].profile, trusted=np.ones(61, dtype=bool))
    x, y = report.plot_profile(profile, ax).collections[0].get_paths()[0].vertices.T
    at_end = y[x == profile.x[-1]]
    assert (at_end.min(), at_end.max()) == (profile.interval[0][-1], profile.interval[1][-1])


@pytest.mark.parametrize("name", ["good", "reverse", "mirror", "multistep", "works"])
def test_convergence_ends_at_the_answer(summaries, ax, name):
    summary = summaries[name].to("kT")
    report.plot_convergence(summary, ax)
    ends = [one.get_xydata()[-1] for one in ax.lines[:-1]]
    count, value = next(end for end in ends if np.isfinite(end[1]))
    assert count == len(summary.forward or summary.reverse)
    assert value == pytest.approx(summary.estimate.value)


def test_steps_and_estimators(summaries, ax):
    summary = summaries["multistep"]
    works = np.diff(summary.forward.work[:, summary.forward.segments])[..., 0]
    heights = report.plot_steps(summary, ax).patches[0].get_data().values
    assert heights == pytest.approx(works.var(axis=0, ddof=1))
    ax = report.plot_estimates(summary, Figure().add_subplot())
    for row, tick in enumerate(ax.get_yticklabels()):
        one = summary.estimates[tick.get_text()]
        assert [one.value, row] in line(ax, one.verdict).T.tolist()


@pytest.mark.parametrize("coordinate", [1, -1, np.int64(-1), "width"])
def test_windows_along_the_second_cv(summaries, ax, coordinate):
    one = summaries["umbrella"].forward
    two = replace(
        one,
        spring_constant=one.spring_constant[0],
        center=np.stack([one.center, one.center + 10], axis=-1),
        cv=np.stack([one.cv, one.cv + 10], axis=-1),
        coordinates=[Coordinate("depth", "nm"), Coordinate("width", "nm")],
    )
    summary = replace(summaries["umbrella"], forward=two)
    report.plot_windows(summary, ax, coordinate=coordinate)
    assert ax.get_xlabel() == "width (nm)"
    assert ax.dataLim.x0 >= one.cv.min() + 10
    for absent in (2, "height"):
        with pytest.raises(InputError):
            report.plot_windows(summary, ax, coordinate=absent)


def test_without_axes_a_new_figure_is_made(summaries):
    from matplotlib import pyplot

    ax = report.plot_windows(summaries["umbrella"])
    assert len(ax.lines) == 16 and ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("plot", "name"),
    [
        (report.plot_work, "works"),
        (report.plot_force, "works"),
        (report.plot_histograms, "umbrella"),
        (report.plot_steps, "good"),
        (report.plot_windows, "good"),
        (report.plot_convergence, "single"),
        (report.plot_profile, "good"),
    ],
)
def test_a_plot_that_the_data_lacks_is_refused(summaries, ax, plot, name):
    with pytest.raises(InputError):
        plot(summaries[name], ax)


@pytest.mark.parametrize("name", report.__all__)
def test_pulls_in_place_of_a_result_are_refused_by_name(summaries, tmp_path, name):
    pulls = summaries["good"].forward
    more = {"write_page": [tmp_path / "page.html"], "plot_routes": [pulls, "y"]}.get(name, [])
    with pytest.raises(InputError, match=r"needs a [\w ]+, not PathEnsemble"):
        getattr(report, name)(pulls, *more)
