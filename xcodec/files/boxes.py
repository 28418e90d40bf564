"""The boxes that AVIF, HEIC, JPEG XL and JPEG 2000 files are built from."""

from collections.abc import Iterator

from xcodec.errors import InputError


def walk(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The type and the body of each. Fewer bytes at the end than a box takes are padding."""
    position = 0
    while position + 8 <= len(data):
        size, start = int.from_bytes(data[position : position + 4]) or len(data) - position, position + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        if not start <= position + size <= len(data):
            raise InputError("the file is truncated or damaged: one of its boxes runs past its end")
        yield data[position + 4 : position + 8], data[start : position + size]
        position += size


def name(kind: bytes) -> str:
    return f"the {kind.decode('ascii', 'backslashreplace').strip()} box"
