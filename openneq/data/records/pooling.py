"""Which headers pool, and the header of their pool. Neither depends on their order."""

from collections.abc import Iterable, Sequence

from openneq.data.records.header import Records
from openneq.data.records.studies import studies_of, study_entries
from openneq.data.records.text import Header
from openneq.errors import InputError


def conflict(runs: Iterable[tuple[str, Header]]) -> str | None:
    """A sentence on why these named runs cannot be pooled, or None if they can.

    What only one of two runs records cannot differ.
    """
    first: dict[str, tuple[str, object]] = {}
    for name, header in runs:
        for what, value in _shared(Records(header)).items():
            other, known = first.setdefault(what, (name, value))
            if value != known:
                values = f" ({known} and {value})" if what.startswith("values of") else ""
                return f"{other} and {name} cannot be pooled: their {what} differ{values}."
    return None


def merged(headers: Sequence[Header]) -> dict[str, str]:
    """One header that loses nothing: a key's values stand one to a line, and studies in turn."""
    values: dict[str, set[str]] = {}
    for header in headers:
        of_studies = study_entries(studies_of(header))
        for key, value in header.items():
            if key not in of_studies:
                values.setdefault(key, set()).add(value)
    pooled = {key: "\n".join(sorted(texts, key=_shortest_first)) for key, texts in values.items()}
    studies = {study for header in headers for study in studies_of(header)}
    return pooled | study_entries(sorted(studies, key=lambda study: (study.text, study.folder)))


def _shared(records: Records) -> dict[str, object]:
    """What pooled runs must have in common, under the words for it in a message."""
    shared: dict[str, object] = {
        "systems": records.systems or None,
        "protocols": records.header.get("protocol"),
        "studies": records.header.get("study"),
    }
    shared = {what: value for what, value in shared.items() if value is not None}
    try:
        binding = records.binding
    except InputError:  # the pool then has no ΔG°, and says why
        return shared
    return shared if binding is None else shared | binding.settings()


def _shortest_first(text: str) -> tuple[int, str]:
    """So that seed 9 stands before seed 10."""
    return len(text), text
