"""The permeability, the conductance, and the curves that they come from."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from openneq.analysis import Estimate, Profile, Transport
from openneq.report.blocks import Block, Headline, curve, not_yet_said
from openneq.report.fields import curve_fields, estimate_fields
from openneq.report.references import Cite
from openneq.report.rows import Row, curve_rows, estimate_row
from openneq.report.sections.base import Section
from openneq.report.wording import rating

_NAMES = {"permeability": "Permeability", "conductance": "Greatest conductance"}


class TransportSection(Section):
    attribute, title = "transport", "Transport"
    keys = "diffusion", "resistance", "permeability", "conductance"
    result: Transport

    def lead(self) -> Headline:
        return _headline(self.result.permeability, _NAMES["permeability"], ())

    def blocks(self) -> Iterator[Block]:
        found = self.result
        yield self.lead()
        if found.conductance is not None:
            yield _headline(found.conductance, _NAMES["conductance"], found.permeability.reasons)
        said = found.permeability.reasons
        pmf = curve(found.pmf, said, "PMF from the water", "It is 0 at the ends of the range.")
        yield replace(pmf, table=None)  # the text has the PMF further down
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
            amount = f"{one.value:.3g} {one.unit} (95 % interval {_interval(one)})"
            yield f"The {_NAMES[name].lower()} was {amount}."
            yield rating("it", one.verdict)

    def _numbers(self) -> dict[str, Estimate]:
        numbers = {name: getattr(self.result, name) for name in _NAMES}
        return {name: one for name, one in numbers.items() if one is not None}

    def _curves(self) -> dict[str, Profile]:
        return {"diffusion": self.result.diffusion, "resistance": self.result.resistance}


def _headline(one: Estimate, name: str, said: Collection[str]) -> Headline:
    """As for a free energy, but for a number whose interval is a factor and not a margin."""
    answer, detail = f"{name} = {one.value:.3g} {one.unit}", f"95 % interval: {_interval(one)}"
    if one.verdict == "unreliable":
        detail = f"Not to be quoted: {answer}"
        answer = f"{name} has the 95 % interval {_interval(one)} {one.unit}"
    return Headline(answer, [detail], one.verdict, not_yet_said(one.reasons, said))


def _interval(one: Estimate) -> str:
    low, high = one.interval
    return f"{low:.3g} to {high:.3g}" if np.isfinite(one.interval).all() else "unknown"
