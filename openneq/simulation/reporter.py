"""`WorkReporter`: a pull inside the user's own OpenMM script."""

from __future__ import annotations

import json
import os
import sys
from contextlib import AbstractContextManager
from pathlib import Path
from types import TracebackType
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np
import openmm
from openmm.app import Simulation

from openneq.data.ensemble import Array, PathEnsemble, difference
from openneq.data.records.header import Records
from openneq.data.stored_findings import with_stored_findings
from openneq.data.windows import PullsOrWindows
from openneq.errors import InputError
from openneq.findings import Finding, collecting, warn_corrected, warn_harmless
from openneq.io.native import header, netcdf, writer
from openneq.protocols import Protocol, fingerprints
from openneq.protocols.description import describe
from openneq.protocols.timeline import Timeline
from openneq.protocols.values import expect
from openneq.protocols.watch import Watch
from openneq.simulation.driving import recording
from openneq.simulation.driving.context import TrappedContext, box_of, is_blow_up, positions_of
from openneq.simulation.driving.integrators import Stepping, examine
from openneq.simulation.driving.journal import Journal, Past, pull_id, recognise
from openneq.simulation.driving.readiness import check_surroundings, check_trap
from openneq.simulation.driving.stiffness import check_stiffness
from openneq.simulation.driving.work import Pull, Tally
from openneq.simulation.store.locks import InUse, locked
from openneq.typing import PathLike, QuantityLike
from openneq.units import BOLTZMANN, to_kelvin

_FIRST_POSITIONS: WeakKeyDictionary[openmm.Context, Array] = WeakKeyDictionary()


