"""Datasets go through xarray to Zarr and back, with their gaps, units and coordinates."""

import numpy as np
import pytest
import xarray

import xcodec
from tests.support import clouds, largest_error, psnr
from xcodec.plugins.zarr import XcodecCodec, xarray_encoding

pytestmark = pytest.mark.filterwarnings("error:xcodec")

AXES = ("time", "y", "x")
FIELD = np.where(clouds((20, 24), "f4", 1) > 0.7, np.nan, 270 + 20 * clouds((6, 20, 24), "f4"))
PACKED = {"dtype": "int16", "_FillValue": -32767, "scale_factor": 0.01, "add_offset": 280.0}
ENCODINGS = {
    "float": {"_FillValue": -999.0},
    "packed": PACKED,
    "packed into the whole type": PACKED | {"scale_factor": 0.00031},
    "fill among the data": PACKED | {"_FillValue": -1010, "missing_value": -1010, "scale_factor": np.float32(-0.01)},
    "unsigned": {"dtype": "int8", "_Unsigned": "true", "_FillValue": -1, "scale_factor": 0.1, "add_offset": 268.0},
    "scaled float": {"dtype": "float32", "scale_factor": 100.0, "_FillValue": 1e20},
}


def dataset(encoding=None):
    made = xarray.Dataset(
        {"t": (AXES, FIELD), "x_bounds": (("x", "end"), clouds((24, 2), "f8"))},
        {"x": ("x", np.arange(24.0), {"bounds": "x_bounds"}), "lat": (("y", "x"), clouds((20, 24), "f4"))},
    )
    made["kind"] = ("y", "x"), clouds((20, 24), "u1"), {"flag_values": [1, 2]}
    made["count"] = ("y", "x"), clouds((20, 24), "i2").astype("i8")
    made["t"].encoding = dict(encoding or {})
    return made


def through(source, encoding, store=None):
    store = {} if store is None else store
    source.to_zarr(store, encoding=encoding, consolidated=False)
    return xarray.open_zarr(store, consolidated=False, chunks=None)


def assert_within(bound, decoded, original=FIELD):
    assert np.array_equal(np.isnan(decoded), np.isnan(original))
    assert bound / 2 < largest_error(original, np.asarray(decoded)) <= bound


@pytest.mark.parametrize(("name", "bound"), [("float", 0.1), ("packed", 5), ("packed into the whole type", 300)])
def test_a_fill_value_that_the_codec_is_not_told_of_stays(name, bound):
    encoding = ENCODINGS[name] | {
        "serializer": XcodecCodec(max_error=bound),
        "compressors": None,
        "chunks": (4, 16, 16),
    }
    decoded = through(dataset(), {"t": encoding}).t
    assert_within((bound + 0.51) * encoding["scale_factor"] if "dtype" in encoding else bound, decoded)


@pytest.mark.parametrize("encoding", ENCODINGS.values(), ids=ENCODINGS)
def test_the_bound_is_in_physical_units_and_the_gaps_stay(encoding):
    source = dataset(encoding)
    assert_within(0.503, through(source, xarray_encoding(source, max_error={"t": 0.503})).t)
    assert source.t.encoding == encoding


def test_only_measurements_lose_anything():
    source = dataset(PACKED).chunk({"time": 4})
    decoded = through(source, xarray_encoding(source, max_error=0.1))
    assert_within(0.1, decoded.t)
    assert decoded.t.encoding["dtype"] == "int16" and decoded.t.encoding["chunks"] == (4, 20, 24)
    assert decoded.drop_vars("t").identical(source.drop_vars("t"))


def test_what_locates_or_indexes_the_data_loses_nothing():
    source = dataset()
    source["t"].attrs["cell_measures"] = "area: area"
    source["x"].attrs["formula_terms"] = "a: term"
    for name, attributes in {"area": {}, "term": {}, "north": {"units": "degrees_N"}, "id": {"cf_role": "x"}}.items():
        source[name] = ("y", "x"), clouds((20, 24), "f4"), attributes
    assert list(xarray_encoding(source.drop_vars("count"), max_error=2)) == ["t"]


def test_the_default_target_and_a_psnr_are_met():
    for target, options in ((50, {}), (35, {"psnr": {"t": 35}})):
        assert target <= psnr(FIELD, through(dataset(), xarray_encoding(dataset(), **options)).t.values) < target + 5


