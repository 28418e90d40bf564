"""The paper's encoder: for each channel, the smallest rank whose decoded image reaches the target."""

import math
from collections.abc import Sequence

import numpy as np

from xcodec.coding import exact_search, jpeg
from xcodec.coding.exact_search import Effort
from xcodec.container.fields import prefixed, varint
from xcodec.errors import OptionError
from xcodec.measures import quality
from xcodec.measures.quality import Reference
from xcodec.methods.coder import Coder
from xcodec.methods.filling import filled_image
from xcodec.methods.paper.format import rebuild
from xcodec.methods.paper.format.rebuild import StoredCross
from xcodec.methods.paper.search.skeletons import Skeletons
from xcodec.model.arrays import Array
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# JPEG qualities in the order tried. Below about 90, the inverse of A_IJ ruins most images.
QUALITIES = (95, 100)
# PSNR is not monotone in the rank, so these many ranks below the bracketed one are tried too.
EXACT_SCAN, JPEG_SCAN = 4, 1
# With JPEG blocks the PSNR is erratic and each trial is slow, so bisection stops within full rank over this.
JPEG_PARTS = 64

# The JPEG quality of a cross's blocks, or None for exact blocks.
Form = int | None


@immutable
class Candidate:
    cross: StoredCross
    form: Form
    psnr: float


def forms(shape: tuple[int, ...], blocks: str | None, jpeg_quality: int | None) -> Sequence[Form]:
    """The forms of block that the caller's options leave open, in the order to try them."""
    lossy = QUALITIES if jpeg_quality is None else (jpeg_quality,)
    fixed = blocks == "jpeg" or jpeg_quality is not None
    if max(shape[:2]) > jpeg.LONGEST_SIDE:
        if fixed:
            raise OptionError(f"JPEG holds at most {jpeg.LONGEST_SIDE} pixels a side; use exact blocks")
        return (None,)
    return lossy if fixed else (None,) if blocks == "exact" else (*lossy, None)


def pack(cross: StoredCross, form: Form) -> bytes:
    """One channel of the payload that `rebuild.unpack` reads."""
    parts = [varint(rebuild.EXACT if form is None else rebuild.JPEG, len(cross.rows))]
    for picks, side in zip((cross.rows, cross.cols), cross.shape, strict=True):
        parts.append(np.packbits(np.isin(np.arange(side), picks)).tobytes())
    for block in (cross.column_block, cross.row_block):
        if block.size:
            data = exact_search.encode_block(block, Effort.QUICK) if form is None else jpeg.encode(block, quality=form)
            parts.append(prefixed(data))
    return b"".join(parts)


class Search(Coder):
    def most_rank(self, reference: Reference) -> int:
        return int(min(reference.samples.shape[:2]))

    def to_target(self, reference: Reference, psnr: float | None) -> bytes:
        floor, options, image = -math.inf if psnr is None else psnr + quality.MARGIN, self.options, reference.as_image()
        open_forms, samples = forms(image.samples.shape, options.blocks, options.jpeg_quality), filled_image(image)

        def encode_channel(index: int) -> bytes:
            channel = Channel(samples[:, :, index], image[:, :, index], options.greedy, self.runtime)
            tried = []
            for form in open_forms:
                tried.append(channel.candidate(options.rank, form) if options.rank else channel.sweep(floor, form))
                if tried[-1].psnr > floor:
                    break
            chosen = max(tried, key=lambda candidate: candidate.psnr)
            return pack(chosen.cross, chosen.form)

        return b"".join(self.runtime.map("channels", encode_channel, range(samples.shape[2])))

    def under_residual(self, reference: Reference, noise: float) -> bytes:
        return self.to_target(reference, quality.decibels(255, noise**2))


class Channel:
    """The rank sweep for one channel. `samples` are the reference's, with the masked ones filled in."""

    def __init__(self, samples: Array, reference: Reference, h: int | None, runtime: Runtime) -> None:
        self.full = min(samples.shape)
        self._samples, self._reference, self._runtime = samples, reference, runtime
        self._skeletons = Skeletons(samples, h)

    def sweep(self, target: float, form: Form) -> Candidate:
        """Bisect between the SVD's limit and full rank, then scan below what was found."""
        found = self.candidate(self.full, form)
        if found.psnr < target:
            return found
        least = self._least_rank(target)
        low, high = least - 1, self.full
        steps = (high - low).bit_length() + EXACT_SCAN
        tried: dict[int, Candidate] = {}

        def passes(rank: int) -> bool:
            if rank not in tried:
                self._runtime.report("sweeping ranks", min(len(tried), steps), steps)
                tried[rank] = self.candidate(rank, form)
            return tried[rank].psnr >= target

        resolution, scan = (1, EXACT_SCAN) if form is None else (max(1, self.full // JPEG_PARTS), JPEG_SCAN)
        while high - low > resolution:
            middle = (low + high) // 2
            low, high = (low, middle) if passes(middle) else (middle, high)
        stride = max(1, high // 100)
        below = range(high - stride, max(least - 1, high - stride * (scan + 1)), -stride)
        return tried.get(min([high, *filter(passes, below)]), found)

    def candidate(self, rank: int, form: Form) -> Candidate:
        """The cross of that rank, or of the numerical rank if that is lower, and its PSNR once decoded."""
        rows, cols = self._skeletons.of_rank(rank)
        cross = StoredCross(rows, cols, self._samples[:, cols], np.delete(self._samples[rows], cols, axis=1))
        stored = cross if form is None else rebuild.unpack(pack(cross, form), (*self._samples.shape, 1))[0]
        try:
            psnr = self._reference.measure(np.rint(stored.to_array())).floor
        except np.linalg.LinAlgError:  # JPEG can make A_IJ singular.
            psnr = -math.inf
        return Candidate(cross, form, psnr)

    def _least_rank(self, target: float) -> int:
        """No matrix of lower rank is near enough, rounding and clipping aside."""
        matrix = self._samples.astype(np.float64)
        powers = np.linalg.eigvalsh(matrix @ matrix.T if len(matrix) == self.full else matrix.T @ matrix)
        allowed = matrix.size * 255**2 / 10 ** (target / 10)
        return int(np.count_nonzero(np.cumsum(powers) > allowed))
