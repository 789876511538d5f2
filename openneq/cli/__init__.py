"""The `openneq` command: arguments in, output out, nothing else."""

import argparse
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from openneq._version import __version__
from openneq.errors import ON_COMMAND_LINE, InputError, OpenNEQWarning

# Each is a module here with add_arguments(parser) and main(arguments).
_COMMANDS = {
    "demo": "run a built-in study and analyse it",
    "init": "write a commented study file to start from",
    "check": "show what a study would do, and how long it would take",
    "run": "run a study, or finish an interrupted one",
    "analyze": "turn recorded pulls into free energies, with errors and a verdict",
    "convert": "write other engines' output, or several shards, as one NetCDF file",
    "plan": "read a pilot run and say what to run next",
}


def main(argv: Sequence[str] | None = None) -> int:
    r"""Run the `openneq` command, as a shell would.

    Results go to standard output, and progress, warnings and errors to standard error.

    Parameters
    ----------
    argv : sequence of str, optional
        The words after `openneq`. The default is those that the program was started with.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for input that cannot be used or a file that cannot be
        written, 130 after Ctrl-C, and 141 if the output was piped to a program that has ended.

    Raises
    ------
    SystemExit
        After `--help` and `--version`, and with status 2 for arguments that do not parse.

    Examples
    --------
    >>> from pathlib import Path
    >>> from openneq.cli import main
    >>> _ = Path("work.txt").write_text("3.1\n4.7\n3.9\n")
    >>> main(["convert", "work.txt", "--temperature", "300", "-o", "pulls.nc"])
    Wrote 3 trajectories to pulls.nc
    0
    """
    argv = sys.argv[1:] if argv is None else list(argv)
    log, handler = logging.getLogger("openneq"), _StandardError()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    spelling = ON_COMMAND_LINE.set(True)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name can be any bytes
    try:
        arguments = _parser(argv).parse_args(argv)  # its imports leave time for a Ctrl-C
        with warnings.catch_warnings():
            warnings.simplefilter("default", OpenNEQWarning)
            warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
            arguments.main(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # as in `openneq analyze | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        _tell(f"error: {_in_words(error)}")
        return 1
    except KeyboardInterrupt:
        _tell("Interrupted.")
        return 130
    finally:
        log.removeHandler(handler)
        ON_COMMAND_LINE.reset(spelling)
    return 0


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="openneq", description="Steered molecular dynamics for OpenMM."
    )
    parser.add_argument("--version", action="version", version=f"openneq {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        # No abbreviations: a later flag would break the scripts that used one.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # A negative quantity such as -90nm is a value, and not a flag.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        if name in argv[:1]:  # the others' imports would only cost time
            module = import_module(f"openneq.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    return parser


def _in_words(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:  # without its "[Errno 2]"
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error)


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


class _StandardError(logging.Handler):
    """Looks up sys.stderr at each message, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        _tell(record.getMessage())
