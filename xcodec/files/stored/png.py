# Frozen: released files depend on what this module computes.
"""A PNG's stored header: the chunks that are kept unchanged, each as its type and a length-prefixed body."""

from collections.abc import Iterable, Iterator

from xcodec.container.fields import Reader, prefixed
from xcodec.errors import DamagedError
from xcodec.model.raster import Original

Chunk = tuple[bytes, bytes]

TEXT = (b"tEXt", b"zTXt", b"iTXt")
XMP_KEYWORD = b"XML:com.adobe.xmp\0"
# ImageMagick's keywords for EXIF in a text chunk.
EXIF_KEYWORDS = (b"Raw profile type exif\0", b"Raw profile type APP1\0")
# The chunks that become the samples and the metadata.
UNDERSTOOD = b"IHDR PLTE tRNS IDAT IEND acTL fcTL fdAT iCCP eXIf pHYs gAMA cHRM sRGB cICP".split()
# Chunks that stay true when the pixels are coded again, although their names do not mark them as safe to copy.
LASTING = (b"tIME", b"sPLT", b"sCAL", b"pCAL")
# More of those, which affect how the picture looks. Some hold only while the depth and the colour type stay the same.
TIED_TO_TYPE = (b"bKGD", b"sBIT")
LOOK = (b"mDCV", b"cLLI", b"sTER", *TIED_TO_TYPE)


def is_understood(kind: bytes, body: bytes) -> bool:
    keywords = XMP_KEYWORD if kind == b"iTXt" else EXIF_KEYWORDS if kind in TEXT else ()
    return kind in UNDERSTOOD or body.startswith(keywords)


def is_lasting(kind: bytes) -> bool:
    """PNG marks a chunk as safe to copy by small first and last letters in its name."""
    return kind in LASTING + LOOK or (kind.isalpha() and kind[:1].islower() and kind[3:].islower())


def pack(chunks: Iterable[Chunk]) -> Original | None:
    header = b"".join(kind + prefixed(body) for kind, body in chunks)
    return Original("png", header) if header else None


def unpack(original: Original | None) -> Iterator[Chunk]:
    reader = Reader(original.header if original and original.format == "png" else b"", "the PNG's chunks")
    while reader.remaining:
        kind, body = reader.take(4), reader.field()
        if not is_lasting(kind) or is_understood(kind, body):
            raise DamagedError("one of its PNG chunks is of a kind that is never kept")
        yield kind, body
