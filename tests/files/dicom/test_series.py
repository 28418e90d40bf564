"""Folders of DICOM files, as volumes and back."""

import os
import stat
from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom import uid

from tests.support import noise
from tests.support.dicom import VOLUME, files_in, pixels, write_dicom, write_series
from tests.support.files import decoded
from xcodec.container.fields import prefixed, varint
from xcodec.errors import DamagedError
from xcodec.files import content, reading, writing
from xcodec.files.stored import dicom as stored
from xcodec.model.lazy import LazyArray
from xcodec.model.options import Options
from xcodec.pipeline import encoder
from xcodec.runtime import Runtime


def through(command, folder="ct"):
    return Path(command.through(folder, "--series"))


def read(folder="ct"):
    return reading.read(b"", None, Path(folder))


def test_a_series_is_one_volume_in_the_order_of_its_positions(command):
    for number, frame in enumerate(VOLUME):
        write_dicom(f"ct/{7 * number % 10}", frame, number=number, InstanceNumber=9 - number)
    assert through(command, "ct/") == Path("ct.decoded") and files_in("ct.decoded") == files_in("ct")
    assert np.array_equal(decoded("ct.xca"), VOLUME) and not command.notes


def test_positions_that_repeat_make_an_axis_of_time(command):
    for number, frame in enumerate(VOLUME):
        write_dicom(f"ct/{9 - number}", frame, number=number, ImagePositionPatient=[0, 0, number % 3])
    assert files_in(through(command)) == files_in("ct")
    assert np.array_equal(decoded("ct.xca"), VOLUME.reshape(2, 3, 20, 24))
    assert command("info", "ct.xca", "--json")["source_axes"] == "TZYX"


def test_each_series_and_each_size_of_frame_is_a_volume_and_the_largest_is_first(command):
    write_series("ct/b", VOLUME[:2], series=2)
    write_series("ct/c/deeper", VOLUME, series=3)
    write_dicom("ct/a", noise((5, 7)), series=3)
    raster = read()
    found = [(each.name, each.samples.shape) for each in (raster, *raster.parts)]
    assert found == [("series3", VOLUME.shape), ("series2", (2, 20, 24)), ("series3,2", (5, 7))]
    assert files_in(through(command)) == files_in("ct")


def test_the_files_of_a_volume_may_differ_in_their_syntax(command):
    syntaxes = [uid.JPEGLSLossless, uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian]
    for number, syntax in enumerate(syntaxes):
        write_dicom(f"ct/{number}", VOLUME[number], number=number, syntax=syntax)
    back = [through(command) / name for name in "012"]
    assert [pydicom.dcmread(each).file_meta.TransferSyntaxUID for each in back] == syntaxes
    assert np.array_equal(list(map(pixels, back)), VOLUME[:3]) and np.array_equal(decoded("ct.xca"), VOLUME[:3])


def test_stray_files_are_kept_and_what_is_not_kept_is_named(command):
    write_series("ct")
    Path("ct/notes.txt").write_text("A phantom")
    Path("ct/empty").touch()
    kept = files_in("ct")
    Path("private").write_text("A secret")
    os.symlink("../private", "ct/link")
    os.mkdir("ct/nothing")
    assert files_in(through(command)) == kept
    assert command.notes == [
        "files with no DICOM signature are stored exactly: empty, notes.txt",
        "xcodec does not keep the link link, the empty folder nothing",
    ]


def test_a_folder_with_no_frames_to_code_is_still_kept(command):
    write_series("ct", noise((3, 8, 8)), syntax=uid.JPEGBaseline8Bit)
    assert files_in(through(command)) == files_in("ct") and "stored exactly" in command.notes[0]


def test_pydicoms_folder_of_dicomdirs_comes_back_whole(command):
    folder = Path(pydicom.__file__).parent / "data/test_files/dicomdirtests"
    command("encode", "--series", folder, "-o", "all.xca", "--lossless")
    command("decode", "all.xca", "-o", "back/")
    assert files_in("back") == files_in(folder) and len(files_in("back")) > 50


def test_what_the_headers_share_is_stored_once(command):
    write_series("ct", EncapsulatedDocument=noise(5000).tobytes())
    assert len(read().original.header) < 1.5 * 5000


