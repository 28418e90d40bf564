"""The codec for Zarr's format 2."""

import json
import pickle
import subprocess
import sys
import tomllib

import numcodecs
import numpy as np
import pytest
import zarr

import xcodec
from tests.support import ROOT, clouds, largest_error, psnr
from tests.support.zarr_arrays import SERIES
from tests.support.zarr_recipes import FIELD, FORMAT_2
from xcodec.plugins.numcodecs import Xcodec

pytestmark = pytest.mark.filterwarnings("error:xcodec")


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(numcodecs.registry.codec_registry, "xcodec", Xcodec)


def create(store, like, codec, **options):
    options = {"chunks": like.shape, "filters": None} | options
    return zarr.create_array(store, shape=like.shape, dtype=like.dtype, compressors=codec, zarr_format=2, **options)


def test_a_store_opens_by_the_entry_point_alone(tmp_path):
    codec = numcodecs.get_codec({"id": "xcodec", "max_error": np.float32(0.125), "nodata": [-9, -8]})
    create(tmp_path, SERIES, codec, chunks=(4, 16, 16), fill_value=-9)[:] = SERIES
    stored = json.loads((tmp_path / ".zarray").read_text())["compressor"]
    assert stored == {"id": "xcodec", "max_error": 0.125, "nodata": [-9, -8]}
    # The reader sees the entry point that this checkout declares, whichever xcodec is installed.
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["numcodecs.codecs"]
    (installed := tmp_path / "declared-1.dist-info").mkdir()
    (installed / "entry_points.txt").write_text(f"[numcodecs.codecs]\nxcodec = {declared['xcodec']}\n")
    script = "import zarr; print(zarr.open_array('.')[:].tolist())"
    decoded = np.array(json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)))
    assert 0.06 < largest_error(SERIES, decoded) <= 0.125


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f4", ">f8", ">i2"])
def test_each_band_keeps_its_target_in_either_order_of_axes_and_bytes(order, dtype):
    samples = (clouds((3, 20, 24), "f8") * np.array([30000, 300, 9000])[:, None, None]).astype(dtype)
    array = create({}, samples, Xcodec(psnr=35, per_band=True, band_axis=0), order=order)
    array[:] = samples
    assert all(35 <= psnr(*bands) < 45 for bands in zip(samples, array[:], strict=True))


def test_it_decodes_into_a_given_buffer():
    codec, out = Xcodec(max_error=0), np.empty_like(SERIES)
    codec.decode(np.frombuffer(codec.encode(SERIES), "u1"), out)
    assert np.array_equal(out, SERIES)


def test_bare_bytes_are_exact():
    codec = Xcodec(max_error=50)
    for data in (SERIES.tobytes(), numcodecs.Shuffle(4).encode(SERIES)):
        assert codec.decode(codec.encode(data)).tobytes() == bytes(data)


def test_a_partial_write_can_add_to_the_errors_of_the_rest_but_not_without_loss():
    lossy, lossless = (create({}, SERIES, Xcodec(max_error=bound), fill_value=np.nan) for bound in (0.1, 0))
    for number, frame in enumerate(SERIES):
        lossy[number] = lossless[number] = frame
    assert largest_error(SERIES[-1], lossy[-1]) <= 0.1 < largest_error(SERIES, lossy[:]) <= 0.1 * len(SERIES)
    assert np.array_equal(lossless[:], SERIES)


def test_it_is_a_value_that_survives_pickling():
    codec = Xcodec(pointwise_error="1%")
    assert pickle.loads(pickle.dumps(codec)) == codec != Xcodec() and repr(codec) == "Xcodec(pointwise_error='1%')"


def test_bad_input_is_refused_with_the_cause():
    for call, cause in [
        (lambda: Xcodec(level=3), "and not level"),
        (lambda: Xcodec(max_error=-1), "error bound"),
        (lambda: Xcodec().encode(np.zeros(4, "c8")), "complex64"),
        (lambda: Xcodec().decode(Xcodec().encode(SERIES)[:-5]), "truncated"),
    ]:
        with pytest.raises(xcodec.XcodecError, match=cause):
            call()


def test_the_golden_store_opens_whole():
    decoded = zarr.open_array(FORMAT_2, mode="r")[:]
    assert np.array_equal(decoded, np.load(FORMAT_2.with_suffix(".npy"))) and 0 < largest_error(FIELD, decoded) <= 0.1
