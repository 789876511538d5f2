"""Files that do not show which way their trap went, so that their names are the only clue."""

import re
from collections.abc import Sequence
from pathlib import Path

from openneq.errors import InputError
from openneq.io.options import Reading, reverse_advice

_WORDS = {"forward": r"fwd|forward", "reverse": r"rev(erse)?|bwd|back(ward)?"}


def check_names(names: Sequence[str], reading: Reading) -> None:
    """Refuses a set of which only some are named after the other direction."""
    other = "forward" if reading.is_reverse else "reverse"
    word = re.compile(rf"(?<![a-z])({_WORDS[other]})(?![a-z])", re.I)
    odd = [name for name in names if word.search(" ".join(Path(name).parts[-2:]))]
    if 0 < len(odd) < len(names):
        raise InputError(
            f"{odd[0]} is named like a {other} pull, unlike others beside it, and the files do "
            f"not show their direction. {reverse_advice()} If they all go one way, rename it."
        )
