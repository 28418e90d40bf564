"""Running a conversion over many files. Workers compute, and only the parent gives an output its name."""

import os
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import field, replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from xcodec.cli import console, series, signals, tasks
from xcodec.cli.console import FAILED, WRONG_USAGE
from xcodec.cli.outputs import Outputs, mirror_folders
from xcodec.cli.tasks import STANDARD, Plan, Task
from xcodec.errors import NodataError, XcodecError
from xcodec.files import atomic, formats
from xcodec.files.content import Content
from xcodec.files.scratch import Scratch
from xcodec.files.segments import Finished
from xcodec.runtime import Progress, Runtime
from xcodec.runtime.immutable import immutable

# The summary names no more kinds of skipped file than this.
MOST_KINDS = 12


@immutable
class Converted:
    """One file's output, its details for `--json` and for people, and any warnings.

    `companion` is the second file of a format that has two, by its extension.
    """

    output: Finished
    extension: str
    details: dict[str, Any]
    summary: str
    notes: list[str] = field(default_factory=list)
    companion: Mapping[str, Finished] = field(default_factory=dict)
    table: Sequence[str] = ()  # Further lines for people.
    input_bytes: int = 0
    seconds: float = 0

    @property
    def folder(self) -> Path | None:
        """The output, if it is a temporary folder of files."""
        return self.output if isinstance(self.output, Path) and self.output.is_dir() else None

    @property
    def size(self) -> int:
        files = series.files_in(self.folder) if self.folder else [self.output, *self.companion.values()]
        return sum(each.stat().st_size if isinstance(each, Path) else sum(map(len, each)) for each in files)


@immutable
class Given:
    """One input. It is read on demand, so that its bytes can be freed once they are parsed.

    `path` is None for a pipe, and `more_bytes` is the size of the other file of a pair.
    """

    read: Callable[[], Content]
    path: Path | None = None
    more_bytes: int = 0
    scratch: Scratch = field(default_factory=Scratch)


@immutable
class Failure:
    """Why a file has no output, and the exit status that this calls for."""

    cause: str
    status: int = FAILED

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        return cls(explain(error), WRONG_USAGE if isinstance(error, NodataError) else FAILED)


KILLED = Failure("its worker process was killed, perhaps for lack of memory")

Converter = Callable[[Given, Runtime], Converted]


@immutable
class Settings:
    force: bool
    jobs: int
    quiet: bool
    as_json: bool


@immutable
class Job:
    """`data` is the input when only the parent can read it, as with a pipe."""

    number: int
    source: str
    data: Content | None
    scratch: Scratch
    more_bytes: int = 0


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
    started, sizes = time.perf_counter(), [job.more_bytes]

    def read() -> Content:
        data = tasks.load(job.source, job.scratch) if job.data is None else job.data
        sizes.append(len(data))
        return data

    try:
        converted = convert(Given(read, tasks.path_of(job.source), job.more_bytes, job.scratch), runtime)
    except Exception as error:
        return Failure.of(error)
    return replace(converted, input_bytes=sum(sizes), seconds=time.perf_counter() - started)


