"""A permeability and a conductance, for the text, the JSON, the table and the methods paragraph."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from openneq.analysis import Estimate, Profile, Transport
from openneq.report.fields import curve_fields, estimate_fields, estimate_row
from openneq.report.wording import bullets


def headline(one: Estimate, name: str) -> tuple[str, str]:
    """As for a free energy, but for a number whose interval is a factor and not a margin."""
    span = (
        "{:.3g} to {:.3g}".format(*one.interval) if np.isfinite(one.interval).all() else "unknown"
    )
    amount = f"{name} = {one.value:.3g} {one.unit}"
    if one.verdict != "unreliable":
        return amount, f"95 % interval: {span}"
    return f"{name} has the 95 % interval {span} {one.unit}", f"Not to be quoted: {amount}"


def estimates(found: Transport) -> dict[str, Estimate]:
    named = {"Permeability": found.permeability, "Greatest conductance": found.conductance}
    return {name: one for name, one in named.items() if one is not None}


def curves(found: Transport | None) -> dict[str, Profile]:
    return {} if found is None else {"diffusion": found.diffusion, "resistance": found.resistance}


def sections(found: Transport) -> list[list[str]]:
    made, said = [], set[str]()
    for name, one in estimates(found).items():
        reasons = [reason for reason in one.reasons if reason not in said]
        made.append([*headline(one, name), f"Verdict: {one.verdict}", *bullets(reasons)])
        said |= set(reasons)
    return made


def fields(found: Transport | None) -> dict[str, Any]:
    if found is None:
        return dict.fromkeys(("diffusion", "resistance", "permeability", "conductance"))
    numbers = {"permeability": found.permeability, "conductance": found.conductance}
    return {name: curve_fields(curve) for name, curve in curves(found).items()} | {
        name: one and estimate_fields(one, "value") | {"unit": one.unit}
        for name, one in numbers.items()
    }


def csv_rows(found: Transport) -> Iterator[tuple[Any, ...]]:
    return (estimate_row(one.estimator, "", one) for one in estimates(found).values())


def methods(found: Transport) -> list[str]:
    x = found.diffusion.x
    low, high = np.sort(x[[0, -1]]) + abs(x[1] - x[0]) * np.array([-0.5, 0.5])
    sentences = [
        f"The diffusion coefficient came from the {found.diffusion.estimator}, and was smoothed "
        f"by a Gaussian process. The resistance was integrated from {low:.3g} to {high:.3g} nm by "
        "the inhomogeneous solubility–diffusion model <marrink>, with the PMF zero at the ends."
    ]
    for name, one in estimates(found).items():
        span = "{:.3g} to {:.3g}".format(*one.interval)
        sentences.append(
            f"The {name.lower()} was {one.value:.3g} {one.unit} (95 % interval {span})."
        )
        if one.verdict != "reliable":
            sentences.append(f"The program's checks rated it {one.verdict}.")
    return sentences
