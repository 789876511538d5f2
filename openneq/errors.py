"""The one error and the one warning that openneq raises about its input."""

from collections.abc import Iterable
from contextvars import ContextVar
from difflib import get_close_matches

ON_COMMAND_LINE: ContextVar[bool] = ContextVar("on_command_line", default=False)


class InputError(ValueError):
    """The input cannot be used. The message names the cause.

    It is a `ValueError`. The `openneq` command prints the message and exits with status 1.

    Examples
    --------
    >>> import openneq
    >>> try:
    ...     openneq.load("absent.nc")
    ... except openneq.InputError as error:
    ...     print(error)
    absent.nc: no such file.
    """


class OpenNEQWarning(UserWarning):
    """The input can be used, but there is something about it that you should know.

    It is a `UserWarning`, so Python's warning filters can silence it or turn it into an error.

    Examples
    --------
    >>> import warnings
    >>> import openneq
    >>> openneq.save(openneq.PathEnsemble([3.1, 4.7]), "pulls.nc")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     pulls = openneq.load(["pulls.nc", "pulls.nc"])
    >>> caught[0].category is openneq.OpenNEQWarning
    True
    >>> print(caught[0].message)
    pulls.nc is given twice. Duplicates are counted once.
    """


def option(name: str, value: object = None) -> str:
    """An option as its caller would write it: `--timestep "2 fs"` or `timestep="2 fs"`."""
    text = f'"{value}"' if isinstance(value, str) else str(value).removesuffix(".0")
    if isinstance(value, tuple):
        words = [f'"{word}"' for word in value]
        text = " ".join(words) if ON_COMMAND_LINE.get() else f"({', '.join(words)})"
    if not ON_COMMAND_LINE.get():
        return f"{name}={'' if value is None else text}"
    flag = f"--{name.replace('_', '-')}"
    if value is None or value is True:
        return flag
    return f"{flag} {value if isinstance(value, str) and ' ' not in value else text}"


def option_name(name: str) -> str:
    """An option as the subject of a message about its value: `--timestep` or `timestep`."""
    return option(name).removesuffix("=")


def suggest(word: str, choices: Iterable[str]) -> str:
    """The sentence that follows an unknown name: the nearest choice, or all of them."""
    choices = list(choices)
    nearest = get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(choices)}."
