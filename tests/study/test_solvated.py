"""An ion pair in a triclinic box of water, with PME and a barostat."""

import mdtraj
import numpy as np
import pytest
from openmm import Vec3, app, unit

import openneq

STUDY = """
[system]
forcefield = "amber14/tip3p.xml"
coordinates = "ions.pdb"
cutoff = "0.5 nm"

[dynamics]
temperature = "300 K"
friction = "10/ps"
pressure = "1 bar"

[cv]
kind = "distance"
groups = ["element Na", "element Cl"]

[protocol]
kind = "forward"
start = "0.28 nm"
end = "0.48 nm"
duration = "0.8 ps"
spring_constant = "20000 kJ/mol/nm^2"
stride = 4

[sampling]
trajectories = 1
equilibration = "0.2 ps"
spacing = "0 ps"
seed = 1

[output]
saved_frames = 101
"""


def solvated_pair(side, skew):
    """The two ions in contact, in a triclinic box of water. Lengths are in nm."""
    topology = app.Topology()
    chain = topology.addChain()
    for element in (app.element.sodium, app.element.chlorine):
        name = element.symbol.upper()
        topology.addAtom(name, element, topology.addResidue(name, chain))
    model = app.Modeller(topology, [Vec3(0, 0, 0), Vec3(0, 0, 0.28)] * unit.nanometer)
    box = Vec3(side, 0, 0), Vec3(skew, side, 0), Vec3(skew, skew, side)
    model.addSolvent(app.ForceField("amber14/tip3p.xml"), boxVectors=box)
    return model


@pytest.mark.slow
def test_an_ion_pair_is_pulled_apart_under_a_barostat(tmp_path, cli):
    model = solvated_pair(1.4, 0.2)
    positions = list(model.positions)
    positions[1] += model.topology.getPeriodicBoxVectors()[2]  # the ions meet only through a face
    app.PDBFile.writeFile(model.topology, unit.Quantity(positions), str(tmp_path / "ions.pdb"))
    (tmp_path / "study.toml").write_text(STUDY)
    status, _, log = cli("run", tmp_path / "study.toml", "-o", tmp_path, "--threads", 1)
    assert status == 0 and 'nonbonded = "pme"' in log and "warning" not in log

    pulls, saved = openneq.load(tmp_path / "forward.nc"), tmp_path / "coordinates"
    film = mdtraj.load(saved / "forward-00000.dcd", top=saved / "topology.pdb")
    distance = mdtraj.compute_distances(film, [[0, 1]])[:, 0]
    assert np.ptp(film.unitcell_volumes) > 1e-3
    np.testing.assert_allclose(pulls.cv[0], distance, atol=1e-5)
    assert abs(distance - pulls.center).max() < 0.08

    # The work is that of the trap's jumps alone, whatever the volume did meanwhile.
    dwells = (pulls.center[1:] + pulls.center[:-1]) / 2
    before, after = np.r_[pulls.center[0], dwells], np.r_[dwells, pulls.center[-1]]
    work = 10_000 * np.sum((distance - after) ** 2 - (distance - before) ** 2)
    np.testing.assert_allclose(pulls.total_work, work, atol=0.01)


@pytest.mark.slow
def test_windows_exchange_in_water_and_each_keeps_its_box(tmp_path, cli):
    model = solvated_pair(1.4, 0.2)
    app.PDBFile.writeFile(model.topology, model.positions, str(tmp_path / "ions.pdb"))
    windows = 'kind = "umbrella"\nexchange = true\nwindows = 3\nhold = "0.2 ps"'
    study = STUDY.replace('kind = "forward"', windows).replace("0.48 nm", "0.3 nm")
    (tmp_path / "study.toml").write_text(study.replace("0.8 ps", "0.2 ps").replace("101", "1"))
    assert cli("run", tmp_path / "study.toml", "-o", tmp_path, "--workers", 1)[0] == 0

    run, saved = openneq.load(tmp_path), tmp_path / "coordinates"
    film = mdtraj.load(saved / "windows.dcd", top=saved / "topology.pdb")
    last = [cv[-1] for cv in run.by_window()]
    np.testing.assert_allclose(mdtraj.compute_distances(film, [[0, 1]])[:, 0], last, atol=1e-5)
    assert len(set(film.unitcell_volumes)) == 3 and np.diff(run.by_window(run.walker)).any()
