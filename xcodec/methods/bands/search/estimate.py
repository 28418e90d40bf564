"""Cheap estimates from a sample of coefficients, which are in units of the allowed root-mean-square error."""

import math

import numpy as np

from xcodec.methods.bands.format.transforms import split
from xcodec.model.arrays import Floats
from xcodec.runtime.immutable import immutable

# The steps at which errors are estimated.
STEPS = np.geomspace(2.0**-4, 2.0**12, 129)
# The trellis zeroes a coefficient below about DEAD_ZONE steps, and leaves KEPT_ERROR squared steps in each other one.
DEAD_ZONE, KEPT_ERROR = 1.1, 0.225
# A coefficient starts to cost whole bits at about this many steps.
KNEE = 0.7
# This is added to each row's power, which lies from 0 to 1, so that faint rows count for less in correlations.
FAINT_ROW = 0.02
# The most rows whose correlations are found.
CORRELATED_ROWS = 256
# The number of coefficients from which errors are estimated.
SAMPLE = 1 << 15
# The limits of the curve's slope, in dB for a factor of e in the step. At 8.7 the error is proportional to the step.
FLATTEST, STEEPEST = 3, 8.7


@immutable
class Fibres:
    """Some fibres along one axis."""

    values: Floats  # (length, fibres)
    counts: Floats  # (fibres,): how many each stands for

    def bits(self, coefficients: Floats, step: float) -> float:
        """About what all fibres would take, if these had such coefficients."""
        return float(costs(coefficients, step).sum(axis=0) @ self.counts)

    def correlation(self, coefficients: Floats, step: float) -> float:
        """About the bits that a better basis could save on all fibres, from the coefficients' squared correlations."""
        apart = -(-len(coefficients) // CORRELATED_ROWS)
        coefficients = coefficients[::apart]
        limited = coefficients / np.sqrt(np.square(coefficients) + np.float32(step**2)) * np.sqrt(self.counts)
        squares = np.square(limited)
        total = float(self.counts.sum())
        powers = squares.sum(axis=1) + np.float32(total * FAINT_ROW)
        limited /= np.sqrt(powers)[:, None]
        squares /= powers[:, None]
        products = limited @ limited.T
        np.fill_diagonal(products, 0)
        # Even independent rows have this much squared correlation in a finite sample.
        baseline = float(np.square(squares.sum(axis=0)).sum() - np.square(squares).sum())
        return (float(np.square(products).sum()) - baseline) * apart**2 * total / (4 * math.log(2))


def bits_of_loss(energy: float, step: float) -> float:
    """The cost in bits of discarding this energy, as `costs` would count it in small coefficients."""
    return energy / (KNEE * step) ** 2 / math.log(4)


def costs(coefficients: Floats, step: float) -> Floats:
    """Each coefficient's rate-distortion cost in bits, assuming that its context predicts its magnitude."""
    found = np.square(coefficients)
    found *= np.float32((KNEE * step) ** -2)
    found += 1
    np.log2(found, out=found)
    found /= 2
    return found


def bits(coefficients: Floats, step: float) -> float:
    sample = coefficients.reshape(-1)[:: _stride(coefficients.shape)]
    return float(costs(sample, step).mean(dtype=np.float64)) * coefficients.size


def fibre_costs(values: Floats, axis: int, step: float) -> Floats:
    cube = values.reshape(split(values.shape, axis))
    powers = (
        np.einsum("ijk,ijk->ik", cube, cube) if cube.shape[2] > 1 else np.einsum("ij,ij->i", cube[..., 0], cube[..., 0])
    )
    return costs(np.sqrt(powers.ravel() / cube.shape[1]), step)


def draw(values: Floats, axis: int, weights: Floats, count: int) -> Fibres:
    """About `count` fibres, each drawn with a probability in proportion to its weight."""
    outer, length, inner = split(values.shape, axis)
    cube = values.reshape(outer, length, inner)
    if count >= outer * inner:
        return Fibres(cube.transpose(1, 0, 2).reshape(length, -1).copy(), np.ones(outer * inner, np.float32))
    probabilities = weights.astype(np.float64) + 1e-9
    probabilities = np.minimum(probabilities * (count / probabilities.sum()), 1)
    picks = np.flatnonzero(np.diff(np.floor(np.cumsum(probabilities) + 0.5), prepend=0))
    chosen = cube[picks // inner, :, picks % inner]
    return Fibres(np.ascontiguousarray(chosen.T), (1 / probabilities[picks]).astype(np.float32))


def error_curve(coefficients: Floats, energy: float = 0) -> Floats:
    """The sum of squared errors at each of `STEPS`, with `energy` already lost."""
    flat = coefficients.reshape(-1)
    sample = np.abs(flat[:: _stride(coefficients.shape)])
    sample.sort()
    below = np.searchsorted(sample, (DEAD_ZONE * STEPS).astype(np.float32))
    dropped = np.concatenate([[0], np.cumsum(np.square(sample), dtype=np.float64)])[below]
    return np.asarray(energy + (dropped + (len(sample) - below) * KEPT_ERROR * STEPS**2) * (flat.size / len(sample)))


def exceeded_by(coefficients: Floats, count: float) -> float:
    """The magnitude that about `count` of the coefficients exceed."""
    sample = np.abs(coefficients.reshape(-1)[:: _stride(coefficients.shape)])
    return float(np.quantile(sample, 1 - count / coefficients.size)) if count < coefficients.size else 0


def step_for(curve: Floats, error: float) -> float:
    rising = np.maximum.accumulate(curve) * (1 + 1e-9 * np.arange(len(curve))) + 1e-30
    return math.exp(np.interp(math.log(error), np.log(rising), np.log(STEPS)))


def first_step(curve: Floats, step: float) -> tuple[float, float]:
    """The step to try first, and the dB that are lost when it grows by a factor of e.

    A steep curve means dense levels, among which the trellis has no dead zone and so does better than estimated.
    """
    below, above = np.interp([step / 1.1, step * 1.1], STEPS, curve) + 1e-9
    slope = float(np.clip(10 * math.log10(above / below) / (2 * math.log(1.1)), FLATTEST, STEEPEST))
    # Empirical fits: the dB by which the trellis beats the estimate, and the slope that it really has.
    spare, slope = min(max(0.22 * (slope - 4.5), -0.1), 0.65), 0.85 * slope - 0.4
    return step * math.exp(spare / slope), slope


def _stride(shape: tuple[int, ...]) -> int:
    """A stride that is coprime with every side, so that the sample meets every index of every axis."""
    size = math.prod(shape)
    stride = max(size // SAMPLE, 1)
    while math.gcd(stride, size) > 1:
        stride += 1
    return stride
