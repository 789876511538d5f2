"""What `run_study` does after the pulls of a study with a [binding] table."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from openneq.analysis import summarize
from openneq.analysis.core.verdicts import UNRELIABLE, worst
from openneq.analysis.derived.binding import INTEGRAL
from openneq.building.molecule import Molecule
from openneq.data.records.binding import BindingRecord
from openneq.data.records.text import as_text
from openneq.data.windows import PullsOrWindows, WindowSamples
from openneq.english import listed
from openneq.errors import InputError
from openneq.findings import collecting, warn_harmless
from openneq.io.native.run_folder import RESTRAINTS
from openneq.protocols import Protocol
from openneq.protocols.description import in_words
from openneq.report.wording import simulated
from openneq.simulation.job import Start
from openneq.simulation.options import RunOptions
from openneq.simulation.plan import RunPlan, plan_run
from openneq.simulation.run import Run
from openneq.study.tables import BindingTable
from openneq.units import BOLTZMANN, to_float
from openneq.workflows.binding.costs import (
    RestraintSwitching,
    fewest_steps,
    first_lengths,
    first_round,
    settle_region,
)
from openneq.workflows.binding.cycle import Cycle, Region
from openneq.workflows.binding.record import BindingFile
from openneq.workflows.staging.budget import (
    Budget,
    OverBudget,
    TimeIsUp,
    clock_limit,
    simulated_limit,
)
from openneq.workflows.staging.ends import nominal
from openneq.workflows.staging.run import StagedRun

log = logging.getLogger("openneq")

_SHARE = 0.3  # of the budget of a run that steers itself, for the restraints
_EQUILIBRATION = 50_000  # steps, unless the study says
_LEAST_ERROR = 0.1  # kT
_NO_BINDING = "No binding free energy: "  # how the note of a summary begins
_OF_THE_PULLS = {
    *("trajectories", "direction", "reverse_positions", "starts", "shard", "metadata"),
    *("stride", "frames", "saved_frames", "saved_atoms", "topology"),
}

Keywords = Mapping[str, Any]


class PulledOut(NamedTuple):
    """What the restraints need to know of the pulls."""

    region: Region
    error: float  # to aim for, in kJ/mol
    spent: float  # ps
    seed: int


@dataclass(frozen=True)
class BindingRun:
    """`keywords` are those of `run_study`, with what the study file says."""

    molecule: Molecule
    protocol: Protocol
    cycle: Cycle
    settings: BindingRecord  # with every cost still to be computed
    budget: float  # ps, for the restraints

    @classmethod
    def of(cls, table: BindingTable, molecule: Molecule, protocol: Protocol) -> "BindingRun":
        """Refuses a study from which no ΔG° follows. It runs and writes nothing."""
        cycle = Cycle.of(protocol, molecule.system)
        bound = tuple(to_float(end, "nm", "binding.bound") for end in table.bound or ())
        words = tuple(in_words(each) for each in protocol.restraints)
        budget = simulated_limit(table.budget, "binding.budget")
        return cls(molecule, protocol, cycle, cycle.record(words, bound, table.poses), budget)

    def for_the_pulls(self, keywords: Keywords) -> dict[str, Any]:
        """With their share of the budget of a run that steers itself."""
        if keywords.get("budget") is None or not self.cycle.count:
            return dict(keywords)
        return {**keywords, "budget": (1 - _SHARE) * simulated_limit(keywords["budget"])}

    def forecast(self, keywords: Keywords) -> tuple[float, list[str]]:
        """The ps that the first round of the restraints will take, and notes on that."""
        options, switches = _options(keywords), self.cycle.count
        if not switches:
            return 0.0, []
        timestep, equilibration = options.timestep_in_ps, options.steps_of("equilibration")
        share = _SHARE * simulated_limit(keywords.get("budget"))
        allowed, least = min(self.budget, share), fewest_steps(switches, equilibration) * timestep
        if least > allowed:
            return 0.0, [f"ΔG° may be left unfinished. {self._shortage(allowed, least)}"]
        steps, equilibration = first_lengths(switches, equilibration, allowed / timestep)
        limit = "as long again" if allowed == math.inf else f"{simulated(allowed)} in all"
        note = f"The cost of the restraints may take further rounds, of up to {limit}."
        return first_round(switches, equilibration, steps) * timestep, [note]

    def finish(self, run: Run, output: Path, keywords: Keywords, began: float) -> None:
        """Computes the cost of the restraints, where the PMF of `run` has the bound state."""
        if keywords.get("shard", (0, 1))[0] != 0:
            return
        file = BindingFile(output, self.settings)
        pulled = self._pulled_out(run)
        if isinstance(pulled, str):
            warn_harmless(f"ΔG° is unfinished, because {pulled}")
            file.write(unfinished=f"It is not computed yet, because {pulled}")
            return
        left = simulated_limit(keywords.get("budget")) - pulled.spent
        budget = Budget(min(self.budget, left), began + clock_limit(keywords.get("time_limit")))
        options = replace(_options(keywords), seed=pulled.seed)
        with collecting():  # each cost keeps its own findings
            self._switch_restraints(file, pulled, options, budget)

    def _pulled_out(self, run: Run) -> PulledOut | str:
        """Or why the PMF does not show where the ligand is bound and where it is free."""
        record = {"binding": as_text(self.settings)}
        forward, reverse = (
            replace(side, metadata={**side.metadata, **record}) if side else None
            for side in (run.forward, run.reverse)
        )
        pulls = forward or reverse
        if pulls is None:
            return "no pull has finished."
        if pulls.provenance.auto and pulls.provenance.auto.method == "pilot":
            return "the run has not got beyond its pilots."
        try:
            summary = summarize(forward, reverse)
        except InputError as reason:
            return f"the pulls cannot be analysed: {reason}"
        found = summary.binding
        if found is None:
            notes = (note for note in summary.notes if note.startswith(_NO_BINDING))
            return next(notes, "the pulls give no PMF.").removeprefix(_NO_BINDING)
        error = found.terms[INTEGRAL].error
        plateau = (each for each in found.delta_g.findings if each.code == "no-plateau")
        if worst(plateau) == UNRELIABLE:
            return "the PMF has no plateau. Pull further, in a new folder."
        if not np.isfinite(error):
            return "the PMF has no error bar. It needs more samples."
        spring = float(np.max(pulls.spring_constant))
        region = Region(found.site, *found.bound, float(np.mean(found.plateau)), spring)
        if summary.auto:
            spent = summary.auto.simulated_time
        else:
            spent = sum(_simulated_time(side) for side in (forward, reverse) if side)
        error = float(np.clip(error / 2, _LEAST_ERROR * pulls.kt, pulls.kt / 2))
        return PulledOut(region, error, float(spent), int(pulls.metadata["seed"]))

    def _switch_restraints(
        self, file: BindingFile, pulled: PulledOut, options: RunOptions, budget: Budget
    ) -> None:
        folder = file.output / RESTRAINTS
        plan = self._plan(nominal(self.protocol), None, options, folder)
        stages = StagedRun(
            folder=folder,
            setup=plan.setup,
            timestep=plan.job.timestep,
            budget=budget,
            paid_for=["*", "*/*"],
            remedy=f"Restore it, or remove {folder} to compute the cost of the restraints anew.",
        )
        with stages.opened():
            stages.guard(file.path)
            region, costs_stand = settle_region(stages, pulled.region)
            if not costs_stand:
                file.forget_costs()
            file.write(simulated_time=stages.spent)
            switching = RestraintSwitching(
                stages,
                plan.job,
                lambda protocol, start: self._plan(protocol, start, options, folder).job,
                self.molecule.system,
                region,
                report=lambda cost: file.write(cost, simulated_time=stages.spent),
            )
            stopped = self._until_stopped(switching, pulled, file)
            stages.save()
            file.write(simulated_time=stages.spent, unfinished=stopped)
        if stopped:
            lacking = f": it lacks the {listed(file.missing, 'and the')}" if file.missing else ""
            log.info(f"ΔG° is unfinished{lacking}. {stopped}")

    def _until_stopped(
        self, switching: RestraintSwitching, pulled: PulledOut, file: BindingFile
    ) -> str:
        """What left ΔG° unfinished, if anything did."""
        stages, job = switching.stages, switching.job
        switches = self.cycle.switches(switching.region, BOLTZMANN * job.temperature)
        enough = stages.budget.time
        if enough == math.inf:
            first = first_round(len(switches), job.equilibration) * job.timestep
            enough = first + max(pulled.spent, first)
        try:
            if switches:
                switching.run(switches, pulled.error, enough)
        except TimeIsUp:
            return TimeIsUp.NOTICE
        except OverBudget as over:
            if file.missing:
                return self._shortage(stages.budget.time, stages.spent + over.needed)
        return ""

    def _shortage(self, allowed: float, needed: float) -> str:
        key = "binding.budget" if allowed == self.budget else "sampling.budget"
        return (
            f"The restraints need at least {simulated(needed)}, and {key} leaves them "
            f"{simulated(max(allowed, 0))}. Raise it, and run the study again."
        )

    def _plan(
        self, protocol: Protocol, start: Start | None, options: RunOptions, folder: Path
    ) -> RunPlan:
        """From the user's coordinates, or from others that are in equilibrium."""
        structure = self.molecule.structure
        if start is not None:
            structure = replace(structure, positions=start.positions, box_vectors=start.box)
            options = replace(options, minimize=False)
        return plan_run(self.molecule.system, structure, protocol, folder, options)


def _simulated_time(side: PullsOrWindows) -> float:
    """In ps, without the equilibration before it."""
    assert side.time is not None
    if not isinstance(side, WindowSamples):
        return len(side) * float(np.ptp(side.time))
    at_once = 1 if side.walker is None else len(side.center)
    return len(side) * at_once * float(side.time.max())


def _options(keywords: Keywords) -> RunOptions:
    """The dynamics and the hardware, which the restraints share with the pulls."""
    shared = {each.name for each in fields(RunOptions)} - _OF_THE_PULLS
    options = RunOptions(**{name: keywords[name] for name in shared & keywords.keys()})
    if "equilibration" in keywords:
        return options
    return replace(options, equilibration=_EQUILIBRATION * options.timestep_in_ps)
