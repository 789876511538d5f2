"""Adaptive multistep: pilots find steps of about equal work variance."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from openneq.analysis.core.works import step_works
from openneq.analysis.planning.placement import place_steps, steps_due
from openneq.data.windows import as_pulls
from openneq.errors import InputError
from openneq.io.native.run_folder import ADAPTED, pilot_folder, pilot_name
from openneq.protocols import Protocol
from openneq.protocols.values import expect, whole_number
from openneq.simulation.options import RunOptions
from openneq.simulation.plan import RunPlan, plan_run
from openneq.simulation.starting_point import StartLike
from openneq.simulation.store.manifest import check_free, is_taken, refusal
from openneq.typing import PathLike, ThermodynamicState
from openneq.workflows.schedules import in_steps
from openneq.workflows.staging.run import StagedRun

log = logging.getLogger("openneq")

_MOST_PILOTS = 3
_FORWARD_ONLY: dict[str, Any] = {"direction": "forward", "saved_frames": 0, "saved_atoms": None}


def adapt_steps(
    system: openmm.System | ThermodynamicState,
    positions: StartLike,
    protocol: Protocol,
    output: PathLike,
    *,
    trajectories: int = 20,
    max_steps: int | None = None,
    **options: object,
) -> Protocol:
    """Split the steps of a multistep protocol until their work variances are about equal.

    For a given total variance, ΔF has the least bias and variance when all steps share it equally.
    A pilot measures the variance σ² of each step's work. Cut into n equal parts, a step is taken
    to have σ²/n in each, or σ²/n² if the trap jumps. The worst step is cut until none has more
    than 1.5 times the mean, or than a small pilot can tell from the mean. The new steps get a new
    pilot, up to three in all.

    Parameters
    ----------
    system : openmm.System or openmmtools.states.ThermodynamicState
        The system without the trap. It is not changed.
    positions : array_like, Quantity, openmm.State or openmmtools.states.SamplerState
        The starting coordinates, shaped (atom, 3). Plain numbers are in nm.
    protocol : Protocol
        Its schedule must be a `Schedule.multistep` of two steps or more.
    output : str or path
        The folder of the run to come. The pilots go to pilot-1 and onward inside it, where the
        analysis leaves them out. The same call again goes on with them.
    trajectories : int, optional
        The number of forward pulls in each pilot, at least 5.
    max_steps : int, optional
        By default three times the number of steps in `protocol`.
    **options
        Keywords of `run_ensemble`, such as `temperature` and `seed`.

    Returns
    -------
    Protocol
        The same with further holds. Run it with `run_ensemble`, whose new pulls are not biased by
        the choice of steps.

    References
    ----------
    I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012), doi:10.1021/jp300527q.

    Examples
    --------
    The last of three steps is by far the longest, and gets the further holds.

    >>> import openmm, openneq
    >>> system, bond = openmm.System(), openmm.HarmonicBondForce()
    >>> _ = bond.addBond(system.addParticle(40), system.addParticle(40), 0.5, 1000)
    >>> _ = system.addForce(bond)
    >>> steps = openneq.Schedule.multistep(0.5, 0.7, "0 ps", steps=[0.51, 0.52], hold="0.5 ps")
    >>> protocol = openneq.Protocol(openneq.cvs.Distance(0, 1), steps, "2000 kJ/mol/nm**2")
    >>> adapted = openneq.adapt_steps(
    ...     system, [[0, 0, 0], [0, 0, 0.5]], protocol, "steps", max_steps=5,
    ...     temperature="300 K", friction="10/ps", equilibration="1 ps", spacing="0.5 ps", seed=1,
    ... )
    >>> adapted.schedule.centers[::2, 0].round(3)  # where each step starts
    array([0.5 , 0.51, 0.52, 0.58, 0.64])
    """
    keywords: dict[str, Any] = options | _FORWARD_ONLY
    max_steps = check_adaptable(protocol, trajectories, max_steps, keywords.get("shard", (0, 1)))
    output, settings = Path(output), RunOptions(**keywords, trajectories=trajectories)
    plan_pilot = partial(plan_run, system, positions, options=settings)
    plan = plan_pilot(protocol, pilot_folder(output, 1))
    check_free(output)
    if is_taken(output) and not is_taken(pilot_folder(output, 1)):
        raise refusal(output, f"it was run without pilots, or has lost {pilot_name(1)}")
    stages = StagedRun(
        folder=output,
        setup=plan.setup,
        job=plan.job,
        record=ADAPTED,
        remedy="Remove it, and the steps are chosen from the pilots again.",
    )
    with stages.opened():
        _check_same_choice(stages, (int(trajectories), max_steps))
        for number in range(1, _MOST_PILOTS + 1):
            if number > 1:
                plan = plan_pilot(protocol, pilot_folder(output, number))
            parts = _parts_of_steps(stages, plan, number, max_steps)
            protocol = _split(protocol, parts)
            if sum(parts) in (len(parts), max_steps):
                break
    return protocol


def check_adaptable(
    protocol: Protocol, trajectories: int, max_steps: int | None, shard: tuple[int, int]
) -> int:
    """Refuses what `adapt_steps` cannot take, and gives `max_steps` or its default."""
    expect(Protocol, "a Protocol", protocol)
    steps = len(protocol.schedule.times) // 2
    if protocol.schedule.kind != "multistep" or steps < 2:
        raise InputError("Only a multistep schedule of two steps or more can be adapted.")
    if shard not in ((0, 1), [0, 1]):
        raise InputError("Shards would each choose other steps. Adapt first, and then list them.")
    whole_number(trajectories, "The number of pilot trajectories", least=5)
    return 3 * steps if max_steps is None else whole_number(max_steps, "max_steps", least=steps)


def _check_same_choice(stages: StagedRun, settings: tuple[int, int]) -> None:
    """Other settings would choose other steps, so they are refused once any have been run."""
    pulls, max_steps = stages.plan("settings", tuple[int, int], settings)
    if (pulls, max_steps) != settings:
        if is_taken(stages.folder) or is_taken(pilot_folder(stages.folder, 2)):
            chosen = f"its steps are from pilots of {pulls} pulls, with max_steps = {max_steps}"
            raise refusal(stages.folder, chosen)
        stages.plans.clear()
    stages.plans["settings"] = settings


def _parts_of_steps(stages: StagedRun, plan: RunPlan, number: int, max_steps: int) -> list[int]:
    """Runs a pilot, and gives the number of parts that each step is to be cut into."""
    name = pilot_name(number)
    _, setup = stages.sub_run(name)
    pulls = as_pulls(replace(plan, setup=setup).run().forward)
    variances, jumps = step_works(pulls).var(axis=0), plan.job.protocol.schedule.times[1] == 0
    parts = stages.planned(
        name, list[int], lambda: steps_due(variances, len(pulls), max_steps, jumps).tolist()
    )
    log.info(
        f"Pilot {number}: {len(parts)} steps with work variances from {variances.min():.2g} "
        f"to {variances.max():.2g} kT², which become {sum(parts)} steps."
    )
    return parts


def _split(protocol: Protocol, parts: list[int]) -> Protocol:
    centers = protocol.schedule.centers
    ends = np.vstack([centers[::2], centers[-1]])  # of the steps
    holds = place_steps(ends, np.r_[0, np.cumsum(parts)])
    return protocol.replace(schedule=in_steps(protocol.schedule, holds))
