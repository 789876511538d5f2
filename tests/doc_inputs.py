"""Made-up files for the names that the manual's examples take for granted."""

import re
from pathlib import Path

import engine_output as out
import numpy as np
import openmm
from engine_output import Toy
from openmm import app

import openneq

LAGS = (0.011, 0.017, 0.02, 0.024, 0.032)  # one for each pull that a pattern matches


def _bare_table(toy):
    return out.lines("{:.4f} {:.6f} {:.6f} {:.6f}", toy.time, toy.center, toy.cv, toy.work)


def _totals(toy):
    return out.lines("{:.3f}", np.random.default_rng(0).normal(np.sign(toy.rate) * 3 + 1, 1.4, 20))


def _measured(toy):
    place = np.linspace(-95, -15, round(3000 * abs(toy.lag)))[:: int(np.sign(toy.rate))]
    return out.lines("{:.3f}\t{:.3f}", place, 12 + place / 10 + toy.lag)


# By the pattern in the manual, the engine whose windows it asks for and which of their files.
WINDOW_FILES = {
    "umbrella*_pullf.xvg": ("gromacs", "pullf"),
    "umbrella*_pullx.xvg": ("gromacs", "pullx"),
    "window*/COLVAR": ("plumed", ""),
    "window*.colvars.traj": ("colvars", ""),
    "window*.RST": ("amber", "disang"),
    "window*.dump": ("amber", "dist"),
    "metadata": ("wham", ""),
}
# The first pattern that is found in a file's name gives its content.
WRITERS = {
    r"\.mdp$": out.mdp,
    r"^dhdl": lambda toy: out.dhdl(toy.time, abs(toy.force)),
    r"\.lammps$": out.lammps,
    r"\.tsv$": _measured,
    r"pullx.*\.xvg$": out.pullx,
    r"\.xvg$": out.pullf,
    r"COLVAR": out.plumed,
    r"\.colvars\.traj$": out.colvars,
    r"\.log$": out.namd,
    r"dist_vs_t": out.jar,
    r"^smd": out.nfe,
    r"\.csv$": out.table,
    r"^pull.*\.dat$": _bare_table,
    r"\.(txt|dat)$": _totals,
}


def is_folder(pattern):
    """Whether the name is that of a run's output folder."""
    return not Path(pattern).suffix and _writer(pattern) is None and pattern not in WINDOW_FILES


def make_pulls(pattern, reverse):
    """Writes the files that `pattern` asks for: five pulls if it has a *, and otherwise one."""
    if pattern.endswith(".nc"):
        _netcdf(pattern.replace("*", "1"), reverse)
    elif pattern in WINDOW_FILES:
        _windows(pattern, *WINDOW_FILES[pattern])
    elif pattern.startswith("asmd"):
        _asmd_stages(pattern)
    elif part := re.search(r"part(\d+)", pattern):
        first = 10 * (int(part[1]) - 1)
        _write(pattern, Toy(), rows=slice(first, first + 11))
    else:
        for number, toy in enumerate(_toys(reverse)[: None if "*" in pattern else 1], 1):
            name = pattern.replace("*", str(number))
            if name.endswith(".xvg") and _writer(name) in (
                out.pullf,
                out.pullx,
            ):  # GROMACS writes the two together
                stem = re.sub(r"(_pull[fx])?\.xvg$", "", name)
                _write(f"{stem}_pullf.xvg", toy)
                _write(f"{stem}_pullx.xvg", toy)
            else:
                _write(name, toy)


def _toys(reverse, scale=1.0):
    if reverse:  # equal work both ways would pass for one pull given twice
        return [Toy(-0.9 * scale * lag, 0.7, 0.5) for lag in LAGS]
    return [Toy(scale * lag) for lag in LAGS]


def _writer(name):
    return next((w for key, w in WRITERS.items() if re.search(key, Path(name).name)), None)


def _write(name, toy, **options):
    writer = _writer(name)
    assert writer, f"{name} is not there, and tests/doc_inputs.py cannot make it up"
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(writer(toy, **options))


def _windows(pattern, engine, word):
    files = out.WINDOWS[engine](out.windows(np.random.default_rng(0), [0.5, 0.54, 0.58]))
    for number, name in enumerate(name for name in files if word in name):
        path = Path(pattern.replace("*", str(number)) if "*" in pattern else name)
        path.parent.mkdir(exist_ok=True)
        path.write_text(files[name])


def _asmd_stages(pattern):
    for stage, start in enumerate((0.5, 0.7), 1):
        for run, lag in enumerate(LAGS, 1):
            name = pattern.replace("*", str(run), 1).replace("*", str(stage))
            Path(name).write_text(out.jar(Toy(lag, start, start + 0.2), slice(40)))


def _netcdf(name, reverse):
    """Pulls like the engines', and different for each name."""
    toys = _toys(reverse, scale=np.random.default_rng(list(name.encode())).uniform(0.9, 1.1))
    pulls = openneq.PathEnsemble(
        work=[toy.work for toy in toys],
        cv=[toy.cv for toy in toys],
        center=toys[0].center,
        time=toys[0].time,
        spring_constant=out.K,
        temperature=300,
    )
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    openneq.save(pulls, name)


# What a fragment of a study file is merged into, on a page that has no whole study before it.
STUDY = """
[system]
xml = "complex.xml"
coordinates = "complex.pdb"

[dynamics]
temperature = "300 K"

[cv]
kind = "distance"
groups = ["protein", "resname LIG"]

[protocol]
kind = "bidirectional"
start = "0.8 nm"
end = "1.0 nm"
duration = "1 ps"
spring_constant = "2000 kJ/mol/nm^2"

[sampling]
trajectories = 6
seed = 1
"""


def make_complex():
    """The files of `STUDY`: alanine dipeptide, with an atom named LIG beside it."""
    from openmmtools.testsystems import AlanineDipeptideVacuum

    peptide = AlanineDipeptideVacuum()
    system, topology = peptide.system, peptide.topology
    topology.addAtom("C1", app.element.carbon, topology.addResidue("LIG", topology.addChain()))
    system.addParticle(12)
    (pairs,) = (force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    pairs.addParticle(0, 0.34, 0.4)
    positions = np.array(peptide.positions.value_in_unit(openmm.unit.nanometer))
    axes = np.linalg.eigh(np.cov(positions.T))[1]
    positions = positions @ (axes * np.linalg.det(axes))  # with the chain along z
    positions = np.vstack([positions, positions.mean(axis=0) + np.array([0, 0, 0.8])])
    Path("complex.xml").write_text(openmm.XmlSerializer.serialize(system))
    app.PDBFile.writeFile(topology, positions * openmm.unit.nanometer, "complex.pdb")
