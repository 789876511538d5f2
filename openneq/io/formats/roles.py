"""Which column of a table holds what: from its header, or from the `columns` option."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from openneq.data.ensemble import Coordinate
from openneq.data.pull_vector import DISPLACEMENT
from openneq.errors import InputError, option, option_name, suggest

_NAMES = {
    "work": r"((total|final|accumulated|cumulative|pulling) )?(works?|w)( ?\d+)?",
    "increment": r"(d ?w|δ ?w|delta (w|work))( \w+)?|(work )?increment|(step|incremental) work",
    "total": r"(?!)",  # only the option can say so
    "forward": r"((work|w) )?(forward|fwd)( work)?|w ?f",
    "reverse": r"((work|w) )?(reverse|rev|backward|bwd)( work)?|w ?r",
    "force": r"(force|f)( ?\d+)?",
    "center": r"((trap|restraint) )?(center|centre)|lambda|λ|x0|ref(erence)?|handle position"
    r"|(r )?target|trap position",
    "cv": r"cv|x|z|position|distance|extension|coordinate",
    "time": r"time|t",
    "step": r"step|frame",
    "trajectory": r"traj(ectory)?|run|replica|pull|id|file(name)?|name|label",
    "direction": r"direction",
}
UNIT_WORD = r"k(?:j|cal|b?t)\b|[nfp]s\b|nm\b|a\b|å|ang|deg|rad|pn\b|ev\b"
_AS_TYPED = str.maketrans("_（）", " ()")
ALONG_A_PULL = {"time", "step", "center", "cv", "force", "increment"}
SIDES = ("forward", "reverse")
Roles = dict[str, list[int]]


@dataclass
class Stated:
    """What the `columns` option says."""

    roles: Roles = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    negated: set[int] = field(default_factory=set)
    ignored: set[str] = field(default_factory=set)  # roles

    @property
    def used(self) -> set[int]:
        return {column for columns in self.roles.values() for column in columns}

    def renumbered(self, columns: Mapping[int, int]) -> "Stated":
        return Stated(
            {role: [columns[old] for old in olds] for role, olds in self.roles.items()},
            {columns[old]: unit for old, unit in self.units.items()},
            {columns[old] for old in self.negated},
            self.ignored,
        )

    def added_to(self, header: Roles) -> Roles:
        """With those of the header's roles that are beyond doubt, and do not clash with these."""
        if self.roles.keys() & {"total", *SIDES}:
            return self.roles
        works = {"work", "increment", *SIDES}
        sources = [self.roles[role] for role in (*works, "force") if role in self.roles]
        unwanted = self.ignored | (works if sources else set(SIDES) if self.roles else set())
        if any(len(columns) > 1 for columns in sources):
            unwanted |= {"cv", "force"}
        if self.roles.keys() & {"time", "step"}:
            unwanted |= {"time", "step"}
        kept = {}
        for role, columns in header.items():
            free = [column for column in columns if column not in self.used]
            may_be_several = not sources and role in ("work", "increment", "force")
            if role not in unwanted and (len(free) == 1 or (free and may_be_several)):
                kept[role] = free
        return kept | self.roles


def role_of(header: str) -> str | None:
    name, _ = name_and_unit(header)
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, name)), None)


def name_and_unit(header: str) -> tuple[str, str | None]:
    """From forms such as `Work (kcal/mol)`, `time [ps]`, `z / nm` and `work_kJ_per_mol`."""
    text = header[:200].translate(_AS_TYPED).strip()
    match = re.fullmatch(r"(.+?) *[(\[](.*)[)\]]", text) or re.fullmatch(
        rf"(.+?)(?: in | ?/ ?|,? )((?:{UNIT_WORD}).*)", text, re.I
    )
    name, unit = match.groups() if match else (text, None)
    if unit:
        unit = re.split(r"[,;:] | at | for ", unit)[0]  # a comment may go on after the unit
        unit = re.sub(r"(?i)^(kj|kcal) mol$", r"\1/mol", unit.strip())
    return " ".join(name.lower().split()), unit or None


def from_header(names: list[str]) -> Roles:
    roles: Roles = {}
    for column, name in enumerate(names):
        role = role_of(name)
        if role:
            roles.setdefault(role, []).append(column)
    if not (ALONG_A_PULL - {"increment"}) & roles.keys():  # dW alone is a list of works
        roles.pop("increment", None)
    return roles


def from_option(text: str, names: list[str], width: int, file: str) -> Stated:
    """From text such as `time=1,center=lambda,work=-3,force=4-22 (pN),cv=none`."""
    stated, flag = Stated(), option_name("columns")
    for item in text.split(","):
        role, equals, given = (part.strip() for part in item.partition("="))
        role = role.lower().replace("centre", "center")
        if not equals:
            raise InputError(f"{flag} takes pairs such as time=1,work=W, not {item!r}.")
        if role not in _NAMES:
            raise InputError(f"{flag}: unknown role {role!r}. {suggest(role, _NAMES)}")
        sign, column, unit = "", given, None
        parts = re.fullmatch(r"(-?)(.+?)(?: *\((.*)\))?", given, re.S)
        if parts and given not in names:
            sign, column, unit = parts.groups()
        if given.lower() == "none" and given not in names:
            stated.ignored.add(role)
            continue
        columns = _columns(column, unit, names, width, file)
        stated.roles.setdefault(role, []).extend(columns)
        stated.negated.update(columns if sign else ())
        stated.units.update(dict.fromkeys(columns if unit else (), str(unit)))
    return stated


def with_cv_named(roles: Roles, name: str, names: list[str], file: str) -> Roles:
    """With the column of that name as the CV: one of several, or one not known to be a CV."""
    taken = {column for columns in roles.values() for column in columns}
    free = [i for i in range(len(names)) if i not in taken] if "center" in roles else []
    candidates = [i for i in roles.get("cv", free) if i < len(names)]
    matches = [i for i in candidates if name_and_unit(names[i])[0] == name_and_unit(name)[0]]
    if len(matches) == 1:
        return {**roles, "cv": matches}
    if name in (Coordinate().name, DISPLACEMENT):  # what openneq calls the CV of a table
        return roles
    choices = f"{suggest(name, [names[i] for i in candidates])} " if candidates else ""
    raise InputError(
        f"{file} has no single CV column named {name!r}. {choices}To say what the columns hold, "
        f"pass {option('columns')}."
    )


def _columns(column: str, unit: str | None, names: list[str], width: int, file: str) -> list[int]:
    flag = option_name("columns")
    numbers = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", column)
    if numbers:
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if not 1 <= first <= last <= width:
            raise InputError(f"{flag} counts from 1, and {file} has {width}, not {column}.")
        return list(range(first - 1, last))
    wanted = name_and_unit(f"{column} ({unit})" if unit else column)
    for matches in (
        [i for i, name in enumerate(names[:width]) if name_and_unit(name) == wanted],
        [i for i, name in enumerate(names[:width]) if name_and_unit(name)[0] == wanted[0]],
    ):
        if len(matches) == 1:
            return matches
    choices = suggest(column, names) if names else "It has no header, so give numbers."
    raise InputError(f"{flag}: {file} has no single column {column!r}. {choices}")
