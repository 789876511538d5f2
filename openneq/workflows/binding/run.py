"""What `run_study` does after the pulls of a study with a [binding] table."""

import logging
import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from openneq.analysis import summarize
from openneq.analysis.core.verdicts import worst
from openneq.analysis.derived.binding import INTEGRAL
from openneq.data.records.binding import BindingRecord
from openneq.data.records.text import as_text
from openneq.data.windows import PullsOrWindows, WindowSamples
from openneq.english import listed
from openneq.errors import InputError
from openneq.findings import UNRELIABLE, collecting, warn_harmless
from openneq.io.native.run_folder import RESTRAINTS
from openneq.protocols.description import in_words
from openneq.report.wording import simulated
from openneq.simulation.options import RunOptions
from openneq.simulation.plan import plan_run
from openneq.simulation.run import Run
from openneq.units import BOLTZMANN, to_float
from openneq.workflows.binding.costs import (
    RestraintSwitching,
    fewest_steps,
    first_lengths,
    first_round,
)
from openneq.workflows.binding.cycle import Cycle, Region
from openneq.workflows.binding.record import BindingFile
from openneq.workflows.loading import LoadedStudy
from openneq.workflows.staging.budget import OverBudget, TimeIsUp, clock_limit, simulated_limit
from openneq.workflows.staging.ends import nominal

log = logging.getLogger("openneq")

_SHARE = 0.3  # of the budget of a run that steers itself, for the restraints
_EQUILIBRATION = 50_000  # steps, unless the study says
_LEAST_ERROR = 0.1  # kT
_NO_BINDING = "No binding free energy: "  # how the note of a summary begins
_OF_THE_PULLS = {
    *("trajectories", "direction", "reverse_positions", "starts", "shard", "metadata"),
    *("stride", "frames", "saved_frames", "saved_atoms", "topology"),
}


class PulledOut(NamedTuple):
    """What the restraints need to know of the pulls."""

    region: Region
    error: float  # to aim for, in kJ/mol
    spent: float  # ps
    seed: int


@dataclass(frozen=True)
class BindingRun:
    study: LoadedStudy
    keywords: dict[str, Any]  # of `run_study`, with what the study file says
    cycle: Cycle
    settings: BindingRecord  # with every cost still to be computed
    budget: float  # ps, for the restraints

    @classmethod
    def of(cls, study: LoadedStudy, keywords: dict[str, Any]) -> "BindingRun | None":
        """Refuses a [binding] table from which no ΔG° follows. It runs and writes nothing."""
        table = study.tables.binding
        if table is None:
            return None
        cycle = Cycle.of(study.protocol, study.molecule.system)
        bound = tuple(to_float(end, "nm", "binding.bound") for end in table.bound or ())
        words = tuple(in_words(each) for each in study.protocol.restraints)
        budget = simulated_limit(table.budget, "binding.budget")
        return cls(study, keywords, cycle, cycle.record(words, bound, table.poses), budget)

    @property
    def whole_budget(self) -> float:
        """Of a run that steers itself, for the pulls and the restraints."""
        return simulated_limit(self.keywords.get("budget"))

    @property
    def share_of_the_pulls(self) -> float:
        """Of that budget."""
        return 1 - _SHARE if self.settings.costs else 1.0

    def forecast(self) -> tuple[float, list[str]]:
        """The ps that the first round of the restraints will take, and notes on that."""
        options, switches = _options(self.keywords), len(self.settings.costs)
        if not switches:
            return 0.0, []
        timestep, equilibration = options.timestep_in_ps, options.steps_of("equilibration")
        allowed = min(self.budget, _SHARE * self.whole_budget)
        least = fewest_steps(switches, equilibration) * timestep
        if least > allowed:
            return 0.0, [f"ΔG° may be left unfinished. {self._shortage(allowed, least)}"]
        steps, equilibration = first_lengths(switches, equilibration, allowed / timestep)
        limit = "as long again" if allowed == math.inf else f"{simulated(allowed)} in all"
        note = f"The cost of the restraints may take further rounds, of up to {limit}."
        return first_round(switches, equilibration, steps) * timestep, [note]

    def finish(self, run: Run, output: Path, began: float) -> None:
        """Computes the cost of the restraints, where the PMF of `run` has the bound state."""
        file = BindingFile(output, self.settings)
        pulled = self._pulled_out(run)
        if isinstance(pulled, str):
            warn_harmless(f"ΔG° is unfinished, because {pulled}")
            file.write(unfinished=f"It is not computed yet, because {pulled}")
            return
        with collecting():  # each cost keeps its own findings
            switching = self._switching(file, pulled, began)
            with switching.opened():
                switching.guard(file.path)
                switching.settle_region(pulled.region)
                file.write(simulated_time=switching.spent)
                stopped = self._until_stopped(switching, pulled)
                switching.save()
                file.write(simulated_time=switching.spent, unfinished=stopped)
        if stopped:
            lacking = f": it lacks the {listed(file.missing, 'and the')}" if file.missing else ""
            log.info(f"ΔG° is unfinished{lacking}. {stopped}")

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

    def _switching(self, file: BindingFile, pulled: PulledOut, began: float) -> RestraintSwitching:
        folder, molecule = file.output / RESTRAINTS, self.study.molecule
        options = replace(_options(self.keywords), seed=pulled.seed)
        pull = nominal(self.study.protocol)
        plan = plan_run(molecule.system, molecule.structure, pull, folder, options)
        return RestraintSwitching(
            folder=folder,
            setup=plan.setup,
            job=plan.job,
            budget=min(self.budget, self.whole_budget - pulled.spent),
            deadline=began + clock_limit(self.keywords.get("time_limit")),
            paid_for=["*", "*/*"],
            remedy=f"Restore it, or remove {folder} to compute the cost of the restraints anew.",
            molecule=molecule,
            options=options,
            file=file,
        )

    def _until_stopped(self, switching: RestraintSwitching, pulled: PulledOut) -> str:
        """What left ΔG° unfinished, if anything did."""
        switches = self.cycle.switches(switching.region, BOLTZMANN * switching.job.temperature)
        try:
            if switches:
                switching.run(switches, pulled.error, pulled.spent)
        except TimeIsUp:
            return TimeIsUp.NOTICE
        except OverBudget as over:
            if switching.file.missing:
                return self._shortage(switching.budget, switching.spent + over.needed)
        return ""

    def _shortage(self, allowed: float, needed: float) -> str:
        key = "binding.budget" if allowed == self.budget else "sampling.budget"
        return (
            f"The restraints need at least {simulated(needed)}, and {key} leaves them "
            f"{simulated(max(allowed, 0))}. Raise it, and run the study again."
        )


def _simulated_time(side: PullsOrWindows) -> float:
    """In ps, without the equilibration before it."""
    assert side.time is not None
    if not isinstance(side, WindowSamples):
        return len(side) * float(np.ptp(side.time))
    at_once = 1 if side.walker is None else len(side.center)
    return len(side) * at_once * float(side.time.max())


def _options(keywords: dict[str, Any]) -> RunOptions:
    """The dynamics and the hardware, which the restraints share with the pulls."""
    shared = {each.name for each in fields(RunOptions)} - _OF_THE_PULLS
    options = RunOptions(**{name: keywords[name] for name in shared & keywords.keys()})
    if "equilibration" in keywords:
        return options
    return replace(options, equilibration=_EQUILIBRATION * options.timestep_in_ps)
