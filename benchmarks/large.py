"""Files larger than memory, and parts of them: peak memory, time, and what the chunks cost in bytes.

python -m benchmarks.large [--gigabytes 2 8] [--megapixels 100] [--joined-megabytes 250] [--cube FILE]
                           [--photographs FOLDER] [--max-error E] [--scratch FOLDER]

The scratch folder needs room for a little over twice the largest cube.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import xcodec
from benchmarks.common import SAMPLES, photographs, print_table, timed
from benchmarks.scale import Bench, tiled
from xcodec.files import reading
from xcodec.model.arrays import Array

WINDOW, PICTURE_WINDOW, REPEATS = 64, 512, 3
# In a new process, which has only imported numpy and xcodec.
COLD_READ = (
    "import sys, time, numpy, xcodec; "
    "rows, cols = (slice(int(at), int(at) + int(sys.argv[2])) for at in sys.argv[3:]); "
    "start = time.perf_counter(); xcodec.open(sys.argv[1])[rows, cols]; print(time.perf_counter() - start)"
)


def write_cube(path: Path, seed: Array, size: float) -> None:
    """About `size` bytes of the `seed`'s spectra, with a little noise.

    The seed is mirrored over and over, then turned and warped. Rows that repeated would give it a low rank.
    """
    side, random = round((size / seed[0, 0].nbytes) ** 0.5), np.random.default_rng(0)
    across, (down_warp, across_warp) = np.arange(side), random.normal(0, 0.5, (2, side)).cumsum(axis=1)
    with path.open("wb") as file:
        header = {"descr": seed.dtype.str, "fortran_order": False, "shape": (side, side, seed.shape[2])}
        np.lib.format.write_array_header_1_0(file, header)
        for down in range(side):
            rows = mirrored(0.8 * down + 0.6 * across + across_warp, seed.shape[0])
            cols = mirrored(0.8 * across - 0.6 * down + down_warp[down], seed.shape[1])
            file.write((seed[rows, cols] + random.integers(0, 8, (side, seed.shape[2]), "u1")).data)


def mirrored(positions: Array, length: int) -> Array:
    folded = np.floor(positions).astype(int) % (2 * length)
    return np.asarray(np.minimum(folded, 2 * length - 1 - folded))


def cold_read(path: Path, side: int, top: int, left: int) -> float:
    line = [sys.executable, "-c", COLD_READ, *map(str, (path, side, top, left))]
    return min(float(subprocess.check_output(line, cwd=SAMPLES.parent)) for _ in range(REPEATS))


def read_time(path: Path, *region: slice) -> tuple[Array, float]:
    def read() -> Array:
        with xcodec.open(path) as array:
            return np.asarray(array[region])

    return timed(read, REPEATS)


def window_rows(name: str, path: Path) -> Iterator[list[str]]:
    with xcodec.open(path) as cube:
        (height, width, _), (rows, cols, _) = cube.shape, cube.chunks
    for count in (1, 2) if rows < height and cols < width else (1,):
        top, left = ((side - WINDOW // 2) * (count - 1) for side in (rows, cols))
        chunks = read_time(path, slice(count * rows), slice(count * cols))[1]
        window = cold_read(path, WINDOW, top, left)
        yield [f"{name}, in {count**2} of its chunks", f"{window:.3f}", f"{chunks:.3f} for those chunks"]


def picture_row(given: argparse.Namespace, path: Path) -> list[str]:
    """The window lies on a corner of four of the mosaic's chunks, which is the slowest place."""
    path.write_bytes(xcodec.encode(tiled(list(photographs(given.photographs).values()), given.megapixels)))
    (whole, seconds), corner = read_time(path), 1024 - PICTURE_WINDOW // 2
    region = (slice(corner, corner + PICTURE_WINDOW),) * 2
    assert np.array_equal(read_time(path, *region)[0], whole[region])
    window = cold_read(path, PICTURE_WINDOW, corner, corner)
    return [f"a {given.megapixels}-megapixel photograph", f"{window:.3f}", f"{seconds:.3f} for the whole"]


def command_rows(given: argparse.Namespace, bench: Bench, seed: Array, windows: list[list[str]]) -> Iterator[list[str]]:
    """Only the first cube is also timed on one thread."""
    source, goal = bench.scratch / "cube.npy", ["--max-error", given.max_error] * bool(given.max_error)
    for number, gigabytes in enumerate(given.gigabytes):
        write_cube(source, seed, gigabytes * 1e9)
        for command, options in (("encode", goal), ("decode", [])):
            for threads in (2,) if number else (1, 2):
                ((seconds, busy, peak),) = bench.run(command, source, "-j", threads, *options)
                figures = f"{seconds:.1f} {seconds / gigabytes:.1f} {busy / seconds:.2f} {peak:.0f}"
                yield [f"{command} {gigabytes:g} GB", str(threads), *figures.split()]
        windows += window_rows(f"a {gigabytes:g} GB cube", bench.scratch / "0" / "cube.xca")
        (bench.scratch / "0" / "cube.npy").unlink()


def size_rows(given: argparse.Namespace, path: Path, seed: Array) -> Iterator[list[str]]:
    write_cube(path, seed, given.joined_megabytes * 1e6)
    cube = np.load(path)
    for name, bound in (("the default", None), ("--max-error 1%", 0.01)):
        cut, joined = (len(xcodec.encode(cube, rel_error=bound, chunks=sides)) for sides in (None, cube.shape))
        yield [name, f"{cut:,}", f"{joined:,}", f"{cut / joined:.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--gigabytes", type=float, nargs="*", default=[2, 8])
    parser.add_argument("--megapixels", type=int, default=100, help="0 leaves the photograph out")
    parser.add_argument("--joined-megabytes", type=float, default=250, help="the cube that is also coded as one chunk")
    parser.add_argument("--cube", type=Path, default=SAMPLES / "indian_pines.tif", help="(height, width, bands)")
    parser.add_argument("--photographs", type=Path, default=SAMPLES)
    parser.add_argument("--max-error", help="in place of the default target")
    parser.add_argument("--scratch", type=Path)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", "xcodec")  # A coarse bound erases faint bands, which is no concern here.
    seed, windows = reading.read(given.cube.read_bytes(), None).array, list[list[str]]()
    with tempfile.TemporaryDirectory(dir=given.scratch) as name:
        scratch = Path(name).resolve()
        head = ["command", "threads", "seconds", "seconds a GB", "cores", "peak MB"]
        print_table("Large cubes", head, command_rows(given, Bench([SAMPLES.parent], scratch, 1), seed, windows))
        windows += [picture_row(given, scratch / "picture.xca")] if given.megapixels else []
        print_table("A window, from a cold open", ["of", "seconds", "beside"], windows)
        if given.joined_megabytes:
            head = ["target", "default chunks", "one chunk", "ratio"]
            print_table(
                f"Bytes of a {given.joined_megabytes:g} MB cube", head, size_rows(given, scratch / "cube.npy", seed)
            )


if __name__ == "__main__":
    main()
