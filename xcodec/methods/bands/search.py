"""The encoder for stacks: plan each piece, then land its planes on the allowed error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xcodec import quality
from xcodec.arrays import Array, Floats, Integers, spans
from xcodec.blocks import jpeg2000
from xcodec.blocks.layout import Layout
from xcodec.landing import Range, land
from xcodec.methods.bands import plan, subspace
from xcodec.methods.coder import Coder
from xcodec.methods.format1 import bands as rebuild
from xcodec.methods.format1.bands import Piece, Subspace
from xcodec.quality import Subject
from xcodec.runtime import Runtime
from xcodec.wire import varint

# The allowed error spans this many to twice this many levels of a plane. More levels round off less,
# and give JPEG 2000 more bit planes to code.
LEAST_LEVELS = 4
# The step at which JPEG 2000 stops is about this times the plan's, give or take a power of two.
STEP_PHASE = 1.35
# The mean spectrum's step is at most this share of the allowed error.
COARSEST_MEAN = 0.5
# JPEG 2000's usual number of resolutions.
DEEPEST = 6
# A sheet up to this size is quick to code, and its few coding passes land unevenly, so it gets several tries.
SMALL_SHEET = 1 << 16

# With a rank and no target, planes are stored finely enough for the rank to set the quality.
RANK_ONLY_PSNR = 70

Planner = Callable[[Floats, subspace.Finder], plan.Plan]


@dataclass(frozen=True)
class Aim:
    """`noise` is the root-mean-square error to reach.

    A `reversible` payload decodes alike on every machine. It serves under a residual, so it only
    comes near `noise`. So does one of a fixed `rank` that is too low.
    """

    noise: float
    reversible: bool
    rank: int | None
    finder: subspace.Finder


class Search(Coder):
    def most_rank(self, subject: Subject) -> int:
        return min(math.prod(self.layout.planes(subject.samples).shape[:-2]), rebuild.PIECE_BANDS)

    def to_target(self, subject: Subject, psnr: float | None) -> bytes | None:
        noise = quality.allowed_error(subject.peak, (psnr or RANK_ONLY_PSNR) + quality.MARGIN) if subject.peak else 1
        return self._encode(subject, noise, reversible=False)

    def under_residual(self, subject: Subject, noise: float) -> bytes | None:
        return self._encode(subject, noise, reversible=True)

    def _encode(self, subject: Subject, noise: float, *, reversible: bool) -> bytes | None:
        if not 1e-300 < noise < math.inf:
            return None
        aim = Aim(noise, reversible, self.options.rank, partial(subspace.by_cross, h=self.options.greedy))
        samples = subject.samples if subject.holes is None else np.where(subject.holes, np.nan, subject.samples)
        return encode(samples, self.layout, aim, self.runtime)


def encode(samples: Array, layout: Layout, aim: Aim, runtime: Runtime) -> bytes | None:
    """The payload, or None if the error is too small for planes of 24 bits."""
    planes = layout.planes(samples)
    sides = _piece_sides(math.prod(planes.shape[:-2]), *planes.shape[-2:])
    places = list(rebuild.places(samples.shape, layout, sides))
    parts = [layout.pack(), varint(*sides)]
    # Error that a piece leaves unused is shared among the pieces after it.
    spare, left = 0.0, samples.size
    for place in runtime.track("coding planes", places):
        original = np.ascontiguousarray(planes[place.index(planes)])
        counted = int(np.count_nonzero(np.isfinite(original)))
        share = 1 if aim.reversible else max(1 + spare / left, 0.1)
        found = _encode_piece(original, replace(aim, noise=aim.noise * math.sqrt(share)), runtime.threads)
        if found is None:
            return None
        spare, left = spare + counted * (1 - share * found[1]), left - original.size
        parts.append(rebuild.pack_piece(found[0]))
    return b"".join(parts)


def _piece_sides(bands: int, height: int, width: int) -> tuple[int, int, int]:
    def even(length: int, most: int) -> int:
        return -(-length // -(-length // most))

    bands = even(bands, rebuild.PIECE_BANDS)
    pixels = min(rebuild.PIECE_SAMPLES // bands, rebuild.PIECE_SAMPLES // 4)
    width = even(width, max(math.isqrt(pixels), pixels // height))
    return bands, even(height, pixels // width), width


def _encode_piece(original: Array, aim: Aim, threads: int) -> tuple[Piece, float] | None:
    """A piece, and its mean squared error over the square of `aim.noise`."""
    planners: list[Planner] = [partial(plan.fixed, rank=aim.rank)] if aim.rank else [plan.cheapest, plan.complete]
    for planner in planners:
        analysed = _analyse(original, aim, planner)
        if analysed is None:
            return None
        piece, sheet, expected = analysed
        tries = (
            _land_planes(original, piece, sheet, expected, depth, aim, threads)
            for depth in _depths(original, sheet, aim)
        )
        if found := min(filter(None, tries), key=lambda each: len(each[0].stream), default=None):
            return found
    return None


def _depths(original: Array, sheet: Integers, aim: Aim) -> range:
    """The numbers of wavelet resolutions to try. Wavelets much wider than a plane blur it into the next."""
    bands, height, width = original.shape
    least = DEEPEST if bands == 1 else min(max(min(height, width).bit_length() - 4, 3), DEEPEST)
    return range(least, 1 + (DEEPEST if sheet.size <= SMALL_SHEET and not aim.reversible else least))


def _analyse(original: Array, aim: Aim, planner: Planner) -> tuple[Piece, Integers, float] | None:
    """The piece without its stream, the sheet of its planes, and the error expected in the sheet."""
    bands, height, width = original.shape
    usable = np.isfinite(original)
    origin = float(original.flat[usable.argmax()]) if usable.any() else 0.0
    centred = np.empty(original.shape, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for band in range(bands):
            centred[band] = (original[band].astype(np.float64) - origin) / aim.noise
    if not usable.all():
        _fill_holes(centred, usable)
    if not max(centred.max(), -centred.min()) < 1 << jpeg2000.MOST_BITS - 3:
        return None
    mean = centred.mean(axis=(1, 2), dtype=np.float64)
    centred -= mean.astype(np.float32)[:, None, None]
    chosen = planner(centred, aim.finder)
    # JPEG 2000 does best when it stops at the end of a bit plane, so the step is made a power of two.
    levels = LEAST_LEVELS * 2 ** (math.log2(STEP_PHASE / chosen.step / LEAST_LEVELS) % 1)
    mean_step = float(np.float32(levels * min(chosen.step / math.sqrt(height * width), COARSEST_MEAN)))
    stored_mean = np.rint(mean * levels / mean_step).astype(np.int64)
    centred += (mean - stored_mean * mean_step / levels).astype(np.float32)[:, None, None]
    subspaces = [_quantised(spectra, chosen.step) for spectra in chosen.spectra]
    cells = rebuild.sheet_cells([len(each.spectra) for each in subspaces])
    down, across = rebuild.sheet_grid(sum(map(len, cells)), height, width)
    sheet = np.zeros((down, height, across, width), np.int32)
    lost = 0.0
    for group, each, own in zip(spans(bands, chosen.group), subspaces, cells, strict=True):
        matrix, basis = centred[group].reshape(-1, height * width), (each.basis() / rebuild.SPECTRUM_LENGTH).T
        # Projecting on the spectra as stored lets the planes make up for their rounding.
        planes = np.linalg.pinv(basis).astype(np.float32) @ matrix
        for pixels in spans(height * width, max(256, (1 << 17) // len(matrix))):
            lost += float(np.square(matrix[:, pixels] - basis.astype(np.float32) @ planes[:, pixels]).sum())
        planes *= levels
        if not np.abs(planes).max(initial=0) < (1 << jpeg2000.MOST_BITS - 1) - 1:
            return None
        sheet[own // across, :, own % across] = np.rint(planes, out=planes).reshape(-1, height, width)
    expected = levels * math.sqrt(max(original.size - lost, 0.02 * original.size) / max(sheet.size, 1))
    return (
        Piece(origin, aim.noise / levels, mean_step, stored_mean, subspaces, b""),
        sheet.reshape(down * height, across * width),
        expected,
    )


def _quantised(spectra: subspace.Spectra, step: float) -> Subspace:
    """An error in a spectrum is multiplied by its plane, so a strong one is stored more finely."""
    bands = spectra.vectors.shape[1]
    lengths = (spectra.strengths / (plan.SPECTRUM_STEP * step)).clip(math.sqrt(bands), rebuild.LARGEST_ENTRY)
    return Subspace(np.sort(spectra.picked), np.rint(spectra.vectors * lengths[:, None]).astype(np.int64))


def _land_planes(
    original: Array, piece: Piece, sheet: Integers, expected: float, depth: int, aim: Aim, threads: int
) -> tuple[Piece, float] | None:
    tried: dict[float, tuple[Piece, float]] = {}

    def coded(noise: float) -> Piece:
        if not sheet.size:
            return piece
        return replace(piece, stream=jpeg2000.encode(sheet, noise, depth, reversible=aim.reversible, threads=threads))

    def margin(noise: float) -> float:
        candidate = coded(noise)
        decoded = rebuild.piece_samples(candidate, original.shape, original.dtype, threads)
        tried[noise] = candidate, _mean_square(original, decoded, aim.noise)
        return -10 * math.log10(max(tried[noise][1], 1e-9))

    if aim.reversible:
        return coded(expected), 1
    share = (expected * piece.unit / aim.noise) ** 2 * sheet.size / original.size
    noises = (
        Range(expected, min(0.1, expected), 30 * expected, max(8.7 * share, 1), window=0.06, patience=4)
        if sheet.size
        else Range(1, 1, 1)
    )
    noise = land(margin, 0, noises)
    if noise is None:
        return tried[noises.finest] if aim.rank else None
    return tried[noise]


def _mean_square(original: Array, decoded: Array, unit: float) -> float:
    total, count = 0.0, 0
    for part in spans(original.size, 1 << 16):
        error = np.subtract(original.reshape(-1)[part], decoded.reshape(-1)[part], dtype=np.float64) / unit
        if original.dtype.kind == "f":
            error = error[np.isfinite(original.reshape(-1)[part])]
        total, count = total + float(error @ error), count + error.size
    return total / max(count, 1)


def _fill_holes(planes: Floats, usable: Array) -> None:
    """Give each non-finite sample a smooth blend of its plane's finite ones, which costs few bits."""
    from scipy import ndimage

    for plane, known in zip(planes, usable, strict=True):
        if not known.any():
            plane[:] = 0
        elif not known.all():
            plane[:] = plane[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]
            for size in (5, 3, 3):
                np.copyto(plane, ndimage.uniform_filter(plane, size), where=~known)
