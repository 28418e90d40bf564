"""Importing this module teaches Pillow to open and save `.xca` files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from numbers import Real
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile

from xcodec import container
from xcodec.container.file import File
from xcodec.container.header import storable
from xcodec.errors import InputError, XcodecError
from xcodec.files import exif, pil
from xcodec.model.arrays import Array
from xcodec.model.limits import MAX_SAMPLES, Budget
from xcodec.model.options import Options, whole
from xcodec.model.raster import Colour, Raster, Source
from xcodec.pipeline import decoder
from xcodec.pipeline.stored import open_image
from xcodec.runtime import Runtime, available_cores

__all__: list[str] = []

# The sources whose stacks open as frames along their leading axes.
_PAGED = (Source.IMAGE, Source.PLANAR, Source.PLANAR_RGB)


class _FileError(XcodecError, OSError):
    """Pillow's callers expect OSError from a bad file, and xcodec's expect XcodecError."""


@contextmanager
def _as_file_error() -> Iterator[None]:
    try:
        yield
    except XcodecError as error:
        raise _FileError(str(error)) from error


class _XcaImageFile(ImageFile.ImageFile):
    format = "XCA"
    format_description = "xcodec cross approximation"
    # A pickle or a copy keeps only the current frame's pixels. These defaults make it a loaded, single-frame image.
    n_frames, is_animated = 1, False
    _frame, _pending = 0, False
    _frames: Array | None = None

    def _open(self) -> None:
        assert self.fp is not None
        self._start = self.fp.tell()
        with _as_file_error():
            header = container.peek(self.fp)
        colour = Colour.GREY if header.colour == Colour.NONE else header.colour
        # Pillow has no mode for int8 or int16, but its 32-bit mode holds them without loss.
        self._dtype = np.dtype("int32" if header.dtype.name in ("int8", "int16") else header.dtype.name)
        mode = pil.mode_of(colour, self._dtype)
        if len(header.shape) < 2:
            raise _FileError("Pillow has no mode for an array of one axis; use xcodec.decode")
        if header.colour == Colour.NONE and len(header.shape) > 2 and header.source not in _PAGED:
            raise _FileError(f"Pillow has no mode for bands of shape {header.shape}; use xcodec.decode")
        if mode is None:
            raise _FileError(f"Pillow has no mode for {colour.name} samples of {header.dtype}; use xcodec.decode")
        self._frame_mode, self._frame_shape = mode, header.shape[-colour.axes :]
        self._durations = header.metadata.durations
        self.n_frames = int(np.prod(header.shape[: -colour.axes]))
        self.is_animated = self.n_frames > 1
        self.info.update(pil.to_info(header.metadata))
        self._select(0)

    def seek(self, frame: int) -> None:
        if not 0 <= frame < self.n_frames:
            raise EOFError(f"there is no frame {frame}")
        if frame != self._frame:
            self._select(frame)

    def tell(self) -> int:
        return self._frame

    def load(self) -> Any:
        if self._pending:
            if self._frames is None:
                self._frames = self._decode()
            frame = pil.to_image(self._frames[self._frame].astype(self._dtype, copy=False), self.mode)
            self.im, self.readonly, self._pending = (frame.copy() if frame.readonly else frame).im, 0, False
            if not self.is_animated:
                self._frames = None
        return Image.Image.load(self)

    def verify(self) -> None:
        """Check the file's checksums and structure. As with any format, it must be opened again to be loaded."""
        if self._pending and self._frames is None:  # Otherwise, loading has already checked them.
            with _as_file_error():
                image = open_image(File(self._read()), Budget())
                for number, region in enumerate(image.grid):
                    image.chunk(number, region)
        super().verify()

    def close(self) -> None:
        self._frames = None
        super().close()

    def _select(self, frame: int) -> None:
        self._frame, self._pending = frame, True
        # Operations in place, such as `thumbnail` and `putalpha`, may have changed these.
        self._mode, self._size = self._frame_mode, (self._frame_shape[1], self._frame_shape[0])
        if self._durations:
            self.info["duration"] = self._durations[frame]

    def _read(self) -> bytes:
        if self.fp is None:
            raise ValueError("Operation on closed image")
        self.fp.seek(self._start)
        return self.fp.read()

    def _decode(self) -> Array:
        with _as_file_error():
            samples = decoder.decode_samples(self._read(), MAX_SAMPLES, Runtime(available_cores()))
        super().verify()  # Pillow's `verify` releases the file, and closes it if Pillow opened it.
        return samples.reshape(-1, *self._frame_shape)


def _save(image: Image.Image, stream: IO[bytes], _name: str | bytes) -> None:
    _write(image, pil.from_still(image), stream)


def _save_all(image: Image.Image, stream: IO[bytes], name: str | bytes) -> None:
    given = {name: value for name, value in image.encoderinfo.items() if value is not None}
    images = [image, *given.get("append_images", ())]
    if len(images) == 1 and getattr(image, "n_frames", 1) == 1:
        return _save(image, stream, name)
    current = image.tell()
    raster = pil.from_frames(images, whole("the sample limit", given.get("max_samples", MAX_SAMPLES)))
    image.seek(current)
    durations = given.get("duration", raster.metadata.durations)
    durations = tuple(durations) if np.ndim(durations) else (durations,) * raster.frames
    if len(durations) not in (0, raster.frames):
        raise InputError(f"{len(durations)} durations were given for {raster.frames} frames")
    plays = (given["loop"],) if "loop" in given else raster.metadata.plays
    for number in (*durations, *plays):
        if not isinstance(number, Real):
            raise InputError(f"duration and loop take numbers, not {number!r}")
    _write(image, replace(raster, metadata=replace(raster.metadata, durations=durations, plays=plays)), stream)


def _write(image: Image.Image, raster: Raster, stream: IO[bytes]) -> None:
    from xcodec.pipeline import encoder

    given = image.encoderinfo
    options = Options(**{field.name: given[field.name] for field in fields(Options) if field.name in given})
    # Pillow holds a TIFF's EXIF outside `info`.
    tags = (
        {}
        if "exif" in image.info
        else {"exif": exif.to_bytes(exif.descriptive(image.getexif().tobytes().removeprefix(exif.PREFIX)))}
    )
    metadata = replace(
        pil.from_info(tags | image.info | given), durations=raster.metadata.durations, plays=raster.metadata.plays
    )
    metadata = storable(exif.stripped(metadata) if given.get("strip") else metadata, raster.frames)
    if given.get("lossless"):
        options = replace(options, max_error=0)
    encoded = encoder.encode(replace(raster, metadata=metadata), options, Runtime(available_cores()))
    stream.write(encoded.data)
    for harm in encoded.harms:
        warnings.warn(f"xcodec: {harm}", stacklevel=4)


Image.register_open("XCA", _XcaImageFile, lambda start: start.startswith(container.MAGIC))
Image.register_save("XCA", _save)
Image.register_save_all("XCA", _save_all)
Image.register_extension("XCA", ".xca")
Image.register_mime("XCA", "image/x-xca")
