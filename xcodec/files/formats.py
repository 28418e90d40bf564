"""The table of file formats. Needs no numpy, so the command can plan with it.

A format that xcodec reads has a module of its own name beside this one, which is imported when such a file turns up.
`common.py` says what the module defines.
"""

import importlib
import itertools
import re
import zlib
from pathlib import Path
from types import ModuleType

from xcodec.files.stored.text import plain_text
from xcodec.runtime.immutable import immutable

# Enough for every signature, even behind gzip's header and code tables.
SIGNATURE_BYTES = 4096
GZIP = b"\x1f\x8b\x08"
# Tells zlib to expect or write gzip's header.
GZIP_WINDOW = 16 + zlib.MAX_WBITS


@immutable
class Format:
    """`signature` is a regular expression for a file's start. The first of the `extensions` is the usual one.

    `extra` is the pip extra that installs its reader. A format with `advice` is refused, with that advice.
    A `vague` one has extensions that other kinds of file use too. What came in this format is also written back in it
    if one of its `aliases` is asked for.
    """

    name: str
    title: str
    extensions: str
    signature: bytes
    writable: bool = False
    extra: str = ""
    advice: str = ""
    vague: bool = False
    aliases: tuple[str, ...] = ()

    @property
    def extension(self) -> str:
        return self.extensions.split()[0]

    @property
    def zippable(self) -> bool:
        return ".gz" in self.extensions

    @property
    def refusal(self) -> str:
        return f"xcodec does not read {self.title} files; {self.advice}"

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"xcodec.files.{self.name}")


_OME = "convert it to OME-TIFF, for instance with bfconvert"
_RENDER = "render it to PNG first"
_RAW = rb"II\*\0....CR\x02|....ftypcrx |FUJIFILMCCD-RAW|II(?:R[OS]|U\0)|MMOR|II\x1a\0\0\0HEAPCCDR|FOVb|\0MRM"
_NIFTI = rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}n%s1\0|(?:\x1c\x02\0\0|\0\0\x02\x1c)n%s2\0"
# A variable's type, sides, whether it is complex, and its name's length and name, in either byte order.
_MAT_4 = (
    rb"(?:[\0-\x34]\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x40]\0\0\0|\0\0[\x03\x04].{9}\0\0\0[\0\x01]\0\0\0[\x02-\x40])"
    rb"[A-Za-z]\w*\0"
)
# Old maps lack the word MAP. They are known by their sizes, their mode, and the axes 1, 2 and 3 in some order.
_AXES = b"|".join(b"%c\0\0\0%c\0\0\0%c" % order for order in itertools.permutations((1, 2, 3)))
_MRC = (
    rb".{208}MAP[ \0]|(?:...\0){3}[\0-\x06\x0c\x10\x65]\0\0\0.{48}(?:%s)\0\0\0"
    rb"|(?:\0...){3}\0\0\0[\0-\x06\x0c\x10\x65].{48}\0\0\0(?:%s)"
) % (_AXES, _AXES)
# Old files lack the preamble. They start with one of the first elements of group 2 or 8, explicit or implicit.
_DICOM = (
    rb".{128}DICM|(?!%s)(?:[\x02\x08]\0\0\0(?:UL\x04\0|\x04\0\0\0)....[\x02\x08]\0|\x02\0\x01\0OB\0\0"
    rb"|\x08\0[\x05\x08\x12\x16]\0(?:(?:CS|DA|UI).\0|.\0\0\0)[ -~]{4}|\0\x08\0[\0\x05\x08\x12\x16](?:UL|CS|DA|UI)\0)"
) % _MRC

