"""The ways to the PMF, by name. The first that suits a system is chosen, and the last suits all."""

from openneq.data.windows import Data, WindowSamples
from openneq.study.quantities import as_text
from openneq.study.revise import made_plain
from openneq.workflows.auto.methods.base import SamplingMethod
from openneq.workflows.auto.methods.pulls import BidirectionalPulls
from openneq.workflows.auto.methods.windows import ExchangingWindows

METHODS: list[type[SamplingMethod]] = [
    BidirectionalPulls,
    ExchangingWindows,
]


def method_named(name: str) -> type[SamplingMethod] | None:
    return next((method for method in METHODS if method.name == name), None)


def with_plain_study(result: Data) -> Data:
    """As if its study had set by hand what `auto` chose. Any other result stays as it is."""
    if not any("target_error" in study.text for study in result.provenance.studies):
        return result
    status = result.provenance.auto
    method = method_named(status.method) if status else None
    if method is None:  # a pilot or a check, which is the result of no method
        method = ExchangingWindows if isinstance(result, WindowSamples) else BidirectionalPulls
    spacing = as_text(result.provenance.spacing or 0, "ps")
    sampling = {"trajectories": len(result), "spacing": spacing}
    return made_plain(result, method.plain_keys(result), sampling)
