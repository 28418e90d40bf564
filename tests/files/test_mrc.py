"""MRC and CCP4 maps. mrcfile writes them, and reads and validates what comes back."""

import gzip
import os
from pathlib import Path

import mrcfile
import numpy as np
import pytest

from tests.support import clouds, noise
from tests.support.files import assert_within, decoded
from tests.support.mrc import DENSITY, patch, write_mode, write_mrc
from xcodec.files import content, formats, reading
from xcodec.files.content import Content
from xcodec.model.lazy import LazyArray

NIBBLES = noise((3, 6, 8)) >> 4


def assert_identical(command, source, samples):
    assert Path(command.through(source)).read_bytes() == source.read_bytes()
    np.testing.assert_array_equal(decoded(source.with_suffix(".xca")), samples, strict=True)


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "<u2", "<f2", "<f4", ">f4"])
def test_each_real_mode_comes_back_byte_for_byte_in_either_byte_order(command, dtype):
    samples = clouds((3, 6, 7), np.dtype(dtype).name)
    assert_identical(command, write_mrc("a.mrc", samples.astype(dtype)), samples)


@pytest.mark.parametrize("shape", [(6, 7), (1, 6, 7), (2, 3, 6, 7)])
def test_an_image_a_volume_and_a_stack_of_volumes_have_mrcfiles_shapes(command, shape):
    assert_identical(command, write_mrc("a.mrc", clouds(shape, "f4")), mrcfile.read("a.mrc"))


def test_complex_numbers_are_pairs_and_stay_exact(command):
    pairs = clouds((3, 6, 7, 2), "f4")
    source = write_mrc("a.mrc", pairs.view("c8")[..., 0])
    assert Path(command.through(source, "--psnr", 20)).read_bytes() == source.read_bytes()
    assert np.array_equal(decoded("a.xca"), pairs)


@pytest.mark.parametrize(("mode", "samples"), [(3, noise((3, 6, 7, 2), "i2")), (16, noise((3, 6, 7, 3)))])
def test_complex_integers_and_colour_have_their_channels_last(command, mode, samples):
    assert_identical(command, write_mode("a.mrc", mode, (7, 6, 3), samples), samples)


@pytest.mark.parametrize("columns", [7, 8])
def test_samples_of_four_bits_are_unpacked(command, columns):
    source = write_mode("a.mrc", 101, (columns, 6, 3), NIBBLES[..., ::2] | NIBBLES[..., 1::2] << 4)
    assert_identical(command, source, NIBBLES)
    assert np.array_equal(reading.read(source.read_bytes(), None).samples[1, :, 3:6], NIBBLES[1, :, 3:6])


@pytest.mark.parametrize(
    ("change", "dtype"),
    [((152, "<2i", 1146047817, 0), "u1"), ((152, "<2i", 1146047817, 1), "i1"), ((76, "<2f", 0, 255), "u1")],
)
def test_bytes_are_unsigned_if_imods_flag_or_the_range_says_so(command, change, dtype):
    source = write_mrc("a.mrc", samples := noise((3, 6, 7), "i1"))
    patch(source, *change)
    assert_identical(command, source, samples.view(dtype))


@pytest.mark.parametrize("order", "<>")
def test_an_old_map_without_its_mark_is_known(command, order):
    source = write_mrc("a.map", DENSITY.astype(f"{order}f4"))
    patch(source, 208, "8x")
    patch(source, 64, f"{order}3i", 3, 1, 2)
    assert_identical(command, source, DENSITY)


def test_signatures_are_not_mistaken(tmp_path):
    assert formats.by_content(np.ones(999, "i4").tobytes()) is None
    assert formats.by_content(write_mrc(tmp_path / "a", np.ones((1, 2815), "i1")).read_bytes()) == "mrc"


def test_the_extension_and_gzip_come_back_unless_the_output_is_named(command):
    source = write_mrc("a.map.gz", compression="gzip")
    plain = gzip.decompress(source.read_bytes())
    assert command.through(source) == "a.decoded.map.gz"
    assert gzip.decompress(Path("a.decoded.map.gz").read_bytes()) == plain
    assert Path(command.through(source, to=["-o", "b.ccp4"])).read_bytes() == plain
    assert command.through("b.ccp4") == "b.decoded.ccp4"
    assert "the extended header" in command("info", "b.xca", "--json")["kept"]


