"""A FITS file for a region of one image: its shape, and each of its world coordinate systems."""

import re
from dataclasses import replace
from typing import Any

from xcodec.files.cutting import Cut, left_out
from xcodec.files.stored import template
from xcodec.files.stored.fits import BLOCK, CARD
from xcodec.model.raster import Raster

# A card of a coordinate system: its axis, and the letter of an alternative system.
AXIS_CARD = re.compile(r"(?:CTYPE|CRPIX|CRVAL|CDELT|CD\d+_)(\d+)([A-Z]?)")
# An element of a matrix, in the standard's spelling or that of its drafts.
MATRIX_CARD = re.compile(r"(CD|PC|LTM)(?:(\d+)_(\d+)|(\d{3})(\d{3}))([A-Z]?)")
# A coefficient of the Simple Imaging Polynomial, for the first or the second axis.
SIP_CARD = re.compile(r"([AB])P?_(\d+)_(\d+)")
# These refer to tables in other HDUs, which are indexed by the whole image's pixels.
DISTORTION_CARD = re.compile(r"C[PQ](?:DIS|ERR)\d+[A-Z]?|D[PQ]\d+[A-Z]?|D2IM\w*|NPOLEXT|AXISCORR")
SECTION_CARD = re.compile(r"(?:DATA|TRIM|BIAS|CCD|DET|AMP)SEC")
# The Digitized Sky Survey's polynomials, which count from the corner that CNPIX gives.
PLATE_CARD = re.compile(r"AMD(?:RE)?[XY]\d+|PLT(?:RA[HMS]|DEC(?:SN|[DMS]))|PPO\d|CNPIX\d|[XY]PIXELSZ")
DATA_CARD = re.compile(r"NAXIS\d+|GROUPS|[PG]COUNT|BSCALE|BZERO|BLANK")
TABLE = re.compile(rb"XTENSION= '(?:BIN)?TABLE")


def cut(region: Cut) -> Raster | None:
    """An extension comes with the primary header, whose cards it may inherit.

    An axis that is picked by a number stays, with length 1, unless it is among the last in FITS's own order.
    """
    from astropy.io.fits import Header

    layout, marks = template.parse(region.file)
    slots = [(at, each) for at, each in enumerate(layout) if isinstance(each, template.Slot)]
    if len(marks) != 1 + 3 * len(slots):  # It has no image.
        return None
    number = next(number for number, (_, each) in enumerate(slots) if each.raster is region.source)
    (at, slot), (start, middle) = slots[number], marks[1 + 3 * number :][:2]
    texts = [each if isinstance(each, bytes) else b"" for each in layout]
    header, dropped = Header.fromstring(texts[at - 1][start - middle :]), 0
    while dropped in region.indexed and dropped < len(region.picks) - 1:
        dropped += 1
    lost = ["the FITS tables"] * any(map(TABLE.search, texts))
    lost += ["the distortion corrections that are kept apart"] * _remove(header, DISTORTION_CARD)
    if any(str(value).endswith("-TAB") for value in header["CTYPE*"].values()):
        lost.append("the coordinates that a table gives")
    if not region.is_whole() or dropped:
        lost += _move(header, region.picks[::-1], len(region.picks) - dropped)
    primary = _primary(texts[0]) if start else b""
    raster, text = region.raster(range(dropped)), header.tostring().encode("latin-1")
    padding = bytes(-(size := raster.samples.size * int(slot.dtype[2:])) % BLOCK)
    data = len(primary) + len(text)
    # The primary header is marked as an image without data, so that its checksum is made true as well.
    marks = [marks[0], *[0, len(primary), len(primary)] * bool(primary), len(primary), data, data + size + len(padding)]
    packed = template.to_raster("fits", [primary + text, replace(slot, raster=raster), padding], marks)
    return replace(packed, notes=left_out(lost))


def _primary(file: bytes) -> bytes:
    """The first header of a file, for an HDU without data."""
    from astropy.io.fits import Header

    end = next(at for at in range(0, len(file), CARD) if file.startswith(b"END     ", at))
    header = Header.fromstring(file[: end + CARD])
    if header["NAXIS"]:
        header["NAXIS"] = 0
        _remove(header, DATA_CARD)
    if "NEXTEND" in header:
        header["NEXTEND"] = 1
    return bytes(header.tostring().encode("latin-1"))


