"""`xarray.open_dataset` on an `.xca` file, beside what xarray reads from the decoded file."""

import io
import os
import pickle
import subprocess
import sys
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import xarray
from xarray.backends import plugins
from xarray.testing import assert_identical

import xcodec
from tests.support import ROOT
from tests.support.containers import FIELD, GRID, PACKED, add, hide_h5py, new_netcdf, write_hdf5, write_netcdf
from tests.support.files import CUBE, decoded
from tests.support.scientific import write_fits
from xcodec import XcodecError
from xcodec.files import variables
from xcodec.layers.chunk import CodedChunk


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    """xarray sees the entry point that this checkout declares, whichever xcodec is installed."""
    group = "xarray.backends"
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"][group]
    monkeypatch.setattr(plugins, "entry_points", lambda group: [EntryPoint(*each, group) for each in declared.items()])
    xarray.backends.refresh_engines()
    yield
    xarray.backends.refresh_engines()


@pytest.fixture
def decodes(monkeypatch):
    """The shape of each chunk that is decoded."""
    shapes, decode = [], CodedChunk.decode
    monkeypatch.setattr(CodedChunk, "decode", lambda own, *rest: shapes.append(own.header.shape) or decode(own, *rest))
    return shapes


def assert_same(result, **options):
    with xarray.open_dataset("a.xca", **options) as own, xarray.open_dataset(result, **options) as expected:
        assert own.encoding["unlimited_dims"] == expected.encoding["unlimited_dims"]
        for name, variable in expected.variables.items():
            encodings = [each.encoding | {"source": "", "preferred_chunks": {}} for each in (own[name], variable)]
            np.testing.assert_equal(*encodings)
            assert own[name].dtype == variable.dtype and own[name].values.dtype == variable.values.dtype
        assert_identical(own.drop_vars("ragged", errors="ignore"), expected.drop_vars("ragged", errors="ignore"))


