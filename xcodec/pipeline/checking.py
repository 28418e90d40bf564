"""Decoding a candidate as the decoder will, to see that it keeps the promises."""

import math
from dataclasses import replace

import numpy as np

from xcodec.container import Section
from xcodec.errors import TargetError
from xcodec.layers import nodata
from xcodec.layers.chunk import CodedChunk
from xcodec.methods.table import EXACT
from xcodec.model.quality import Errors, Quality
from xcodec.pipeline.candidates import Candidates


def first_that_passes(candidates: Candidates, nodata_values: tuple[float, ...]) -> tuple[CodedChunk, Errors]:
    """Valid samples that a reader would take for one of `nodata_values` are added to the chunk, exactly."""
    reference, runtime = candidates.reference, candidates.runtime
    for chunk in candidates:
        decoded = chunk.finish(chunk.predict(runtime), runtime)
        if nodata_values and chunk.method != EXACT:
            collisions = nodata.mistaken(decoded, nodata_values)
            if (collisions := collisions if reference.masked is None else collisions & ~reference.masked).any():
                np.copyto(decoded, reference.samples, where=collisions)
                chunk = replace(chunk, sections={**chunk.sections, Section.COLLISIONS: candidates.apart(collisions)})
        errors = reference.errors(decoded)
        if _keeps_promises(candidates, reference.quality(errors)):
            return chunk, errors
    raise AssertionError("exact storage did not return the samples")


def _keeps_promises(candidates: Candidates, reached: Quality) -> bool:
    on_target = reached.floor >= (candidates.target or -math.inf)
    if candidates.bound is not None:
        return on_target and reached.max_error <= candidates.bound
    if not on_target and candidates.options.constrained:
        raise TargetError(
            f"the options given reach only {reached.floor:.2f} dB, short of the target of {candidates.target:g} dB; "
            "raise the rank or the JPEG quality, or leave them open"
        )
    return on_target
