"""Zarr arrays with each arrangement of codecs."""

import pytest
import zarr
from zarr.codecs import Crc32cCodec, TransposeCodec

from tests.support import clouds

SERIES = 270 + 20 * clouds((6, 20, 24), "f4")
SIDES = (4, 12, 12)
# Zarr shows the codec its partial writes in the first two, and merges them itself in the others.
PIPELINES = {
    "plain": {},
    "sharded": {"shards": (8, 24, 24)},
    "compressed": {"compressors": "auto"},
    "transposed": {"filters": [TransposeCodec(order=(2, 0, 1))]},
    "sharded and compressed": {"shards": (8, 24, 24), "compressors": [Crc32cCodec()]},
}
# A warning that a coarse target does harm is no failure.
layout_warnings_fail = pytest.mark.filterwarnings("error:xcodec", "ignore:xcodec. in one write", "ignore:Numcodecs")
each_pipeline = pytest.mark.parametrize("pipeline", PIPELINES.values(), ids=PIPELINES)
both_paths = pytest.mark.parametrize("pipeline", [{}, PIPELINES["compressed"]], ids=["plain", "compressed"])


def create(like, codec, store=None, **options):
    options = {"shape": like.shape, "chunks": like.shape, "compressors": None} | options
    return zarr.create_array({} if store is None else store, dtype=like.dtype, serializer=codec, **options)


def stored(samples, codec, **options):
    """The decoded array, and the bytes of each chunk."""
    store = {}
    array = create(samples, codec, store, **options)
    array[...] = samples
    return array[...], [data.to_bytes() for key, data in sorted(store.items()) if key != "zarr.json"]
