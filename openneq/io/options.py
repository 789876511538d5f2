"""What the user says about files that do not say it themselves, and what is assumed instead."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Integral

from openneq.errors import ON_COMMAND_LINE, InputError, option, option_name
from openneq.findings import DOUBTFUL, add_finding
from openneq.io.remarks import Held
from openneq.typing import QuantityLike
from openneq.units import BOLTZMANN, factor, split, to_float, to_kelvin

_LIKE_REDUCED = 4  # K, below which a bare temperature is hardly in kelvin
# What each option is for. Every input takes a temperature, and `paired` checks negate_reverse.
_PURPOSES = {
    "format": "is for text files",
    "input_energy_unit": "is for energies whose unit is not recorded",
    "input_cv_unit": "is for a CV whose unit is not recorded",
    "input_time_unit": "is for times whose unit is not recorded",
    "velocity": "is for other engines' rows along a pull on one CV",
    "spring_constant": "is for other engines' rows with the centre of the trap",
    "timestep": "is for other engines' rows that count steps, or have no time",
    "coordinate": "chooses among the CVs of another engine's pull",
    "columns": "is for tables",
    "parts": "joins the rows of one restarted pull",
    "between": "cuts pulls that have the centre of the trap",
    "discard": "is for other engines' umbrella windows",
    "carried_work": "is for other engines' rows along a pull",
}


class Contradiction(InputError):
    """The columns and the options cannot all be right, unless a unit was wrongly assumed."""


@dataclass(frozen=True)
class Options:
    """One field for each flag of the same name. docs/outside-formats.md describes them."""

    temperature: QuantityLike | None = None
    format: str | None = None
    input_energy_unit: str | None = None
    input_cv_unit: str | None = None
    input_time_unit: str | None = None
    velocity: QuantityLike | None = None
    spring_constant: QuantityLike | None = None
    timestep: QuantityLike | None = None
    coordinate: int | str | None = None
    columns: str | None = None
    negate_reverse: bool = False
    parts: bool = False
    between: tuple[QuantityLike, QuantityLike] | None = None
    discard: QuantityLike | None = None
    carried_work: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.coordinate, str):
            object.__setattr__(self, "coordinate", number_or_name(self.coordinate))
        elif not isinstance(self.coordinate, Integral | None):
            raise InputError(
                f"coordinate must be a name or a number from 1, not {self.coordinate!r}."
            )

    @property
    def is_reduced(self) -> bool:
        return _is_reduced(self.input_energy_unit or "")

    @cached_property
    def kelvin(self) -> float | None:
        if self.temperature is None:
            return None
        return to_kelvin(self.temperature, option_name("temperature"))


@dataclass
class Reading:
    """The reading of one direction's files: the options as plain floats, and what is known so far.

    The lists, dicts and sets are shared with the other direction. Units go by their kind, which is
    "energy", "cv" or "time".
    """

    options: Options
    guess: Mapping[str, str] = field(default_factory=dict)  # units to try instead of the usual
    has_searched: bool = False  # whether other units were tried in vain
    is_reverse: bool = False
    by_speed: bool = False  # whether pulls may differ in their speed and in their length
    other_temperature: float | None = None  # of the other direction, for files that give none
    forward_sense: float = 0.0  # the sign of the forward trap's travel, once that is known
    lengths_in_nm: bool = True  # whether a bare number means the same to the files and to us
    said: Held = field(default_factory=Held)  # its warnings and findings
    notes: list[str] = field(default_factory=list)
    assumed: dict[str, str] = field(default_factory=dict)
    checked: set[str] = field(default_factory=set)  # assumed units that the data bear out
    covered: list[tuple[float, float, str]] = field(default_factory=list)  # by each pull
    applied: set[str] = field(default_factory=set)  # options that some file used or bore out
    other_files: set[str] = field(default_factory=set)  # those that the inputs name
    seeds: dict[str, int] = field(default_factory=dict)  # by id; an ensemble has no place for them

    def __post_init__(self) -> None:
        self.is_reduced = self.options.is_reduced

    def note(self, line: str) -> None:
        self.notes.append(line)

    def suspect(self, grade: int, code: str, reason: str) -> None:
        """A contradiction that does not stop the reading: a finding, unless other units fit."""
        if self.assumed and not self.has_searched:
            raise Contradiction(reason)
        add_finding(grade, code, reason)

    def is_given(self, name: str) -> bool:
        value = getattr(self.options, name)
        return value is not None and value is not False

    def check_all_applied(self, source: str) -> None:
        """An option that no file had a use for must not pass as if it had had its effect."""
        self.refuse_options(source, *(name for name in _PURPOSES if name not in self.applied))

    def refuse_options(self, source: str, *names: str) -> None:
        """Options that change the data must reach every input, and not just some of them."""
        for name in filter(self.is_given, names):
            flag = option(name, True if getattr(self.options, name) is True else None)
            purpose = _PURPOSES[name]
            raise InputError(f"{flag} does not apply to {source}: it {purpose}. Leave it out.")

    @property
    def stated_temperature(self) -> float | None:
        return None if self.is_reduced else self.options.kelvin

    @property
    def temperature(self) -> float | None:
        return self.stated_temperature or self.other_temperature

    @property
    def timestep(self) -> float | None:
        self.applied.add("timestep")
        return _positive(self.as_typed(self.options.timestep), "ps", "timestep")

    def step_length(self, recorded: float | None, source: str) -> float | None:
        """In ps. The option supplies it, or else must agree with what the file has `recorded`."""
        stated = self.timestep
        if recorded and stated and not math.isclose(recorded, stated, rel_tol=1e-3):
            fact = f"{source} has a time step of {recorded:g} ps"
            raise contradicted(fact, "timestep", f"{stated:g} ps")
        return recorded or stated

    @property
    def is_angular(self) -> bool:
        """Whether the options speak of an angle."""
        kinds = {"velocity": "rad/ps", "spring_constant": "kJ/mol/rad^2"}
        given = ((getattr(self.options, name), name) for name in kinds)
        units = ((split(v, option_name(name))[1], name) for v, name in given if v is not None)
        return any(unit and is_unit_of(unit, kinds[name]) for unit, name in units)

    @property
    def implied_cv_unit(self) -> str:
        """For files that have neither the CV nor the centre."""
        if self.is_reduced:
            return ""
        return "rad" if self.is_angular else "nm"

    def as_typed(self, value: QuantityLike | None) -> QuantityLike | None:
        """In reduced units, a number needs no unit."""
        return bare(value) if self.is_reduced else value

    def velocity(self, cv_unit: str) -> float | None:
        """Of this direction's trap. The option gives that of the forward one."""
        given = self.as_typed(self.options.velocity)
        if given is None:
            return None
        self.applied.add("velocity")
        velocity = to_float(given, f"{cv_unit or 1}/ps", option_name("velocity"))
        if velocity == 0:
            raise InputError(f"{option_name('velocity')} must not be zero.")
        return -velocity if self.is_reverse else velocity

    def spring_constant(self, cv_unit: str, in_kt: bool = False) -> float | None:
        self.applied.add("spring_constant")
        given = self.as_typed(self.options.spring_constant)
        unit = ("kT" if in_kt else "kJ/mol") + (f"/{cv_unit}^2" if cv_unit else "")
        spring = _positive(given, unit, "spring_constant", self.temperature)
        if spring and self.is_reduced and isinstance(given, float | int):
            return spring * self.energy_scale("reduced")[0]
        return spring

    def energy_scale(self, unit: str) -> tuple[float, bool]:
        """What turns energies in `unit` into kJ/mol, and whether they must stay in kT instead."""
        if _is_reduced(unit):
            if self.options.is_reduced:
                self.applied.add("input_energy_unit")
            self.is_reduced = True
            kt = _reduced_temperature(self.options.temperature)
            self.note(f"Reduced units: energies are given in kT, which is {kt:g} of the files'.")
            return 1 / kt, True
        self._query_reduced()
        if is_unit_of(unit, "kT"):
            return (BOLTZMANN * self.temperature, False) if self.temperature else (1.0, True)
        return factor(per_mole(unit), "kJ/mol", option_name("input_energy_unit")), False

    def energy_unit(self, source: str, usual: str) -> str:
        """For a format that does not record it."""
        return self._unit("energy", "energies", source, usual)

    def cv_unit(self, source: str, usual: str) -> str:
        if self.is_reduced and self.options.input_cv_unit is None:
            return "none"
        unit = self._unit("cv", "the CV", source, usual)
        self.lengths_in_nm &= cv_scale(unit)[0] == 1
        return unit

    def time_scale(self, source: str) -> float:
        if self.is_reduced and self.options.input_time_unit is None:
            return 1.0
        unit = self._unit("time", "time", source, "ps")
        return factor(unit, "ps", option_name("input_time_unit"))

    def check_unit(self, kind: str, recorded: str, source: str) -> None:
        """Refuse an option that contradicts the unit that a file is known to have."""
        if kind == "cv":
            self.lengths_in_nm &= recorded.lower() == "nm"
        name = f"input_{kind}_unit"
        given = getattr(self.options, name)
        if given is None:
            return
        self.applied.add(name)
        one, other = per_mole(given), per_mole(recorded)
        if not (is_unit_of(one, other) and math.isclose(factor(one, other, name), 1)):
            raise contradicted(f"{source} is in {recorded}", name, given)

    def _unit(self, kind: str, what: str, source: str, usual: str) -> str:
        name = f"input_{kind}_unit"
        given = getattr(self.options, name)
        if given is not None:
            self.applied.add(name)
            return str(given)
        unit = self.assumed[kind] = self.guess.get(kind, usual)
        self.note(f"{source}: assumed {unit} for {what} ({option(name)} changes that).")
        return unit

    def _query_reduced(self) -> None:
        kelvin = self.stated_temperature or 1
        if 1 != kelvin < _LIKE_REDUCED and isinstance(bare(self.options.temperature), float | int):
            reason = (
                f"The temperature was taken as {kelvin:g} K. For reduced units, pass "
                f"{option('input_energy_unit', 'reduced')}; for kelvin, write the unit K."
            )
            add_finding(DOUBTFUL, "reduced-units", reason)


