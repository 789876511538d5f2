"""Free energies from recorded work, each with an error, an interval and a verdict."""

from openneq.analysis.core.results import Estimate, Profile
from openneq.analysis.core.surface import Surface
from openneq.analysis.core.works import step_works
from openneq.analysis.derived.binding import Binding
from openneq.analysis.derived.forces import Forces, forces
from openneq.analysis.derived.rupture import AtForce, AtSpeed, Kinetics, Peak, Rupture, rupture
from openneq.analysis.derived.transport import Transport, permeability, transport
from openneq.analysis.diagnostics.comparison import Comparison, Scatter, compare
from openneq.analysis.diagnostics.convergence import convergence
from openneq.analysis.diagnostics.routes import Route, Routes, routes
from openneq.analysis.endstate.bar import bar
from openneq.analysis.endstate.bias import ExpectedError, expected_error
from openneq.analysis.endstate.gamma import gamma_mle
from openneq.analysis.endstate.gaussian import crossing, cumulant, gaussian_mle
from openneq.analysis.endstate.jarzynski import jarzynski
from openneq.analysis.paths.estimators import bidirectional, symmetric, unidirectional
from openneq.analysis.paths.friction import friction, gaussian_profile
from openneq.analysis.paths.maximum_likelihood import ml_profile
from openneq.analysis.paths.weighted_paths import WeightedPaths
from openneq.analysis.planning.advice import Plan, plan
from openneq.analysis.planning.options import Option
from openneq.analysis.steps.profiles import StepwisePaths, stepwise
from openneq.analysis.steps.totals import multistep, multistep_crossing, recombine
from openneq.analysis.summarizing import summarize
from openneq.analysis.summary import Summary
from openneq.analysis.windows.mbar import Windows, umbrella
from openneq.findings import Finding

__all__ = [
    "AtForce",
    "AtSpeed",
    "Binding",
    "Comparison",
    "Estimate",
    "ExpectedError",
    "Finding",
    "Forces",
    "Kinetics",
    "Option",
    "Peak",
    "Plan",
    "Profile",
    "Route",
    "Routes",
    "Rupture",
    "Scatter",
    "StepwisePaths",
    "Summary",
    "Surface",
    "Transport",
    "WeightedPaths",
    "Windows",
    "bar",
    "bidirectional",
    "compare",
    "convergence",
    "crossing",
    "cumulant",
    "expected_error",
    "forces",
    "friction",
    "gamma_mle",
    "gaussian_mle",
    "gaussian_profile",
    "jarzynski",
    "ml_profile",
    "multistep",
    "multistep_crossing",
    "permeability",
    "plan",
    "recombine",
    "routes",
    "rupture",
    "step_works",
    "stepwise",
    "summarize",
    "symmetric",
    "transport",
    "umbrella",
    "unidirectional",
]
