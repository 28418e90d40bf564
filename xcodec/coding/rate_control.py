"""Rate control: the search for the coarsest quantiser step whose result still reaches a target in decibels."""

import math
from collections.abc import Callable

from xcodec.runtime.immutable import immutable

MOST_TRIALS = 40
# The most that one trial may move the step, as a natural logarithm, while nothing brackets it.
LONGEST_MOVE = 1.0
# An exact result has an infinite PSNR, so the excess over the target counts up to this many dB only.
MOST_EXCESS = 20


@immutable
class StepRange:
    """Where to look, and for how long.

    `slope` is the expected loss in dB when the step grows by a factor of e. A result at most
    `window` dB above the target ends the search, and so does any pass after `patience` trials.
    """

    start: float
    finest: float
    coarsest: float
    slope: float = 6.0
    window: float = 0.03
    patience: int = 10


def search_step(psnr_at: Callable[[float], float], target: float, steps: StepRange) -> float | None:
    """A step that `psnr_at` was seen to pass, or None if even the finest fails.

    This is the secant method on the step's logarithm, kept inside its bracket.
    """
    passed = failed = None
    step, slope = min(max(steps.start, steps.finest), steps.coarsest), steps.slope
    previous: tuple[float, float] | None = None
    for trial in range(1, MOST_TRIALS):
        excess = min(psnr_at(step) - target, MOST_EXCESS)
        if excess >= 0:
            passed = step
        else:
            failed = step
        if (
            0 <= excess <= steps.window
            or passed == steps.coarsest
            or failed == steps.finest
            or (passed and trial >= steps.patience)
        ):
            break
        miss = excess - steps.window / 3  # Aiming inside the window makes a near miss pass.
        if previous:
            slope = max((previous[1] - miss) / math.log(step / previous[0]), slope / 4)
        previous = step, miss
        step *= math.exp(min(max(miss / slope, -LONGEST_MOVE), LONGEST_MOVE))
        if passed and failed and not passed < step < failed:
            step = math.sqrt(passed * failed)
        step = min(max(step, steps.finest), steps.coarsest)
        if step == previous[0]:
            break
    return passed
