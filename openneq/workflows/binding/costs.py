"""Switching each set of restraints off and on, more slowly or more often until its cost is known.

The plan "region" is where the PMF has the bound state, and "first" has the steps of the first
switches and of the equilibration. Each switch has a plan under its name, and its last complete
one under "before" and its name.
"""

import json
import logging
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from openneq.analysis import Estimate, bar
from openneq.building.molecule import Molecule
from openneq.data.ensemble import PathEnsemble
from openneq.data.records.binding import Cost
from openneq.data.stored_findings import findings_of
from openneq.io.native.run_folder import is_run_folder, pilot_name
from openneq.protocols.switching import releasing
from openneq.protocols.values import digest
from openneq.report.wording import simulated
from openneq.simulation.job import Direction, Start
from openneq.simulation.options import RunOptions
from openneq.simulation.plan import plan_run
from openneq.simulation.preparation import revised
from openneq.simulation.store.manifest import withdraw_claim
from openneq.units import BOLTZMANN
from openneq.workflows.binding.cycle import Region, Switch
from openneq.workflows.binding.record import BindingFile
from openneq.workflows.staging.budget import OverBudget
from openneq.workflows.staging.ends import KeepingEnds, equilibrated_ends, straight_pull
from openneq.workflows.staging.run import StagedRun

log = logging.getLogger("openneq")

_FIRST_STEPS, _FEWEST_STEPS, _FIRST_COUNT = 2500, 100, 24
_REST, _SPACING, _CHAINS = 2, 1, 2  # in lengths of one switch, and chains in a task
_REVERSIBLE = 1.5  # kT that a switch may dissipate
_IDLE = 0.05  # kT of work, below which the restraint has no effect to speak of
_MOST_ROUNDS = 6  # for each switch


class SwitchPlan(NamedTuple):
    steps: int
    trajectories: int  # in each direction
    round: int


def first_round(switches: int, equilibration: int, steps: int = _FIRST_STEPS) -> int:
    """About how many steps are run before any is repeated."""
    each = 2 * (_FIRST_COUNT * (1 + _SPACING) + _CHAINS * (_REST + 0.5))
    return round(2 * equilibration + steps * (4 + each * switches))


def first_lengths(switches: int, equilibration: int, allowed: float) -> tuple[int, int]:
    """The steps of a switch and of the equilibration, so that half of the `allowed` are left."""
    share = float(np.clip(allowed / first_round(switches, equilibration) / 2, 0, 1))
    return max(round(_FIRST_STEPS * share), _FEWEST_STEPS), round(equilibration * share)


def fewest_steps(switches: int, equilibration: int) -> int:
    """Of a budget that can pay for a first round."""
    return first_round(switches, round(equilibration * _FEWEST_STEPS / _FIRST_STEPS), _FEWEST_STEPS)


