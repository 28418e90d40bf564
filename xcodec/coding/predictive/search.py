"""The encoder of predictive storage. It tries recipes on a sample of the array, and then codes each chunk once."""

import math
from dataclasses import replace

import numpy as np

from xcodec.coding.predictive import forms, learning, taps
from xcodec.coding.predictive.chunks import Form
from xcodec.coding.predictive.forms import Recipe, bits_of
from xcodec.coding.predictive.trials import Part, Trials
from xcodec.container.fields import prefixed, varint
from xcodec.container.grid import pack_grid
from xcodec.model.arrays import Array, Mask
from xcodec.model.chunks import ChunkGrid, Region
from xcodec.runtime import Runtime, serial_blas

# Recipes are tried on this many blocks, and the size is estimated from ESTIMATE_BLOCKS.
BLOCKS, ESTIMATE_BLOCKS = 4, 12
# The coder starts to learn afresh in each chunk. So an array is halved for a second core only if it is this large,
# and any further only to keep a chunk within MOST_CHUNK_SAMPLES, which bounds a thread's memory.
HALVED_SAMPLES, MOST_CHUNK_SAMPLES = 1 << 19, 1 << 21
# The large model has more to learn, and so needs this many times the samples.
LARGE_APPETITE = 4
# A tap takes up to three bytes to name, so there is one for each so many samples, or else FEWEST_TAPS.
SAMPLES_PER_TAP, FEWEST_TAPS = 256, 4
# The label coder is tried if this share of the samples equal the one on their left.
LABEL_REPEATS = 0.5
# The commonest few values are considered as the fill value, if they were picked FILL_PICKS times.
FILL_CANDIDATES, FILL_PICKS = 3, 4
# A fill value is tried if this share of the samples have it.
FILL_SHARE = 0.02
# A fill value spoils the predictions if it lies this share of the other values' range beyond them. It takes
# FILL_OTHERS distinct values to tell that.
FILL_DISTANCE, FILL_OTHERS = 0.25, 16
# Floats are also tried as keys, which are like logarithms, if most of them span more octaves than this.
KEY_OCTAVES = 6
# A table is tried if its entries are used this often on average, and it closes this share of the gaps in their range.
TABLE_USES, TABLE_GAPS = 2, 0.1
# A further step must leave at most this share of the bytes, since a sample can mislead.
WORTHWHILE = 0.99


def encode(samples: Array, runtime: Runtime, *, best: bool = False, masked: Mask | None = None) -> bytes:
    """What `chunks.decode` reads. With `best`, the large model takes five times as long and saves a few percent."""
    order, appetite = taps.axis_order(samples), LARGE_APPETITE if best else 1
    whole = Part(samples, masked).transposed(order)
    recipe, grid = _choose(Trials(whole, BLOCKS * appetite), best), _grid(whole.samples.shape, appetite)

    def store(region: Region) -> bytes:
        chunk = whole[region]
        data = chunk.encode(recipe)
        expanded = len(data) > chunk.samples.nbytes and recipe.coder != Form.PACKED
        return prefixed(min(data, chunk.encode(Recipe(Form.PACKED)), key=len) if expanded else data)

    return b"".join([varint(*order), pack_grid(grid), *runtime.map("storing", store, grid)])


def estimate(samples: Array) -> float:
    """About the bytes that `encode` takes. It codes a sample of a fixed size."""
    trials = Trials(Part(samples, None).transposed(taps.axis_order(samples)), BLOCKS)
    return trials.with_blocks(ESTIMATE_BLOCKS).size(_choose(trials, best=False))