@pytest.mark.parametrize("flavour", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_the_dataset_is_that_of_the_decoded_file(command, flavour):
    write_netcdf("a.nc", flavour)
    result = command.through("a.nc", "--max-error", 0.3)
    assert_same(result)
    assert_same(result, decode_cf=False)
    assert_same(result, drop_variables="air", decode_times=False, decode_coords="all")


def test_groups_open_alone_and_as_a_tree(command):
    write_netcdf()
    result = command.through("a.nc", "--max-error", 0.3)
    assert_same(result, group="model")
    for options in ({"drop_variables": "ragged"}, {"drop_variables": "ragged", "group": "/model"}):
        with xarray.open_datatree("a.xca", **options) as own, xarray.open_datatree(result, **options) as expected:
            assert_identical(own, expected)
    with pytest.raises(XcodecError, match="the groups are /, /model"):
        xarray.open_dataset("a.xca", group="other")


def test_short_unsigned_and_oddly_named_variables_are_as_netcdf_shows_them(command):
    with new_netcdf("a.nc") as file:
        add(file, "long", PACKED, _Unsigned="true", scale_factor=0.5)
        add(file, "lat", FIELD[0].T, ["lon", "lat"])
        file.createVariable("short", "f4", GRID)[:2] = FIELD[:2]
        file.createVariable("shorter", "i2", GRID, fill_value=-1)[:1] = PACKED[:1]
    assert_same(command.through("a.nc", "--psnr", 40))


@pytest.mark.parametrize("records", [0, 3])
def test_text_that_was_coded_and_a_file_with_no_array_open_too(command, monkeypatch, records):
    monkeypatch.setattr(variables, "LARGE_BYTES", 3 * 15 if records else 1 << 24)
    with new_netcdf("a.nc") as file:
        add(file, "text", np.full((records, 15), b"x", "S1"), GRID[:2])
    assert_same(command.through("a.nc"))


def test_each_link_to_a_dataset_gives_its_samples(command):
    with h5py.File("a.h5", "w") as file:
        file["group/a"] = FIELD
        file["hard"], file["soft"], file["view"] = file["group/a"], h5py.SoftLink("/group/a"), h5py.SoftLink("/group")
    command("encode", "a.h5", "--lossless")
    with xarray.open_datatree("a.xca") as tree:
        assert all(np.array_equal(tree[path], FIELD) for path in ("group/a", "hard", "soft", "view/a"))


def test_links_to_other_files_and_loops_are_refused(command):
    write_hdf5()
    with h5py.File("b.h5", "w") as file:
        file["link"] = h5py.ExternalLink("a.h5", "/scan/dark")
    command("encode", "a.h5", "b.h5", "--lossless")
    for name, message in (("a.xca", "scan/loop contains itself"), ("b.xca", "no other file.* link")):
        with pytest.raises(XcodecError, match=message):
            xarray.open_dataset(name)


def test_only_the_chunks_that_are_touched_are_decoded(command, decodes):
    with new_netcdf("a.nc") as file:
        add(file, "air", FIELD)
        add(file, "other", FIELD)
    command("encode", "a.nc", "--lossless", "--chunks", "1,15,7")
    decodes.clear()
    with xarray.open_dataset("a.xca") as dataset:
        assert not decodes
        assert np.array_equal(dataset.air[1, ::-2, [20, 1, 3, 1]], FIELD[1, ::-2][:, [20, 1, 3, 1]])
        assert decodes == [(1, 15, 7)] * 2
        assert np.array_equal(dataset.air[[0, 2], 4, [8, 15]], FIELD[::2, 4][:, [8, 15]])
        assert dataset.air[1, 2, 3] == FIELD[1, 2, 3] and dataset.air[[], 3].values.shape == (0, 21)
    with xarray.open_dataset("a.xca", chunks={}) as dataset:
        assert dataset.air.data.chunksize == (1, 15, 7) and np.array_equal(dataset.air, FIELD)


def test_a_dataset_can_be_sent_to_another_process_and_leaves_no_file_open(command, monkeypatch, tmp_path):
    write_netcdf()
    result, before = command.through("a.nc"), psutil.Process().open_files()
    os.mkdir("temporary")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    with xarray.open_dataset("a.xca") as dataset:
        sent = pickle.dumps(dataset)
        assert not os.listdir("temporary")
    assert psutil.Process().open_files() == before
    # Closing has emptied xarray's cache, so this process is as new.
    with pickle.loads(sent) as received, xarray.open_dataset(result) as expected:
        assert_identical(received, expected)


def test_bytes_and_open_files_are_taken(command):
    write_netcdf("a.nc", "NETCDF3_CLASSIC")
    command("encode", "a.nc", "--lossless")
    for source in (data := Path("a.xca").read_bytes(), file := io.BytesIO(data)):
        with xarray.open_dataset(source, threads=1) as dataset:
            assert np.array_equal(dataset.air, FIELD)
    assert not file.closed


def test_other_sources_give_a_variable_for_each_array(command):
    xcodec.save("a.xca", CUBE, max_error=0, nodata=CUBE[0, 0, 0])
    with xarray.open_dataarray("a.xca") as array:
        assert (array.name, array.dims) == ("data", ("dim_0", "dim_1", "dim_2"))
        np.testing.assert_array_equal(array, np.where(CUBE[0, 0, 0] == CUBE, np.nan, CUBE))
    write_fits()
    command("encode", "a.fits", "-f")
    with xarray.open_dataset("a.xca", mask_and_scale=False) as dataset:
        assert np.array_equal(dataset.SCI, decoded("a.xca")) and dataset.CUBE.dims[0] == "CUBE_dim_0"


def test_bad_input_gets_a_clear_error(command, monkeypatch):
    write_netcdf()
    command("encode", "a.nc", "--lossless")
    Path("cut.xca").write_bytes(Path("a.xca").read_bytes()[:-9])
    with pytest.raises(XcodecError, match="truncated"):
        xarray.open_dataset("cut.xca")
    with pytest.raises(FileNotFoundError):
        xarray.open_dataset("gone.xca")
    with pytest.raises(XcodecError, match="over the limit"):
        xarray.open_dataset("a.xca", max_samples=99)
    hide_h5py(monkeypatch)
    with pytest.raises(XcodecError, match=r'pip install "xcodec\[xarray\]"'):
        xarray.open_dataset("a.xca")


def test_xarray_loads_no_codec_with_the_engine():
    script = "import sys, xcodec.plugins.xarray; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).split()
    assert not {"h5py", "netCDF4", "imagecodecs", "xcodec.pipeline"} & set(loaded)
