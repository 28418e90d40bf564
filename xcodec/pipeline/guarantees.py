"""The guarantees. Each can measure itself on decoded samples, and say what error it tolerates.

A new kind is a subclass of `Average` or `Bound`, with a row in `BY_OPTION`. `docs/architecture.md` lists the steps.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from xcodec.measures.quality import Errors, Reference, allowed_error, peak_of
from xcodec.model import bands
from xcodec.model.arrays import Array, Floats, Index, Mask
from xcodec.model.targets import Target
from xcodec.runtime.immutable import immutable
from xcodec.survey.survey import Survey

# The root-mean-square error over the mean size of error, for Gaussian errors.
RMS_OVER_MEAN = 1.25
# A reader unpacks samples in float32, so a bound in physical units leaves this share for its rounding.
UNPACKING = 1e-5


@immutable
class Tolerance:
    """What each sample of a band may be off by: `bound`, and `share` of its own size or of `floor` if that is more."""

    bound: Floats
    share: Floats
    floor: Floats

    @classmethod
    def unlimited(cls, count: int) -> Self:
        return cls(*np.full((3, count), np.inf))

    def __and__(self, other: "Tolerance") -> "Tolerance":
        return Tolerance(*(np.minimum(own, vars(other)[name]) for name, own in vars(self).items()))


@immutable
class Scope:
    """The bands that some `targets` apply to: each one `apart`, or all together."""

    survey: Survey
    bands: Mask
    apart: bool
    targets: Mapping[str, Target]

    def limits(self, values: Floats | float) -> Floats:
        return np.where(self.bands, np.minimum(values, sys.float_info.max), np.inf)

    @property
    def ranges(self) -> Floats | float:
        sums = self.survey.sums
        together = sums.highs[self.bands].max() - sums.lows[self.bands].min()
        return self.survey.ranges if self.apart else float(np.clip(together, 0, sys.float_info.max))

    @property
    def sizes(self) -> Floats | float:
        counts = self.survey.sums.counts * self.bands
        return self.survey.sizes if self.apart else float(self.survey.sizes @ (counts / max(counts.sum(), 1)))

    def stored(self, physical: float) -> float:
        """A distance in the units of the stored samples."""
        packing = self.survey.image.raster.packing
        whole = float(packing.scale).is_integer() and float(packing.offset).is_integer()
        return physical / abs(packing.scale) * (1 if whole else 1 - UNPACKING)


@immutable
class Guarantee(ABC):
    """`limits` has an entry for each band, which is infinite where the guarantee does not apply."""

    target: Target
    limits: Floats

    @property
    def applies(self) -> Mask:
        return np.isfinite(self.limits)

    @property
    def keeps_zeros(self) -> bool:
        return False

    def __getitem__(self, among: slice | Array) -> Self:
        """For some of the bands."""
        return replace(self, limits=self.limits[among])

    def measured(self, usage: float) -> float:
        """In the target's own terms, the error that takes this share of the limit."""
        return usage * self.target.value * (100 if isinstance(self.target.asked, str) else 1)

    def text(self, usage: float) -> str:
        return f"{self.measured(usage):.4g}" + "%" * isinstance(self.target.asked, str)


@immutable
class Average(Guarantee):
    """A limit on a mean of the errors' sizes, taken to a `power`. It is over each band, or over all if `pooled`.

    The errors are averaged over `counts` samples of each band. For a chunk, that is its share of the whole's.
    """

    counts: Floats
    pooled: bool
    power: int = 2

    def __getitem__(self, among: slice | Array) -> Self:
        return replace(super().__getitem__(among), counts=self.counts[among])

    def usage(self, errors: Errors) -> Floats:
        """The share of its limit that each band has used."""
        applies = self.applies
        if self.pooled:
            means = errors.mean(self.power, applies) * self._root(
                errors.counts[applies].sum(), self.counts[applies].sum()
            )
        else:
            means = errors.means(self.power) * self._root(errors.counts, self.counts)
        return np.where(applies & (means != 0), means / self.limits, 0)

    def noise(self, coded: Floats, most: Floats, gains: Floats | None) -> Floats:
        """The largest root-mean-square errors up to `most` that should meet the limit, if `coded` samples have one.

        `gains` is each band's mean error over that noise, if it is known.
        """
        gains = np.full(len(most), 1 / RMS_OVER_MEAN if self.power == 1 else 1) if gains is None else gains
        if not (applies := self.applies & (coded > 0)).any():
            return most
        if not self.pooled:
            return np.where(applies, np.minimum(most, self.limits * self._root(self.counts, coded) / gains), most)
        # Water-filling: the bands that are held below the common level leave more to the others.
        limit = self.limits[applies][0]
        order = np.flatnonzero(applies)[np.argsort(most[applies])]
        weights = coded[order] * gains[order] ** self.power
        spent = np.cumsum([0, *(weights * (most[order] / limit) ** self.power)[:-1]])
        levels = (self.counts[self.applies].sum() - spent) / np.cumsum(weights[::-1])[::-1]
        return np.where(applies, np.minimum(most, limit * np.nanmax(levels) ** (1 / self.power)), most)

    def _root(self, count: Floats | float, other: Floats | float) -> Floats:
        return np.asarray((count / np.maximum(other, 1e-300)) ** (1 / self.power))


