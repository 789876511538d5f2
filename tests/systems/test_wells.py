import json

import numpy as np
import pytest
from comparing import assert_within_errors
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from openneq import InputError
from openneq.study.builtin import builder
from openneq.study.tables import SystemTable

POTENTIALS = {
    "symmetric-well": lambda z: 5 * (z**2 - 1) ** 2,
    "asymmetric-well": lambda z: (5 * z**3 - 10 * z + 3) * z,
}
WELLS = {name: builder(name)["WELL"] for name in POTENTIALS}


def integrated(name, centers):
    def trapped(z, center):
        return np.exp(-POTENTIALS[name](z) - 7.5 * (z - center) ** 2)

    values = -np.log([quad(trapped, -4, 4, args=(center,), epsabs=0)[0] for center in centers])
    return values - values[0]


@pytest.mark.parametrize("name", WELLS)
@given(z=st.floats(-2, 2))
def test_openmm_has_the_potential_of_the_paper(name, z, evaluate):
    energy, _ = evaluate(WELLS[name].build().system, [[0.3, -0.2, z]])
    assert energy == pytest.approx(POTENTIALS[name](z), abs=1e-9)


@pytest.mark.parametrize("name", WELLS)
def test_references_agree_with_adaptive_quadrature(name):
    points = np.linspace(-1.5, 1.5, 7)
    assert WELLS[name].free_energy(points) == pytest.approx(integrated(name, points), abs=1e-7)
    mass = [quad(lambda z: np.exp(-POTENTIALS[name](z)), a, a + 0.5)[0] for a in points[:-1]]
    assert WELLS[name].pmf(points) == pytest.approx(-np.log(np.divide(mass, 0.5)), abs=1e-3)


def test_a_well_refuses_files(tmp_path):
    (tmp_path / "x").touch()
    keys = {"builtin": "symmetric-well", "xml": "x", "coordinates": "x"}
    with pytest.raises(InputError, match="takes no files"):
        WELLS["symmetric-well"].build(
            SystemTable.model_validate(keys, context={"folder": tmp_path})
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["symmetric-well", pytest.param("asymmetric-well", marks=pytest.mark.slow)]
)
def test_the_demo_is_within_a_fifth_of_kt(name, cli, tmp_path):
    assert cli("demo", name, "-o", tmp_path, "--workers", 1)[0] == 0
    profile = json.loads(cli("analyze", tmp_path, "--energy-unit", "kT", "--json")[1])["profile"]
    assert (profile["x"][0], profile["x"][-1]) == (-1.5, 1.5)
    errors = profile["value"] - integrated(name, profile["x"])
    assert np.sqrt(np.mean(errors**2)) < 0.2


def test_the_particle_diffuses_with_a_coefficient_of_one(space):
    """Dragged slowly, it dissipates v·L/D times the square of dz/dλ, here under a stiff trap."""
    protocol = {"start": "-1.1 nm", "end": "-0.9 nm", "duration": "0.1 ps"}
    protocol |= {"kind": "bidirectional", "spring_constant": "2000 kJ/mol/nm**2", "frames": 2}
    sampling = {"trajectories": 1000, "equilibration": "0.01 ps", "spacing": "0.002 ps"}
    changes = {"protocol": protocol, "sampling": sampling, "dynamics": {"timestep": "0.0001 ps"}}
    run = space.run("symmetric-well", "drag", **changes)
    assert run.forward.kt == pytest.approx(1, abs=1e-7)
    cycle = run.forward.total_work + run.reverse.total_work
    expected = 2 * (2 * 0.2) * (2000 / 2040) ** 2
    error = cycle.std() / np.sqrt(len(cycle))  # the work's variance is 2 kT times its mean
    assert_within_errors(
        cycle.mean(), expected, error, error_below=2 * np.sqrt(2 * expected / 1000)
    )
