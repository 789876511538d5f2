import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

from openneq import InputError, PathEnsemble, load, save
from openneq.units import factor, split, to_float

SPRING = "kJ/mol/nm^2"
PICONEWTON = 1e-12 * 1e-9 * constants.Avogadro / 1000  # in kJ/mol/nm


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        *((text, "K", 300) for text in ("300K", "300 Kelvin", "300 °K", " 3e2 k ", "3.0D+02 K")),
        *((f"5{a}", "nm", 0.5) for a in (" Å", " \u212b", " A\u030a", "A", " Angstroms", "\xa0a")),
        ("−5 Ångström", "nm", -0.5),
        ("1 kcal/mol/A^2", SPRING, 418.4),
        ("1 kcal/mol/angstrom**2", SPRING, 418.4),
        ("1 kcal/(mol·Å²)", SPRING, 418.4),
        ("1 kcal/(mol*A**2)", SPRING, 418.4),
        ("2 kJ/(mol nm^2)", SPRING, 2),
        ("2 kJ mol⁻¹ nm⁻²", SPRING, 2),
        ("2 kJ.mol-1.nm-2", SPRING, 2),
        ("2 kJ mol^{-1} nm^(-2)", SPRING, 2),
        ("2 KJ/MOL/NM2", SPRING, 2),
        ("1 pN/nm", SPRING, PICONEWTON),
        ("1 N/m", SPRING, 1000 * PICONEWTON),
        ("1 nN", "kJ/mol/nm", 1000 * PICONEWTON),
        ("1 kcal/mol/deg^2", "kJ/mol/rad^2", 4.184 * (180 / math.pi) ** 2),
        ("1 eV", "kJ/mol", constants.eV * constants.Avogadro / 1000),
        ("1 kilocalories_per_mole", "kJ/mol", 4.184),
        *((text, "1/ps", 2) for text in ("2/ps", "2 ps-1", "2 1/ps", "2 per ps", "2000/ns")),
        ("10 Å/ns", "nm/ps", 0.001),
        ("1 m/s", "nm/ps", 0.001),
        ("2 µs", "ps", 2e6),
        ("90°", "rad", math.pi / 2),
        ("90deg", "rad", math.pi / 2),
        ("1 atm", "bar", constants.atm / constants.bar),
        ("3", "", 3),
    ],
)
def test_quantities_as_people_type_them(text, unit, expected):
    assert to_float(text, unit, "x") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("value", "unit", "cause"),
    [
        ("5", "nm", "has no unit"),
        ("5 ps", "nm", "wrong dimension"),
        ("5 deg", "nm", "wrong dimension"),
        ("1 kJ/mol/nm", SPRING, "wrong dimension"),
        ("1 kJ/mol nm^2", SPRING, "wrong dimension"),
        ("1 kT", "kJ/mol", "wrong dimension"),
        ("1,5 nm", "nm", "comma"),
        ("12:00:00", "s", "colon"),
        ("1 000 K", "K", "not a unit"),
        ("1.2.3 nm", "nm", "not a unit"),
        ("27 °C", "nm", "not a unit"),
        ("80 °F", "K", "not a unit"),
        ("27", "K", 'like "27 °C" or "300.15 K"'),
        ("300", "K", 'like "300 K"'),
        ("1 nm**9**9**9", "nm", "not a unit"),
        ("1 ((((nm/A)**9)**9)**9)**9", "", "not a unit"),
        ("1 __import__('os')", "nm", "not a unit"),
        ("1e308 m", "nm", "finite"),
        ("nm", "nm", "not a number"),
        ("1 " + "nm/nm*" * 100 + "nm", "nm", "not a number"),
        *((value, "nm", "finite") for value in (math.nan, math.inf, True, None, [1])),
    ],
)
def test_mistakes_are_named(value, unit, cause):
    with pytest.raises(InputError, match=f"^the key: .*{cause}"):
        to_float(value, unit, "the key")


def test_a_plain_number_is_in_the_target_unit():
    assert to_float(1.5, "nm", "x") == 1.5
    assert split(1.5, "x") == (1.5, None)


@pytest.mark.parametrize(
    "unit",
    ["°C", "° C", "C", "c", "℃", "ºC", "oC", "degC", "deg C", "Celsius", "degrees Celsius"],
)
def test_celsius(unit):
    for number in (27, -5):
        kelvin = constants.convert_temperature(number, "Celsius", "Kelvin")
        assert to_float(f"{number} {unit}", "K", "x") == pytest.approx(kelvin)
        assert to_float(f"{number}{unit}", "K", "x") == pytest.approx(kelvin)


@pytest.mark.parametrize(
    ("typed", "kelvin"),
    [("37", None), ("36.6", None), ("37 K", 37), ("120.27", 120.27), ("27C", 300.15)],
)
def test_only_a_bare_temperature_like_celsius_is_refused(tmp_path, cli, typed, kelvin):
    (tmp_path / "work.csv").write_text("work (kJ/mol)\n1.0\n1.1\n1.3\n0.9\n")
    status, out, err = cli("analyze", tmp_path / "work.csv", "--temperature", typed, "--json")
    if kelvin is None:
        assert status == 1 and f'"{typed} °C" or "{typed} K"' in err
    else:
        assert json.loads(out)["temperature"] == pytest.approx(kelvin)


def test_celsius_in_python(tmp_path):
    assert PathEnsemble([1.0, 2.0], temperature="25 °C").temperature == pytest.approx(298.15)
    save(PathEnsemble([1.0, 2.0], temperature="25 K")[:1], tmp_path / "cold.nc")
    cold = load(tmp_path / "cold.nc")
    assert load(tmp_path / "cold.nc", temperature=cold.temperature).temperature == 25
    with pytest.raises(InputError, match="Celsius"):
        PathEnsemble([1.0, 2.0], temperature=25)


def test_kt_is_an_energy_at_a_temperature():
    expected = 2 * constants.R * 300 / 1000 * 100
    assert to_float("2 kT/A^2", SPRING, "x", temperature=300) == pytest.approx(expected)


def test_openmm_quantities():
    from openmm import unit

    spring = 7.2 * unit.kilocalorie_per_mole / unit.angstrom**2
    expected = spring.value_in_unit(unit.kilojoule_per_mole / unit.nanometer**2)
    assert to_float(spring, SPRING, "x") == pytest.approx(expected)
    assert to_float(1 / unit.femtosecond, "1/ps", "x") == pytest.approx(1000)
    with pytest.raises(InputError, match="wrong dimension"):
        to_float(spring, "nm", "x")


PIECES = ["nm", "A", "m", "s", "kJ", "mol", "kT", "/", "*", "^", "(", ")", " ", "-", "2", "9", "."]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=10))
def test_any_unit_gives_a_factor_or_our_own_error(text):
    try:
        assert 0 < factor(text, "nm", "x", temperature=300) < math.inf
    except InputError as error:
        assert str(error).startswith("x: ")
