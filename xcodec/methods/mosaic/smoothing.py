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
# Offsets (down, across) of the grids: for the first plane, for the others, and at a quarter size.
# Each grid adds to the decoder's time, and more than these gain under 0.01 dB each.
FIRST_SHIFTS = ((1, 5), (2, 2), (3, 7), (5, 1), (6, 6), (7, 3))
OTHER_SHIFTS = ((2, 6), (4, 4), (6, 2))
COARSE_SHIFTS = ((1, 5), (3, 1), (5, 7), (7, 3))
REDUCTION = 4
# The filter's reach in pixels, rounded up to the period of the reduced grids.
HALO = 64
ESTIMATES = 2
WEIGHT_UNIT = 1 / 64
# Samples filtered at a time, so that the work stays in the cache.
STRIP = 1 << 15

Estimates = tuple[Floats, Floats]


def noise_estimates(planes: Floats, channel: int, window: Window, step: float) -> Estimates:
    """The fine and the coarse estimate for a window of one plane."""
    top, left = (min(side.start, HALO) for side in window)
    around = planes[
        channel, window[0].start - top : window[0].stop + HALO, window[1].start - left : window[1].stop + HALO
    ]
    inside = slice(top, top + window[0].stop - window[0].start), slice(left, left + window[1].stop - window[1].start)
    fine = _noise(around, THRESHOLD * step, OTHER_SHIFTS if channel else FIRST_SHIFTS)
    reduced = np.asarray(Image.fromarray(np.ascontiguousarray(around)).reduce(REDUCTION))
    small = Image.fromarray(_noise(reduced, THRESHOLD * step / REDUCTION, COARSE_SHIFTS))
    coarse = np.asarray(small.resize((around.shape[1], around.shape[0]), Image.Resampling.BILINEAR))
    return fine[inside], coarse[inside]


def fit(estimates: Estimates, error: Floats) -> Integers:
    """The weights with which the estimates explain most of `error`."""
    moments = np.array(
        [[np.vecdot(one, other).sum(dtype=np.float64) for other in (*estimates, error)] for one in estimates]
    )
    weights = np.linalg.solve(moments[:, :-1] + 1e-3 * np.eye(ESTIMATES), moments[:, -1])
    return np.asarray(np.rint(weights / WEIGHT_UNIT).clip(-127, 127), np.int8)


def subtract(plane: Floats, estimates: Estimates, weights: Integers) -> None:
    for estimate, weight in zip(estimates, weights.tolist(), strict=True):
        plane -= estimate * (weight * WEIGHT_UNIT)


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
    length = 8 * pitch * max(1, STRIP // (8 * pitch))
    zeros = np.zeros((length // 8, 8), np.float32)  # np.maximum is three times as slow with a scalar.
    for strip in spans(padded.size - 16 * pitch, length):
        for down, across in shifts:
            part = slice(strip.start + down * pitch + across, strip.stop + down * pitch + across)
            values = (BASIS @ source[part].reshape(-1, 8, pitch)).reshape(-1, 8) @ transposed
            share = np.square(values)
            np.subtract(limit, share, out=share)
            values *= np.maximum(share, zeros[: len(share)], out=share)
            values.reshape(-1, 8, pitch)[:, 0, ::8] = 0
            total[part] += (back @ (values @ BASIS).reshape(-1, 8, pitch)).reshape(-1)
    return total.reshape(padded.shape)[8 : 8 + height, 8 : 8 + width]
