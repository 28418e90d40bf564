"""From a picture to an `.xca` file: checks the promises on the decoded result before anything is returned."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xcodec import container
from xcodec.container import Header, Section
from xcodec.errors import TargetError
from xcodec.layers import alpha, masked, nodata
from xcodec.layers import source as extras
from xcodec.methods.table import EXACT
from xcodec.model.chunks import Region
from xcodec.model.options import Options, check_size
from xcodec.model.quality import Errors, Quality
from xcodec.model.raster import Named, Raster, check_samples
from xcodec.pipeline import decoder, targets
from xcodec.pipeline.candidates import Candidate, Candidates
from xcodec.runtime import Runtime


@dataclass(frozen=True)
class Encoded:
    """A file, and the quality measured on its decoded colour samples: the worst, if it has several images."""

    data: bytes
    quality: Quality
    notes: list[str]
    bound: float | None  # The main image's error bound, in its samples' units.


def encode(raster: Raster, options: Options, runtime: Runtime) -> Encoded:
    for each in (raster, *raster.parts):
        check_samples(each.samples)
        check_size(each.samples.shape, options.max_samples)
    check_size((sum(each.samples.size for each in (raster, *raster.parts)),), options.max_samples)
    with decoder.arithmetic():
        job = Job(raster, options, runtime)
        parts = [Job(part, _for_part(part, options), runtime).run([]) for part in raster.parts]
        main = job.run([part.data for part in parts])
    reached = [each.quality for each in (main, *parts)]
    worst = Quality(
        min(each.psnr for each in reached), max(each.max_error for each in reached), min(each.floor for each in reached)
    )
    notes = [f"image {number}: {note}" for number, part in enumerate(parts, 2) for note in part.notes]
    return replace(main, quality=worst, notes=main.notes + notes)


def _for_part(part: Raster, options: Options) -> Options:
    """A method and a rank are meant for the main image, and a no-data value for those that can hold it."""
    asked = options.nodata
    if asked is not None and asked is not False and nodata.held(asked, part.samples.dtype) is None:
        asked = None
    return replace(options, method="auto", rank=None, blocks=None, jpeg_quality=None, nodata=asked)


class Job:
    """One image: takes the first body whose decoded samples keep the promises, and adds the rest of the file."""

    def __init__(self, raster: Raster, options: Options, runtime: Runtime) -> None:
        self.options, self.runtime = options, runtime
        self.raster = replace(raster, samples=raster.samples.astype(raster.samples.dtype.name, copy=False))
        self.survey = nodata.survey(self.raster, options.nodata)
        self.reference, self.samples = self.survey.reference, self.survey.reference.samples
        self.header = Header.of(raster, next(iter(self.survey.nodata), None))
        self.bound = targets.bound(options, self.reference)
        self.target = targets.psnr(options, raster, self.reference)
        self.bodies = Candidates(self.reference, self.header, self.target, self.bound, options, runtime)

    def run(self, parts: list[bytes]) -> Encoded:
        for attempt in self.bodies.attempts():
            if body := attempt():
                header = replace(self.header, method=body.method.number)
                errors = self._check(header, body)
                if self._keeps_promises(reached := self.reference.quality(errors)):
                    data = container.pack(header, body.sections | self._extras(parts))
                    return Encoded(data, reached, self._notes(errors), self.bound)
        raise AssertionError("exact storage did not return the samples")

    def _check(self, header: Header, body: Candidate) -> Errors:
        """Decode and measure. Valid samples that would pass for no-data are added to the body, exactly."""
        value = None if body.method == EXACT else nodata.at_risk(self.survey)
        mistaken = np.zeros(self.samples.shape if value is not None else 0, bool)
        tiling, blocks = decoder.colour_blocks(header, body.sections, self.runtime)

        def measure(at: tuple[int, Region]) -> Errors:
            part, block, box = self.reference[at[1]], blocks(*at), at[1]
            if value is not None and (wrong := nodata.mistaken(block, value)).any():
                wrong = wrong if part.masked is None else wrong & ~part.masked
                np.copyto(block, part.samples, where=wrong)
                np.copyto(mistaken[box], True, where=wrong)  # Pages that are not written take no memory.
            return part.errors(block)

        errors = sum(self.runtime.map("checking", measure, enumerate(tiling)), Errors())
        if mistaken.any():
            body.sections[Section.COLLISIONS] = masked.encode(self.samples, mistaken, self.bodies.effort)
        return errors

    def _keeps_promises(self, reached: Quality) -> bool:
        on_target = reached.floor >= (self.target or -math.inf)
        if self.bound is not None:
            return on_target and reached.max_error <= self.bound
        if not on_target and self.options.constrained:
            raise TargetError(
                f"the options given reach only {reached.floor:.2f} dB, short of the target of {self.target:g} dB; "
                "raise the rank or the JPEG quality, or leave them open"
            )
        return on_target

    def _notes(self, errors: Errors) -> list[str]:
        notes = [
            f"{each.text(self.samples.dtype)} lies far from all other samples, so it is taken for no-data and kept "
            "exactly; --nodata none turns this off"
            for each in self.survey.nodata
            if each.named == Named.SAMPLES and self.options.max_error != 0
        ]
        if self.options.nodata is False and self.raster.nodata is not None and errors.largest:
            notes.append(f"its no-data value {self.raster.nodata:g} is coded as data, so its mask can change")
        if self.raster.exact and self.samples.dtype != bool and self.bound != 0:
            notes.append("its numbers are labels, coordinates or tables, so they are stored exactly")
        if self.reference.mostly_lost(errors):
            notes.append("most of the samples' variance is lost; ask for a higher --psnr or a lower --max-error")
        return notes

    def _extras(self, parts: list[bytes]) -> dict[Section, bytes]:
        raster, sections = self.raster, {}
        if raster.alpha:
            sections[Section.ALPHA] = alpha.encode(raster.samples, raster.alpha, self.bodies.effort, self.runtime)
        if raster.mask is not None:
            sections[Section.MASK] = extras.pack_mask(np.asarray(raster.mask, bool), raster.samples.shape)
        if raster.original:
            sections[Section.ORIGINAL] = extras.pack_original(raster.original, self.options.max_samples)
        if parts:
            sections[Section.PARTS] = extras.pack_parts(parts)
        return sections
