"""Flag values: extreme values that lie far from all others, such as −9999 or 2³²−1."""

from typing import Any

import numpy as np

from xcodec.model.arrays import Array, Floats

# The most flags at each end of the range.
MOST_FLAGS = 16
# Several flags must lie this many times the range of the other samples away from those. Flags that span less than
# TIGHT of their distance need only lie beyond that range, like a single one. A heavy tail does neither.
FAR, TIGHT = 8, 0.01
# A file can have several groups of flags, such as one for land and one for cloud.
MOST_GROUPS = 3


def with_extremes(known: Array, values: Array) -> Array:
    """The least and the greatest few distinct values of both, in ascending order. `known` is such a result."""
    kept = MOST_FLAGS + 1
    if len(known) == 2 * kept:
        values = values[(values < known[kept - 1]) | (values > known[kept])]
    merged = np.unique(np.concatenate([known, values.ravel()])) if values.size else known
    return merged if len(merged) <= 2 * kept else np.concatenate([merged[:kept], merged[-kept:]])


def flags_among(extremes: Array) -> list[Any]:
    """From what `with_extremes` gave for all the valid samples."""
    values, start, stop = extremes.astype(np.float64) / 2, 0, len(extremes)
    for _ in range(MOST_GROUPS):
        below, above = _group(values[start:stop], MOST_FLAGS - start, MOST_FLAGS - (len(values) - stop))
        # Data that is mostly flags is just data with a few values.
        if start + below + len(values) - stop + above > max(len(values) // 3, 2):
            break
        start, stop = start + below, stop - above
    return sorted([*extremes[:start].tolist(), *extremes[stop:].tolist()], key=abs, reverse=True)


def _group(values: Floats, most_below: int, most_above: int) -> tuple[int, int]:
    """The fewest values at the low and the high end that lie apart from the rest."""
    if (count := len(values)) < 2:
        return 0, 0
    below, above = np.indices((most_below + 1, most_above + 1)).reshape(2, -1)
    # Several flags need a range of other samples to lie apart from.
    usable = (below + above == 1) | ((below + above > 1) & (below + above < count - 1))
    below, above = below[usable], above[usable]
    rest = values[count - 1 - above] - values[below]

    def lie_apart(ascending: Floats, number: Array) -> Array:
        gap, span = ascending[number] - ascending[number - 1], ascending[number - 1] - ascending[0]
        return np.asarray((number == 0) | (gap > FAR * rest) | ((gap > rest) & (span < TIGHT * gap)))

    found = np.flatnonzero(lie_apart(values, below) & lie_apart(-values[::-1], above))
    if len(found) == 0:
        return 0, 0
    # Of two values, the one further from zero is the flag.
    best = min(found, key=lambda at: (below[at] + above[at], -abs(values[-1 if above[at] else 0])))
    return int(below[best]), int(above[best])
