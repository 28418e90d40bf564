"""Choosing a piece's groups of bands and their ranks, from an estimate of what planes cost.

Samples are in units of the allowed root-mean-square error. The estimate quantises the DCT of a
sample of each plane, which follows JPEG 2000 closely enough to compare plans.
"""

import math
from dataclasses import dataclass

import numpy as np

from xcodec.arrays import Floats, Integers, spans
from xcodec.blocks import dct
from xcodec.methods.bands.subspace import Finder, Spectra

# Spectra want the whole band axis as one group. Volumes and time series want short groups.
SHORT_GROUP = 12
# The first rank tried for a long group. It doubles while the weakest spectra still pay.
FIRST_RANK = 24
SPARE_SHARE = 0.25
# With fewer pixels for each than this, more spectra would cost more than short groups.
PIXELS_PER_SPECTRUM = 32
# 8×8 squares of each plane that the estimate looks at.
SQUARES = 64
# Quantiser steps tried, and the squared steps that a bit is worth.
STEPS = np.geomspace(2.5, 400, 128)
PRICE = 0.13
# A coefficient below this many steps is dropped. A kept one takes these bits, and more with its size.
DEAD_ZONE, LEVEL_BITS, SIZE_BITS = 0.75, 4.0, 1.3
# The spectra's quantiser step over the planes'.
SPECTRUM_STEP = 1.0


@dataclass(frozen=True)
class Plan:
    group: int
    spectra: list[Spectra]
    step: float
    bits: float


@dataclass(frozen=True)
class Curves:
    """For each of `STEPS`: the rank at which a group's cost is least, with its squared error and its bits."""

    error: Floats
    bits: Floats
    rank: Integers


def complete(centred: Floats, finder: Finder) -> Plan:
    """Every spectrum of every short group, for data whose detail the estimate's sample misses."""
    matrix = centred.reshape(len(centred), -1)
    groups = [matrix[group] for group in spans(len(matrix), SHORT_GROUP)]
    return Plan(len(groups[0]), [finder(group, len(group)) for group in groups], float(STEPS[0]), 0)


def fixed(centred: Floats, finder: Finder, rank: int) -> Plan:
    """All bands as one group of that rank."""
    bands = len(centred)
    return Plan(bands, [finder(centred.reshape(bands, -1), min(rank, bands)).leading(rank)], float(STEPS[0]), 0)


def cheapest(centred: Floats, finder: Finder) -> Plan:
    """For a piece shaped (bands, height, width)."""
    bands = len(centred)
    sample = _sample(centred)
    sizes = [bands, SHORT_GROUP] if bands > 1.5 * SHORT_GROUP else [bands]
    plans = [_plan_groups(centred.reshape(bands, -1), sample, size, finder) for size in sizes]
    return min(plans, key=lambda each: each.bits)


def _sample(centred: Floats) -> Floats:
    """DCT coefficients, shaped (bands, n), of squares spread over the planes."""
    bands, height, width = centred.shape
    down, across = -(-height // 8), -(-width // 8)
    wanted = min(down * across, max(SQUARES, 4096 // bands))
    # The golden ratio spreads the picks evenly, and in step with no row length.
    picks = np.argsort(np.arange(down * across) * 0.6180339887 % 1)[:wanted]
    rows = np.minimum(8 * (picks // across)[:, None] + np.arange(8), height - 1)
    cols = np.minimum(8 * (picks % across)[:, None] + np.arange(8), width - 1)
    return dct.forward(centred[:, rows[:, :, None], cols[:, None, :]].reshape(-1, 8, 8)).reshape(bands, -1)


def _plan_groups(matrix: Floats, sample: Floats, size: int, finder: Finder) -> Plan:
    groups = list(spans(len(matrix), size))
    rank = FIRST_RANK
    while True:
        found = [finder(matrix[group], min(rank, group.stop - group.start)) for group in groups]
        curves = [
            _curves(sample[group], spectra, matrix.shape[1]) for group, spectra in zip(groups, found, strict=True)
        ]
        error, bits = np.sum([(curve.error, curve.bits) for curve in curves], axis=0) / matrix.size
        at = max(int(np.count_nonzero(error <= 1)) - 1, 0)
        ranks = [int(curve.rank[at]) for curve in curves]
        if rank >= size or len(found[0].vectors) < rank or (error[at] <= 1 and ranks[0] <= rank * (1 - SPARE_SHARE)):
            break
        if rank * PIXELS_PER_SPECTRUM > matrix.shape[1]:
            return Plan(size, [], 0, math.inf)
        rank = 2 * rank if 3 * rank < size else size
    kept = [each.leading(r) for each, r in zip(found, ranks, strict=True)]
    return Plan(size, kept, float(STEPS[at]), float(bits[at] + (error[at] - 1) / (PRICE * STEPS[at] ** 2)))


def _curves(sample: Floats, spectra: Spectra, pixels: int) -> Curves:
    vectors = spectra.vectors.astype(np.float32)
    planes = vectors @ sample
    rank, scale = len(planes), pixels / sample.shape[1]
    outside = float(np.square(sample - vectors.T @ planes).sum(dtype=np.float64)) * scale
    # A histogram of each plane's moduli, with the steps' dead zones for edges, serves all steps at once.
    octaves = np.log2(np.abs(planes) + np.float32(1e-6))
    edges = np.log2(DEAD_ZONE * STEPS)
    bins = ((octaves - float(edges[0])) / float(edges[1] - edges[0]) + 1).clip(0, len(STEPS)).astype(np.intp)
    bins += (len(STEPS) + 1) * np.arange(rank)[:, None]
    count, energy, logs = (
        np.bincount(bins.ravel(), weights, rank * (len(STEPS) + 1)).reshape(rank, -1).cumsum(axis=1) * scale
        for weights in (None, np.square(planes).ravel(), octaves.ravel())
    )
    coded = count[:, -1:] - count[:, :-1]
    error = energy[:, :-1] + coded * STEPS**2 / 12
    bits = coded * LEVEL_BITS + SIZE_BITS * (logs[:, -1:] - logs[:, :-1] - coded * np.log2(STEPS))
    entry = spectra.strengths[:, None] / math.sqrt(len(sample)) / (SPECTRUM_STEP * STEPS)
    bits += len(sample) * np.log2(2 + 3 * entry)
    error += (
        len(sample) * (SPECTRUM_STEP * STEPS) ** 2 / 12 * (len(sample) - 1 - np.arange(rank)[:, None]) / len(sample)
    )

    def leading(values: Floats) -> Floats:
        return np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])

    error = outside + leading(error) + leading(energy[::-1, -1:])[::-1]
    bits = leading(bits)
    best = (error + PRICE * STEPS**2 * bits).argmin(axis=0)
    return Curves(error[best, np.arange(len(STEPS))], bits[best, np.arange(len(STEPS))], best)
