"""Estimates of what a recipe would take for an array, from coding a sample of it."""

import copy
from dataclasses import replace

import numpy as np

from xcodec.coding import masks
from xcodec.coding.axes import central_crop, staggered_picks
from xcodec.coding.keys import from_keys
from xcodec.coding.predictive import forms, taps
from xcodec.coding.predictive.forms import Recipe, bits_of
from xcodec.model.arrays import Array, Index, Mask
from xcodec.model.chunks import Region, shape_of
from xcodec.runtime.immutable import immutable

# The sample is a few blocks of about this size.
BLOCK_SAMPLES = 1 << 12
# Bands are judged on slabs, whose planes are large enough for a fit of their own. A slab stands for SLAB_BLOCKS blocks.
SLAB_BANDS, SLAB_PLANE_SAMPLES, SLAB_BLOCKS = 12, 40 * 40, 4
# This many single samples, picked from all over the array, show which values are common.
PICKS = 1 << 13


@immutable
class Part:
    """Samples, and which of them need not be kept."""

    samples: Array
    masked: Mask | None

    def __getitem__(self, index: Index) -> "Part":
        return Part(self.samples[index], None if self.masked is None else self.masked[index])

    def transposed(self, order: tuple[int, ...]) -> "Part":
        return Part(self.samples.transpose(order), None if self.masked is None else self.masked.transpose(order))

    def without(self, fill: int | None) -> "Part":
        if fill is None:
            return self
        filled = bits_of(self.samples) == fill
        return Part(self.samples, filled if self.masked is None else filled | self.masked)

    @property
    def valid(self) -> Array:
        return forms.valid_of(self.samples, self.masked)

    def encode(self, recipe: Recipe) -> bytes:
        masked = None if self.masked is None else np.ascontiguousarray(self.masked)
        return forms.encode(np.ascontiguousarray(self.samples), masked, recipe)


class Trials:
    """Flat areas take next to no bytes. So the blocks lie where samples change, and sizes are scaled by the changes."""

    def __init__(self, whole: Part, blocks: int) -> None:
        shape, size = whole.samples.shape, whole.samples.size
        self.whole, self.picks = whole, whole[np.unravel_index(staggered_picks(size, min(size, PICKS)), shape)]
        self._changes_by_row = np.cumsum(np.count_nonzero(_changes(whole.samples), axis=-1))
        self.changes = int(self._changes_by_row[-1])
        self.has_bands = taps.has_bands(whole.samples)
        self._sides = shape_of(central_crop(shape, BLOCK_SAMPLES))
        if self.has_bands:
            self._sides = min(shape[0], SLAB_BANDS), *shape_of(central_crop(shape[1:], SLAB_PLANE_SAMPLES))
        self._tables: dict[int | None, Array] = {}
        self._take_sample(blocks)

    def with_blocks(self, blocks: int) -> "Trials":
        other = copy.copy(self)
        other._take_sample(blocks)
        return other

    @property
    def is_complete(self) -> bool:
        """Whether the sample is the whole array, so that sizes are exact."""
        return self._sample is self.whole

    def size(self, recipe: Recipe) -> float:
        if recipe not in self._sizes:
            apart = recipe.table and not self.is_complete and len(self.table(recipe.fill))
            self._sizes[recipe] = self._with_table(recipe) if apart else len(self._sample.encode(recipe)) * self._scale
        return self._sizes[recipe]

    def table(self, fill: int | None) -> Array:
        """The whole array's distinct keys."""
        if fill not in self._tables:
            self._tables[fill] = forms.distinct_keys(self.whole.without(fill).valid)
        return self._tables[fill]

    def _with_table(self, recipe: Recipe) -> float:
        """The sample has too few values for a table of its own to stand for the array's."""
        table, kept = self.table(recipe.fill), self._sample.without(recipe.fill)
        data = Part(forms.indices(kept.samples, table), kept.masked).encode(replace(recipe, fill=None, table=False))
        if recipe.fill is not None:
            data += masks.encode(bits_of(kept.samples) == recipe.fill)
        entries = from_keys(table[central_crop(table.shape, BLOCK_SAMPLES)], kept.samples.dtype)
        return len(data) * self._scale + len(forms.encode_table(entries)) * len(table) / len(entries)

    def _take_sample(self, blocks: int) -> None:
        self._sizes: dict[Recipe, float] = {}
        self._sample, self._scale = self.whole, 1.0
        if self.whole.samples.size > blocks * BLOCK_SAMPLES:
            blocks //= SLAB_BLOCKS if self.has_bands else 1
            regions: list[Region] = []
            for region in map(self._block_at, staggered_picks(self.changes, blocks + 1)[1:].tolist()):
                # Blocks that overlap would look like an array that repeats itself.
                if not any(_overlap(region, other) for other in regions):
                    regions.append(region)
            parts = [self.whole[region] for region in regions]
            masked = [part.masked for part in parts if part.masked is not None]
            samples = np.concatenate([part.samples for part in parts])
            self._sample = Part(samples, np.concatenate(masked) if masked else None)
            changes, pairs = np.count_nonzero(_changes(samples)), samples.size - samples.size // samples.shape[-1]
            self._scale = (
                self.changes / changes * pairs / samples.size if changes else self.whole.samples.size / samples.size
            )

    def _block_at(self, rank: int) -> Region:
        """The block around the change of this rank."""
        shape, sides = self.whole.samples.shape, self._sides
        row = min(int(np.searchsorted(self._changes_by_row, rank, "right")), len(self._changes_by_row) - 1)
        index = np.unravel_index(row, shape[:-1]) if len(shape) > 1 else ()
        columns = np.flatnonzero(_changes(self.whole.samples[index]))
        centre = *index, columns[rank - self._changes_by_row[row]] if len(columns) else 0
        starts = np.clip(
            np.subtract(np.array(centre), np.floor_divide(sides, 2)), 0, np.subtract(shape, sides)
        ).tolist()
        return tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))


def _changes(samples: Array) -> Mask:
    """Where a sample differs from the next in its row."""
    return np.asarray(bits_of(samples)[..., 1:] != bits_of(samples)[..., :-1])


def _overlap(first: Region, second: Region) -> bool:
    return all(one.start < other.stop and other.start < one.stop for one, other in zip(first, second, strict=True))
