"""What a plan assumes, and what to see to before following it."""

from collections.abc import Collection, Iterator

from openneq.analysis.core.works import as_pair
from openneq.analysis.diagnostics.routes import odd_pulls, routes
from openneq.analysis.endstate.bar import Bennett
from openneq.analysis.planning import models
from openneq.analysis.planning.options import RISK, STEP_MARGIN, Option
from openneq.analysis.planning.pilot import CONFIDENCE, Pilot
from openneq.data.ensemble import PathEnsemble
from openneq.errors import InputError

_FAR = 8  # times slower than the pilot: beyond that, its dissipation is a weak guide


def of_pilot(sides: list[PathEnsemble], pilot: Pilot) -> Iterator[str]:
    """What no amount of sampling cures, and what makes the pilot a poor guide."""
    if pilot.two_way and not pilot.stepped:
        there, back = as_pair(*sides)
        faults = [found.reason for found in Bennett(there, back).inconsistencies()]
        if faults and there.mean + back.mean < 0:
            raise InputError(f"No plan can rest on this pilot. {' '.join(faults)}")
        yield from faults
    failed = sum(side.failed for side in sides)
    if failed:
        yield (
            f"{failed} of the pilot's trajectories blew up. Find the cause first, since more "
            "pulls will not make the result reliable."
        )
    if not pilot.variances.any():
        yield "All the pilot's works are equal, so it says nothing about their spread."
    independent = sum(pilot.counts) / pilot.inefficiency
    if independent < 10:
        yield f"{independent:.0f} independent pulls give the dissipation only roughly."
    for way, side in zip(("forward ", "reverse "), sides, strict=False):
        yield from odd_pulls(routes(side), way if pilot.two_way else "")


def of_option(option: Option, pilot: Pilot) -> Iterator[str]:
    """Cautions on where an option goes beyond what the pilot has shown."""
    if option.slowdown > _FAR:
        yield (
            f"Pulls {option.slowdown:g} times slower than the pilot may dissipate quite "
            f"differently. Plan again when the first {models.FEWEST} have finished."
        )
    if option.boundaries and not pilot.stepped:
        yield (
            f"The holds are untried. Analyse the first {models.FEWEST} trajectories, and lengthen "
            "the holds if the verdict says that they are too short."
        )


def assumed(pilot: Pilot, reliable: bool, options: Collection[str], pmf: bool) -> Iterator[str]:
    if pmf:
        yield "The target is the RMS error of the PMF, after a least-squares shift."
    else:
        yield "The target is the RMS error of ΔF, bias included. A PMF may need more."
    yield from (
        f"The work is Gaussian with a variance of {pilot.variances.sum():.3g} kT², the pilot's "
        f"upper {100 * CONFIDENCE:g} % limit, which falls as duration^−{models.SLOWING_POWER}.",
        f"Each option has {models.FEWEST} independent pulls or more, and enough for a reliable "
        "verdict. No pilot can show a motion slower than itself.",
        f"The time of an option counts {RISK:g} times if it runs one way only, and so cannot check "
        "itself, and likewise if its holds are untried. The lowest is recommended.",
    )
    if reliable:
        yield "The pilot is reliable, so with more trajectories its own error falls as 1/√N."
    elif pilot.symmetric:
        yield "A symmetric pull is counted as no better than its first half alone."
    if "multistep" in options and pilot.hold_is_guess:
        yield (
            "The pilot is too short or too coarse to show how long a hold must be. The proposed "
            "holds are a guess, so multistep is not recommended."
        )
    elif "multistep" in options:
        hold = "as the pilot" if pilot.stepped else "for as long as the pilot's force remembers"
        yield (
            f"Proposed steps have equal variance, taken {STEP_MARGIN:g} times for safety, and "
            f"reach equilibrium by resting {hold}."
        )
    if "exchange" in options:
        friction = "Windows that exchange meet three times the friction that the pilot shows."
        yield friction if pmf else f"{friction} They are recommended only for a PMF."
    if pilot.inefficiency > 1:
        yield (
            f"Starting states stay correlated, {pilot.inefficiency:.2g} counting as one. A longer "
            "spacing would need fewer pulls."
        )
    if pilot.spacing is None or pilot.equilibration is None:
        yield "The input does not record what starting states cost, so times leave that out."
    else:
        yield (
            f"Times include {pilot.spacing:g} ps between starting states and "
            f"{pilot.equilibration:g} ps to equilibrate one chain of them. More workers add chains."
        )
