"""A first guess at the quantiser step for a PSNR."""

import numpy as np

from xcodec.coding import dct
from xcodec.coding.axes import staggered_picks
from xcodec.methods.mosaic.format.deblocking import Colours
from xcodec.methods.mosaic.format.tiles import TILE
from xcodec.methods.mosaic.search import colour
from xcodec.model.arrays import Array, Floats
from xcodec.runtime.immutable import immutable

# The range of the sweep's step. At the finest, a full-rank block still fits in 16 bits, and almost no sample changes.
FINEST, COARSEST = 0.25, 8192.0
# The guess samples this many DCT blocks, or this share of them if that is more.
SAMPLED_BLOCKS, SHARE = 1024, 1 / 32
# It zeroes coefficients below this many steps, as the trellis roughly does.
DEAD_ZONE = 0.66
# The dB that downsampling and deblocking usually add to that quantiser's PSNR, without and with trellis coding.
USUAL_GAIN = {False: 0.45, True: 0.35}
# A pilot is this many patches down and across, each of two tiles by two.
PILOT_PATCHES, PATCH = 8, 2 * TILE
STEPS = np.geomspace(FINEST, COARSEST, 256)


@immutable
class Curve:
    """The PSNR at each of `STEPS` of a plain dead-zone quantiser, on a sample of DCT blocks."""

    psnr: Floats

    def psnr_at(self, step: float) -> float:
        return float(np.interp(step, STEPS, self.psnr))

    def step_for(self, psnr: float) -> float:
        return float(np.interp(-psnr, -np.minimum.accumulate(self.psnr), STEPS))

    def slope_at(self, step: float) -> float:
        """The slope that `StepRange` takes. The real curve is a little flatter than this one."""
        return max(0.96 * float(np.interp(step, STEPS, -np.gradient(self.psnr, np.log(STEPS)))), 2)


def curve(samples: Array, colours: Colours) -> Curve:
    height, width, channels = samples.shape
    down, across = -(-height // 8), -(-width // 8)
    count = min(down * across, max(SAMPLED_BLOCKS, int(SHARE * down * across)))
    picks = staggered_picks(down * across, count)
    rows = np.minimum(8 * (picks // across)[:, None] + np.arange(8), height - 1)
    cols = np.minimum(8 * (picks % across)[:, None] + np.arange(8), width - 1)
    dct_blocks = samples[rows[:, :, None], cols[:, None, :]].reshape(-1, 8, channels)
    planes = colour.to_planes(dct_blocks, (slice(0, len(dct_blocks)), slice(0, 8)), colours)
    powers = np.sort(np.square(dct.forward(planes)[..., 1:]), axis=None)
    zeroed = np.searchsorted(powers, ((DEAD_ZONE * STEPS) ** 2).astype(np.float32))
    lost = np.append(0, np.cumsum(powers, dtype=np.float64))[zeroed] / len(powers)
    coded = 1 - zeroed / len(powers) + 1 / 256  # The last term is for the DC, most of which is downsampled.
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
