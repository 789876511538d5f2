"""The staged run of `auto`: what it tells of itself, and the jobs that its methods share."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from openneq.data.records.auto import AutoRun
from openneq.data.records.text import as_text, from_text
from openneq.io.native.run_folder import pilot_name
from openneq.protocols import Protocol, Schedule
from openneq.simulation.job import Job
from openneq.simulation.preparation import revised
from openneq.workflows.staging.ends import equilibrated_ends, straight_pull
from openneq.workflows.staging.run import BothWays, StagedRun

log = logging.getLogger("openneq")


@dataclass(eq=False, kw_only=True)
class AutoStages(StagedRun):
    """Lengths are in steps. The pull of its job only stands for the range."""

    status: AutoRun
    equilibration: int | None  # if the user chose it
    spacing: int | None  # likewise

    def update(self, **changes: Any) -> None:
        """Saves these fields of the status."""
        self.status = replace(self.status, **changes)
        self.save()

    def explain(self, sentence: str) -> None:
        """Says what was chosen and why, in the log and later in the report."""
        if sentence not in self.status.choices:
            log.info(sentence)
            self.update(choices=(*self.status.choices, sentence))

    def _status(self) -> dict[str, Any]:
        return dict(json.loads(as_text(replace(self.status, simulated_time=self.spent))))

    def _read_status(self, stored: object) -> None:
        status = from_text(AutoRun, json.dumps(stored))
        if status is None:
            raise ValueError
        self.status = status

    def errors_by_size(self) -> list[tuple[int, float]]:
        """The size of each round of the present method, with the error of its PMF."""
        return self.plan("looks", list[tuple[int, float]], [])

    def spacing_or(self, default: int) -> int:
        return default if self.spacing is None else self.spacing

    def job_from_ends(self, protocol: Protocol, rest: int, chains: int = 1, **fields: Any) -> Job:
        """It starts where the first pilot has equilibrated, and rests there under its own trap."""
        return revised(
            self.job,
            protocol,
            starts=equilibrated_ends(self, pilot_name(1)),
            minimize=False,
            most_chains=chains,
            equilibration=rest,
            spacing=self.spacing_or(rest),
            **fields,
        )

    def windows_job(self, centers: Sequence[float], spring: float, seeding: int) -> Job:
        first, *between, last = centers
        schedule = Schedule.umbrella(first, last, 1, windows=between, hold=1, exchange=True)
        protocol = self.job.protocol.replace(schedule=schedule, spring_constant=spring)
        return self.job_from_ends(protocol, seeding // 8)

    def probe(
        self, name: str, centers: Sequence[float], spring: float, steps: int, count: int
    ) -> BothWays:
        """A few pulls that are no part of the result, as in a pilot or a check."""
        job = self.job_from_ends(straight_pull(self.job, centers, spring, steps), steps // 4)
        return self.run_both_ways(name, job, count)
