"""Awkward measurements drawn from a seed, and the promises checked from their definitions alone."""

import warnings

import numpy as np
from scipy import ndimage

import xcodec


def smooth(random, shape, width=2):
    field = ndimage.gaussian_filter(random.normal(size=shape), width)
    return field / (field.std() or 1)


def coded(samples, *arguments, **options):
    """The file, the decoded samples, and the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = xcodec.encode(samples, *arguments, **options)
    assert all(each.category is UserWarning for each in caught), caught
    return data, xcodec.decode(data), " ".join(str(each.message) for each in caught)


def drawn_band(random, shape):
    field, grain = smooth(random, shape, random.uniform(0.7, 3)), random.normal(size=shape)
    kinds = [
        lambda: field + 0.1 * grain,
        lambda: field + random.uniform(3, 300),
        lambda: np.exp(random.uniform(1, 4) * field),
        lambda: np.exp(2 * grain),
        lambda: np.maximum(field, 0) ** 2,
        lambda: 10 + 0.5 * grain + 1000 * ndimage.gaussian_filter(1.0 * (grain > 2.5), 1),
        lambda: np.sinh(3 * field),
    ]
    return kinds[random.integers(len(kinds))]()


def drawn_stack(random):
    """Bands along axis 0 that are skewed and of many scales, and the no-data value that some of their samples have."""
    dtype = np.dtype(random.choice(["f4", "f4", "f8", "f2", "i2", "u2", "i4", "u1"]))
    shape, count = tuple(random.integers(17, 48, 2)), random.choice([1, 3, 6])
    bands = np.stack([drawn_band(random, shape) for _ in range(count)])
    bands *= 10 ** random.uniform(-random.choice([0, 3]), 0, (count, 1, 1)) / np.abs(bands).max(
        axis=(1, 2), keepdims=True
    )
    if dtype.kind == "f":
        samples, nodata = (bands * 10.0 ** (random.integers(-2, 4) * dtype.itemsize // 2)).astype(dtype), np.nan
    else:
        nodata = np.iinfo(dtype).max
        samples = np.rint((np.abs(bands) if dtype.kind == "u" else bands) * (nodata - 1)).astype(dtype)
    if random.random() < 0.5:
        samples[np.broadcast_to(smooth(random, shape[random.integers(2) :]) > 1, samples.shape)] = nodata
    return samples, nodata


def spread(values):
    distinct, counts = np.unique(values, return_counts=True)
    rest = values[~np.isin(values, distinct[counts > len(values) / 4])]
    return np.subtract(*np.percentile(rest, [75, 25])) / 1.349 if len(rest) else 0


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def by_band(samples, decoded, nodata=np.nan):
    """Each band's valid samples and their errors. The others must have come back bit for bit."""
    valid = np.isfinite(samples) & (samples != nodata)
    assert decoded.dtype == samples.dtype and decoded[~valid].tobytes() == samples[~valid].tobytes()
    assert np.isfinite(decoded[valid]).all() and not (decoded[valid] == nodata).any()
    pairs = (
        (before[own].astype(float), after[own]) for before, after, own in zip(samples, decoded, valid, strict=True)
    )
    return [(before, after - before) for before, after in pairs if before.size]


def share(value):
    return float(value[:-1]) / 100 if isinstance(value, str) else value


def assert_targets_hold(bands, options, *, eight_bits=False):
    per_band = options.get("per_band")
    for values, errors in bands if per_band else [map(np.concatenate, zip(*bands, strict=True))]:
        sizes = np.abs(errors)
        if (asked := options.get("psnr")) is not None:
            peak = 255 if eight_bits and not per_band else np.ptp(values)
            assert rms(errors / (peak or 1)) <= 10 ** (-asked / 20) * bool(peak)
        if (asked := options.get("max_error")) is not None:
            assert sizes.max() <= (share(asked) * np.ptp(values) if isinstance(asked, str) else asked)
        if (asked := options.get("pointwise_error")) is not None:
            assert (sizes <= share(asked) * np.maximum(np.abs(values), options.get("pointwise_floor", 0))).all()
        if isinstance(asked := options.get("mean_error"), str):
            assert sizes.sum() <= share(asked) * np.abs(values).sum() and not sizes[values == 0].any()
        elif asked is not None:
            assert sizes.mean() <= asked


def is_biased(values, errors):
    return abs(errors.mean()) > max(1e-3 * np.abs(values).mean(), 4 * rms(errors) / np.sqrt(len(errors)))
