"""float16 and 64-bit integers, through every format that holds them."""

import math
from pathlib import Path

import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from astropy.io import fits

import xcodec
from xcodec.model.raster import Raster
from xcodec.plugins.zarr import XcodecCodec
from xcodec.study.compare import compare


def any_bits(dtype, shape=(3, 40, 48)):
    """With both ends of an integer's range, and with NaNs of many payloads among floats."""
    size = np.dtype(dtype).itemsize
    samples = np.random.default_rng(1).integers(0, 256, (*shape, size), np.uint8).view(dtype)[..., 0]
    if samples.dtype.kind != "f":
        samples[..., 0, :2] = np.iinfo(dtype).min, np.iinfo(dtype).max
    return samples


def save_envi(name, samples):
    code = {"i": 14, "u": 15}[samples.dtype.kind]
    Path("a.hdr").write_text(f"ENVI\nsamples = 48\nlines = 40\nbands = 3\ndata type = {code}\ninterleave = bsq\n")
    samples.tofile(name)


FORMATS = {
    "a.npy": ("f2 u8 >i8", np.save, np.load),
    "a.tif": ("f2 u8 i8", lambda name, each: tifffile.imwrite(name, each, photometric="minisblack"), tifffile.imread),
    "a.img": ("u8 i8", save_envi, lambda name: np.fromfile(name, np.uint8)),
    "a.nii": (
        "u8 i8",
        lambda name, each: nibabel.save(nibabel.Nifti1Image(each, np.eye(4), dtype=each.dtype), name),
        lambda name: np.asarray(nibabel.load(name).dataobj),
    ),
    "a.fits": ("u8 i8", fits.writeto, lambda name: fits.getdata(name, memmap=False)),
    "a.mat": ("u8 i8", lambda name, each: scipy.io.savemat(name, {"a": each}), lambda n: scipy.io.loadmat(n)["a"]),
}


@pytest.mark.parametrize(("name", "dtype"), [(name, each) for name in FORMATS for each in FORMATS[name][0].split()])
def test_every_bit_comes_back_in_the_same_type(command, name, dtype):
    _, save, load = FORMATS[name]
    save(name, any_bits(dtype))
    first, second = load(name), load(command.through(name, *["--lossless"] * (dtype == "f2")))
    assert (first.dtype, first.shape, first.tobytes()) == (second.dtype, second.shape, second.tobytes())


@pytest.mark.parametrize("dtype", ["f2", "u8", "i8"])
def test_arrays_and_zarr_keep_every_bit(dtype):
    samples = any_bits(dtype)
    back = xcodec.decode(xcodec.encode(samples, max_error=0))
    assert (back.dtype, back.tobytes()) == (samples.dtype, samples.tobytes())
    codec = XcodecCodec(max_error=0)
    array = zarr.create_array({}, shape=samples.shape, dtype=dtype, serializer=codec, compressors=None)
    array[:2], array[2:, :9], array[2:, 9:] = samples[:2], samples[2:, :9], samples[2:, 9:]
    assert array[...].tobytes() == samples.tobytes()


def test_an_image_of_wide_integers_is_not_the_main_one_of_a_fits_file(command):
    image = np.indices((20, 24)).sum(axis=0).astype("f4")
    fits.HDUList([fits.PrimaryHDU(any_bits("i8")), fits.ImageHDU(image)]).writeto("a.fits")
    command("encode", "a.fits", "--lossless")
    assert np.array_equal(xcodec.decode(Path("a.xca").read_bytes()), image)


@pytest.mark.parametrize("dtype", ["u8", "i8"])
def test_compare_tells_neighbouring_wide_integers_apart(dtype):
    first = any_bits(dtype)
    second = first.copy()
    second[1, 0, 1] -= 1
    result = compare(Raster(first), Raster(second))
    assert result.max_error == 1
    assert result.psnr == pytest.approx(20 * math.log10(2**64) + 10 * math.log10(first.size))
    assert compare(Raster(first), Raster(first)).psnr == math.inf
