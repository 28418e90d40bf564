"""What the first pass finds: the band axis, spreads, flags, backgrounds and labels."""

import numpy as np
import pytest

from tests.support import clouds
from tests.support.promises import smooth, spread
from xcodec.model.options import Options
from xcodec.model.raster import Raster
from xcodec.runtime import Runtime
from xcodec.survey.survey import survey

FIELD = smooth(np.random.default_rng(0), (60, 64)).clip(-2.7, 2.7) * np.random.default_rng(1).uniform(0.9, 1, (60, 64))


def surveyed(samples, **options):
    with np.errstate(all="ignore"):
        return survey(Raster(samples), Options(**options), Runtime())


@pytest.mark.parametrize(
    ("shape", "axis"),
    [((50, 60), None), ((5, 60, 64), 0), ((60, 64, 5), 2), ((20, 20, 200), 2), ((30, 30, 30), 0), ((1, 50, 60), None)],
)
def test_the_band_axis_is_the_first_unless_the_first_two_are_the_plane(shape, axis):
    assert surveyed(clouds(shape, "f4")).image.band_axis == axis


@pytest.mark.parametrize("chunks", [None, (2, 25, 30)])
def test_spreads_leave_out_a_value_that_fills_over_a_quarter(chunks):
    bands = np.stack([FIELD, np.maximum(FIELD, 0) ** 3, np.exp(3 * FIELD), np.full_like(FIELD, 3)])
    found = surveyed(bands, chunks=chunks, band_axis=0, nodata=False).spreads()
    np.testing.assert_allclose(found, [spread(band.ravel()) for band in bands])


def test_a_sample_never_overstates_a_spread():
    bands = np.exp(np.random.default_rng(1).normal(size=(3, 600, 600))).astype("f4")
    truth, found = np.array([spread(band.ravel()) for band in bands]), surveyed(bands)
    assert (0.8 * truth < found.spreads(below=0)).all() and (found.spreads(below=0) <= found.spreads()).all()
    assert (0.97 * truth < found.spreads()).all() and (found.spreads() <= truth).all()


@pytest.mark.parametrize("flags", [[2**32 - 1, 2**32 - 2], [-9999, -8888, -7777], [-999, 1e20, 2e20]])
def test_several_flags_are_found_together(flags):
    samples = np.rint(200 + 20 * FIELD)
    samples[5, : 3 * len(flags)] = flags * 3
    assert sorted(each.value for each in surveyed(samples, chunks=(20, 64)).flags) == sorted(flags)


@pytest.mark.parametrize("samples", [np.exp(2 * FIELD), np.rint(3 * FIELD), np.rint(np.exp(FIELD))])
def test_a_heavy_tail_or_a_few_levels_are_no_flags(samples):
    assert not surveyed(samples).flags


@pytest.mark.parametrize(
    ("samples", "background"),
    [
        (np.where(FIELD.T[:60, :60] > 0.7, 0, 5 + FIELD[:, :60]), [0]),
        (np.where(FIELD.T[:60, :60] > 0.7, 0, FIELD[:, :60]), [0]),
        (np.where(FIELD.T[:60, :60] > 0.7, 7, FIELD[:, :60]), [7]),
        (np.pad(np.where(FIELD > 2, FIELD, 1), 5), [0]),
        (np.maximum(FIELD, 0) ** 2, []),
        (np.round(np.maximum(FIELD, 0) ** 2, 1), []),
        (np.random.default_rng(0).poisson(np.exp(FIELD)).astype("u2"), []),
    ],
    ids=["zero weights", "zeros among both signs", "saturated", "beside a plateau", "rain", "rain in tenths", "counts"],
)
def test_a_background_is_a_value_that_its_neighbours_jump_to(samples, background):
    assert [each.value for each in surveyed(samples).nodata] == background


def test_labels_are_told_from_coarse_measurements_and_from_spikes_on_a_flat_sky():
    random = np.random.default_rng(2)
    regions = np.digitize(smooth(random, (60, 64), 8), [-1, -0.3, 0.3, 1]) * 7.0
    stars = np.where(random.random(FIELD.shape) < 0.05, random.random(FIELD.shape), regions > 10)
    bands = np.stack([FIELD, regions, np.rint(8 * FIELD), stars, random.integers(0, 4, FIELD.shape), -FIELD, FIELD**2])
    assert surveyed(bands, band_axis=0, nodata=False).labels().tolist() == [
        False,
        True,
        False,
        False,
        True,
        False,
        False,
    ]