# The first match counts. DICOM and camera raw come before TIFF, since they can begin as one.
TABLE = (
    Format("xca", "xcodec", "xca", rb"\x89XCA"),
    Format("png", "PNG", "png apng", rb"\x89PNG", writable=True),
    Format("jpeg", "JPEG", "jpeg jpg", rb"\xff\xd8\xff", writable=True),
    Format("dicom", "DICOM", "dcm dicom", _DICOM, writable=True),
    Format("raw", "camera raw", "dng cr2 cr3 nef arw orf raf rw2 pef srw", _RAW, advice="develop it to a 16-bit TIFF"),
    Format("tiff", "TIFF", "tiff tif btf tf8", rb"II[*+]\0|MM\0[*+]", writable=True),
    Format("webp", "WebP", "webp", rb"RIFF....WEBP", writable=True),
    Format("bmp", "BMP", "bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", writable=True),
    Format("gif", "GIF", "gif", rb"GIF8[79]a"),
    Format("pnm", "PNM", "pnm pbm pgm ppm", rb"P[1-6f]\s", writable=True),
    Format("avif", "AVIF", "avif", rb"....ftyp(?:....){0,12}avi[fs]"),
    Format("heic", "HEIC", "heic heif hif", rb"....ftyp(?:....){0,12}(?:he[iv][cxms]|m[is]f1)", extra="heic"),
    # A map of 2,815 columns starts as JPEG XL does.
    Format("jpegxl", "JPEG XL", "jxl", rb"\xff\x0a(?!\0\0.{204}MAP)|\0\0\0\x0cJXL "),
    Format("jpeg2000", "JPEG 2000", "jp2 j2k j2c jpc jpf jpx", rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  "),
    Format("npy", "NPY", "npy", rb"\x93NUMPY", writable=True),
    Format("envi", "ENVI", "img hdr raw dat bsq bil bip bin", rb"\s*(?i:ENVI)\b",
           writable=True, vague=True),
    Format("nifti", "NIfTI", "nii nii.gz", _NIFTI % (rb"\+", rb"\+"), writable=True, extra="science"),
    Format("fits", "FITS", "fits fit fts fits.gz fit.gz fts.gz", rb"SIMPLE  =", writable=True, extra="science"),
    Format("matlab", "MATLAB", "mat",
           rb"MATLAB 5|.{124}(?:\0\x01IM|\x01\0MI)|" + _MAT_4, writable=True, vague=True),
    Format("mat73", "MATLAB 7.3", "mat", rb"MATLAB 7\.",
           writable=True, extra="hdf5", vague=True, aliases=("matlab", "hdf5")),
    Format("analyze", "two-file NIfTI or Analyze", "",
           rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{34}r|" + _NIFTI % (b"i", b"i"),
           advice="save it as one .nii file, for instance with nib-convert"),
    Format("netcdf", "NetCDF", "nc nc4 cdf", rb"CDF[\x01\x02\x05]", writable=True, extra="netcdf"),
    Format("hdf5", "HDF5", "h5 hdf5 he5 nxs nx5", rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n",
           writable=True, extra="hdf5", aliases=("netcdf",)),
    Format("hdf4", "HDF4", "hdf", rb"\x0e\x03\x13\x01", advice="convert it to GeoTIFF with gdal_translate"),
    Format("mrc", "MRC", "mrc map mrcs ccp4 st ali rec mrc.gz map.gz mrcs.gz ccp4.gz st.gz ali.gz rec.gz",
           _MRC, writable=True, vague=True),
    Format("czi", "CZI", "czi", rb"ZISRAWFILE", advice=_OME),
    Format("nd2", "ND2", "nd2", rb"\xda\xce\xbe\x0a", advice=_OME),
    Format("lif", "LIF", "lif", rb"\x70\0\0\0....\x2a", advice=_OME),
    Format("segy", "SEG-Y", "sgy segy", rb"(?:\xc3[\x40\xf0]\xf1|C[ 0]1).{77}[\xc3C]",
           advice="save its traces as .npy, for instance with segyio"),
    Format("pdf", "PDF", "pdf", rb"%PDF-", advice=_RENDER),
    Format("svg", "SVG", "svg svgz", rb"\s*(?:<[?!][^>]*>\s*){0,16}<svg\b", advice=_RENDER),
    Format("exr", "EXR", "exr", rb"v/1\x01", advice="convert it to a float TIFF, for instance with oiiotool"),
)  # fmt: skip
FORMATS = {each.name: each for each in TABLE}
READABLE = tuple(each for each in TABLE if not each.advice and each.name != "xca")
WRITABLE = tuple(each.name for each in TABLE if each.writable)


def by_content(start: bytes) -> str | None:
    start, candidates = start[:SIGNATURE_BYTES], list(TABLE)
    if start.startswith(GZIP):
        candidates = [each for each in TABLE if each.zippable or each.advice]
        try:
            start = zlib.decompressobj(GZIP_WINDOW).decompress(start, SIGNATURE_BYTES)
        except zlib.error:
            return None
    found = (each.name for form in (start, plain_text(start)) for each in candidates if _matches(each, form))
    return next(found, None)


def _matches(kind: Format, start: bytes) -> bool:
    return re.match(kind.signature, start, re.DOTALL) is not None


def by_name(name: str) -> str | None:
    """The format that a name such as "JPG" or "nii.gz" stands for."""
    name = name.lower()
    found = (each.name for each in TABLE if name in each.extensions.split())
    return next(found, name if name in FORMATS else None)


def split(name: str) -> tuple[str, str]:
    """A file's name as its stem and its extension, which may be double, as in "brain.nii.gz"."""
    path = Path(name)
    double = "".join(path.suffixes[-2:])
    if by_name(double[1:]):
        return name.removesuffix(double), double[1:]
    return path.stem, path.suffix[1:]


def by_extension(path: Path) -> str | None:
    """The format that this name stands for, if it is one that xcodec opens and the extension is unambiguous."""
    kind = _claimed(path)
    return kind.name if kind and not kind.vague and not kind.advice else None


def identify(start: bytes, path: Path | None) -> str | None:
    """By content. The name only decides for a refused format whose signature is unsure, or is TIFF's.

    It also tells NetCDF-4 from other HDF5, and finds HDF5 whose signature comes after a long user block.
    """
    content, claimed = by_content(start), _claimed(path) if path else None
    if claimed and claimed.advice and (content is None or (content, claimed.name) == ("tiff", "raw")):
        return claimed.name
    if claimed and (content, claimed.name) in ((None, "hdf5"), ("hdf5", "netcdf")):
        return claimed.name
    return content


def _claimed(path: Path) -> Format | None:
    extension = split(path.name)[1].lower()
    return next((each for each in TABLE if extension in each.extensions.split()), None)
