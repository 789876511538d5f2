"""What `run_study` does after the pulls of a study with a [binding] table."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from openneq.analysis import summarize
from openneq.analysis.core.verdicts import UNRELIABLE, worst
from openneq.analysis.derived.binding import INTEGRAL
from openneq.data.binding import BindingRecord
from openneq.errors import InputError
from openneq.findings import warn_harmless
from openneq.io.native.run_folder import BINDING, RESTRAINTS, STATE
from openneq.protocols import Protocol
from openneq.protocols.description import in_words
from openneq.protocols.values import positive
from openneq.simulation.job import Job, Start
from openneq.simulation.parallel.tuning import HardwareRequest
from openneq.simulation.preparation import Settings, from_keywords, make_job
from openneq.simulation.run import Run
from openneq.simulation.runner import run_ensemble
from openneq.simulation.setup import make_setup
from openneq.simulation.store.folder import held
from openneq.simulation.store.own_files import write_record
from openneq.study.molecule import Molecule
from openneq.study.tables import BindingTable
from openneq.units import to_float
from openneq.workflows.auto.converge import each_said_once, nominal
from openneq.workflows.auto.record import Goal, Record
from openneq.workflows.binding.costs import Costs, first_round
from openneq.workflows.binding.cycle import Cycle, Region

log = logging.getLogger("openneq")

_SHARE = 0.3  # of the budget of a run that steers itself, for the restraints
_EQUILIBRATION = 50_000  # steps, unless the study says
_LEAST_ERROR = 0.1  # kT


@dataclass(frozen=True)
class BindingRun:
    molecule: Molecule
    protocol: Protocol
    cycle: Cycle
    about: BindingRecord
    budget: float | None  # ps, for the restraints

    @classmethod
    def of(cls, table: BindingTable, molecule: Molecule, protocol: Protocol) -> "BindingRun":
        cycle = Cycle.of(protocol, molecule.system)
        bound = tuple(to_float(end, "nm", "binding.bound") for end in table.bound or ())
        budget = (table.budget and positive(table.budget, "ps", "binding.budget")) or None
        words = tuple(in_words(each) for each in protocol.restraints)
        return cls(molecule, protocol, cycle, cycle.record(words, bound, table.poses), budget)

    def for_the_pulls(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """With their share of the budget of a run that steers itself."""
        if options.get("budget") is None or not self.cycle.count:
            return dict(options)
        return {**options, "budget": (1 - _SHARE) * positive(options["budget"], "ps", "budget")}

    def finish(self, run: Run, output: Path, options: Mapping[str, Any], began: float) -> None:
        """Computes the cost of the restraints, where the PMF of `run` has the bound state."""
        given = dict(run_ensemble.__kwdefaults__ or {}) | dict(options)
        try:
            region, error, spent = self._region(run)
        except InputError as reason:
            # The record lists each cost as unknown, which the verdict of ΔG° then shows.
            warn_harmless(f"The cost of the restraints is not computed yet, because {reason}")
            if not (output / BINDING).exists():
                write_record(output / BINDING, self.about.as_text() + "\n", output)
            return
        if "equilibration" not in options:
            given["equilibration"] = _EQUILIBRATION * positive(given["timestep"], "ps", "timestep")
        folder, budget, deadline = output / RESTRAINTS, self.budget or math.inf, math.inf
        if given.get("budget") is not None:
            budget = min(budget, positive(given["budget"], "ps", "budget") - spent)
        if given.get("time_limit") is not None:
            deadline = began + positive(given["time_limit"], "s", "time_limit")
        maker = partial(self._job, given=given, folder=folder)
        job = maker(nominal(self.protocol), None)
        request = from_keywords(HardwareRequest, given)
        seed = int((run.forward or run.reverse).metadata["seed"])  # type: ignore[union-attr]
        setup = make_setup(job, request, seed, (0, 1), None, None, given["progress"])
        (folder / STATE).mkdir(parents=True, exist_ok=True)
        with held(folder), each_said_once():
            goal = Goal(region.site, region.free, error, budget, deadline)
            record = Record(folder, goal, job.timestep)
            costs = Costs(self.cycle, job, maker, self.molecule.system, setup, record, folder)
            first = first_round(self.cycle.count, job.equilibration) * job.timestep
            enough = budget if budget < math.inf else first + max(spent, first)
            costs.run(region, self.about, output / BINDING, enough)

    def _region(self, run: Run) -> tuple[Region, float, float]:
        """With the error to aim for, which is half of the PMF's, and the ps that the pulls took."""
        record = {"binding": self.about.as_text()}
        sides = [
            s and replace(s, metadata={**s.metadata, **record}) for s in (run.forward, run.reverse)
        ]
        summary = summarize(*sides)
        pulls = summary.forward or summary.reverse
        if (found := summary.binding) is None or pulls is None:
            raise InputError("the pulls give no PMF with a well and a plateau.")
        if summary.auto and summary.auto.method == "pilot":
            raise InputError("the run has not got beyond its pilots.")
        error = found.terms[INTEGRAL].error
        plateau = (each for each in found.delta_g.findings if each.code == "no-plateau")
        if worst(plateau) == UNRELIABLE or not np.isfinite(error):
            raise InputError("the PMF has no plateau, or no error bar.")
        spring = float(np.max(pulls.spring_constant))
        region = Region(found.site, *found.bound, float(np.mean(found.plateau)), spring)
        sampled = (side for side in (summary.forward, summary.reverse) if side)
        spent = (
            summary.auto.simulated_time
            if summary.auto
            else sum(len(s) * np.ptp(s.time) for s in sampled)
        )
        return (
            region,
            float(np.clip(error / 2, _LEAST_ERROR * pulls.kt, pulls.kt / 2)),
            float(spent),
        )

    def _job(
        self, protocol: Protocol, start: Start | None, given: Mapping[str, Any], folder: Path
    ) -> Job:
        structure, system = self.molecule.structure, self.molecule.system
        own: dict[str, Any] = {
            "stride": None,
            "frames": None,
            "saved_frames": 0,
            "saved_atoms": None,
        }
        if start is not None:
            structure = replace(structure, positions=start.positions, box_vectors=start.box)
            own |= {"minimize": False}
        settings = from_keywords(Settings, {**given, **own})
        return make_job(system, {"forward": structure}, protocol, settings, False, folder)
