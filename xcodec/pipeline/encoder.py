"""From a raster to an `.xca` file. The promises are checked on the decoded samples before anything is returned."""

from dataclasses import dataclass, replace

import numpy as np

from xcodec import container
from xcodec.container import Section
from xcodec.container.header import Header
from xcodec.layers import nodata, source
from xcodec.layers.nodata import Survey
from xcodec.model.limits import Budget
from xcodec.model.options import Options
from xcodec.model.quality import Errors, Quality
from xcodec.model.raster import Named, Raster, check_samples
from xcodec.pipeline import targets
from xcodec.pipeline.arithmetic import arithmetic
from xcodec.pipeline.candidates import Candidates
from xcodec.pipeline.checking import first_that_passes
from xcodec.runtime import Runtime


@dataclass(frozen=True)
class Encoded:
    """A file, and the quality measured on its decoded colour samples: the worst, if it has several images."""

    data: bytes
    quality: Quality
    notes: list[str]
    bound: float | None  # The main image's error bound, in its samples' units.


def encode(raster: Raster, options: Options, runtime: Runtime) -> Encoded:
    budget = Budget(options.max_samples)
    for each in (raster, *raster.parts):
        check_samples(each.samples)
        budget.charge_samples(each.samples.shape)
        budget.charge_source_header(len(each.original.header) if each.original else 0)
    with arithmetic():
        parts = [_encode_image(part, _for_part(part, options), [], runtime) for part in raster.parts]
        main = _encode_image(raster, options, [part.data for part in parts], runtime)
    reached = [each.quality for each in (main, *parts)]
    worst = Quality(
        min(each.psnr for each in reached), max(each.max_error for each in reached), min(each.floor for each in reached)
    )
    notes = [f"image {number}: {note}" for number, part in enumerate(parts, 2) for note in part.notes]
    return replace(main, quality=worst, notes=main.notes + notes)


def _encode_image(given: Raster, options: Options, parts: list[bytes], runtime: Runtime) -> Encoded:
    raster = replace(given, samples=given.array.astype(given.samples.dtype.name, copy=False))
    survey = nodata.survey(raster, options.nodata)
    psnr, bound = targets.psnr(options, raster, survey.reference), targets.bound(options, survey.reference)
    header = Header.of(given, next(iter(survey.nodata), None))
    candidates = Candidates(survey.reference, header, psnr, bound, options, runtime)
    chunk, errors = first_that_passes(candidates, nodata.at_risk(survey))
    sections = {**chunk.sections, **candidates.alpha(raster), **_source_sections(raster, parts)}
    data = container.pack(replace(header, method=chunk.method.number), sections)
    return Encoded(data, survey.reference.quality(errors), _notes(raster, survey, options, bound, errors), bound)


def _for_part(part: Raster, options: Options) -> Options:
    """A method and a rank are meant for the main image, and a no-data value for those that can hold it."""
    asked = options.nodata
    if asked is not None and asked is not False and nodata.held(asked, part.samples.dtype) is None:
        asked = None
    return replace(options, method="auto", rank=None, blocks=None, jpeg_quality=None, nodata=asked)


def _source_sections(raster: Raster, parts: list[bytes]) -> dict[Section, bytes]:
    sections = {}
    if raster.mask is not None:
        sections[Section.MASK] = source.pack_mask(np.asarray(raster.mask, bool), raster.samples.shape)
    if raster.original:
        sections[Section.ORIGINAL] = source.pack_original(raster.original)
    if parts:
        sections[Section.PARTS] = source.pack_parts(parts)
    return sections


def _notes(raster: Raster, survey: Survey, options: Options, bound: float | None, errors: Errors) -> list[str]:
    notes = [
        f"{each.text(raster.samples.dtype)} lies far from all other samples, so it is taken for no-data and kept "
        "exactly; --nodata none turns this off"
        for each in survey.nodata
        if each.named == Named.SAMPLES and options.max_error != 0
    ]
    if options.nodata is False and raster.nodata is not None and errors.largest:
        notes.append(f"its no-data value {raster.nodata:g} is coded as data, so its mask can change")
    if raster.exact and raster.samples.dtype != bool and bound != 0:
        notes.append("its numbers are labels, coordinates or tables, so they are stored exactly")
    if survey.reference.mostly_lost(errors):
        notes.append("most of the samples' variance is lost; ask for a higher --psnr or a lower --max-error")
    return notes
