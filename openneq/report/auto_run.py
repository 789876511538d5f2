"""What a run that steered itself has to say, for the text, the page and the JSON."""

from typing import Any

from openneq.analysis import Summary
from openneq.analysis.core.results import kt_in
from openneq.data.auto import Round
from openneq.report.wording import simulated


def in_unit(summary: Summary, energy: float) -> float:
    """From the kJ/mol of the run's record."""
    return energy * summary.kt / kt_in("kJ/mol", summary.temperature)


def rounds(summary: Summary) -> list[Round]:
    found = summary.auto.rounds if summary.auto else ()
    return [each._replace(error=in_unit(summary, each.error)) for each in found]


def state(summary: Summary) -> str:
    run, error = summary.auto, summary.pmf_error
    assert run is not None
    known = error is not None and error < float("inf")
    has = f"an RMS error of {error:.2g} {summary.unit}" if known else "an unknown error"
    return (
        f"Target {'reached' if run.reached else 'not reached'}: after "
        f"{simulated(run.simulated_time)} the PMF has {has}, and "
        f"{in_unit(summary, run.target_error):.3g} {summary.unit} was asked for."
    )


def outlook(summary: Summary) -> list[str]:
    run = summary.auto
    if run is None or run.reached:
        return []
    said = run.outlook or "The run has not ended."
    for reason in summary.estimate.reasons:  # they stand just above
        said = said.replace(f" {reason}", "")
    return [said]


def fields(summary: Summary) -> dict[str, Any]:
    if (run := summary.auto) is None:
        return dict.fromkeys(("reached", "simulated_time", "auto"))
    more = {name: getattr(run, name) for name in ("start", "end", "method", "choices", "outlook")}
    more["target_error"] = in_unit(summary, run.target_error)
    more["rounds"] = [each._asdict() for each in rounds(summary)]
    time = run.simulated_time + (summary.binding.simulated_time if summary.binding else 0)
    return {"reached": run.reached, "simulated_time": time, "auto": more}
