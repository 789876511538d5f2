"""Ctrl-C and SIGTERM: both unwind a run, and both wait where an exception would do harm."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STOPS = signal.SIGINT, signal.SIGTERM


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Let a queue's SIGTERM unwind the run as Ctrl-C does, unless the script handles it."""

    def leave(number: int, frame: Any) -> None:
        raise SystemExit(128 + number)

    if not _in_main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def stops_unwrapped() -> Iterator[None]:
    """A stop in Python code that OpenMM's C code has called comes out inside a SystemError."""
    try:
        yield
    except SystemError as error:
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt | SystemExit):
            raise cause from None
        raise


@contextmanager
def stops_deferred() -> Iterator[None]:
    """Run the handler of a stop that arrives during the block only once the block is over.

    Its exception is not safe in every library: netCDF4 swallows it, so that the stop is lost,
    zipfile turns it into another, and loky is left with half a process.
    """
    received = []
    handlers = {
        stop: signal.signal(stop, lambda number, _: received.append(number))
        for stop in STOPS
        if _in_main_thread() and callable(signal.getsignal(stop))
    }
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in received:
            signal.raise_signal(number)


def _in_main_thread() -> bool:
    """Python runs signal handlers in no other."""
    return threading.current_thread() is threading.main_thread()
