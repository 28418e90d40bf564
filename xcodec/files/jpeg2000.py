"""JPEG 2000, bare or in JP2's boxes. OpenJPEG decodes the pixels, and tells nothing else."""

import struct
from dataclasses import replace
from uuid import UUID

import imagecodecs
import numpy as np

from xcodec.errors import InputError
from xcodec.files import boxes, common, exif, ifd, tags
from xcodec.files.common import COLOURS, Input
from xcodec.model.arrays import Array
from xcodec.model.limits import check_size
from xcodec.model.raster import AlphaBands, Colour, Metadata, Original, Raster, Source

XMP = UUID("be7acfcb-97a9-42e8-9c71-999491e3afac").bytes
GEOTIFF = UUID("b14bf8bd-083d-4b43-a5ae-8cd7d5a6ce03").bytes
EXIF = b"JpgTiffExif->JP2"
STRUCTURAL = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"free")
# Colour spaces of the colr box, and kinds of channel in the cdef box.
CMYK, GREY = 12, 17
COLOUR, ALPHA, PREMULTIPLIED = range(3)
# The codestream's byte with the first channel's bits, less 1, and the flag in it for signed samples.
DEPTH, SIGNED = 42, 0x80
METRES_PER_INCH = 0.0254


def read(file: Input) -> Raster:
    found = list(boxes.walk(file.data)) if file.data.startswith(b"\0") else [(b"jp2c", file.data)]
    top = dict(reversed(found))
    if b"jp2c" not in top:
        raise InputError("the JPEG 2000 file is truncated: it has no pixels")
    stream, header = top[b"jp2c"], dict(reversed(list(boxes.walk(top.get(b"jp2h", b"")))))
    right, bottom, left, upper, *_, count = struct.unpack_from(">8IH", stream, 8)
    check_size((bottom - upper, right - left, header[b"pclr"][2] if b"pclr" in header else count), file.max_samples)
    if b"\xff\xd9" not in stream[-64:]:  # OpenJPEG would show what has come, blurred.
        raise InputError("the JPEG 2000 file is truncated")
    uuids = {body[:16]: body[16:] for kind, body in found if kind == b"uuid"}
    # A map's palette is for class numbers. OpenJPEG applies it, unless it is given the bare stream.
    palette = _palette(header.get(b"pclr", b"")) if GEOTIFF in uuids and count == 1 and stream[DEPTH] < 8 else None
    try:
        samples = imagecodecs.jpeg2k_decode(file.data if palette is None else stream, planar=False, numthreads=1)
    except NotImplementedError as error:
        raise InputError(f"this kind of JPEG 2000 is not supported ({error}); convert it to TIFF") from error
    channels = samples.shape[2] if samples.ndim == 3 else 1
    roles = _roles(header.get(b"cdef", b""), channels)
    alphas = tuple(channel for channel, role in enumerate(roles) if role in (ALPHA, PREMULTIPLIED))
    colour = _colour(channels, header.get(b"colr", b""), alphas if roles else None, GEOTIFF in uuids)
    bits = (header[b"pclr"][3] if b"pclr" in header else stream[DEPTH]) % SIGNED + 1
    # Grey images, bands and maps are more often measurements than pictures, so their numbers stay.
    if samples.dtype.kind == "u" and bits <= 16 and GEOTIFF not in uuids and (colour.channels or bits < 8):
        samples = common.stretched(samples, 2**bits - 1)
    if colour.alpha and PREMULTIPLIED in roles:
        samples = common.unpremultiplied(samples)
    metadata = Metadata(
        icc=header[b"colr"][3:] if header.get(b"colr", b"")[:1] in (b"\2", b"\3") else b"",
        exif=uuids.get(EXIF, b"").removeprefix(exif.PREFIX),
        xmp=uuids.get(XMP, b""),
        dpi=_dpi(header.get(b"res ", b"")),
    )
    source = Source.INTERLEAVED if colour == Colour.NONE else Source.IMAGE
    known = (XMP, GEOTIFF, EXIF)
    lost = [_name(kind, body) for kind, body in found if kind not in STRUCTURAL and not body.startswith(known)]
    lost += ["its further images"] * ([kind for kind, _ in found].count(b"jp2c") > 1)
    lost += ["its palette's alpha"] * (palette is not None and palette.shape[1] > 3)
    raster = Raster(samples, colour, metadata, source, common.not_kept(lost), original=Original("jpeg2000"))
    if len(alphas) == channels:
        raster = replace(raster, exact=True)
    elif alphas and not colour.alpha:
        raster = replace(raster, alpha_bands=AlphaBands(2, alphas))
    return _as_map(raster, uuids[GEOTIFF], palette) if GEOTIFF in uuids else raster


