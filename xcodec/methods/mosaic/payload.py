"""The mosaic's payload: the steps, the colour basis, and each panel with its filter weights."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcodec.arrays import Integers
from xcodec.errors import DamagedError
from xcodec.methods.mosaic import panel
from xcodec.methods.mosaic.smoothing import ESTIMATES
from xcodec.methods.mosaic.tiles import Group, Steps, Window, extent, panels
from xcodec.runtime import Runtime
from xcodec.wire import Buffer, Reader, chunk

STEPS = struct.Struct("<ff")
FINEST_STEP, COARSEST_STEP = 0.125, 16384.0


@dataclass(frozen=True)
class Mosaic:
    """Everything that is stored. The lists have one entry a panel."""

    steps: Steps
    basis: Integers  # (channels, channels)
    windows: list[Window]
    groups: list[list[Group]]
    weights: Sequence[Integers]  # (channels, ESTIMATES)


def pack(mosaic: Mosaic, runtime: Runtime) -> bytes:
    def pack_panel(number: int) -> bytes:
        shape = len(mosaic.basis), *extent(mosaic.windows[number])
        return mosaic.weights[number].tobytes() + chunk(panel.pack(mosaic.groups[number], shape))

    parts = runtime.map("packing", pack_panel, range(len(mosaic.windows)))
    return b"".join([STEPS.pack(mosaic.steps.base, mosaic.steps.sheet), mosaic.basis.tobytes(), *parts])


def unpack(data: Buffer, shape: tuple[int, ...], runtime: Runtime) -> Mosaic:
    height, width, channels = shape
    reader = Reader(data, "the mosaic")
    steps = STEPS.unpack(reader.take(STEPS.size))
    if not all(FINEST_STEP <= step <= COARSEST_STEP for step in steps):
        raise DamagedError(f"the quantiser steps {steps} are out of range")
    basis = np.frombuffer(reader.take(channels**2), np.int8).reshape(channels, channels)
    windows, weights, parts = [], [], []
    for window in panels(height, width):
        windows.append(window)
        weights.append(np.frombuffer(reader.take(channels * ESTIMATES), np.int8).reshape(channels, ESTIMATES))
        parts.append((reader.chunk(), (channels, *extent(window))))
    reader.finish()
    groups = runtime.map("unpacking", lambda part: panel.unpack(*part), parts)
    return Mosaic(Steps(*steps), basis, windows, groups, weights)
