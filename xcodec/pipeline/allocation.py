"""Sharing an image's guarantees among its chunks, so that the whole meets them if each chunk does."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xcodec.model.arrays import Floats
from xcodec.pipeline.goal import Demands
from xcodec.pipeline.guarantees import Average, Guarantee
from xcodec.pipeline.targets import Assignment
from xcodec.survey.survey import Survey

# No chunk gets less than this share of the mean squared error, whatever its estimate says.
LEAST_SHARE = 0.02
# A band's mean may move by this share of its samples' mean size, or by so many standard errors if that is more.
BIAS_SHARE, STANDARD_ERRORS = 1e-3, 4
# The encoder aims for this share of that, for a reader who sums in another order or precision.
BIAS_MARGIN = 0.95
# A note tells of zeros that changed if they are over this share of the samples.
MANY_ZEROS = 0.01


def whole_demands(survey: Survey, assignment: Assignment) -> Demands:
    sums, raster = survey.sums, survey.image.raster
    bias = np.full(len(sums.counts), np.inf) if raster.is_picture else BIAS_SHARE * survey.sizes
    many_zeros = not raster.is_picture and not survey.origin and sums.zeros.sum() > MANY_ZEROS * sums.counts.sum()
    shares, values = STANDARD_ERRORS / np.sqrt(np.maximum(sums.counts, 1)), [each.value for each in survey.nodata]
    return Demands(assignment.guarantees, sums, survey.origin, values, bias, shares, bool(many_zeros))


def chunk_demands(survey: Survey, assignment: Assignment) -> list[Demands]:
    whole, image = whole_demands(survey, assignment), survey.image
    # Each chunk may use either limit on the bias, so together they could reach the sum of the two.
    share = BIAS_MARGIN if len(image.grid) == 1 else BIAS_MARGIN / 2
    # The standard error of a larger array is smaller, by a factor that is not known here.
    standard_errors = 0 if image.raster.one_of_many else share
    whole = replace(whole, bias=share * whole.bias, bias_share=standard_errors * whole.bias_share)
    places, inexact = [image.bands_in(region) for region in image.grid], ~assignment.exact
    coded = [
        (sums.counts - sums.zeros * whole.keeps_zeros[place]) * inexact[place]
        for sums, place in zip(survey.chunks, places, strict=True)
    ]
    errors = _likely_errors(survey, whole, np.array([each.sum() for each in coded]))

    def shared(guarantee: Guarantee) -> Iterator[Guarantee]:
        if not isinstance(guarantee, Average):
            return (guarantee[place] for place in places)
        weights = [
            own * error ** (guarantee.power * guarantee.pooled) for own, error in zip(coded, errors, strict=True)
        ]
        totals, counts = np.zeros(len(inexact)), guarantee.counts
        for own, place in zip(weights, places, strict=True):
            totals[place] += own
        if guarantee.pooled:
            totals, counts = (np.full_like(totals, each[guarantee.applies].sum()) for each in (totals, counts))
        factors = counts / np.where(totals > 0, totals, 1)
        return (
            replace(guarantee[place], counts=own * factors[place]) for own, place in zip(weights, places, strict=True)
        )

    guarantees = [list(shared(each)) for each in whole.guarantees]
    return [
        replace(whole[place], guarantees=[each[number] for each in guarantees], sums=sums)
        for number, (sums, place) in enumerate(zip(survey.chunks, places, strict=True))
    ]


def _likely_errors(survey: Survey, whole: Demands, counts: Floats) -> Floats:
    """In proportion to each chunk's root-mean-square error if all have one step, which is where bits go furthest."""
    noise = min((float(each.limits.min()) for each in whole.averages if each.pooled), default=math.inf)
    if len(counts) == 1 or not counts.any() or survey.visible_range is not None or not 1e-290 < noise < 1e280:
        return np.ones(len(counts))
    from xcodec.methods.bands.search import estimate, transformed

    curves = np.array(list(survey.each_chunk(lambda reference, _: transformed.error_curve(reference, noise))))
    if not np.isfinite(curves).all():
        return np.ones(len(counts))
    step = estimate.step_for(counts @ curves, counts.sum())
    squares = np.array([np.interp(step, estimate.STEPS, curve) for curve in curves]) + 1e-9
    return np.asarray(np.sqrt(np.maximum(squares * (counts.sum() / (counts @ squares)), LEAST_SHARE)))
