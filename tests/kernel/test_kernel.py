"""Loading the kernel, its range coder, and masks."""

import os
import subprocess
import sys

import numpy as np
import pytest

import xcodec
from tests.support import ROOT, SAMPLES, clouds
from tests.support.second_decoder import reference_coder, reference_decoder
from xcodec import kernel
from xcodec.coding import masks
from xcodec.container.fields import Reader, prefixed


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
        masks.decode(Reader(b"\0" + prefixed(b"\1" * 9), ""), (4,))


def test_an_array_that_c_would_misread_never_reaches_it():
    encode = kernel.bind("encode_mask", "uint8 int bool int int int")
    for wrong in (np.zeros(8, np.int32), np.zeros(16, bool)[::2]):
        with pytest.raises(TypeError, match="contiguous bool"):
            kernel.encoded(encode, 8, wrong, 1, 1, 8)


ENCODE_ALL = """
import hashlib, xcodec
from tests.support import clouds, mixture, rough_low_rank, sample
cat = sample("chelsea")[:150, :200]
for samples, options in [(cat, {}), (cat, {"best": True}), (cat[:60], {"max_error": 5}), (rough_low_rank(), {}),
                         (mixture(), {}), (clouds((20, 30, 40), "f4"), {"rel_error": 0.01}),
                         (mixture(), {"max_error": 0}), (clouds((9, 30, 40), "f8"), {"max_error": 0, "best": True}),
                         (clouds((9, 30, 40)) // 64, {"max_error": 0})]:
    data = xcodec.encode(samples, **options)
    print(hashlib.sha256(data + xcodec.decode(data).tobytes()).hexdigest())
"""


def with_kernel(library, *arguments, **options):
    environment = os.environ | {"XCODEC_KERNEL": str(library)}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, **options)


@pytest.mark.skipif(not kernel.library().has_avx2(), reason="this processor runs only the portable build")
def test_the_portable_and_the_avx2_build_give_the_same_bytes():
    portable, avx2 = (
        with_kernel(kernel.FOLDER / f"{name}{kernel.SUFFIX}", "-c", ENCODE_ALL, cwd=ROOT, check=True).stdout
        for name in ("portable", "avx2")
    )
    assert portable == avx2 and len(portable.split()) == 9


def test_a_kernel_that_does_not_load_gives_one_line_that_says_what_to_do(tmp_path):
    (tmp_path / "broken.so").write_text("not a library")
    result = with_kernel(
        tmp_path / "broken.so", "-m", "xcodec", "encode", SAMPLES / "text.png", "-o", tmp_path / "a.xca"
    )
    assert result.returncode == 1 and result.stderr.count("\n") == 1 and "reinstall xcodec" in result.stderr
