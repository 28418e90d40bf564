"""From a mosaic to samples."""

from collections.abc import Callable

import numpy as np

from xcodec.arrays import Array, Floats, Integers
from xcodec.methods.mosaic import colour, payload, smoothing, synthesis
from xcodec.methods.mosaic.tiles import Group, Steps, Window, padded, paste
from xcodec.runtime import Runtime
from xcodec.wire import Buffer


def decode(data: Buffer, shape: tuple[int, ...], runtime: Runtime, *, rounded: bool = True) -> Array:
    """Samples shaped (height, width, channels): uint8, or the float32 from which those are rounded."""
    mosaic = payload.unpack(data, shape, runtime)
    planes, samples = empty_planes(shape), np.empty(shape, np.uint8 if rounded else np.float32)

    def paint_panel(number: int) -> None:
        paint(planes, mosaic.windows[number], mosaic.groups[number], mosaic.steps)

    def finish_panel(number: int) -> None:
        window, weights = mosaic.windows[number], mosaic.weights[number]
        values = finish(planes, window, mosaic.steps, mosaic.basis, lambda channel, _: weights[channel])
        height, width, _ = samples[window].shape
        samples[window] = (np.rint(values, out=values) if rounded else values)[:height, :width]

    runtime.map("rebuilding", paint_panel, range(len(mosaic.windows)))
    runtime.map("smoothing", finish_panel, range(len(mosaic.windows)))
    return samples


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
