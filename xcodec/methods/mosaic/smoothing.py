"""The decoder's filter against the edges of JPEG's squares and of tiles.

Quantisation noise lies in the small DCT coefficients of every 8×8 grid but the one that was
coded. The filter estimates it on shifted grids, at full size and at a quarter of it, where seams
between flat tiles show. The encoder fits how much of each estimate to subtract.
"""

import numpy as np
from PIL import Image

from xcodec.arrays import Floats, Integers, spans
from xcodec.blocks.dct import BASIS
from xcodec.methods.mosaic.tiles import Window

# Coefficients below this many steps count as noise, the more so the smaller they are.
THRESHOLD = 0.56
# Offsets (down, across) of the grids. Eight gain 0.03 dB over four, so only the first channel has them.
MANY_SHIFTS = tuple((down, (3 * down + 1) % 8) for down in range(8))
FEW_SHIFTS = ((1, 5), (3, 1), (5, 7), (7, 3))
REDUCTION = 4
# The filter's reach in pixels, rounded up to the period of the reduced grids.
HALO = 64
ESTIMATES = 2
WEIGHT_UNIT = 1 / 64
# Samples filtered at a time, so that the work stays in the cache.
STRIP = 1 << 15


def noise_estimates(planes: Floats, channel: int, window: Window, step: float) -> Floats:
    """The fine and the coarse estimate for a window of one plane, shaped (2, height, width)."""
    top, left = (min(side.start, HALO) for side in window)
    around = planes[
        channel, window[0].start - top : window[0].stop + HALO, window[1].start - left : window[1].stop + HALO
    ]
    inside = slice(top, top + window[0].stop - window[0].start), slice(left, left + window[1].stop - window[1].start)
    fine = _noise(around, THRESHOLD * step, FEW_SHIFTS if channel else MANY_SHIFTS)
    reduced = np.asarray(Image.fromarray(np.ascontiguousarray(around)).reduce(REDUCTION))
    small = Image.fromarray(_noise(reduced, THRESHOLD * step / REDUCTION, FEW_SHIFTS))
    coarse = np.asarray(small.resize((around.shape[1], around.shape[0]), Image.Resampling.BILINEAR))
    return np.stack([fine[inside], coarse[inside]])


def fit(estimates: Floats, error: Floats) -> Integers:
    """The weights with which the estimates explain most of `error`."""
    flat = estimates.reshape(ESTIMATES, -1)
    gram = np.array([[np.dot(one, other) for other in flat] for one in flat], np.float64)
    weights = np.linalg.solve(gram + 1e-3 * np.eye(ESTIMATES), flat @ error.ravel())
    return np.asarray(np.rint(weights / WEIGHT_UNIT).clip(-127, 127), np.int8)


def correction(estimates: Floats, weights: Integers) -> Floats:
    return np.tensordot((weights * WEIGHT_UNIT).astype(np.float32), estimates, 1)


def _noise(plane: Floats, threshold: float, shifts: tuple[tuple[int, int], ...]) -> Floats:
    """The mean over the grids of the part `c·max(0, 1 − c²/threshold²)` of each AC coefficient."""
    height, width = plane.shape
    padded = np.pad(plane, ((8, 16 + -height % 8), (8, 8 + -width % 8)), "symmetric")
    pitch = padded.shape[1]
    # In the flat array a shifted grid is a contiguous slice. Squares that wrap round lie in the padding.
    source, total = padded.reshape(-1), np.zeros(padded.size, np.float32)
    transposed = np.ascontiguousarray(BASIS.T)
    back = transposed / np.float32(len(shifts) * threshold**2)
    limit = np.float32(threshold**2)
    for strip in spans(padded.size - 16 * pitch, 8 * pitch * max(1, STRIP // (8 * pitch))):
        for down, across in shifts:
            part = slice(strip.start + down * pitch + across, strip.stop + down * pitch + across)
            values = (BASIS @ source[part].reshape(-1, 8, pitch)).reshape(-1, 8) @ transposed
            share = np.square(values)
            np.subtract(limit, share, out=share)
            values *= share.clip(0, limit, out=share)
            values.reshape(-1, 8, pitch)[:, 0, ::8] = 0
            total[part] += (back @ (values @ BASIS).reshape(-1, 8, pitch)).reshape(-1)
    return total.reshape(padded.shape)[8 : 8 + height, 8 : 8 + width]
