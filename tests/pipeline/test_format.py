"""docs/format.md describes the files that the package reads."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.support import psnr
from tests.support.recipes import FILES, GOLDEN, METADATA, recipes, whole_file
from tests.support.second_decoder import reference_file
from xcodec.container import Section
from xcodec.container.header import Trait
from xcodec.container.record import OPTIONS
from xcodec.model.raster import DTYPES
from xcodec.pipeline import decoder
from xcodec.runtime import Runtime

PAGE = Path(__file__).parents[2] / "docs" / "format.md"


@pytest.mark.parametrize("name", FILES)
def test_a_decoder_written_from_the_page_reads_a_golden_file(name):
    file, expected = reference_file.decode(FILES[name]), np.load(GOLDEN / f"{name}.npz")["arr_0"]
    assert (file.samples.shape, file.samples.dtype) == (expected.shape, expected.dtype)
    if file.rounding_may_differ:
        level = np.ptp(expected[np.isfinite(expected)]) / 255 if expected.dtype.kind == "f" else 1
        np.testing.assert_allclose(file.samples.astype(float), expected.astype(float), rtol=0, atol=level)
        assert expected.dtype != np.uint8 or np.mean(file.samples == expected) > 0.99
    else:
        assert file.samples.tobytes() == expected.tobytes()


def test_the_page_describes_the_rest_of_a_source_file():
    source, file = whole_file(), reference_file.decode(FILES["whole-file-v2"])
    assert file.measured and not file.exact
    assert np.array_equal(file.mask, source.mask)
    assert file.original == tuple(getattr(source.original, name) for name in file.original._fields)
    names, lossy = file.parts
    assert np.array_equal(names.samples, source.parts[0].samples)
    assert psnr(source.parts[1].samples, lossy.samples) >= 35


def test_the_page_describes_names_and_guarantees():
    file = reference_file.decode(FILES["names-v3"])
    assert (file.name, file.unit, file.nodata, file.more_nodata, file.parts[0].name) == ("t", "K", -9, [-8], "p")
    axis, reached, _, ((option, name, asked, measured),) = file.record
    assert (axis, option, name, asked) == (None, "psnr", "", "30") and 30 <= measured == pytest.approx(reached)


@pytest.mark.parametrize("name", ["names-v3", "chunks-of-a-part-v3"])
def test_the_page_describes_a_part_whose_chunks_lie_in_the_main_file(name):
    (found,), (own,) = reference_file.decode(FILES[name]).parts, decoder.decode(FILES[name], 10_000, Runtime()).parts
    assert found.samples.tobytes() == own.samples.tobytes()
    assert psnr(recipes()[name][0].parts[0].samples, found.samples) >= 30


def test_the_page_has_the_names_and_numbers_of_the_code():
    rows = [f"| {tag.value} | `{tag.name}` |" for tag in Section if not tag.name.startswith("FORMAT1")]
    rows += [f"| `{name}` |" for name in Trait.__members__]
    rows += [f"| {code} | `{option}`" for code, option in enumerate(OPTIONS)]
    rows += [f" {code} {name}" for code, name in enumerate(DTYPES)]
    assert [row for row in rows if row not in PAGE.read_text(encoding="utf-8")] == []


def test_the_page_describes_the_metadata():
    found = reference_file.decode(FILES["exact-animation"]).metadata
    for name in reference_file.BLOBS + reference_file.NUMBERS:
        assert np.array_equal(np.ravel(found.get(name)), np.ravel(getattr(METADATA, name))), name


def test_the_listing_on_the_page_is_the_tiny_golden_file():
    listing = PAGE.read_text(encoding="utf-8").split("### A whole file")[1].split("```")[1]
    # Bytes are one space apart, and a wider gap leads to the remark.
    rows = re.findall(r"^ *((?:[0-9a-f]{2} )+) ", listing, re.MULTILINE)
    assert bytes.fromhex("".join(rows)) == FILES["tiny"]
