"""Switching each set of restraints off and on, more slowly or more often until its cost is known.

The plan "region" is where the PMF has the bound state. Each switch has a plan with its steps and
its number of trajectories.
"""

import json
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from openneq.analysis import Estimate, bar
from openneq.data.binding import BindingRecord, Cost
from openneq.data.ensemble import PathEnsemble
from openneq.data.stored_findings import findings_of
from openneq.protocols import Protocol, Schedule
from openneq.protocols.switching import releasing
from openneq.protocols.values import digest
from openneq.report.wording import simulated
from openneq.simulation.job import Job, Start
from openneq.simulation.setup import Setup
from openneq.simulation.store.folder import Folder
from openneq.simulation.store.own_files import write_record
from openneq.units import BOLTZMANN
from openneq.workflows.auto.record import OverBudget, Record, TimeIsUp
from openneq.workflows.auto.stages import Stages
from openneq.workflows.binding.cycle import Cycle, Region, Switch

log = logging.getLogger("openneq")

FIRST_STEPS, FIRST_COUNT = 2500, 24
_REST, _SPACING, _CHAINS = 2, 1, 2  # in lengths of one switch, and chains in a task
_REVERSIBLE = 1.5  # kT that a switch may dissipate
_IDLE = 0.05  # kT of work, below which the restraint has no effect to speak of
_MOST_ROUNDS = 6  # for each switch

MakeJob = Callable[[Protocol, Start | None], Job]


def first_round(switches: int, equilibration: int, steps: int = FIRST_STEPS) -> int:
    """About how many steps are run before any is repeated."""
    each = 2 * (FIRST_COUNT * (1 + _SPACING) + _CHAINS * (_REST + 0.5))
    return round(2 * equilibration + steps * (4 + each * switches)) * bool(switches)


