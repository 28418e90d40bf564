"""NetCDF files, made and checked by the netCDF library. xcodec reads them without it."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import scipy.io

from tests.support import clouds, noise
from tests.support.containers import (
    FIELD,
    FLAVOURS,
    GRID,
    PACKED,
    add,
    changes,
    hide_h5py,
    new_netcdf,
    seen_by_netcdf,
    write_netcdf,
)
from xcodec.errors import InputError
from xcodec.files import reading, variables, writing
from xcodec.model.raster import Loss, Packing

CLASSIC = FLAVOURS[:3]


def images(name="a.nc"):
    raster = reading.read(Path(name).read_bytes(), None, Path(name))
    return {each.name: each for each in (raster, *raster.parts)}


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_each_flavour_comes_back_whole(command, flavour):
    write_netcdf("a.nc", flavour)
    assert command.through("a.nc") == "a.decoded.nc" and not command.notes
    assert changes("a.nc", "a.decoded.nc", seen_by_netcdf) == {}
    assert flavour not in CLASSIC or Path("a.nc").read_bytes() == Path("a.decoded.nc").read_bytes()


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_each_variable_is_read_as_the_library_reads_it(command, flavour):
    write_netcdf("a.nc", flavour)
    found, expected = images(), seen_by_netcdf("a.nc")[1]
    assert {"air", "sea", "time", "time_bnds", "lat", "height", "count"} <= found.keys()
    for name, raster in found.items():
        assert np.array_equal(raster.array, expected[name]) and raster.samples.dtype.name == expected[name].dtype.name
    assert np.array_equal(found["sea"].samples[1:, 3, 2:9], expected["sea"][1:, 3, 2:9])
    lossy = {name for name, each in found.items() if not each.exact and each.loss == Loss.BY_DEFAULT}
    assert lossy - {"model/air", "unwritten"} == {"air", "sea"}
    assert (found["sea"].unit, found["sea"].packing, found["sea"].nodata) == ("K", Packing(0.002, 280), -30000)
    assert found["air"].nodata == netCDF4.default_fillvals["f4"]


@pytest.mark.parametrize("dtypes", [["i1"], ["i2"], ["i1", "i2"], ["f4", "f8"], ["S1", "f4"]])
def test_records_are_padded_unless_one_variable_fills_them(command, dtypes):
    with scipy.io.netcdf_file("a.nc", "w") as file:
        for name, side in zip(GRID, (None, *FIELD.shape[1:]), strict=True):
            file.createDimension(name, side)
        for dtype in dtypes:
            file.createVariable(dtype, np.dtype(dtype), GRID)[:] = (FIELD - 250).astype(dtype)
    assert all(np.array_equal(each.array, (FIELD - 250).astype(name)) for name, each in images().items())
    assert Path(command.through("a.nc")).read_bytes() == Path("a.nc").read_bytes()


def test_the_library_reads_each_of_its_compressors_again(command):
    names = ["zlib", "szip", "zstd", "bzip2", "blosc_lz4"]
    with new_netcdf("a.nc") as file:
        for name in names:
            if getattr(file, f"has_{name.partition('_')[0]}_filter", lambda: True)():
                add(file, name, PACKED // 4096, storage={"compression": name, "chunksizes": PACKED.shape})
    assert changes("a.nc", command.through("a.nc"), seen_by_netcdf) == {} and not command.notes


def test_a_file_that_was_streamed_has_as_many_records_as_fit(command):
    write_netcdf("a.nc", "NETCDF3_CLASSIC")
    Path("a.nc").write_bytes(data := b"CDF\1\xff\xff\xff\xff" + Path("a.nc").read_bytes()[8:])
    assert np.array_equal(images()["air"].array, FIELD)
    assert Path(command.through("a.nc")).read_bytes() == data


@pytest.mark.parametrize("flavour", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_with_no_samples_is_kept_and_says_so(command, flavour):
    with new_netcdf("a.nc", flavour) as file:
        file.createVariable("air", "f4", GRID)
    assert Path(command.through("a.nc", "--psnr", 30)).read_bytes() == Path("a.nc").read_bytes()
    assert "no array to code" in command.notes[0]


def test_the_smallest_of_very_many_variables_stay_in_the_header(command, monkeypatch):
    monkeypatch.setattr(variables, "MOST_SMALL", 2)
    write_netcdf("a.nc", "NETCDF3_CLASSIC")
    assert images().keys() == {"air", "sea"}
    assert Path(command.through("a.nc")).read_bytes() == Path("a.nc").read_bytes()


def test_long_text_is_coded_so_that_it_streams(command, monkeypatch):
    monkeypatch.setattr(variables, "LARGE_BYTES", 15)
    write_netcdf("a.nc", "NETCDF3_CLASSIC")
    assert images()["station"].exact and images()["station"].array[1].tobytes() == b"Turin"
    assert Path(command.through("a.nc")).read_bytes() == Path("a.nc").read_bytes()


def test_the_main_variable_is_one_that_may_be_lossy(command):
    with new_netcdf("a.nc") as file:
        add(file, "count", PACKED, offset=3)
        add(file, "latitude", FIELD)
        add(file, "rain", FIELD[0], GRID[1:])
    assert list(images()) == ["rain", "count", "latitude"] and images()["count"].loss == Loss.IF_NAMED


def test_a_vertical_dimension_is_the_band_axis(command):
    with new_netcdf("a.nc") as file:
        file.createDimension("z", 2)
        file.createDimension("plev", 4)
        add(file, "z", [1.0, 2.0], ["z"], positive="down")
        add(file, "salt", clouds((3, 2, 15), "f4"), ["time", "z", "lat"])
        add(file, "wind", clouds((3, 15, 4), "f4"), ["time", "lat", "plev"])
        add(file, "rain", FIELD)
    assert [images()[name].band_axis for name in ("salt", "wind", "rain")] == [1, 2, None]


@pytest.mark.parametrize("flavour", [*CLASSIC, "NETCDF4"])
def test_a_file_that_is_cut_is_refused(command, flavour):
    write_netcdf("a.nc", flavour)
    data = Path("a.nc").read_bytes()
    for length in (6, 200, len(data) // 2, len(data) - 4):
        Path("a.nc").write_bytes(data[:length])
        assert "NetCDF file is truncated" in command.refusal("a.nc")


def test_a_damaged_header_gives_an_error_or_the_same_file(command):
    with new_netcdf("a.nc", "NETCDF3_CLASSIC") as file:
        add(file, "a", noise((2, 15), "i1"), GRID[:2], units="K", valid_max=np.int8(9))
        add(file, "b", noise((15,), "i1"), ["lat"])
    data, refused = Path("a.nc").read_bytes(), 0
    for place in range(4, 200, 3):
        forged = data[:place] + bytes([data[place] ^ (0x80, 1, 4, 0x10)[place % 4]]) + data[place + 1 :]
        try:
            assert writing.write(reading.read(forged, None), "netcdf").data == forged
        except InputError as error:
            assert "NetCDF file is" in str(error)
            refused += 1
    assert refused > 20


def test_only_netcdf_4_needs_an_extra(command, monkeypatch):
    write_netcdf("a.nc", "NETCDF3_CLASSIC")
    write_netcdf("b.nc")
    command("encode", "b.nc", "--lossless")
    hide_h5py(monkeypatch)
    assert Path(command.through("a.nc")).read_bytes() == Path("a.nc").read_bytes()
    assert 'pip install "xcodec[netcdf]"' in command.refusal("b.nc", "-f")
    assert 'pip install "xcodec[netcdf]"' in command("decode", "b.xca", "--json", status=1)["error"]
    command("decode", "b.xca", "-o", "b.npy")


@pytest.mark.parametrize(("name", "kind"), [("a.nc4", "netcdf"), ("a.h5", "hdf5"), ("a", "netcdf")])
def test_netcdf_4_comes_back_under_its_own_extension(command, name, kind):
    with new_netcdf(name) as file:
        add(file, "count", PACKED)
    assert command.through(name) == f"a.decoded{Path(name).suffix or '.nc'}"
    assert command.records[0]["format"] == kind and images(name)["count"].loss == Loss.IF_NAMED
    assert changes(name, command.through(name, to=["-o", "b.nc"]), seen_by_netcdf) == {}


def test_only_netcdf_is_written_as_netcdf(command):
    np.save("a.npy", FIELD)
    command("encode", "a.npy")
    assert "only for what came as NetCDF" in command("decode", "a.xca", "-o", "a.nc", "--json", status=1)["error"]
