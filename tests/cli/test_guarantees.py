"""Targets through the command, and what `info`, `compare` and `sweep` tell of them."""

import click
import numpy as np
import pytest
from astropy.io import fits

from tests.support import clouds
from tests.support.promises import rms, smooth, spread

RANDOM = np.random.default_rng(0)
CHANNELS = (100 + np.array([9000, 4, 3000])[:, None, None] * np.square(smooth(RANDOM, (3, 40, 48)))).astype("f4")


@pytest.fixture(autouse=True)
def channels(command):
    np.save("a.npy", CHANNELS)


def test_the_file_says_what_it_guarantees_and_what_was_measured(command):
    options = ["--pointwise-error", "1%", "--mean-error", 3, "--max-error", "band2=0.25", "--per-band"]
    asked = {"pointwise_error": "1%", "mean_error": 3, "max_error": {"band2": 0.25}, "per_band": True}
    assert command("encode", "a.npy", *options, "--json")["guarantees"] == asked
    command("decode", "a.xca")
    errors, told = np.abs(np.load("a.decoded.npy") - CHANNELS.astype(float)), command("info", "a.xca", "--json")
    assert (told["guarantees"], told["band_axis"]) == (asked, 0)
    assert told["measured"] == {
        "pointwise_error": pytest.approx(100 * (errors / CHANNELS)[::2].max()),
        "mean_error": pytest.approx(errors[::2].mean(axis=(1, 2)).max()),
        "max_error": {"band2": pytest.approx(errors[1].max())},
    }
    command("info", "a.xca")
    assert all(text in command.out for text in ("pointwise error 1%", "max error 0.25 in band2", "in each band"))


def test_the_default_is_recorded_and_the_status_line_gives_the_band_axis(command):
    command("encode", "a.npy")
    assert "band axis 0" in command.err and "note" not in command.err
    assert command("info", "a.xca", "--json")["guarantees"] == {"psnr": 50, "spread_error": 0.25}


def test_one_note_names_the_erased_band_and_its_advice_keeps_it(command):
    (note,) = command("encode", "a.npy", "--psnr", 40, "--json")["notes"]
    assert "in band 2," in note
    advice = note[note.index("--max-error") :].split()[:2]
    assert not command("encode", "a.npy", "--psnr", 40, *advice, "-f", "--json")["notes"]
    assert not command("encode", "a.npy", "--psnr", 40, "--per-band", "-f", "--json")["notes"]


def test_a_note_tells_of_changed_zeros_and_its_advice_keeps_them(command):
    np.save("rain.npy", rain := np.maximum(smooth(np.random.default_rng(1), (50, 50), 4), 0) ** 3)
    assert "--nodata 0" in command("encode", "rain.npy", "--method", "bands", "--json")["notes"][0]
    assert np.array_equal(np.load(command.through("rain.npy", "--nodata", 0)) == 0, rain == 0)
    assert not [note for note in command.notes if "zeros" in note]


