"""An output while it is being made: in memory, or in a temporary file that is later moved into place."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from xcodec.files import plain, views
from xcodec.files.content import Content
from xcodec.files.scratch import Scratch
from xcodec.files.segments import Deferred, Finished, Segment, as_segment, buffers
from xcodec.model.lazy import LazyArray, Samples
from xcodec.runtime import Runtime

Builder: TypeAlias = Callable[["Draft"], None]


class Draft:
    """A builder writes to just one of `path`, `content` and `stream`. The last two are in memory unless `streamed`."""

    def __init__(self, scratch: Scratch, runtime: Runtime, *, streamed: bool) -> None:
        self.scratch, self.runtime, self.streamed = scratch, runtime, streamed
        self._path: Path | None = None
        self._content: Content | None = None

    @property
    def path(self) -> Path:
        """For a library that creates the file itself."""
        self._path = self._path or self.scratch.new_path()
        return self._path

    @property
    def content(self) -> Content:
        if self._content is None:
            self._content = Content(self.path, "xb+") if self.streamed else Content()
        return self._content

    @contextmanager
    def stream(self) -> Iterator[BinaryIO]:
        """A seekable file, for reading too."""
        with self.scratch.writing(), self.path.open("xb+") if self.streamed else io.BytesIO() as file:
            yield file
            if isinstance(file, io.BytesIO):
                self._content = Content(file.getvalue())

    def spare(self) -> "Draft":
        """For a stage on the way to the output."""
        return Draft(self.scratch, self.runtime, streamed=self.streamed)

    def fill(self, target: Any, samples: Samples) -> None:
        """Do `target[region] = samples[region]` all over, with a progress bar, decoding each chunk once.

        Several threads read. This one assigns, in the order of the regions, so a library that lays a file out as it
        goes gives the same bytes for any number of threads.
        """
        todo = views.regions(samples)
        with closing(self.runtime.stream("chunks", samples.__getitem__, todo, ahead=1)) as blocks:
            for region, block in zip(todo, blocks, strict=True):
                target[region] = block

    def append(self, segments: Sequence[Segment]) -> None:
        if self.streamed:
            self.scratch.check_room(sum(map(len, segments)))
        content = self.content
        for segment in segments:
            if isinstance(segment, Deferred):
                offset = len(content)
                content.extend(len(segment))
                target = plain.FileArray(content, offset, segment.samples.shape, segment.dtype, segment.order)
                self.fill(target, views.converted(segment.samples, segment.checked, segment.samples.dtype))
            else:
                content.append(*buffers([segment]))

    def spooled(self, samples: LazyArray, shape: tuple[int, ...]) -> LazyArray:
        """A copy in a temporary file, with a new shape. Any part of it is cheap to read."""
        copy = self.spare()
        with self.scratch.writing():
            copy.append([as_segment(samples)])
        return plain.FileArray(copy.content, 0, shape, samples.dtype)

    def finished(self, source: "Sequence[Segment] | Builder | None" = None) -> Finished:
        """What has been written, or else the output of a format's module."""
        with self.scratch.writing():
            if callable(source):
                source(self)
            elif source is not None and not any(isinstance(each, Deferred) for each in source):
                return source
            elif source is not None:
                self.append(source)
            if self._path is None:
                return [self.content[:]]
            if self._content is not None:
                self._content.close()
            return self._path
