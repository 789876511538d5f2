"""The settings that bear on the work in a GROMACS .mdp file."""

import math
import re
from dataclasses import dataclass

import numpy as np

from openneq.data.ensemble import Array, Coordinate
from openneq.errors import InputError
from openneq.io.file import File, belonging_to
from openneq.io.numbers import as_number, excerpt

_COORDINATES = {
    "distance": Coordinate("distance", "nm"),
    "angle": Coordinate("cv", "rad"),
    "angleaxis": Coordinate("cv", "rad"),
    "dihedral": Coordinate("dihedral", "rad", 2 * math.pi),
}
_ALONG_A_VECTOR = ("direction", "directionperiodic", "cylinder")
_KNOWN = "type potentialprovider geometry groups dim origin vec start init rate k kb expression dx"
# What does work on the system, or changes its temperature, unless it is off.
_DRIVING = (
    "cos-acceleration",
    "swapcoords",
    "density-guided-simulation-adaptive-force-scaling",
    "awh",
    "rotation",
    "annealing",
    "simulated-tempering",
    "deform",
    "accelerate",
)


@dataclass(frozen=True)
class PullCoordinate:
    """The settings of one pull coordinate, in nm or rad."""

    coordinate: Coordinate
    rate: float
    init: float
    from_start: bool  # whether the coordinate's first value is added to `init`
    spring: float | None  # None for a constraint
    spring_b: float | None  # at λ = 1
    changes: bool  # whether the spring does, with λ
    vector: Array | None  # where the coordinate is measured along a fixed one


def detect(file: File) -> bool:
    return file.says(r"(pull[-_\w]*|integrator|nsteps)[ \t]*=")


