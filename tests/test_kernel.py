"""Loading the kernel, its range coder, and masks."""

import numpy as np
import pytest

import xcodec
from tests import reference_coder, reference_decoder
from tests.support import clouds
from xcodec import kernel
from xcodec.blocks import masks
from xcodec.wire import Reader, chunk


@pytest.mark.parametrize("shape", [(1,), (70,), (1, 9), (30, 1, 20), (3, 4, 9, 11)])
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 1])
def test_a_mask_comes_back_through_the_kernel_and_through_its_twin(shape, share):
    mask = np.random.default_rng(0).random(shape) < share
    data = masks.encode(mask)
    assert (masks.decode(Reader(data, ""), shape) == mask).all()
    assert (reference_coder.read_mask(reference_decoder.Reader(data), shape) == mask).all()


@pytest.mark.parametrize("share", [0.01, 0.5, 0.97])
def test_the_coder_comes_near_the_entropy(share):
    mask = np.random.default_rng(0).random(400_000) < share
    entropy = -mask.size * (share * np.log2(share) + (1 - share) * np.log2(1 - share)) / 8
    data = masks.encode(mask)
    assert 0.95 * entropy < len(data) < 1.06 * entropy
    assert np.array_equal(masks.decode(Reader(data, ""), mask.shape), mask)


def test_a_mask_that_repeats_along_an_axis_is_stored_once():
    coast = clouds((60, 1, 80)) > 128
    assert masks.encode(np.repeat(coast, 50, axis=1)) == masks.encode(coast)


def test_a_stream_with_bytes_too_many_is_damaged():
    with pytest.raises(xcodec.DamagedError, match="mask"):
        masks.decode(Reader(b"\0" + chunk(b"\1" * 9), ""), (4,))


def test_an_array_that_c_would_misread_never_reaches_it():
    encode = kernel.bind("encode_mask", "uint8 int bool int int int")
    for wrong in (np.zeros(8, np.int32), np.zeros(16, bool)[::2]):
        with pytest.raises(TypeError, match="contiguous bool"):
            kernel.encoded(encode, 8, wrong, 1, 1, 8)
