"""What `decode --name` and `decode --region` write, and in which format."""

from dataclasses import replace
from typing import Any

from xcodec.errors import OptionError, OutputError, XcodecError
from xcodec.files import formats, writing
from xcodec.files.common import MOST_NAMED, counted
from xcodec.files.cutting import Cut, left_out
from xcodec.model.raster import Raster, Source, find_name


def select(file: Raster, name: str | None, index: tuple[Any, ...], wanted: str | None) -> tuple[Raster, str]:
    """A region of the main array or of the one named, and its format, which is the one `wanted` if that is given.

    The raster's notes tell what it lacks.
    """
    cut, own = Cut.of(file, _number(file, name), index), writing.source_format(file.original)
    if cut.is_whole() and not cut.indexed and not file.parts:
        return file, wanted or writing.default_format(file)
    raster, kind = _in_format(cut, own, own.name if own and wanted in own.aliases else wanted)
    if not raster.samples.shape:
        if kind != "npy":
            raise OutputError(f"{formats.FORMATS[kind].title} cannot hold a sample without axes; use --format npy")
        raster = replace(raster, samples=raster.array)
    notes = left_out(["the ICC profile"] if cut.source.metadata.icc and not raster.metadata.icc else [])
    if name is None and file.parts:
        advice = f"; --name picks {_choice(file.parts)}" * any(each.name for each in file.parts)
        notes += (f"the region is of the main array alone{advice}",)
    return replace(raster, notes=raster.notes + notes), kind


def _in_format(cut: Cut, own: formats.Format | None, wanted: str | None) -> tuple[Raster, str]:
    of_arrays = cut.source.source == Source.NPY or bool(own and own.module.CAPACITY.own)
    plain = cut.raster() if wanted == "npy" or (of_arrays and not wanted) else cut.picture()
    if own and wanted not in (None, own.name):
        # The header tells what the other format loses. If it also tells how the samples look, it must fit them.
        described = _with_header(cut, own) if hasattr(own.module, "shown") else cut.file
        if described and wanted:
            lost = described.notes if described is not cut.file else ()
            return replace(plain, original=described.original, notes=lost), wanted
    elif own and (kept := _with_header(cut, own)):
        return kept, own.name
    elif own and wanted and own.module.CAPACITY.own:
        raise OutputError(f"xcodec cannot write this part of the file as {own.title}; use --format npy or tiff")
    plain = replace(plain, notes=left_out(writing.contents(cut.file.original)))
    is_array = plain.samples.ndim < 2 or (of_arrays and not plain.is_8_bit_picture)
    return plain, wanted or ("npy" if is_array else writing.default_format(plain))


def _with_header(cut: Cut, own: formats.Format) -> Raster | None:
    """With the source's header, made true for the region. None if its format's module cannot do that."""
    try:
        raster: Raster | None = own.module.cut(cut) if hasattr(own.module, "cut") else None
    except XcodecError:
        raise
    except ImportError as error:
        advice = f'pip install "xcodec[{own.extra}]", or use --format npy'
        raise OutputError(f"writing a part of a {own.title} file needs an extra: {advice}") from error
    except Exception as error:  # The libraries raise a dozen kinds for a bad header.
        raise OutputError(f"its {own.title} header cannot be adjusted to this part ({error})") from error
    return raster


def _number(file: Raster, name: str | None) -> int:
    names = [each.name for each in (file, *file.parts)]
    if (found := 0 if name is None else find_name(name, names) if name else None) is not None:
        return found
    known = f"it has {_choice((file, *file.parts), len(names))}" if any(names) else "its arrays have no names"
    raise OptionError(f"it has no array called {name!r}; {known}")


def _choice(rasters: tuple[Raster, ...], most: int = MOST_NAMED) -> str:
    names = [each.name for each in rasters if each.name][:most]
    return ", ".join([*names, counted(len(rasters) - len(names), "other")] if len(rasters) > len(names) else names)
