"""From a raster to an `.xca` file. Each chunk's guarantees are checked on its decoded samples before it is written."""

import io
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from xcodec import container
from xcodec.container import Section, Writer, index
from xcodec.container.header import Header
from xcodec.layers import nodata, source
from xcodec.measures.quality import Quality
from xcodec.measures.sums import COUNT
from xcodec.model.chunks import Region
from xcodec.model.limits import Budget
from xcodec.model.options import Options
from xcodec.model.raster import Raster, check_samples
from xcodec.model.targets import Target
from xcodec.pipeline import allocation, claims, notes, targets
from xcodec.pipeline.arithmetic import arithmetic
from xcodec.pipeline.candidates import ChunkEncoder
from xcodec.pipeline.goal import Demands
from xcodec.pipeline.lossy import Candidate
from xcodec.pipeline.targets import Assignment
from xcodec.pipeline.trial import Outcome
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable
from xcodec.survey.survey import Survey, survey

# In a file of several images, a larger chunk gets an index, so that it is read only when it is wanted.
INLINE_BYTES = 1 << 16


@immutable
class Report:
    """`quality` is the worst of a file's images, measured on the decoded colour samples in the targets' units."""

    size: int
    quality: Quality
    notes: list[str]
    harms: list[str]  # The notes that tell of damage to the data.
    bound: float | None  # The main image's error bound, in its samples' units.
    targets: tuple[Target, ...]  # Those of the main image, which may be the default.


@immutable
class Encoded(Report):
    data: bytes


@immutable
class CodedImage:
    header: Header
    sections: dict[Section, bytes]
    report: Report


def encode(raster: Raster, options: Options, runtime: Runtime) -> Encoded:
    report = encode_to(sink := io.BytesIO(), raster, options, runtime)
    return Encoded(**vars(report), data=sink.getvalue())


def encode_to(sink: IO[bytes], raster: Raster, options: Options, runtime: Runtime) -> Report:
    """Streams the samples, which may be lazy. `sink` must be seekable."""
    images, writer = (raster, *raster.parts), Writer(sink)
    _check(images, options)
    coded: dict[int, CodedImage] = {}
    foreign = []
    with arithmetic():
        for number, found, wanted, is_foreign in _surveyed(images, options, runtime):
            coded[number] = _encode_image(
                images[number], found, wanted, _options_for(images, number, options), writer, len(images) > 1
            )
            foreign += [_title(images, number)] * is_foreign
    main, *parts = (coded[number] for number in range(len(images)))
    packed = source.pack_parts(container.pack(part.header, part.sections) for part in parts)
    size = writer.finish(main.header, main.sections | ({Section.PARTS: packed} if parts else {}))
    return _file_report(images, [each.report for each in (main, *parts)], size, foreign)


def _encode_image(
    given: Raster, found: Survey, wanted: tuple[Target, ...], options: Options, writer: Writer, among_many: bool
) -> CodedImage:
    assignment = targets.assign(found, wanted, options)
    chunks = _coded_chunks(found, assignment, allocation.chunk_demands(found, assignment), options)
    method, sections, outcome = _write_chunks(chunks, found, writer, among_many)
    quality = found.empty_reference.quality(outcome.errors)
    if record := claims.record(found, assignment, outcome, quality, options, method):
        sections[Section.RECORD] = record.pack()
    harms = notes.harms(found, assignment, outcome)
    told = notes.choices(given, found, assignment, options, outcome.errors) + harms
    header = replace(Header.of(given, found.nodata), method=method)
    return CodedImage(
        header,
        sections | _source_sections(given),
        Report(0, quality, told, harms, claims.bound(assignment), assignment.targets),
    )


def _check(images: tuple[Raster, ...], options: Options) -> None:
    budget = Budget(options.max_samples)
    for each in images:
        check_samples(each.samples)
        budget.charge_samples(each.samples.shape)
        budget.charge_source_header(len(each.original.header) if each.original else 0)


