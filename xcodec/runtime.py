"""Threads and progress: how a job runs, which never changes what it produces."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Called with a stage's name, the steps done, and the steps expected.
Progress = Callable[[str, int, int], None]

_blas_lock = threading.Lock()
_blas_limits = ExitStack()
_blas_users = 0


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Runtime:
    threads: int = 1
    progress: Progress | None = None

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(stage, done, total)

    def track(self, stage: str, items: Sequence[Item]) -> Iterator[Item]:
        for done, item in enumerate(items):
            self.report(stage, done, len(items))
            yield item
        self.report(stage, len(items), len(items))

    def map(self, stage: str, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`function` of each item, in order."""
        todo = list(items)
        results: list[Result] = []
        context = copy_context()

        def in_context(item: Item) -> Result:
            # numpy keeps its error settings in a context variable, which a new thread lacks.
            return context.copy().run(function, item)

        pool = ThreadPoolExecutor(self.threads)
        try:
            self.report(stage, 0, len(todo))
            for result in (pool.map if min(self.threads, len(todo)) > 1 else map)(in_context, todo):
                results.append(result)
                self.report(stage, len(results), len(todo))
        finally:
            pool.shutdown(cancel_futures=True)
        return results


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold the loaded BLAS libraries to one thread, since their rounding depends on the count.

    The limit is process-wide, so it is lifted only when the last concurrent caller leaves.
    """
    from threadpoolctl import threadpool_limits

    global _blas_users
    with _blas_lock:
        _blas_limits.enter_context(threadpool_limits(1, "blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limits.close()
