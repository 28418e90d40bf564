"""The encoder of one chunk, by a recipe that `search` has chosen."""

from dataclasses import replace

import numpy as np

from xcodec.coding import masks
from xcodec.coding.keys import from_keys, to_keys
from xcodec.coding.predictive import labels, learning, taps
from xcodec.coding.predictive.chunks import LEAST_POWER, MOST_POWER, Form, from_fixed_point, index_type
from xcodec.coding.predictive.words import Words
from xcodec.container import packing
from xcodec.container.fields import prefixed, varint
from xcodec.model.arrays import Array, Mask, even_picks, spans
from xcodec.runtime.immutable import immutable

# The floats whose exponents show the usual one.
EXPONENT_PICKS = 1001
# A table's entries are predicted from this many before them.
TABLE_TAPS = 4
# So many samples stay in the cache as 64-bit indices.
CACHED_SAMPLES = 1 << 15


@immutable
class Recipe:
    """How to code chunks. A step that does not suit a chunk is left out for it."""

    coder: Form
    model: learning.Model | None = None
    by_value: bool = True  # Floats are predicted by their values, not by their keys, which are like logarithms.
    fill: int | None = None  # The bits of a sample that a mask stands for.
    fixed_point: bool = False
    table: bool = False


def encode(samples: Array, masked: Mask | None, recipe: Recipe) -> bytes:
    """What `chunks.decode_chunk` reads."""
    valid = bits_of(valid_of(samples, masked))
    if not valid.size or valid.min() == valid.max():
        return varint(Form.CONSTANT) + _bytes(valid.ravel()[:1] if valid.size else np.zeros(1, valid.dtype))
    if recipe.fill is not None and (filled := bits_of(samples) == recipe.fill).any():
        rest = encode(samples, filled if masked is None else filled | masked, replace(recipe, fill=None))
        return varint(Form.FILL) + recipe.fill.to_bytes(samples.itemsize, "little") + masks.encode(filled) + rest
    plain = replace(recipe, fill=None, fixed_point=False, table=False)
    if recipe.fixed_point and (found := fixed_point(samples, masked)):
        return varint(Form.FIXED_POINT, found[1] - LEAST_POWER) + encode(found[0], masked, plain)
    if recipe.table:
        table = distinct_keys(valid.view(samples.dtype))
        head = varint(Form.TABLE, len(table)) + prefixed(encode_table(from_keys(table, samples.dtype)))
        return head + encode(indices(samples, table), masked, plain)
    if recipe.coder == Form.LABELS and (words := _key_words(samples)).bits <= labels.MOST_BITS:
        return varint(Form.LABELS) + labels.encode(samples, words)
    if recipe.coder == Form.LEARNING and recipe.model:
        by_value = recipe.by_value and samples.dtype.kind == "f"
        words = (_float_words if by_value else _key_words)(valid.view(samples.dtype))
        return varint(Form.LEARNING) + learning.encode(samples, masked, words, recipe.model)
    planes = np.frombuffer(_bytes(samples), np.uint8).reshape(-1, samples.itemsize).T
    return varint(Form.PACKED) + packing.pack(planes.tobytes(), with_lzma=False)


def encode_table(table: Array) -> bytes:
    model = learning.Model(False, taps.nearest(table.shape, TABLE_TAPS))
    return min((encode(table, None, recipe) for recipe in (Recipe(Form.LEARNING, model), Recipe(Form.PACKED))), key=len)


def bits_of(samples: Array) -> Array:
    """A view in which NaN equals itself, and the two zeros differ."""
    return samples.view(f"u{samples.itemsize}")


def valid_of(samples: Array, masked: Mask | None) -> Array:
    return samples if masked is None else samples[~masked]


def distinct_keys(samples: Array) -> Array:
    """In rising order."""
    flat = samples.ravel("K")
    if flat.itemsize > 2:
        return _runs(np.sort(to_keys(_runs(flat)[0])))[0]
    present = np.zeros(1 << 8 * flat.itemsize, bool)
    for span in spans(len(flat), CACHED_SAMPLES):
        present[to_keys(flat[span]).astype(np.intp)] = True
    return np.flatnonzero(present).astype(f"u{flat.itemsize}")


def indices(samples: Array, table: Array) -> Array:
    """Each sample's place in a table of keys. For a sample that is not there, it is some place."""
    if samples.itemsize <= 2:
        places = np.zeros(1 << 8 * samples.itemsize, index_type(len(table)))
        places[table] = np.arange(len(table))
        return places.take(to_keys(samples))
    heads, starts = _runs(samples)
    found = np.searchsorted(table[:-1], to_keys(heads)).astype(index_type(len(table)))
    return found.repeat(np.diff(np.flatnonzero(starts), append=samples.size)).reshape(samples.shape)


def fixed_point(samples: Array, masked: Mask | None) -> tuple[Array, int] | None:
    """Floats as 32-bit multiples of a power of two, and that power, if they all are such."""
    valid = samples if masked is None else np.where(masked, samples.dtype.type(0), samples)
    with np.errstate(all="ignore"):
        power = int(np.frexp(np.abs(valid).max())[1]) - 31
        if not (np.isfinite(valid).all() and LEAST_POWER <= power <= MOST_POWER):
            return None
        multiples = (valid.astype(np.float64) * 2.0**-power).astype(np.int32)
    return (
        (multiples, power)
        if (bits_of(from_fixed_point(multiples, power, valid.dtype)) == bits_of(valid)).all()
        else None
    )


def _runs(samples: Array) -> tuple[Array, Mask]:
    """The first sample of each run of equal ones, and where those are. Labels have few runs."""
    flat = samples.ravel()
    starts = np.append(True, bits_of(flat)[1:] != bits_of(flat)[:-1])[: len(flat)]
    return flat[starts], starts


def _key_words(samples: Array) -> Words:
    """For samples that are not all alike."""
    keys = to_keys(samples)
    least = keys.min()
    used = int(np.bitwise_or.reduce(keys - least, axis=None))
    zeros = _trailing_zeros(used)
    return Words(samples.dtype, zeros, used.bit_length() - zeros, int(least))


def _float_words(samples: Array) -> Words:
    mantissa, bits = int(np.finfo(samples.dtype).nmant), bits_of(samples)
    zeros = _trailing_zeros(int(np.bitwise_or.reduce(bits, axis=None)) | 1 << mantissa)
    exponents = bits.flat[even_picks(bits.size, min(bits.size, EXPONENT_PICKS))] << 1 >> mantissa + 1
    ordinary = np.sort(exponents[(exponents > 0) & (exponents < (1 << np.finfo(samples.dtype).nexp) - 1)])
    unit = int(ordinary[len(ordinary) // 2]) if len(ordinary) else int(np.finfo(samples.dtype).maxexp) - 1
    return Words(samples.dtype, zeros, 8 * samples.itemsize - zeros, unit=unit)


def _trailing_zeros(number: int) -> int:
    return (number & -number).bit_length() - 1


def _bytes(samples: Array) -> bytes:
    return bits_of(samples).astype(f"<u{samples.itemsize}").tobytes()
