"""The decoder of the libjxl that imagecodecs has loaded.

imagecodecs tells neither an image's size beforehand nor its profile, and cannot limit the decoder's memory.
"""

import ctypes
import importlib
from collections.abc import Iterator
from ctypes import c_size_t, c_void_p
from typing import Any

import numpy as np

from xcodec.errors import InputError, TooLargeError
from xcodec.model.arrays import Array

# From libjxl's decode.h: what the decoder can report.
SUCCESS, NEEDS_BUFFER, BASIC_INFO, COLOUR_ENCODING, FRAME, FULL_IMAGE = 0, 5, 0x40, 0x100, 0x400, 0x1000
# Room for any of the structures that libjxl fills, in 32-bit words.
STRUCTURE_WORDS = 128
ALLOCATE, FREE = ctypes.CFUNCTYPE(c_void_p, c_void_p, c_size_t), ctypes.CFUNCTYPE(None, c_void_p, c_void_p)


class Decoder:
    """With a `budget` in bytes, libjxl calls back into Python to allocate.

    That must not happen on the main thread, where a signal could raise an exception inside the callback.
    """

    def __init__(self, data: bytes, budget: int | None = None) -> None:
        self._library = ctypes.CDLL(importlib.import_module("imagecodecs._jpegxl").__file__)
        if not hasattr(self._library, "JxlDecoderCreate"):
            raise InputError(
                "this build of imagecodecs hides the size and the profile of JPEG XL; convert it with djxl"
            )
        self._data, self._budget, self._refused = data, budget or 0, False
        self._blocks: dict[int, Array] = {}
        self._callbacks = ALLOCATE(self._allocate), FREE(self._free)
        manager = (c_void_p * 3)(None, *(ctypes.cast(each, c_void_p) for each in self._callbacks))
        self._library.JxlDecoderCreate.restype = c_void_p
        self._handle = c_void_p(self._library.JxlDecoderCreate(manager if budget else None))
        if not self._handle:
            raise MemoryError

    def close(self) -> None:
        self.call("Destroy")

    def call(self, name: str, *arguments: Any) -> bool:
        """Whether the function `JxlDecoder<name>` succeeded."""
        return bool(getattr(self._library, f"JxlDecoder{name}")(self._handle, *arguments) == SUCCESS)

    def structure(self, name: str, *arguments: Any) -> list[int]:
        """The 32-bit words that a function fills in, or zeros if it fails."""
        words = (ctypes.c_uint32 * STRUCTURE_WORDS)()
        return list(words) if self.call(name, *arguments, words) else [0] * STRUCTURE_WORDS

    def events(self, wanted: int) -> Iterator[int]:
        self.call("SubscribeEvents", wanted)
        self.call("SetInput", self._data, c_size_t(len(self._data)))
        self.call("CloseInput")
        while (event := self._library.JxlDecoderProcessInput(self._handle)) != SUCCESS:
            if self._refused:
                raise TooLargeError("it needs more memory than there is, or than an image of its declared size can")
            if not (event & wanted or event == NEEDS_BUFFER):
                raise InputError("the JPEG XL file is truncated or damaged")
            yield event

    def _allocate(self, _: int | None, size: int) -> int | None:
        try:
            if size > self._budget:
                raise MemoryError
            block = np.empty(size, np.uint8)
        except MemoryError:
            self._refused = True
            return None
        self._budget -= size
        self._blocks[block.ctypes.data] = block
        return int(block.ctypes.data)

    def _free(self, _: int | None, address: int | None) -> None:
        if address:
            self._budget += self._blocks.pop(address).size
