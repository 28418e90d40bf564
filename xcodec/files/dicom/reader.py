"""From DICOM files to a raster. Files of one series and one kind of frame make a volume."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from xcodec.errors import InputError
from xcodec.files import common, plain, views
from xcodec.files.common import Input
from xcodec.files.content import Content
from xcodec.files.dicom import bits, instance, meaning, order, tags
from xcodec.files.dicom.elements import DataSet
from xcodec.files.dicom.instance import FRAME_ERRORS, Pixels, UncodableError
from xcodec.files.dicom.meaning import Meaning
from xcodec.files.dicom.order import Place
from xcodec.files.segments import as_bytes
from xcodec.files.stored import dicom as stored
from xcodec.files.stored.dicom import Coding, File, Fill, Frames, Storage
from xcodec.model.arrays import Array
from xcodec.model.lazy import Samples
from xcodec.model.raster import Colour, Loss, Original, Packing, Raster
from xcodec.runtime.immutable import immutable

# The photometric interpretations whose frames are red, green and blue once they are decoded.
RGB = ("RGB", "YBR_RCT")


@immutable
class Image:
    """A file whose frames are coded. `content` opens it again, since a folder can have more files than may be open."""

    file: File
    content: Callable[[], Content]
    pixels: Pixels
    series: tuple[str, str]  # Its UID, and a name for its volume.
    place: Place
    meaning: Meaning
    packings: set[Packing]

    @property
    def kind(self) -> tuple[object, ...]:
        pixels = self.pixels
        return self.series, pixels.count, pixels.shape, pixels.dtype, pixels.storage.bits_stored, self.meaning


def read(file: Input) -> Raster:
    meta = instance.opened(file)
    try:
        image = image_of("", meta, lambda: content_of(meta), file.max_samples)
    except UncodableError as error:
        note = f"it has {error}, so its bytes are stored exactly"
        return replace(assembled([], [], file, ("", file.content)), notes=(note,))
    return assembled([replace(image, series=("", "pixels"))], [], file)


def image_of(name: str, meta: DataSet, content: Callable[[], Content], max_samples: int) -> Image:
    attributes, data = DataSet.after(meta), meta.data
    pixels = instance.pixels_of(meta, attributes, max_samples)
    common.check_other_bytes(len(data) - (pixels.stop - pixels.start), max_samples)
    cuts = sorted({0, pixels.start, *(each.start for part in (meta, attributes) for each in part.elements.values())})
    pieces = [*(data[start:stop] for start, stop in itertools.pairwise(cuts)), data[pixels.stop :]]
    number = "".join(f"{each:.0f}" for each in attributes.numbers(tags.SERIES_NUMBER)[:1])
    series, place = (attributes.text(tags.SERIES_UID), f"series{number}"), Place.of(attributes)
    described = meaning.meaning_of(attributes, pixels), meaning.packings_of(attributes)
    return Image(File(name, pieces), content, pixels, series, place, *described)


def assembled(
    images: Sequence[Image], others: Sequence[File], job: Input, whole: tuple[str, Content] | None = None
) -> Raster:
    """`job` has the limit and the scratch folder. If there is no image, the bytes of the file `whole` are the array."""
    job.check_streamed((sum(each.pixels.size for each in images),))
    kinds, rasters, files = defaultdict(list), list[Raster](), list[File]()
    for image in images:
        kinds[image.kind].append(image)
    volumes, store = sorted(kinds.values(), key=_rank), _store_for(images, job)
    for members, name in zip(volumes, common.unique_names([each[0].series[1] for each in volumes], ""), strict=True):
        arrays, own = _volume(members, name, len(rasters), store, job)
        rasters += arrays
        files += own
    if whole:
        name, content = whole
        job.check_streamed((len(content),))
        rasters.append(Raster(plain.array_at(content, 0, (len(content),), "u1"), exact=True, measured=True))
        files.append(File(name, [], Frames(0, 1, 0, Storage(Coding.NATIVE, 1, 8))))
    header = stored.pack([*files, *others], folder=bool(files[0].name))
    main = rasters[0]
    return replace(main, original=replace(main.original or Original("dicom"), header=header), parts=tuple(rasters[1:]))


def content_of(meta: DataSet) -> Content:
    assert isinstance(meta.data, Content)
    return meta.data


def _rank(members: list[Image]) -> tuple[bool, int]:
    """The targets are meant for the largest volume that can lose anything."""
    return members[0].meaning.exact, -len(members) * members[0].pixels.size


def _store_for(images: Sequence[Image], job: Input) -> Content | None:
    """Where the frames of all volumes are gathered, so that each file is read and decoded once.

    There is none if they lie plainly in one file.
    """
    if len(images) == 1 and images[0].pixels.is_plain:
        return None
    size = sum(each.pixels.size * each.pixels.dtype.itemsize for each in images)
    if (store := Content().with_room(size, job.scratch)).path:
        job.scratch.check_room(size)
    return store


def _volume(
    members: list[Image], name: str, number: int, store: Content | None, job: Input
) -> tuple[list[Raster], list[File]]:
    """Its samples, then any high bits, as the arrays from `number` on, and its files."""
    ordered, sides = order.arranged([each.place for each in members])
    members = [members[each] for each in ordered]
    pixels, told = members[0].pixels, members[0].meaning
    leading = tuple(side for side in (*sides, pixels.count) if side > 1)
    words, fills = _words(members, (*leading, *pixels.shape), store, job)
    stored_bits, packing = pixels.storage.bits_stored, meaning.widest(set().union(*(each.packings for each in members)))
    samples, has_channels = words, len(pixels.shape) == 3
    if any(fills):
        samples = views.converted(words, partial(bits.samples_of, stored=stored_bits), words.dtype)
    axes = "".join(axis for axis, side in zip("TZI"[2 - len(sides) :], (*sides, pixels.count), strict=True) if side > 1)
    axes += "YXS"[: len(pixels.shape)]
    is_rgb = pixels.shape[2:] == (3,) and told.photometric in RGB
    raster = Raster(
        samples,
        Colour.RGB if is_rgb else Colour.GREY if words.ndim == 2 else Colour.NONE,
        nodata=told.nodata,
        exact=told.exact,
        measured=True,
        original=Original("dicom", axes=axes),
        name=name,
        unit=told.unit,
        band_axis=words.ndim - 1 if has_channels else 0 if leading else None,
        valid_range=told.valid_range,
        packing=packing,
        loss=Loss.WITH_A_TARGET,
    )
    rasters = [raster]
    if Fill.PART in fills:
        high_bits = views.converted(words, partial(bits.high_bits_of, stored=stored_bits), f"u{words.itemsize}")
        rasters.append(Raster(high_bits, exact=True, measured=True, name=f"{name}_high_bits"))
    storages = (replace(each.pixels.storage, fill=fill) for each, fill in zip(members, fills, strict=True))
    return rasters, [
        replace(each.file, frames=Frames(number, pixels.count, each.pixels.start, storage))
        for each, storage in zip(members, storages, strict=True)
    ]


def _words(
    members: list[Image], shape: tuple[int, ...], store: Content | None, job: Input
) -> tuple[Samples, list[Fill]]:
    """A volume's words, and what the high bits of each file's words hold."""
    pixels = members[0].pixels
    if store is None:
        words = pixels.array(members[0].content(), shape)
        is_full = pixels.storage.bits_stored == 8 * words.itemsize
        return words, [Fill.SIGN if is_full else bits.fill_of(views.blocks(words), pixels.storage.bits_stored)]

    def copied(image: Image) -> Iterator[Array]:
        try:
            for frame in image.pixels.frames(image.content()):
                with job.scratch.writing():
                    store.append(as_bytes(frame).data)
                yield frame
        except FRAME_ERRORS as error:
            raise InputError(f"a frame of {image.file.name or 'the DICOM file'} is damaged ({error})") from error

    offset = len(store)
    fills = [bits.fill_of(copied(each), pixels.storage.bits_stored) for each in members]
    return plain.array_at(store, offset, shape, pixels.dtype), fills
