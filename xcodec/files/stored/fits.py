# Frozen: released files depend on what this module computes.
"""What a FITS file needs beyond its template: the checksums of its coded images are made true again.

The first mark is 1 if the file was zipped. Each image then has three: the offsets of its header, its data and its end.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from xcodec.errors import DamagedError

BLOCK, CARD = 2880, 80
DATASUM, CHECKSUM = b"DATASUM =", b"CHECKSUM="
# The characters between the digits and the letters, which a checksum's text avoids.
PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")
# A checksum is a word of 32 bits. That of a whole HDU is all ones.
ALL_ONES = 0xFFFFFFFF


def image_spans(marks: list[int], length: int) -> Iterator[tuple[int, int, int]]:
    """The offsets of each image's header, data and end, in a file of this length."""
    done = 0
    for start, middle, end in zip(marks[1::3], marks[2::3], marks[3::3], strict=False):
        if not done <= start < middle <= end <= length or (middle - start) % BLOCK:
            raise DamagedError("an HDU lies outside its FITS file")
        yield start, middle, end
        done = end


def with_true_checksums(text: bytes, data: Iterable[bytes]) -> bytes:
    """An HDU's header with its DATASUM and CHECKSUM made true, if it has them. astropy would lay its cards out anew.

    Each block of the data but the last has whole words.
    """
    header = memoryview(bytearray(text))
    cards = (header[start : start + CARD] for start in range(0, len(header), CARD))
    found = {key: card for card in cards if (key := bytes(card[:9])) in (DATASUM, CHECKSUM)}
    datasum, checksum, total = found.get(DATASUM), found.get(CHECKSUM), 0
    for block in data if datasum or checksum else ():
        total = _sum(memoryview(block), total)
    if datasum and not re.match(rb".{9} *' *0*%d *'" % total, bytes(datasum)):
        _set_text(datasum, b"%-8d" % total)
    if checksum and _sum(header, total) != ALL_ONES:
        _set_text(checksum, b"0" * 16)
        _set_text(checksum, _as_text(~_sum(header, total) & ALL_ONES))
    return bytes(header)


def _set_text(card: memoryview, value: bytes) -> None:
    _, slash, comment = bytes(card).partition(b"/")
    card[9:] = ((b" '%s'" % value).ljust(22) + slash + comment).ljust(CARD - 9)[: CARD - 9]


def _sum(data: memoryview, start: int = 0) -> int:
    """The ones' complement sum of 32-bit words."""
    whole = len(data) // 4 * 4
    total = start + int(np.frombuffer(data[:whole], ">u4").sum(dtype=np.uint64))
    total += int.from_bytes(bytes(data[whole:]).ljust(4, b"\0"))
    return total % ALL_ONES or (ALL_ONES if total else 0)


def _as_text(value: int) -> bytes:
    """Sixteen letters and digits that add `value` to a header's sum when they replace as many zeros."""
    text = bytearray(16)
    for column, byte in enumerate(value.to_bytes(4)):
        shares = [ord("0") + byte // 4 + byte % 4, *[ord("0") + byte // 4] * 3]
        for first in (0, 2):
            while PUNCTUATION.intersection(shares[first : first + 2]):
                shares[first], shares[first + 1] = shares[first] + 1, shares[first + 1] - 1
        text[column::4] = shares
    return bytes(text[-1:] + text[:-1])  # The text starts in the last byte of a word.
