"""The standard binding free energy and its terms."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from openneq.analysis import Binding, Estimate
from openneq.analysis.core.results import with_error
from openneq.english import listed
from openneq.report.blocks import Block, Headline, Remarks, TextTable
from openneq.report.fields import attributes, estimate_fields
from openneq.report.references import Cite
from openneq.report.rows import Row, estimate_row
from openneq.report.sections.base import Section
from openneq.report.wording import rating, with_margin

_MOLAR = ((1, "M"), (1e-3, "mM"), (1e-6, "µM"), (1e-9, "nM"), (1e-12, "pM"))


class BindingSection(Section):
    attribute, title, keys = "binding", "Binding", ("binding",)
    result: Binding

    def lead(self) -> Headline:
        headline = Headline.of(self.result.delta_g, "ΔG°")
        if self._missing():
            unknown = "is not known yet"
            return headline._replace(answer=f"ΔG° {unknown}", details=[f"K_d {unknown}"])
        return headline._replace(details=[*headline.details, self._dissociation_constant()])

    def blocks(self) -> Iterator[Block]:
        found = self.result
        yield self.lead()
        bound, plateau = _span(found.bound), _span(found.plateau)
        yield TextTable(
            ("Term", f"in {found.delta_g.unit}", "verdict"),
            [(name, _amount(term), term.verdict) for name, term in found.terms.items()],
            footnotes=[f"The bound state is {bound}, and the plateau {plateau}."],
        )
        yield Remarks("Restraints during the pull", found.restraints or ["none"])

    def fields(self) -> dict[str, Any]:
        found = self.result
        fields = estimate_fields(found.delta_g, "delta_g") | attributes(found, "kd", "kd_interval")
        fields |= attributes(found, "site", "bound", "plateau", "restraints", "simulated_time")
        fields["terms"] = {name: estimate_fields(one, "value") for name, one in found.terms.items()}
        return {"binding": fields}

    def rows(self) -> Iterator[Row]:
        found = self.result
        total = estimate_row("delta_g", "", found.delta_g)
        yield total
        for name, term in found.terms.items():
            yield estimate_row("delta_g_term", name, term)
        low, high = found.kd_interval
        kd = total._replace(quantity="kd", unit="mol/L")
        yield kd._replace(value=found.kd, error="", low=low, high=high)

    def methods(self, cite: Cite) -> Iterator[str]:
        """It claims only the terms that were computed, and no sum of some of them."""
        found, total, missing = self.result, self.result.delta_g, self._missing()
        known = {name: term for name, term in found.terms.items() if name not in missing}
        yield (
            f"For the standard binding free energy at 1 M, exp(−PMF/kT) was integrated over the "
            f"bound state, {_span(found.bound)}, relative to the plateau {_span(found.plateau)}, "
            "where the area open to the ligand was calculated exactly."
        )
        switched = [f"the {name}" for name, term in known.items() if term.estimator == "bar"]
        if switched:
            yield (
                f"For {listed(switched)}, restraints were switched off and on while a spherical "
                "wall kept the ligand in the bound state, and the free energy came from "
                f"Bennett's acceptance ratio {cite('<bennett>')}."
            )
        terms = "; ".join(f"{name}, {_amount(term)}" for name, term in known.items())
        yield f"The terms, in {total.unit}, were: {terms}."
        if missing:
            lacking = listed(f"the {name}" for name in missing)
            yield f"The binding free energy is not known yet, because it lacks {lacking}."
            return
        value, interval = with_margin(total)
        kd = f"a dissociation constant of {_concentration(found.kd)}"
        yield f"Their sum was {value} {total.unit} (95 % interval {interval}), or {kd}."
        yield rating("the binding free energy", total.verdict)

    def _missing(self) -> list[str]:
        """The terms that have not been computed yet."""
        return [name for name, term in self.result.terms.items() if not np.isfinite(term.value)]

    def _dissociation_constant(self) -> str:
        low, high = map(_concentration, self.result.kd_interval)
        if self.result.delta_g.verdict == "unreliable":
            return f"K_d has the 95 % interval {low} to {high}"
        return f"K_d = {_concentration(self.result.kd)}, with the 95 % interval {low} to {high}"


def _amount(term: Estimate) -> str:
    if not np.isfinite(term.value):
        return "not yet"
    return with_error(term.value, term.error) if term.error else f"{term.value:.2f}"


def _span(ends: tuple[float, float]) -> str:
    return f"from {ends[0]:.3g} to {ends[1]:.3g} nm"


def _concentration(molar: float) -> str:
    size, unit = next(((size, unit) for size, unit in _MOLAR if molar >= size), _MOLAR[0])
    return f"{float(f'{molar / size:.2g}'):g} {unit}"
