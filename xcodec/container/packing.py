# Frozen: released files depend on what this module computes.
"""General-purpose compression with a bound on what comes out."""

import lzma
import zlib

from xcodec.errors import DamagedError

STORED, DEFLATE, LZMA = range(3)
LZMA_DICTIONARY = 1 << 20
# Above this LZMA's best preset takes seconds for a gain of a few percent.
THOROUGH_BYTES = 1 << 18


def _filters(preset: int, length: int = LZMA_DICTIONARY) -> list[dict[str, int]]:
    """A dictionary longer than the data only takes time to set up."""
    size = min(max(length, 4096), LZMA_DICTIONARY)
    return [{"id": lzma.FILTER_LZMA2, "preset": preset, "dict_size": size, "lc": 1, "pb": 0}]


def pack(data: bytes, *, with_lzma: bool = True) -> bytes:
    """One byte that names the compressor, then its smallest output. Files of measurements do without LZMA."""
    thorough = len(data) <= THOROUGH_BYTES
    forms = {STORED: data}
    if with_lzma:
        forms[LZMA] = lzma.compress(data, lzma.FORMAT_RAW, filters=_filters(6 if thorough else 1, len(data)))
    if thorough or not with_lzma:
        forms[DEFLATE] = zlib.compress(data, 9 if thorough else 6, wbits=-15)
    form = min(forms, key=lambda key: len(forms[key]))
    return bytes([form]) + forms[form]


def unpack(data: bytes, most: int) -> bytes:
    if not data or data[0] > LZMA:
        raise DamagedError("a packed stream names no known compressor")
    result, whole = data[1:], True
    if data[0] != STORED:
        stream = (
            zlib.decompressobj(-15)
            if data[0] == DEFLATE
            else lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_filters(0))
        )
        try:
            result = stream.decompress(result, most + 1)
        except (zlib.error, lzma.LZMAError) as error:
            raise DamagedError(f"a packed stream does not decompress ({error})") from error
        whole = stream.eof and not stream.unused_data
    if len(result) > most:
        raise DamagedError(f"a packed stream holds more than the {most} bytes that it may")
    if not whole:
        raise DamagedError("a packed stream does not end where it should")
    return result


def unpack_exactly(data: bytes, length: int) -> bytes:
    result = unpack(data, length)
    if len(result) != length:
        raise DamagedError(f"a packed stream holds {len(result)} bytes, not {length}")
    return result
