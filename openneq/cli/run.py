"""`openneq run`."""

import argparse
import logging
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openneq.errors import InputError
from openneq.io.native.run_folder import is_unfinished

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("openneq")

_HARDWARE = ("platform", "workers", "threads", "pack", "devices", "precision")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="a study file, from openneq init")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the output folder"
    )
    add_hardware_arguments(parser)
    cluster = parser.add_argument_group("clusters")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    cluster.add_argument(
        "--shard", type=_shard, default=(0, 1), metavar="I/N", help="run part I of N, from 0"
    )


def add_hardware_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("hardware, chosen for speed unless given")
    group.add_argument("--platform", metavar="NAME", help="CUDA, HIP, OpenCL, CPU or Reference")
    group.add_argument("--workers", type=int, metavar="N", help="processes")
    group.add_argument("--threads", type=int, metavar="N", help="for each worker on the CPU")
    group.add_argument("--pack", type=int, metavar="N", help="most copies in one context")
    group.add_argument("--devices", type=_devices, metavar="I,J", help="GPUs to use, from 0")
    group.add_argument("--precision", choices=("single", "mixed", "double"), default="mixed")


def main(arguments: argparse.Namespace) -> None:
    with _cluster(arguments.scheduler) as cluster:
        run(arguments.study, arguments.output, arguments, shard=arguments.shard, **cluster)
    ended = (
        "Not finished. For the result so far" if is_unfinished(arguments.output) else "Done. Next"
    )
    log.info(f"{ended}: openneq analyze {shlex.quote(str(arguments.output))}")


def chosen_hardware(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in _HARDWARE}
    return {name: value for name, value in given.items() if value is not None}


def run(study: Path, output: Path, arguments: argparse.Namespace, **options: Any) -> None:
    from openneq.workflows.study import run_study

    try:
        run_study(study, output, **options | chosen_hardware(arguments))
    except (KeyboardInterrupt, SystemExit):
        log.info("Stopped. The same command goes on from the last checkpoint.")
        raise


@contextmanager
def _cluster(address: str | None) -> Iterator[dict[str, Any]]:
    if address is None:
        yield {}
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "openneq[dask]".') from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with _reconnecting_quietly(client), client:
        try:
            if not client.nthreads():
                log.info("Waiting for the first worker.")
                client.wait_for_workers(1)
            yield {"executor": client.get_executor(pure=False), "workers": len(client.nthreads())}
        except KilledWorker as error:
            raise OSError(f"Workers keep dying; is memory short? ({error})") from None
        except Exception as error:  # which one depends on what Dask was doing at the time
            if client.status == "running" or isinstance(error, InputError):
                raise
            raise OSError(
                f"The Dask scheduler at {address} was lost. Once one is running, the same command "
                "goes on from the last checkpoint."
            ) from None


@contextmanager
def _reconnecting_quietly(client: "Client") -> Iterator[None]:
    """Dask and its event loop log tracebacks as a scheduler is lost, and while it is sought."""
    from distributed.comm import CommClosedError

    def connected(record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        return client.status == "running" and not isinstance(error, CommClosedError)

    logs = [logging.getLogger(n) for n in ("distributed.client", "tornado.application", "asyncio")]
    for each in logs:
        each.addFilter(connected)
    try:
        yield
    finally:
        for each in logs:
            each.removeFilter(connected)


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form 0/4")
    return int(match[1]), int(match[2])


def _devices(text: str) -> list[int]:
    if not re.fullmatch(r"\d{1,9}(,\d{1,9})*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form 0,1")
    return [int(device) for device in text.split(",")]