def contradicted(fact: str, name: str, given: str) -> InputError:
    return InputError(f"{fact}, but {option(name)} says {given}. Leave it out.")


def bare(value: QuantityLike | None) -> QuantityLike | None:
    """Text that is only a number, as that number."""
    if isinstance(value, str):
        with suppress(InputError):
            number, unit = split(value, "")
            return value if unit else number
    return value


def number_or_name(text: str) -> int | str:
    """Of a CV, as typed."""
    return int(text) if re.fullmatch(r"\s*[-+]?[0-9]{1,9}\s*", text) else text


def reverse_advice() -> str:
    """A command takes both directions at once, and `load` one at a time."""
    if ON_COMMAND_LINE.get():
        return "Reverse pulls go after --reverse."
    return "Load the reverse pulls by themselves, with reverse=True."


def respelled(note: str) -> str:
    """A stored note with its options as this caller writes them. A command may have stored it."""
    for each in fields(Options):
        flag, value = each.name.replace("_", "-"), True if each.default is False else None
        either = rf"(?<![\w-])(--{flag}|{each.name}={value or ''})(?=[ .,)])"
        note = re.sub(either, option(each.name, value), note)
    return note


def cv_scale(unit: str) -> tuple[float, str]:
    """What turns a CV in `unit` into one in nm or rad, and which of them. "none" has no unit."""
    if unit.strip().lower() in ("none", "1", ""):
        return 1.0, ""
    target = "rad" if is_unit_of(unit, "rad") else "nm"
    return factor(unit, target, option_name("input_cv_unit")), target


def is_unit_of(unit: str, kind: str) -> bool:
    try:
        factor(unit, kind, "")
    except InputError:
        return False
    return True


def is_a_unit(text: str) -> bool:
    return is_unit_of(per_mole(text), per_mole(text))


def per_mole(unit: str) -> str:
    """People say kcal for kcal/mol."""
    return f"{unit}/mol" if unit.strip().lower() in ("kj", "kcal") else unit


def _is_reduced(unit: str) -> bool:
    return unit.strip().lower() == "reduced"


def _reduced_temperature(value: QuantityLike | None) -> float:
    kt = bare(value)
    if isinstance(kt, float | int) and 0 < kt < math.inf:
        return float(kt)
    raise InputError(
        "Reduced units need the temperature in the same units, as a positive number such as "
        f"{option('temperature', 1.5)}."
    )


def _positive(
    value: QuantityLike | None, unit: str, name: str, temperature: float | None = None
) -> float | None:
    if value is None:
        return None
    number = to_float(value, unit, option_name(name), temperature=temperature)
    if number <= 0:
        raise InputError(f"{option_name(name)} must be positive, not {value}.")
    return number
