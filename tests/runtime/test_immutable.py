import pickle
from dataclasses import field, replace

from xcodec.runtime.immutable import immutable


@immutable
class Point:
    x: int
    y: int = 0
    note: str = field(default="", compare=False, repr=False)


@immutable
class Pixel(Point):
    pass


def test_it_compares_hashes_and_shows_itself_like_a_frozen_dataclass():
    assert Point(1, 2, "a") == replace(Point(1), y=2) == pickle.loads(pickle.dumps(Point(1, 2)))
    assert Point(1, 2) != Point(2, 1) and Point(1, 2) != Pixel(1, 2) and Point(1, 2) != (1, 2)
    assert len({Point(1, 2, "a"), Point(1, 2, "b"), Point(2, 1)}) == 2 and repr(Pixel(1, 2, "a")) == "Pixel(x=1, y=2)"
