"""The change from the image's channels to planes along its own principal colours.

The basis is orthonormal but for its rounding, so one quantiser step is right for every plane.
"""

import numpy as np

from xcodec.arrays import Array, Floats, Integers
from xcodec.methods.mosaic.tiles import Window, extent

UNIT = 1 / 127
MIDDLE = 128
# Rows and columns of the pixels that the basis is fitted on.
FIT_LINES = 512


def fit(samples: Array) -> Integers:
    """The principal axes of the differences between neighbours, since bits go to detail. One axis a row."""
    height, width, channels = samples.shape
    down, across = -(-height // FIT_LINES) * 2, -(-width // FIT_LINES)
    scatter = np.diag(np.arange(channels, 0, -1) * 1e-3)
    for first, second in ((samples[:-2], samples[2:]), (samples[:, :-2], samples[:, 2:])):
        change = (first[::down, ::across].astype(np.float64) - second[::down, ::across]).reshape(-1, channels)
        scatter += change.T @ change
    axes = np.linalg.eigh(scatter)[1].T[::-1]
    return np.asarray(np.rint(np.where(axes.sum(axis=1, keepdims=True) < 0, -axes, axes) / UNIT), np.int8)


def to_planes(samples: Array, window: Window, basis: Integers) -> Floats:
    """A window of (height, width, channels) samples as planes. Beyond the image its edge repeats."""
    part = samples[window]
    height, width = extent(window)
    if part.shape[:2] != (height, width):
        part = np.pad(part, ((0, height - part.shape[0]), (0, width - part.shape[1]), (0, 0)), "edge")
    centred = np.subtract(np.moveaxis(part, 2, 0), MIDDLE, dtype=np.float32, order="C")
    return np.tensordot(np.linalg.inv(basis * UNIT).T.astype(np.float32), centred, 1)


def from_planes(planes: Floats, basis: Integers) -> Floats:
    """The unrounded samples, shaped (height, width, channels)."""
    result = planes.reshape(len(planes), -1).T @ (basis * UNIT).astype(np.float32)
    result += MIDDLE
    return result.reshape(*planes.shape[1:], len(planes))
