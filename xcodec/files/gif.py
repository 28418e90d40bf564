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
LOOPING = (b"NETSCAPE", b"ANIMEXTS")


def read(file: Input) -> Raster:
    notes = not_kept(_extensions(file.data))
    return replace(pil.from_file(GifImagePlugin.GifImageFile, file.data, file.max_samples), notes=notes)


def _extensions(data: bytes) -> Iterator[str]:
    """The names of those that are not read. Also finds a cut between frames, which Pillow takes for the end."""

    def palette(flags: int) -> int:
        return 6 << (flags & 7) if flags & 0x80 else 0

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