def test_a_large_series_is_read_a_region_at_a_time(command, monkeypatch):
    monkeypatch.setattr(content, "LARGE_BYTES", 3000)
    write_series("ct/a")
    write_series("ct/b", VOLUME[:2] // 2, series=2)
    raster = read()
    assert all(isinstance(each.samples, LazyArray) for each in (raster, *raster.parts))
    assert np.array_equal(raster.parts[0].samples[1, 3:5], VOLUME[1, 3:5] // 2)
    assert files_in(through(command)) == files_in("ct") and sorted(os.listdir()) == ["ct", "ct.decoded", "ct.xca"]


def test_several_folders_give_a_file_each(command):
    write_series("one")
    write_series("two", VOLUME[:2])
    command("encode", "--series", "one", "two", "-o", "packed")
    command("decode", "-r", "packed", "-o", "back")
    assert [files_in(f"back/{each}") for each in ("one", "two")] == [files_in("one"), files_in("two")]


def test_an_output_inside_the_folder_is_not_taken_for_an_input(command):
    write_series("ct")
    before = files_in("ct")
    for _ in range(2):
        command("encode", "--series", "ct", "-o", "ct/all.xca", "-f")
    command("decode", "ct/all.xca", "-o", "back")
    assert files_in("back") == before


def test_bad_folders_are_refused_with_the_cause(command):
    write_series("ct")
    assert "--series" in command.refusal("ct")
    assert "is no folder" in command.refusal("ct/I99", "--series")
    os.truncate("ct/I97", 1000)
    assert command.refusal("ct", "--series").startswith("I97: the DICOM file is truncated")
    os.mkdir("other")
    Path("other/a.txt").write_text("text")
    assert "no DICOM file" in command.refusal("other", "--series")
    assert sorted(os.listdir()) == ["ct", "other"]


def test_no_file_is_written_if_one_of_them_exists(command):
    write_series("ct")
    command("encode", "--series", "ct")
    os.mkdir("back")
    Path("back/I95").write_text("mine")
    command("decode", "ct.xca", "-o", "back", status=1)
    assert "use -f" in command.err and files_in("back") == {"I95": b"mine"}
    command("decode", "ct.xca", "-o", "back", "-f")
    assert files_in("back") == files_in("ct")
    command("decode", "ct.xca", "-o", "-", status=1)
    assert "a folder of files" in command.err


def test_a_link_in_the_output_folder_leads_no_file_out_of_it(command):
    write_series("ct/inner")
    command("encode", "--series", "ct")
    os.makedirs("back")
    os.mkdir("elsewhere")
    os.symlink("../elsewhere", "back/inner")
    command("decode", "ct.xca", "-o", "back", "-f", status=1)
    assert "link" in command.err and not os.listdir("elsewhere")


def test_one_private_file_makes_every_output_private(command):
    write_series("ct")
    os.chmod("ct/I97", 0o600)
    outputs = [*through(command).iterdir(), Path("ct.xca")]
    assert {stat.S_IMODE(each.stat().st_mode) for each in outputs} == {0o600}


def forge(change):
    """The series in "ct" with its list of files changed, as "forged.xca"."""
    raster = read()
    header = stored.pack(change(list(stored.unpack(raster.original.header))), folder=True)
    forged = replace(raster, original=replace(raster.original, header=header))
    Path("forged.xca").write_bytes(encoder.encode(forged, Options(max_error=0), Runtime()).data)


@pytest.mark.parametrize("name", ["../out", "a/../../out", "{here}/out", "", ".", "a//b", "a\0", "a/" * 99 + "a"])
def test_a_forged_name_cannot_leave_the_output_folder(command, name):
    write_series("ct", VOLUME[:2])
    forge(lambda files: [*files, stored.File(name.format(here=os.getcwd()), [b"forged"])])
    command("decode", "forged.xca", "-o", "back", status=1)
    assert "no path within a folder" in command.err and sorted(os.listdir()) == ["ct", "forged.xca"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda files: files[1:], "one place for each frame"),
        (lambda files: [*files, files[0]], "one place for each frame"),
        (lambda files: [*files, stored.File(files[0].name, [b""])], "two of its files"),
        (lambda files: [*files, stored.File(f"{files[0].name}/a", [b""])], "two of its files"),
        (lambda files: [replace(each, frames=replace(each.frames, image=1)) for each in files], "does not match"),
    ],
)
def test_a_forged_list_of_files_is_refused(command, change, cause):
    write_series("ct", VOLUME[:2])
    forge(change)
    command("decode", "forged.xca", status=1)
    assert cause in command.err and sorted(os.listdir()) == ["ct", "forged.xca"]


def test_a_forged_header_cannot_grow_by_copying_itself():
    def entry(*runs):
        return prefixed(b"a") + varint(0, len(runs)) + b"".join(prefixed(new) + varint(0, size) for new, size in runs)

    first = entry((bytes(50_000), 0))
    with pytest.raises(DamagedError, match="a run's length"):
        list(stored.unpack(varint(2) + first + entry((b"", 50_000), (b"", 1))))
    with pytest.raises(DamagedError, match="repeats itself"):
        list(map(bool, stored.unpack(varint(2001) + first + entry((b"", 50_000)) * 2000)))


def test_very_many_equal_files_stay_within_the_limit_on_growth():
    files = [stored.File("a", [bytes(50_000)])] * 2001
    assert sum(each.pieces == files[0].pieces for each in stored.unpack(stored.pack(files, folder=True))) == 2001


def test_a_series_can_be_decoded_to_an_array(command):
    write_series("ct")
    assert np.array_equal(np.load(command.through("ct", "--series", to=["-o", "ct.npy"])), VOLUME)
    assert writing.contents(read().original) == ["the names and DICOM attributes of 6 files"]


def test_a_name_picks_the_files_of_one_series(command):
    write_series("ct/a")
    write_series("ct/b", VOLUME[:2] // 2, series=2)
    command.through("ct", "--series", to=["--name", "series2", "-o", "back/"])
    assert os.listdir("back") == ["b"] and files_in("back/b") == files_in("ct/b")


def test_a_region_of_whole_frames_picks_their_files(command):
    write_series("ct", VOLUME & 0xFFF | noise(VOLUME.shape, "i2") >> 12 << 12, bits=12)
    command.through("ct", "--series", to=["--region", "1::3", "-o", "back/"])
    assert files_in("back") == {name: Path("ct", name).read_bytes() for name in ("I98", "I95")}
    command("decode", "ct.xca", "--region", "2")
    assert Path("ct.decoded.dcm").read_bytes() == Path("ct/I97").read_bytes()
    command("decode", "ct.xca", "--region", "2,:5")
    assert np.array_equal(np.load("ct.decoded.npy"), VOLUME[2, :5]) and "leaves out" in command.err
