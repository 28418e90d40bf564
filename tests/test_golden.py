"""Files that releases wrote. They are never regenerated: if one fails here, mend the decoder."""

import numpy as np
import pytest

import xcodec
from tests.recipes import GOLDEN, METADATA
from tests.support import stored
from xcodec import container
from xcodec.container import Section
from xcodec.methods.table import EXACT

FILES = {path.stem: path.read_bytes() for path in sorted(GOLDEN.glob("*.xca"))}


@pytest.mark.parametrize("name", FILES)
def test_a_golden_file_decodes_to_its_expected_samples(name):
    expected, decoded = np.load(GOLDEN / f"{name}.npz")["arr_0"], xcodec.decode(FILES[name])
    header, sections = container.unpack(FILES[name])
    if header.method == EXACT.number or Section.RESIDUAL in sections:
        assert decoded.tobytes() == expected.tobytes()
    level = 1 if expected.dtype.kind != "f" else np.ptp(expected[np.isfinite(expected)]) / 255
    assert (decoded.shape, decoded.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(decoded.astype(float), expected.astype(float), rtol=0, atol=level)


def test_golden_metadata_comes_back():
    assert container.unpack(FILES["exact-animation"])[0].metadata == METADATA


def test_the_golden_files_cover_every_method_section_and_kind_of_tile():
    opened = [container.unpack(data) for data in FILES.values()]
    assert {header.method for header, _ in opened} == set(range(5))
    assert {tag for _, sections in opened for tag in sections} == {tag for tag in Section if tag <= Section.SAMPLE_CRC}
    kinds = {kind for data in FILES.values() for kind in stored(data).tiles}
    assert kinds == {"flat", "full_rank", "cross", "cross_with_row_block", "even", "thin"}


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
