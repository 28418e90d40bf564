"""GIF, through Pillow."""

from collections.abc import Iterator
from dataclasses import replace

from PIL import GifImagePlugin

from xcodec.errors import InputError
from xcodec.files import pil
from xcodec.files.common import Input, not_kept
from xcodec.model.raster import Raster

EXTENSIONS = {0x01: "its plain text", 0xFE: "its comment"}
APPLICATION = 0xFF
# In the flags of the screen and of each frame: whether a palette follows, and the logarithm of its length, less 1.
HAS_PALETTE, PALETTE_SIZE = 0x80, 0x07
LOOPING = (b"NETSCAPE", b"ANIMEXTS")


def read(file: Input) -> Raster:
    notes = not_kept(_extensions(file.data))
    return replace(pil.from_file(GifImagePlugin.GifImageFile, file.data, file.max_samples), notes=notes)


def _extensions(data: bytes) -> Iterator[str]:
    """The names of the extensions that are not kept. Refuses a file cut between frames, which Pillow accepts."""

    def palette(flags: int) -> int:
        return 3 * (2 << (flags & PALETTE_SIZE)) if flags & HAS_PALETTE else 0

    try:
        position = 13 + palette(data[10])
        while (block := data[position]) != ord(";"):
            if block == ord("!"):
                label, name = data[position + 1], data[position + 3 : position + 11]
                if label == APPLICATION and name not in LOOPING:
                    yield f"its extension {name.decode('ascii', 'backslashreplace').strip()!r}"
                elif label in EXTENSIONS:
                    yield EXTENSIONS[label]
            if block in b",!":
                position += 11 + palette(data[position + 9]) if block == ord(",") else 2
                while data[position]:
                    position += data[position] + 1
            position += 1
    except IndexError:
        raise InputError("the GIF is truncated") from None