class Mdp:
    def __init__(self, file: File) -> None:
        self.name, self.file = file.name, file
        pairs = re.findall(r"^[ \t]*([-\w]++)[ \t]*=([^;\n]*)", file.text(), re.M)
        self._values = {_plain(key): value.strip() for key, value in pairs if value.strip()}
        self._refuse_what_is_not_understood([key for key, value in pairs if value.strip()])

    @property
    def pulls(self) -> bool:
        return self._word("pull", "no") != "no"

    @property
    def pull_settings(self) -> dict[str, str]:
        keys = ("pull", "reft", "initlambda", "deltalambda")
        return {key: value for key, value in self._values.items() if key.startswith(keys)}

    @property
    def changes_lambda(self) -> bool:
        return self._word("free-energy", "no") != "no" and self._number("delta-lambda", 0) != 0

    @property
    def traps(self) -> list[PullCoordinate]:
        numbers = range(1, min(self.count, len(self._values)) + 1)
        return list(filter(None, map(self.coordinate, numbers)))

    @property
    def moves(self) -> bool:
        """Whether any trap does, or changes its spring."""
        return any(trap.rate or trap.changes for trap in self.traps)

    @property
    def couples_a_molecule(self) -> bool:
        return self.changes_lambda and "couplemoltype" in self._values

    def lambdas(self, time: Array) -> Array:
        """λ at these times, which is the one for restraints where its components differ."""
        if self._word("free-energy", "no") == "no":
            return np.zeros_like(time)
        lists = [key for key in self._values if key.endswith("lambdas")]
        if lists and self.changes_lambda:
            key = lists[0].replace("lambdas", "-lambdas")
            raise InputError(f"{self.name}: {key} cannot be read together with delta-lambda.")
        state = int(self._number("init-lambda-state", -1))
        if lists and state >= 0:
            words = self._values.get("restraintlambdas", self._values.get("feplambdas", "")).split()
            own = words[state] if state < len(words) else "0"
            return np.full_like(time, self._parsed(own, "restraint-lambdas"))
        steps = (time - self._number("tinit", 0)) / (self._number("dt", 0) or 0.001)
        return max(self._number("init-lambda", 0), 0) + self._number("delta-lambda", 0) * steps

    @property
    def count(self) -> int:
        groups = self._number("pull-ngroups", 1) if self._old else 1
        return int(self._number("pull-ncoords", groups))

    @property
    def temperature(self) -> float | None:
        """That of the thermostat, if one is on and all its groups agree."""
        stochastic = self._word("integrator", "md") in ("sd", "bd")
        if not stochastic and self._word("tcoupl", "no") == "no":
            return None
        values = {self._parsed(word, "ref-t") for word in self._values.get("reft", "").split()}
        return values.pop() if len(values) == 1 and min(values) > 0 else None

    def averages(self, output: str) -> bool:
        """Whether the "f" or the "x" output holds means over each interval."""
        return self._word(f"pull-{output}out-average", "no") == "yes"

    def coordinate(self, number: int) -> PullCoordinate | None:
        """None for one that is not a harmonic trap or a constraint, and stays as it is."""

        def key(name: str) -> str:
            if not self._old:
                return f"pull-coord{number}-{name}"
            return f"pull-{name}" + ("" if name in ("geometry", "start") else str(number))

        # Before GROMACS 5.1, the type, the geometry and `start` were set for all coordinates.
        shared = self._word("pull", "yes")
        kind = self._word(key("type"), "umbrella" if shared == "yes" else shared)
        geometry = self._word(key("geometry"), self._word("pull-geometry", "distance"))
        coordinate = _COORDINATES.get(geometry, Coordinate("cv", "nm"))
        scale = math.pi / 180 if coordinate.unit == "rad" else 1.0
        rate = self._number(key("rate"), 0) * scale
        spring = self._number(key("k"), 0)
        spring_b = self._number(key("kB"), spring)
        changes = self.changes_lambda and spring_b != spring
        if kind not in ("umbrella", "constraint"):
            if rate or changes or kind == "externalpotential":
                raise InputError(
                    f"{self.name} has {key('type')} = {excerpt(kind)}, and only umbrella and "
                    "constraint pulls can be read."
                )
            return None
        is_elastic = kind != "constraint" and bool(spring or spring_b)
        return PullCoordinate(
            coordinate,
            rate,
            init=self._number(key("init"), 0) * scale,
            from_start=self._word(key("start"), self._word("pull-start", "no")) == "yes",
            spring=spring if is_elastic else None,
            spring_b=spring_b if is_elastic else None,
            changes=changes and is_elastic,
            vector=self._vector(key("vec"), key("groups")) if geometry in _ALONG_A_VECTOR else None,
        )

    def _vector(self, key: str, groups: str) -> Array | None:
        """Between the two groups in the order of their names, whichever is listed first."""
        vector = np.array([self._parsed(x, key) for x in self._values.get(_plain(key), "").split()])
        numbers = self._values.get(_plain(groups), "").split()
        names = [self._values.get(f"pullgroup{number}name", "") for number in numbers]
        if len(vector) != 3 or not vector.any():
            return None
        return vector if names == sorted(names) else -vector

    def _refuse_what_is_not_understood(self, keys: list[str]) -> None:
        own = {key: re.fullmatch(r"pullcoord\d+(.*)", _plain(key)) for key in keys}
        unknown = [key for key, match in own.items() if match and match[1] not in _KNOWN.split()]
        unknown += [key for key in _DRIVING if not _is_off(self._word(key, "no").split())]
        fields = (f"electric-field-{axis}" for axis in "xyz")  # E₀, ω, t₀ and σ
        unknown += [key for key in fields if not _is_off(self._word(key, "").split()[1::2])]
        if self._word("free-energy", "no") == "expanded":
            unknown.append("free-energy")
        if unknown:
            key = unknown[0]
            raise InputError(
                f"{self.name} has {key[:60]} = {excerpt(self._values[_plain(key)])}, which may "
                "change the work in a way that openneq cannot allow for."
            )

    @property
    def _old(self) -> bool:
        return "pullrate1" in self._values

    def _word(self, key: str, default: str) -> str:
        return _plain(self._values.get(_plain(key), default))

    def _number(self, key: str, default: float) -> float:
        text = self._values.get(_plain(key))
        return default if text is None else self._parsed(text, key)

    def _parsed(self, text: str, key: str) -> float:
        number = None if "," in text else as_number(text)  # grompp knows no decimal comma
        if number is None:
            raise InputError(f"{self.name}: {key} = {excerpt(text)} is not a number.")
        return number


def settings_for(file: File, settings: list[Mdp]) -> Mdp | None:
    """The only .mdp, or the one that the file is named after or lies beside."""
    own = belonging_to(file, [one.file for one in settings])
    candidates = [one for one in settings if one.file in own]
    for other in candidates[1:]:
        if other.pull_settings != candidates[0].pull_settings:
            raise InputError(
                f"Both {candidates[0].name} and {other.name} could belong to {file.name}. "
                "Give one .mdp file for each direction, or name each after its run."
            )
    return candidates[0] if candidates else None


def _is_off(words: list[str]) -> bool:
    return all(re.fullmatch(r"no|false|\+?(0+\.?0*|\.0+)(e\+?\d+)?", word) for word in words)


def _plain(word: str) -> str:
    """GROMACS ignores letter case, dashes and underscores."""
    return re.sub(r"[-_]", "", word.lower())
