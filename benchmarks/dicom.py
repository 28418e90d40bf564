"""Lossless DICOM series beside the same files under JPEG-LS, headers included.

python -m benchmarks.dicom FOLDER...
"""

import argparse
import io
import lzma
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pydicom
from pydicom.misc import is_dicom

from benchmarks.common import print_table, timed

HEAD = ["Series", "Files", "Source", "JPEG-LS", "JPEG-LS, headers in xz", "xcodec", "Relative to each", "Seconds"]


def jpeg_ls(files: list[Path]) -> tuple[int, int]:
    """The bytes of the files under JPEG-LS, and the same with all that is not pixels compressed together by xz."""
    pixels, others = 0, bytearray()
    for path in files:
        data = path.read_bytes()
        if is_dicom(path) and "PixelData" in (dataset := pydicom.dcmread(path)):
            samples = dataset.pixel_array
            dataset.compress(pydicom.uid.JPEGLSLossless, samples, "pyjpegls", generate_instance_uid=False)
            dataset.save_as(stream := io.BytesIO())
            assert np.array_equal(pydicom.dcmread(io.BytesIO(stream.getvalue())).pixel_array, samples)
            data = stream.getvalue().replace(dataset.PixelData, b"")
            pixels += len(dataset.PixelData)
        others += data
    return pixels + len(others), pixels + len(lzma.compress(others))


def is_same(path: Path, other: Path) -> bool:
    """Byte for byte, but compressed frames need only decode to the same samples."""
    if path.read_bytes() == other.read_bytes():
        return True
    first, second = pydicom.dcmread(path), pydicom.dcmread(other)
    same_samples = np.array_equal(first.pixel_array, second.pixel_array)
    del first.PixelData, second.PixelData
    return same_samples and first == second


def row(folder: Path, options: list[str]) -> list[object]:
    def seconds(*arguments: object) -> float:
        command = [sys.executable, "-m", "xcodec", *map(str, arguments), "-q", "-f", "-j1"]
        return timed(lambda: subprocess.run(command, check=True))[1]

    files = sorted(path for path in folder.rglob("*") if path.is_file())
    with tempfile.TemporaryDirectory() as scratch:
        packed, back = Path(scratch, "series.xca"), Path(scratch, "back")
        times = seconds("encode", "--series", folder, "-o", packed, *options), seconds("decode", packed, "-o", back)
        assert all(is_same(path, back / path.relative_to(folder)) for path in files)
        size = packed.stat().st_size
    peers = jpeg_ls(files)
    sizes = (f"{each:,}" for each in (sum(path.stat().st_size for path in files), *peers, size))
    ratios = ", ".join(f"{size / each:.2f}" for each in peers)
    return [folder.name, len(files), *sizes, ratios, "{:.1f} to encode, {:.1f} to decode".format(*times)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="each holds a series")
    parser.add_argument("--best", action="store_true", help="pass --best to xcodec")
    given = parser.parse_args()
    options = ["--lossless", *["--best"] * given.best]
    print_table("DICOM series without loss, in bytes", HEAD, (row(folder, options) for folder in given.folders))


if __name__ == "__main__":
    main()
