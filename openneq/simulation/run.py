"""`Run`: the folder that a run has filled."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import cast

from openneq.data.ensemble import PathEnsemble
from openneq.data.windows import PullsOrWindows, WindowSamples
from openneq.errors import InputError
from openneq.io.native import netcdf
from openneq.io.native.run_folder import DIRECTIONS, pulls_file, result_folder, series_folders
from openneq.io.native.run_results import with_its_run


@dataclass(frozen=True)
class Run:
    """A finished run, as `run_ensemble`, `converge` and `run_study` return it.

    Each direction is read from the folder whenever it is asked for.

    Parameters
    ----------
    folder : pathlib.Path
        The output folder. For a shard, it is the folder that this shard wrote to.

    Examples
    --------
    >>> import openmm, openneq
    >>> system = openmm.System()
    >>> atom = system.addParticle(40)
    >>> schedule = openneq.Schedule.linear("0 nm", "0.1 nm", "0.2 ps")
    >>> protocol = openneq.Protocol(openneq.cvs.Projection(atom, "z"), schedule, 1000)
    >>> options = dict(trajectories=4, direction="forward", temperature=300, equilibration="5 ps")
    >>> run = openneq.run_ensemble(system, [[0, 0, 0]], protocol, "pulls", seed=1, **options)
    >>> len(run.forward), run.reverse
    (4, None)
    """

    folder: Path

    @property
    def forward(self) -> PullsOrWindows | None:
        """The forward pulls, or umbrella windows as `WindowSamples`, or None without either."""
        return self._read("forward")

    @property
    def reverse(self) -> PathEnsemble | None:
        """The reverse pulls, or None if the run has none."""
        return cast(PathEnsemble | None, self._read("reverse"))  # windows have no reverse

    @property
    def series(self) -> tuple[Run, ...]:
        """For a study that lists several speeds or forces, the run of each, from the lowest up."""
        return tuple(map(Run, series_folders(Path(self.folder))))

    def __repr__(self) -> str:
        series = self.series
        if series:
            return f"<Run in {self.folder}: {', '.join(run.folder.name for run in series)}>"
        try:
            contents = _contents(result_folder(Path(self.folder)))
        except (InputError, OSError):
            contents = "unreadable pulls"
        return f"<Run in {self.folder}: {contents}>"

    def _read(self, direction: str) -> PullsOrWindows | None:
        if self.series:
            raise InputError(f"{self.folder} has several speeds or forces. Take them from series.")
        file = pulls_file(result_folder(Path(self.folder)), direction)
        return with_its_run(netcdf.read(file), file) if file.exists() else None


def _contents(folder: Path) -> str:
    counts = []
    for direction in DIRECTIONS:
        file = pulls_file(folder, direction)
        if not file.exists():
            continue
        layout = netcdf.read_layout(file)
        if isinstance(layout, WindowSamples):
            return f"{len(layout.center)} windows that exchange"
        counts.append(f"{len(netcdf.read_ends(file))} {direction}")
    return f"{' and '.join(counts) or 'no'} pulls"
