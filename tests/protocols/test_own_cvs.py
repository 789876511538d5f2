"""A user's subclass of `CV`, in every place where a built-in one works."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import openmm
import pytest
from scipy.integrate import quad
from toys import KT, assert_near, dimer, pull, run_dimer, steered_dimer

import openneq
from openneq import InputError, Protocol, Schedule, analysis
from openneq.cvs import CV, Distance
from openneq.protocols.description import describe
from openneq.restraints import Fixed
from openneq.simulation.store.folder import Folder


class Power(CV):
    name, unit = "power", ""

    def __init__(self, power):
        super().__init__(0, 1)
        self.power = power

    def create_force(self):
        force = openmm.CustomCentroidBondForce(2, f"distance(g1, g2)^{self.power}")
        force.addBond([force.addGroup(group) for group in self.groups])
        return force


def protocol_of(cv, **options):
    return Protocol(cv, Schedule.linear(0.25, 0.4, 0.6), 2000, **options)


def free_energy(center):
    """Of the dimer with the square of its length in the trap."""

    def weight(r):
        return r**2 * np.exp(-(500 * (r - 0.5) ** 2 + 1000 * (r**2 - center) ** 2) / KT)

    return -KT * np.log(quad(weight, 0, 2, points=[0.5, 0.6])[0])


EXACT = free_energy(0.4) - free_energy(0.25)

SCRIPT = """
import sys
sys.path.insert(0, sys.argv[1])
import openmm, openneq
from toys import run_dimer

class Square(openneq.cvs.CV):
    name, unit = "square", ""

    def create_force(self):
        force = openmm.CustomBondForce("r^2")
        force.addBond(0, 1)
        return force

schedule = openneq.Schedule.linear(0.25, 0.4, 0.6)
protocol = openneq.Protocol(Square(), schedule, 2000, record={"again": Square()})
run_dimer(sys.argv[2], protocol, trajectories=40, workers=2)
"""


def test_the_reporter_gives_the_exact_free_energy(tmp_path):
    simulation, protocol = steered_dimer(protocol_of(Power(2)))
    for _ in range(20):
        for name, each in (("forward", protocol), ("reverse", protocol.reversed())):
            simulation.step(400)
            pull(simulation, each, tmp_path / f"{name}.nc", frames=2)
    forward, reverse = (openneq.load(tmp_path / f"{name}.nc") for name in ("forward", "reverse"))
    assert [(each.name, each.unit) for each in forward.coordinates] == [("power", "")]
    assert_near(analysis.bar(forward, reverse), EXACT)


@pytest.mark.slow
def test_workers_run_a_class_of_the_main_script(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    command = sys.executable, script, Path(__file__).parents[1], tmp_path / "out"
    subprocess.run(command, check=True, timeout=300)
    run = openneq.Run(tmp_path / "out")
    np.testing.assert_allclose(run.forward.observables["again"], run.forward.cv)
    assert_near(analysis.bar(run.forward, run.reverse), EXACT)


def test_it_is_recorded_in_a_pack_and_beside_fixed_atoms(tmp_path):
    options = {"restraints": [Fixed(0)], "record": {"cube": Power(3)}}
    protocol = Protocol(Distance(0, 1), Schedule.linear(0.5, 0.7, 0.2), 2000, **options)
    pulls = run_dimer(tmp_path, protocol, pack=4, direction="forward").forward
    np.testing.assert_allclose(pulls.observables["cube"], pulls.cv**3)


def test_a_run_goes_on_with_an_equal_cv_and_no_other(tmp_path, monkeypatch):
    def run(folder, power):
        options = {"trajectories": 3, "direction": "forward"}
        return run_dimer(tmp_path / folder, protocol_of(Power(power)), **options).forward

    def keep_and_stop(folder, outcome, keep=Folder.keep):
        keep(folder, outcome)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "keep", keep_and_stop)
        run("stopped", 2)
    with pytest.raises(InputError, match=r"another study: protocol\.cv\.force"):
        run("stopped", 3)
    resumed, whole = run("stopped", 2), run("whole", 2)
    assert len(resumed) == 3
    np.testing.assert_array_equal(resumed.work[0], whole.work[0])


def test_the_reporter_tells_two_instances_apart(tmp_path):
    simulation, protocol = steered_dimer(protocol_of(Power(2)))
    pull(simulation, protocol, tmp_path / "a.nc")
    with pytest.raises(InputError, match="they differ in cv"):
        openneq.WorkReporter(tmp_path / "a.nc", protocol_of(Power(3)))
    with pytest.raises(InputError, match="other CVs"):
        protocol_of(Power(3)).reset(simulation.context)


@pytest.mark.parametrize("change", [{"name": "other"}, {"unit": "nm"}, {"period": 2}])
def test_every_attribute_is_part_of_the_study(change):
    vars(changed := Power(2)).update(change)
    assert describe(protocol_of(changed)) != describe(protocol_of(Power(2)))


def test_a_period_takes_the_short_way_round():
    (cv := Power(1)).period = 0.4
    simulation, _ = steered_dimer(Protocol(cv, Schedule.linear(0.15, 0.2, 1), 2000))
    energy = simulation.context.getState(getEnergy=True).getPotentialEnergy()._value
    assert energy == pytest.approx(1000 * (0.5 - 0.4 - 0.15) ** 2)


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (CV, {}, "does not define create_force"),
        (CV, {"create_force": lambda self: None}, "an OpenMM force from Mine.create_force"),
        (CV, {"unit": "angstrom"}, "The unit of Mine"),
        (CV, {"period": "360 deg"}, "The period of Mine"),
        (CV, {"period": 0}, "The period of Mine"),
        (CV, {"name": None}, "the name of Mine"),
        (Distance, {"create_force": Power.create_force}, "Subclass CV itself"),
    ],
)
def test_a_broken_contract_is_named(base, members, message):
    with pytest.raises(InputError, match=message):
        protocol_of(type("Mine", (base,), members)(0, 1))


def test_its_groups_are_checked_against_the_system():
    cv = type("Mine", (CV,), {"create_force": lambda self: openmm.CustomBondForce("r")})(0, 7)
    with pytest.raises(InputError, match="Atom 7 is not in the system"):
        protocol_of(cv).add_to(dimer())
