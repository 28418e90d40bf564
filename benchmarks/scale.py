"""Time and peak memory of the command on large inputs, and on a folder with one core and with all.

python -m benchmarks.scale [--photographs FOLDER] [--megapixels 12 120] [--cube FILE] [--megabytes 125 1000]

Memory is counted as Linux reports it.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import SAMPLES, photographs, print_table, timed
from xcodec.arrays import Array
from xcodec.files import png, reading
from xcodec.options import MAX_SAMPLES
from xcodec.picture import from_array

# A child inherits its parent's peak memory, so a small process in between does the counting.
COUNTER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "use = resource.getrusage(resource.RUSAGE_CHILDREN); print(use.ru_utime + use.ru_stime, use.ru_maxrss)"
)


def run(*arguments: object) -> list[str]:
    """Seconds, cores in use and peak megabytes. The encoder verifies its own round trip."""
    command = [sys.executable, "-c", COUNTER, sys.executable, "-m", "xcodec", *map(str, arguments), "-fq"]
    printed, seconds = timed(lambda: subprocess.check_output(command))
    busy, kibibytes = map(float, printed.split())
    return [f"{seconds:.1f}", f"{busy / seconds:.2f}", f"{kibibytes * 1024 / 1e6:.0f}"]


def tiled(images: list[Array], megapixels: int) -> Array:
    """The images side by side, over and over, at 4:3."""
    height, width = (round((megapixels * 1e6 * share) ** 0.5) for share in (3 / 4, 4 / 3))
    tall, wide = (min(image.shape[axis] for image in images) for axis in (0, 1))
    result = np.empty((height, width, 3), np.uint8)
    corners = itertools.product(range(0, height, tall), range(0, width, wide))
    for (top, left), image in zip(corners, itertools.cycle(images)):
        part = result[top : top + tall, left : left + wide]
        part[:] = np.atleast_3d(image)[: part.shape[0], : part.shape[1]]
    return result


def rows(given: argparse.Namespace, scratch: Path) -> Iterator[list[str]]:
    encoded = scratch / "large.xca"
    for megapixels in given.megapixels:
        source = scratch / "large.png"
        source.write_bytes(png.write(from_array(tiled(list(photographs(given.photographs).values()), megapixels))).data)
        if megapixels == min(given.megapixels):
            yield [f"encode {megapixels} megapixels, -j 1", *run("encode", source, "-j", 1)]
        yield [f"encode {megapixels} megapixels", *run("encode", source)]
        yield [f"decode {megapixels} megapixels", *run("decode", encoded)]
    for megabytes in given.megabytes:
        source, cube = scratch / "large.npy", reading.read(given.cube.read_bytes(), MAX_SAMPLES).samples
        side = round((megabytes * 1e6 / cube[0, 0].nbytes) ** 0.5)
        margins = [(0, max(0, side - length)) for length in cube.shape[:2]]
        np.save(source, np.pad(cube, [*margins, (0, 0)], "symmetric")[:side, :side])
        for goal in (["--psnr", "50"], ["--max-error", f"{0.01 * np.ptp(cube):g}"]):
            yield [f"encode a {megabytes} MB cube, {' '.join(goal)}", *run("encode", source, *goal)]
            yield ["decode it", *run("decode", encoded)]
    for jobs in (1, 2) if given.folder else ():
        yield [f"encode a folder, -j {jobs}", *run("encode", "-r", given.folder, "-o", scratch, "-j", jobs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photographs", type=Path, default=SAMPLES)
    parser.add_argument("--megapixels", type=int, nargs="*", default=[12, 120])
    parser.add_argument("--cube", type=Path, default=SAMPLES / "indian_pines.tif")
    parser.add_argument("--megabytes", type=int, nargs="*", default=[125, 1000])
    parser.add_argument("--folder", type=Path, help="images to encode as a batch")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        print_table("Large inputs", ("command", "seconds", "cores", "peak MB"), rows(given, Path(scratch)))


if __name__ == "__main__":
    main()
