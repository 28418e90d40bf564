"""The order of a series' files in their volume."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from xcodec.files.dicom import tags
from xcodec.files.dicom.elements import DataSet
from xcodec.runtime.immutable import immutable

# Scanners round directions' cosines and positions differently from file to file. The second is in millimetres.
SAME_DIRECTION, SAME_PLACE = 1e-3, 1e-2


@immutable
class Place:
    """`time` orders the files at one position, and all files if they have no common orientation."""

    orientation: tuple[float, ...]
    position: tuple[float, ...]
    time: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, attributes: DataSet) -> "Place":
        time = tuple(map(attributes.numbers, (tags.TEMPORAL_POSITION, tags.INSTANCE_NUMBER)))
        return cls(attributes.numbers(tags.ORIENTATION), attributes.numbers(tags.POSITION), time)


def arranged(places: Sequence[Place]) -> tuple[list[int], tuple[int, ...]]:
    """The files' order, and the shape that they fill: (times, positions) if every position comes equally often."""
    order, depths = sorted(range(len(places)), key=lambda each: places[each].time), _depths(places)
    if depths is None:
        return order, (len(places),)
    rising = np.argsort(depths)
    steps = np.cumsum(np.diff(np.take(depths, rising), prepend=min(depths)) > SAME_PLACE)
    levels, seen, visits = dict(zip(rising.tolist(), steps.tolist(), strict=True)), Counter[int](), {}
    for each in order:
        visits[each] = seen[levels[each]]
        seen[levels[each]] += 1
    order.sort(key=lambda each: (visits[each], levels[each]))
    return order, (seen[0], len(seen)) if len(set(seen.values())) == 1 else (len(places),)


def _depths(places: Sequence[Place]) -> list[float] | None:
    """The positions along the slices' normal, if they are parallel."""
    if any(len(each.orientation) != 6 or len(each.position) != 3 for each in places):
        return None
    orientations = np.array([each.orientation for each in places])
    if not abs(orientations - orientations[0]).max() <= SAME_DIRECTION:
        return None
    normal = np.cross(orientations[0, :3], orientations[0, 3:])
    return [float(normal @ each.position) for each in places]
