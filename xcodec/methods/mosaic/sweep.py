"""The rank sweep: every tile takes the candidate of least cost."""

from collections.abc import Callable, Sequence

import numpy as np

from xcodec.arrays import Floats, Integers
from xcodec.methods.mosaic.rate import PRICE
from xcodec.methods.mosaic.tiles import MEAN_DIVISOR, TILE_SIZES, Group, Kind, by_shape, cut, grid

# Bits for a tile's kind and mean. They are what a split must earn back.
TILE_BITS = 12


class Batch:
    """Tiles of one shape, in steps and less their means, with the best offer so far for each."""

    def __init__(self, planes: Floats, places: Integers, flat: Kind, step: float) -> None:
        self.flat, self.places = flat, places
        self.tiles = cut(planes, places, flat.height, flat.width)
        self.tiles *= 1 / step
        self.means = np.rint(self.tiles.mean(axis=(1, 2)) * MEAN_DIVISOR).astype(np.int64)
        self.tiles -= (self.means / MEAN_DIVISOR).astype(np.float32)[:, None, None]
        self.energy = energy(self.tiles)
        self.cost = np.full(len(places), np.inf)
        self._winner = np.zeros(len(places), np.intp)
        self._offers: list[tuple[Integers, Group]] = []

    def group(self, kind: Kind, members: Integers) -> Group:
        return Group(kind, self.places[members], self.means[members])

    def offer(self, members: Integers, group: Group, cost: Floats) -> None:
        better = cost < self.cost[members]
        if better.any():
            self.cost[members[better]] = cost[better]
            self._winner[members[better]] = len(self._offers)
            self._offers.append((members, group))

    def winners(self) -> list[Group]:
        return [group.take(self._winner[members] == number) for number, (members, group) in enumerate(self._offers)]


# A family of candidates makes its offers to a batch.
Family = Callable[[Batch], None]


def energy(tiles: Floats) -> Floats:
    """Summed in float64, since costs are small differences of such sums."""
    return np.asarray(np.einsum("nij,nij->ni", tiles, tiles).sum(axis=1, dtype=np.float64))


def sweep(planes: Floats, step: float, families: Sequence[Sequence[Family]]) -> list[Group]:
    """Plan a panel. `families` has one list for each of the leading `TILE_SIZES` that is to be tried."""
    channels, height, width = planes.shape
    chosen: list[Group] = []
    finer: Floats | None = None
    for size, candidates in reversed(list(zip(TILE_SIZES, families, strict=False))):
        places = grid(channels, height, width, size)
        cost = np.empty((channels, -(-height // size), -(-width // size)))
        groups = []
        for tall, wide, members in by_shape(places, height, width, size):
            batch = Batch(planes, places[members], Kind(size, tall, wide, 0, 0), step)
            for family in candidates:
                family(batch)
            cost.reshape(-1)[members] = batch.cost + PRICE * TILE_BITS
            groups += batch.winners()
        if finer is not None:
            for axis in (1, 2):
                finer = np.add.reduceat(finer, np.arange(0, finer.shape[axis], 2), axis)
            split = finer < cost
            chosen = [group.take(split[_cells(group, size)]) for group in chosen]
            groups = [group.take(~split[_cells(group, size)]) for group in groups]
            cost = np.minimum(cost, finer)
        chosen += groups
        finer = cost
    return sorted((group for group in chosen if len(group.places)), key=lambda group: group.kind)


def _cells(group: Group, size: int) -> tuple[Integers, ...]:
    return tuple((group.places // (1, size, size)).T)
