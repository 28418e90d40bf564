"""Lossless size and time on stacks and deep images, beside JPEG XL, JPEG-LS, pcodec and zstd with shuffle.

python -m benchmarks.lossless [PATH...] [--best] [--repeats N]

A path is a file or a folder. Each peer runs at its default effort, in the order of the axes that gives it the fewest
bytes. Times are the processor's, on one thread. All round trips are verified.
"""

import argparse
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from threadpoolctl import threadpool_limits

import xcodec
from benchmarks.common import SAMPLES, geometric_mean, print_table, timed
from benchmarks.stacks import arrays
from xcodec.coding.keys import to_keys
from xcodec.model.arrays import Array


@dataclass(frozen=True)
class Peer:
    """It codes a 2-D image. `takes` lists the sample types, if it cannot take all."""

    name: str
    encode: Callable[[Array], bytes | bytearray]
    decode: Callable[[bytes | bytearray, Array], Array]  # Also given the image, for its shape and type.
    takes: tuple[str, ...] = ()


PEERS = (
    Peer(
        "JPEG XL",
        partial(imagecodecs.jpegxl_encode, lossless=True, numthreads=1),
        lambda data, _: imagecodecs.jpegxl_decode(data, numthreads=1),
        ("uint8", "uint16", "float32"),
    ),
    Peer("JPEG-LS", imagecodecs.jpegls_encode, lambda data, _: imagecodecs.jpegls_decode(data), ("uint8", "uint16")),
    Peer(
        "pcodec",
        imagecodecs.pcodec_encode,
        lambda data, like: imagecodecs.pcodec_decode(data, like.shape, like.dtype),
    ),
    Peer(
        "zstd with shuffle",
        lambda image: imagecodecs.zstd_encode(image.view(np.uint8).reshape(-1, image.itemsize).T.tobytes()),
        lambda data, like: np.frombuffer(imagecodecs.zstd_decode(data), np.uint8).reshape(like.itemsize, -1).T,
    ),
)


def images(samples: Array) -> Iterator[Array]:
    """The planes one under another, for each choice of the planes' two axes. Integers start at 0."""
    if samples.dtype.kind == "i":
        samples = to_keys(samples) - to_keys(samples).min()
    for plane in itertools.permutations(range(samples.ndim), min(samples.ndim, 2)):
        moved = np.moveaxis(samples, plane, range(-len(plane), 0))
        yield np.ascontiguousarray(moved.reshape(-1, moved.shape[-1]), moved.dtype.name)


def best_image(peer: Peer, samples: Array) -> tuple[int, Array] | None:
    """The fewest bytes, and the image that gives them."""
    usable = (image for image in images(samples) if not peer.takes or image.dtype.name in peer.takes)
    found = min(((peer.encode(image), image) for image in usable), key=lambda each: len(each[0]), default=None)
    if found is None:
        return None
    data, image = found
    assert peer.decode(data, image).tobytes() == image.tobytes(), peer.name
    return len(data), image


def measure(samples: Array, best: bool, repeats: int) -> dict[str, float]:
    encode = partial(xcodec.encode, samples, max_error=0, best=best, threads=1)
    data, theirs = encode(), {peer: best_image(peer, samples) for peer in PEERS}
    assert xcodec.decode(data).tobytes() == samples.tobytes()
    steps: list[Callable[[], object]] = [encode, partial(xcodec.decode, data, threads=1)]
    if jpeg_xl := theirs[PEERS[0]]:
        steps.append(partial(PEERS[0].encode, jpeg_xl[1]))
    # In turn, so that a slow spell of the machine meets both sides.
    runs = [[timed(step, clock=time.process_time)[1] for step in steps] for _ in range(repeats)]
    encoding, decoding, *their_encoding = np.min(runs, axis=0).tolist()
    return {
        "bits a sample": 8 * len(data) / samples.size,
        **{f"of {peer.name}": len(data) / found[0] for peer, found in theirs.items() if found},
        "encoding, ns a sample": 1e9 * encoding / samples.size,
        "decoding, ns a sample": 1e9 * decoding / samples.size,
        **({"encoding, times JPEG XL's": encoding / their_encoding[0]} if their_encoding else {}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", type=Path, nargs="*", default=[SAMPLES])
    parser.add_argument("--best", action="store_true")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    with threadpool_limits(1):
        results = {path.stem: measure(each, given.best, given.repeats) for path, each in arrays(given.paths).items()}
    head = max((list(row) for row in results.values()), key=len)
    columns = {key: [row[key] for row in results.values() if key in row] for key in head}
    for name, summary in (("geometric mean", geometric_mean), ("worst", max)):
        results[name] = {key: summary(column) for key, column in columns.items()}
    rows = (
        [name, *(f"{row[key]:.{0 if row[key] > 40 else 3}f}" if key in row else "" for key in head)]
        for name, row in results.items()
    )
    print_table("Without loss", ["file", *head], rows)


if __name__ == "__main__":
    main()
