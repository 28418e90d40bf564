"""A principal-component basis for one axis: a cross finds it, and it is stored only as precisely as is worthwhile."""

import math
from dataclasses import replace

import numpy as np

from xcodec import kernel
from xcodec.linalg._fibres import axis_basis
from xcodec.methods.bands.format import transforms
from xcodec.methods.bands.format.chunk import pack_basis
from xcodec.methods.bands.format.transforms import Kind, Reflections, Transform
from xcodec.methods.bands.search.estimate import Fibres
from xcodec.model.arrays import Floats

# All vectors are found if their number cubed is at most AFFORDABLE times the samples. Otherwise the search starts with
# LEADING vectors, and multiplies that by GROWTH until they suffice.
AFFORDABLE, LEADING, GROWTH = 12, 32, 3
# A vector gains the amount by which its squared coefficients exceed WORTHLESS, and each of its entries costs
# ENTRY_COST. Both are in squared steps.
WORTHLESS, ENTRY_COST = 2.0, 0.35
# If more than this share of the vectors found is kept, the axis has further useful ones.
NEARLY_ALL = 0.9
# Each fibre's weight is divided by its power to this exponent, so that strong fibres do not dominate. A higher exponent
# suits a complete basis, which is what axes up to SHORT get.
SHORT, SHORT_EVENNESS, EVENNESS = 32, 0.75, 0.1
# Quantising a vector leaks energy into other coefficients. A leak's cost is its ratio to the energy already there plus
# FLOOR; or to LOST_FLOOR, if it leaves the basis. Both are in squared steps.
FLOOR, LOST_FLOOR = 0.5, 0.12
# Entries are rounded down after adding this, since smaller ones are cheaper.
ROUNDING = 0.4

_find = kernel.bind("find_reflections", "float64 int int float64 float float64")


def fixed(many: Fibres, few: Fibres, step: float, rank: int, greedy: int | None) -> Transform:
    """The basis of that rank. It is found on `many` fibres, and its precision is chosen on `few`."""
    found = axis_basis(many.values * np.sqrt(many.counts), rank, greedy)
    scales = _scales(found.vectors, found.strengths, few, step, complete=False)
    return Transform(Kind.LEARNED, len(few.values), rank, 0, _stored(found.vectors, scales), found.picked)


def profitable(many: Fibres, few: Fibres, step: float, fibres: int, greedy: int | None) -> tuple[Transform, float]:
    """The basis with the most profitable number of vectors for an axis with so many fibres, and its bits."""
    length = len(few.values)
    limit = min(length, fibres, transforms.LONGEST_MATRIX)
    most = limit if length**2 <= AFFORDABLE * fibres else min(LEADING, limit)
    # Bits grow with the logarithm of a fibre's power, so a strong fibre must not outweigh the rest.
    power = np.einsum("ij,ij->j", many.values, many.values) / np.float32(length * step**2)
    weights = many.counts / (1 + power) ** np.float32(SHORT_EVENNESS if length <= SHORT else EVENNESS)
    weighted = many.values * np.sqrt(weights)
    found = axis_basis(weighted, most, greedy)
    while GROWTH * most < limit and _needs_more(found.strengths, weighted, step):
        most *= GROWTH
        found = axis_basis(weighted, most, greedy)
    squares = np.square(found.vectors.astype(np.float32) @ few.values / np.float32(step))
    gains = np.maximum(squares - WORTHLESS, 0) @ few.counts - ENTRY_COST * (length - np.arange(most))
    rank = int(np.cumsum(gains).argmax()) + 1
    # If the vectors found are too few, the further columns of the reflections' product complete the basis for free.
    complete = rank > NEARLY_ALL * most and length <= limit
    scales = _scales(found.vectors[:rank], found.strengths[:rank], few, step, complete=complete)
    basis = _stored(found.vectors[:rank], scales)
    picked = None if complete else found.picked[:rank]
    return Transform(Kind.LEARNED, length, length if complete else rank, 0, basis, picked), 8 * len(pack_basis(basis))


def leading(transform: Transform, rank: int) -> Transform:
    """A DCT or a principal-component basis without its last vectors."""
    basis, picked = transform.basis, transform.picked
    basis = basis and Reflections(basis.in_dct, basis.exponents[:rank], basis.tails[:rank])
    return replace(transform, rank=rank, basis=basis, picked=None if picked is None else picked[:rank])


def _needs_more(strengths: Floats, fibres: Floats, step: float) -> bool:
    """Whether the weakest vector is worth coding, and stronger than one of noise in what the vectors leave."""
    length, count = fibres.shape
    left = float(np.einsum("ij,ij->", fibres, fibres, dtype=np.float64) - strengths @ strengths)
    noise = left / (length - len(strengths)) * (1 + math.sqrt(length / count)) ** 2
    return bool(strengths[-1] ** 2 > max(1.5 * noise, count * step**2))


def _scales(vectors: Floats, strengths: Floats, few: Fibres, step: float, *, complete: bool) -> Floats:
    """The inverse of each vector's quantiser step.

    An error in a vector leaks its coefficients into later ones, which costs bits where those are much smaller.
    """
    rank, length = vectors.shape
    squares = np.square(vectors.astype(np.float32) @ few.values / np.float32(step))
    weighted, floor = squares * few.counts, np.float32(FLOOR)
    powers = np.square(strengths) + 1e-30
    unlike = np.square(1 - np.minimum(powers / powers[:, None], 1))
    leaks = (weighted @ (1 / (squares + floor)).T * unlike).sum(axis=1)
    beyond = 1 / (squares[-8:].mean(axis=0) + floor) if complete else np.full(len(few.counts), 1 / LOST_FLOOR)
    leaks += (length - rank) * (weighted @ beyond)
    return np.asarray(np.sqrt(leaks / (12 * np.maximum(length - 1 - np.arange(rank), 1))))


def _stored(vectors: Floats, scales: Floats) -> Reflections:
    rank, length = vectors.shape
    wanted = np.rint(2 * np.log2(np.maximum(scales, math.sqrt(length) / 2)))
    exponents = wanted.clip(0, transforms.LARGEST_EXPONENT).astype(np.int64)
    scales = transforms.scales(exponents)
    turned = (
        transforms.cosines(length).T @ vectors.T.astype(np.float32) if length <= transforms.LONGEST_MATRIX else None
    )
    in_dct = turned is not None and _spread(turned * scales) < _spread(vectors.T * scales)
    tails = np.array(turned if in_dct else vectors.T, np.float64, order="C")
    _find(tails, rank, length, scales, ROUNDING, np.empty(length + rank))
    return Reflections(in_dct, exponents, np.triu(tails.T, 1).astype(np.int32))


def _spread(levels: Floats) -> float:
    return float(np.log2(1 + 4 * np.square(levels, dtype=np.float32)).sum())
