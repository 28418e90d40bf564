"""Threads and progress: how a job runs, which never changes what it produces."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from xcodec.runtime.blas import serial_blas

__all__ = ["Progress", "Runtime", "available_cores", "serial_blas"]

Item = TypeVar("Item")
Result = TypeVar("Result")

# Called with a stage's name, the steps done, and the steps expected.
Progress = Callable[[str, int, int], None]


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
        """`function` of each item, in order, with BLAS limited to one thread."""
        todo = list(items)
        results: list[Result] = []
        self.report(stage, 0, len(todo))
        with _mapper(min(self.threads, len(todo))) as mapper, serial_blas():
            for result in mapper(function, todo):
                results.append(result)
                self.report(stage, len(results), len(todo))
        return results


@contextmanager
def _mapper(threads: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A function like the built-in `map` that runs on so many threads."""
    if threads <= 1:
        yield map
        return
    from concurrent.futures import ThreadPoolExecutor

    context = copy_context()

    def in_worker(function: Callable[[Item], Result], item: Item) -> Result:
        # A new thread inherits neither numpy's error settings, a context variable, nor a per-thread BLAS limit.
        with serial_blas():
            return context.copy().run(function, item)

    pool = ThreadPoolExecutor(threads)
    try:
        yield lambda function, items: pool.map(partial(in_worker, function), items)
    finally:
        pool.shutdown(cancel_futures=True)
