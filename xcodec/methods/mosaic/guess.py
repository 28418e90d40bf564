"""A first guess at the quantiser step for a PSNR."""

from dataclasses import dataclass

import numpy as np

from xcodec.arrays import Array, Floats, Integers
from xcodec.blocks import dct
from xcodec.methods.mosaic import colour
from xcodec.methods.mosaic.payload import COARSEST_STEP, FINEST_STEP
from xcodec.methods.mosaic.tiles import TILE, Window, panels
from xcodec.runtime import Runtime

# Samples that the guess looks at.
SAMPLES = 1 << 20
# It zeroes coefficients below this many steps, as the trellis roughly does.
DEAD_ZONE = 0.66
# What thinning and smoothing usually add to its PSNR, in dB.
USUAL_GAIN = 0.35
# A pilot is this many patches down and across, each of two tiles by two.
PILOT_PATCHES, PATCH = 8, 2 * TILE
STEPS = np.geomspace(FINEST_STEP, COARSEST_STEP, 256)


@dataclass(frozen=True)
class Curve:
    """The PSNR at each of `STEPS` of a plain dead-zone quantiser, on a sample of JPEG's squares."""

    psnr: Floats

    def psnr_at(self, step: float) -> float:
        return float(np.interp(step, STEPS, self.psnr))

    def step_for(self, psnr: float) -> float:
        return float(np.interp(-psnr, -np.minimum.accumulate(self.psnr), STEPS))

    def slope_at(self, step: float) -> float:
        """As `landing.Range` has it. With the ranks fixed, the real curve is a little flatter than this one."""
        return max(0.85 * float(np.interp(step, STEPS, -np.gradient(self.psnr, np.log(STEPS)))), 2)


def curve(samples: Array, basis: Integers, runtime: Runtime) -> Curve:
    every = -(-samples.size // SAMPLES) | 1

    def sample(window: Window) -> Floats:
        return np.square(dct.forward(colour.to_planes(samples, window, basis)).reshape(-1, 64)[::every, 1:]).ravel()

    powers = np.sort(np.concatenate(runtime.map("sampling", sample, panels(*samples.shape[:2]))))
    zeroed = np.searchsorted(powers, ((DEAD_ZONE * STEPS) ** 2).astype(np.float32))
    lost = np.append(0, np.cumsum(powers, dtype=np.float64))[zeroed] / len(powers)
    coded = 1 - zeroed / len(powers) + 1 / 256  # The last term is for the DC, most of it thinned.
    return Curve(10 * np.log10(255**2 / (lost + coded * STEPS**2 / 12)))


def pilot(samples: Array) -> Array | None:
    """Patches from all over a large image, as one small one. None if coding it would not save time."""
    down, across = samples.shape[0] // PATCH, samples.shape[1] // PATCH
    if down * across < 8 * PILOT_PATCHES**2:
        return None
    corners = np.random.default_rng(0).permutation(down * across)[: PILOT_PATCHES**2]
    patches = samples[: down * PATCH, : across * PATCH].reshape(down, PATCH, across, PATCH, -1)
    picked = patches[corners // across, :, corners % across].reshape(PILOT_PATCHES, PILOT_PATCHES, PATCH, PATCH, -1)
    return picked.swapaxes(1, 2).reshape(PILOT_PATCHES * PATCH, PILOT_PATCHES * PATCH, -1)