def _surveyed(
    images: tuple[Raster, ...], options: Options, runtime: Runtime
) -> Iterator[tuple[int, Survey, tuple[Target, ...], bool]]:
    """Each image's number, survey and targets, and whether it is exact because the bound is in other units.

    The largest image that may lose anything comes first, since a bound is taken to be in its units.
    """
    wanted = targets.for_images(images, options)
    lossless = [bool(each) and targets.is_lossless(each) for each in wanted]
    first = max(range(len(images)), key=lambda number: (not lossless[number], images[number].samples.size))
    main = None
    for number in sorted(range(len(images)), key=lambda number: number != first):
        own = wanted[number]
        found = survey(images[number], _options_for(images, number, options), runtime, lossless=lossless[number])
        if main and not lossless[number] and targets.without_units(own) != own and targets.in_other_units(found, main):
            own = targets.without_units(own)
        main = main or found
        yield number, found, own, own == targets.EXACT and not lossless[number]


def _options_for(images: tuple[Raster, ...], number: int, options: Options) -> Options:
    """A method and a rank are meant for the first image. Axes and no-data values are for all that can have them."""
    if number == 0:
        return options
    samples = images[number].samples
    held = [value for value in options.nodata_values if nodata.held(value, samples.dtype) is not None]
    options = replace(
        options, method="auto", rank=None, blocks=None, jpeg_quality=None, nodata=options.nodata is not False and held
    )
    return options if samples.ndim == images[0].samples.ndim else replace(options, band_axis=None, chunks=None)


def _coded_chunks(
    found: Survey, assignment: Assignment, demands: list[Demands], options: Options
) -> Iterator[Candidate]:
    image, runtime = found.image, found.runtime

    def code(job: tuple[int, Region]) -> Candidate:
        number, region = job
        chunk, size = image.read(region), image.raster.samples.size
        encoder = ChunkEncoder(
            chunk, found.reference(chunk, region), size, options, runtime.for_each_of(len(image.grid))
        )
        if number == 0:  # The first is the largest.
            encoder.check_rank(demands[0])
        return encoder.encode(demands[number], assignment.exact[image.bands_in(region)])

    return (runtime if len(image.grid) > 1 else Runtime()).stream("coding", code, enumerate(image.grid))


def _write_chunks(
    chunks: Iterable[Candidate], found: Survey, writer: Writer, among_many: bool
) -> tuple[int, dict[Section, bytes], Outcome]:
    """The commonest method, the only chunk's sections or else the index, and the errors of all chunks."""
    grid, start, entries, sections = found.image.grid, writer.offset, [], {}
    outcome, sizes = Outcome(found.empty_reference.no_errors()), Counter[int]()
    for region, chunk in zip(grid, chunks, strict=True):
        outcome = outcome.joined(chunk.outcome, found.image.bands_in(region))
        sizes[chunk.method.number] += chunk.size
        if len(grid) == 1 and not (among_many and chunk.size > INLINE_BYTES):
            sections = dict(chunk.sections)
        else:
            writer.add_chunk(data := container.pack_sections(chunk.sections))
            entries.append(index.entry_for(chunk.method.number, data))
    if entries:
        sections[Section.INDEX] = index.pack_index(grid, start, entries)
    outcome.errors.sums.table[COUNT] = found.sums.counts  # The samples that were stored exactly count too.
    return sizes.most_common(1)[0][0], sections, outcome


def _source_sections(raster: Raster) -> dict[Section, bytes]:
    sections = {}
    if raster.mask is not None:
        sections[Section.MASK] = source.pack_mask(np.asarray(raster.mask, bool), raster.samples.shape)
    if raster.original:
        sections[Section.ORIGINAL] = source.pack_original(raster.original, with_lzma=raster.is_for_viewing)
    return sections


def _title(images: tuple[Raster, ...], number: int) -> str:
    return images[number].name or f"image {number + 1}"


def _file_report(images: tuple[Raster, ...], reports: list[Report], size: int, foreign: list[str]) -> Report:
    titles = [images[0].name * (len(images) > 1), *(_title(images, number) for number in range(1, len(images)))]
    reached = [each.quality for each in reports]
    largest = max(each.max_error * abs(image.packing.scale) for each, image in zip(reached, images, strict=True))
    worst = Quality(min(each.psnr for each in reached), largest, min(each.floor for each in reached))
    told = notes.merged(zip(titles, (each.notes for each in reports), strict=True))
    harms = notes.merged(zip(titles, (each.harms for each in reports), strict=True))
    return Report(
        size, worst, told + [notes.in_other_units(foreign)] * bool(foreign), harms, reports[0].bound, reports[0].targets
    )
