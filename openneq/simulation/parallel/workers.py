"""Running tasks on workers: this process, processes of our own, or the user's executor."""

import logging
import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from multiprocessing import Pipe, resource_tracker
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import Any, Protocol, Self, TypeVar

import loky

from openneq.simulation.job import Job
from openneq.simulation.parallel.hardware import Hardware
from openneq.simulation.parallel.heartbeat import LISTENER, SECONDS_BETWEEN_BEATS, Heartbeat
from openneq.simulation.parallel.stages import ENGINES
from openneq.stops import STOPS, stops_deferred

log = logging.getLogger("openneq")

_MOST_DEATHS = 3  # of one task's workers in a row
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ABANDONED = (
    "The executor gave up the work; was its scheduler lost? The same call goes on from the last "
    "checkpoint."
)

_Callback = Callable[[Future[Any]], None]


class Share(Protocol):
    """What one worker takes on up to a checkpoint."""

    def heartbeat(self) -> Heartbeat: ...


_Share = TypeVar("_Share", bound=Share)
_Result = TypeVar("_Result")


class Workers:
    """They last as long as the `with` block. An executor is given up to `most` shares at once."""

    def __init__(self, slots: list[Hardware], executor: Executor | None, most: int) -> None:
        if executor is not None:  # it queues, and a cluster may yet grow
            self._all = [_Worker(slots[0], executor) for _ in range(most)]
        elif len(slots) == 1:
            self._all = [_Worker(slots[0], InThisProcess())]
        else:
            self._all = [_OwnWorker(slot) for slot in slots]
        self._executor = executor
        self._running: dict[Future[Any], tuple[_Worker, Any]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._executor is not None:  # ours are killed instead, which loky fumbles after a cancel
            for future in self._running:
                future.cancel()
        for worker in self._all:
            worker.shut_down()
        ENGINES.clear()

    def results(
        self, function: Callable[[Job, Hardware, _Share], _Result], job: Job, waiting: deque[_Share]
    ) -> Iterator[_Result]:
        """What `function` makes of each share, as they end. More may join `waiting` meanwhile."""
        idle, running = deque(self._all), self._running
        # Unlike `concurrent.futures.wait`, this queue leaves no lock held if a signal interrupts.
        ended: SimpleQueue[Future[_Result]] = SimpleQueue()
        deaths: Counter[int] = Counter()  # by the id of the share
        while waiting or running:
            while waiting and idle:
                worker, share = idle.popleft(), waiting.popleft()
                share.heartbeat().send()
                running[worker.begin(function, job, share, ended.put)] = worker, share
            future = _next_to_end(ended, running.values())
            worker, share = running.pop(future)
            idle.appendleft(worker)
            try:
                result = future.result()
            except BrokenExecutor as error:
                deaths[id(share)] += 1
                if deaths[id(share)] == _MOST_DEATHS or not worker.restart():
                    raise OSError(f"A worker died; is memory short? ({error})") from None
                log.info("A worker died. Another takes over from its last checkpoint.")
                waiting.appendleft(share)
                continue
            except CancelledError:  # as Dask does when it loses its scheduler
                raise OSError(_ABANDONED) from None
            del deaths[id(share)]
            yield result


def _next_to_end(
    ended: SimpleQueue[Future[_Result]], running: Collection[tuple["_Worker", Share]]
) -> Future[_Result]:
    """Wait for a checkpoint, and pass the workers' heartbeats on meanwhile."""
    future = None
    while future is None:
        with suppress(Empty):
            future = ended.get(timeout=SECONDS_BETWEEN_BEATS / 4)
        for worker, share in running:
            worker.relay(share, waiting=future is None)
            if future is None and worker.is_cut_off():
                raise OSError(_ABANDONED)
    return future


class InThisProcess(Executor):
    def submit(self, function: Any, /, *arguments: Any, **named: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments, **named))
        return future


class _Worker:
    def __init__(self, hardware: Hardware, executor: Any) -> None:
        self.hardware, self.executor = hardware, executor

    def begin(self, function: Any, job: Job, share: Share, when_ended: _Callback) -> Future[Any]:
        try:
            future: Future[Any] = self.executor.submit(function, job, self.hardware, share)
        except BrokenExecutor as error:  # it died between two calls
            future = Future()
            future.set_exception(error)
        future.add_done_callback(when_ended)
        return future

    def relay(self, share: Share, waiting: bool) -> None:
        """Nothing comes back between checkpoints, so the last one is the latest news."""
        if waiting:
            share.heartbeat().send()

    def is_cut_off(self) -> bool:
        """Dask never ends a future whose result was on its way when the scheduler was lost."""
        client = getattr(self.executor, "_client", None)
        return getattr(client, "status", None) in ("connecting", "closing", "closed")

    def restart(self) -> bool:
        return False

    def shut_down(self) -> None:
        pass


class _OwnWorker(_Worker):
    """One process for each slot, so that it keeps its device and its contexts."""

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        self._beats, self._sender = Pipe(duplex=False)
        self.restart()

    def begin(self, function: Any, job: Job, share: Share, when_ended: _Callback) -> Future[Any]:
        with stops_deferred(), _stops_masked():  # the first submission starts the process
            return super().begin(function, job, share, when_ended)

    def relay(self, share: Share, waiting: bool) -> None:
        while self._beats.poll():
            self._beats.recv().send()

    def restart(self) -> bool:
        # Unlike multiprocessing, loky neither forks live contexts nor runs the user's script again.
        self.executor = loky.ProcessPoolExecutor(
            1, initializer=_serve, initargs=(os.getpid(), self._sender), env=_ONE_THREAD
        )
        return True

    def shut_down(self) -> None:
        self.executor.shutdown(kill_workers=True)


@contextmanager
def _stops_masked() -> Iterator[None]:
    """A process started meanwhile is deaf to Ctrl-C and SIGTERM, in its imports too."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _serve(parent: int, beats: Connection) -> None:
    """Leave Ctrl-C and a queue's SIGTERM to the parent, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    LISTENER.set(beats.send)
    for stop in STOPS:
        signal.signal(stop, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
