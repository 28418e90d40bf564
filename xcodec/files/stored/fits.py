# Frozen: released files depend on what this module computes.
"""A FITS file from its template, with the checksums of its coded images made true again.

The first mark is 1 if the file was zipped. Each image then has three: the offsets of its header, its data and its end.
"""

import re

import numpy as np

from xcodec.errors import DamagedError
from xcodec.files.segments import Segment, buffers

BLOCK, CARD = 2880, 80
DATASUM, CHECKSUM = b"DATASUM =", b"CHECKSUM="
# The characters between the digits and the letters, which a checksum's text avoids.
PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")
# A checksum is a word of 32 bits. That of a whole HDU is all ones.
ALL_ONES = 0xFFFFFFFF


def rebuild(segments: list[Segment], marks: list[int]) -> list[Segment]:
    data, done = memoryview(bytearray().join(buffers(segments))), 0
    for start, middle, end in zip(marks[1::3], marks[2::3], marks[3::3], strict=False):
        if not done <= start < middle <= end <= len(data) or (middle - start) % BLOCK:
            raise DamagedError("an HDU lies outside its FITS file")
        renew_checksums(data[start:middle], data[middle:end])
        done = end
    return [np.frombuffer(data, np.uint8)]


def renew_checksums(header: memoryview, data: memoryview) -> None:
    """Make an HDU's DATASUM and CHECKSUM true, if it has them. astropy would lay all its cards out anew."""
    cards = (header[start : start + CARD] for start in range(0, len(header), CARD))
    found = {key: card for card in cards if (key := bytes(card[:9])) in (DATASUM, CHECKSUM)}
    datasum, checksum = found.get(DATASUM), found.get(CHECKSUM)
    total = _sum(data) if datasum or checksum else 0
    if datasum and not re.match(rb".{9} *' *0*%d *'" % total, bytes(datasum)):
        _set_text(datasum, b"%-8d" % total)
    if checksum and _sum(header, total) != ALL_ONES:
        _set_text(checksum, b"0" * 16)
        _set_text(checksum, _as_text(~_sum(header, total) & ALL_ONES))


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
