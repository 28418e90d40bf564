"""Threads and progress: how a job runs, which never changes what it produces."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from dataclasses import dataclass
from typing import TypeVar

from xcodec.runtime.blas import is_held, serial_blas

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
        """`function` of each item, in order."""
        todo = list(items)
        results: list[Result] = []
        context, threaded = copy_context(), min(self.threads, len(todo)) > 1
        # Some BLAS libraries have a setting for each thread.
        setting = serial_blas if threaded and is_held() else nullcontext

        def in_context(item: Item) -> Result:
            # numpy keeps its error settings in a context variable, which a new thread lacks.
            with setting():
                return context.copy().run(function, item)

        pool = ThreadPoolExecutor(self.threads)
        try:
            self.report(stage, 0, len(todo))
            for result in (pool.map if threaded else map)(in_context, todo):
                results.append(result)
                self.report(stage, len(results), len(todo))
        finally:
            pool.shutdown(cancel_futures=True)
        return results
