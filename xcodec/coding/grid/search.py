"""Fitting a grid's weights to a sample of its numbers."""

import numpy as np

from xcodec import kernel
from xcodec.coding.axes import staggered_picks
from xcodec.coding.grid.coder import GRID, MARGIN, MOST_GROUPS, MOST_WEIGHT, UNIT, Grid
from xcodec.model.arrays import Array, Floats, Integers

# A fit uses at most PLACES numbers, and a rough fit ROUGH_PLACES. LOOKS times as many are examined to select them.
PLACES, ROUGH_PLACES, LOOKS = 12000, 2000, 4
# Within those limits a fit uses one number in this many, so that it takes less time than the coding.
NUMBERS_PER_PLACE = 140
# Rounds of reweighting. More gain little.
SCALE_ROUNDS, PREDICTOR_ROUNDS = 2, 3
# The ridge towards equal scale weights counts as much as RIDGE numbers. A magnitude is clipped to OUTLIER times its
# scale.
RIDGE, OUTLIER = 200, 6
# With fewer places than this, weights cost more than they save.
FEWEST_PLACES = 200
# The predictor takes taps up to this squared distance, or to the second in a quick fit.
PREDICTOR_REACH, QUICK_REACH = 5, 2
# A value weight is dropped if it is under this many standard errors.
SIGNIFICANT = 2.5
# A slice needs this many numbers, and this share of all, to get its own weights.
GROUP_NUMBERS, GROUP_SHARE = 1 << 14, 1 / 24

_estimate = kernel.bind("estimate_contexts", f"uint8 {GRID}")
_gather = kernel.bind("gather_taps", "int64 int32 int32 uint16 int64 int float64")


def encode(grid: Grid, numbers: Integers | Floats, *, fast: bool = False) -> bytes:
    """What `grid.unpack` takes. `fast` is for numbers that are not trellis-coded."""
    values = grid.padded(numbers)
    return grid.pack(values, _quick_fit(grid, values) if fast else fit(grid, values))


def _quick_fit(grid: Grid, values: Integers) -> Integers:
    """Only the nearest taps are used, which makes the coding quicker too. Their scale weights are equal."""
    weights, near = np.zeros_like(grid.plain_weights()), _reached(grid, QUICK_REACH)
    weights[0, 0, near], weights[0, 1, 0] = UNIT // 2 // len(near), UNIT
    if len(places := _places(grid, values, 0, grid.sides[0], ROUGH_PLACES)) >= FEWEST_PLACES:
        weights[0, 1] = _predictor(_gathered(grid, places, values, None), near)
    return weights


def fit(grid: Grid, values: Integers, *, rough: bool = False) -> Integers:
    """(groups, 2, MARGIN + taps) for padded values. A `rough` fit of trellis-coded levels has only scale weights."""
    first, slice_size = grid.sides[0], int(np.prod(grid.sides[1:]))
    groups = min(first, MOST_GROUPS) if slice_size >= GROUP_NUMBERS and first * GROUP_SHARE <= 1 else 1
    weights = np.repeat(grid.plain_weights(), groups, axis=0)
    slices = [(group, first if group == groups - 1 else group + 1) for group in range(groups)]
    places = [_places(grid, values, *each, ROUGH_PLACES if rough else PLACES) for each in slices]
    fitted = [group for group in range(groups) if len(places[group]) >= FEWEST_PLACES]
    if grid.trellis_coded:
        for group in fitted:
            seen = _gathered(grid, places[group], values, None)
            weights[group, 0], scales = _scale_weights(np.abs(seen))
            if not rough:
                weights[group, 1] = _sign_weights(grid, seen, scales)
        return weights
    weights[:, 1, 0] = UNIT
    for group in fitted:
        weights[group, 1] = _predictor(_gathered(grid, places[group], values, None), _reached(grid))
    magnitudes = estimate_contexts(grid, values, weights)
    for group in fitted:
        weights[group, 0] = _scale_weights(_gathered(grid, places[group], None, magnitudes))[0]
    return weights


def estimate_contexts(grid: Grid, values: Integers, weights: Integers, classes: Array | None = None) -> Integers:
    """About the padded magnitudes that coding would find. Trellis-coded levels also fill in the zeroed `classes`."""
    *_, magnitudes, _ = arguments = grid.kernel_arguments(values, weights)
    _estimate(classes, *arguments)
    return np.asarray(magnitudes)


