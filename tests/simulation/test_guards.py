"""Set-ups that would give a wrong number are put right or refused, by every way in."""

import json
import shutil
import warnings

import numpy as np
import openmm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toys import (
    DIMER_POSITIONS,
    KT,
    assert_near,
    dimer,
    dimer_protocol,
    particles,
    pull,
    run_dimer,
    simulate,
    steered_dimer,
)

import openneq
from openneq import InputError, OpenNEQWarning, Protocol, Schedule, analysis, cvs, restraints
from openneq.protocols import fingerprints, surroundings
from openneq.simulation.own_starts import dealt
from openneq.simulation.store.folder import Folder

CUBE = 3 * np.eye(3)
OCTAHEDRON = np.array([[3, 0, 0], [-1, 8**0.5, 0], [-1, -(2**0.5), 6**0.5]])
BRIEF = {"temperature": 300, "equilibration": 0, "spacing": 0, "minimize": False, "workers": 1}


def codes(pulls):
    return {found.code for found in analysis.jarzynski(pulls).findings if found.grade}


def apart(axis, held=()):
    line = cvs.Projection(1, axis, 0)
    return Protocol(line, Schedule.linear(0.3, 0.9, 6), 1000, restraints=held)


def run_pair(folder, box, protocol, **options):
    axis = protocol.cvs[0]._axis
    settings = {
        "trajectories": 12,
        "temperature": 300,
        "equilibration": 10,
        "seed": 1,
        "workers": 1,
    }
    given = particles(40, 40, box=box), [[0, 0, 0], 0.3 * axis], protocol, folder
    return openneq.run_ensemble(*given, **settings | options)


@pytest.mark.parametrize(
    ("box", "axis", "radius"),
    [
        (OCTAHEDRON, "x", None),
        (OCTAHEDRON, "y", None),
        (CUBE, [1, 1, 0], None),
        (OCTAHEDRON, "x", 1.3),
    ],
)
def test_a_projection_that_can_jump_at_a_face_is_refused(tmp_path, box, axis, radius):
    held = [restraints.Sideways(1, axis, 0, spring_constant=1000, radius=radius)] if radius else []
    with pytest.raises(InputError, match="jumps"):
        run_pair(tmp_path, box, apart(axis, held))
    with pytest.raises(InputError, match="jumps"):
        apart(axis, held).add_to(particles(40, 40, box=box))


@pytest.mark.slow
@pytest.mark.parametrize(("axis", "is_held"), [("z", False), ("x", True), ([1, 1, 0], True)])
def test_free_atoms_have_no_free_energy_where_a_projection_is_taken(tmp_path, axis, is_held):
    held = [restraints.Sideways(1, axis, 0, spring_constant=1000, radius=0.3)] * is_held
    run = run_pair(tmp_path, OCTAHEDRON, apart(axis, held))
    assert_near(analysis.bar(run.forward, run.reverse), 0)
    assert "box-face" not in codes(run.forward)


@pytest.mark.slow
def test_a_loose_tether_that_lets_the_group_reach_a_face_is_a_finding(tmp_path):
    loose = restraints.FlatBottom(cvs.Distance(0, 1), spring_constant=100, upper=5)
    with pytest.warns(OpenNEQWarning, match="has come to a face"):
        run = run_pair(tmp_path, OCTAHEDRON, apart("x", [loose]), trajectories=30)
    assert "box-face" in codes(run.forward)


