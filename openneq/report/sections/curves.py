"""The free-energy profile, the PMF, and further curves such as the friction."""

from collections.abc import Iterator
from typing import Any

from openneq.analysis import Profile
from openneq.report.blocks import Block, curve
from openneq.report.fields import curve_fields
from openneq.report.references import Cite, method_of
from openneq.report.rows import Row, curve_rows
from openneq.report.sections.base import Section
from openneq.report.sections.free_energy import method_of_delta_f


class CurvesSection(Section):
    title, keys = "Along the path", ("profile", "pmf")

    def blocks(self) -> Iterator[Block]:
        for name, profile in self._curves().items():
            is_beside_pmf = name == "profile" and self.summary.pmf is not None
            title = "Free energy of system and trap" if is_beside_pmf else ""
            figure = curve(profile, self.summary.estimate.reasons, title)
            yield figure._replace(is_main=name == "pmf")

    def fields(self) -> dict[str, Any]:
        curves = {name: curve_fields(profile) for name, profile in self._curves().items()}
        return curves | {"pmf_error": self.summary.pmf_error}

    def rows(self) -> Iterator[Row]:
        for name, profile in self._curves().items():
            yield from curve_rows(name, profile)

    def methods(self, cite: Cite) -> Iterator[str]:
        profile, pmf = self.summary.profile, self.summary.pmf
        if profile is not None:
            method = method_of(profile.estimator)
            is_same = method == method_of_delta_f(self.summary.estimate)
            how = "in the same way" if is_same else f"by {cite(method)}"
            yield f"The free energy along the protocol was obtained {how}."
        if pmf is not None:
            *weights, name = pmf.estimator.split()
            method = cite(method_of(name)) + "".join(f" on {word} path weights" for word in weights)
            form = pmf.name.removeprefix("PMF").strip()
            subject = f"potential of mean force, {form}," if form else "potential of mean force"
            yield (
                f"The {subject} was obtained on {len(pmf.x)} bins by {method}, with errors from a "
                "bootstrap."
            )

    def _curves(self) -> dict[str, Profile]:
        curves = {"profile": self.summary.profile, "pmf": self.summary.pmf, **self.summary.curves}
        return {name: profile for name, profile in curves.items() if profile is not None}
