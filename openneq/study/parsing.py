"""Reading a study file, with mistakes told in the file's own words."""

import re
import tomllib
from difflib import get_close_matches
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from openneq.errors import InputError, suggest
from openneq.io.text import decode
from openneq.study import tables
from openneq.study.builtin import how_to_supply

MAX_BYTES = 2**20

_TABLES = tuple(tables.Study.model_fields)
_HAVE_KINDS = ("cv", "protocol", "restraint", "record")


def read_study(path: Path) -> tuple[tables.Study, str]:
    """The study and its text."""
    text = decode(path, MAX_BYTES)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(text, error)}") from None
    try:
        return tables.Study.model_validate(content, context={"folder": path.parent}), text
    except ValidationError as error:
        reason = _explain(min(error.errors(), key=_rank))
        if reason.startswith("system.") and "no such file" in reason:
            reason += how_to_supply(content["system"].get("builtin"), path)
        raise InputError(f"{path}: {reason}") from None


def _hint(text: str, error: Exception) -> str:
    found = re.search(r"line (\d+)", str(error))
    line = text.rstrip("\n").split("\n")[int(found[1]) - 1 if found else -1 :][:1]
    if not line:
        return ""
    advice = ""
    if re.search("[“”‘’„\xa0]", line[0]):
        advice = " Use plain quotes and spaces."
    elif "\\" in line[0]:
        advice = " Write paths with / or in single quotes."
    elif re.search(r"=\s*[^\s\"'\[]", line[0]):
        advice = ' Text and quantities go in quotes, as in "300 K".'
    return f" The line is: {line[0].strip()[:100]!r}.{advice}"


def _rank(error: ErrorDetails) -> int:
    """Causes first: a misspelt key is also missing, and a key may be of a kind that was meant."""
    if error["type"] == "union_tag_invalid":
        return 0
    if error["type"] == "extra_forbidden":
        return 3 if _is_of_another_kind(error) else 1
    return 2


def _place(error: ErrorDetails) -> tuple[list[str], str | None]:
    """The names that lead to the mistake, and the kind of its table if that has one."""
    words = [part for part in error["loc"] if isinstance(part, str)]  # without places in lists
    depth = 2 if words[0] == "record" else 1
    kind = words.pop(depth) if words[0] in _HAVE_KINDS and words[depth:] else None
    if words[:2] == ["restraint", "cv"] and words[3:]:  # a table of its own kind, within this one
        return [*words[:2], words[3]], words[2]
    return words[: depth + 1], kind  # the rest names the types that pydantic tried


def _is_of_another_kind(error: ErrorDetails) -> bool:
    words, kind = _place(error)
    return kind is not None and words[-1] in tables.keys_of(_table_of(words))


def _table_of(words: list[str]) -> str:
    return "cv" if words[:2] == ["restraint", "cv"] and words[2:] else words[0]


def _explain(error: ErrorDetails) -> str:
    if not error["loc"]:  # it lies between two tables
        return f"{error['ctx']['error']}."
    words, kind = _place(error)
    key, table, given = ".".join(words), ".".join(words[:-1]), error["input"]
    match error["type"]:
        case "extra_forbidden" if _is_of_another_kind(error):
            return f'{table}: the key {words[-1]} does not go with kind = "{kind}"; remove it.'
        case "extra_forbidden":
            return f"unknown key {key}. {_where_it_belongs(words)}"
        case "missing" if kind:
            return f'{table}: kind = "{kind}" needs the key {words[-1]}.'
        case "missing":
            return f"the key {key} is missing." if table else f"the table [{key}] is missing."
        case "union_tag_not_found" if isinstance(given, dict):
            misspelt = get_close_matches("kind", given, n=1)
            if misspelt:
                return f"unknown key {key}.{misspelt[0]}. Did you mean 'kind'?"
            return f"the key {key}.kind is missing."
        case "union_tag_invalid":
            return _not_a_choice(f"{key}.kind", given["kind"], error["ctx"]["expected_tags"])
        case "literal_error":
            return _not_a_choice(key, given, error["ctx"]["expected"])
        case "too_short":
            return f"{key} must not be an empty list."
        case "value_error":
            return f"{key}: {error['ctx']['error']}."
        case "model_type" | "model_attributes_type" | "dict_type" | "union_tag_not_found":
            return f"{key} must be a table, written [{key}]."
    expected = error["msg"].replace("Input should be", "must be").replace("a valid", "a")
    return f"{key} {expected.replace('a integer', 'a whole number')}, not {given!r:.80}."


def _not_a_choice(key: str, given: object, quoted_choices: str) -> str:
    choices = re.findall("'(.*?)'", quoted_choices)
    hint, listed = suggest(str(given), choices), ", ".join(choices)
    if listed not in hint:  # the nearest spelling may be another thing altogether
        hint += f" Choose from: {listed}."
    return f"{key} cannot be {given!r}. {hint}"


def _where_it_belongs(words: list[str]) -> str:
    *table, key = words
    homes = [name for name in _TABLES if key in tables.keys_of(name)]
    if homes:
        return f"It belongs under [{homes[0]}]."
    return suggest(key, tables.keys_of(_table_of(words)) if table else _TABLES)
