"""The bands and the residual against their twins, and against files that no encoder writes."""

import contextlib
import struct
import tracemalloc

import imagecodecs
import numpy as np
import pytest
import scipy.fft

import xcodec
from tests.support import clouds, mixture, repaired
from tests.support.second_decoder import reference_file, reference_stacks
from xcodec import container
from xcodec.coding import integers
from xcodec.coding.grid import search as grids
from xcodec.coding.layout import Layout
from xcodec.coding.storage import Storage
from xcodec.container import Section
from xcodec.container.fields import prefixed, varint
from xcodec.container.grid import pack_grid
from xcodec.container.header import Header
from xcodec.layers import quantising
from xcodec.methods.bands.format import rebuild, transforms
from xcodec.methods.bands.format.chunk import StackChunk
from xcodec.methods.bands.format.transforms import Kind, Reflections, Transform
from xcodec.methods.bands.search import choice
from xcodec.model.chunks import ChunkGrid
from xcodec.model.raster import Colour, Metadata, Source
from xcodec.runtime import Runtime


def transform(kind, length, smooth=False):
    if kind < Kind.DCT:
        return Transform(kind, length, length, (transforms.deepest(length) - smooth) * (kind > 0))
    tails = np.triu(np.random.default_rng(0).integers(-9, 9, (2, length)), 1)
    return Transform(kind, length, length - 1, 0, Reflections(smooth, np.array([9, 6]), tails) if kind > 3 else None)


def stack_of(shape, chunk):
    return rebuild.Stack(Layout(0, 1), False, ChunkGrid(shape, shape), [chunk.pack()]).pack()


def file_of(method, shape, sections):
    return container.pack(Header(method, shape, np.dtype("u1"), Colour.NONE, Source.IMAGE, Metadata()), sections)


@pytest.mark.parametrize("kinds", ["0123", "2242", "4134", "1211"])
@pytest.mark.parametrize("smooth", [False, True])
def test_every_transform_decodes_to_the_bits_that_its_twin_gives(kinds, smooth):
    shape, order = (19, 3, 4, 6), (2, 1, 3, 0)
    along = [transform(Kind(int(kind)), shape[axis], smooth) for kind, axis in zip(kinds, order, strict=True)]
    grid = StackChunk(0, 1, order, along).grid
    levels = 4 * np.random.default_rng(1).integers(-50, 50, grid.shape)
    payload = stack_of(shape, StackChunk(0.3, 0.7, order, along, None, grids.encode(grid, levels)))
    decoded = rebuild.decode(payload, shape, np.dtype("f8"), Runtime())
    assert np.array_equal(decoded, reference_stacks.bands(payload, shape, np.dtype("f8")))
    back = choice.analyse(np.ascontiguousarray(((decoded - 0.3) / 0.7).transpose(order), "f4"), along)
    np.testing.assert_allclose(back, levels, atol=0.01)


@pytest.mark.parametrize("length", [1, 2, 7, 100])
def test_the_cosines_are_the_dct(length):
    np.testing.assert_allclose(
        transforms.cosines(length).T, scipy.fft.dct(np.eye(length), axis=0, norm="ortho"), atol=1e-7
    )


def holed():
    cube = mixture(12, 20, 10).astype("f4")
    cube[3:6, 4:15] = np.nan
    return cube


RECIPES = {
    "a target": (mixture(12, 20, 10), {"psnr": 45, "method": "bands"}),
    "a rank": (mixture(9, 20, 12).reshape(9, 20, 2, 6), {"rank": 2}),
    "a bound": (holed(), {"max_error": 20, "method": "bands"}),
    "no layer": (clouds((30, 40), "f4") * (clouds((30, 40), seed=2) > 140), {"max_error": 0.01}),
    "a table": ((clouds((8, 12, 20)) // 32 * 62.5).astype("i2"), {"psnr": 50, "fast": True}),
}


@pytest.mark.parametrize("name", RECIPES)
def test_a_decoder_written_from_the_page_gives_the_same_bits(name, monkeypatch):
    monkeypatch.setattr(quantising, "WHOLE_SAMPLES", 2000)
    monkeypatch.setattr(quantising, "PART_SAMPLES", 1300)
    monkeypatch.setattr(Storage, "may_beat", lambda *_: False)
    samples, options = RECIPES[name]
    data = xcodec.encode(samples, nodata=False, **options)
    assert (Section.PAYLOAD in container.unpack(data)[1]) == (name not in ("no layer", "a table"))
    assert xcodec.decode(data).tobytes() == reference_file.decode(data).samples.tobytes()


@pytest.mark.parametrize("name", RECIPES)
def test_edited_bytes_decode_to_the_right_shape_or_are_refused(name):
    samples, options = RECIPES[name]
    header, sections = container.unpack(xcodec.encode(samples, **options))
    random, refused = np.random.default_rng(0), 0
    for tag in sections.keys() & {Section.PAYLOAD, Section.RESIDUAL}:
        for at in [*range(45), *random.integers(len(sections[tag]), size=25)]:
            edited = bytearray(sections[tag])
            edited[at] = random.choice([0, 1, 2, 127, 255, edited[at] ^ 16])
            try:
                assert xcodec.decode(container.pack(header, sections | {tag: bytes(edited)})).shape == samples.shape
            except xcodec.DamagedError:
                refused += 1
    assert refused > 5


def peak_memory(data):
    tracemalloc.start()
    with contextlib.suppress(xcodec.DamagedError):
        xcodec.decode(data, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_a_basis_with_more_entries_than_samples_is_refused():
    basis = Reflections(False, np.zeros(40, int), np.zeros((40, 1024), int))
    chunk = StackChunk(0, 1, (0, 1), [Transform(Kind.LEARNED, 1024, 40, 0, basis), transform(Kind.NONE, 2)])
    with pytest.raises(xcodec.DamagedError, match="rank"):
        xcodec.decode(file_of(6, (1024, 2), {Section.PAYLOAD: stack_of((1024, 2), chunk)}))


def test_a_short_file_cannot_claim_countless_chunks():
    payload = varint(0, 1, 0, 0) + pack_grid(ChunkGrid((30_000, 30_000), (1, 1))) + bytes(50)
    assert peak_memory(file_of(6, (30_000, 30_000), {Section.PAYLOAD: payload})) < 5e6


def test_the_spectra_of_format_1_are_not_all_held_at_once():
    bands, count = 256, 60
    lists = [np.zeros(bands, int), integers.position_list(np.arange(bands)), np.zeros(bands * (bands + 1), int)]
    stream = imagecodecs.jpeg2k_encode(np.zeros((16, 16), "i2"), codecformat="j2k", bitspersample=9)
    planes = bytes([9]) + stream[45:-2]  # Without the markers that the decoder knows.
    chunk = struct.pack("<ddf", 0, 1, 1) + varint(bands) + prefixed(integers.encode(lists)) + prefixed(planes)
    data = file_of(3, (bands * count, 1, 1), {Section.PAYLOAD: varint(1, 2, 0, bands, 1, 1) + chunk * count})
    data = repaired(data[13:-4], version=1)
    assert not xcodec.decode(data).any()
    assert peak_memory(data) < 8 * bands**2 * count / 4
