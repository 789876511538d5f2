"""Runs through OpenMM whose results once looked right, and the plans that follow from them."""

import json
import shlex
from pathlib import Path

import numpy as np
import openmm
import pytest
import toys
from scipy.special import logsumexp

import openneq
from openneq import OpenNEQWarning, analysis, report

STUDY = """\
[system]
xml = "site.xml"
coordinates = "site.pdb"
[dynamics]
temperature = "300 K"
timestep = "10 fs"
friction = "3/ps"
[cv]
kind = "projection"
groups = [0]
axis = "z"
[protocol]
kind = "bidirectional"
start = "0 nm"
end = "1.5 nm"
duration = "60 ps"
spring_constant = "50 kJ/mol/nm^2"
[sampling]
trajectories = 20
equilibration = "10 ps"
spacing = "{spacing} ps"
seed = {seed}
"""


@pytest.fixture
def site(cli, tmp_path, monkeypatch):
    """Pulls on a particle in a well 60 kJ/mol deep, with a spring too soft to take it out."""
    monkeypatch.chdir(tmp_path)
    system, well = toys.particles(30), openmm.CustomExternalForce("-60*exp(-z^2/0.04)")
    well.addParticle(0, [])
    system.addForce(well)
    Path("site.xml").write_text(openmm.XmlSerializer.serialize(system))
    Path("site.pdb").write_text("HETATM    1 AR    AR A   1       0.000   0.000   0.000\n")

    def run(name, seed=1, spacing=2):
        Path(f"{name}.toml").write_text(STUDY.format(seed=seed, spacing=spacing))
        assert cli("run", f"{name}.toml", "-o", name, "--workers", 1)[0] == 0

    return run


@pytest.mark.slow
def test_the_advice_frees_a_ligand_that_never_left(site, cli):
    site("pilot")
    assert (
        "did not follow the trap" in json.loads(cli("analyze", "pilot", "--json")[1])["reasons"][0]
    )
    asked = "plan", "pilot", "--target-error", "1 kJ/mol"
    assert cli(*asked)[1].startswith("The spring is too soft")
    plan = json.loads(cli(*asked, "--write-study", "next.toml", "--json")[1])
    assert cli(*shlex.split(plan["command"])[1:], "--workers", 1)[0] == 0

    found = json.loads(cli("analyze", "next", "--json")[1])
    spring, z = 50 * plan["options"]["stiffer"]["stiffening"], np.linspace(-1, 3, 8001)
    energies = (spring / 2 * (z - c) ** 2 - 60 * np.exp(-(z**2) / 0.04) for c in (0, 1.5))
    bound, free = (-toys.KT * logsumexp(-energy / toys.KT) for energy in energies)
    assert found["verdict"] == "reliable" and found["error"] < 1
    assert found["delta_f"] == pytest.approx(free - bound, abs=4 * found["error"])


def test_runs_that_pool_can_be_planned_from(site, cli):
    site("one")
    site("two", seed=2, spacing=3)
    flags = "--target-error", "1 kJ/mol", "--write-study", "next.toml"
    status, _, err = cli("plan", "one", "two", *flags)
    assert (status, err) == (0, "") and Path("next.toml").read_text().count("[system]") == 1
    pooled = openneq.load(["one", "two"], forward=True)
    assert pooled.provenance.spacing == 3
    assert [study.text for study in pooled.provenance.studies] == [
        Path(name).read_text() for name in ("one.toml", "two.toml")
    ]
    assert "2 ps and 3 ps apart" in report.methods_paragraph(analysis.summarize(pooled))


def test_a_distance_in_a_cylinder_has_no_radial_term(tmp_path):
    cylinder = openneq.restraints.Sideways([1], "z", [0], spring_constant=2000, radius=0.1)
    schedule = openneq.Schedule.linear(0.5, 1.5, "20 ps")
    protocol = toys.dimer_protocol(schedule, 500, restraints=[cylinder])
    options = {"trajectories": 40, "frames": None, "timestep": 0.01, "friction": 2}
    run = toys.run_dimer(tmp_path, protocol, toys.particles(20, 20), **options)
    paths, edges = analysis.bidirectional(run.forward, run.reverse), np.linspace(0.6, 1.4, 5)
    pmf = paths.pmf(edges)
    assert (pmf.name, pmf.verdict) == ("PMF under a sideways restraint", "reliable")
    assert np.ptp(pmf.value) < 4 * pmf.error.max() < 2 * toys.KT * np.log(1.3 / 0.7)
    with pytest.raises(openneq.InputError, match="does not have the term"):
        paths.pmf(edges, remove_radial=True)


def test_a_users_metadata_leaves_the_study_on_record(site):
    Path("study.toml").write_text(STUDY.format(seed=1, spacing=1))
    given = {"metadata": {"ligand": "argon", "study_text": "mine"}, "trajectories": 2}
    with pytest.warns(OpenNEQWarning, match="user_study_text"):
        pulls = openneq.run_study("study.toml", "out", workers=1, **given).forward
    assert pulls.provenance.studies[0].text == Path("study.toml").read_text()
    assert (pulls.metadata["ligand"], pulls.metadata["user_study_text"]) == ("argon", "mine")
