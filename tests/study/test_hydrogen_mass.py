"""Hydrogen mass repartitioning in the built-in systems."""

import pytest
from openmm import app, unit

from openneq import InputError
from openneq.protocols.groups import masses
from openneq.study.builtin import find_study
from openneq.workflows.loading import LoadedStudy

STUDY = """
system = {{ builtin = "deca-alanine", hydrogen_mass = "{}" }}
dynamics = {{ temperature = "300 K" }}
cv = {{ kind = "distance", groups = [0, 100] }}
protocol = {{ kind = "auto", start = "1.4 nm", end = "1.8 nm" }}
sampling = {{ target_error = "1 kT" }}
"""


def load(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return LoadedStudy.of(folder / "study.toml").molecule


def test_the_masses_are_those_that_openmm_gives(tmp_path):
    molecule = load(tmp_path, STUDY.format("3 amu"))
    field = app.ForceField("amber14/protein.ff14SB.xml")
    expected = field.createSystem(molecule.structure.topology, hydrogenMass=3 * unit.dalton)
    atoms = range(expected.getNumParticles())
    assert masses(molecule.system, atoms) == pytest.approx(masses(expected, atoms))


def test_a_mass_that_cannot_be_given_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"hydrogen_mass leaves ACE1-CH3 with no mass"):
        load(tmp_path, STUDY.format("6 amu"))
    well = find_study("symmetric-well").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="needs a system with hydrogens"):
        load(tmp_path, well.replace("[system]", '[system]\nhydrogen_mass = "3 amu"'))
