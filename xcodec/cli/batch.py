"""Running a conversion over many files. Workers compute; only the parent writes."""

import os
import stat
import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from xcodec.cli import console, signals, tasks
from xcodec.cli.console import FAILED, WRONG_USAGE
from xcodec.cli.tasks import STANDARD, Plan, Task
from xcodec.errors import NodataError, OutputError, XcodecError
from xcodec.files import access, atomic
from xcodec.runtime import Progress, Runtime


@dataclass(frozen=True)
class Converted:
    """One file's output, its details for `--json` and for people, and any warnings."""

    data: bytes
    extension: str
    details: dict[str, Any]
    summary: str
    notes: list[str] = field(default_factory=list)
    input_bytes: int = 0
    seconds: float = 0


@dataclass(frozen=True)
class Failure:
    """Why a file has no output, and the exit status that this calls for."""

    cause: str
    status: int = FAILED

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        return cls(explain(error), WRONG_USAGE if isinstance(error, NodataError) else FAILED)


KILLED = Failure("its worker process was killed, perhaps for lack of memory")

# Takes a function that reads the input, so that the input's bytes can be freed once they are parsed.
Converter = Callable[[Callable[[], bytes], Runtime], Converted]


@dataclass(frozen=True)
class Settings:
    force: bool
    jobs: int
    quiet: bool
    as_json: bool


@dataclass(frozen=True)
class Job:
    """`data` is the input when only the parent can read it, as with a pipe."""

    number: int
    source: str
    data: bytes | None


class Outputs:
    """Writes files, but never over an input or another output of the same command, nor more open than an input."""

    def __init__(self, inputs: list[str], force: bool) -> None:
        self._force = force
        files: dict[str, int | str] = {source: 0 if source == STANDARD else source for source in inputs}
        self._protected = {_identity(file): "an input" for file in files.values()}
        self._access = {source: access.of(file) for source, file in files.items()}

    def check(self, path: Path | None) -> None:
        if path is None and sys.stdout.isatty():
            raise OutputError("binary data does not go to a terminal; redirect it, or use -o")
        if (key := _identity(path or 1)) and key in self._protected:
            raise OutputError(
                f"{path or 'standard output'} is {self._protected[key]} of this command, and is never overwritten"
            )
        if path:
            atomic.check_free(path, force=self._force)

    def write(self, path: Path | None, data: bytes, source: str | None = None) -> None:
        """`source` is the input that the data was made from, unless it was made from all of them."""
        signals.check()
        self.check(path)
        if path is None:
            return console.show_bytes(data)
        sources = self._access.values() if source is None else [self._access[source]]
        try:
            atomic.write(path, data, force=self._force, sources=list(filter(None, sources)))
        except BrokenPipeError:
            raise console.PipeClosed from None
        self._protected[_identity(path)] = "another output"


def _identity(file: int | str | Path) -> tuple[int, int] | None:
    """The same for all names of a regular file, and None for anything else."""
    try:
        status = os.stat(file)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _mirror_folders(task: Task) -> None:
    """A private folder's copy is private too."""
    if task.target:
        pairs = zip(task.target.parents[: task.mirrored], Path(task.source).parents, strict=False)
        for copy, folder in reversed(list(pairs)):
            with suppress(OSError):  # Writing the file then tells what is wrong.
                atomic.make_folder(copy, access.of(folder))