class Batch:
    """`extension` is that of the outputs, if it is known before a file is converted."""

    def __init__(self, plan: Plan, convert: Converter, extension: str | None, settings: Settings) -> None:
        if settings.as_json and any(task.target is None and not task.problem for task in plan.tasks):
            raise click.UsageError("--json and the data cannot share standard output; give -o")
        self._plan, self._convert, self._extension, self._settings = plan, convert, extension, settings
        self._outputs = Outputs([file for task in plan.tasks for file in task.files], settings.force)
        self._finished: dict[int, Callable[[], None]] = {}
        self._scratches: dict[int, Scratch] = {}
        self._reported = self._failed = self._read = self._written = self._status = 0

    def run(self) -> int:
        """The exit status."""
        started, total = time.perf_counter(), len(self._plan.tasks)
        with (
            console.progress_bar(wanted=not self._settings.quiet) as progress,
            self._cleaning(),
            closing(self._results(progress if total == 1 else None)) as results,
        ):
            for job, result in results:
                self._finish(job.number, result or KILLED)
                if progress and total > 1:
                    progress("files", self._reported + len(self._finished), total)
        if (total != 1 or self._plan.skipped) and not self._settings.quiet:
            count = self._plan.skipped.total()
            skipped = f", {count} skipped as another kind of file ({self._skipped_kinds()})" if count else ""
            console.tell(
                f"{total - self._failed} of {total} files done, {self._failed} failed{skipped}: "
                f"{console.size(self._read)} -> {console.size(self._written)} in {time.perf_counter() - started:.1f} s"
            )
        # It is a failure if the only images were in refused formats, but not if there were no images at all.
        refused = [kind for name in self._plan.skipped if (kind := formats.FORMATS.get(name)) and kind.advice]
        if refused and not total and self._extension == "xca":
            for kind in refused:
                console.complain(kind.refusal)
            return FAILED
        return self._status

    @contextmanager
    def _cleaning(self) -> Iterator[None]:
        """Remove the temporary files of the jobs that were cut short, once their workers have ended."""
        try:
            yield
        finally:
            with signals.held():
                for scratch in self._scratches.values():
                    scratch.remove()

    def _skipped_kinds(self) -> str:
        """The counts of skipped files by kind, with known formats first."""
        counts = sorted(self._plan.skipped.most_common(), key=lambda each: each[0] not in formats.FORMATS)
        titles = {name: kind.title for name, kind in formats.FORMATS.items()} | {"xca": ".xca"}
        named = [f"{count} {titles.get(name, name)}" for name, count in counts[:MOST_KINDS]]
        rest = sum(count for _, count in counts[MOST_KINDS:])
        return ", ".join([*named, f"{rest} others"] if rest else named)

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
                is_file = task.target and (task.bare or not atomic.is_stream(task.target))
                output = task.output(self._extension) if self._extension else task.target
                scratch = self._scratches[number] = Scratch(output if is_file else None, swept=True)
                data = None if task.series or tasks.is_regular(task.source) else tasks.load(task.source, scratch)
                more = sum(os.path.getsize(file) for file in task.pair if Path(file) != Path(task.source))
                if self._extension or not task.bare:
                    self._outputs.check(task.output(self._extension or ""))
            except (XcodecError, OSError) as error:
                self._finish(number, Failure.of(error))
            else:
                yield Job(number, task.source, Content() if task.series else data, scratch, more)

    def _finish(self, number: int, result: Converted | Failure) -> None:
        """Write at once, but report in the order of the inputs."""
        signals.check()
        task = self._plan.tasks[number]
        if isinstance(result, Converted):
            try:
                mirror_folders(task)
                path, size = task.output(result.extension), result.size
                if result.folder:
                    paths = self._outputs.publish_folder(task.folder or task.target, result.folder, task.files)
                else:
                    paths = self._outputs.publish(path, result.output, result.companion, task.files)
            except (XcodecError, OSError) as error:
                result = Failure.of(error)
        if number in self._scratches:
            self._scratches[number].remove()
            del self._scratches[number]
        if isinstance(result, Converted):
            self._read, self._written = self._read + result.input_bytes, self._written + size
            emptied = replace(result, output=[], companion={})
            self._finished[number] = partial(self._report, task, emptied, size, paths)
        else:
            self._failed, self._status = self._failed + 1, max(self._status, result.status)
            self._finished[number] = partial(report_failure, task.source, result.cause, self._settings.as_json)
        while self._reported in self._finished:
            self._finished.pop(self._reported)()
            self._reported += 1

    def _report(self, task: Task, result: Converted, size: int, paths: list[Path]) -> None:
        output = paths[0] if paths else STANDARD
        if self._settings.as_json:
            names = {"input": console.text(task.source), "output": console.text(output)}
            names |= {"companion": console.text(paths[1])} if paths[1:] else {}
            last = {"notes": list(map(console.text, result.notes)), "seconds": round(result.seconds, 3)}
            console.show_json(names | {"bytes": size, **result.details, **last})
        elif not self._settings.quiet:
            sizes = f"{console.size(result.input_bytes)} -> {console.size(size)}"
            status = f"{task.source} -> {' and '.join(map(str, paths)) or STANDARD}: {sizes}, {result.summary}"
            console.tell(status, *result.table)
        for note in result.notes if not self._settings.quiet else ():
            console.complain(f"{task.source}: note: {note}")
