"""`AutoRun`: what a run that steers itself has chosen, and how far it has come."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Round(NamedTuple):
    """One look at the PMF during a run that steers itself.

    Attributes
    ----------
    time : float
        All the simulated time so far, in ps.
    error : float
        The RMS error of the PMF, in kJ/mol.
    verdict : str
        Its verdict.
    """

    time: float
    error: float
    verdict: str


@dataclass(frozen=True, repr=False)
class AutoRun:
    """What `converge` has chosen, and how far it has come. Energies are in kJ/mol.

    It is the `auto` of the pulls' `provenance`.

    Attributes
    ----------
    start, end : float
        The range of the PMF, in nm or rad.
    target_error : float
        The RMS error of the PMF that was asked for.
    reached : bool
        Whether the run has met it, with a reliable verdict.
    simulated_time : float
        In ps, with pilots, equilibration and checks.
    method : {"pilot", "pulls", "windows"}
        What the result comes from. It is "pilot" until there is anything better.
    bins : int
        The number of the PMF's bins.
    choices : tuple of str
        What was chosen, and why.
    rounds : tuple
        For each look at the PMF, the simulated `time` so far, its `error` and its `verdict`.
    outlook : str
        How the run ended, and what more the target would take.
    check : tuple
        What the other method allows. Each entry is a trap centre, then the lowest and the highest
        free energy there, counted from that at the first centre.

    Examples
    --------
    >>> from openneq import AutoRun
    >>> AutoRun(1.3, 3.3, 1.0, simulated_time=2500)
    <AutoRun: 1 kJ/mol not reached after 2500 ps>
    """

    start: float
    end: float
    target_error: float
    reached: bool = False
    simulated_time: float = 0.0
    method: str = "pilot"
    bins: int = 50
    choices: tuple[str, ...] = ()
    rounds: tuple[Round, ...] = ()
    outlook: str = ""
    check: tuple[tuple[float, float, float], ...] = ()

    def __repr__(self) -> str:
        state = "reached" if self.reached else "not reached"
        return f"<AutoRun: {self.target_error:.3g} kJ/mol {state} after {self.simulated_time:g} ps>"
