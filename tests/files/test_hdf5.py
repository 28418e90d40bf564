"""HDF5 files, made and checked by h5py."""

import os
from dataclasses import replace
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from h5py import h5d, h5p, h5s, h5t

import xcodec
from tests.support import Watched, noise
from tests.support.containers import FIELD, PACKED, changes, hide_h5py, seen_by_h5py, write_hdf5, write_matlab_73
from xcodec import DamagedError, XcodecError
from xcodec.files import reading, refill, writing
from xcodec.files.hdf5 import datasets, samples, writer
from xcodec.files.stored.sparse import Flag, Place
from xcodec.model.raster import Loss, Packing

LAYOUTS = {
    "earliest": {},
    "latest": {"libver": "latest"},
    "user block": {"userblock_size": 8192},
    "paged": {"fs_strategy": "page", "fs_persist": True},
}
FILTERS = {
    "lzf": {"compression": "lzf"},
    "szip": {"compression": "szip"},
    "blosc": hdf5plugin.Blosc(),
    "bitshuffle": hdf5plugin.Bitshuffle(),
    "zstd": hdf5plugin.Zstd(),
    "lz4": hdf5plugin.LZ4(),
    "bzip2": hdf5plugin.BZip2(),
}


def read(name="a.h5"):
    return reading.read(Path(name).read_bytes(), None, Path(name))


def images(name="a.h5"):
    raster = read(name)
    return {each.name: each for each in (raster, *raster.parts)}


def may_be_lossy(name="a.h5"):
    return {key for key, each in images(name).items() if not each.exact and each.loss == Loss.BY_DEFAULT}


def assert_whole(command, name="a.h5"):
    assert changes(name, command.through(name), seen_by_h5py) == {}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_groups_links_scales_references_and_types_come_back(command, layout):
    write_hdf5(**LAYOUTS[layout])
    assert_whole(command)
    assert not command.notes and may_be_lossy() == {"scan/frames", "scan/dark"}
    assert np.array_equal(images()["scan/frames"].samples[1:, 5:], PACKED[1:, 5:])


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_each_kind_of_chunk_index_is_refilled(command, libver):
    shapes = {"fixed": (3, 15, 21), "one": (None, 15, 21), "two": (None, None, 21), "last": (3, 15, None)}
    with h5py.File("a.h5", "w", libver=libver) as file:
        for compression in (None, "gzip"):
            for key, maxshape in shapes.items():
                options = {"chunks": (2, 4, 4), "maxshape": maxshape, "compression": compression}
                file.create_dataset(f"{key} {compression}", data=PACKED, **options)
            file.create_dataset(f"single {compression}", data=PACKED, chunks=PACKED.shape, compression=compression)
            plist = h5p.create(h5p.DATASET_CREATE)
            plist.set_alloc_time(h5d.ALLOC_TIME_EARLY)
            file.create_dataset(
                f"early {compression}", data=PACKED, chunks=(2, 4, 4), compression=compression, dcpl=plist
            )
    assert len(images()) == 12
    assert_whole(command)
    assert os.path.getsize("a.decoded.h5") < 1.2 * os.path.getsize("a.h5")


