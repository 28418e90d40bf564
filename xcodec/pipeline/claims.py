"""What the encoder measured on a whole image, as its file records it."""

import math

import numpy as np

from xcodec.container.record import Claim, Record
from xcodec.measures.quality import Quality
from xcodec.methods.table import EXACT
from xcodec.model.options import Options
from xcodec.model.targets import UNNAMED, Target
from xcodec.pipeline import targets
from xcodec.pipeline.guarantees import Average, MaxError
from xcodec.pipeline.targets import Assignment
from xcodec.pipeline.trial import Outcome
from xcodec.survey.survey import Survey

# Pictures are small, and with only these targets they go without a record.
PLAIN_OPTIONS = ("psnr", "max_error", "rel_error")


def bound(assignment: Assignment) -> float | None:
    """The error bound in the samples' units, if all bands have the same."""
    found = [each.limits for each in assignment.guarantees if isinstance(each, MaxError)]
    limits = np.unique(np.min(found, axis=0)) if found else np.zeros(0)
    return float(limits[0]) if len(limits) == 1 else None


def record(
    survey: Survey, assignment: Assignment, outcome: Outcome, reached: Quality, options: Options, method: int
) -> Record | None:
    raster, wanted = survey.image.raster, assignment.targets
    plain = all(each.option in PLAIN_OPTIONS and each.name == UNNAMED for each in wanted) and not options.per_band
    unasked = wanted == targets.EXACT and not set(wanted) <= set(options.targets)
    if len(survey.image.grid) == 1 and ((unasked and method == EXACT.number) or (raster.is_picture and plain)):
        return None
    claims = [claim_of(each, _measured(each, assignment, outcome)) for each in wanted if not unasked]
    claims += [Claim("per_band", "", 1.0)] * (options.per_band and not assignment.by_default)
    return Record(survey.image.band_axis, reached.psnr, reached.max_error * abs(raster.packing.scale), tuple(claims))


def claim_of(target: Target, measured: float = math.nan) -> Claim:
    return Claim(target.option, "" if target.name == UNNAMED else target.name, target.asked, measured)


def _measured(target: Target, assignment: Assignment, outcome: Outcome) -> float:
    """The worst case, in the target's own terms."""
    own = [each for each in assignment.guarantees if each.target == target]
    usages = [
        float(each.usage(outcome.errors).max()) if isinstance(each, Average) else outcome.usage.get(target, 0)
        for each in own
    ]
    return own[0].measured(max(usages)) if own else math.nan
