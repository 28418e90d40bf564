"""Arrays that take each way through predictive storage."""

import numpy as np
from scipy import ndimage

from tests.support import clouds

DTYPES = ["bool", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]


def smooth(shape, dtype, seed=0):
    """Of any type."""
    field = clouds(shape, "f8", seed)
    if dtype == "bool":
        return field > 0.5
    return (field - 0.4).astype(dtype) if dtype[0] == "f" else clouds(shape, dtype, seed)


def any_bits(shape, dtype, seed=0):
    """Floats include NaNs of all kinds and denormal numbers."""
    raw = np.random.default_rng(seed).integers(
        0, 2 if dtype == "bool" else 256, (*shape, np.dtype(dtype).itemsize), "u1"
    )
    return raw.view(dtype)[..., 0]


def extremes(shape, dtype, seed=0):
    """Smooth, but for a tenth of the samples, which are the type's hardest values or arbitrary bits."""
    random, samples = np.random.default_rng(seed), smooth(shape, dtype, seed)
    hard = any_bits((8,), dtype, seed)
    if samples.dtype.kind == "f":
        limits = np.finfo(dtype)
        hard[:] = [np.nan, np.inf, -np.inf, 0, -0.0, limits.max, limits.smallest_subnormal, -limits.tiny]
    elif dtype != "bool":
        hard[:2] = np.iinfo(dtype).min, np.iinfo(dtype).max
    others = np.where(random.random(shape) < 0.5, random.choice(hard, shape), any_bits(shape, dtype, seed))
    return np.where(random.random(shape) < 0.1, others, samples)


def segments(shape, count, seed=0):
    """Each sample has the label of the nearest of some points. The labels have no order."""
    random, seeds = np.random.default_rng(seed), np.zeros(shape, np.uint32)
    seeds.flat[random.choice(seeds.size, count, replace=False)] = random.integers(1, 2**32, count)
    return seeds[tuple(ndimage.distance_transform_edt(seeds == 0, return_distances=False, return_indices=True))]


def gaussian(shape, deviation, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, shape)


def waves(shape):
    """A field whose roughness changes from place to place, with zeros along one side."""
    field = 40 * np.sin(np.cumsum(clouds(shape, "f8"), axis=0)) + gaussian(shape, 0.2)
    field[..., :3] = 0
    return field.astype("f4")
