"""Running a case of the sweep as a study, through `run_ensemble`, or with a `WorkReporter`."""

from contextlib import contextmanager, suppress
from itertools import count
from unittest import mock

import mdtraj
import numpy as np
import openmm
import tomlkit
from openmm import app, unit
from sweep_model import AXES, BOXES, KT, RMSD_LENGTH, TETHER

import openneq
from openneq import Protocol, Schedule, cvs, restraints
from openneq.simulation.parallel import stages, workers

HOST, BASE, HOLD = [0, 1, 2, 3], [1, 2, 3], 40_000
PULLS, WINDOWS, STEPS, FRAMES = 30, 12, 4, 41
HARDWARE = {"workers": 1, "platform": "Reference", "progress": False}
SYMMETRIC = "there-and-back", "mirror"
GROUPS = {"distance": [4, 0], "angle": [4, 0, 1], "dihedral": [4, 0, 1, 2]}


def dynamics(case):
    """The time step, the friction, and the time of a pull that dissipates under 1 kT."""
    if case.integrator == "brownian":
        return 0.004, 20, 20.0
    return 0.02 if case.integrator in ("langevin", "BAOAB") else 0.01, 5, 8.0


def division(case):
    """Few frames, since each costs as much as many steps."""
    if case.protocol in ("umbrella", "exchange", "auto"):
        return {}
    return {"frames": FRAMES * (2 if case.binding or case.protocol in SYMMETRIC else 1)}


def protocol_table(case):
    (start, end), time = case.ends, dynamics(case)[2] * (4 if case.binding else 1)
    table = {"kind": case.protocol, "start": start, "end": end, "duration": time}
    if case.protocol in ("forward", *SYMMETRIC):
        table["duration"] = 4 * time
    elif case.protocol in ("multistep", "adaptive"):
        table |= {
            "kind": "multistep",
            "steps": STEPS,
            "hold": dynamics(case)[2] / 2,
            "reverse": True,
        }
    elif case.protocol in ("umbrella", "exchange"):
        windows = WINDOWS * (2 if case.binding else 1)
        table |= {"kind": "umbrella", "windows": windows, "hold": dynamics(case)[2] / 2}
        table["duration"] = dynamics(case)[2] * (4 if case.protocol == "exchange" else 1)
    elif case.protocol == "piecewise":
        middle, times = (start + 2 * end) / 3, [0, time, 1.25 * time, 1.5 * time]
        centers = [start, middle, middle, end]
        table = {"kind": "piecewise", "times": times, "centers": centers, "reverse": True}
    return table


def trajectories(case):
    return {"umbrella": 4, "exchange": 1}.get(case.protocol, PULLS)


