"""A standard binding free energy, for the text, the page, the table and the methods paragraph."""

import numpy as np

from openneq.analysis import Binding
from openneq.analysis.core.results import interval_text, with_error
from openneq.report.wording import headline

_MOLAR = ((1, "M"), (1e-3, "mM"), (1e-6, "µM"), (1e-9, "nM"), (1e-12, "pM"))


def lines(binding: Binding) -> tuple[str, str, str]:
    """The answer, its interval, and the dissociation constant."""
    low, high = map(concentration, binding.kd_interval)
    constant = f"K_d = {concentration(binding.kd)}, with the 95 % interval {low} to {high}"
    if binding.delta_g.verdict == "unreliable":
        constant = f"K_d has the 95 % interval {low} to {high}"
    return *headline(binding.delta_g, "ΔG°"), constant


def concentration(molar: float) -> str:
    size, unit = next(((size, unit) for size, unit in _MOLAR if molar >= size), _MOLAR[0])
    return f"{float(f'{molar / size:.2g}'):g} {unit}"


def rows(binding: Binding) -> list[tuple[str, str, str]]:
    """Each term's name, amount and verdict."""
    found: list[tuple[str, str, str]] = []
    for name, term in binding.terms.items():
        amount = f"{term.value:.2f}" if not term.error else with_error(term.value, term.error)
        found.append((name, amount if np.isfinite(term.value) else "not yet", term.verdict))
    return found


def ranges(binding: Binding) -> str:
    return (
        "The bound state is from {:.3g} to {:.3g} nm, and the plateau from {:.3g} to {:.3g} nm."
    ).format(*binding.bound, *binding.plateau)


def methods(binding: Binding) -> list[str]:
    one, terms = (
        binding.delta_g,
        "; ".join(f"{name}, {amount}" for name, amount, _ in rows(binding)),
    )
    sentences = [
        "The standard binding free energy at 1 M was obtained by integrating exp(−PMF/kT) over the "
        "bound state, from {:.3g} to {:.3g} nm, relative to the plateau from {:.3g} to {:.3g} nm, "
        "where the area open to the ligand was calculated exactly.".format(
            *binding.bound, *binding.plateau
        )
    ]
    if any(term.estimator == "bar" for term in binding.terms.values()):
        sentences.append(
            "The free energies of the restraints came from switching them off and on, by Bennett's "
            "acceptance ratio <bennett>, while a spherical wall kept the ligand in the bound state."
        )
    amount = with_error(one.value, one.error)
    sentences.append(
        f"The terms, in {one.unit}, were: {terms}. Their sum was {amount} "
        f"{one.unit} (95 % interval {interval_text(one)}), or a dissociation constant of "
        f"{concentration(binding.kd)}."
    )
    if one.verdict != "reliable":
        sentences.append(f"The program's checks rated the binding free energy {one.verdict}.")
    return sentences
