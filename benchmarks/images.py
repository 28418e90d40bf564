"""Size and time on 8-bit images, beside JPEG, WebP, JPEG 2000 and AVIF. Every round trip is verified.

python -m benchmarks.images [FOLDER] [--psnr 32 40] [--ablation] [--each] [--plot OUT.png]
"""

import argparse
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import xcodec
from benchmarks.common import SAMPLES, geometric_mean, photographs, print_table, timed
from benchmarks.peers import match, psnr
from xcodec.coding import jpegxl
from xcodec.coding.exact_search import looks_drawn
from xcodec.methods.mosaic.search import encoder, weights
from xcodec.methods.mosaic.search.crosses import swept
from xcodec.methods.mosaic.search.even import even_skeletons, flat, full_rank
from xcodec.methods.mosaic.search.thin import thin_crosses
from xcodec.model.arrays import Array, even_picks
from xcodec.model.limits import MAX_SAMPLES
from xcodec.pipeline.summary import summarise
from xcodec.runtime import Runtime
from xcodec.study import sweep
from xcodec.study.peers import photograph_peers, save

Change = Callable[[], AbstractContextManager[Any]]


def only(*families: Any, trellis_coded: bool = False) -> Change:
    """The default encoder with other candidates: one list for each tile size."""
    return lambda: patch.object(encoder, "default_effort", lambda _: encoder.Effort(families, trellis_coded))


# Each variant's options, and what is changed in the encoder for it.
VARIANTS: dict[str, tuple[dict[str, Any], Change]] = {
    "paper": ({"method": "paper"}, nullcontext),
    "default": ({}, nullcontext),
    "best": ({"best": True}, nullcontext),
}
ABLATIONS: dict[str, tuple[dict[str, Any], Change]] = {
    "full rank": ({}, only([full_rank])),
    "no maxvol": ({}, only([flat, full_rank])),
    "JPEG blocks": ({"method": "mosaic", "blocks": "jpeg"}, nullcontext),
    "no deblocking": ({}, lambda: patch.object(weights, "fit", lambda _, source, __: np.zeros((len(source), 2), "i1"))),
    "with even": ({}, only([flat, full_rank, even_skeletons, swept])),
    "with thin": ({}, only([flat, full_rank, thin_crosses, swept])),
    "trellis-coded": ({}, only([flat, full_rank, swept], trellis_coded=True)),
}


@dataclass
class Measured:
    """One codec on one image. A peer's time is that of its search."""

    size: float
    encoding: float | None = None
    decoding: float | None = None
    excess: float | None = None
    tiles: Counter[str] = field(default_factory=Counter)


def measure(
    samples: Array, target: float, variants: dict[str, tuple[dict[str, Any], Change]], repeats: int
) -> dict[str, Measured]:
    found: dict[str, Measured] = {}
    for name, peers in photograph_peers(samples).items():
        for peer in peers:
            reached, seconds = timed(partial(match, peer, samples, target), repeats if name == "AVIF" else 1)
            if reached and (name not in found or reached.size < found[name].size):
                found[name] = Measured(reached.size, seconds, timed(partial(peer.decode, reached.data), 3)[1])
                if name == "JPEG":
                    repacked = reached.size * len(jpegxl.repack_jpeg(reached.data)) / len(reached.data)
                    found["JPEG, repacked"] = Measured(repacked)
    lossless = len(save(samples, "WEBP", lossless=True, quality=25, method=1))
    if "WebP" not in found or lossless < 2.5 * found["WebP"].size or looks_drawn(samples):  # The best takes seconds.
        lossless = len(save(samples, "WEBP", lossless=True, quality=100, method=6))
    found["WebP or lossless WebP"] = Measured(min(lossless, found["WebP"].size if "WebP" in found else lossless))
    for name, (options, change) in variants.items():
        with change():
            data, encoding = timed(
                partial(xcodec.encode, samples, target, threads=1, **options),
                repeats if name in ("default", "best") else 1,
            )
        decoded, decoding = timed(partial(xcodec.decode, data, threads=1), 3)
        excess = psnr(samples, decoded) - target
        assert excess >= 0, f"{name} misses the target"
        found[name] = Measured(len(data), encoding, decoding, excess, Counter(summarise(data, MAX_SAMPLES).tiles))
    return found


