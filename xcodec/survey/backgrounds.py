"""Backgrounds: zero, or the least or the greatest value, where it fills areas whose neighbours jump to it."""

from dataclasses import astuple

import numpy as np

from xcodec.model.arrays import Array, Mask, partition
from xcodec.runtime.immutable import immutable

# A neighbour jumps to a value if it is this many times as far from it as from the next sample beyond.
JUMP = 2
# The share of its neighbours that must jump, for a value that fills areas, and for scattered zeros. Data that runs
# smoothly into zero, such as rain or counts, stays under a half.
AREA_JUMPS, SCATTERED_JUMPS = 0.6, 0.9
# A value fills areas if this share of its samples are the corner of a square of four.
AREA_SHARE = 0.25
# A plateau is far from a value at this share of the largest distance of any neighbour.
PLATEAU = 0.25
# Fewer samples than this are no background.
FEWEST = 4
# The neighbours that are examined along each axis of a block.
MOST_NEIGHBOURS = 1024


@immutable
class Evidence:
    """For one value: the number of its samples, of squares of them, of its neighbours, and of those that jump."""

    samples: float = 0
    squares: float = 0
    neighbours: float = 0
    jumps: float = 0

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(*(own + more for own, more in zip(astuple(self), astuple(other), strict=True)))

    def is_background(self, *, is_zero: bool, among_floats: bool) -> bool:
        """`among_floats` is for a zero with floats on both sides of it. Measured floats do not fill areas with it."""
        if self.samples < FEWEST:
            return False
        if self.squares >= AREA_SHARE * self.samples:
            return among_floats or self.jumps > AREA_JUMPS * self.neighbours
        return is_zero and self.jumps > SCATTERED_JUMPS * self.neighbours and self.neighbours >= self.samples


def evidence(samples: Array, masked: Mask | None, value: float, band_axis: int | None) -> Evidence:
    """Within the planes of the last two axes that are not the band axis."""
    axes = [axis for axis, side in enumerate(samples.shape) if axis != band_axis and side > 1][-2:]
    planes = np.moveaxis(samples, axes, range(-len(axes), 0))
    hidden = None if masked is None else np.moveaxis(masked, axes, range(-len(axes), 0))
    found = samples == value if masked is None else (samples == value) & ~masked
    if not (count := int(np.count_nonzero(found))) or not axes:
        return Evidence()
    total, found = Evidence(count), np.moveaxis(found, axes, range(-len(axes), 0))
    for block in partition(planes.shape) if count >= FEWEST else ():
        corners = equal = found[block]
        other = ~equal if hidden is None else ~(equal | hidden[block])
        for axis in range(-len(axes), 0):
            corners = np.delete(corners, 0, axis) & np.delete(corners, -1, axis)
            for direction in (1, -1):
                views = (np.moveaxis(each, axis, -1)[..., ::direction] for each in (planes[block], equal, other))
                total += _jumps(value, *views)
        total += Evidence(squares=int(np.count_nonzero(corners)))
    return total


def _jumps(value: float, samples: Array, equal: Mask, other: Mask) -> Evidence:
    """Where the value is followed along the last axis by two other valid samples."""
    borders = equal[..., :-2] & other[..., 1:-1] & other[..., 2:]
    places = np.flatnonzero(borders)
    stride = len(places) // MOST_NEIGHBOURS + 1
    if not len(places):
        return Evidence()
    at = np.unravel_index(places[::stride], borders.shape)
    near, far = samples[..., 1:-1][at].astype(np.float64), samples[..., 2:][at].astype(np.float64)
    # Equal neighbours tell nothing among counts and other coarse data. Among floats, a plateau far from the value does.
    distances = np.abs(near - value)
    differ = (near != far) | ((distances > PLATEAU * distances.max()) & (samples.dtype.kind == "f"))
    jumps = differ & (distances > JUMP * np.abs(far - near))
    return Evidence(neighbours=stride * int(differ.sum()), jumps=stride * int(jumps.sum()))
