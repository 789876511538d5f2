"""The permeability, the conductance, and the curves that they come from."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from openneq.analysis import Estimate, Profile, Transport
from openneq.report.blocks import Block, Headline, curve, not_yet_said
from openneq.report.fields import curve_fields, estimate_fields
from openneq.report.references import Cite
from openneq.report.rows import Row, curve_rows, estimate_row
from openneq.report.sections.base import Section
from openneq.report.wording import in_figures, rating

_NAMES = {"permeability": "Permeability", "conductance": "Greatest conductance"}


class TransportSection(Section):
    attribute, title = "transport", "Transport"
    keys = "diffusion", "resistance", "permeability", "conductance"
    result: Transport

    def lead(self) -> Headline:
        return Headline.of(self.result.permeability, _NAMES["permeability"], words=in_figures)

    def blocks(self) -> Iterator[Block]:
        found, said = self.result, self.result.permeability.reasons
        yield self.lead()
        if found.conductance is not None:
            headline = Headline.of(found.conductance, _NAMES["conductance"], words=in_figures)
            yield headline._replace(reasons=not_yet_said(headline.reasons, said))
        pmf = curve(found.pmf, said, "PMF from the water", "It is 0 at the ends of the range.")
        yield pmf._replace(table=None)  # the text has the PMF further down
        caption = f"It is from the {found.diffusion.estimator}, pooled as far as its noise needs."
        yield curve(found.diffusion, said, caption=caption)
        yield curve(found.resistance, said, caption="This is exp(PMF/kT)/D, whose area is 1/P.")

    def fields(self) -> dict[str, Any]:
        fields = {name: curve_fields(profile) for name, profile in self._curves().items()}
        for name, one in self._numbers().items():
            fields[name] = estimate_fields(one, "value") | {"unit": one.unit}
        return fields

    def rows(self) -> Iterator[Row]:
        for name, one in self._numbers().items():
            yield estimate_row(name, "", one)
        for name, profile in self._curves().items():
            yield from curve_rows(name, profile)

    def methods(self, cite: Cite) -> Iterator[str]:
        x = self.result.diffusion.x
        low, high = np.sort(x[[0, -1]]) + abs(x[1] - x[0]) * np.array([-0.5, 0.5])
        yield (
            f"The diffusion coefficient came from the {self.result.diffusion.estimator}, and was "
            f"smoothed by a Gaussian process. The resistance was integrated from {low:.3g} to "
            f"{high:.3g} nm by the inhomogeneous solubility–diffusion model {cite('<marrink>')}, "
            "with the PMF zero at the ends."
        )
        for name, one in self._numbers().items():
            value, interval = in_figures(one)
            yield f"The {_NAMES[name].lower()} was {value} {one.unit} (95 % interval {interval})."
            yield rating("it", one.verdict)

    def _numbers(self) -> dict[str, Estimate]:
        numbers = {name: getattr(self.result, name) for name in _NAMES}
        return {name: one for name, one in numbers.items() if one is not None}

    def _curves(self) -> dict[str, Profile]:
        return {"diffusion": self.result.diffusion, "resistance": self.result.resistance}