def snapshots(case, rng):
    """As from an ordinary run, in which the whole system drifts."""
    drift = rng.normal(0, 0.5, (PULLS // 2, 1, 3))
    return case.positions() + drift + rng.normal(0, 0.005, (PULLS // 2, 5, 3))


def rmsd_reference():
    return np.array([[0, 0, 0], [0, 0, RMSD_LENGTH]])


def custom_force(case):
    force = openmm.CustomBondForce("r")
    force.addBond(0, 4)
    force.setUsesPeriodicBoundaryConditions(case.box != "none")
    return force


def line(case):
    """The axis, and the reference group or the origin, of the projection and of the cylinder."""
    if case.cv == "laboratory":
        return {"axis": "z", "origin": case.center.tolist()}
    return {"axis": AXES.get(case.cv, [BASE, [0]]), "reference": HOST}


class Killed(BaseException):
    pass


@contextmanager
def killed_midway(rng):
    """The calling process ends with some checkpoint's work lost."""
    calls, last, wait = count(), rng.integers(2, 8), workers._next_to_end

    def dying(*given):
        if next(calls) == last:
            raise Killed
        return wait(*given)

    with (
        mock.patch.object(workers, "_next_to_end", dying),
        mock.patch.object(stages, "CHECKPOINT_UNITS", 100_000),
        suppress(Killed),
    ):
        yield


def finished(case, rng, run):
    if case.resume:
        with killed_midway(rng):
            run()
    done = run()
    return done.forward, done.reverse


def as_study(case, folder, rng):
    timestep, friction, time = dynamics(case)
    (folder / "system.xml").write_text(openmm.XmlSerializer.serialize(case.system()))
    system = {"xml": "system.xml", "coordinates": write(case, folder, "a", case.positions())}
    if case.starts == "both ends":
        system["reverse_coordinates"] = write(case, folder, "b", case.positions(case.ends[1]))
    elif case.starts == "snapshots":
        system["starts"] = write(case, folder, "starts", snapshots(case, rng))
    sampling = {"equilibration": f"{time} ps", "seed": int(rng.integers(2**31))}
    protocol = written(protocol_table(case), case.unit) | division(case)
    if case.protocol == "auto":
        del protocol["duration"]
        sampling |= {"target_error": "0.7 kJ/mol", "budget": f"{1000 * time} ps"}
    else:
        protocol["spring_constant"] = f"{case.spring} kJ/mol/{case.unit}^2"
        sampling |= {"trajectories": trajectories(case)}
        sampling |= {} if case.protocol == "exchange" else {"spacing": f"{time / 2} ps"}
    protocol |= {"adaptive": {"adaptive": True, "pilot": 20}, "exchange": {"exchange": True}}.get(
        case.protocol, {}
    )
    motion = {"timestep": f"{timestep} ps", "friction": f"{friction}/ps", "temperature": "300 K"}
    study = {
        "system": system,
        "dynamics": motion | {"integrator": case.integrator},
        "cv": cv_table(case, folder),
        "restraint": restraint_tables(case),
        "protocol": protocol,
        "sampling": sampling,
    }
    if case.barostat:
        study["dynamics"]["pressure"] = "1 bar"
    if case.binding:
        study["binding"] = {}
    (path := folder / "study.toml").write_text(tomlkit.dumps(study))
    return finished(case, rng, lambda: openneq.run_study(path, folder / "run", **HARDWARE))


def write(case, folder, name, positions):
    topology = mdtraj.Topology()
    for _ in range(np.shape(positions)[-2]):
        topology.add_atom(
            "AR", mdtraj.element.argon, topology.add_residue("AR", topology.add_chain())
        )
    frames = mdtraj.Trajectory(positions, topology)
    if case.box != "none":
        frames.unitcell_vectors = np.tile(BOXES[case.box], (len(frames), 1, 1))
    frames.save_pdb(str(folder / f"{name}.pdb"))
    return f"{name}.pdb"


def written(table, unit):
    """With the units that a study file needs."""
    units = dict.fromkeys(("start", "end", "centers"), unit)
    units |= dict.fromkeys(("duration", "hold", "times"), "ps")

    def text(value, unit):
        return (
            [text(each, unit) for each in value] if isinstance(value, list) else f"{value} {unit}"
        )

    return {key: text(v, units[key]) if key in units else v for key, v in table.items()}


def line_table(case):
    table = line(case)
    return table | ({"origin": [f"{x} nm" for x in table["origin"]]} if "origin" in table else {})


def cv_table(case, folder):
    if case.is_projection:
        table = line_table(case)
        groups = [4, table.pop("reference")] if "reference" in table else [4]
        return {"kind": "projection", "groups": groups, **table}
    if case.cv == "custom":
        (folder / "cv.xml").write_text(openmm.XmlSerializer.serialize(custom_force(case)))
        return {"kind": "custom", "force": "cv.xml"}
    if case.cv == "rmsd":
        reference = write(case, folder, "reference", rmsd_reference())
        return {"kind": "rmsd", "groups": [[0, 4]], "reference": reference}
    if case.cv == "gyration":
        return {"kind": "radius-of-gyration", "groups": [[0, 4]]}
    return {"kind": case.cv, "groups": GROUPS[case.cv]}


def restraint_tables(case):
    tables, (spring, radius, length, slope) = [], case.wall
    if case.restraint == "harmonic":
        tether = {"center": f"{TETHER[0]} nm", "spring_constant": f"{TETHER[1]} kJ/mol/nm^2"}
        tables.append({"kind": "harmonic", "cv": {"kind": "distance", "groups": [0, 4]}, **tether})
    elif case.restraint != "none":
        wall = {"spring_constant": f"{spring} kJ/mol/nm^2", "radius": f"{radius} nm"}
        cone = {"length": f"{length} nm", "angle": f"{np.arctan(slope)} rad"} if slope else {}
        tables.append({"kind": case.restraint, "atoms": 4, **line_table(case), **wall, **cone})
    if case.host != "free":
        stiffness = {"spring_constant": f"{HOLD} kJ/mol/nm^2"} if case.host == "positions" else {}
        tables.append({"kind": case.host, "atoms": HOST, **stiffness})
    return tables


def make_cv(case):
    if case.is_projection:
        return cvs.Projection(4, **line(case))
    if case.cv == "custom":
        return cvs.Custom(custom_force(case))
    if case.cv == "rmsd":
        return cvs.RMSD([0, 4], rmsd_reference())
    if case.cv == "gyration":
        return cvs.RadiusOfGyration([0, 4])
    return getattr(cvs, case.cv.title())(*GROUPS[case.cv])


def make_restraints(case):
    held, (spring, radius, length, slope) = [], case.wall
    wall = {**line(case), "spring_constant": spring, "radius": radius}
    if case.restraint == "harmonic":
        held.append(restraints.Harmonic(cvs.Distance(0, 4), *TETHER))
    elif case.restraint == "sideways":
        held.append(restraints.Sideways(4, **wall))
    elif case.restraint == "funnel":
        held.append(restraints.Funnel(4, **wall, length=length, angle=np.arctan(slope)))
    if case.host == "positions":
        held.append(restraints.Positions(HOST, case.positions(), HOLD))
    return held + [restraints.Fixed(HOST)] * (case.host == "fixed")


def make_protocol(case):
    table = written(protocol_table(case), case.unit)
    kind = table.pop("kind")
    table.pop("reverse", None)
    if kind in ("bidirectional", "forward", "auto"):
        kind = "linear"
    if case.protocol == "exchange":
        table["exchange"] = True
    schedule = getattr(Schedule, kind.replace("-", "_"))(**table)
    return Protocol(make_cv(case), schedule, case.spring, restraints=make_restraints(case))


def make_system(case):
    system = case.system()
    if case.barostat:
        system.addForce(openmm.MonteCarloBarostat(1, 300))
    return system


def goes_back(case):
    return case.protocol in ("bidirectional", "piecewise", "multistep", "adaptive")


def through_the_runner(case, folder, rng):
    timestep, friction, time = dynamics(case)
    protocol, given = make_protocol(case), (make_system(case), case.positions())
    options = {"timestep": timestep, "friction": friction, "integrator": case.integrator}
    options |= {"temperature": 300, "equilibration": time, "seed": int(rng.integers(2**31))}
    if case.starts == "both ends":
        options["reverse_positions"] = case.positions(case.ends[1])
    elif case.starts == "snapshots":
        options["starts"] = snapshots(case, rng)
    options |= HARDWARE | division(case)

    def run():
        if case.protocol == "auto":
            ends = (f"{end} {case.unit}" for end in case.ends)
            goal = {"target_error": 0.7, "budget": 1000 * time, "restraints": protocol.restraints}
            return openneq.converge(*given, protocol.cvs[0], *ends, folder, **goal, **options)
        own = options | ({} if case.protocol == "exchange" else {"spacing": time / 2})
        pulled = protocol
        if case.protocol == "adaptive":
            pulled = openneq.adapt_steps(*given, protocol, folder, trajectories=20, **own)
        own |= {
            "trajectories": trajectories(case),
            "direction": "both" if goes_back(case) else None,
        }
        own["direction"] = own["direction"] or "forward"
        return openneq.run_ensemble(*given, pulled, folder, **own)

    return finished(case, rng, run)


def make_integrator(case):
    timestep, friction, _ = dynamics(case)
    quantities = 300 * unit.kelvin, friction / unit.picosecond, timestep * unit.picosecond
    if case.integrator in ("BAOAB", "GHMC"):
        from openmmtools import integrators

        return getattr(integrators, f"{case.integrator}Integrator")(*quantities)
    if case.integrator == "MTS":
        return openmm.MTSLangevinIntegrator(*quantities, [(1, 1), (0, 2)])
    if case.integrator == "Andersen":
        return openmm.VerletIntegrator(timestep)
    if case.integrator == "drift first":
        integrator, kept = openmm.CustomIntegrator(timestep), np.exp(-friction * timestep)
        integrator.addUpdateContextState()
        integrator.addComputePerDof("x", "x+dt*v")
        integrator.addComputePerDof("v", f"{kept}*(v+dt*f/m)+sqrt({(1 - kept**2) * KT}/m)*gaussian")
        return integrator
    brownian = case.integrator == "brownian"
    return (openmm.BrownianIntegrator if brownian else openmm.LangevinMiddleIntegrator)(*quantities)


def make_simulation(case, system, rng):
    integrator = make_integrator(case)
    for part in (integrator, *system.getForces()):
        if hasattr(part, "setRandomNumberSeed"):
            part.setRandomNumberSeed(int(rng.integers(1, 2**31)))
    platform = openmm.Platform.getPlatformByName("Reference")
    return app.Simulation(app.Topology(), system, integrator, platform)


def with_a_reporter(case, folder, rng):
    system, protocol, (timestep, friction, time) = (
        make_system(case),
        make_protocol(case),
        dynamics(case),
    )
    if case.integrator == "Andersen":
        system.addForce(openmm.AndersenThermostat(300, friction))
    protocol.add_to(system, force_group=1 if case.integrator == "MTS" else None)
    simulation = make_simulation(case, system, rng)
    sides = (
        {"forward": protocol, "reverse": protocol.reversed()}
        if goes_back(case)
        else {"forward": protocol}
    )
    options = {"temperature": 300} | division(case)
    for number in range(trajectories(case)):
        for name, each in sides.items():
            if case.starts != "one" or not number:
                start = case.positions(each.schedule.centers[0, 0])
                simulation.context.setPositions(
                    start + rng.normal(0, 0.003, start.shape) * (case.host != "fixed")
                )
            each.reset(simulation.context)
            simulation.step(round(time / 2 / timestep))
            steps, file = each.steps(timestep), folder / f"{name}.nc"
            if case.resume and number % 4 == 1:
                simulation.reporters[:] = [openneq.WorkReporter(file, each, **options)]
                simulation.step(done := int(rng.integers(1, steps)))
                state = simulation.context.getState(
                    positions=True, velocities=True, parameters=True
                )
                simulation, steps = make_simulation(case, system, rng), steps - done
                simulation.context.setState(state)
            with openneq.WorkReporter(file, each, **options) as reporter:
                simulation.reporters[:] = [reporter]
                simulation.step(steps)
            simulation.reporters.clear()
    return [openneq.load(folder / f"{name}.nc") for name in sides]


WAYS = {"study": as_study, "run_ensemble": through_the_runner, "WorkReporter": with_a_reporter}
