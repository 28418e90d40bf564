# Frozen: released files depend on what this module computes.
"""The mosaic's payload: the steps, the colour basis, and each panel with its filter weights."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcodec.container.fields import Buffer, Reader
from xcodec.errors import DamagedError
from xcodec.legacy.mosaic import panel
from xcodec.legacy.mosaic.tiles import Group, Steps
from xcodec.methods.mosaic.format.deblocking import ESTIMATES
from xcodec.methods.mosaic.format.tiles import COARSEST_STEP, FINEST_STEP, Window, extent, panels
from xcodec.model.arrays import Integers
from xcodec.runtime import Runtime

STEPS = struct.Struct("<ff")


@dataclass(frozen=True)
class Mosaic:
    """Everything that is stored. The lists have one entry a panel."""

    steps: Steps
    basis: Integers  # (channels, channels)
    windows: list[Window]
    groups: list[list[Group]]
    weights: Sequence[Integers]  # (channels, ESTIMATES)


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
        parts.append((reader.field(), (channels, *extent(window))))
    reader.finish()
    groups = runtime.map("unpacking", lambda part: panel.unpack(*part), parts)
    return Mosaic(Steps(*steps), basis, windows, groups, weights)
