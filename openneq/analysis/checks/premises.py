"""What every estimator assumes of the pulls. Each failure leaves a trace in the data.

| Premise                                  | Checked in                |
|------------------------------------------|---------------------------|
| The starts are in equilibrium            | `starts`, `holds`         |
| The starts and their chains are independent | `independence`         |
| The work is that of the trap             | `work_mismatch`, below    |
| The CV goes where the trap goes          | `following`               |
| The files were read as they were meant   | the readers' `doubts`     |
| Both directions cover one range          | `ends`                    |
| Every pull counts                        | `missing_pulls`, below    |
| Nothing slow lags                        | `lagging`, `replicas`     |
| Walkers mix, and the methods agree       | `travel`, `agreement`     |
"""

from collections.abc import Iterable

from openneq.analysis.checks.ends import uneven_ends
from openneq.analysis.checks.following import cv_does_not_follow
from openneq.analysis.checks.lagging import directions_differ, one_way_switch
from openneq.analysis.checks.replicas import replicas_disagree, windows_drift
from openneq.analysis.checks.starts import unequilibrated_starts
from openneq.analysis.checks.travel import few_passages, few_swaps, walkers_keep_states
from openneq.data.clamp import clamp_of
from openneq.data.correlation import inefficiency
from openneq.data.ensemble import PathEnsemble, Recorded
from openneq.data.stored_findings import findings_of
from openneq.data.trap_work import mismatch
from openneq.data.windows import WindowSamples, lacking
from openneq.findings import DOUBTFUL, UNRELIABLE, Finding

SOFT_SPRING = frozenset({"cv-stays-behind", "cv-jumps"})
LAGGING = frozenset({"directions-differ", "one-way-switch", "replicas-disagree", "windows-drift"})
STUCK = frozenset({"walkers-held-back", "walker-stands-out", "walkers-differ", "methods-disagree"})
# No number of further pulls of the same kind mends these.
INCURABLE = (
    SOFT_SPRING
    | LAGGING
    | {"unequilibrated-starts", "shared-starts", "work-mismatch", "left-out-pulls"}
    | {"own-starts", "carried-work", "cut-start", "work-per-move"}
    | {"uneven-ends", "work-between-steps", "sparse-rows", "missing-rows", "unit-mismatch"}
    | {"unchecked-work", "changing-topology", "rows-as-pulls", "cut-value"}
)

NO_FREE_ENERGY = "A run at a constant force gives lifetimes, and no free energy."


def check_premises(forward: PathEnsemble, reverse: PathEnsemble | None = None) -> list[Finding]:
    """The broken premises of one direction, or of a pair that `check_pair` has accepted."""
    sides = {"": forward} if reverse is None else {"forward ": forward, "reverse ": reverse}
    found = []
    for name, side in sides.items():
        found += missing_pulls(side, f"{name}trajectories")
    found += stored_findings(forward, reverse)
    if clamp_of(forward) is not None:
        return [*found, Finding(UNRELIABLE, "constant-force", NO_FREE_ENERGY)]
    if reverse is not None:
        found += uneven_ends(forward, reverse)
    traced = {name: side for name, side in sides.items() if len(side) and not lacking(side)}
    pulls = list(traced.values())
    if not pulls:
        return found
    found += cv_does_not_follow(pulls)
    # The remaining checks weigh pulls by their work, so wrong work would mislead them.
    wrong = [each for name, side in traced.items() for each in work_mismatch(side, name)]
    if wrong:
        return found + wrong
    correlation = max(map(inefficiency, pulls))
    for name, side in traced.items():
        found += unequilibrated_starts(side, correlation, name)
    if forward.kind == "multistep":  # reverse steps may branch off the forward ones
        return found + one_way_switch(pulls[0])
    return found + (directions_differ(pulls, correlation) or one_way_switch(*pulls))


def stored_findings(*sets: Recorded | None) -> list[Finding]:
    """What the runs or the readers saw, and stored with the pulls."""
    return [found for pulls in sets if pulls is not None for found in findings_of(pulls)]


def check_windows(windows: WindowSamples) -> list[Finding]:
    """The broken premises of windows, other than that of equilibrium."""
    found = missing_pulls(windows, "replicas") + stored_findings(windows)
    return found + cv_does_not_follow([windows]) + one_way_switch(windows)


def check_equilibrium(windows: WindowSamples) -> list[Finding]:
    """The signs that the samples of windows are not in equilibrium, however they were drawn."""
    if windows.walker is not None:
        return (few_swaps(windows) or few_passages(windows)) + walkers_keep_states(windows)
    return replicas_disagree(windows) + windows_drift(windows)


def work_mismatch(pulls: PathEnsemble, direction: str) -> list[Finding]:
    seen = mismatch(pulls)
    if not seen:
        return []
    reason = (
        f"The {direction}work is not that of the trap: {seen} Check the units, the sign and the "
        "spring's prefactor, and that no other bias is in it."
    )
    return [Finding(UNRELIABLE, "work-mismatch", reason)]


def missing_pulls(pulls: Recorded, noun: str = "trajectories") -> list[Finding]:
    """Pulls are seldom lost at random, so those that remain are a biased sample."""
    total, lost = pulls._losses()
    if total != len(pulls) + pulls.failed + pulls.left_out:
        noun += " in the whole run"

    def level(count: int) -> int:
        return UNRELIABLE if count > 0.1 * total else DOUBTFUL

    found, unfair = [], "so the rest are not a fair sample"
    if lost["failed"]:
        reason = (
            f"{lost['failed']} of {total} {noun} blew up, {unfair}. Use a shorter time step or a "
            "softer spring."
        )
        found.append(Finding(level(lost["failed"]), "failed-pulls", reason))
    if lost["left_out"]:
        reason = (
            f"{lost['left_out']} of {total} {noun} ended early and were left out, {unfair}. Finish "
            "them, or analyse only the range that all of them cover."
        )
        found.append(Finding(level(lost["left_out"]), "left-out-pulls", reason))
    return found


def incurable(findings: Iterable[Finding]) -> list[Finding]:
    return [found for found in findings if found.grade and found.code in INCURABLE]
