"""Worker processes, each of which can die without harm to the others.

`concurrent.futures` gives up its whole pool when one worker is killed, and cannot tell which job it had.
"""

import contextlib
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from xcodec.cli import console, signals

Job = TypeVar("Job")
Result = TypeVar("Result")


class Worker:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, function), daemon=True)
        with theirs:
            self.process.start()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


def run(function: Callable[[Job], Result], jobs: Iterable[Job], count: int) -> Iterator[tuple[Job, Result | None]]:
    """Each job with its result as it finishes, or with None if its worker died.

    If the system allows fewer than `count` workers, those do the jobs, and if it allows none, this process does.
    """
    waiting = iter(jobs)
    workers: list[Worker] = []
    busy: dict[Worker, Job] = {}

    def assign() -> None:
        nonlocal count, waiting
        while len(busy) < count and (job := next(waiting, None)) is not None:
            if len(workers) == len(busy) and not _add_worker(workers, function):
                count, waiting = len(workers), chain([job], waiting)
                return
            worker = next(each for each in workers if each not in busy)
            busy[worker] = job
            with contextlib.suppress(OSError):  # A dead worker is noticed when its answer is due.
                worker.connection.send(job)

    try:
        assign()
        while busy:
            ready = wait([worker.connection for worker in busy])
            worker = next(each for each in busy if each.connection in ready)
            try:
                result = worker.connection.recv()
            except (EOFError, OSError):
                result = None
                worker.stop()
                workers.remove(worker)
            job = busy.pop(worker)
            assign()
            yield job, result
        yield from ((job, function(job)) for job in waiting)
    finally:
        with signals.held():
            for worker in workers:
                worker.stop()


def _add_worker(workers: list[Worker], function: Callable[[Any], Any]) -> bool:
    """False if the system is out of processes or descriptors."""
    try:
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # Starting it unblocks SIGINT, so that must be over by now.
        # Ctrl-C reaches the whole process group. Workers leave it to the parent.
        with signals.held():
            workers.append(Worker(function))
    except OSError:
        return False
    return True


def _serve(connection: Connection, function: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # For systems that cannot block it.
    console.silence_libraries()
    with contextlib.suppress(EOFError, OSError):  # The parent has gone.
        while True:
            connection.send(function(connection.recv()))
