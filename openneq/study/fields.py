"""The types of the values in a study file, and the base class of its tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
)

from openneq.errors import InputError
from openneq.protocols.values import as_list
from openneq.units import split

CURRENT = "current"  # stands for the value of a CV in the coordinates
_LARGEST = 1e30  # of the number in a quantity, whatever its unit
ONE_STRUCTURE = (
    "The key coordinates takes one structure. To pull from models or frames of your own, name them "
    "as system.starts"
)


def _as_text(value: Any) -> Any:
    """A bare number becomes text, and so is refused later wherever it needs a unit."""
    return str(value) if type(value) in (int, float) else value


def _within_reason(written: str) -> str:
    """Refuses a number whose square could overflow. Its unit is checked where it is used."""
    if not written.strip():
        raise ValueError("must not be empty")
    try:
        size = abs(split(written, "")[0])
    except InputError:
        return written
    if size > _LARGEST or 0 < size < 1 / _LARGEST:
        raise ValueError(f"{written} is too {'large' if size > 1 else 'small'} to compute with")
    return written


def _as_word(value: Any) -> Any:
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


def _kind_as_word(table: Any) -> Any:
    """A union picks its member by `kind` before any validator of that member runs."""
    has_kind = isinstance(table, dict) and "kind" in table
    return table | {"kind": _as_word(table["kind"])} if has_kind else table


def _beside_study(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        raise ValueError("must be a file name in quotes")
    return (info.context or {})["folder"] / Path(value).expanduser()


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"no such file: {path}")
    return path


def _one_structure(value: object, info: ValidationInfo) -> object:
    is_pattern = isinstance(value, str) and set(value) & set("*?[")
    if isinstance(value, list) or (is_pattern and not _beside_study(value, info).is_file()):
        raise ValueError(f"give one file, not a list or a pattern. {ONE_STRUCTURE}")
    return value


def _frames(value: int | str) -> int | str:
    if value != "every-step" and (isinstance(value, str) or value < 2):
        raise ValueError(f'must be 2 or more, or "every-step", not {value!r}')
    return value


Quantity = Annotated[str, BeforeValidator(_as_text), AfterValidator(_within_reason)]
Quantities = Annotated[list[Quantity], BeforeValidator(as_list), Field(min_length=1)]
Folder = Annotated[Path, BeforeValidator(_beside_study)]
File = Annotated[Folder, AfterValidator(_existing)]
Coordinates = Annotated[File, BeforeValidator(_one_structure)]
Count = Annotated[int, Field(ge=1)]
Frames = Annotated[int | str, BeforeValidator(_as_word), AfterValidator(_frames)]
Selection = Any  # an MDTraj selection, an atom index or a list of them; checked with the topology
Selections = Annotated[list[Selection], BeforeValidator(as_list)]
Axis = Any  # a letter, "auto", "current", three numbers or two selections; checked where used
WORD, LISTED = BeforeValidator(_as_word), BeforeValidator(as_list)
BY_KIND, KIND_AS_WORD = Field(discriminator="kind"), BeforeValidator(_kind_as_word)


class StudyTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    @property
    def written(self) -> dict[str, Any]:
        """The keys that the file gives."""
        return self.model_dump(exclude_unset=True)


def is_current(value: object) -> bool:
    return _as_word(value) == CURRENT


def is_auto(value: object) -> bool:
    return _as_word(value) == "auto"


@contextmanager
def under(table: str) -> Iterator[None]:
    """Says in which table an error arose."""
    try:
        yield
    except InputError as error:
        names_key = str(error)[0].islower()
        raise InputError(f"{table}.{error}" if names_key else f"[{table}]: {error}") from None
