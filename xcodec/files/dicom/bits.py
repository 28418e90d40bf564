"""A word holds a sample in its low bits. Those above are its sign, or zeros, or in old files overlays."""

from collections.abc import Iterable

import numpy as np

from xcodec.files.stored.dicom import Fill, Storage
from xcodec.model.arrays import Array


def samples_of(words: Array, stored: int) -> Array:
    spare = 8 * words.itemsize - stored
    return np.asarray(words << spare >> spare)


def high_bits_of(words: Array, stored: int) -> Array:
    return np.asarray(words.view(f"u{words.itemsize}") >> stored)


def fill_of(frames: Iterable[Array], stored: int) -> Fill:
    """Every frame is looked at."""
    sign = zeros = True
    for words in frames:
        if words.dtype.kind in "iu" and stored < 8 * words.itemsize:
            sign = sign and np.array_equal(samples_of(words, stored), words)
            zeros = zeros and not high_bits_of(words, stored).any()
    return Fill.SIGN if sign else Fill.ZEROS if zeros else Fill.PART


def words_of(samples: Array, high_bits: Array | None, storage: Storage) -> Array:
    if storage.fill == Fill.SIGN:
        return samples
    words = samples.view(f"u{samples.itemsize}") & (1 << storage.bits_stored) - 1
    return np.asarray(words if high_bits is None else words | high_bits << storage.bits_stored).view(samples.dtype)
