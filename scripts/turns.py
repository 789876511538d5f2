"""Timing jobs against each other on a machine whose speed wanders.

Each job has a process group of its own. Only one group runs at a time, for a fraction of a second,
while the others are stopped. So all meet the same machine, and each has all of it in its turn.
"""

import multiprocessing
import os
import signal
import time
from contextlib import suppress

TURN = 0.05  # seconds


def by_turns(jobs):
    """The seconds of wall-clock time that each job needs.

    `jobs` maps names to (warm_up, work, weight). The warm-up is not timed. A job's turns are
    `weight` times as long, so that a long job can finish when the short ones do.
    """
    context = multiprocessing.get_context("spawn")
    running, seconds = {}, dict.fromkeys(jobs, 0.0)
    try:
        for name, (warm_up, work, _) in jobs.items():
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, warm_up, work))
            process.start()
            theirs.close()  # so that a job that dies raises EOFError here
            running[name] = process, ours
            ours.recv()
            os.killpg(process.pid, signal.SIGSTOP)
            ours.send("go")
        while running:
            for name, (process, pipe) in list(running.items()):
                began = time.perf_counter()
                os.killpg(process.pid, signal.SIGCONT)
                done = pipe.poll(TURN * jobs[name][2]) and pipe.recv()
                seconds[name] += time.perf_counter() - began
                if done:
                    process.join()
                    del running[name]
                else:
                    os.killpg(process.pid, signal.SIGSTOP)
    finally:
        for process, _ in running.values():
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    return seconds


def _serve(pipe, warm_up, work):
    os.setsid()
    warm_up()
    pipe.send("ready")
    pipe.recv()
    work()
    pipe.send("done")