def _places(grid: Grid, values: Integers, first: int, last: int, most: int) -> Integers:
    """Padded positions in some slices, spread evenly over those whose neighbours are not all alike."""
    rows, width = grid.sides[1] * grid.sides[2], grid.sides[3]
    count, stride = (last - first) * rows * width, width + 2 * MARGIN
    wanted = min(most, max(count // NUMBERS_PER_PLACE, ROUGH_PLACES))
    flat = np.arange(count) if count <= LOOKS * wanted else staggered_picks(count, LOOKS * wanted)
    row, x = np.divmod(flat + first * rows * width, width)
    places = row * stride + x + MARGIN
    edge = MARGIN if width > 8 * MARGIN else min(1, width - 1)
    usable = (x >= edge) & (x < width - edge // 2)
    if grid.masked is not None:
        usable &= ~grid.masked.flat[flat + first * rows * width]
    places = places[usable]
    left = values[places - 1]
    varied = left != values[places - 2]
    for back in {stride, stride * grid.sides[2], stride * rows, 3}:
        varied |= (places >= back) & (left != values.take(places - back, mode="clip"))
    places = places[varied]
    return np.asarray(places[np.linspace(0, len(places) - 1, min(wanted, len(places))).astype(int)], np.int64)


def _gathered(grid: Grid, places: Integers, values: Integers | None, magnitudes: Integers | None) -> Floats:
    """(places, 1 + MARGIN + taps): the number itself, then its neighbours."""
    found = np.empty((len(places), 1 + MARGIN + len(grid.taps)))
    _gather(grid.geometry(), grid.taps, values, magnitudes, places, len(places), found)
    return found


def _scale_weights(seen: Floats) -> tuple[Integers, Floats]:
    """Non-negative least squares on relative errors, and the resulting scales. Magnitudes count half steps."""
    own, near = seen[:, 0], seen[:, 1:]
    scales = near.mean(axis=1)
    for _ in range(SCALE_ROUNDS):
        precision = 1 / np.sqrt((scales + 0.05) * (scales + 1))
        weighted = near * precision[:, None]
        gram, moments = weighted.T @ weighted, weighted.T @ np.minimum(own * precision, OUTLIER)
        # The ridge pulls towards equal weights, which a small sample cannot tell from unequal ones.
        gram[np.diag_indices_from(gram)] += RIDGE
        weights = _non_negative(gram, moments + RIDGE / len(gram))
        scales = near @ weights
    return np.rint(weights * (UNIT / 2 / max(weights.sum(), 0.25))).astype(np.int32), scales


def _non_negative(gram: Floats, moments: Floats) -> Floats:
    """Least squares, dropping the negative weights until none is left."""
    weights, kept = np.zeros(len(gram)), np.arange(len(gram))
    while (found := np.linalg.solve(gram[np.ix_(kept, kept)], moments[kept])).min(initial=0) < 0:
        kept = kept[found > 0]
    weights[kept] = found
    return weights


def _reached(grid: Grid, reach: int = PREDICTOR_REACH) -> Integers:
    """The neighbours that a predictor may use."""
    near = (np.square(grid.taps[:, :4]).sum(axis=1) <= reach) & (grid.taps[:, 4] == 0)
    return np.concatenate([np.arange(MARGIN), MARGIN + np.flatnonzero(near)])


def regression(near: Floats, own: Floats, precision: Floats) -> Floats:
    """Weighted least squares, refitted on the columns whose weights are significant."""
    weighted, own = near * precision[:, None], own * precision
    gram, moments = weighted.T @ weighted, weighted.T @ own
    gram[np.diag_indices_from(gram)] += 1e-9 * gram.diagonal() + 1e-3
    inverse = np.linalg.inv(gram)
    weights = inverse @ moments
    variance = max(float(own @ own - weights @ moments), 0) / max(len(own), 1)
    kept = np.flatnonzero(weights**2 >= SIGNIFICANT**2 * variance * inverse.diagonal())
    weights[:] = 0
    weights[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], moments[kept])
    return weights


def _sign_weights(grid: Grid, seen: Floats, scales: Floats) -> Integers:
    reached, weights = _reached(grid), np.zeros(seen.shape[1] - 1, np.int32)
    found = regression(seen[:, 1 + reached], seen[:, 0], 1 / (scales + np.abs(seen[:, 0]) / 2 + 0.5))
    weights[reached] = np.rint(UNIT * found).clip(-MOST_WEIGHT, MOST_WEIGHT)
    return weights


def _predictor(seen: Floats, reached: Integers) -> Integers:
    """Fitted on differences from the left neighbour, so that rounding leaves the sum of the weights as it is."""
    weights = np.zeros(seen.shape[1] - 1, np.int32)
    left = seen[:, 1]
    own, near = seen[:, 0] - left, seen[:, 1 + reached] - left[:, None]
    near[:, 0] = 0
    spread = np.abs(near).mean(axis=1) + 0.3
    near[:, 0] = left
    precision = 1 / spread
    # Reweighting by the error minimises its logarithm, to which the bits are proportional.
    for _ in range(PREDICTOR_ROUNDS):
        found = regression(near, own, precision)
        precision = 1 / np.sqrt(np.square(own - near @ found) + np.square(0.5 * spread) + 0.1)
    weights[reached] = np.rint(UNIT * found).clip(-MOST_WEIGHT // 2, MOST_WEIGHT // 2)
    weights[0] = np.clip(UNIT + weights[0] - weights[1:].sum(), -MOST_WEIGHT, MOST_WEIGHT)
    # Among spikes and flat regions, it is better to copy one neighbour or to predict nothing.
    options = np.vstack([weights, UNIT * np.eye(len(weights), dtype=np.int32)[reached[: MARGIN + 2]], 0 * weights])
    misses = np.abs(np.rint(seen[:, 1:] @ (options.T / UNIT)) - seen[:, :1])
    return np.asarray(options[np.log2(1 + 4 * misses).sum(axis=0).argmin()])