def test_appending_along_time_keeps_the_bound():
    store, source = {}, dataset(PACKED | {"chunks": (4, 20, 24)})[["t"]]
    through(source.isel(time=[0]), xarray_encoding(source, max_error=0.1), store)
    for step in range(1, 6):
        source.isel(time=[step]).to_zarr(store, append_dim="time", consolidated=False)
    assert_within(0.1, xarray.open_zarr(store, consolidated=False).t)


def test_what_is_never_written_reads_as_missing():
    store, source = {}, dataset(PACKED)[["t"]].chunk()
    source.to_zarr(store, encoding=xarray_encoding(source), compute=False, consolidated=False)
    assert xarray.open_zarr(store, consolidated=False).t.isnull().all()


def test_a_dataset_that_is_still_packed_gets_the_same_bound():
    store = {}
    original = through(dataset(PACKED), None, store).t.values
    raw = xarray.open_zarr(store, consolidated=False, chunks=None, mask_and_scale=False)
    assert_within(0.105, through(raw, xarray_encoding(raw, max_error={"t": 0.105})).t, original)


def test_a_variable_from_a_lossy_store_loses_nothing_more_unless_it_is_named():
    first = through(dataset(), xarray_encoding(dataset(), max_error=0.5))
    first["t"].values = first.t.values + clouds(FIELD.shape, "f4", 3)
    assert through(first, xarray_encoding(first, max_error={})).t.equals(first.t)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ({"T": 1}, "no variable 'T'"),
        ({"lat": 1}, "coordinates"),
        ({"x_bounds": 1}, "coordinates"),
        ({"kind": 1}, "flags"),
        ({"count": 1}, "int64"),
        ({"t": -1}, "error bound"),
    ],
)
def test_a_target_that_cannot_be_meant_is_refused(target, cause):
    with pytest.raises(xcodec.XcodecError, match=cause):
        xarray_encoding(dataset(), max_error=target)


def two_variables():
    made = dataset()[["t"]]
    made["rain"] = AXES, np.maximum(9 * clouds(FIELD.shape, "f4", 2) - 4, 0)
    return made


def configurations(source, **options):
    return {name: each["serializer"].configuration for name, each in xarray_encoding(source, **options).items()}


def test_each_variable_can_have_its_own_kind_of_target():
    source = two_variables()
    decoded = through(source, xarray_encoding(source, {"t": 0.1}, pointwise_error={"rain": "1%"}, pointwise_floor=1e-3))
    assert_within(0.1, decoded.t)
    assert 0.005 < (abs(decoded.rain - source.rain) / np.maximum(source.rain, 1e-3)).max() <= 0.01


def test_one_value_is_for_all_variables_and_a_star_is_for_the_rest():
    source, rain = two_variables(), {"mean_error": {"rain": "1%"}}
    assert configurations(source, max_error=2, **rain)["rain"] == {"max_error": 2, "mean_error": "1%"}
    assert configurations(source, max_error={"*": 2}, **rain) == {"t": {"max_error": 2}, "rain": {"mean_error": "1%"}}


def test_relative_targets_and_no_data_are_physical_for_packed_integers():
    source = dataset(PACKED | {"add_offset": 280.0})[["t"]].copy(deep=True)
    source.t.values -= 279
    decoded = through(source, xarray_encoding(source, pointwise_error="1%")).t
    assert 0.005 < (abs(decoded - source.t) / abs(source.t)).max() <= 0.01
    assert configurations(source, mean_error=0.1, nodata=[281.5, 1e9])["t"]["nodata"] == [-32767, 150]
    assert 0.03 < abs(through(source, xarray_encoding(source, mean_error=0.1)).t - source.t).mean() <= 0.1


def test_a_percentage_of_numbers_that_are_still_packed_is_refused():
    through(dataset(PACKED), None, store := {})
    with pytest.raises(xcodec.XcodecError, match="mask_and_scale"):
        xarray_encoding(xarray.open_zarr(store, consolidated=False, mask_and_scale=False), mean_error="1%")


def test_the_band_axis_is_the_vertical_one_unless_it_is_given():
    source = two_variables().rename(y="level")
    source["flat"] = source.rain[0]
    for given, expected in ((None, [1, 1, None]), ("time", [0, 0, None]), ({"t": "x", "rain": 0}, [2, 0, None])):
        assert [each.get("band_axis") for each in configurations(source, band_axis=given).values()] == expected
    with pytest.raises(xcodec.XcodecError, match="no dimension 'z'"):
        xarray_encoding(source, band_axis="z")
