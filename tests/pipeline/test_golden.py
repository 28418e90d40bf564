"""Files that releases wrote. They are never regenerated: if one fails here, mend the decoder."""

from itertools import combinations

import numpy as np
import pytest

import xcodec
from tests.support import psnr, stored
from tests.support.recipes import FILES, GOLDEN, METADATA, whole_file
from xcodec import container, legacy
from xcodec.container import Section
from xcodec.container.file import File
from xcodec.methods.table import BANDS, BY_NUMBER, EXACT
from xcodec.model.limits import Budget
from xcodec.model.raster import DTYPES
from xcodec.pipeline import decoder
from xcodec.pipeline.stored import open_image
from xcodec.runtime import Runtime


def chunks_of(data):
    image = open_image(File(data), Budget())
    return [image.chunk(number, region) for number, region in enumerate(image.grid)]


def is_the_same_everywhere(chunk):
    return chunk.method in (EXACT, BANDS) or bool(chunk.sections.keys() & {Section.FORMAT1_RESIDUAL, Section.RESIDUAL})


@pytest.mark.parametrize("name", FILES)
def test_a_golden_file_decodes_to_its_expected_samples(name):
    expected, decoded = np.load(GOLDEN / f"{name}.npz")["arr_0"], xcodec.decode(FILES[name])
    assert (decoded.shape, decoded.dtype) == (expected.shape, expected.dtype)
    if all(map(is_the_same_everywhere, chunks_of(FILES[name]))):
        assert decoded.tobytes() == expected.tobytes()
    else:
        level = 1 if expected.dtype.kind != "f" else np.ptp(expected[np.isfinite(expected)]) / 255
        np.testing.assert_allclose(decoded.astype(float), expected.astype(float), rtol=0, atol=level)


def test_golden_metadata_comes_back():
    assert container.unpack(FILES["exact-animation"])[0].metadata == METADATA


def test_the_rest_of_a_golden_source_file_comes_back():
    source, back = whole_file(), decoder.decode(FILES["whole-file-v2"], 10_000, Runtime())
    assert (back.original, back.alpha_bands, back.measured) == (source.original, source.alpha_bands, True)
    assert np.array_equal(back.mask, source.mask) and np.array_equal(back.parts[0].samples, source.parts[0].samples)
    assert psnr(source.parts[1].samples, back.parts[1].samples) >= 35


def test_the_golden_files_cover_every_method_section_and_kind_of_tile():
    opened = [container.unpack(data) for data in FILES.values()]
    assert {header.method for header, _ in opened} == {*BY_NUMBER, *legacy.METHODS}
    assert {tag for _, sections in opened for tag in sections} == set(Section)
    for version in (1, 2):
        kinds = {kind for data in FILES.values() if data[4] == version for kind in stored(data).tiles}
        assert kinds == {"flat", "full_rank", "cross", "cross_with_row_block", "even", "thin"}
    transforms = {axis.transform for data in FILES.values() for axis in stored(data).axes}
    assert transforms == {"none", "wavelet", "pyramid", "dct", "learned"}


def test_the_golden_files_cover_each_way_through_the_layers_and_the_new_types():
    layers = {Section.OFFSETS, Section.RESIDUAL, Section.COMPANDER}
    chunks = [chunk for data in FILES.values() for chunk in chunks_of(data)]
    found = {(chunk.method.name, frozenset(layers & chunk.sections.keys())) for chunk in chunks}
    subsets = [frozenset(each) for size in range(4) for each in combinations(layers, size)]
    assert found >= {("bands", each) for each in subsets}
    assert found >= {("mosaic", each) for each in subsets if Section.COMPANDER not in each}
    assert found >= {("residual", each) for each in subsets if Section.RESIDUAL in each}
    assert {chunk.dtype.name for chunk in chunks} >= set(DTYPES[DTYPES.index("float16") :])


def test_the_public_names_of_the_first_release_remain():
    from xcodec import linalg

    errors = {"XcodecError", "NotXcaError", "TruncatedError", "DamagedError", "VersionError", "TooLargeError"}
    assert {"encode", "decode", *errors} <= set(xcodec.__all__)
    functions = {
        "maxvol",
        "maxvol_batch",
        "cross",
        "pivotal_system",
        "classic_bound",
        "improved_bound",
        "dominant_bound",
    }
    assert {"LazyMatrix", "Cross", "DominantRows", "Skeletons", "PivotalSystem", *functions} <= set(linalg.__all__)
