"""The change from the image's channels to planes along its own principal colours.

The basis is orthonormal but for its rounding, so one quantiser step is right for every plane.
"""

import numpy as np

from xcodec.methods.mosaic.format.deblocking import BASIS_UNIT, Colours
from xcodec.methods.mosaic.format.tiles import Window, extent
from xcodec.model.arrays import Array, Floats

# Rows and columns of the pixels that the colours are fitted on.
FIT_LINES = 256
# The commonest colour is the origin if it covers this share of the image. A background then costs nothing.
BACKGROUND_SHARE = 0.05


def fit(samples: Array) -> Colours:
    """The basis is the principal axes of the differences between neighbours, since bits go to detail."""
    height, width, channels = samples.shape
    some = np.s_[:: -(-height // FIT_LINES) * 2, :: -(-width // FIT_LINES)]
    scatter = np.diag(np.arange(channels, 0, -1) * 1e-3)
    for first, second in ((samples[:-2], samples[2:]), (samples[:, :-2], samples[:, 2:])):
        change = np.subtract(first[some], second[some], dtype=np.float64).reshape(-1, channels)
        scatter += change.T @ change
    axes = np.linalg.eigh(scatter)[1].T[::-1]
    basis = np.rint(np.where(axes.sum(axis=1, keepdims=True) < 0, -axes, axes) / BASIS_UNIT).astype(np.int8, order="C")
    pixels = samples[some].reshape(-1, channels)[::7]
    _, places, counts = np.unique(pixels @ 256 ** np.arange(channels), return_index=True, return_counts=True)
    common = counts.max() > BACKGROUND_SHARE * len(pixels)
    return Colours(pixels[places[counts.argmax()]] if common else np.rint(pixels.mean(axis=0)).astype(np.uint8), basis)


def to_planes(samples: Array, window: Window, colours: Colours) -> Floats:
    """A window of (height, width, channels) samples as planes. Beyond the image its edge repeats."""
    part = samples[window]
    height, width = extent(window)
    if part.shape[:2] != (height, width):
        part = np.pad(part, ((0, height - part.shape[0]), (0, width - part.shape[1]), (0, 0)), "edge")
    centred = np.subtract(np.moveaxis(part, 2, 0), colours.origin[:, None, None], dtype=np.float32, order="C")
    return np.tensordot(np.linalg.inv(colours.basis * BASIS_UNIT).T.astype(np.float32), centred, 1)