def test_nodata_can_be_repeated(command):
    np.save("b.npy", samples := clouds((40, 40), "i2") // 500)
    back = np.load(command.through("b.npy", "--psnr", 25, "--nodata", 3, "--nodata", -7))
    assert all(np.array_equal(back == value, samples == value) for value in (3, -7)) and (back != samples).any()


def test_compare_gives_the_mean_error_the_bias_and_the_worst_band(command):
    errors = np.load(command.through("a.npy", "--max-error", 30)) - CHANNELS.astype(float)
    found = command("compare", "a.npy", "a.xca", "--json")
    assert found["mean_error"] == pytest.approx(np.abs(errors).mean()) and found["bias"] == pytest.approx(errors.mean())
    assert found["relative_mean_error"] == pytest.approx(np.abs(errors).sum() / CHANNELS.sum(dtype=float))
    assert found["pointwise_error"] == pytest.approx(np.abs(errors / CHANNELS).max())
    worst = found["worst_band"]
    assert worst["band"] == 2 and worst["error_in_spreads"] == pytest.approx(
        rms(errors[1]) / spread(CHANNELS[1].ravel()), 1e-4
    )
    floored = command("compare", "a.npy", "a.xca", "--pointwise-floor", 1e6, "--band-axis", 1, "--json")
    assert floored["pointwise_error"] == pytest.approx(np.abs(errors).max() / 1e6) and floored["band_axis"] == 1
    command("compare", "a.npy", "a.xca")
    assert "worst band 2 on axis 0" in command.out


def test_compare_gives_each_note_once_and_an_infinite_share_in_words(command):
    for name, least in (("a.fits", 0), ("b.fits", 1)):
        image = np.where(CHANNELS[0] > 5000, -32768, np.maximum(CHANNELS[0] - 200, least)).astype("i2")
        header = fits.Header({"BLANK": -32768})
        fits.HDUList([fits.PrimaryHDU(image, header), fits.ImageHDU(image, header)]).writeto(name)
    command("compare", "a.fits", "b.fits")
    assert command.err.count("is left out of the measures") == 1
    assert "pointwise error infinite," in command.out


def test_sweep_tabulates_size_against_error_around_a_target(command):
    size = command("encode", "a.npy", "--pointwise-error", "2%", "--json")["bytes"]
    command("sweep", "a.npy", "--pointwise-error", "2%", "--json")
    rows = command.records
    assert [row["guarantees"]["pointwise_error"] for row in rows] == ["0.25%", "0.5%", "1%", "2%", "4%", "8%", "16%"]
    assert rows[3]["bytes"] == size and (np.diff([row["bytes"] for row in rows]) < 0).all()
    assert all(0.9 < row["pointwise_error"] / (0.0025 * 2**at) <= 1 for at, row in enumerate(rows))


def test_a_bound_applies_only_to_images_in_its_units(command):
    flux, shape = 500 + 40 * RANDOM.normal(size=(50, 50)), (40, 40)
    others = {"IVAR": RANDOM.uniform(4e-4, 8e-4, shape), "SKY": 30 * RANDOM.normal(size=shape)}
    others |= {"FAINT": RANDOM.normal(size=shape), "TIME": 40 * RANDOM.normal(size=shape)}
    hdus = fits.HDUList([fits.PrimaryHDU(flux), *(fits.ImageHDU(data, name=name) for name, data in others.items())])
    hdus[0].header["BUNIT"] = hdus["FAINT"].header["BUNIT"] = "Jy"
    hdus["TIME"].header["BUNIT"] = "s"
    hdus.writeto("a.fits")

    def largest(*options):
        result = command.through("a.fits", "--max-error", 0.5, *options)
        return {name: np.abs(fits.getdata(result, name) - data).max() for name, data in others.items()}

    found = largest()
    assert found["IVAR"] == found["TIME"] == 0 and 0.4 < found["SKY"] <= 0.5 and 0.4 < found["FAINT"] <= 0.5
    assert [note for note in command.notes if "IVAR, TIME" in note]
    found = largest("--max-error", "IVAR=1e-5", "--max-error", "SKY=0")
    assert 0 < found["IVAR"] <= 1e-5 and found["SKY"] == 0
    assert "IVAR, SKY, FAINT, TIME" in command.refusal("a.fits", "-f", "--psnr", "WEIGHT=30")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--pointwise-error", "150%"], "from 0% to 100%"),
        (["--pointwise-floor", 1], "needs a pointwise error"),
        (["--mean-error", "=1"], "NAME=VALUE"),
        (["--psnr", "30%"], "takes a number"),
        (["--chunks", "8x8"], "a length for each axis"),
    ],
)
def test_a_bad_value_is_wrong_usage(command, options, cause):
    with pytest.raises(click.UsageError, match=cause):
        command("encode", "a.npy", *options)
