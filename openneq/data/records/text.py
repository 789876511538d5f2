"""Records to and from the text that a header holds."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from functools import cache
from typing import Any, TypeVar, cast

Record = TypeVar("Record")
Header = Mapping[str, str]

# The metadata of a field that older records lack. It is left out while it has its default.
ADDED_LATER = {"added_later": True}


def as_text(record: Any) -> str:
    """One line of JSON, with the fields in their order."""
    given = asdict(record)
    for field in fields(record):
        if field.metadata == ADDED_LATER and given[field.name] == field.default:
            del given[field.name]
    return json.dumps(given)


def from_text(kind: type[Record], text: str, *, complete: bool = True) -> Record | None:
    """The dataclass that some JSON describes, or None if the text is damaged.

    A record is damaged if a value has the wrong type, if its `__post_init__` raises a
    `ValueError`, or if it must be `complete` and lacks a field.
    """
    try:
        given = json.loads(text)
        record = _adapter(kind).validate_python(given)  # type: ignore[arg-type]
    except (ValueError, OverflowError, RecursionError):
        return None
    needed = [field.name for field in fields(record) if field.metadata != ADDED_LATER]
    if complete and not all(name in given for name in needed):
        return None
    return cast(Record, record)


@cache
def _adapter(kind: type) -> Any:
    from pydantic import TypeAdapter  # 0.05 s, which the output of other engines never needs

    return TypeAdapter(kind)