def _name(kind: bytes, body: bytes) -> str:
    return "its georeferencing in GML" if kind == b"asoc" and b"gml.data" in body[:32] else boxes.name(kind)


def _palette(box: bytes) -> Array | None:
    """(entries, channels), if it holds 8-bit colours."""
    if len(box) < 3 or box[2] not in (3, 4) or set(box[3 : 3 + box[2]]) != {7}:
        return None
    return np.ndarray((int.from_bytes(box[:2]), box[2]), np.uint8, box, 3 + box[2])[:256]


def _roles(definitions: bytes, channels: int) -> list[int]:
    """The kind of each decoded channel, if the file has a cdef box. OpenJPEG swaps each colour to its usual index."""
    order, roles = list(range(channels)), {}
    for channel, role, colour in struct.iter_unpack(">3H", definitions[2:]):
        roles[channel] = role
        if role == COLOUR and channel < channels and 0 < colour <= channels:
            index = order.index(channel)
            order[index], order[colour - 1] = order[colour - 1], channel
    return [roles.get(channel, COLOUR) for channel in order] if roles else []


def _colour(channels: int, specification: bytes, alphas: tuple[int, ...] | None, is_map: bool) -> Colour:
    """`alphas` is None if the file does not say which channels are alpha."""
    space = int.from_bytes(specification[3:7]) if specification[:1] == b"\1" else None
    if channels == 4 and space == CMYK and not alphas:
        return Colour.CMYK
    if channels > 4 or (channels > 2 and space == GREY):
        return Colour.NONE
    if channels % 2:
        return Colour.NONE if alphas and channels > 1 else COLOURS[channels]
    # Many writers do not say that the last channel is alpha. In a map it is more likely infrared.
    return COLOURS[channels] if alphas == (channels - 1,) or (alphas is None and not is_map) else Colour.NONE


def _dpi(resolutions: bytes) -> tuple[float, ...]:
    """From the first of the capture's resolution and the display's, which are in dots a metre."""
    for _, body in boxes.walk(resolutions):
        down, per_down, across, per_across, power_down, power_across = struct.unpack(">4H2b", body)
        if down and per_down and across and per_across:
            metres = across / per_across * 10.0**power_across, down / per_down * 10.0**power_down
            return tuple(each * METRES_PER_INCH for each in metres)
    return ()


def _as_map(raster: Raster, geotiff: bytes, palette: Array | None) -> Raster:
    """GeoJP2 holds its georeferencing as a TIFF of one pixel, so it comes back as a GeoTIFF."""
    from xcodec.files.stored.tiff import Header
    from xcodec.files.tiff import writer

    parser = ifd.Parser(geotiff)
    added = {each.tag: each for each in parser.directory(parser.first).entries if each.tag in tags.GEO}
    if palette is not None:
        colours = np.pad(palette[:, :3].T.astype(int) * 257, ((0, 0), (0, 256 - len(palette))))
        added[tags.PALETTE] = ifd.whole_numbers(tags.PALETTE, ifd.SHORT, *colours.flat)
        added[tags.PHOTOMETRIC] = ifd.whole_numbers(tags.PHOTOMETRIC, ifd.SHORT, tags.INDEXED)
    (page,) = writer.pages_of(raster, 0)
    page = replace(page, entries=[*(each for each in page.entries if each.tag not in added), *added.values()])
    original = Original("tiff", Header(parser.dialect, [page]).pack())
    measured = raster.colour not in (Colour.RGB, Colour.RGBA)
    return replace(raster, original=original, exact=raster.exact or palette is not None, measured=measured)
