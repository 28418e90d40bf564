"""Threads and progress: how a job runs, which never changes what it produces."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

from xcodec.runtime.blas import serial_blas
from xcodec.runtime.immutable import immutable

__all__ = ["Progress", "Runtime", "available_cores", "serial_blas"]

Item = TypeVar("Item")
Result = TypeVar("Result")

# Called with a stage's name, the steps done, and the steps expected.
Progress = Callable[[str, int, int], None]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@immutable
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
        with serial_blas():
            return list(self.stream(stage, function, todo, ahead=len(todo)))

    def stream(
        self, stage: str, function: Callable[[Item], Result], items: Iterable[Item], ahead: int = 1
    ) -> Generator[Result, None, None]:
        """As `map`, but only `ahead` results more than there are threads are made before they are taken."""
        todo, context = list(items), copy_context()

        def run(item: Item) -> Result:
            # A new thread inherits neither numpy's error settings, a context variable, nor a per-thread BLAS limit.
            with serial_blas():
                return context.copy().run(function, item)

        if min(self.threads, len(todo)) <= 1:
            yield from map(run, self.track(stage, todo))
            return
        from concurrent.futures import ThreadPoolExecutor

        pool, waiting, interrupted = ThreadPoolExecutor(self.threads), iter(todo), False
        try:
            queue = deque(pool.submit(run, item) for item in islice(waiting, self.threads + ahead))
            for _ in self.track(stage, todo):
                yield queue.popleft().result()
                queue.extend(pool.submit(run, item) for item in islice(waiting, 1))
        except BaseException as error:
            # A chunk can take many seconds, and Ctrl-C should not.
            interrupted = not isinstance(error, Exception | GeneratorExit)
            raise
        finally:
            pool.shutdown(wait=not interrupted, cancel_futures=True)

    def for_each_of(self, count: int) -> "Runtime":
        """For the work within one of so many items, which are themselves run side by side."""
        return self if count == 1 else Runtime()