def explain(error: Exception) -> str:
    if isinstance(error, XcodecError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return "there is not enough memory" if isinstance(error, MemoryError) else f"internal error: {error!r}"


def report_failure(source: str, cause: str, as_json: bool) -> None:
    signals.check()
    console.complain(f"{source}: {cause}")
    if as_json:
        console.show_json({"input": console.text(source), "error": console.text(cause), "notes": []})


def _convert(convert: Converter, runtime: Runtime, job: Job) -> Converted | Failure:
    """The result, or why there is none. Nothing that one file does may end the batch."""
    started, sizes = time.perf_counter(), []

    def read() -> bytes:
        data = tasks.read(job.source) if job.data is None else job.data
        sizes.append(len(data))
        return data

    try:
        converted = convert(read, runtime)
    except Exception as error:
        return Failure.of(error)
    return replace(converted, input_bytes=sum(sizes), seconds=time.perf_counter() - started)


class Batch:
    """`extension` is that of the outputs, if it is known before a file is converted."""

    def __init__(self, plan: Plan, convert: Converter, extension: str | None, settings: Settings) -> None:
        if settings.as_json and any(task.target is None and not task.problem for task in plan.tasks):
            raise click.UsageError("--json and the data cannot share standard output; give -o")
        self._plan, self._convert, self._extension, self._settings = plan, convert, extension, settings
        self._outputs = Outputs([task.source for task in plan.tasks], settings.force)
        self._finished: dict[int, Callable[[], None]] = {}
        self._reported = self._failed = self._read = self._written = self._status = 0

    def run(self) -> int:
        """The exit status."""
        started, total = time.perf_counter(), len(self._plan.tasks)
        with (
            console.progress_bar(wanted=not self._settings.quiet) as progress,
            closing(self._results(progress if total == 1 else None)) as results,
        ):
            for job, result in results:
                self._finish(job.number, result or KILLED)
                if progress and total > 1:
                    progress("files", self._reported + len(self._finished), total)
        if (total != 1 or self._plan.skipped) and not self._settings.quiet:
            skipped = f", {self._plan.skipped} skipped as another kind of file" if self._plan.skipped else ""
            console.tell(
                f"{total - self._failed} of {total} files done, {self._failed} failed{skipped}: "
                f"{console.size(self._read)} -> {console.size(self._written)} in {time.perf_counter() - started:.1f} s"
            )
        return self._status

    def _results(self, progress: Progress | None) -> Generator[tuple[Job, Converted | Failure | None], None, None]:
        count = max(1, min(self._settings.jobs, len(self._plan.tasks)))
        convert = partial(_convert, self._convert, Runtime(self._settings.jobs // count, progress))
        if count == 1:
            yield from ((job, convert(job)) for job in self._jobs())
        else:
            from xcodec.cli import workers

            yield from workers.run(convert, self._jobs(), count)

    def _jobs(self) -> Iterator[Job]:
        """The tasks that pass the checks which need no conversion."""
        for number, task in enumerate(self._plan.tasks):
            try:
                if task.problem:
                    raise XcodecError(task.problem)
                shared = os.path.isfile(task.source) and not tasks.is_descriptor(task.source)
                data = None if shared else tasks.read(task.source)
                if self._extension or not task.bare:
                    self._outputs.check(task.output(self._extension or ""))
            except (XcodecError, OSError) as error:
                self._finish(number, Failure.of(error))
            else:
                yield Job(number, task.source, data)

    def _finish(self, number: int, result: Converted | Failure) -> None:
        """Write at once, but report in the order of the inputs."""
        signals.check()
        task = self._plan.tasks[number]
        if isinstance(result, Converted):
            try:
                _mirror_folders(task)
                self._outputs.write(task.output(result.extension), result.data, task.source)
            except (XcodecError, OSError) as error:
                result = Failure.of(error)
        if isinstance(result, Converted):
            self._read, self._written = self._read + result.input_bytes, self._written + len(result.data)
            self._finished[number] = partial(self._report, task, replace(result, data=b""), len(result.data))
        else:
            self._failed, self._status = self._failed + 1, max(self._status, result.status)
            self._finished[number] = partial(report_failure, task.source, result.cause, self._settings.as_json)
        while self._reported in self._finished:
            self._finished.pop(self._reported)()
            self._reported += 1

    def _report(self, task: Task, result: Converted, size: int) -> None:
        output = task.output(result.extension) or STANDARD
        if self._settings.as_json:
            names = {"input": console.text(task.source), "output": console.text(output)}
            last = {"notes": list(map(console.text, result.notes)), "seconds": round(result.seconds, 3)}
            console.show_json(names | {"bytes": size, **result.details, **last})
        elif not self._settings.quiet:
            sizes = f"{console.size(result.input_bytes)} -> {console.size(size)}"
            console.tell(f"{task.source} -> {output}: {sizes}, {result.summary}")
        for note in result.notes if not self._settings.quiet else ():
            console.complain(f"{task.source}: note: {note}")
