"""One module for each result. The text, the page, the JSON and the CSV table loop over them."""

from collections.abc import Mapping
from dataclasses import replace

from openneq.analysis import Profile, Summary
from openneq.errors import InputError
from openneq.report.drawing import require
from openneq.report.sections.base import Section
from openneq.report.sections.binding import BindingSection
from openneq.report.sections.curves import CurvesSection
from openneq.report.sections.estimators import EstimatorsSection
from openneq.report.sections.forces import ForcesSection
from openneq.report.sections.free_energy import FreeEnergySection
from openneq.report.sections.protocol import ProtocolSection
from openneq.report.sections.routes import RoutesSection
from openneq.report.sections.rupture import RuptureSection
from openneq.report.sections.samples import SamplesSection
from openneq.report.sections.steering import SteeringSection
from openneq.report.sections.surface import SurfaceSection
from openneq.report.sections.transport import TransportSection

# In the order in which they follow from each other, which is that of the methods paragraph.
SECTIONS: list[type[Section]] = [
    ProtocolSection,
    FreeEnergySection,
    SteeringSection,
    SamplesSection,
    EstimatorsSection,
    CurvesSection,
    SurfaceSection,
    RoutesSection,
    RuptureSection,
    TransportSection,
    BindingSection,
    ForcesSection,
]


def sections_of(summary: Summary) -> list[Section]:
    """Those whose result the summary has."""
    sections = [kind(summary) for kind in SECTIONS]
    return [section for section in sections if section.result is not None]


def answers_first(summary: Summary) -> list[Section]:
    """The sections that have a lead, the most derived first, and then the others."""
    sections = sections_of(summary)
    answers = [section for section in reversed(sections) if section.lead() is not None]
    return answers + [section for section in sections if section not in answers]


def with_curves(summary: Summary, curves: Mapping[str, Profile]) -> Summary:
    """The arguments of a public function, checked and as one summary."""
    require(summary, Summary, "A report")
    for name, curve in curves.items():
        if not isinstance(curve, Profile):
            raise InputError(f"The curve {name} must be a Profile, not {type(curve).__name__}.")
    return replace(summary, curves={**summary.curves, **curves})
