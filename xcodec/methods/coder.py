"""A method for pictures, as the encoder sees it."""

from abc import ABC, abstractmethod
from importlib import import_module

from xcodec.measures.quality import Reference
from xcodec.methods.table import Method
from xcodec.model.options import Options
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable


@immutable
class Coder(ABC):
    options: Options
    runtime: Runtime

    @abstractmethod
    def most_rank(self, reference: Reference) -> int: ...

    @abstractmethod
    def to_target(self, reference: Reference, psnr: float | None) -> bytes:
        """The payload whose `Quality.floor` reaches `psnr`, or comes nearest. With no target, the rank sets it."""

    @abstractmethod
    def under_residual(self, reference: Reference, noise: float) -> bytes:
        """A payload with a root-mean-square error of about `noise`."""


def coder_for(method: Method, options: Options, runtime: Runtime) -> Coder:
    search: type[Coder] = import_module(f"xcodec.methods.{method.name}.search.encoder").Search
    return search(options, runtime)
