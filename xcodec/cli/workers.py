"""Worker processes, each of which can die without harm to the others.

`concurrent.futures` gives up its whole pool when one worker is killed, and cannot tell which job it had.
"""

import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


class Worker:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, function), daemon=True)
        # Ctrl-C reaches the whole process group. Workers inherit this, and leave it to the parent.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self.process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        theirs.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


def run(function: Callable[[Job], Result], jobs: Iterable[Job], count: int) -> Iterator[tuple[Job, Result | None]]:
    """Each job with its result as it finishes, or with None if its worker died."""
    waiting = iter(jobs)
    workers: list[Worker] = []
    busy: dict[Worker, Job] = {}

    def assign() -> None:
        while len(busy) < count and (job := next(waiting, None)) is not None:
            if len(workers) == len(busy):
                workers.append(Worker(function))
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
    finally:
        for worker in workers:
            worker.stop()


def _serve(connection: Connection, function: Callable[[Any], Any]) -> None:
    with contextlib.suppress(EOFError, OSError):  # The parent has gone.
        while True:
            connection.send(function(connection.recv()))
