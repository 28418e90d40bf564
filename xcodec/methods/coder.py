"""A lossy method as the encoder sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from xcodec.coding.layout import Layout
from xcodec.measures.quality import Blocks, Reference
from xcodec.methods.table import Method
from xcodec.model.options import Options
from xcodec.runtime import Runtime

# For a method's unrounded values, the decibels by which their errors could grow and still be allowed.
Margin = Callable[[Blocks], float]


@dataclass(frozen=True)
class Layer:
    """A method's payload. If the method has them at hand, `values` are what it decodes to, unrounded."""

    payload: bytes
    values: Blocks | None = None


@dataclass(frozen=True)
class Coder(ABC):
    """Each `noise` is a root-mean-square error. A layer of None means that the method cannot code so finely."""

    options: Options
    layout: Layout
    runtime: Runtime

    @abstractmethod
    def most_rank(self, reference: Reference) -> int: ...

    @abstractmethod
    def to_target(self, reference: Reference, noise: float | None, margin: Margin) -> Layer | None:
        """The smallest layer whose `margin` is not negative, which should be so at `noise`; or else the nearest.

        A method may go by `noise` alone. With no noise, the rank sets the quality.
        """

    @abstractmethod
    def under_residual(self, reference: Reference, noise: float) -> Layer | None:
        """A layer with about that noise."""


def coder_for(method: Method, options: Options, layout: Layout, runtime: Runtime) -> Coder:
    search: type[Coder] = import_module(f"xcodec.methods.{method.name}.search.encoder").Search
    return search(options, layout, runtime)