@pytest.mark.slow
def test_a_run_that_was_begun_before_a_guard_goes_on_with_its_finding(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(surroundings, "check_faces", lambda *_: None)
        run_pair(tmp_path, CUBE, apart([1, 1, 0]), trajectories=2)
    with pytest.warns(OpenNEQWarning, match="nothing prevents that"):
        run = run_pair(tmp_path, CUBE, apart([1, 1, 0]), trajectories=3)
    assert len(run.reverse) == 3 and "box-face" in codes(run.forward) & codes(run.reverse)


def test_an_older_folder_shows_its_barostat_and_fixed_atoms_without_being_run(
    tmp_path, monkeypatch
):
    (system := dimer(box=3)).addForce(openmm.MonteCarloBarostat(1000, 300, 1000))
    monkeypatch.setattr(surroundings, "has_barostat", lambda _: False)
    monkeypatch.setattr(fingerprints, "of_steered", lambda *_: "")
    for held in [], [restraints.Fixed(0)]:
        folder, protocol = tmp_path / str(len(held)), dimer_protocol(restraints=held)
        run_dimer(folder, protocol, system, trajectories=1, direction="forward", **BRIEF)
        assert ("barostat-in-laboratory" in codes(openneq.load(folder))) == bool(held)


def restrained_dimer(**placing):
    held = restraints.Harmonic(cvs.Distance(0, 1), 0.5, 2000)
    system, protocol = dimer(), dimer_protocol(Schedule.linear(0.5, 0.7, 2), restraints=[held])
    system.getForce(0).setForceGroup(2)
    return system, protocol, protocol.add_to(system, **placing)


def multiple_step(system):
    integrator = openmm.MTSLangevinIntegrator(300, 10, 0.002, [(1, 1), (2, 2)])
    return simulate(system, DIMER_POSITIONS, integrator)


def test_a_restraint_that_the_integrator_leaves_out_is_refused(tmp_path):
    system, protocol, trap = restrained_dimer()
    trap.setForceGroup(1)
    with pytest.raises(InputError, match=r"restraint on a CV.*force_group"):
        pull(multiple_step(system), protocol, tmp_path / "a.nc")


@pytest.mark.slow
def test_the_trap_and_the_restraints_can_share_a_force_group(tmp_path):
    system, protocol, _ = restrained_dimer(force_group=1)
    simulation = multiple_step(system)
    for _ in range(20):
        protocol.reset(simulation.context)
        simulation.step(500)
        pull(simulation, protocol, tmp_path / "a.nc", frames=2)
    r = np.linspace(0, 2, 20001)
    energies = [1500 * (r - 0.5) ** 2 + 1000 * (r - center) ** 2 for center in (0.5, 0.7)]
    before, after = (np.sum(r**2 * np.exp(-energy / KT)) for energy in energies)
    assert_near(analysis.jarzynski(openneq.load(tmp_path / "a.nc")), KT * np.log(before / after))


@pytest.mark.parametrize("fault", ["barostat", "Drude"])
def test_the_reporter_refuses_what_the_runner_refuses(tmp_path, fault):
    system, drude = particles(40, 40, 0.4, box=3), openmm.DrudeForce()
    drude.addParticle(2, 0, -1, -1, -1, -1.7, 0.001, 1, 1)
    system.addForce(drude if fault == "Drude" else openmm.MonteCarloBarostat(1, 350))
    positions, protocol = [*DIMER_POSITIONS, [0, 0, 0.001]], dimer_protocol()
    words = "Drude model" if fault == "Drude" else "Temperatures differ"
    with pytest.raises(InputError, match=words):
        openneq.run_ensemble(system, positions, protocol, tmp_path, trajectories=1, **BRIEF)
    protocol.add_to(system)
    with pytest.raises(InputError, match=words):
        pull(simulate(system, positions), protocol, tmp_path / "a.nc")


def test_a_spring_that_the_time_step_would_blur_is_refused(tmp_path):
    """The dimer's reduced mass is 20, so this trap relaxes in 3.8 fs, and has ω = 510/ps."""
    stiff = dimer_protocol(spring=5.2e6)
    with pytest.raises(InputError, match=r"too stiff for BrownianIntegrator.* under 1\.9 fs"):
        run_dimer(tmp_path, stiff, integrator="brownian", friction=1000)
    for integrator in openmm.BrownianIntegrator(300, 1000, 0.002), openmm.VerletIntegrator(0.002):
        with pytest.raises(InputError, match="too stiff"):
            pull(*steered_dimer(stiff, integrator=integrator), tmp_path / "a.nc", temperature=300)


def tilted(slope, as_default=True):
    system, force = dimer(), openmm.CustomBondForce("slope*r")
    force.addGlobalParameter("slope", slope if as_default else 0)
    force.addBond(0, 1)
    system.addForce(force)
    return system


def test_a_file_takes_no_pulls_of_another_system(tmp_path):
    def pull_at(slope, as_default=True):
        dimer_protocol().add_to(system := tilted(slope, as_default))
        simulation = simulate(system, DIMER_POSITIONS, seed=2 + as_default)
        simulation.context.setParameter("slope", slope)
        pull(simulation, dimer_protocol(), tmp_path / "a.nc")

    pull_at(25)
    pull_at(25, as_default=False)
    for as_default in (True, False):
        with pytest.raises(InputError, match="another system"):
            pull_at(35, as_default)
    assert len(openneq.load(tmp_path / "a.nc")) == 2


def test_a_system_has_one_fingerprint_whatever_pulls_it(tmp_path):
    swapped = dimer_protocol(Schedule.linear(0.7, 0.5, 1), restraints=[restraints.Fixed(0)])
    ahead = dimer_protocol(restraints=[restraints.Fixed(0)])
    ahead.add_to(system := tilted(25))
    pull(simulate(system, DIMER_POSITIONS), ahead, tmp_path / "a.nc")
    same, other = (
        run_dimer(tmp_path / str(slope), swapped, tilted(slope), trajectories=1).forward
        for slope in (25, 35)
    )
    fingerprint = openneq.load(tmp_path / "a.nc").metadata["system"]
    assert same.metadata["system"] == fingerprint != other.metadata["system"]


@given(st.integers(1, 60), st.lists(st.integers(1, 150), min_size=1, max_size=4).map(sorted))
def test_pulls_are_dealt_evenly_over_the_starts(structures, totals):
    order = dealt(structures, totals)
    assert len(order) == totals[-1] and order[: totals[0]] == dealt(structures, totals[:1])
    uses = np.bincount(order, minlength=structures)
    assert np.ptp(uses) <= 1
    fair = np.arange(1, structures + 1) * totals[-1] / structures
    assert abs(np.cumsum(uses) - fair).max() <= len(totals)
    assert totals[0] < structures or order[:structures] == list(range(structures))


def at_heights(folder, heights, trajectories, held=(), **options):
    """Each start has its own height, which a free dimer keeps for the moment of the pull."""
    record = {"height": cvs.Projection(0, "x")}
    protocol = dimer_protocol(Schedule.linear(0.5, 0.5001, 0.02), restraints=held, record=record)
    starts = [DIMER_POSITIONS + np.array([height, 0, 0]) for height in heights]
    options = BRIEF | {"direction": "forward", "frames": 2, "starts": starts} | options
    return run_dimer(folder, protocol, trajectories=trajectories, **options).forward


@pytest.mark.parametrize("loses_its_state", [False, True])
def test_fewer_pulls_than_starts_are_spread_over_all_and_can_be_extended(tmp_path, loses_its_state):
    assert at_heights(tmp_path, range(8), 2).observables["height"][:, 0].tolist() == [2, 6]
    if loses_its_state:
        shutil.rmtree(tmp_path / ".openneq")
    more = at_heights(tmp_path, range(8), 8)
    assert sorted(more.observables["height"][:, 0]) == list(range(8))


@pytest.mark.parametrize("pack", [1, 10])
def test_an_unfinished_run_has_starts_from_all_over(tmp_path, pack, monkeypatch):
    keep = Folder.keep

    def stopping(folder, outcome):
        keep(folder, outcome)
        if folder.count() >= 10:
            raise KeyboardInterrupt

    monkeypatch.setattr(Folder, "keep", stopping)
    with pytest.raises(KeyboardInterrupt):
        at_heights(tmp_path, range(40), 40, pack=pack)
    heights = openneq.load(tmp_path).observables["height"][:, 0]
    assert len(heights) == 10 and np.diff(heights, prepend=0, append=39).max() <= 8


def test_a_folder_that_took_only_the_first_starts_is_doubted(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(fingerprints, "of_steered", lambda *_: "")
        at_heights(tmp_path, range(8), 2)
    with pytest.warns(OpenNEQWarning, match="first 3 of the 8"):
        assert "uneven-starts" in codes(at_heights(tmp_path, range(8), 3))


@pytest.mark.parametrize("box", [None, 3])
def test_a_position_restraint_holds_each_start_where_it_stands(tmp_path, box):
    held, heights = [restraints.Positions(0, DIMER_POSITIONS, 4000)], [0, 0.7, -1.2]
    options = {"system": dimer(box), "equilibration": 2, "minimize": True}
    pulls = at_heights(tmp_path, heights, 3, held, **options)
    width = np.sqrt(KT / 4000)
    np.testing.assert_allclose(pulls.observables["height"][:, 0], heights, atol=4 * width)


def test_starts_from_under_a_position_restraint_share_it(tmp_path):
    at_heights(tmp_path, [0, 0.05], 2, [restraints.Positions(0, DIMER_POSITIONS, 4000)])
    assert "corrections" not in json.loads((tmp_path / "openneq.json").read_text())["study"]


def test_structures_that_would_be_dragged_or_measured_elsewhere_are_refused(tmp_path):
    held, moved = [restraints.Positions([0, 1], DIMER_POSITIONS, 400)], DIMER_POSITIONS + 0.5
    with pytest.raises(InputError, match=r"reverse coordinates.* 0\.87 nm from where it holds"):
        run_dimer(tmp_path, dimer_protocol(restraints=held), reverse_positions=moved)
    line, host = cvs.Projection(1, "z"), [restraints.Fixed(0)]
    protocol = Protocol(line, Schedule.linear(0.5, 0.7, 1), 2000, restraints=host)
    with pytest.raises(InputError, match=r"structure 2, the held atoms lie 0\.87 nm"):
        run_dimer(tmp_path, protocol, starts=[DIMER_POSITIONS, moved])


def test_a_start_on_the_other_side_is_a_finding_unless_the_pull_crosses_over(tmp_path):
    def led_to(start, end):
        protocol = Protocol(cvs.Projection(1, "z", 0), Schedule.linear(start, end, 0.2), 2000)
        with warnings.catch_warnings(action="ignore", category=OpenNEQWarning):
            run = run_dimer(tmp_path / str(end), protocol, particles(40, 40), direction="forward")
        return codes(run.forward)

    assert "dragged-past" in led_to(-0.5, -0.6) - led_to(-0.5, 0.5)


def test_the_work_of_every_step_is_one_setting(tmp_path):
    protocol = dimer_protocol(Schedule.linear(0.5, 0.52, 0.1))
    simulation, _ = steered_dimer(protocol)
    seen = []
    with openneq.WorkReporter(tmp_path / "a.nc", protocol, frames="every-step") as reporter:
        assert (reporter.work, reporter.cv) == (0, None)
        simulation.reporters.append(reporter)
        for _ in range(50):
            simulation.step(1)
            seen.append((reporter.work, reporter.cv))
    own = openneq.load(tmp_path / "a.nc")
    run = run_dimer(tmp_path / "run", protocol, frames="every-step")
    assert own.work.shape[1] == run.forward.work.shape[1] == 51
    work, cv = np.transpose(seen)
    np.testing.assert_allclose(cv, own.cv[0, 1:])
    # The trap leads its frame by half a move, whose work the running sum already holds.
    lead = np.minimum(own.center[1:] + 0.0002, 0.52)
    ahead = 1000 * ((cv - lead) ** 2 - (cv - own.center[1:]) ** 2)
    np.testing.assert_allclose(work, own.work[0, 1:] + ahead, atol=1e-9)
    with pytest.raises(InputError, match="Leave out stride"):
        run_dimer(tmp_path / "other", protocol, frames="every-step", stride=5)
