"""FITS files, made and checked by astropy."""

import re
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
from astropy.io import fits

from tests.support.files import CUBE, assert_within, decoded
from tests.support.scientific import (
    write_fits,
)


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_fits_keeps_every_hdu_and_card_with_true_checksums(command, name):
    write_fits(name)
    result = command.through(name, "--max-error", 8)
    assert result == name.replace("a.", "a.decoded.")
    with (
        fits.open(name, do_not_scale_image_data=True) as before,
        fits.open(result, do_not_scale_image_data=True) as after,
    ):
        for one, other in zip(before, after, strict=True):
            assert (other.verify_checksum(), other.verify_datasum()) == (1, 1)
            cards = [[card.image for card in each.header.cards if "SUM" not in card.keyword] for each in (one, other)]
            assert cards[0] == cards[1]
            if one.name in ("SCI", "CUBE", "UNSIGNED"):
                assert_within(one.data, other.data, 8)
            else:
                assert one.header["DATASUM"] == other.header["DATASUM"]
        assert np.array_equal(before["SCI"].data == 77, after["SCI"].data == 77)
        assert np.array_equal(decoded("a.xca"), after["SCI"].data)
    assert command("compare", name, result, "--json")["max_error"] == 8


@pytest.mark.parametrize(
    "hdu", [fits.BinTableHDU.from_columns([fits.Column("a", "D", array=np.arange(5))]), fits.CompImageHDU(CUBE)]
)
def test_fits_with_no_plain_image_is_kept_exactly_and_says_so(command, hdu):
    hdu.writeto("a.fits")
    assert Path(command.through("a.fits", "--psnr", 30)).read_bytes() == Path("a.fits").read_bytes()
    assert re.search("no image to code|funpack", command.notes[0])


def test_a_fits_checksum_that_was_false_is_not_mended_in_silence(command):
    fits.PrimaryHDU(CUBE).writeto("a.fits", checksum=True)
    command.through("a.fits")
    assert not command.notes
    Path("a.fits").write_bytes(Path("a.fits").read_bytes().replace(CUBE[0].astype(">i2").tobytes(), bytes(960)))
    command.through("a.fits")
    assert "fails its checksum" in command.notes[0]


def test_fits_that_is_cut_anywhere_but_between_hdus_is_refused(command):
    write_fits()
    data = Path("a.fits").read_bytes()
    for length in (100, 2883, 2880 + 500, 2 * 2880 + 100, 4 * 2880 + 8):
        Path("a.fits").write_bytes(data[:length])
        assert "truncated" in command.refusal("a.fits")


def test_a_missing_extra_is_named_and_decoding_needs_none(command, monkeypatch):
    write_fits()
    nibabel.save(nibabel.Nifti1Image(CUBE, np.eye(4)), "b.nii")
    Path("c.heic").write_bytes(b"\0\0\0\x10ftypheic\0\0\0\0")
    command("encode", "a.fits", "b.nii", "--lossless")
    for name in ("nibabel", "astropy.io.fits", "pi_heif"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, "xcodec.files.heic", raising=False)
    for name, extra in (("a.fits", "science"), ("b.nii", "science"), ("c.heic", "heic")):
        assert f'pip install "xcodec[{extra}]"' in command.refusal(name, "-o", "new.xca")
    command("decode", "a.xca", "b.xca")
    assert Path("a.decoded.fits").read_bytes() == Path("a.fits").read_bytes()
