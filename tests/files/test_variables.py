"""Which variables of a NetCDF or HDF5 file lose anything, and how much, as their own readers see it."""

import os

import h5py
import netCDF4
import numpy as np
import pytest

import xcodec
from tests.support import clouds, noise
from tests.support.containers import (
    FIELD,
    FLAVOURS,
    LAND,
    PACKED,
    add,
    changes,
    new_netcdf,
    seen_by_h5py,
    seen_by_netcdf,
    write_hdf5,
    write_matlab_73,
    write_netcdf,
)
from tests.support.files import assert_within


def physical(name, variable):
    """With NaN wherever the netCDF library masks."""
    with netCDF4.Dataset(name) as file:
        return file[variable][...].astype("f8").filled(np.nan)


def assert_physically_within(variable, bound):
    assert_within(physical("a.nc", variable), physical("a.decoded.nc", variable), bound)


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_bound_holds_in_physical_units_and_changes_only_data(command, flavour):
    write_netcdf("a.nc", flavour)
    changed = changes("a.nc", command.through("a.nc", "--max-error", 0.25), seen_by_netcdf)
    assert changed.keys() == {"air", "sea"} | ({"model/air"} if flavour == "NETCDF4" else set())
    for name in changed:
        assert_physically_within(name, 0.25)
    assert np.abs(np.subtract(*changed["sea"])).max() > 60


def test_the_default_changes_only_data(command):
    write_netcdf()
    command("encode", "a.nc")
    command("decode", "a.xca")
    assert changes("a.nc", "a.decoded.nc", seen_by_netcdf).keys() == {"air", "sea", "model/air"}


def test_variables_share_a_note_that_is_the_same_and_coordinates_get_none(command):
    with new_netcdf("a.nc") as file:
        add(file, "air", FIELD)
        add(file, "time", [1.0, 2.0, 99.0], ["time"])
        for number in range(10):
            add(file, f"q{number}", np.where(FIELD.max() == FIELD, -1e9, FIELD))
    command.through("a.nc", "--psnr", 40)
    assert len(command.notes) == 1 and command.notes[0].startswith("q0, q1, q2, q3, q4, q5, q6, q7 and 2 more: ")


def test_each_variable_takes_its_own_target(command):
    write_netcdf()
    targets = ["air=0", "/model/air=2", "count=9"]
    command.through("a.nc", *(f"--max-error={each}" for each in targets), "--pointwise-error", "sea=0.1%")
    assert changes("a.nc", "a.decoded.nc", seen_by_netcdf).keys() == {"sea", "model/air", "count"}
    assert_physically_within("model/air", 2)
    before, after = physical("a.nc", "sea"), physical("a.decoded.nc", "sea")
    assert 0.0002 < np.nanmax(np.abs(after / before - 1)) <= 0.001
    command("encode", "a.nc", "-f", "--max-error", "wind=1", status=1)
    assert "wind" in command.err and "model/air" in command.err


def test_a_bound_leaves_other_units_exact_and_says_so(command):
    with new_netcdf("a.nc") as file:
        add(file, "air", FIELD, units="K")
        add(file, "rain", FIELD / 9, units="mm")
    assert changes("a.nc", command.through("a.nc", "--max-error", 1), seen_by_netcdf).keys() == {"air"}
    assert "rain" in command.notes[0]


def test_whatever_the_library_masks_is_exact_and_nothing_else_becomes_masked(command):
    odd = np.where(LAND, np.where(noise(LAND.shape) > 99, 251.0, 999.0), FIELD.clip(260, 290)).astype("f4")
    with new_netcdf("a.nc") as file:
        add(file, "ranged", odd, valid_range=np.array([260, 290], "f4"))
        add(file, "least", odd, valid_min=np.float32(260), _FillValue=999)
        add(file, "missing", np.where(odd == 251, 275, odd), missing_value=np.array([999, 275], "f4"))
        add(file, "inside", np.where(LAND, 0, PACKED // 99).astype("i2"), scale_factor=0.1, _FillValue=0)
        add(file, "default", np.where(LAND, -32767, (PACKED // 99 - 32700).clip(-32768)).astype("i2"), scale_factor=0.1)
        add(file, "unsigned", np.where(LAND, 255, clouds(LAND.shape)).astype("u1").view("i1"), _FillValue=-1)
        file["unsigned"].setncatts({"_Unsigned": "true", "scale_factor": 0.5})
        names = list(file.variables)
    changed = changes("a.nc", command.through("a.nc", *(f"--max-error={name}=2" for name in names)), seen_by_netcdf)
    for name in names:
        assert_physically_within(name, 2)
        assert np.array_equal(changed[name][0][LAND], changed[name][1][LAND])


@pytest.mark.parametrize(
    ("name", "write", "lossy"),
    [("a.h5", write_hdf5, {"scan/frames", "scan/dark"}), ("a.mat", write_matlab_73, {"cube"})],
)
def test_hdf5_changes_only_in_its_measurements(command, name, write, lossy):
    write()
    changed = changes(name, command.through(name, "--max-error", "1%"), seen_by_h5py)
    assert changed.keys() == lossy
    for before, after in changed.values():
        assert_within(before, after, np.ptp(before) / 100)


def test_one_variable_is_read_by_its_name(command):
    write_netcdf()
    assert np.array_equal(np.load(command.through("a.nc", to=["--name", "air", "--region", "1"])), FIELD[1])
    assert "attributes" in command.notes[0]
    with xcodec.open("a.xca", name="model/air") as air:
        assert np.array_equal(air[1, 3:], FIELD[1, 3:]) and {"air", "lat", "model/cover"} < set(air.names)
        assert list(air.names) == command("info", "a.xca", "--json")["names"]


def test_a_part_is_not_written_as_hdf5(command):
    write_matlab_73()
    command("encode", "a.mat", "--lossless")
    refused = command("decode", "a.xca", "--name", "cube", "-o", "b.mat", "--json", status=1)
    assert "use --format npy or tiff" in refused["error"] and not os.path.exists("b.mat")


def test_chunks_of_the_source_and_of_the_xca_file_need_not_match(command):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=FIELD, chunks=(2, 4, 5), compression="gzip")
    changed = changes("a.h5", command.through("a.h5", "--max-error", 0.5, "--chunks", "1,15,8"), seen_by_h5py)
    assert_within(*changed["a"], 0.5)


def test_the_largest_error_is_told_in_physical_units(command):
    with new_netcdf("a.nc") as file:
        add(file, "sea", PACKED, scale_factor=-0.002)
    told = command("encode", "a.nc", "--max-error", 0.25, "--json")["max_error"]
    command("decode", "a.xca")
    assert told == pytest.approx(np.abs(physical("a.nc", "sea") - physical("a.decoded.nc", "sea")).max())