@dataclass
class Costs:
    """`make_job` gives the job of a protocol, from the user's coordinates or from others."""

    cycle: Cycle
    job: Job  # of the pull
    make_job: MakeJob
    system: openmm.System  # without any restraint
    setup: Setup
    record: Record
    folder: Path
    found: dict[str, Cost] = field(default_factory=dict)
    lasting: set[str] = field(default_factory=set)  # stored findings, which slower switches keep

    def run(self, region: Region, about: BindingRecord, file: Path, enough: float) -> None:
        """Keeps `file` up to date. Past the first round, it stops after `enough` ps."""
        region = self._settled(region)
        switches = self.cycle.switches(region, self._kt)
        earlier = (
            BindingRecord.from_text(file.read_text("utf-8", "replace")) if file.exists() else None
        )
        known = {cost.name: cost for cost in earlier.costs} if earlier else {}
        self.found = {cost.name: known.get(cost.name, cost) for cost in about.costs}

        def publish() -> None:
            costs = tuple(self.found.values())
            now = replace(about, costs=costs, simulated_time=self.record.spent)
            write_record(file, now.as_text() + "\n", file.parent)

        publish()
        with suppress(OverBudget, TimeIsUp):
            self._rounds(switches, region, enough, publish)
        publish()

    @property
    def _kt(self) -> float:
        return BOLTZMANN * self.job.temperature

    def _settled(self, region: Region) -> Region:
        """That of an earlier call, unless more pulls have moved the bound state."""
        earlier = Region(*self.record.plans.get("region", region))
        moved = np.abs(np.subtract(earlier, region)[:3]).max() > 0.3 * (region.high - region.low)
        if moved or not self.record.spent:
            earlier = region
            self.record.plans.clear()
        self.record.plans["region"] = [float(f"{value:.4g}") for value in earlier]
        return Region(*self.record.plans["region"])

    def _rounds(
        self, switches: list[Switch], region: Region, enough: float, publish: Callable[[], None]
    ) -> None:
        if not switches or self.record.goal.budget <= 0:
            return
        steps, equilibration = self.record.planned("first", lambda: self._first(len(switches)))
        starts = self._starts(region, steps, equilibration)
        plans, pending = self.record.plans, list(switches)
        goal = self.record.goal.error / math.sqrt(len(switches))
        while pending:
            switch = pending.pop(0)
            length, count, rounds = self.record.planned(
                switch.name, lambda: [steps, FIRST_COUNT, 1]
            )
            try:
                lost = self._switch(switch, starts[switch.is_bound], region, length, count)
            except OverBudget:
                if plans.get(f"before {switch.name}", plans[switch.name]) == plans[switch.name]:
                    raise
                plans[switch.name] = plans[f"before {switch.name}"]  # which is complete
                self._switch(switch, starts[switch.is_bound], region, *plans[switch.name][:2])
                continue
            publish()
            cost = self.found[switch.name]
            faults = {doubt.code for doubt in cost.doubts if doubt.grade} - self.lasting
            if (
                (faults or cost.error > goal)
                and rounds < _MOST_ROUNDS
                and self.record.spent < enough
            ):
                if lost > _REVERSIBLE or faults:
                    length *= int(np.clip(round(lost), 2, 6))
                else:
                    count = math.ceil(count * np.clip(1.2 * (cost.error / goal) ** 2, 1.5, 4))
                plans[f"before {switch.name}"] = plans[switch.name]
                plans[switch.name] = [length, count, rounds + 1]
                pending.append(switch)

    def _first(self, switches: int) -> list[int]:
        """The steps of a switch and of the equilibration, so that half a budget is left."""
        needed = first_round(switches, self.job.equilibration) * self.job.timestep
        share = min(self.record.left / needed / 2, 1)
        return [max(round(FIRST_STEPS * share), 100), round(self.job.equilibration * share)]

    def _starts(self, region: Region, steps: int, equilibration: int) -> dict[bool, Start]:
        """In equilibrium with the ligand in the site, and with it far away."""
        pull = self.job.protocol.replace(schedule=Schedule.linear(region.site, region.free, 1))
        setup = replace(self.setup, account=self.record)
        stages = Stages(
            replace(self.job, protocol=pull), setup, self._folder("starts", region), None
        )
        stages.first_pilot(region.spring, steps, 1, equilibration, title="Restraints, starts")
        return {True: stages.start("forward"), False: stages.start("reverse")}

    def _folder(self, name: str, *settings: object) -> Path:
        return self.folder / f"{name.replace(' ', '-')}-{digest(json.dumps(settings))[:6]}"

    def _switch(
        self, switch: Switch, start: Start, region: Region, steps: int, count: int
    ) -> float:
        """Notes its cost, and gives what it dissipates in kT."""
        duration = steps * self.job.timestep
        job = self.make_job(releasing(self.system, switch.released, switch.kept, duration), start)
        times: dict[str, Any] = {"equilibration": _REST * steps, "spacing": _SPACING * steps}
        study = job.study | {"sampling": job.study["sampling"] | times}
        job = replace(job, study=study, most_chains=_CHAINS, **times)
        stages = Stages(job, replace(self.setup, account=self.record), self.folder, None)
        name = self._folder(switch.name, region, steps).name
        forward, reverse = stages.run(job, name, count, Folder, switch.name.capitalize())
        estimate = _free_energy(forward, reverse)
        estimate = estimate if switch.is_bound else -estimate
        stored = findings_of(forward)
        self.lasting |= {doubt.code for doubt in stored}
        seen = [*estimate.findings, *stored]
        doubts = tuple(doubt for doubt in dict.fromkeys(seen) if doubt.grade)
        self.found[switch.name] = Cost(
            switch.name, estimate.value, estimate.error, estimate.interval, doubts
        )
        log.info(
            f"The {switch.name} adds {estimate.value:.3g} ± {estimate.error:.2g} kJ/mol, from "
            f"{count} switches of {simulated(duration)} each way, and is {estimate.verdict}."
        )
        return float(forward.total_work.mean() + reverse.total_work.mean()) / 2 / self._kt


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
