"""docs/format.md describes the files that the package reads."""

import re
from pathlib import Path

import numpy as np
import pytest

import xcodec
from tests import reference_decoder
from tests.test_golden import FILES

PAGE = Path(__file__).parents[1] / "docs" / "format.md"
# The reference decoder applies no residual.
MOSAICS = [name for name in FILES if name.startswith("mosaic") and name != "mosaic-bounded" and FILES[name][4] == 1]


@pytest.mark.parametrize("name", MOSAICS)
def test_a_decoder_written_from_the_page_agrees_with_the_package(name):
    decoded, expected = reference_decoder.decode(FILES[name]), xcodec.decode(FILES[name])
    if expected.ndim == 3:
        expected = expected[..., : decoded.shape[-1]]
    assert (decoded.shape, decoded.dtype) == (expected.shape, expected.dtype)
    difference = np.abs(decoded.astype(int) - expected)
    assert difference.max() <= 1
    assert np.mean(difference == 0) > 0.99


def test_the_listing_on_the_page_is_the_tiny_golden_file():
    listing = PAGE.read_text(encoding="utf-8").split("### A whole file")[1].split("```")[1]
    # Bytes are one space apart, and a wider gap leads to the remark.
    rows = re.findall(r"^ *((?:[0-9a-f]{2} )+) ", listing, re.MULTILINE)
    assert bytes.fromhex("".join(rows)) == FILES["tiny"]
