"""A decoder of whole files of every format, written from docs/format.md alone: it shares no code with the package."""

import io
import struct
import zlib
from collections import namedtuple
from types import SimpleNamespace

import numpy as np
from PIL import Image

from tests.support.second_decoder import reference_first, reference_layers, reference_mosaic, reference_stacks
from tests.support.second_decoder.reference_coder import read_mask
from tests.support.second_decoder.reference_decoder import Reader, decode_mosaic
from tests.support.second_decoder.reference_exact import chunks, exact, read_block, read_row
from tests.support.second_decoder.reference_predictive import predictive

EXACT, PAPER, FIRST_MOSAIC, FIRST_BANDS, NO_PAYLOAD, MOSAIC, BANDS, PATCHWORK = range(8)
PAYLOAD, FORMAT1_RESIDUAL, FORMAT1_NONFINITE, ALPHA, FORMAT1_CRC, RANGE, MASKED, OUTLIERS, MASK = range(9)
ORIGINAL, PARTS, RESIDUAL, EXACT_BANDS, COMPANDER, OFFSETS, RECORD, INDEX = range(9, 17)
DTYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8", "f2", "u8", "i8"]
BLOBS = ["icc", "exif", "xmp"]
NUMBERS = ["dpi", "aspect", "gamma", "chromaticity", "srgb", "cicp", "durations", "plays"]
Original = namedtuple("Original", "format axes scale header")


def read_samples(reader, count, dtype):
    return np.frombuffer(reader.read(count * dtype.itemsize), dtype.newbyteorder("<"))


def read_header(reader):
    method, code, colour, source, axes = reader.varints(5).tolist()
    file = SimpleNamespace(method=method, colour=colour, source=source, shape=tuple(reader.varints(axes).tolist()))
    file.dtype, file.big_endian = np.dtype(DTYPES[code % 16]), bool(code & 16)
    traits = reader.varint() if code & 32 else 0
    file.nodata = read_samples(reader, 1, file.dtype)[0] if traits & 3 else None
    file.exact, file.measured = bool(traits & 4), bool(traits & 8)
    file.alpha = (axes - 1, [file.shape[-1] - 1]) if colour in (2, 4) else None
    if traits & 16:
        file.alpha = reader.varint(), reader.varints(reader.varint()).tolist()
    file.name, file.unit = (reader.field().read().decode() if traits & 32 else "" for _ in range(2))
    file.more_nodata = read_samples(reader, reader.varint(), file.dtype).tolist() if traits & 64 else []
    file.metadata = {}
    if reader.more():
        fields = reader.unpacked()
        for name in BLOBS + NUMBERS:
            if field := fields.field().read():
                file.metadata[name] = field if name in BLOBS else np.frombuffer(field, "<f8").tolist()
        assert not fields.more()
    return file


def read_container(data):
    assert data[:4] == b"\x89XCA" and data[4] in (1, 2, 3)
    assert int.from_bytes(data[5:11], "little") == len(data)
    assert int.from_bytes(data[11:13], "little") == zlib.crc32(data[:11]) & 0xFFFF
    head, directory = (20, int.from_bytes(data[14:20], "little")) if data[13] == 0 else (13, 13)
    assert int.from_bytes(data[-4:], "little") == zlib.crc32(data[:head] + data[directory:-4])
    body = Reader(data[directory:-4])
    return read_header(body.field()), read_sections(body)


def read_sections(reader):
    sections = {}
    while reader.more():
        tag = reader.varint()
        assert max(sections, default=-1) < tag <= INDEX
        sections[tag] = reader.field()
    return sections


