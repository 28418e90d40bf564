"""Another codec's size at a given PSNR, and the yardstick for time."""

import math
import time
from dataclasses import dataclass

import numpy as np
from skimage.metrics import peak_signal_noise_ratio

from xcodec.model.arrays import Array
from xcodec.study.peers import Peer, photograph_peers


@dataclass(frozen=True)
class Match:
    """A peer at the target: its interpolated size, and its first real file that passes."""

    size: float
    data: bytes


def psnr(original: Array, decoded: Array) -> float:
    """PSNR by scikit-image, over the finite samples, with xcodec's choice of peak."""
    finite = np.isfinite(original)
    first, second = original[finite].astype(float), decoded[finite].astype(float)
    if np.array_equal(first, second):
        return math.inf
    peak = 255 if original.itemsize == 1 else np.ptp(first)
    return float(peak_signal_noise_ratio(first, second, data_range=peak))


def match(peer: Peer, samples: Array, target: float) -> Match | None:
    """Bisect the peer's knob and interpolate log bytes. None if it cannot reach the target."""
    low, high = -1, len(peer.settings)
    tried: dict[int, tuple[bytes, float]] = {}
    while high - low > 1:
        middle = (low + high) // 2
        data = peer.encode(samples, peer.settings[middle])
        tried[middle] = data, psnr(samples, peer.decode(data))
        low, high = (low, middle) if tried[middle][1] >= target else (middle, high)
    if high not in tried:
        return None
    data, above = tried[high]
    if low not in tried or math.isinf(above):
        return Match(len(data), data)
    smaller, below = tried[low]
    return Match(len(smaller) * (len(data) / len(smaller)) ** ((target - below) / (above - below)), data)


def avif_search_seconds(samples: Array, target: float) -> float:
    """The yardstick for encoding time."""
    started = time.perf_counter()
    match(photograph_peers(samples)["AVIF"][0], samples, target)
    return time.perf_counter() - started
