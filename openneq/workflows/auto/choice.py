"""Which method gives the PMF: as the pilots suggest, or as an earlier command decided."""

from typing import Any

import numpy as np

from openneq.errors import InputError
from openneq.io.native.run_folder import PULLS, WINDOWS
from openneq.workflows.auto.design import SamplingDesign, design_from
from openneq.workflows.auto.methods import METHODS, method_named
from openneq.workflows.auto.methods.base import SamplingMethod
from openneq.workflows.auto.methods.windows import ExchangingWindows
from openneq.workflows.auto.pilots import run_pilots
from openneq.workflows.auto.stages import AutoStages


def choose_method(stages: AutoStages) -> SamplingMethod:
    stored = stages.planned("choice", dict[str, Any], lambda: _decide(stages))
    name = stored.get("method", PULLS if stored.get("pulls") else WINDOWS)
    method = method_named(WINDOWS if stages.plans.get("turned") else name)
    if method is None:
        raise InputError(
            f"{stages.folder} was begun with the method {name!r}, which this openneq lacks. "
            "Upgrade to go on with it."
        )
    return method(stages, stages.plan("choice", SamplingDesign))


def turn_to_windows(method: SamplingMethod, reason: str) -> SamplingMethod:
    stages = method.stages
    stages.plans |= {"turned": True, "size": method.design.first_samples, "looks": []}
    stages.explain(f"The {method.name} cannot be trusted, so the windows take over. {reason}")
    return ExchangingWindows(stages, method.design)


def _decide(stages: AutoStages) -> dict[str, Any]:
    pilot = run_pilots(stages)
    design, expected_steps = design_from(pilot, stages)
    for method in METHODS:
        proposal = method(stages, design).proposal(pilot, expected_steps)
        if proposal is not None:
            stages.explain(proposal)
            break
    ends = design.centers[0], design.centers[-1]
    if not np.allclose(ends, (stages.status.start, stages.status.end), rtol=0, atol=1e-9):
        stages.explain(
            "The traps go past the range where the CV stops short of its end. ΔF is between the "
            "first trap and the last."
        )
    stages.update(bins=pilot.response.bins)
    # Released versions store their two methods under one key.
    stored = {**vars(design), "pulls": method.name == PULLS}
    return stored if method.name in (PULLS, WINDOWS) else stored | {"method": method.name}
