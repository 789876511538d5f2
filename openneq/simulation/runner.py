"""`run_ensemble`: many pulls from equilibrium, on all the hardware there is, into one folder."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields
from pathlib import Path
from typing import Literal

import openmm

from openneq.protocols import Protocol
from openneq.simulation.options import RunOptions
from openneq.simulation.plan import plan_run
from openneq.simulation.run import Run
from openneq.simulation.starting_point import StartLike
from openneq.typing import GroupLike, PathLike, QuantityLike, ThermodynamicState, Topology

_KEYWORDS = {field.name for field in fields(RunOptions)}


def run_ensemble(
    system: openmm.System | ThermodynamicState,
    positions: StartLike,
    protocol: Protocol,
    output: PathLike,
    *,
    trajectories: int,
    direction: str | None = None,
    temperature: QuantityLike | None = None,
    timestep: QuantityLike = RunOptions.timestep,
    friction: QuantityLike = RunOptions.friction,
    integrator: str = RunOptions.integrator,
    equilibration: QuantityLike = RunOptions.equilibration,
    spacing: QuantityLike = RunOptions.spacing,
    minimize: bool = RunOptions.minimize,
    reverse_positions: StartLike | None = None,
    starts: Iterable[StartLike] | None = None,
    seed: int | None = None,
    stride: int | None = None,
    frames: int | Literal["every-step"] | None = None,
    saved_frames: int = RunOptions.saved_frames,
    saved_atoms: GroupLike | None = None,
    topology: Topology | None = None,
    metadata: Mapping[str, str] | None = None,
    platform: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    pack: int | None = None,
    devices: Sequence[int] | None = None,
    precision: str = RunOptions.precision,
    executor: Executor | None = None,
    shard: tuple[int, int] = RunOptions.shard,
    progress: bool = RunOptions.progress,
) -> Run:
    """Run many pulls from equilibrium, in parallel, and store them in a folder.

    It minimises the energy, equilibrates under the first trap, draws starting states from that
    equilibrium and pulls each of them. The same call again finishes an interrupted run, and more
    `trajectories` extend it. A folder that holds another study is refused.

    Umbrella windows that exchange start from pulls in both directions and then run at once. Each
    trajectory is then a whole set of windows, and a longer duration extends the run.

    Parameters
    ----------
    system : openmm.System or openmmtools.states.ThermodynamicState
        The system without the trap. It is not changed.
    positions : array_like, Quantity, openmm.State or openmmtools.states.SamplerState
        The starting coordinates, shaped (atom, 3). Plain numbers are in nm. A state brings its
        periodic box, and its global parameters take the place of the system's defaults.
    protocol : Protocol
        The forward protocol.
    output : str or path
        The folder for forward.nc, reverse.nc and the checkpoints.
    trajectories : int
        The number of pulls in each direction.
    direction : {"forward", "reverse", "both"}, optional
        By default a plain pull runs both ways and any other forward. In a multistep pull, "both"
        reverses each step from its own equilibrated end.
    temperature : float, str or Quantity
        A plain number is in K. It may be left out with a ThermodynamicState.
    timestep : float, str or Quantity, optional
        A plain number is in ps.
    friction : float, str or Quantity, optional
        The thermostat's collision rate. A plain number is in 1/ps.
    integrator : {"langevin", "brownian"}, optional
        OpenMM's LangevinMiddleIntegrator or BrownianIntegrator.
    equilibration : float, str or Quantity, optional
        The time under the first trap before any starting state is drawn. A plain number is in ps.
    spacing : float, str or Quantity, optional
        The time between two starting states of one equilibrium simulation. A plain number is in ps.
    minimize : bool, optional
        Whether to minimise the energy first.
    reverse_positions : array_like, Quantity or state, optional
        Like `positions`, for the reverse pulls. By default a forward pull brings the system there.
    starts : iterable of array_like, Quantity or state, or mdtraj.Trajectory, optional
        Structures of your own, each like `positions`. The pulls are spread evenly over them, so
        with as many pulls as structures, pull i begins from structure i. The trap is tightened on
        each, and each is equilibrated under it by itself. If they lie outside a `Positions`
        restraint, that holds each where it stands.
    seed : int, optional
        By default a random one, which the folder remembers.
    stride : int, optional
        The time steps between two moves of the trap. The default adds under 0.1 kT of dissipation.
        For windows that exchange, it is the steps between two swaps, by default 10 to 50.
    frames : int or "every-step", optional
        About how many frames of work and CV to store for each pull. The default, from 200 to
        5,000, is enough for a PMF. No work is lost between frames. "every-step" moves the trap and
        stores a frame at every time step.
    saved_frames : int, optional
        How many sets of coordinates to save from each pull, as a DCD file. By default none.
    saved_atoms : list of int, optional
        The atoms whose coordinates are saved, counted from 0. By default all.
    topology : openmm.app.Topology or mdtraj.Topology, optional
        It names the atoms, and is needed only with `saved_frames`.
    metadata : dict of str to str, optional
        Text to keep in the files' headers. A name that openneq or NetCDF reserves is changed,
        with a warning.
    platform : str, optional
        The name of an OpenMM platform. By default that of a GPU, if there is one.
    workers : int, optional
        The number of processes. By default one for each GPU or core, or one for a very short run.
    threads : int, optional
        The threads of each worker on the CPU platform.
    pack : int, optional
        How many copies of a small system share one OpenMM context. By default it is chosen for
        speed, and 1 runs each copy alone.
    devices : list of int, optional
        The GPUs to use, counted from 0. By default all.
    precision : {"single", "mixed", "double"}, optional
        The precision on a GPU.
    executor : concurrent.futures.Executor, optional
        An executor, such as Dask's, to use in place of local processes.
    shard : (int, int), optional
        (i, n) runs every n-th trajectory from the i-th, counted from 0, as one job of an array.
    progress : bool, optional
        Whether to draw a progress bar in a terminal.

    Returns
    -------
    Run
        Its `forward` and `reverse` are the pulls, ready for `openneq.analysis`. For umbrella
        windows, `forward` is their `WindowSamples`.

    See Also
    --------
    WorkReporter : One pull at a time, in your own OpenMM script.

    Examples
    --------
    >>> import openmm, openneq
    >>> system, bond = openmm.System(), openmm.HarmonicBondForce()
    >>> _ = bond.addBond(system.addParticle(40), system.addParticle(40), 0.5, 1000)
    >>> _ = system.addForce(bond)
    >>> schedule = openneq.Schedule.linear("0.5 nm", "0.7 nm", "1 ps")
    >>> protocol = openneq.Protocol(openneq.cvs.Distance(0, 1), schedule, "2000 kJ/mol/nm**2")
    >>> openneq.run_ensemble(
    ...     system, [[0, 0, 0], [0, 0, 0.5]], protocol, "pulls", trajectories=10,
    ...     temperature="300 K", friction="10/ps", equilibration="2 ps", spacing="1 ps", seed=1,
    ... )
    <Run in pulls: 10 forward and 10 reverse pulls>
    """
    keywords = {name: value for name, value in locals().items() if name in _KEYWORDS}
    return plan_run(system, positions, protocol, Path(output), RunOptions(**keywords)).run()
