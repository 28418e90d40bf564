"""The targets that a caller gives."""

import numpy as np
import pytest

import xcodec
from tests.support import clouds


@pytest.mark.parametrize("option", ["max_error", "pointwise_error", "mean_error"])
def test_a_share_of_minus_zero_is_zero_and_its_file_opens(option):
    samples = clouds((12, 14), "f4")
    assert np.array_equal(xcodec.decode(xcodec.encode(samples, **{option: "-0%"})), samples)
