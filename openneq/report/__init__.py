"""A `Summary` as text, JSON, CSV, plots or a page. matplotlib loads when a plot is drawn."""

from openneq.report.csv_table import to_csv
from openneq.report.cv_plots import plot_routes, plot_surface
from openneq.report.force_plots import plot_forces, plot_ruptures, plot_spectrum
from openneq.report.json_object import to_json
from openneq.report.manuscript import methods_paragraph
from openneq.report.page import write_page
from openneq.report.plots import plot_convergence, plot_estimates, plot_profile, plot_steps
from openneq.report.pull_plots import plot_force, plot_histograms, plot_windows, plot_work
from openneq.report.text import to_text

__all__ = [
    "methods_paragraph",
    "plot_convergence",
    "plot_estimates",
    "plot_force",
    "plot_forces",
    "plot_histograms",
    "plot_profile",
    "plot_routes",
    "plot_ruptures",
    "plot_spectrum",
    "plot_steps",
    "plot_surface",
    "plot_windows",
    "plot_work",
    "to_csv",
    "to_json",
    "to_text",
    "write_page",
]