def paper_channel(reader, height, width):
    def block(*shape):
        if 0 in shape:
            return np.zeros(shape)
        stream = reader.field()
        return read_block(stream, shape, np.dtype("u1")) if form else np.asarray(Image.open(io.BytesIO(stream.read())))

    form, rank = reader.varint(), reader.varint()
    i, j = (np.unpackbits(read_samples(reader, -(-n // 8), np.dtype("u1")))[:n] == 1 for n in (height, width))
    m = np.zeros((height, width))
    m[:, j] = block(height, rank)
    m[np.ix_(i, ~j)] = block(rank, width - rank)
    if rank < min(height, width):
        m[np.ix_(~i, ~j)] = m[np.ix_(~i, j)] @ np.linalg.solve(m[np.ix_(i, j)], m[np.ix_(i, ~j)])
    return m.clip(0, 255)


def paper(reader, height, width, channels):
    return np.dstack([paper_channel(reader, height, width) for _ in range(channels)])


DRIFTING = {PAPER: paper, FIRST_MOSAIC: decode_mosaic, MOSAIC: reference_mosaic.decode}


def read_payload(method, reader, shape, dtype):
    """Not rounded, if the method drifts."""
    if method in DRIFTING:
        return DRIFTING[method](reader, *(*shape, 1)[:3]).reshape(shape)
    if method == BANDS:
        return reference_stacks.bands(reader.read(), shape, dtype)
    return {EXACT: exact, FIRST_BANDS: reference_first.bands}[method](reader, shape, dtype)


def read_masked(reader, shape, dtype):
    """The mask, and an array with the samples at its places."""
    samples = np.zeros(shape, dtype)
    if reader is None:
        return np.zeros(shape, bool), samples
    mask = np.broadcast_to(read_mask(reader, shape), shape)
    form = reader.varint()
    if form == 1:
        samples[...] = read_samples(reader, 1, dtype)
    elif form == 2:
        samples[mask] = predictive(reader, (int(mask.sum()),), dtype)
    else:
        for chunk in chunks(shape):
            if mask[chunk].any():
                samples[chunk][mask[chunk]] = read_row(reader, mask[chunk].sum(), dtype)
    return mask, samples


def lossy_bands(method, sections, shape, dtype):
    drifts, coded = method in DRIFTING, np.dtype("f8") if COMPANDER in sections else dtype
    offsets = reference_layers.read_offsets(sections[OFFSETS], shape) if OFFSETS in sections else None
    unrounded = coded if offsets is None else np.dtype("f8")
    samples = None if method == NO_PAYLOAD else read_payload(method, sections[PAYLOAD], shape, unrounded)
    if samples is not None and offsets is not None:
        if drifts:
            samples = samples.astype("f4") + (offsets.astype("f4") if RESIDUAL in sections else offsets)
        else:
            samples = reference_stacks.cast(samples + offsets, coded)
    masked, outliers = (read_masked(sections.get(tag), shape, dtype) for tag in (MASKED, OUTLIERS))
    ends = read_samples(sections[RANGE], 2, dtype) if RANGE in sections else None
    if FORMAT1_RESIDUAL in sections:
        samples = reference_first.with_residual(
            sections[FORMAT1_RESIDUAL], sections[FORMAT1_CRC], samples, shape, dtype, drifts
        )
    elif RESIDUAL in sections:
        if method == BANDS and ends is not None and COMPANDER not in sections:
            samples = samples.clip(*ends)
        samples = reference_stacks.corrected(sections[RESIDUAL].read(), samples, masked[0], coded, drifts, offsets)
    elif drifts:
        samples = reference_stacks.cast(samples, dtype)
    if COMPANDER in sections:
        samples = reference_layers.expanded(sections[COMPANDER], samples, dtype)
    if ends is not None:
        samples = samples.clip(*ends)
    for mask, values in (masked, outliers):
        samples[mask] = values[mask]
    if FORMAT1_NONFINITE in sections:
        reference_first.put_back_nonfinite(sections[FORMAT1_NONFINITE], samples)
    return samples


def fitted(data, shape, dtype):
    file = decode(data)
    assert file.shape in (shape, (1, *shape)) and file.dtype == dtype
    return file.samples.reshape(shape).astype(dtype)


def patchwork(reader, shape, dtype):
    samples = np.full(shape, read_samples(reader, 1, dtype)[0])

    def place():
        return samples[tuple(slice(*ends) for ends in reader.varints(len(shape), 2).tolist())]

    for _ in range(reader.varint()):
        region = place()
        region[...] = fitted(reader.field().read(), region.shape, dtype)
    if reader.more():
        region, table, entries = place(), *(decode(reader.field().read()).samples for _ in range(2))
        region[entries != 0] = table[entries[entries != 0] - 1]
    return samples


def with_exact_bands(shape, dtype, axis, indices, stored, make_others):
    """`make_others` gives the other bands from their shape, and `stored` holds those at `indices`."""
    samples, sides = np.zeros(shape, dtype), list(shape)
    sides[axis] -= len(indices)
    bands = np.moveaxis(samples, axis, 0)
    bands[np.setdiff1d(range(len(bands)), indices)] = np.moveaxis(make_others(tuple(sides)).reshape(sides), axis, 0)
    if indices:
        sides = bands[indices].shape
        bands[indices] = exact(stored, sides[sides[0] == 1 and len(sides) > 2 :], dtype)
    return samples


def chunk_samples(file, method, sections, shape):
    if method in (*DRIFTING, FIRST_BANDS) and not sections.keys() & {FORMAT1_RESIDUAL, RESIDUAL}:
        file.rounding_may_differ = True

    def without_alpha(sides):
        sides, axis, indices, stored = (1, *sides) if len(sides) == 1 else sides, 0, [], sections.get(EXACT_BANDS)
        if stored:
            axis = stored.varint()
            indices = np.flatnonzero(read_mask(stored, (sides[axis],))).tolist()
        return with_exact_bands(
            sides, file.dtype, axis, indices, stored, lambda own: lossy_bands(method, sections, own, file.dtype)
        )

    return with_exact_bands(shape, file.dtype, *(file.alpha or (0, [])), sections.get(ALPHA), without_alpha)


def indexed_samples(file, index, data):
    samples, places = np.zeros(file.shape, file.dtype), reference_stacks.read_chunk_grid(index, file.shape)
    offset = index.varint()
    for place in places:
        method, length, crc = struct.unpack("<BQI", index.read(13))
        chunk, offset = data[offset : offset + length], offset + length
        assert zlib.crc32(chunk) == crc
        sections = read_sections(Reader(chunk))
        samples[place] = chunk_samples(file, method, sections, samples[place].shape)
        assert not any(section.more() for section in sections.values())
    return samples


def all_samples(file, sections, data):
    if file.method == PATCHWORK:
        return patchwork(sections[PAYLOAD], file.shape, file.dtype)
    if INDEX in sections:
        samples = indexed_samples(file, sections[INDEX], data)
    else:
        samples = chunk_samples(file, file.method, sections, file.shape)
    return samples.astype(file.dtype.newbyteorder(">")) if file.big_endian else samples


def read_source_mask(reader, axes):
    shape = reader.varints(reader.varint()).tolist()
    padded = [1] * (axes - len(shape)) + shape
    return np.broadcast_to(read_mask(reader, padded), padded).reshape(shape)


def read_original(reader):
    name, axes, scale = (reader.field().read() for _ in range(3))
    length, header = reader.varint(), reader.unpacked().read()
    assert len(header) == length
    return Original(name.decode(), axes.decode(), np.frombuffer(scale, "<f8").item() if scale else 1, header)


def decode(data, outer=None):
    """The header's fields, with `samples`, `mask`, `original`, `record`, `parts`, and `rounding_may_differ`."""
    file, sections = read_container(data)
    file.rounding_may_differ = file.method == PATCHWORK
    file.samples = all_samples(file, sections, outer or data)
    file.record = reference_layers.read_record(sections[RECORD]) if RECORD in sections else None
    file.mask = read_source_mask(sections[MASK], len(file.shape)) if MASK in sections else None
    file.original = read_original(sections[ORIGINAL]) if ORIGINAL in sections else None
    file.parts = []
    while PARTS in sections and sections[PARTS].more():
        file.parts.append(decode(sections[PARTS].field().read(), data))
    assert not any(section.more() for section in sections.values())
    return file
