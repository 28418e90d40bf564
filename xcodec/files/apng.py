"""Finding and composing an APNG's frames. Pillow and imagecodecs both get partial alpha wrong when they blend."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xcodec.errors import InputError
from xcodec.model.arrays import Array

CLEAR, RESTORE = 1, 2


class FrameControl(NamedTuple):
    """An fcTL chunk."""

    sequence: int
    width: int
    height: int
    left: int
    top: int
    numerator: int
    denominator: int
    dispose: int = 0
    blend: int = 0

    @classmethod
    def unpack(cls, body: bytes) -> "FrameControl":
        return cls(*struct.unpack(">5I2H2B", body))

    def pack(self) -> bytes:
        return struct.pack(">5I2H2B", *self)

    @property
    def milliseconds(self) -> float:
        return 1000 * self.numerator / (self.denominator or 100)


def frames(chunks: Sequence[tuple[bytes, bytes]], height: int, width: int) -> list[tuple[FrameControl, list[bytes]]]:
    """Each frame with its data, or none for a still. A default image, which precedes the frames, is left out."""
    kinds = [kind for kind, _ in chunks]
    if b"acTL" not in kinds[: kinds.index(b"IDAT")]:
        return []
    found: list[tuple[FrameControl, list[bytes]]] = []
    numbers = []
    for kind, body in chunks:
        if kind in (b"fcTL", b"fdAT"):
            numbers.append(int.from_bytes(body[:4]))
        if kind == b"fcTL":
            found.append((FrameControl.unpack(body), []))
        elif found and kind in (b"IDAT", b"fdAT"):
            found[-1][1].append(body if kind == b"IDAT" else body[4:])
    count = int.from_bytes(chunks[kinds.index(b"acTL")][1][:4])
    if count != len(found):
        raise InputError(f"the APNG declares {count} frames, and has {len(found)}")
    if numbers != list(range(len(numbers))):
        raise InputError("chunks of the APNG's frames are missing or out of order")
    if any(each.left + each.width > width or each.top + each.height > height for each, _ in found):
        raise InputError("a frame of the PNG lies outside its canvas")
    return found


def compose(height: int, width: int, controls: Sequence[FrameControl], patches: Sequence[Array]) -> Array:
    """Whole frames as they are shown. They have alpha if the patches do, or if the canvas shows through."""
    channels, dtype = np.atleast_3d(patches[0]).shape[2], patches[0].dtype
    has_alpha, opaque = channels % 2 == 0, np.iinfo(dtype).max
    canvas = np.zeros((height, width, channels + (not has_alpha)), dtype)
    shown = np.empty((len(patches), *canvas.shape), dtype)
    for frame, control, patch in zip(shown, controls, patches, strict=True):
        window = canvas[control.top : control.top + control.height, control.left : control.left + control.width]
        before = window.copy()
        over = patch if has_alpha else np.dstack([patch, np.full(patch.shape[:2], opaque, dtype)])
        window[...] = _blend(over, window, opaque) if control.blend else over
        frame[...] = canvas
        if control.dispose in (CLEAR, RESTORE):
            window[...] = 0 if control.dispose == CLEAR else before
    if has_alpha or (shown[..., -1] < opaque).any():
        return shown
    return shown[..., :3] if channels == 3 else shown[..., 0]


def _blend(over: Array, under: Array, opaque: int) -> Array:
    upper = over[..., -1:] / opaque
    lower = under[..., -1:] / opaque * (1 - upper)
    total = upper + lower
    mixed = np.dstack([(over[..., :-1] * upper + under[..., :-1] * lower) / np.where(total, total, 1), total * opaque])
    return np.where(lower > 0, np.rint(mixed), over)
