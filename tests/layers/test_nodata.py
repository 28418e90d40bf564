"""No-data, the valid range, visible pixels, and defaults that keep the signal."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xcodec
from tests.support import clouds, largest_error, noise, psnr, sample, stored
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.model.raster import AlphaBands, Original, Raster, from_array
from xcodec.pipeline import decoder, encoder
from xcodec.runtime import Runtime

TARGETS = [{}, {"psnr": 25}, {"psnr": 60}, {"rel_error": 0.02}, {"max_error": 0}, {"psnr": 45, "rel_error": 0.1}]
SHAPES = [(50,), (20, 33), (18, 20, 3), (6, 12, 14), (3, 4, 9, 5)]


def through(raster, **options):
    encoded = encoder.encode(raster, Options(**options), Runtime())
    return encoded, decoder.decode(encoded.data, MAX_SAMPLES, Runtime())


@st.composite
def cases(draw):
    dtype = np.dtype(draw(st.sampled_from(["u1", "u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"])))
    shape, seed = draw(st.sampled_from(SHAPES)), draw(st.integers(0, 9))
    samples = (20 + 90 * clouds(shape, float, seed)).astype(dtype)
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    value = draw(st.sampled_from([limits.min, limits.max, 64, *[np.nan] * (dtype.kind == "f")]))
    scatter = np.random.default_rng(seed).random(shape)
    masks = [scatter < 0, scatter == scatter.min(), scatter < 1, scatter < 0.2, clouds(shape, float, seed + 1) > 0.6]
    samples[masks[draw(st.integers(0, 4))]] = value
    image = dtype == np.uint8 and shape[2:] in ((), (3,))
    method = draw(st.sampled_from(["auto", "bands", *["mosaic", "paper"] * image]))
    return samples, value, {"method": method, **draw(st.sampled_from(TARGETS))}


@settings(max_examples=settings.default.max_examples * 3)
@given(cases())
def test_every_promise_holds_round_any_no_data(case):
    samples, value, options = case
    decoded = xcodec.decode(xcodec.encode(samples, nodata=value, **options))
    masked = (samples == value) | np.isnan(samples)
    assert (decoded.shape, decoded.dtype) == (samples.shape, samples.dtype)
    assert decoded[masked].tobytes() == samples[masked].tobytes()
    assert np.array_equal((decoded == value) | np.isnan(decoded), masked)
    if not masked.all():
        valid, back = samples[~masked], decoded[~masked]
        assert valid.min() <= back.min() and back.max() <= valid.max()
        default = (32 if samples.itemsize == 1 else 50) if len(options) == 1 else -np.inf
        assert psnr(valid, back) >= options.get("psnr", default)
        bound = options.get("max_error", options.get("rel_error", 1) * np.ptp(valid.astype(float)))
        assert largest_error(valid, back) <= bound


@pytest.mark.parametrize(
    ("dtype", "fills"), [("f4", [9.96921e36]), ("f8", [-9999]), ("i2", [32767]), ("f4", [1e20, -999])]
)
def test_a_value_far_from_all_others_is_found_and_named(dtype, fills):
    samples = (200 + 160 * clouds((64, 64), float)).astype(dtype)
    plain = len(xcodec.encode(samples))
    for place, fill in enumerate(fills):
        samples[10:40, 20 * place : 20 * place + 15] = fill
    encoded, back = through(from_array(samples))
    masked = np.isin(samples, np.array(fills, dtype))
    assert np.array_equal(back.samples[masked], samples[masked])
    assert 50 <= psnr(samples[~masked], back.samples[~masked]) < 52 and len(encoded.data) < 1.3 * plain
    assert stored(encoded.data).header.nodata.value == np.array(fills[0], dtype) and back.nodata is None
    (note,) = encoded.notes
    assert "no-data" in note and all(str(np.array(fill, dtype)) in note for fill in fills)
    assert stored(xcodec.encode(samples, nodata=False)).header.nodata is None
    assert not through(from_array(samples), max_error=0)[0].notes


@pytest.mark.parametrize(("top", "found"), [(20, None), (21, 21)])
def test_the_guess_needs_a_gap_wider_than_the_rest(top, found):
    nodata = stored(xcodec.encode(np.int16([[0, 5, 10, top]]))).header.nodata
    assert (nodata and nodata.value) == found


def test_nothing_is_guessed_in_an_8_bit_picture():
    samples = clouds((30, 30)) // 8
    samples[3, 3] = 255
    assert stored(xcodec.encode(samples)).header.nodata is None
    assert stored(xcodec.encode(samples.reshape(6, 15, 10))).header.nodata.value == 255


def test_the_callers_value_comes_before_the_sources():
    raster = Raster(clouds((20, 20), "i2"), nodata=7)
    assert [through(raster, nodata=asked)[1].nodata for asked in (None, 0, False)] == [7, 0, None]
    assert ["mask can change" in "".join(through(raster, nodata=asked)[0].notes) for asked in (0, False)] == [
        False,
        True,
    ]


@pytest.mark.parametrize("target", [{"psnr": 30}, {"max_error": 3}])
def test_the_sources_value_stays_no_data_beside_the_callers(target):
    samples = (60 * clouds((40, 40), float)).astype("i2")
    declared, asked = np.sort(samples, axis=None)[[600, 1000]].tolist()
    back = through(Raster(samples, nodata=declared), nodata=asked, **target)[1].samples
    assert not np.array_equal(back, samples)
    for value in (declared, asked):
        assert np.array_equal(back == value, samples == value)


@pytest.mark.parametrize("options", [{}, {"nodata": -5}])
def test_a_masked_array_decodes_to_its_fill_value(options):
    samples = np.ma.masked_array(clouds((40, 40), "f4"), clouds((40, 40), seed=1) > 150)
    decoded = xcodec.decode(xcodec.encode(samples, **options))
    assert type(decoded) is np.ndarray and np.array_equal(decoded == np.float32(1e20), samples.mask)
    assert 50 <= psnr(samples.compressed(), decoded[~samples.mask]) < 55


def test_a_mask_and_the_samples_under_it_come_back():
    samples, mask = clouds((30, 40, 3)), clouds((30, 40, 1), seed=1) > 150
    samples[mask[..., 0]] = noise((mask.sum(), 3))
    back = through(replace(from_array(samples), mask=mask), method="mosaic")[1]
    assert np.array_equal(back.mask, mask) and np.array_equal(back.samples[mask[..., 0]], samples[mask[..., 0]])
    assert 32 <= psnr(samples[~mask[..., 0]], back.samples[~mask[..., 0]]) < 34


@pytest.mark.parametrize("options", [{"psnr": 35}, {"rel_error": 0.03}])
def test_rain_does_not_go_negative(options):
    rain = np.maximum(clouds((8, 40, 40), "f4") - 0.5, 0)
    decoded = xcodec.decode(xcodec.encode(rain, **options))
    assert decoded.min() == 0 and decoded.max() <= rain.max() and not np.array_equal(decoded, rain)


@pytest.mark.parametrize(("dtype", "method"), [("u1", "mosaic"), ("u1", "paper"), ("u1", "bands"), ("u2", "bands")])
def test_the_floor_holds_on_the_visible_pixels_alone(dtype, method):
    cutout = np.zeros((128, 128, 4), dtype)
    cutout[40:80, 30:70] = np.dstack([sample("chelsea")[100:140, 150:190], np.full((40, 40), 255)])
    data = xcodec.encode(cutout, 32, method=method)
    assert psnr(cutout[40:80, 30:70, :3], xcodec.decode(data)[40:80, 30:70, :3]) >= 32
    assert stored(data).method == method


@pytest.mark.parametrize("bands", [AlphaBands(2, (3,)), AlphaBands(0, (1, 4)), AlphaBands(2, (4, 5))])
def test_alpha_among_further_bands_is_exact(bands):
    samples = np.moveaxis(clouds((6, 30, 30), "u2"), 0, bands.axis)
    back = through(Raster(samples, alpha_bands=bands), psnr=30)[1]
    same = (back.samples == samples).all(axis=tuple({0, 1, 2} - {bands.axis}))
    assert tuple(np.flatnonzero(same)) == bands.indices and back.alpha_bands == bands


def test_the_default_keeps_a_faint_8_bit_stack_and_a_low_target_gets_a_note():
    faint = clouds((10, 30, 30)) // 20
    encoded, back = through(from_array(faint))
    assert np.mean((back.samples - faint.astype(float)) ** 2) <= np.ptp(faint) ** 2 / 1e4 and not encoded.notes
    grain = noise((10, 30, 30)) // 20
    for target in (30, 42):
        encoded, back = through(from_array(grain[0]), psnr=target)
        lost = np.mean((back.samples - grain[0].astype(float)) ** 2) > grain[0].var() / 2
        assert lost == (target == 30) == any("variance" in note for note in encoded.notes)


def test_further_images_and_the_sources_header_come_back():
    names = Raster(noise((20, 20)) // 32, exact=True)
    original = Original("fits", b"SIMPLE" * 50, "YX", 0.5)
    raster = Raster(clouds((30, 30), "f4"), original=original, parts=(names, Raster(clouds((90,), "i2"))))
    encoded, back = through(raster, psnr=40)
    assert back.original == original and np.array_equal(back.parts[0].samples, names.samples)
    assert psnr(raster.parts[1].samples, back.parts[1].samples) >= encoded.quality.psnr - 1e-9 >= 40
    with pytest.raises(xcodec.TooLargeError):
        decoder.decode(encoded.data, 1000, Runtime())


def test_the_command_takes_no_data_and_a_share_of_the_range(run, tmp_path):
    samples = (1000 * clouds((40, 40), float)).astype("i2")
    samples[:5] = -9999
    np.save(tmp_path / "a.npy", samples)
    record = json.loads(run("encode", "a.npy", "--max-error", "1%", "--nodata", "-9999", "--json").stdout)
    assert record["nodata"] == -9999 and 0 < record["max_error"] <= np.ptp(samples[5:]) / 100
    assert json.loads(run("info", "a.xca", "--json").stdout)["nodata"] == -9999
    for flag, text, cause in (
        ("--max-error", "1%%", "share"),
        ("--nodata", "x", "number"),
        ("--nodata", "1e6", "int16"),
    ):
        assert cause in run("encode", "a.npy", "-f", flag, text, status=2).stderr


@pytest.mark.parametrize(("dtype", "spread"), [("f4", 0.1), ("f8", 0.1), ("f8", 3)])
def test_gdal_masks_no_decoded_sample_that_was_valid(dtype, spread):
    rasterio = pytest.importorskip("rasterio")

    def masked_by_gdal(samples):
        profile = {"driver": "GTiff", "width": 80, "height": 80, "count": 1, "transform": rasterio.Affine.scale(2)}
        with rasterio.MemoryFile() as file:
            with file.open(**profile, dtype=samples.dtype, nodata=-9999) as image:
                image.write(samples, 1)
            with file.open() as image:
                return image.read_masks(1) == 0

    field = (-9999 + spread * (clouds((80, 80), "f8") - 0.5)).astype(dtype)
    field[masked_by_gdal(field)] = -9999
    decoded = xcodec.decode(xcodec.encode(field, 30, nodata=-9999))
    assert np.array_equal(masked_by_gdal(decoded), field == -9999)
