# Frozen: released files depend on what this module computes.
"""Every method, under its number in the container. A method's modules are loaded when a file needs them."""

from importlib import import_module
from typing import Any, Protocol, cast

import numpy as np

from xcodec.container.fields import Buffer
from xcodec.methods.contents import Contents
from xcodec.model.arrays import Array
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable


class Decoder(Protocol):
    """What a method's decoding module has. For a method of `images`, a shape is (height, width, channels)."""

    def decode(self, data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array: ...

    def describe(self, data: Buffer, shape: tuple[int, ...]) -> Contents: ...


@immutable
class Method:
    number: int
    name: str
    module: str | None = None  # Its `Decoder`, if it is a lossy method.
    images: bool = False  # It takes only one 8-bit image, of up to four channels.
    drifts: bool = False  # Its last bits depend on the machine, so under a residual it decodes to unrounded float32.

    def decoder(self) -> Decoder:
        return cast(Decoder, import_module(f"xcodec.{self.module}"))


EXACT = Method(0, "exact")
PAPER = Method(1, "paper", "methods.paper.format.rebuild", images=True, drifts=True)
RESIDUAL = Method(4, "residual")  # A residual with no lossy layer under it.
MOSAIC = Method(5, "mosaic", "methods.mosaic.format.rebuild", images=True, drifts=True)
BANDS = Method(6, "bands", "methods.bands.format.rebuild")
PATCHWORK = Method(7, "patchwork")  # Other files, each in its place.
# The numbers 2 and 3 are in `legacy`.
BY_NUMBER = {method.number: method for method in (EXACT, PAPER, RESIDUAL, MOSAIC, BANDS, PATCHWORK)}
# Those that a caller can ask for.
BY_NAME = {method.name: method for method in (PAPER, MOSAIC, BANDS)}
