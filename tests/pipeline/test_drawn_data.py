"""The promises for measurements, on skewed, masked and many-scaled data."""

import numpy as np
from hypothesis import assume, given, settings, strategies

import xcodec
from tests.support import stored
from tests.support.promises import assert_targets_hold, by_band, coded, drawn_stack, is_biased, rms, smooth, spread

SEEDS = strategies.integers(0, 2**32 - 1)
FEWER = settings(max_examples=settings().max_examples // 3)


def drawn_targets(random, samples, nodata):
    valid = samples[np.isfinite(samples) & (samples != nodata)].astype(float)
    size = float(np.ptp(valid) if valid.size else 1) * 10 ** random.uniform(-4, -1)
    percent = f"{10 ** random.uniform(-1.5, 1.5):.2g}%"
    choices = [
        {"psnr": random.uniform(20, 80)},
        {"max_error": size},
        {"max_error": percent},
        {"pointwise_error": percent},
        {"pointwise_error": percent, "pointwise_floor": size},
        {"mean_error": size / 3},
        {"mean_error": percent},
    ]
    chosen = [choices[each] for each in random.choice(len(choices), random.choice([1, 1, 2, 3]))]
    return {key: value for each in chosen for key, value in each.items()} | {"per_band": random.random() < 0.4}


def drawn_layout(random, samples, nodata):
    chunks = tuple(random.integers((2, 9, 9), (7, 40, 40))) if random.random() < 0.3 else None
    return {
        "band_axis": 0,
        "chunks": chunks,
        "fast": random.random() < 0.3,
        "nodata": None if np.isnan(nodata) else nodata,
    }


@FEWER
@given(SEEDS)
def test_the_default_keeps_every_band_and_its_mean(seed):
    samples, nodata = drawn_stack(random := np.random.default_rng(seed))
    _, decoded, told = coded(samples, **drawn_layout(random, samples, nodata))
    for values, errors in by_band(samples, decoded, nodata):
        assert rms(errors) <= spread(values) / 4
        assert not is_biased(values, errors) or (samples.dtype.kind != "f" and "shift" in told)
    assert "spread" not in told


@FEWER
@given(SEEDS)
def test_targets_hold_together_and_any_harm_is_told(seed):
    samples, nodata = drawn_stack(random := np.random.default_rng(seed))
    targets, layout = drawn_targets(random, samples, nodata), drawn_layout(random, samples, nodata)
    data, decoded, told = coded(samples, **targets, **layout)
    bands = by_band(samples, decoded, nodata)
    assume(bands)
    assert_targets_hold(bands, targets, eight_bits=samples.itemsize == 1)
    assert not any(rms(errors) > spread(values) for values, errors in bands) or "spread" in told
    assert not any(is_biased(*band) for band in bands) or "shift" in told
    assert np.mean((samples == 0) & (decoded != 0)) <= 0.01 or "--nodata 0" in told
    # A record of several guarantees is longer, which shows in a tiny file.
    assert len(data) <= 1.05 * len(xcodec.encode(samples, max_error=0, **layout)) + 150
    record = stored(data).images[0].record
    assert {claim.option: claim.asked for claim in record.claims} == {
        key: value for key, value in targets.items() if value is not False
    }
    assert record.max_error == max(np.abs(errors).max() for _, errors in bands)


@FEWER
@given(SEEDS)
def test_backgrounds_flags_and_labels_are_exact(seed):
    random = np.random.default_rng(seed)
    dtype = np.dtype(random.choice(["f4", "f8", "i2", "u2", "u4"]))
    samples = (2000 + 200 * smooth(random, (5, 40, 44)).clip(-4, 4)).astype(dtype)
    flags = 30000 - np.arange(random.integers(1, 4))
    samples[4] = np.digitize(smooth(random, (40, 44), 6), [-1, 0, 1]) * 3 + 1800
    kept = np.broadcast_to(smooth(random, (40, 44), 3) > 0.8, samples.shape).copy()
    samples[kept] = random.choice([0, 1000, 3500])
    kept[4] = kept[:4, 3:5, ::7] = True
    samples[:4, 3:5, ::7] = random.choice(flags, samples[:4, 3:5, ::7].shape)
    options = [{}, {"psnr": 35}, {"max_error": 30}, {"mean_error": "1%"}][random.integers(4)]
    decoded = coded(samples, **options, band_axis=0, chunks=(3, 25, 44) if seed % 3 == 0 else None)[1]
    assert np.array_equal(decoded[kept], samples[kept]) and 0 < rms(decoded[~kept] - samples[~kept].astype(float)) < 40