@immutable
class Psnr(Average):
    @classmethod
    def of(cls, target: Target, scope: Scope) -> list[Guarantee]:
        survey, dtype = scope.survey, scope.survey.image.raster.samples.dtype
        # Constant samples have no peak. Clipping to their range makes them exact, whatever the limit.
        peaks = scope.ranges if scope.apart else peak_of(dtype, float(scope.ranges)) or 1
        share = allowed_error(1, target.value)
        found: list[Guarantee] = [cls(target, scope.limits(peaks * share), survey.sums.counts, not scope.apart)]
        if survey.visible_range is not None and scope.bands.all():
            limits = scope.limits(peak_of(dtype, survey.visible_range) * share)
            unit = peak_of(dtype, survey.high - survey.low)
            found.append(VisiblePsnr(target, limits, survey.sums.counts, True, unit=unit if 0 < unit < math.inf else 1))
        return found

    def measured(self, usage: float) -> float:
        return self.target.value - 20 * math.log10(usage) if usage else math.inf

    def text(self, usage: float) -> str:
        return f"{self.measured(usage):g} dB" if usage == 1 else f"{self.measured(usage):.2f} dB"


@immutable
class VisiblePsnr(Psnr):
    """Over the pixels that alpha does not hide. Each chunk meets it alone. `Errors.visible_squares` is in `unit`."""

    unit: float = 1

    def usage(self, errors: Errors) -> Floats:
        error = self.unit * math.sqrt(errors.visible_squares / max(errors.visible_count, 1))
        return np.asarray(error / self.limits if error else np.zeros_like(self.limits))

    def noise(self, coded: Floats, most: Floats, gains: Floats | None) -> Floats:
        return np.minimum(most, self.limits)


@immutable
class SpreadError(Average):
    """The default's limit on each band's root-mean-square error, as a share of the band's spread."""

    @classmethod
    def of(cls, target: Target, scope: Scope) -> list[Guarantee]:
        # Only a spread that is small beside the PSNR's error needs to be known well.
        noise = min(each.limits.min() for each in Psnr.of(scope.targets["psnr"], scope))
        spreads = scope.survey.spreads(below=2 * noise / target.value)
        return [cls(target, scope.limits(target.value * spreads), scope.survey.sums.counts, False)]


@immutable
class MeanError(Average):
    @classmethod
    def of(cls, target: Target, scope: Scope) -> list[Guarantee]:
        limits = scope.stored(target.value) if target.in_units else target.value * scope.sizes
        return [cls(target, scope.limits(limits), scope.survey.sums.counts, not scope.apart, power=1)]

    @property
    def keeps_zeros(self) -> bool:
        return not self.target.in_units


@immutable
class Bound(Guarantee):
    """A limit on the error of every sample."""

    @abstractmethod
    def tolerance(self) -> Tolerance: ...

    @abstractmethod
    def allowed(self, reference: Reference, block: Index) -> Floats:
        """The largest error of each sample in a block. It broadcasts to them."""

    def _column(self, reference: Reference, block: Index) -> Floats:
        axis = reference.band_axis
        return bands.broadcast(self.limits[bands.within(block, axis)], axis, reference.samples.ndim)


@immutable
class MaxError(Bound):
    @classmethod
    def of(cls, target: Target, scope: Scope) -> list[Guarantee]:
        return [
            cls(target, scope.limits(scope.stored(target.value) if target.in_units else target.value * scope.ranges))
        ]

    def tolerance(self) -> Tolerance:
        return replace(Tolerance.unlimited(len(self.limits)), bound=self.limits)

    def allowed(self, reference: Reference, block: Index) -> Floats:
        return self._column(reference, block)


@immutable
class PointwiseError(Bound):
    """The limits are shares of each sample's distance from `origin`, or of `floor` if that is more."""

    floor: float
    origin: float

    @classmethod
    def of(cls, target: Target, scope: Scope) -> list[Guarantee]:
        floor = scope.stored(scope.targets["pointwise_floor"].value) if "pointwise_floor" in scope.targets else 0
        return [cls(target, scope.limits(target.value), floor, scope.survey.origin)]

    @property
    def keeps_zeros(self) -> bool:
        return not self.floor

    def tolerance(self) -> Tolerance:
        return Tolerance(np.full_like(self.limits, np.inf), self.limits, np.where(self.applies, self.floor, np.inf))

    def allowed(self, reference: Reference, block: Index) -> Floats:
        sizes = np.abs(np.subtract(reference.samples[block], self.origin, dtype=np.float64))
        shares = self._column(reference, block)
        return np.where(np.isfinite(shares), shares * np.maximum(sizes, self.floor, out=sizes), np.inf)


# An option with no row only qualifies another.
BY_OPTION: dict[str, Callable[[Target, Scope], list[Guarantee]]] = {
    "psnr": Psnr.of,
    "max_error": MaxError.of,
    "rel_error": MaxError.of,
    "pointwise_error": PointwiseError.of,
    "mean_error": MeanError.of,
    "spread_error": SpreadError.of,
}
