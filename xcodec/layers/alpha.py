# Frozen: released files depend on what this module computes.
"""Alpha, wherever it lies among the bands. It is stored exactly, and tells which pixels can be seen."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xcodec.coding import exact
from xcodec.coding.layout import Layout
from xcodec.container.fields import Buffer
from xcodec.model.arrays import Array, Mask
from xcodec.model.raster import AlphaBands
from xcodec.runtime import Runtime


def visible(samples: Array, bands: AlphaBands) -> Mask:
    """Broadcasts to the samples, with or without their alpha."""
    return np.asarray((samples.take(bands.indices, bands.axis) > 0).all(bands.axis, keepdims=True))


def encode(samples: Array, bands: AlphaBands, store: Callable[[Array, Layout], bytes]) -> bytes:
    """`store` is the encoder of exact storage."""
    planes = np.moveaxis(samples.take(bands.indices, bands.axis), bands.axis, 0)
    planes = planes.reshape(_stored_shape(samples.shape, bands))
    return store(planes, Layout(planes.ndim - 2, planes.ndim - 1))


def restore(data: Buffer, colours: Array, bands: AlphaBands, runtime: Runtime) -> Array:
    """The colour samples with their alpha among them."""
    shape: list[Any] = list(colours.shape)
    shape[bands.axis] += len(bands.indices)
    planes = exact.decode(data, _stored_shape(tuple(shape), bands), colours.dtype, runtime)
    samples = np.empty(shape, colours.dtype)
    by_band = np.moveaxis(samples, bands.axis, 0)
    by_band[list(bands.indices)] = planes.reshape(-1, *by_band.shape[1:])
    by_band[np.delete(np.arange(len(by_band)), bands.indices)] = np.moveaxis(colours, bands.axis, 0)
    return samples


def _stored_shape(shape: tuple[int, ...], bands: AlphaBands) -> tuple[int, ...]:
    others = (*shape[: bands.axis], *shape[bands.axis + 1 :])
    return others if len(bands.indices) == 1 and len(others) > 1 else (len(bands.indices), *others)
