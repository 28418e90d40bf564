"""The search for each band's offset, at which its errors average to nearly zero."""

import numpy as np

from xcodec.layers.offsets import Offsets
from xcodec.pipeline.trial import Trial

MOST_ROUNDS = 14
# Without a residual, an offset may be up to this many times the root-mean-square error.
REACH = 16
# The search ends once a band's bias is within this share of what it may be.
GOOD_ENOUGH = 0.7
# Offsets are whole numbers of a unit, and at most this many of them.
MOST_LEVELS = 1 << 20


def unbiased(trial: Trial) -> Trial:
    """With offsets for the bands that need them, as far as offsets help.

    Clipping, rounding and a residual all bend the bias as a function of the offset. So this is the secant method for
    each band, kept inside its bracket once there is one.
    """
    goal, errors = trial.goal, trial.outcome.errors
    if not (active := goal.demands.biased(errors) & np.isfinite(errors.bias)).any():
        return trial
    # All is in the units of the coded values.
    allowed, bias = goal.demands.allowed_bias(errors) / goal.scales, errors.bias / goal.scales
    whole = goal.rounding.coded_type.kind != "f"
    # A residual undoes an offset of a whole step.
    reach = trial.step / 2 if trial.step else max(REACH * float((errors.means(2) / goal.scales)[active].max()), whole)
    unit = max(float(allowed[active].min()) / 2, reach / MOST_LEVELS, 1e-300)
    if whole and trial.values is None:  # With no layer, the prediction is one whole number.
        unit = max(unit // 1, 1.0)
    most = int(reach / unit)
    at, slope = np.zeros(len(bias), np.int64), np.full(len(bias), unit)
    best, least = at.copy(), np.abs(bias) / allowed
    below, above = np.where(bias < 0, 0, -most - 1), np.where(bias < 0, most + 1, 0)
    for _ in range(MOST_ROUNDS):
        active &= above - below > 1
        if not active.any():
            break
        guess = np.rint(at - np.nan_to_num(bias / slope).clip(-2 * most, 2 * most)).astype(np.int64)
        inside = (below < guess) & (guess < above)
        moved = np.where(active, np.where(inside, guess, (below + above) // 2), at)
        only = np.flatnonzero(active)
        errors = trial.with_offsets(Offsets(goal.reference.band_axis, unit, moved)).errors_of(only)
        found = np.where(active, errors.bias / goal.scales, bias)
        # The allowance follows the errors, which an offset can change greatly where samples are clipped.
        usage = np.where(active, np.abs(errors.bias) / goal.demands.allowed_bias(errors), np.inf)
        slope = np.where(active, np.maximum((found - bias) / (moved - at), slope / 8), slope)
        at, bias = moved, found
        below, above = np.where(active & (bias < 0), at, below), np.where(active & (bias >= 0), at, above)
        best, least = np.where(usage < least, at, best), np.fmin(usage, least)
        active &= least > GOOD_ENOUGH
    return trial.with_offsets(Offsets(goal.reference.band_axis, unit, best)) if best.any() else trial