@dataclass(eq=False, kw_only=True)
class RestraintSwitching(StagedRun):
    """Its job is the pull, which only stands for the range."""

    molecule: Molecule  # without any restraint
    options: RunOptions
    file: BindingFile  # which gets each cost as it is found
    lasting: set[str] = field(default_factory=set)  # stored findings, which slower switches keep

    @property
    def region(self) -> Region:
        return self.plan("region", Region)

    def settle_region(self, found: Region) -> None:
        """That of an earlier command stays with its costs, unless the bound state has moved."""
        region = self.plan("region", Region, found)
        shift = np.abs(np.subtract(region, found)[:3]).max()
        if not self.spent or shift > 0.3 * (found.high - found.low):
            # The first lengths stay, so that a region that comes back finds its sub-runs there.
            first = self.plans.get("first")
            self.plans = {"first": first} if first and self.spent else {}
            self.file.forget_costs()
            region = found
        self.plans["region"] = [float(f"{value:.4g}") for value in region]

    def run(self, switches: list[Switch], error: float, pulled_for: float) -> None:
        """Until their sum has this error. With no budget, more rounds take as long as the pulls."""
        pending, enough = list(switches), self.budget
        if enough == math.inf:
            first = first_round(len(switches), self.job.equilibration) * self.timestep
            enough = first + max(pulled_for, first)
        steps, equilibration = self.planned(
            "first", tuple[int, int], lambda: self._first_lengths(len(switches))
        )
        ends = self._ends(steps, equilibration)
        target = error / math.sqrt(len(switches))
        while pending:
            switch = pending.pop(0)
            start = ends["forward" if switch.is_bound else "reverse"]
            before = f"before {switch.name}"
            plan = self.planned(switch.name, SwitchPlan, lambda: (steps, _FIRST_COUNT, 1))
            try:
                cost, lost = self._switch(switch, start, plan)
            except OverBudget:
                complete = self.plan(before, SwitchPlan, plan)
                if complete == plan:
                    raise
                self.plans[switch.name] = complete
                self._switch(switch, start, complete)
                continue
            if plan.round < _MOST_ROUNDS and self.spent < enough:
                better = self._better_plan(plan, cost, lost, target)
                if better is not None:
                    self.plans |= {before: plan, switch.name: better}
                    pending.append(switch)

    def _first_lengths(self, switches: int) -> tuple[int, int]:
        """Nothing is spent of a budget that would run out before ΔG° is known."""
        self.expect(fewest_steps(switches, self.job.equilibration))
        return first_lengths(switches, self.job.equilibration, self.left / self.timestep)

    def _better_plan(
        self, plan: SwitchPlan, cost: Cost, lost: float, target: float
    ) -> SwitchPlan | None:
        """None if the cost is known well enough."""
        faults = {finding.code for finding in cost.doubts} - self.lasting
        if not faults and not cost.error > target:
            return None
        if faults or lost > _REVERSIBLE:
            slowdown = int(np.clip(round(lost), 2, 6))
            return SwitchPlan(slowdown * plan.steps, plan.trajectories, plan.round + 1)
        growth = np.clip(1.2 * (cost.error / target) ** 2, 1.5, 4)
        return SwitchPlan(plan.steps, math.ceil(growth * plan.trajectories), plan.round + 1)

    def _ends(self, steps: int, equilibration: int) -> dict[Direction, Start]:
        """In equilibrium with the ligand in the site, and with it far away."""
        region = self.region
        name = f"{_sub_run_name('starts', region)}/{pilot_name(1)}"
        # Released versions claimed it even where the budget had no room, and for other lengths.
        if not self.spent and is_run_folder(self.folder / name):
            withdraw_claim(self.folder / name)
        pull = straight_pull(self.job, (region.site, region.free), region.spring, steps)
        job = revised(
            self.job, pull, most_chains=1, equilibration=equilibration, spacing=steps // 4
        )
        self.run_both_ways(name, job, 1, "Restraints, starts", KeepingEnds)
        return equilibrated_ends(self, name)

    def _switch(self, switch: Switch, start: Start, plan: SwitchPlan) -> tuple[Cost, float]:
        """Its cost, and what it dissipates in kT."""
        duration = plan.steps * self.timestep
        system, options = self.molecule.system, replace(self.options, minimize=False)
        protocol = releasing(system, switch.released, switch.kept, duration)
        there = replace(self.molecule.structure, positions=start.positions, box_vectors=start.box)
        job = plan_run(system, there, protocol, self.folder, options).job
        rest, spacing = _REST * plan.steps, _SPACING * plan.steps
        sampling = job.study["sampling"] | {"equilibration": rest, "spacing": spacing}
        study = job.study | {"sampling": sampling}
        job = replace(job, study=study, most_chains=_CHAINS, equilibration=rest, spacing=spacing)
        name, title = _sub_run_name(switch.name, self.region, plan.steps), switch.name.capitalize()
        forward, reverse = self.run_both_ways(name, job, plan.trajectories, title)

        estimate = _free_energy(forward, reverse)
        estimate = estimate if switch.is_bound else -estimate
        stored = findings_of(forward)
        self.lasting |= {finding.code for finding in stored}
        faults = tuple(each for each in dict.fromkeys([*estimate.findings, *stored]) if each.grade)
        cost = Cost(switch.name, estimate.value, estimate.error, estimate.interval, faults)
        self.file.write(cost, simulated_time=self.spent)
        log.info(
            f"The {switch.name} adds {estimate.value:.3g} ± {estimate.error:.2g} kJ/mol, from "
            f"{plan.trajectories} switches of {simulated(duration)} each way, and is "
            f"{estimate.verdict}."
        )
        lost = float(forward.total_work.mean() + reverse.total_work.mean()) / 2
        return cost, lost / (BOLTZMANN * self.job.temperature)


def _sub_run_name(name: str, *settings: object) -> str:
    return f"{name.replace(' ', '-')}-{digest(json.dumps(settings))[:6]}"


def _free_energy(forward: PathEnsemble, reverse: PathEnsemble) -> Estimate:
    """The checks of a CV do not suit one that is mostly 0, as behind a wall."""
    sides = [
        replace(side, cv=None) if (side.cv == 0).any() else side for side in (forward, reverse)
    ]
    estimate = bar(*sides)
    if max(np.abs(side.total_work).max() for side in sides) > _IDLE * forward.kt:
        return estimate
    margin = _IDLE * forward.kt / 2
    interval = estimate.value - margin, estimate.value + margin
    return replace(
        estimate, error=margin / 2, interval=interval, verdict="reliable", reasons=(), findings=()
    )
