"""Threads and progress: how a job runs, which never changes what it produces."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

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
        self.report(stage, 0, len(todo))
        with self._mapper(len(todo)) as mapper:
            for result in mapper(function, todo):
                results.append(result)
                self.report(stage, len(results), len(todo))
        return results

    @contextmanager
    def _mapper(self, count: int) -> Iterator[Callable[..., Iterator[Any]]]:
        if min(self.threads, count) <= 1:
            yield map
            return
        from concurrent.futures import ThreadPoolExecutor

        # Some BLAS libraries have a setting for each thread.
        context, setting = copy_context(), serial_blas if is_held() else nullcontext

        def in_context(function: Callable[[Item], Result], item: Item) -> Result:
            # numpy keeps its error settings in a context variable, which a new thread lacks.
            with setting():
                return context.copy().run(function, item)

        pool = ThreadPoolExecutor(self.threads)
        try:
            yield lambda function, items: pool.map(partial(in_context, function), items)
        finally:
            pool.shutdown(cancel_futures=True)
