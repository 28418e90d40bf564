"""PBM, PGM and PPM keep their stored numbers and their maximum value."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.support import clouds, noise, psnr
from tests.support.files import decoded
from tests.support.pictures import read
from xcodec.errors import DamagedError, InputError
from xcodec.files import writing


def pnm(numbers, largest, plain=False):
    variant = (2 if plain else 5) + (numbers.ndim == 3)
    body = " ".join(map(str, numbers.flat)).encode() if plain else numbers.astype(">u2" if largest > 255 else "u1")
    return b"P%d\n%d %d\n%d\n" % (variant, *numbers.shape[1::-1], largest) + bytes(body)


def numbers_up_to(largest, shape=(24, 30)):
    return np.rint(clouds(shape, "f8") * largest).astype("u2")


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("shape", [(9, 11), (9, 11, 3)])
@pytest.mark.parametrize("largest", [1, 15, 100, 254, 255, 256, 1000, 16383, 65534, 65535])
def test_the_numbers_and_the_maximum_come_back(command, largest, shape, plain):
    numbers = numbers_up_to(largest, shape)
    Path("a.pnm").write_bytes(pnm(numbers, largest, plain))
    assert Path(command.through("a.pnm", to=["-o", "b.pnm"])).read_bytes() == pnm(numbers, largest)
    assert np.array_equal(decoded("a.xca"), numbers) and not command.notes


def test_a_bitmap_comes_back_from_either_form(command):
    bits = noise((9, 11)) % 2
    binary = b"P4\n11 9\n" + np.packbits(bits, axis=1).tobytes()
    for data in (binary, b"P1 11 9\n" + "".join(map(str, bits.flat)).encode()):
        Path("a.pbm").write_bytes(data)
        assert Path(command.through("a.pbm", to=["-o", "b.pbm"])).read_bytes() == binary


@pytest.mark.parametrize(
    ("largest", "shape", "extension"),
    [(16383, (9, 11), "pgm"), (15, (9, 11, 3), "ppm"), (255, (9, 11), "png"), (65535, (9, 11, 3), "png")],
)
def test_it_decodes_to_png_only_if_that_holds_the_maximum(command, largest, shape, extension):
    Path("a.pnm").write_bytes(pnm(numbers_up_to(largest, shape), largest))
    assert command.through("a.pnm") == f"a.decoded.{extension}"


@pytest.mark.parametrize("largest", [101, 16383])
def test_a_png_looks_the_same_and_an_array_has_the_same_numbers(command, largest):
    numbers = numbers_up_to(largest)
    Path("a.pgm").write_bytes(pnm(numbers, largest))
    with Image.open(command.through("a.pgm", to=["-o", "b.png"])) as result, Image.open("a.pgm") as source:
        assert np.array_equal(result, source)
    assert command.notes == [f"PNG does not keep the PNM's scale of 0 to {largest}"]
    assert np.array_equal(tifffile.imread(command.through("a.pgm", to=["-o", "b.tif"])), numbers)
    assert np.array_equal(np.load(command.through("a.pgm", to=["-o", "b.npy"])), numbers)
    tifffile.imwrite("rescaled.tif", np.asarray(Image.open("b.png")))
    for other in ("a.xca", "b.png", "b.tif", "b.npy", "rescaled.tif"):
        assert command("compare", "a.pgm", other, "--json")["max_error"] == 0, other
        assert command("compare", other, "a.pgm", "--json")["max_error"] == 0, other


def test_files_of_different_maxima_are_compared_as_they_look(command):
    Path("a.pgm").write_bytes(pnm(numbers_up_to(500), 500))
    Path("b.pgm").write_bytes(pnm(2 * numbers_up_to(500), 1000))
    assert command("compare", "a.pgm", "b.pgm", "--json")["max_error"] == 0


@pytest.mark.parametrize("largest", [31, 16383])
def test_targets_are_in_the_stored_numbers_and_their_range(command, largest):
    numbers = numbers_up_to(largest, (64, 64))
    Path("a.pgm").write_bytes(pnm(numbers, largest))
    for options, floor in ((["--psnr", 30], 30), (["--best"], 50)):
        assert psnr(numbers, read(Path(command.through("a.pgm", *options)).read_bytes()).samples) >= floor
    result = command.through("a.pgm", "--max-error", 2)
    assert 0 < command("compare", "a.pgm", result, "--json")["max_error"] <= 2


@pytest.mark.parametrize(
    "data",
    [b"P5 1 1 9\n\x0a", b"P2 1 1 9 65545", b"P2 1 1 9 -1", b"P2 2 1 9 1", b"P5 1 1 0\n\0", b"P5 1 1 65536\n\0\0"],
)
def test_numbers_that_contradict_the_header_are_refused(data):
    with pytest.raises(InputError, match=r"maximum|truncated"):
        read(data)


@pytest.mark.parametrize("data", [b"P5 1 1 9\n\1more", b"P2 1 1 9 1 2", b"P4 1 1\n\0more"])
def test_data_after_the_samples_is_named(data):
    assert read(data).notes == ("xcodec does not keep the data after its end",)


def test_samples_over_the_stored_maximum_are_damage():
    with pytest.raises(DamagedError, match="maximum"):
        writing.write(replace(read(b"P2 1 1 9 1"), samples=np.uint16([[10]])), "pnm")


def test_a_no_data_value_is_rescaled_with_the_samples():
    assert writing.shown(replace(read(b"P2 2 1 15 1 15"), nodata=15)).nodata == 255
