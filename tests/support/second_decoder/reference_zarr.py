"""A reader of Zarr arrays, from docs/format.md and Zarr 3's specification. It uses neither xcodec nor Zarr."""

import json

import imagecodecs
import numpy as np

from tests.support.second_decoder import reference_file

ABSENT = 2**64 - 1


def chunk(data, shape, dtype):
    return reference_file.fitted(data, shape or (1,), dtype).reshape(shape)


def assembled(shape, sides, fill, fetch, codecs):
    """`fetch` gives the bytes at a place in the grid of chunks, or None."""
    grid = [-(-length // side) for length, side in zip(shape, sides, strict=True)]
    samples = np.full(np.multiply(grid, sides).astype(int), fill)
    for place in np.ndindex(*grid):
        if (data := fetch(place)) is not None:
            region = tuple(slice(at * side, (at + 1) * side) for at, side in zip(place, sides, strict=True))
            samples[region] = decoded(data, sides, fill, codecs)
    return samples[(*map(slice, shape), ...)]


def decoded(data, shape, fill, codecs):
    (name, settings), last = (codecs[0]["name"], codecs[0].get("configuration")), codecs[-1]["name"]
    if last == "zstd":
        return decoded(imagecodecs.zstd_decode(data), shape, fill, codecs[:-1])
    if name == "transpose":
        order = settings["order"]
        return decoded(data, tuple(shape[axis] for axis in order), fill, codecs[1:]).transpose(np.argsort(order))
    if name == "sharding_indexed":
        sides = tuple(settings["chunk_shape"])
        grid = np.floor_divide(shape, sides)
        index = np.frombuffer(data[-16 * grid.prod() - 4 : -4], "<u8").reshape(*grid, 2)

        def fetch(place):
            start, length = index[place].tolist()
            return None if start == ABSENT else data[start : start + length]

        return assembled(shape, sides, fill, fetch, settings["codecs"])
    assert name == last == "xcodec"
    return chunk(data, shape, fill.dtype)


def read(folder):
    array = json.loads((folder / "zarr.json").read_text())
    sides = tuple(array["chunk_grid"]["configuration"]["chunk_shape"])

    def fetch(place):
        path = folder.joinpath("c", *map(str, place))
        return path.read_bytes() if path.exists() else None

    fill = np.array(float(array["fill_value"]), array["data_type"])
    return assembled(array["shape"], sides, fill, fetch, array["codecs"])
