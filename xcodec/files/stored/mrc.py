# Frozen: released files depend on what this module computes.
"""An MRC file's stored header, and where that says its samples lie (MRC2014, and IMOD's further modes)."""

import struct

import numpy as np

from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import InputError
from xcodec.runtime.immutable import immutable

HEADER_BYTES = 1024
# A stored header names its file's extension by its index here.
EXTENSIONS = ("mrc", "map", "mrcs", "ccp4", "st", "ali", "rec")
# Each mode's type, and its numbers in a voxel. Modes 3 and 4 are complex.
MODES = {0: ("i1", 1), 1: ("i2", 1), 2: ("f4", 1), 3: ("i2", 2), 4: ("f4", 2), 6: ("u2", 1), 12: ("f2", 1)}
MODES |= {16: ("u1", 3), 101: ("u1", 1)}
RGB, NIBBLES = 16, 101
# The offsets of the header's words.
GRID_SECTIONS, STATISTICS, SPACE_GROUP, IMOD_STAMP, RMS = 36, 76, 88, 152, 216
IMOD, IMOD_SIGNED = 1146047817, 1
VOLUME_STACKS = range(401, 631)


@immutable
class Layout:
    """The samples start at `offset`. Those of 4 bits lie in pairs, so their rows are taken to have an even length."""

    order: str
    mode: int
    dtype: np.dtype[np.generic]
    shape: tuple[int, ...]
    offset: int
    columns: int

    @property
    def channels(self) -> int:
        return MODES[self.mode][1]

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return (*self.shape[:-1], self.shape[-1] // 2) if self.mode == NIBBLES else self.shape


def layout_of(head: bytes) -> Layout:
    """Many writers get the machine stamp wrong, so the byte order is the one in which the sizes are small."""
    if len(head) < HEADER_BYTES:
        raise InputError("the MRC file is truncated: it ends inside its header")
    order = min("<>", key=lambda each: sum(struct.unpack_from(f"{each}4I", head)))
    columns, rows, sections, mode = struct.unpack_from(f"{order}4i", head)
    (depth,) = struct.unpack_from(f"{order}i", head, GRID_SECTIONS)
    least, greatest, _, group, extended = struct.unpack_from(f"{order}3f2i", head, STATISTICS)
    stamp, flags = struct.unpack_from(f"{order}2i", head, IMOD_STAMP)
    if mode not in MODES:
        raise InputError(f"the MRC mode {mode} is unknown")
    if min(columns, rows, sections) < 1:
        raise InputError(f"the MRC file has no samples: its header gives the size {columns}×{rows}×{sections}")
    if extended < 0:
        raise InputError("the MRC header gives its extended header a negative size")
    kind, channels = MODES[mode]
    # Bytes were unsigned before MRC2014, and IMOD has a flag for it.
    if mode == 0 and (not flags & IMOD_SIGNED if stamp == IMOD else 0 <= least <= greatest > 127):
        kind = "u1"
    leading: tuple[int, ...] = (sections,) if group or sections > 1 else ()
    if group in VOLUME_STACKS and depth > 0 and sections % depth == 0:
        leading = sections // depth, depth
    shape = (*leading, rows, columns + columns % 2 * (mode == NIBBLES), *[channels] * (channels > 1))
    return Layout(order, mode, np.dtype(order + kind), shape, HEADER_BYTES + extended, columns)


def pack(extension: str, zipped: bool, head: bytes, tail: bytes) -> bytes:
    """`head` and `tail` are the file's bytes before and after its samples."""
    return varint(EXTENSIONS.index(extension) if extension in EXTENSIONS else 0, zipped) + prefixed(head) + tail


def unpack(header: bytes) -> tuple[str, bool, bytes, bytes]:
    reader = Reader(header, "the MRC header")
    extension = EXTENSIONS[reader.varint("the extension", len(EXTENSIONS) - 1)]
    return extension, bool(reader.varint("the flag for gzip", 1)), reader.field(), reader.rest()
