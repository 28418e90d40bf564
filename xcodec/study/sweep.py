"""Quality against rank for the paper's cross, and against bytes for every method."""

import contextlib
import math
from collections.abc import Iterable

import numpy as np

from xcodec import container
from xcodec.container import Section
from xcodec.container.header import Header
from xcodec.errors import InputError
from xcodec.files import writing
from xcodec.measures import quality
from xcodec.measures.quality import Reference
from xcodec.methods.paper.format import rebuild
from xcodec.methods.paper.search.encoder import Channel, pack
from xcodec.methods.table import BY_NAME
from xcodec.model.arrays import Array
from xcodec.model.options import Options
from xcodec.model.raster import Colour, Metadata, Raster, Source, from_array, image_shape, widened
from xcodec.pipeline import encoder
from xcodec.pipeline.arithmetic import arithmetic
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable
from xcodec.study.peers import photograph_peers

# Ranks in the table, as shares of full rank. Most of the change is at the low end.
SHARES = (0, 1 / 128, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1)
TARGETS = (26, 29, 32, 36, 40, 44)
PEER_POINTS = 16
# Each curve's method, and whether it is --best.
METHODS = {"xcodec": ("mosaic", False), "xcodec --best": ("mosaic", True), "xcodec --method paper": ("paper", False)}


@immutable
class Row:
    """What `--method paper --blocks exact` gives at one rank, and the most that any matrix of that rank can."""

    rank: int
    stored_fraction: float
    psnr: float
    svd_psnr: float
    bytes: int
    max_error: float
    mean_error: float


@immutable
class Point:
    bytes: int
    psnr: float


def image_samples(raster: Raster) -> Array:
    """The colour samples as a viewer shows them, shaped (height, width, channels)."""
    raster = widened(writing.shown(raster))
    samples = raster.colour_samples
    shape = image_shape(samples.shape, samples.dtype, raster.colour) if samples.ndim > 1 else None
    if shape is None:
        raise InputError(f"with no target, sweep takes one 8-bit image, not {samples.dtype} of shape {samples.shape}")
    return samples.reshape(shape)


def by_rank(samples: Array, runtime: Runtime) -> list[Row]:
    height, width, _ = samples.shape
    planes = np.moveaxis(samples, 2, 0)
    header = Header(BY_NAME["paper"].number, samples.shape, samples.dtype, Colour.NONE, Source.IMAGE, Metadata())
    rows, reference = [], Reference.of(samples)
    with arithmetic():
        channels = [Channel(plane, Reference.of(plane), None, runtime) for plane in planes]
        powers = np.square(np.linalg.svdvals(planes.astype(np.float64))).sum(axis=0)
        for rank in runtime.track("ranks", sorted({max(1, round(share * min(height, width))) for share in SHARES})):
            crosses = [channel.candidate(rank, None).cross for channel in channels]
            payload = b"".join(pack(cross, None) for cross in crosses)
            errors = reference.errors(rebuild.decode(payload, samples.shape, samples.dtype, runtime))
            size = len(container.pack(header, {Section.PAYLOAD: payload}))
            limit = quality.decibels(255, float(powers[rank:].sum()) / samples.size)
            stored = sum(cross.column_block.size + cross.row_block.size for cross in crosses) / samples.size
            rows.append(Row(rank, stored, reference.quality(errors).psnr, limit, size, errors.largest, errors.mean(1)))
    return rows


def by_size(samples: Array, runtime: Runtime, targets: Iterable[float] = TARGETS) -> dict[str, list[Point]]:
    """A curve for each of xcodec's methods and each peer that can take the image."""
    plain = samples[:, :, 0] if samples.shape[2] == 1 else samples
    raster = from_array(plain) if samples.shape[2] in (1, 3) else Raster(samples)
    curves: dict[str, list[Point]] = {name: [] for name in METHODS}
    for target in runtime.track("xcodec's curves", list(targets)):
        for name, (method, best) in METHODS.items():
            encoded = encoder.encode(raster, Options(target, method=method, best=best), Runtime(runtime.threads))
            curves[name].append(Point(len(encoded.data), encoded.quality.psnr))
    peers = list(photograph_peers(plain).items()) if samples.shape[2] in (1, 3) else []
    for name, variants in runtime.track("other codecs", peers):
        points = []
        for peer in variants:
            # Closer towards the ends, where a step of the setting changes most.
            shares = (1 - np.cos(np.linspace(0, np.pi, PEER_POINTS))) / 2
            for index in np.rint(shares * (len(peer.settings) - 1)).astype(int):
                with contextlib.suppress(OSError, ValueError, RuntimeError):  # Each has sizes that it refuses.
                    data = peer.encode(plain, peer.settings[index])
                    points.append(Point(len(data), Reference.of(plain).measure(peer.decode(data)).psnr))
        curves[name] = points
    return {name: _frontier(points) for name, points in curves.items()}


def _frontier(points: list[Point]) -> list[Point]:
    """The lossy points that no smaller file beats."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda each: each.bytes):
        if (kept[-1].psnr if kept else -math.inf) < point.psnr < math.inf:
            kept.append(point)
    return kept
