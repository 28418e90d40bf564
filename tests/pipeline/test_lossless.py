"""Measurements are stored by the kernel's own coders, and need no other codec to decode."""

import subprocess
import sys

import numpy as np
import pytest

import xcodec
from tests.support import clouds, largest_error, mixture, stored
from tests.support.measurements import DTYPES, extremes, segments, smooth, waves
from tests.support.recipes import encoded
from xcodec.model.raster import AlphaBands, Colour, Metadata, Original, Raster, Source

WITHOUT_OTHER_CODECS = """
import lzma, pathlib, sys
sys.modules["imagecodecs"] = sys.modules["PIL"] = lzma.LZMADecompressor = None
from xcodec.pipeline import decoder
from xcodec.runtime import Runtime
for path in pathlib.Path(sys.argv[1]).iterdir():
    print(decoder.decode(path.read_bytes(), 1 << 24, Runtime()).samples.size)
"""


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_bit_of_every_type_comes_back(dtype):
    samples = extremes((6, 20, 30), dtype)
    for each in (samples, samples.astype(samples.dtype.newbyteorder(">")), samples[0, 0]):
        assert xcodec.decode(xcodec.encode(each, max_error=0)).tobytes() == each.tobytes()


def test_files_of_measurements_decode_without_jpeg_xl_webp_or_lzma(tmp_path):
    text = np.random.default_rng(0).bytes(40_000) * 2  # Only LZMA looks back far enough to find this repeat.
    holed = np.where(
        clouds((40, 50)) > 150, np.resize(np.float32([np.nan, np.inf, -np.inf]), (40, 50)), smooth((40, 50), "f4")
    )
    described = Raster(
        clouds((40, 50)), Colour.GREY, measured=True, original=Original("fits", text), metadata=Metadata(xmp=text)
    )
    cases = [
        *((smooth((5, 30, 40), dtype), {"max_error": 0}) for dtype in DTYPES),
        (holed, {"psnr": 40}),
        (segments((6, 40, 50), 9), {}),
        (Raster(clouds((4, 20, 20), "u2"), source=Source.PLANAR, alpha_bands=AlphaBands(0, (1,))), {"psnr": 40}),
        (described, {"max_error": 0}),
        (described, {"max_error": 3}),
    ]
    for number, case in enumerate(cases):
        (tmp_path / str(number)).write_bytes(encoded(*case))
    sizes = subprocess.check_output([sys.executable, "-c", WITHOUT_OTHER_CODECS, tmp_path]).split()
    assert len(sizes) == len(cases)


@pytest.mark.parametrize("samples", [mixture(30, 30, 20), segments((8, 60, 60), 12) % 50, smooth((150, 150), "f4")])
def test_a_fine_target_never_takes_much_more_than_no_loss(samples):
    assert len(xcodec.encode(samples, 140)) <= 1.05 * len(xcodec.encode(samples, max_error=0))


def test_a_lossless_stack_is_coded_by_the_exact_method():
    assert stored(xcodec.encode(mixture(30, 30, 20), max_error=0)).method == "exact"


@pytest.mark.parametrize("bound", [0, 0.08])
def test_the_best_takes_fewer_bytes_without_loss_and_at_a_fine_bound(bound):
    samples = waves((16, 40, 50)) if bound else np.rint(4 * waves((16, 40, 50)))
    samples[:, 10:20, 20:30] = np.nan
    best = xcodec.encode(samples, max_error=bound, best=True)
    assert len(best) < 0.985 * len(xcodec.encode(samples, max_error=bound))
    decoded = xcodec.decode(best)
    assert largest_error(samples, decoded) <= bound and np.array_equal(np.isnan(decoded), np.isnan(samples))