def _choose(trials: Trials, best: bool) -> Recipe:
    """From the plainest recipe, each step that pays is added in turn."""
    whole = trials.whole
    if whole.samples.dtype == bool:  # The fill's mask is the array, and what it leaves is constant.
        return Recipe(Form.PACKED, fill=1)
    fill, far = _fill(trials.picks.valid)
    kept = whole.without(fill if far else None)
    count = min(
        max(whole.samples.size // SAMPLES_PER_TAP, FEWEST_TAPS), learning.LARGE_TAPS if best else learning.SMALL_TAPS
    )
    with serial_blas():
        chosen = taps.choose(kept.samples, kept.masked, count)
    recipe = Recipe(Form.LEARNING, learning.Model(False, chosen[: learning.SMALL_TAPS]), fill=fill if far else None)

    def better(other: Recipe) -> Recipe:
        return other if trials.size(other) < WORTHWHILE * trials.size(recipe) else recipe

    if trials.has_bands:  # In a cube that mixes a few spectra, each band needs a fit of its own to those before.
        through = taps.through_bands(chosen)
        restarting = replace(recipe, model=learning.Model(False, through[: learning.SMALL_TAPS], restarts=True))
        if better(restarting) is restarting:
            recipe, chosen = restarting, through
    if whole.samples.dtype.kind == "f":
        picks = trials.picks.without(recipe.fill)
        if _spans_decades(picks.valid):
            recipe = better(replace(recipe, by_value=False))
        if forms.fixed_point(picks.samples, picks.masked):
            recipe = better(replace(recipe, fixed_point=True))
    if _suits_a_table(trials, recipe.fill):
        recipe = better(replace(recipe, fixed_point=False, table=True))
    if fill is not None:
        recipe = better(replace(recipe, fill=fill))
    recipe = better(Recipe(Form.PACKED))
    if best and recipe.model:
        large = replace(recipe, model=replace(recipe.model, large=True, taps=chosen))
        # On a sample the large model has too little time to learn.
        recipe = better(large) if trials.is_complete else large
    if trials.changes < (1 - LABEL_REPEATS) * whole.samples.size:
        # The label coder is the quicker, so it wins a tie.
        labels = min(
            (Recipe(Form.LABELS, table=table) for table in (whole.samples.itemsize > 4, True)), key=trials.size
        )
        return labels if WORTHWHILE * trials.size(labels) <= trials.size(recipe) else recipe
    return recipe


def _fill(picks: Array) -> tuple[int | None, bool]:
    """The bits of a common value that may be better left to a mask, and whether it lies far from all the others."""
    bits, counts = np.unique(bits_of(picks), return_counts=True)
    common = [index for index in np.argsort(-counts, kind="stable")[:FILL_CANDIDATES] if counts[index] >= FILL_PICKS]
    with np.errstate(all="ignore"):
        values = bits.view(picks.dtype).astype(np.float64)
        for index in common:
            others = values[np.isfinite(values) & (bits != bits[index])]
            if not np.isfinite(values[index]) or (
                len(others) >= FILL_OTHERS
                and max(others.min() - values[index], values[index] - others.max()) > FILL_DISTANCE * np.ptp(others)
            ):
                return int(bits[index]), True
    return int(bits[common[0]]) if common and counts[common[0]] >= FILL_SHARE * len(picks) else None, False


def _spans_decades(floats: Array) -> bool:
    sizes = np.sort(bits_of(floats[bits_of(floats) != 0]) << 1 >> np.finfo(floats.dtype).nmant + 1)
    return len(sizes) > 0 and int(sizes[len(sizes) * 9 // 10] - sizes[len(sizes) // 10]) > KEY_OCTAVES


def _suits_a_table(trials: Trials, fill: int | None) -> bool:
    picks, size = bits_of(trials.picks.without(fill).valid), trials.whole.samples.size
    # Among n picks of d values, about n² / 2d repeat another. So this spares most floats the sorting.
    repeats = len(picks) - len(forms.distinct_keys(picks))
    if not repeats or len(picks) ** 2 / (2 * repeats) > size:
        return False
    table = trials.table(fill)
    return TABLE_USES * len(table) <= size and len(table) < (1 - TABLE_GAPS) * (int(table[-1]) - int(table[0]) + 1)


def _grid(shape: tuple[int, ...], appetite: int) -> ChunkGrid:
    """The longest side is halved, as often as need be."""
    sides = list(shape)
    most = (
        MOST_CHUNK_SAMPLES
        if math.prod(shape) < HALVED_SAMPLES * appetite
        else min(MOST_CHUNK_SAMPLES, math.prod(shape) - 1)
    )
    while math.prod(sides) > most:
        longest = sides.index(max(sides))
        sides[longest] = -(-sides[longest] // 2)
    return ChunkGrid(shape, tuple(sides))
