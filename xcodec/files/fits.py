"""FITS, zipped or not. astropy parses the cards. Images are coded, and every other byte comes back as it was."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.errors import InputError
from xcodec.files import common
from xcodec.files.common import Capacity, Input, Written
from xcodec.files.draft import Draft
from xcodec.files.regions.fits import cut
from xcodec.files.stored import template
from xcodec.files.stored.fits import BLOCK, CARD, image_spans, with_true_checksums
from xcodec.files.stream import Stream, with_names, zipped_if_asked
from xcodec.model.raster import MOST_AXES, Original, Raster

__all__ = ["CAPACITY", "contents", "cut", "read", "write"]

CAPACITY = Capacity(own=True, streams=True)
TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
USED_CARD = re.compile(rb"(XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|GROUPS|BSCALE|BLANK|ZIMAGE|EXTNAME|BUNIT|CTYPE\d+) *= ")
# These only describe an image, so it can be read without them.
DESCRIPTIVE = (b"EXTNAME", b"BUNIT", b"CTYPE")
# The standard's spectral coordinates, and older names for them.
SPECTRAL = re.compile(r"FREQ|ENER|WAVN|VRAD|WAVE|VOPT|ZOPT|AWAV|VELO|BETA|FELO|LAMBDA")
# Extensions whose numbers are flags or labels, if they are integers, and those that hold coordinates.
FLAGS = re.compile(r"DQ|MASK|FLAG|QUAL|SEG|BPM|^CON$|^CTX$")
COORDINATES = re.compile(r"WCSDVARR|D2IMARR|^WAVE|^LAMBDA")


def read(file: Input) -> Raster:
    stream = Stream(file, "FITS")
    layout: list[bytes | template.Slot] = []
    marks, offset, notes = [int(stream.zipped)], 0, list[str]()
    suspect = False
    while (block := stream.take(BLOCK, or_less=True)) and (not offset or block.startswith(b"XTENSION")):
        blocks = [block + stream.take(BLOCK - len(block))]
        while not any(blocks[-1].startswith(b"END     ", start) for start in range(0, BLOCK, CARD)):
            blocks.append(stream.take(BLOCK))
        text = b"".join(blocks)
        cards = _cards(text)
        data, size = _data(cards, stream, primary=not offset)
        padding = stream.take(-size % BLOCK, or_less=True)  # Some writers leave it off the last HDU.
        layout += [text, data, padding]
        end = offset + len(text) + size + len(padding)
        if isinstance(data, template.Slot):
            marks += [offset, offset + len(text), end]
            suspect = suspect or with_true_checksums(text, stream.slot_bytes()) != text
        if cards.get("ZIMAGE") is True:
            notes.append("its tile-compressed images are kept as they are; to have them coded, unpack it with funpack")
        offset = end
    rest = block + stream.rest()
    if rest.strip(b"\0 \r\n") and (len(rest) % BLOCK or b"XTENSION".startswith(rest[:8]) or b"XTENSION= " in rest):
        raise InputError(f"the FITS file is truncated or damaged: {len(rest):,} bytes follow its last whole HDU")
    if len(marks) == 1 and not notes:
        notes.append("it has no image to code, so its bytes are stored exactly")
    notes += ["an image fails its checksum, and the decoded file's checksum will not show that"] * suspect
    first = layout[1]
    if isinstance(first, template.Slot) and not first.raster.name and len(marks) > 4:
        layout[1] = replace(first, raster=replace(first.raster, name="PRIMARY"))
    layout = with_names(layout, "IMAGE")
    # An image that needs 64-bit integers is exact, so the targets are meant for another.
    slots = (each for each in layout if isinstance(each, template.Slot))
    main = next((each for each in slots if each.raster.samples.dtype != np.int64), None)
    return replace(template.to_raster("fits", [*layout, rest], marks, main), notes=tuple(dict.fromkeys(notes)))


def write(raster: Raster, extension: str) -> Written:
    segments, marks = template.fill(raster)

    def build(draft: Draft) -> None:
        draft.append(segments)
        file = draft.content
        for start, middle, end in image_spans(marks, len(file)):
            file.write(with_true_checksums(file[start:middle], file.blocks(middle, end)), start)

    return zipped_if_asked(build, "fits", extension, marks)


def contents(original: Original) -> list[str]:
    return ["the FITS cards (coordinates and scaling) and tables"]


def _cards(text: bytes) -> dict[str, Any]:
    """The values that xcodec uses. Old files are full of other cards that astropy would complain about."""
    from astropy.io.fits import Card, VerifyError

    values: dict[str, Any] = {}
    for card in (text[start : start + CARD] for start in range(0, len(text), CARD)):
        if found := USED_CARD.match(card):
            try:
                values.setdefault(found[1].decode(), Card.fromstring(card.decode("latin-1")).value)
            except VerifyError:
                if not found[1].startswith(DESCRIPTIVE):
                    raise InputError(f"the FITS card {found[1].decode()} is malformed") from None
    return values


def _data(cards: dict[str, Any], stream: Stream, *, primary: bool) -> tuple[bytes | template.Slot, int]:
    """An HDU's data, and its size in bytes."""
    try:
        dtype = np.dtype(TYPES[cards["BITPIX"]])
        shape = tuple(int(cards[f"NAXIS{axis}"]) for axis in range(cards["NAXIS"], 0, -1))
    except (KeyError, TypeError):
        raise InputError("a FITS header lacks a valid BITPIX or NAXIS card") from None
    groups = primary and cards.get("GROUPS") is True and shape[-1:] == (0,)
    if groups or not 0 < len(shape) <= MOST_AXES or not (primary or cards.get("XTENSION") in ("IMAGE", "IUEIMAGE")):
        count = math.prod(shape[:-1] if groups else shape) if shape else 0
        size = dtype.itemsize * cards.get("GCOUNT", 1) * (cards.get("PCOUNT", 0) + count)
        return stream.take(size), size
    slot = stream.slot(shape, dtype)
    if slot is None:
        return b"", 0
    name, unit = (value.strip() if isinstance(value := cards.get(key), str) else "" for key in ("EXTNAME", "BUNIT"))
    scale, blank = cards.get("BSCALE"), cards.get("BLANK")
    raster = replace(
        slot.raster,
        nodata=common.declared(blank, slot.raster.samples) if isinstance(blank, int) and dtype.kind != "f" else None,
        exact=bool(COORDINATES.search(name.upper()) or (FLAGS.search(name.upper()) and dtype.kind != "f")),
        name=name,
        unit=unit,
        band_axis=_spectral_axis(cards, len(shape)),
        original=Original("fits", scale=common.usable_scale(scale) if isinstance(scale, int | float) else 1),
    )
    return replace(slot, raster=raster), math.prod(shape) * dtype.itemsize


def _spectral_axis(cards: dict[str, Any], count: int) -> int | None:
    """FITS numbers its axes from the last."""
    kinds = (str(cards.get(f"CTYPE{count - axis}", "")).upper() for axis in range(count if count > 2 else 0))
    return next((axis for axis, kind in enumerate(kinds) if SPECTRAL.match(kind)), None)
