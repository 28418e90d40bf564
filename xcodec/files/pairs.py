"""Files that belong together: an ENVI pair, whose data file has no signature, and GDAL's sidecars. Needs no numpy."""

import glob
from os.path import isfile  # Unlike `Path.is_file`, it raises no error for a name that is too long, or a closed folder.
from pathlib import Path

from xcodec.files import formats
from xcodec.files.stored.text import DATA_EXTENSIONS

# The extensions of files that can share a header's name, and are not its data.
NOT_DATA = ("hdr", "sta", "enp", "roi", "prj", "tfw", "ovr", "txt", "log", "csv", "json", "xml", "md")
# GDAL and ArcGIS keep georeferencing, masks, overviews and class names under an image's name or stem, plus these.
AFTER_NAME = (".aux.xml", ".aux", ".msk", ".ovr", ".vat.dbf", "w")
AFTER_STEM = (".aux", ".wld", ".prj", ".tab", ".rpb", "_rpc.txt", ".imd")


def is_header(path: Path) -> bool:
    return formats.by_content(start_of(path)) == "envi"


def start_of(path: Path) -> bytes:
    """Empty for anything but a regular file that can be read."""
    try:
        if isfile(path):
            with path.open("rb") as stream:
                return stream.read(formats.SIGNATURE_BYTES)
    except OSError:
        pass
    return b""


def header_of(data: Path) -> Path | None:
    """scene.img.hdr goes with scene.img. So does scene.hdr, but not with scene.png or scene.txt."""
    for stem in dict.fromkeys((data.name, data.stem)):
        for header in (data.parent / f"{stem}.{extension}" for extension in ("hdr", "HDR")):
            usual = stem == data.name or data.suffix[1:].lower() in DATA_EXTENSIONS
            if is_header(header) and (usual or data_of(header) == [data]):
                return header
    return None


def data_of(header: Path) -> list[Path]:
    """The files that could be this header's data."""
    bare = header.with_suffix("")
    if bare != header and isfile(bare):
        return [bare]
    found: list[Path] = []
    for extension in filter(None, DATA_EXTENSIONS):
        spellings = (Path(f"{bare}.{each}") for each in (extension, extension.upper()))
        found += [path for path in spellings if isfile(path) and path != header][:1]
    # Instruments have extensions of their own.
    found = found or [
        path
        for path in sorted(header.parent.glob(f"{glob.escape(bare.name)}.*"))
        if path.stem == bare.name and path.suffix[1:].lower() not in NOT_DATA and _is_unknown(path)
    ]
    return [path for path in found if not isfile(Path(f"{path}.hdr"))]


def describes_a_tiff(header: Path) -> bool:
    """ENVI also writes a header beside a TIFF that it has opened."""
    beside_one = any(isfile(header.with_suffix(each)) for each in (".tif", ".tiff", ".TIF"))
    return beside_one and is_header(header) and not data_of(header)


def _is_unknown(path: Path) -> bool:
    start = start_of(path)
    return bool(start) and formats.identify(start, path) is None


def identify(start: bytes, path: Path | None) -> str | None:
    """A file's format. Bare samples can begin like anything, so a header beside them counts for more."""
    content = formats.identify(start, path)
    unsure = path and content != "xca" and (content is None or path.suffix[1:].lower() in DATA_EXTENSIONS)
    if path and unsure and header_of(path):
        return "envi"
    if path and content is None and path.suffix.lower() == ".img":
        return "analyze" if formats.by_content(start_of(path.with_suffix(".hdr"))) == "analyze" else None
    return content


def of(path: Path) -> tuple[Path, Path] | None:
    """The header and the data file, if this is one of them and the other is there."""
    start = start_of(path)
    if identify(start, path) != "envi":
        return None
    if formats.by_content(start) != "envi":
        header = header_of(path)
        return (header, path) if header else None
    found = data_of(path)
    return (path, found[0]) if len(found) == 1 else None


def stem(header: Path) -> str:
    """The name that a pair's outputs get: "scene", for both scene.hdr and scene.img.hdr."""
    bare = header.with_suffix("")
    return bare.stem if bare.suffix[1:].lower() in DATA_EXTENSIONS else bare.name


def beside(path: Path, extension: str) -> Path:
    """The path of an output pair's second file. It depends only on the first file's path, never on the header."""
    if path.suffix[1:].lower() in ("hdr", *DATA_EXTENSIONS):
        bare = path.with_suffix("")
        # scene.img.hdr goes with scene.img.
        named = extension != "hdr" and bare.suffix and bare.suffix[1:].lower() in DATA_EXTENSIONS
        return bare if named else Path(f"{bare}.{extension}")
    return Path(f"{path}.{extension}")


def sidecars(path: Path) -> list[str]:
    """The names of the files beside an image that tell more about it, and that xcodec does not read."""
    image = (of(path) or (path, path))[1]
    world = f".{image.suffix[1:2]}{image.suffix[-1:]}w".lower()  # Such as .tfw for .tif.
    endings = [*((image.name, each) for each in AFTER_NAME), *((image.stem, each) for each in (world, *AFTER_STEM))]
    names = []
    for start, end in endings:
        names += [name for name in (start + end, start + end.upper()) if isfile(image.parent / name)][:1]
    if path.suffix.lower() in (".tif", ".tiff") and describes_a_tiff(path.with_suffix(".hdr")):
        names.append(f"{path.stem}.hdr")
    return names