def report(results: dict[str, dict[str, Measured]], target: float, each: bool) -> None:
    def ratios(name: str, base: str, what: str = "size") -> dict[str, float]:
        pairs = {image: [getattr(row.get(key), what, None) for key in (name, base)] for image, row in results.items()}
        return {image: ours / theirs for image, (ours, theirs) in pairs.items() if ours and theirs}

    def cell(values: dict[str, float]) -> str:
        return f"{geometric_mean(values.values()):.3f} ({max(values.values()):.2f})" if values else ""

    names = list(dict.fromkeys(name for row in results.values() for name in row))
    rows = []
    for name in names:
        sizes = ratios(name, "JPEG")
        cells = [cell(ratios(name, base)) for base in ("WebP or lossless WebP", "default")]
        times = cell(ratios(name, "AVIF", "encoding")), cell(ratios(name, "JPEG 2000", "decoding"))
        rows.append([name, cell(sizes), max(sizes, key=sizes.__getitem__, default=""), *cells, *times])
    head = "codec", "to JPEG", "worst", "to WebP", "to default", "encoding", "decoding"
    print_table(f"{len(results)} images at {target:g} dB: geometric mean (largest)", head, rows)
    for name in ("default", "best"):
        ours = [row[name] for row in results.values()]
        tiles = sum((one.tiles for one in ours), Counter[str]())
        excesses = [one.excess or 0 for one in ours if one.tiles]
        seconds = [geometric_mean(getattr(one, what) for one in ours) for what in ("encoding", "decoding")]
        print(f"\n{name}: {seconds[0]:.2f} s to encode, {seconds[1]:.3f} s to decode,", end=" ")
        print(f"{min(excesses, default=0):.3f} to {max(excesses, default=0):.3f} dB above the target;", end=" ")
        print(", ".join(f"{count} {kind}" for kind, count in tiles.most_common()), f"of {tiles.total()} tiles")
    if each:
        sizes_by_image = [
            [image, *(round(row[name].size) if name in row else "" for name in names)] for image, row in results.items()
        ]
        print_table("Bytes", ["image", *names], sizes_by_image)


def plot(images: dict[str, Array], path: Path) -> None:
    """Rate-distortion curves for up to four of the images, evenly picked."""
    from matplotlib.figure import Figure

    from xcodec.study import plots

    names = [list(images)[index] for index in even_picks(len(images), min(4, len(images)))]
    figure = Figure(figsize=(11, 8), layout="constrained")
    for name, axes in zip(names, figure.subplots(2, 2).flat, strict=False):
        plots.draw_sizes(axes, sweep.by_size(np.atleast_3d(images[name]), Runtime()))
        axes.set_title(name)
    path.write_bytes(plots.rendered(figure))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=SAMPLES)
    parser.add_argument("--psnr", type=float, nargs="*", default=[32, 40])
    parser.add_argument("--ablation", action="store_true", help="add and remove the parts of the mosaic, one by one")
    parser.add_argument("--no-paper", action="store_true", help="leave out the method paper, which is slow when large")
    parser.add_argument("--each", action="store_true", help="list every image's sizes")
    parser.add_argument("--plot", type=Path, help="where to draw rate-distortion curves")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each timed encoder, of which the least counts")
    given = parser.parse_args()
    images = photographs(given.folder)
    variants = VARIANTS | (ABLATIONS if given.ablation else {})
    if given.no_paper:
        del variants["paper"]
    xcodec.encode(np.eye(64, dtype=np.uint8))  # Imports are not timed.
    with threadpool_limits(1):
        for target in given.psnr:
            report(
                {name: measure(samples, target, variants, given.repeats) for name, samples in images.items()},
                target,
                given.each,
            )
        if given.plot:
            plot(images, given.plot)


if __name__ == "__main__":
    main()