class WorkReporter:
    """An OpenMM reporter that moves the trap and adds the pull to a NetCDF file.

    The trap moves in jumps, and the work is the sum of the changes in its energy U,
    W = Σᵢ [U(ξᵢ, λᵢ₊₁) − U(ξᵢ, λᵢ)], where ξᵢ is the CV as the centre jumps from λᵢ to λᵢ₊₁.

    Each reporter makes one pull, which starts at the first step after it joins
    ``simulation.reporters``. The system must then be in equilibrium under the first trap. Past the
    end of the schedule the trap rests.

    If the simulation was loaded from a checkpoint or a state of an unfinished pull, a reporter for
    the same file goes on with that pull. Its work so far is in a hidden folder beside the file.

    Parameters
    ----------
    file : str or path
        A new file, or one that holds pulls of the same system and protocol.
    protocol : Protocol
        Its trap must be in the system (`Protocol.add_to`) and at its start (`Protocol.reset`).
    temperature : float, str or Quantity, optional
        Needed only if the integrator has none, and refused if that has another. A plain number is
        in K.
    stride : int, optional
        The time steps between two moves of the trap. The default adds under 0.1 kT of dissipation.
    frames : int or "every-step", optional
        About how many frames of work and CV to store. The default, from 200 to 5,000, is enough
        for a PMF. No work is lost between frames. "every-step" moves the trap and stores a frame at
        every time step.

    See Also
    --------
    run_ensemble : Many pulls, with their equilibration, in parallel.

    Examples
    --------
    >>> import openmm, openneq
    >>> from openmm import app
    >>> system = openmm.System()
    >>> atom = system.addParticle(40)
    >>> schedule = openneq.Schedule.linear("0 nm", "0.2 nm", "1 ps")
    >>> protocol = openneq.Protocol(openneq.cvs.Projection(atom, "z"), schedule, 2000)
    >>> trap = protocol.add_to(system)
    >>> integrator = openmm.LangevinMiddleIntegrator(300, 10, 0.002)
    >>> reference = openmm.Platform.getPlatformByName("Reference")
    >>> simulation = app.Simulation(app.Topology(), system, integrator, reference)
    >>> simulation.context.setPositions([[0, 0, 0]])
    >>> simulation.step(1000)  # equilibrate under the first trap
    >>> with openneq.WorkReporter("forward.nc", protocol) as reporter:
    ...     simulation.reporters.append(reporter)
    ...     simulation.step(protocol.steps("2 fs"))
    >>> pulls = openneq.load("forward.nc")
    >>> len(pulls), bool(reporter.work == pulls.total_work[0])
    (1, True)
    """

    def __init__(
        self,
        file: PathLike,
        protocol: Protocol,
        *,
        temperature: QuantityLike | None = None,
        stride: int | None = None,
        frames: int | Literal["every-step"] | None = None,
    ) -> None:
        expect(str | os.PathLike, "the name of a file first", file)
        expect(Protocol, "a Protocol", protocol)
        if protocol.schedule.exchange:
            raise InputError("Windows that exchange run at once, so they need run_ensemble.")
        self._path, self._protocol = Path(file).absolute(), protocol
        self._kelvin = None if temperature is None else to_kelvin(temperature, "temperature")
        self._stride, self._frames = stride, frames
        self._findings: list[Finding] = []
        recording.check_division(stride, frames)
        self._pull: Pull | None = None
        self._over = False
        self._origin = self._latest = 0  # the simulation's step at the start, and when last seen
        if not self._path.parent.is_dir():
            raise InputError(f"Cannot write {file}: its folder does not exist.")
        if self._path.is_dir():
            raise InputError(f"{file} is a folder. Name a file, such as forward.nc.")
        if self._path.exists():
            self._check_protocol(netcdf.read_layout(self._path))

    @property
    def work(self) -> float:
        """The work of the trap's moves so far, in kJ/mol. It is 0 before the pull begins."""
        if self._pull is None:
            return 0.0
        self._pull.add_up()
        return float(self._pull.tally.work[0])

    @property
    def cv(self) -> float | Array | None:
        """The pulled CV now, in nm or rad, or an array of several. None before the pull begins.

        A periodic one is given in the turn nearest the trap, as in the file.
        """
        if self._pull is None:
            return None
        centers = self._trapped.trap.get()[0]
        values = centers + self._trapped.stretch(centers)
        return float(values[0]) if len(values) == 1 else values

    def describeNextReport(self, simulation: Simulation) -> dict[str, object]:
        """Say when the trap next moves. OpenMM calls this, and the first call begins the pull.

        Parameters
        ----------
        simulation : openmm.app.Simulation
            The simulation that has this reporter.

        Returns
        -------
        dict
            The steps until the next report, in the form that OpenMM asks of a reporter.
        """
        steps = sys.maxsize
        if self._pull is None and not self._over:
            self._begin(simulation)
        if self._pull is not None and not self._over:
            now = simulation.currentStep
            steps = self._origin + self._pull.tally.due - now
            if steps <= 0 or now < self._latest:
                self._over = True
                raise InputError(
                    "The step count changed behind the WorkReporter's back, so this pull does not "
                    "count. During a pull, advance with simulation.step. After loading a "
                    "checkpoint, a new WorkReporter goes on from there."
                )
            self._latest = now
        return {"steps": steps, "periodic": False, "include": []}

    def report(self, simulation: Simulation, state: openmm.State | None) -> None:
        """Move the trap and add up the work. OpenMM calls this.

        Parameters
        ----------
        simulation : openmm.app.Simulation
            The simulation that has this reporter.
        state : openmm.State
            Not used, since the CVs are read from the trap.
        """
        if self._pull is None or self._over:
            return
        frame = self._pull.tally.frame
        self._pull.attend(self._journal)
        blown_up = self._pull.tally.frame > frame and np.isnan(self._pull.tally.work[0])
        if self._pull.finished or blown_up:
            self._store(self._pull)

    def close(self) -> None:
        """Stop moving the trap, as the end of a ``with`` block does.

        A pull that has not reached the end of its schedule is not stored, and a warning says so.
        A new reporter can go on with it.
        """
        if not self._over:
            warn_harmless(
                f"The WorkReporter was closed before the end of the schedule "
                f"({self._protocol.schedule.duration}), so this pull does not count in "
                f"{self._path.name}. protocol.steps(timestep) gives the steps that it needs, and "
                "a new WorkReporter goes on with it."
            )
        if self._pull is not None:
            self._journal.close()
        self._over = True

    def __repr__(self) -> str:
        return f"<WorkReporter to {self._path.name}: {self._protocol}>"

    def __enter__(self) -> WorkReporter:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if is_blow_up(error) and self._pull is not None and not self._over:
            self._store(self._pull)
        elif error is not None and self._pull is None:
            self._over = True  # the error says why no pull began
        self.close()

    def _begin(self, simulation: Simulation) -> None:
        protocol, context = self._protocol, simulation.context
        self._trapped = TrappedContext(context, protocol)
        trap, self._latest = self._trapped.trap, simulation.currentStep
        stepping = examine(context, trap.force, self._kelvin)
        mark, kt = trap.marked(), BOLTZMANN * stepping.temperature
        past = Past.find(self._path, mark, self._latest)
        if past is None and self._is_stored(mark):
            warn_corrected(
                f"This state is from a pull that {self._path.name} has. It is not repeated."
            )
            self._over = True
            return
        check_surroundings(self._trapped)
        if not self._path.exists():  # only once, since an angle's rate varies with the positions
            state, system = context.getState(getPositions=True), context.getSystem()
            check_stiffness(system, protocol, positions_of(state), box_of(state), stepping)
        timeline = self._plan(context, stepping)

        def new_pull() -> Pull:
            return Pull(timeline, protocol, stepping.kick, Tally.blank(timeline, protocol))

        if not mark:
            past = recognise(self._path, self._trapped, kt, new_pull)
        if past is None:
            with collecting() as self._findings:
                check_trap(self._trapped, kt)
        self._start_file()
        self._look()
        self._seed = getattr(simulation.integrator, "getRandomNumberSeed", int)()
        self._origin, pull = self._latest if past is None else past.origin, new_pull()
        if past is not None:
            past.replay(pull, protocol, self._latest)
            self._trapped.set_trap(pull.tally.held)
        self._journal = Journal(self._path, self._trapped, self._origin, past)
        self._pull = pull
        if self._origin + pull.tally.due == self._latest:
            self.report(simulation, None)

    def _is_stored(self, mark: int) -> bool:
        return bool(mark) and self._path.exists() and netcdf.has_id(self._path, pull_id(mark))

    def _plan(self, context: openmm.Context, stepping: Stepping) -> Timeline:
        """Gives the timeline that the file has. An older one shares out all its frames by time."""
        protocol, system = self._protocol, context.getSystem()
        asked = recording.division(protocol, stepping.timestep, self._stride, self._frames)
        more = {
            "platform": context.getPlatform().getName(),
            "system": fingerprints.of_steered(system, dict(context.getParameters())),
        }
        held = netcdf.read_layout(self._path) if self._path.exists() else None

        def plan(by_time: bool) -> tuple[Timeline, PathEnsemble]:
            timeline = recording.plan_timeline(protocol, system, stepping, *asked, by_time)
            return timeline, recording.layout(protocol, timeline, stepping, more)

        timeline, self._layout = plan(by_time=False)
        if held is not None and _mismatch(held, self._layout):
            older = plan(by_time=True)
            if not _mismatch(held, older[1]):
                timeline, self._layout = older
        return timeline

    def _start_file(self) -> None:
        with self._lock():
            if not self._path.exists():
                writer.create(self._path, self._layout)
            held = netcdf.read_layout(self._path)
        self._check_protocol(held)
        different = _mismatch(held, self._layout)
        if different:
            self._refuse(different)
        if Records(held.metadata).systems - {self._layout.metadata["system"]}:
            raise InputError(
                f"{self._path} holds pulls of another system: its masses, forces or parameters "
                "differ. Write to a new file."
            )

    def _look(self) -> None:
        """For what the CV cannot show. A host should stay as the context's first pull found it."""
        context = self._trapped.context
        state = context.getState(getPositions=True)
        positions = positions_of(state)
        first = _FIRST_POSITIONS.setdefault(context, positions)
        watch = Watch(self._protocol, context.getSystem(), first)
        with collecting() as found:
            watch.look(positions[None], box_of(state))
        self._findings += found

    def _check_protocol(self, held: PullsOrWindows) -> None:
        theirs = json.loads(held.metadata.get("protocol", "{}"))
        for part, ours in json.loads(describe(self._protocol)).items():
            if theirs.get(part) != ours:
                self._refuse(f"they differ in {part.replace('_', ' ')}")

    def _refuse(self, reason: str) -> None:
        raise InputError(f"{self._path} holds another protocol: {reason}. Write to a new file.")

    def _store(self, pull: Pull) -> None:
        self._over = True
        if np.isfinite(pull.tally.rows).all():
            self._look()
            if self._protocol.schedule._legs[-1].moves:
                self._trapped.trap.note_disturbed()
        new = recording.records(
            self._protocol, pull.tally.rows, seed=self._seed, ids=[self._journal.id]
        )
        try:
            with self._lock():
                repeated = netcdf.holds(self._path, new.work[0])
                header.note_circumstances(self._path, self._layout.metadata)
                header.add_findings(self._path, self._findings)
                writer.append(self._path, new)
        except InUse as error:
            spare, repeated = self._path.with_stem(f"{self._path.stem}-{new.ids[0][:8]}"), False
            writer.create(spare, with_stored_findings(self._layout, self._findings))
            writer.append(spare, new)
            warn_corrected(
                f"{error} This pull is in {spare} instead; analyse the two files together."
            )
        self._journal.discard()
        if np.isnan(new.work).any():
            warn_harmless(f"The simulation blew up. {self._path.name} records a failed trajectory.")
        elif repeated:
            warn_harmless(
                f"This pull is identical to one already in {self._path.name}, so it is no new "
                "sample. A checkpoint or a fixed seed restores the random numbers. Every pull "
                "needs a seed of its own, and a starting state of its own from equilibrium under "
                "the first trap: new velocities on the same positions are not enough."
            )

    def _lock(self) -> AbstractContextManager[None]:
        return locked(self._path.with_name(f".{self._path.name}.lock"), self._path)


def _mismatch(held: PullsOrWindows, wanted: PathEnsemble) -> str | None:
    for key in ("timestep", "stride"):
        if held.metadata.get(key) != wanted.metadata[key]:
            return f"its {key} is {held.metadata.get(key)}, not {wanted.metadata[key]}"
    return difference(held, wanted)