def _move(header: Any, picks: tuple[range, ...], count: int) -> list[str]:
    """`picks` are in FITS's order, and the first `count` axes stay. Gives the names of what had to go."""
    along = dict(enumerate(picks, 1))
    steps = {axis: positions.step for axis, positions in along.items()}
    keys, lost = list(dict.fromkeys(header)), []
    described = {(int(found[1]), found[2]) for key in keys if (found := AXIS_CARD.fullmatch(key))}
    for axis, positions in along.items():
        for system in sorted({system for _, system in described}):
            _move_reference(header, f"CRPIX{axis}{system}", positions)
            _scale_axis(header, axis, system, positions.step)
        if any(key.startswith(("LTV", "LTM")) for key in keys):  # IRAF's way back to the detector's pixels.
            _move_reference(header, f"LTV{axis}", positions)
            header.setdefault(f"LTM{axis}_{axis}", 1.0)
    for key in list(dict.fromkeys(header)) if set(steps.values()) != {1} else ():
        if (factor := _factor(key, steps)) != 1:
            header[key] *= factor
    if set(list(steps.values())[:2]) != {1}:
        lost += ["the plate solution"] * _remove(header, PLATE_CARD)
    for axis, positions in along.items():
        if f"CNPIX{axis}" in header:
            header[f"CNPIX{axis}"] += positions.start
    lost += ["the detector's sections"] * _remove(header, SECTION_CARD)
    _resize(header, picks, count, {system for axis, system in described if axis > count})
    return lost


def _move_reference(header: Any, key: str, positions: range) -> None:
    """FITS counts pixels from 1, at their centres."""
    if (positions.start, positions.step) != (0, 1):
        header[key] = (header.get(key, 0) - 1 - positions.start) / positions.step + 1


def _scale_axis(header: Any, axis: int, system: str, step: int) -> None:
    """A system has either the matrix CD, which `_factor` scales, or CDELT, which is 1 if it is not given."""
    if step == 1:
        return
    columns = {
        int(found[3] or found[5])
        for key in header
        if (found := MATRIX_CARD.fullmatch(key)) and (found[1], found[6]) == ("CD", system)
    }
    if columns and axis not in columns:
        header[f"CD{axis}_{axis}{system}"] = 1.0
    if f"CDELT{axis}{system}" in header or not columns:
        header[f"CDELT{axis}{system}"] = header.get(f"CDELT{axis}{system}", 1.0) * step


def _factor(key: str, steps: dict[int, int]) -> float:
    """What a card's value is multiplied by, when a pixel spans so many of the source's along each axis."""
    if found := MATRIX_CARD.fullmatch(key):
        row, column = (steps.get(int(each), 1) for each in found.groups()[1:5] if each)
        return {"CD": column, "PC": column / row, "LTM": 1 / row}[found[1]]
    if found := SIP_CARD.fullmatch(key):
        across, down = float(steps[1]), float(steps.get(2, 1))
        return across ** int(found[2]) * down ** int(found[3]) / (across if found[1] == "A" else down)
    return 1


def _resize(header: Any, picks: tuple[range, ...], count: int, longer: set[str]) -> None:
    """The coordinate systems in `longer` keep axes that the image no longer has."""
    header["NAXIS"] = count
    for axis, positions in enumerate(picks, 1):
        header[f"NAXIS{axis}"] = len(positions)
        if axis > count:
            del header[f"NAXIS{axis}"]
    # The standard wants this card before the system's others, and after those that every header starts with.
    last = next(key for key in ("GCOUNT", "EXTEND", f"NAXIS{count}") if key in header and header.index(key) < count + 5)
    for system in sorted(longer):
        if f"WCSAXES{system}" not in header:
            highest = max(int(each[1]) for key in header if (each := AXIS_CARD.fullmatch(key)) and each[2] == system)
            header.set(f"WCSAXES{system}", highest, after=last)


def _remove(header: Any, pattern: re.Pattern[str]) -> bool:
    """Whether it had any such card."""
    found = [at for at, card in enumerate(header.cards) if pattern.fullmatch(card.rawkeyword)]
    for at in reversed(found):
        del header[at]
    return bool(found)
