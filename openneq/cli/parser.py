"""A parser whose `--pmf-cv` takes one word or two, and may still stand before the inputs."""

import argparse
import glob
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_JOINT = "\0"  # which no word of a command line can hold


class Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        words = list(args or ())
        flags = words[: words.index("--")] if "--" in words else words
        for n in reversed([n for n, word in enumerate(flags[:-2]) if word == "--pmf-cv"]):
            second = words[n + 2]
            is_input = Path(second).exists() or glob.glob(second)  # noqa: PTH207
            if not (is_input or second.startswith("-")):
                words[n + 1 : n + 3] = [words[n + 1] + _JOINT + second]
        return super().parse_known_args(words, namespace)


def one_or_two(word: str) -> list[str]:
    return word.split(_JOINT)