def test_lossless_filters_are_applied_again(command):
    with h5py.File("a.h5", "w") as file:
        for name, options in FILTERS.items():
            file.create_dataset(name, data=PACKED // 64, chunks=(2, 8, 16), **options)
    assert images().keys() == FILTERS.keys()
    assert_whole(command)


def test_chunks_under_an_unknown_or_lossy_filter_are_kept_and_named(command):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("rounded", data=FIELD, scaleoffset=1)
        options = {"compression": 511, "allow_unknown_filter": True, "chunks": (4, 4)}
        file.create_dataset("odd", (4, 4), "f4", **options).id.write_direct_chunk((0, 0), b"private")
        file.create_dataset("plain", data=FIELD, compression="gzip")
    with h5py.File(command.through("a.h5", "--psnr", 30)) as after, h5py.File("a.h5") as before:
        assert after["odd"].id.read_direct_chunk((0, 0))[1] == b"private"
        assert np.array_equal(after["rounded"], before["rounded"]) and not np.array_equal(after["plain"], FIELD)
    assert "odd" in command.notes[0] and "511" in command.notes[0] and "scaleoffset" in command.notes[1]


def test_a_filter_that_is_not_installed_is_named_in_both_directions(command, monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=PACKED, **hdf5plugin.Zstd())
    command("encode", "a.h5", "--lossless", "-o", "coded.xca")
    monkeypatch.setattr(datasets, "is_installed", lambda number: False)
    assert Path(command.through("a.h5")).read_bytes() == Path("a.h5").read_bytes()
    assert 'Zstandard is missing: pip install "xcodec[hdf5]"' in command.notes[-1]
    assert "needs the filter Zstandard" in command("decode", "coded.xca", "--json", status=1)["error"]


def test_other_files_are_named_and_never_opened(command):
    os.mkfifo("other.h5")  # To open it would wait for ever.
    with h5py.File("a.h5", "w") as file:
        file["link"] = h5py.ExternalLink("other.h5", "/x")
        file.create_dataset("stored", (4, 4), "f4", external=[("other.h5", 0, 64)])
        layout = h5py.VirtualLayout((4, 4), "f4", maxshape=(None, 4))
        source = h5py.VirtualSource("other.h5", "x", (4, 4), maxshape=(None, 4))
        layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
        h5d.create(file.id, b"virtual", h5t.NATIVE_FLOAT, h5s.create_simple((4, 4), (h5s.UNLIMITED, 4)), layout.dcpl)
        file.create_dataset("own", data=FIELD, compression="gzip")
    with h5py.File(command.through("a.h5")) as file:
        assert file.get("link", getlink=True).filename == file["stored"].external[0][0] == "other.h5"
        assert h5d.open(file.id, b"virtual").get_create_plist().get_virtual_filename(0) == "other.h5"
    assert command.notes[0].endswith("link, stored, virtual")


def test_chunks_that_were_never_written_stay_so(command):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("half", (6, 15, 21), "f4", chunks=(1, 15, 8), fillvalue=-1)[:3] = FIELD
        file.create_dataset("vast", (10**6, 10**6), "f4", chunks=(4, 4))[0, 0] = 1
    with h5py.File(command.through("a.h5", "--psnr", 30)) as file:
        assert (file["half"].id.get_num_chunks(), file["vast"].id.get_num_chunks()) == (9, 1)
        assert (file["half"][3:] == -1).all() and 0 < np.abs(file["half"][:3] - FIELD).max() < 9
    assert "vast" in command.notes[0]


def test_large_tables_and_numbers_that_numpy_lacks_keep_their_bits(command):
    table = np.zeros(6000, [("time", ">f8"), ("count", "u2"), ("tag", "S2")])
    table["time"], table["count"] = np.arange(6000) / 7, noise(6000) % 9
    narrow = h5t.STD_I16LE.copy()
    narrow.set_precision(12)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("table", data=table, chunks=(700,), compression="gzip")
        file["long"], file["half"] = np.arange(4200, dtype=np.longdouble) / 3, FIELD.astype("f2")
        h5py.Dataset(h5d.create(file.id, b"narrow", narrow, h5s.create_simple(PACKED.shape)))[...] = PACKED // 16
    assert images()["table"].exact and may_be_lossy() == {"half"}
    assert_whole(command)
    with xcodec.open("a.xca", name="table") as rows:
        assert (rows.shape, rows.chunks) == ((6000, 12), (6000, 1))


def test_nexus_and_hdf_eos_keep_their_positions_exact(command):
    with h5py.File("a.h5", "w") as file:
        for name in ("entry/counts", "entry/qx", "entry/qy", "entry/pixel_mask", "Swath/Geolocation Fields/Angle"):
            file[name] = FIELD
        file["entry"].attrs.update(axes=["qx", "qz"], qy_indices=[1], qw_indices=[1])
        file["a"] = file["b"] = FIELD
        file["entry/qz"], file["entry/qw"] = file["a"], h5py.SoftLink("/b")
        file["entry/counts"].attrs["offset"] = [1.0, 0, 0]
        file["Swath/Data Fields/Ice"] = PACKED
        file["Swath/Data Fields/Ice"].attrs.update(ScaleFactor=[0.5], Offset=[2.0], MissingValue=[-999], Units="g")
    assert may_be_lossy() == {"entry/counts", "Swath/Data Fields/Ice"}
    ice, counts = images()["Swath/Data Fields/Ice"], images()["entry/counts"]
    assert (ice.packing, ice.nodata, ice.unit, counts.packing) == (Packing(0.5, 2), -999, "g", Packing())


@pytest.mark.parametrize("output", [None, "b.mat", "b.h5"])
def test_matlab_7_3_keeps_its_header_and_its_classes(command, output):
    write_matlab_73()
    result = command.through("a.mat", to=["-o", output] if output else [])
    assert result == (output or "a.decoded.mat") and changes("a.mat", result, seen_by_h5py) == {}
    assert may_be_lossy("a.mat") == {"cube"}


@pytest.mark.parametrize("path", sorted(Path(h5py.__file__).parent.glob("tests/data_files/*.h5")), ids=os.path.basename)
def test_the_files_in_h5pys_package_come_back(command, path):
    Path("a.h5").write_bytes(path.read_bytes())
    assert Path(command.through("a.h5")).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_bytes_after_the_end_come_back(command, layout):
    write_hdf5(**LAYOUTS[layout])
    Path("a.h5").write_bytes(Path("a.h5").read_bytes() + b"signature")
    assert_whole(command)
    assert Path("a.decoded.h5").read_bytes().count(b"signature") == 1
    assert Path("a.decoded.h5").read_bytes().endswith(b"signature")


def test_a_file_that_is_cut_or_damaged_is_refused(command):
    write_hdf5()
    data = Path("a.h5").read_bytes()
    with h5py.File("a.h5") as file:
        start = file["scan/frames"].id.get_chunk_info(1).byte_offset
    Path("a.h5").write_bytes(data[:start] + b"dirt" + data[start + 4 :])
    assert "damaged: the samples of scan/frames" in command.refusal("a.h5")
    for bad in (data[:9], data[:-1], b"<html>"):
        Path("a.h5").write_bytes(bad)
        assert "HDF5 file is truncated or damaged" in command.refusal("a.h5")


def test_a_file_that_is_being_written_is_refused(run, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"] = FIELD
        file.flush()
        assert "another program has it open" in run("encode", "a.h5", status=1).stderr


def test_hdf5_goes_through_pipes(run, tmp_path):
    write_hdf5(tmp_path / "a.h5")
    coded = run("encode", "-", "--lossless", input=(tmp_path / "a.h5").read_bytes()).stdout
    (tmp_path / "b.h5").write_bytes(run("decode", "-", input=coded).stdout)
    assert changes(tmp_path / "a.h5", tmp_path / "b.h5", seen_by_h5py) == {}


def test_a_missing_extra_is_named(command, monkeypatch):
    write_hdf5()
    write_matlab_73("b.mat")
    hide_h5py(monkeypatch)
    assert all('pip install "xcodec[hdf5]"' in command.refusal(name) for name in ("a.h5", "b.mat"))


def test_regions_that_cut_across_chunks_do_not_unpack_them_again_and_again(command, monkeypatch):
    cube, unpacked = noise((40, 16, 16), "u2"), []
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("cube", data=cube, chunks=(1, 16, 16), compression="gzip")
    monkeypatch.setattr(samples, "CACHE_BYTES", 1000)
    transfer = datasets.transfer
    monkeypatch.setattr(datasets, "transfer", lambda *given, **how: unpacked.append(transfer(*given, **how)))
    lazy = read().samples
    assert all(np.array_equal(lazy[:, row], cube[:, row]) for row in range(16)) and len(unpacked) <= 3


@pytest.mark.parametrize(("chunks", "in_memory"), [((2, 8, 16), 0), ((3, 5, 7), 0), ((3, 5, 7), 1 << 20)])
def test_lazy_samples_are_written_with_each_read_once(command, monkeypatch, chunks, in_memory):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=PACKED, chunks=(2, 8, 8), compression="gzip")
    monkeypatch.setattr(writer, "IN_MEMORY_BYTES", in_memory)
    monkeypatch.setattr("xcodec.files.views.WALK_SAMPLES", 1)
    lazy = Watched(PACKED, chunks)
    Path("b.h5").write_bytes(writing.write(replace(read(), samples=lazy), "hdf5").data)
    assert changes("a.h5", "b.h5", seen_by_h5py) == {}
    assert sum(lazy.reads) == PACKED.size and (in_memory or max(lazy.reads) <= np.prod(chunks))


def forged(raster, **fields):
    header = replace(refill.unpacked(raster), **fields).pack()
    return writing.write(replace(raster, original=replace(raster.original, header=header)), "hdf5")


@pytest.mark.parametrize("path", [b"link/a", b"soft", b"stored", b"small", b"rounded", b"gone", b"", b"group"])
def test_a_header_cannot_send_samples_anywhere_else(command, path):
    for name in ("other.h5", "a.h5"):
        with h5py.File(name, "w") as file:
            file.create_dataset("a", data=PACKED, chunks=True)
    with h5py.File("a.h5", "r+") as file:
        file["link"], file["soft"] = h5py.ExternalLink("other.h5", "/"), h5py.SoftLink("link/a")
        file.create_dataset("stored", PACKED.shape, "i2", external=[("other.h5", 0, PACKED.nbytes)])
        file.create_dataset("small", (1,), "i2", chunks=True)
        file.create_dataset("rounded", data=PACKED, scaleoffset=3)
        file.create_group("group")
    other = Path("other.h5").read_bytes()
    with pytest.raises(DamagedError, match="source's header"):
        _ = forged(read(), places=[Place(Flag.CHUNKED, path=path)]).data
    assert Path("other.h5").read_bytes() == other


def test_a_header_cannot_choose_the_extension_or_overrun_its_file(command):
    with h5py.File("a.h5", "w") as file:
        file["a"] = PACKED
    raster = read()
    assert forged(raster, extension="../x.sh").extension == "h5"
    for fields in ({"length": 99}, {"places": [Place(Flag(0), 0, 1)]}, {"places": []}, {"data": b""}):
        with pytest.raises(DamagedError):
            forged(raster, **fields)
    with pytest.raises(XcodecError, match=r"bytes, and .* are free"):
        _ = forged(raster, length=1 << 55).data
