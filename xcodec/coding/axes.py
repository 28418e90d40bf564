"""A cheap guess at which two axes of a bare array form its planes, and which are bands."""

import itertools

import numpy as np

from xcodec.coding import dct
from xcodec.coding.layout import Layout
from xcodec.model.arrays import Array, Floats, Index, Integers
from xcodec.model.raster import Colour

# Samples in the central crop that every choice is judged on.
CROP_SAMPLES = 32**3
# Detail below this share of the crop's range is taken to cost no bits.
FLOOR = 0.01
# Only the longest axes are considered for the planes.
MOST_CONSIDERED = 4
# The estimate takes an eigendecomposition across at most this many planes, which bounds its time.
MOST_PLANES = 256


def choose(samples: Array, colour: Colour) -> Layout:
    """For samples without alpha. If they have a colour model, it determines the axes."""
    if colour != Colour.NONE:
        down = samples.ndim - colour.axes
        return Layout(down, down + 1, rgb=colour.channels > 0 and samples.shape[-1] == 3)
    axes = sorted(sorted(range(samples.ndim), key=lambda axis: -samples.shape[axis])[:MOST_CONSIDERED])
    layouts = [Layout(*pair) for pair in itertools.combinations(axes, 2)]
    if len(layouts) == 1:
        return layouts[0]
    # Dividing by 4 keeps the range of the largest floats from overflowing.
    crop = np.nan_to_num(samples[central_crop(samples.shape, CROP_SAMPLES)].astype(np.float64), posinf=0, neginf=0) / 4
    crop -= crop.min()
    crop = (crop / (crop.max() or 1) / FLOOR).astype(np.float32)

    def cost(layout: Layout) -> tuple[float, int]:
        return _bits(layout.planes(crop)), -samples.shape[layout.down] * samples.shape[layout.across]

    return min(layouts, key=cost)


def central_crop(shape: tuple[int, ...], most: int) -> Index:
    """Selects at most about `most` samples. Short axes stay whole, and the long ones share the rest."""
    sides = list(shape)
    for done, axis in enumerate(np.argsort(sides)):
        fair = round(most ** (1 / (len(shape) - done)))
        sides[axis] = min(sides[axis], max(fair // 8 * 8, min(fair, 8), 1))
        most //= sides[axis]
    return tuple(slice((whole - side) // 2, (whole + side) // 2) for whole, side in zip(shape, sides, strict=True))


def staggered_picks(total: int, count: int) -> Integers:
    """One index below `total` from each of `count` equal runs. The golden ratio keeps them from aliasing with rows."""
    runs = np.arange(count)
    return np.asarray((runs + runs * 0.6180339887 % 1) * (total / count), int)


def _bits(planes: Floats) -> float:
    """An estimate of the bits after a DCT within each plane and a principal-component transform across them."""
    stack = planes.reshape(-1, *planes.shape[-2:])[:MOST_PLANES]
    coefficients = dct.forward(stack - stack.mean(axis=(1, 2), keepdims=True)).reshape(len(stack), -1)
    powers, spectra = np.linalg.eigh(coefficients @ coefficients.T)
    for_planes = np.log2(1 + np.square(spectra.T @ coefficients)).sum()
    for_spectra = len(stack) * np.log2(1 + np.maximum(powers, 0) / len(stack)).sum() / 4
    return float(for_planes + for_spectra) * planes.size / stack.size