def test_bytes_after_the_samples_are_kept_with_a_note(command):
    source = write_mrc("a.mrc")
    source.write_bytes(source.read_bytes() + b"more")
    assert_identical(command, source, DENSITY)
    assert "4 bytes follow its samples" in command.notes[0]


@pytest.mark.parametrize("length", [500, 1100, -1])
@pytest.mark.parametrize("compression", [None, "gzip"])
def test_a_truncated_file_is_refused(command, length, compression):
    source = write_mrc("a.mrc", compression=compression)
    source.write_bytes(source.read_bytes()[:length])
    assert "truncated" in command.refusal(source) and os.listdir() == ["a.mrc"]


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [(12, 7, "mode 7"), (8, 0, "no samples"), (92, -4, "negative"), (4, 9999, "truncated")],
)
def test_an_impossible_header_is_refused(command, offset, value, cause):
    patch(write_mrc("a.mrc"), offset, "<i", value)
    assert cause in command.refusal("a.mrc")


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_a_large_map_is_read_a_region_at_a_time(command, monkeypatch, compression):
    monkeypatch.setattr(content, "LARGE_BYTES", 1000)
    source = write_mrc("a.mrc", compression=compression)
    samples = reading.read(Content.of(source), None, source).samples
    assert isinstance(samples, LazyArray) and np.array_equal(samples[1:3, 5], DENSITY[1:3, 5])
    assert np.array_equal(mrcfile.read(command.through(source)), DENSITY)


def box(command, source, region):
    return mrcfile.open(command.through(source, to=["--region", region]))


def test_a_box_of_a_map_keeps_its_place_and_has_true_statistics(command):
    with box(command, write_mrc("a.mrc"), "1:4,5:,2:9") as part:
        assert np.array_equal(part.data, DENSITY[1:4, 5:, 2:9]) and part.validate()
        assert part.voxel_size.item() == (1.25,) * 3 and part.nstart.item() == (0, 0, 0)
        assert part.header.origin.item() == (1 + 2 * 1.25, 2 + 5 * 1.25, 3 + 1.25)
    assert command.notes == ["this part of the file leaves out the extended header"]


def test_a_box_of_a_map_with_no_origin_moves_its_first_indices(command):
    patch(write_mrc("a.mrc"), 196, "12x")
    with box(command, "a.mrc", ":,5,2:9") as part:
        assert np.array_equal(part.data, DENSITY[:, 5:6, 2:9]) and part.validate()
        assert part.nstart.item() == (2, 5, 0) and part.extended_header.nbytes == 160


def test_one_image_of_a_stack_is_an_image(command):
    patch(write_mrc("a.mrc"), 88, "<i", 0)
    with box(command, "a.mrc", "4") as part:
        assert part.is_single_image() and np.array_equal(part.data, DENSITY[4])


def test_a_region_with_a_step_is_a_plain_array(command):
    assert np.array_equal(np.load(command.through(write_mrc("a.mrc"), to=["--region", "::2"])), DENSITY[::2])


def test_after_loss_only_the_statistics_change_and_they_are_true(command):
    source = write_mrc("a.mrc")
    with mrcfile.open(source) as before, mrcfile.open(command.through(source, "--max-error", 0.05)) as after:
        assert_within(DENSITY, after.data, 0.05)
        header, data = after.header, after.data.astype(float)
        stated = [header.dmin, header.dmax, header.dmean, header.rms]
        np.testing.assert_allclose(stated, [data.min(), data.max(), data.mean(), data.std()], 1e-6)
        changed = {name for name in header.dtype.names if header[name].tobytes() != before.header[name].tobytes()}
        assert "rms" in changed <= {"dmin", "dmax", "dmean", "rms"} and after.validate()


def test_statistics_that_are_marked_as_undetermined_stay_so(command):
    with mrcfile.open(write_mrc("a.mrc"), "r+") as source:
        source.reset_header_stats()
    result = Path(command.through("a.mrc", "--max-error", 0.05))
    assert_within(DENSITY, mrcfile.read(result), 0.05)
    assert result.read_bytes()[:1024] == Path("a.mrc").read_bytes()[:1024]
