"""Every method, under its number in the container. A method's modules are loaded when a file needs them."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

if TYPE_CHECKING:
    import numpy as np

    from xcodec.container.fields import Buffer
    from xcodec.methods.coder import Coder
    from xcodec.methods.contents import Contents
    from xcodec.model.arrays import Array
    from xcodec.model.chunks import Blocks, ChunkGrid
    from xcodec.runtime import Runtime


class Decoder(Protocol):
    """What a method's decoding module has. For a method of `images`, a shape is (height, width, channels)."""

    def decode(self, data: "Buffer", shape: tuple[int, ...], dtype: "np.dtype[Any]", runtime: "Runtime") -> "Array": ...

    def boxes(self, data: "Buffer", shape: tuple[int, ...], dtype: "np.dtype[Any]") -> "tuple[ChunkGrid, Blocks]": ...

    def describe(self, data: "Buffer", shape: tuple[int, ...]) -> "Contents": ...


@dataclass(frozen=True)
class Method:
    number: int
    name: str
    decoder_module: str | None = None  # None if it is no lossy method.
    search_module: str | None = None  # It has a subclass of `Coder`, named `Search`.
    images: bool = False  # It takes only one 8-bit image, of up to four channels.
    drifts: bool = False  # Its last bits depend on the machine, so under a residual it decodes to unrounded float32.
    boxed: bool = False  # It decodes box by box, so its module has `boxes` in place of `decode`.

    def decoder(self) -> Decoder:
        return cast(Decoder, import_module(f"xcodec.{self.decoder_module}"))

    def search(self) -> "type[Coder]":
        return cast("type[Coder]", import_module(f"xcodec.methods.{self.search_module}").Search)


EXACT = Method(0, "exact")
RESIDUAL = Method(4, "residual")  # A residual with no lossy layer under it.
PATCHWORK = Method(7, "patchwork")  # Other files, each in its place.
METHODS = (
    EXACT,
    RESIDUAL,
    PATCHWORK,
    Method(1, "paper", "methods.paper.format.rebuild", "paper.search.encoder", images=True, drifts=True),
    Method(5, "mosaic", "methods.mosaic.format.rebuild", "mosaic.search.encoder", images=True, drifts=True),
    Method(6, "bands", "methods.bands.format.rebuild", "bands.search.encoder", boxed=True),
    Method(2, "mosaic", "legacy.mosaic.rebuild", images=True, drifts=True),
    Method(3, "bands", "legacy.bands"),
)
BY_NUMBER = {method.number: method for method in METHODS}
# Those that a caller can ask for.
BY_NAME = {method.name: method for method in METHODS if method.search_module}
