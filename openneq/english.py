"""Counts and lists as they stand in a sentence."""

from collections.abc import Iterable


def plural(noun: str, count: float) -> str:
    """The noun as it follows the count: "pull" for 1, and else "pulls"."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """Such as "1 pull" or "12 pulls"."""
    return f"{count} {plural(noun, count)}"


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    """Such as "a, b and c". Empty words are left out."""
    present = [word for word in words if word]
    if len(present) < 2:
        return "".join(present)
    return f"{', '.join(present[:-1])} {conjunction} {present[-1]}"
