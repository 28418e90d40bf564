# Frozen: released files depend on what this module computes.
"""A check of a JPEG XL stream's headers (ISO/IEC 18181), before libjxl allocates anything for it.

imagecodecs cannot tell a size without decoding, and the image's size alone bounds nothing: a stream may also hold any
number of frames of any size, a preview, extra channels and a colour profile. Only what libjxl writes for one plain
image is accepted, which is one frame of the image's size, perhaps after one frame of patches.
"""

from xcodec.errors import DamagedError

SIGNATURE = b"\xff\x0a"
# The most bytes in each box that holds no codestream. Our JPEGs' reconstruction data (jbrd) takes under 300, and
# every three bytes of it could claim 64 KiB of markers.
SMALL_BOXES = {b"JXL ": 4, b"ftyp": 12, b"jxll": 1, b"jbrd": 512}
# Width over height, for the ratio codes 1 to 7 of a SizeHeader.
RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
# The standard's U32 fields: two bits select one of these pairs, which is an offset and a number of further bits.
Coding = tuple[tuple[int, int], ...]
IMAGE_SIDE = (1, 9), (1, 13), (1, 18), (1, 30)
FRAME_SIDE = (0, 8), (256, 11), (2304, 14), (18688, 30)
BIT_DEPTH = (8, 0), (10, 0), (12, 0), (1, 6)
ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
SECTION_BYTES = (0, 10), (1024, 14), (17408, 22), (4211712, 30)
# A U64 has the same form up to 272. No flag that is accepted needs more.
FLAGS = (0, 0), (1, 4), (17, 8), (1 << 63, 0)
RGB, GREY, D65, SRGB = 0, 1, 1, 1
REGULAR_FRAME, REFERENCE_FRAME = 0, 2
USES_PATCHES, SKIPS_SMOOTHING = 2, 128
# The frame of patches holds the bounding boxes of repeated shapes, which can overlap in the image: up to about five
# times for diagonal lines. It may have this many times the image's pixels, and this many more.
PATCH_FACTOR, PATCH_PIXELS = 8, 128**2


class Bits:
    """Reads a codestream, lowest bit first."""

    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    def take(self, count: int) -> int:
        start, shift = divmod(self._position, 8)
        self._position += count
        if self._position > 8 * len(self._data):
            raise DamagedError("a JPEG XL block ends within its headers")
        return int.from_bytes(self._data[start : start + 8], "little") >> shift & (1 << count) - 1

    def u32(self, coding: Coding) -> int:
        offset, count = coding[self.take(2)]
        return offset + self.take(count)

    def skip_bytes(self, count: int) -> None:
        """Counted from the next whole byte."""
        self._position += -self._position % 8 + 8 * count


def check(data: bytes, shape: tuple[int, ...]) -> None:
    """Raises `DamagedError` unless `data`, a codestream or its boxes, is one plain image of that height and width."""
    bits = Bits(data if data.startswith(SIGNATURE) else _codestream(data))
    _refuse(bits.take(16).to_bytes(2, "little") != SIGNATURE, "no codestream")
    if (size := _image_size(bits)) != shape:
        raise DamagedError(f"a JPEG XL block is {size[0]}×{size[1]}, not {shape[0]}×{shape[1]}")
    _check_metadata(bits)
    kind, group_side = _frame_start(bits)
    if kind == REFERENCE_FRAME:
        _skip_patch_frame(bits, size, group_side)
        kind, _ = _frame_start(bits)
    _refuse(kind != REGULAR_FRAME, "further frames")
    _refuse(bits.take(2), "several passes")
    _refuse(bits.take(1), "a frame with a size of its own")
    _refuse(bits.take(2) or not bits.take(1), "further frames")  # The blending mode, and the flag for the last frame.


def _refuse(found: int, what: str) -> None:
    if found:
        raise DamagedError(f"a JPEG XL block has {what}")


def _codestream(boxes: bytes) -> bytes:
    parts, seen, start = [], set(), 0
    while start < len(boxes):
        size, kind = int.from_bytes(boxes[start : start + 4]) or len(boxes) - start, boxes[start + 4 : start + 8]
        _refuse(size < 8, "a box of an impossible size")
        if kind in (b"jxlc", b"jxlp"):  # The second starts with its number.
            parts.append(boxes[start + (8 if kind == b"jxlc" else 12) : start + size])
        else:
            _refuse(kind in seen or size - 8 > SMALL_BOXES.get(kind, -1), "an unexpected box")
            seen.add(kind)
        start += size
    return b"".join(parts)


def _image_size(bits: Bits) -> tuple[int, int]:
    def side() -> int:
        return 8 * (bits.take(5) + 1) if small else bits.u32(IMAGE_SIDE)

    small = bits.take(1)
    height, ratio = side(), bits.take(3)
    return height, height * RATIOS[ratio - 1][0] // RATIOS[ratio - 1][1] if ratio else side()


def _check_metadata(bits: Bits) -> None:
    _refuse(bits.take(1), "the default metadata, which is for lossy colour")
    _refuse(bits.take(1), "a preview, an animation or an orientation")
    _refuse(bits.take(1), "floating-point samples")
    bits.u32(BIT_DEPTH)
    bits.take(1)  # Whether 16-bit buffers suffice.
    _refuse(bits.take(2), "extra channels")
    _refuse(bits.take(1), "lossy colour")
    if not bits.take(1):  # The colour encoding is not the default.
        _refuse(bits.take(1), "a colour profile")
        space, white = bits.u32(ENUM), bits.u32(ENUM)
        primaries = bits.u32(ENUM) if space == RGB else SRGB
        _refuse(space > GREY or (white, primaries) != (D65, SRGB) or bits.take(1), "a colour space of its own")
        bits.u32(ENUM)  # The transfer function.
        bits.u32(ENUM)  # The rendering intent.
    _refuse(bits.take(2) or not bits.take(1), "extensions or transforms of its own")
    bits.skip_bytes(0)


def _frame_start(bits: Bits) -> tuple[int, int]:
    """A frame's type, and the side of its groups of pixels."""
    _refuse(bits.take(1), "a default frame, which is lossy")
    kind, modular = bits.take(2), bits.take(1)
    _refuse(bits.u32(FLAGS) & ~(USES_PATCHES | SKIPS_SMOOTHING), "noise, splines or progressive frames")
    if bits.take(1):  # YCbCr, with two bits of subsampling for each channel.
        bits.take(6)
    _refuse(bits.take(2), "upsampling")
    return kind, 128 << (bits.take(2) if modular else 1)


def _skip_patch_frame(bits: Bits, size: tuple[int, int], group_side: int) -> None:
    width, height = (bits.u32(FRAME_SIDE), bits.u32(FRAME_SIDE)) if bits.take(1) else size[::-1]
    _refuse(height * width > PATCH_FACTOR * size[0] * size[1] + PATCH_PIXELS, "a frame larger than its image allows")
    bits.take(3)  # Where and when the frame is saved.
    _refuse(bits.take(2), "a named frame")
    # Unless the restoration filter is the default: Gaborish, the edge-preserving filter, and their extensions.
    _refuse(not bits.take(1) and bits.take(5), "a filtered frame of patches")
    _refuse(bits.take(3), "extensions, or permuted patches")
    bits.skip_bytes(0)
    groups, low_frequency_groups = (-(-height // side) * -(-width // side) for side in (group_side, 8 * group_side))
    sections = 1 if groups == 1 else 2 + low_frequency_groups + groups
    bits.skip_bytes(sum(bits.u32(SECTION_BYTES) for _ in range(sections)))
