"""From a mosaic to samples."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from xcodec.arrays import Array, Floats, Integers
from xcodec.methods.contents import Contents
from xcodec.methods.mosaic import colour, payload, smoothing, synthesis
from xcodec.methods.mosaic.tiles import Group, Kind, Steps, Window, padded, paste
from xcodec.runtime import Runtime
from xcodec.wire import Buffer


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    """Samples shaped (height, width, channels): uint8, or the float32 from which those are rounded."""
    mosaic = payload.unpack(data, shape, runtime)
    planes, samples = empty_planes(shape), np.empty(shape, dtype)

    def paint_panel(number: int) -> None:
        paint(planes, mosaic.windows[number], mosaic.groups[number], mosaic.steps)

    def finish_panel(number: int) -> None:
        window, weights = mosaic.windows[number], mosaic.weights[number]
        values = finish(planes, window, mosaic.steps, mosaic.basis, lambda channel, _: weights[channel])
        height, width, _ = samples[window].shape
        samples[window] = (np.rint(values, out=values) if dtype == np.uint8 else values)[:height, :width]

    runtime.map("rebuilding", paint_panel, range(len(mosaic.windows)))
    runtime.map("smoothing", finish_panel, range(len(mosaic.windows)))
    return samples


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    stored = payload.unpack(data, shape, Runtime())
    areas, ranks = np.zeros((2, len(stored.basis)))
    entries, census = 0, Counter[str]()
    for group in (group for groups in stored.groups for group in groups):
        kind, counts = group.kind, np.bincount(group.places[:, 0], minlength=len(areas))
        areas += counts * kind.height * kind.width
        ranks += counts * kind.height * kind.width * kind.rank
        row_block = kind.row_block_shape[0] * kind.row_block_shape[1]
        entries += len(group.places) * (kind.down * kind.across + row_block + kind.thin * (kind.height + kind.width))
        census[_tile_class(kind)] += len(group.places)
    return Contents((ranks / areas).tolist(), entries / float(areas.sum()), dict(census.most_common()))


def _tile_class(kind: Kind) -> str:
    if kind.thin:
        return "thin"
    if kind.skeleton != "even":
        return "cross_with_row_block" if kind.row_block else "cross"
    return "full_rank" if kind.full else "even" if kind.down else "flat"


def empty_planes(shape: tuple[int, ...]) -> Floats:
    return np.empty((shape[2], padded(shape[0]), padded(shape[1])), np.float32)


def paint(planes: Floats, window: Window, groups: list[Group], steps: Steps) -> None:
    for group in groups:
        paste(planes[:, *window], group.places, synthesis.tiles(group, steps))


def finish(
    planes: Floats, window: Window, steps: Steps, basis: Integers, weigh: Callable[[int, smoothing.Estimates], Integers]
) -> Floats:
    """A window's unrounded samples. `weigh` gives the weights for a channel's noise estimates."""
    smoothed = planes[:, *window].copy()
    for channel, plane in enumerate(smoothed):
        estimates = smoothing.noise_estimates(planes, channel, window, steps.sheet)
        smoothing.subtract(plane, estimates, weigh(channel, estimates))
    values = colour.from_planes(smoothed, basis)
    return values.clip(0, 255, out=values)
