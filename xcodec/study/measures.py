"""The errors of a copy, in the terms of each guarantee."""

import math
from dataclasses import replace

import numpy as np

from xcodec.measures.quality import Reference
from xcodec.model import bands
from xcodec.model.arrays import Array, Floats
from xcodec.runtime.immutable import immutable
from xcodec.survey.sample import Sample


@immutable
class WorstBand:
    """The band, counted from 1, whose root-mean-square error is the largest multiple of its spread."""

    band: int
    rms_error: float
    spread: float
    error_in_spreads: float
    bias: float


@immutable
class Measures:
    """`bias` is the mean of the errors. The relative mean and the pointwise error are shares of the samples' sizes."""

    mean_error: float
    relative_mean_error: float
    pointwise_error: float
    bias: float
    band_axis: int | None
    worst_band: WorstBand

    def text(self) -> str:
        band = self.worst_band
        which = "RMS error" if self.band_axis is None else f"worst band {band.band} on axis {self.band_axis}: RMS error"
        return (
            f"mean error {self.mean_error:.4g} ({percentage(self.relative_mean_error)}), "
            f"pointwise error {percentage(self.pointwise_error)}, bias {self.bias:+.3g}, "
            f"{which} {band.rms_error:.4g}, {band.error_in_spreads:.3g} of its spread"
        )


def percentage(share: float) -> str:
    return "infinite" if share == math.inf else f"{100 * share:.3g}%"


def measure(reference: Reference, copy: Array, numbers: Array, scale: float, origin: float, floor: float) -> Measures:
    """`numbers` name the bands. Results are in physical units: `scale` times a sample's distance from `origin`."""
    count = bands.count(copy.shape, reference.band_axis)
    reference = replace(reference, band_ranges=np.full(count, np.inf))
    errors, sizes, pointwise = reference.errors(copy), 0.0, 0.0
    for block in reference.blocks():
        valid = ... if reference.masked is None else ~reference.masked[block]
        own = np.abs(np.subtract(reference.samples[block], origin, dtype=np.float64))[valid]
        shares = _ratio(np.abs(reference.differences(copy[block], block))[valid], np.maximum(own, floor / abs(scale)))
        sizes, pointwise = sizes + float(own.sum()), max(pointwise, float(shares.max(initial=0)))
    spreads = np.concatenate([Sample.of(reference, np.array([band]), 1).spreads() for band in range(count)])
    noises, total, mean = errors.means(2), max(errors.counts.sum(), 1), errors.mean(1)
    worst = int(np.argmax(shares := _ratio(noises, spreads)))
    rms, spread = (float(each[worst]) * abs(scale) for each in (noises, spreads))
    band = WorstBand(int(numbers[worst]), rms, spread, float(shares[worst]), float(errors.bias[worst]) * scale)
    relative, bias = float(_ratio(np.array(mean * total), np.array(sizes))), float(errors.bias @ errors.counts / total)
    return Measures(mean * abs(scale), relative, pointwise, bias * scale, reference.band_axis, band)


def worst_of(every: list[Measures]) -> Measures:
    worst = max(every, key=lambda each: each.worst_band.error_in_spreads)
    largest = {
        name: max((getattr(each, name) for each in every), key=abs)
        for name in ("mean_error", "relative_mean_error", "pointwise_error", "bias")
    }
    return replace(worst, **largest)


def _ratio(errors: Floats, sizes: Floats) -> Floats:
    """An error of 0 gives 0, even where the size is 0."""
    return np.where(errors == 0, 0, np.nan_to_num(errors / sizes, nan=math.inf, posinf=math.inf))
