"""A sample of each band, and what it tells: the band's spread, and whether it holds labels."""

import math
from collections.abc import Sequence

import numpy as np

from xcodec.coding.axes import staggered_picks
from xcodec.measures.quality import Reference
from xcodec.model.arrays import Array, Floats, Integers, Mask
from xcodec.runtime.immutable import immutable

# The interquartile range of Gaussian noise, in standard deviations.
GAUSSIAN_RANGE = 1.349
# A value that makes up more than this share of a band is left out of its spread.
COMMON = 0.25
# A statement from a sample allows for this many standard errors.
STANDARD_ERRORS = 5
# In labels, this share of the samples equal the next in their row, the commonest value aside. Segmentations reach
# about 0.9, and measurements at most 0.74. The lower share suffices for a band of an array that is labels as a whole.
FLAT, FLAT_AMONG_LABELS = 0.8, 0.5
# Fewer samples than this do not show labels.
FEWEST = 16
# A band holds classes or flags if it has at most MOST_CLASSES values, and a typical band has RICHER times as many.
MOST_CLASSES, RICHER = 16, 32


@immutable
class Sample:
    """Both arrays are shaped (bands, picks). An invalid pick's value is NaN. It is `complete` if all were picked."""

    values: Floats
    repeats: Mask  # Whether the next sample in the row is the same.
    complete: bool

    @classmethod
    def of(cls, reference: Reference, wanted: Integers, share: float) -> "Sample":
        """That share of the samples of some bands."""
        axis = reference.band_axis or 0
        samples, masked = (
            None if each is None else each[None] if reference.band_axis is None else np.moveaxis(each, axis, 0)
            for each in (reference.samples, reference.masked)
        )
        assert samples is not None
        size = samples[0].size
        if share >= 1:
            values = samples[wanted].reshape(len(wanted), size)
            repeats = values == np.roll(values, -1, axis=1)
            masked = None if masked is None else masked[wanted].reshape(values.shape)
        else:
            picks = staggered_picks(size, math.ceil(share * size))
            here, following = (
                (wanted[:, None], *np.unravel_index(each, samples.shape[1:])) for each in (picks, (picks + 1) % size)
            )
            values = samples[here]
            repeats, masked = values == samples[following], None if masked is None else masked[here]
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        return cls(np.asarray(values if masked is None else np.where(masked, np.nan, values)), repeats, share >= 1)

    @classmethod
    def joined(cls, parts: Sequence[tuple[int, "Sample"]], count: int) -> "Sample":
        """Of `count` bands. Each part comes with the number of its first band."""
        if len(parts) == 1:
            return parts[0][1]
        used, places = np.zeros(count, int), []
        for first, part in parts:
            rows, picks = slice(first, first + len(part.values)), part.values.shape[1]
            places.append((rows, slice(used[first], used[first] + picks)))
            used[rows] += picks
        values = np.full((count, used.max()), np.nan, parts[0][1].values.dtype)
        repeats = np.zeros(values.shape, bool)
        for place, (_, part) in zip(places, parts, strict=True):
            values[place], repeats[place] = part.values, part.repeats
        return cls(values, repeats, parts[0][1].complete)

    def pooled(self) -> "Sample":
        return Sample(self.values.reshape(1, -1), self.repeats.reshape(1, -1), self.complete)

    def spreads(self, *, surely: bool = True) -> Floats:
        """Each band's interquartile range over 1.349. If `surely`, an incomplete sample gives a lower limit."""
        ordered = np.sort(self.values, axis=1)
        doubt = STANDARD_ERRORS * math.sqrt(COMMON * (1 - COMMON)) * (surely and not self.complete)
        candidates, shares, counts = _frequent(ordered)
        margin = doubt / np.sqrt(np.maximum(counts, 1))[:, None]
        common, maybe = shares > COMMON + margin, (shares > COMMON - margin) & (shares * counts[:, None] > 1)
        spreads = _quartile_range(ordered, np.where(common & maybe, candidates, np.nan), doubt)
        if (maybe & ~common).any():
            spreads = np.minimum(spreads, _quartile_range(ordered, np.where(maybe, candidates, np.nan), doubt))
        return spreads / GAUSSIAN_RANGE

    def labels(self, *, may_have_shades: bool) -> tuple[Mask, Mask]:
        """The bands that hold labels, classes or flags, and those for which this sample is too small to tell."""
        ordered = np.sort(self.values, axis=1)
        candidates, shares, counts = _frequent(ordered)
        commonest = np.take_along_axis(candidates, shares.argmax(axis=1, keepdims=True), axis=1)
        others = (self.values != commonest) & ~np.isnan(self.values)
        seen, repeated = others.sum(axis=1), (others & self.repeats).sum(axis=1)
        needed = FLAT_AMONG_LABELS if repeated.sum() >= FLAT * seen.sum() else FLAT
        flat = (repeated >= needed * seen) & (seen >= FEWEST)
        if may_have_shades:
            flat[flat] = [not self._has_shades(band) for band in np.flatnonzero(flat).tolist()]
        distinct = 1 + (ordered[:, 1:] > ordered[:, :-1]).sum(axis=1)
        few = (distinct <= MOST_CLASSES) & (RICHER * distinct <= np.sort(distinct)[len(distinct) // 2])
        few &= (counts >= RICHER * distinct) & (seen >= FEWEST)
        unsure = np.abs(repeated - needed * seen) <= STANDARD_ERRORS * np.sqrt(FLAT * (1 - FLAT) * seen)
        return flat | few, (unsure | (seen < FEWEST)) & ~few & (not self.complete)

    def _has_shades(self, band: int) -> bool:
        """Whether most of its values seldom repeat, like the soft edges in a screenshot, or stars on a flat sky."""
        valid = ~np.isnan(self.values[band])
        _, which, counts = np.unique(self.values[band, valid], return_inverse=True, return_counts=True)
        return bool(
            len(counts) and np.median(np.bincount(which, self.repeats[band, valid]) / counts) < FLAT_AMONG_LABELS
        )


def _frequent(ordered: Floats) -> tuple[Floats, Floats, Integers]:
    """For sorted rows: four values of each, their shares of the row, and the number of valid values.

    Any value that makes up over a fifth of its row is among the four.
    """
    counts = ordered.shape[1] - np.isnan(ordered).sum(axis=1)
    candidates = np.take_along_axis(ordered, counts[:, None] * np.arange(1, 5) // 5, axis=1)
    tallies = np.stack([np.count_nonzero(ordered == column[:, None], axis=1) for column in candidates.T], axis=1)
    return candidates, tallies / np.maximum(counts, 1)[:, None], counts


def _quartile_range(ordered: Floats, left_out: Floats, doubt: float) -> Floats:
    """Of sorted rows, without some values of each. The quartiles move inwards by `doubt` over the root of the count."""
    if not np.isnan(left_out).all():
        ordered = ordered.copy()
        for column in left_out.T:
            ordered[ordered == column[:, None]] = np.nan
        ordered.sort(axis=1)
    last = np.maximum(ordered.shape[1] - 1 - np.isnan(ordered).sum(axis=1), 0)
    inwards = np.minimum(doubt / np.sqrt(last + 1), 0.25)

    def quantile(share: Array) -> Floats:
        below, above = (
            ordered[np.arange(len(last)), each(share * last).astype(int)].astype(np.float64) / 2
            for each in (np.floor, np.ceil)
        )
        return np.asarray(below + share * last % 1 * (above - below))

    return np.asarray(np.nan_to_num(2 * (quantile(0.75 - inwards) - quantile(0.25 + inwards))).clip(0))
