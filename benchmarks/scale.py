"""Time and peak memory of the whole command: on single photographs, on large inputs, and on a folder.

python -m benchmarks.scale [--folder FOLDER] [--photographs FOLDER] [--megapixels 12 120] [--cube FILE]
                           [--megabytes 125 1000] [--beside CHECKOUT] [--repeats 3]

`--beside` names a checkout of another release, which then runs each command in turn with this one.
Memory is counted as Linux reports it.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import SAMPLES, geometric_mean, photographs, print_table
from xcodec.files import png, reading
from xcodec.model.arrays import Array
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.raster import from_array

# A child inherits its parent's peak memory, so a small process in between does the counting.
COUNTER = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); subprocess.run(sys.argv[1:], check=True); "
    "use = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(time.perf_counter() - start, use.ru_utime + use.ru_stime, use.ru_maxrss * 1024 / 1e6)"
)


@dataclass(frozen=True)
class Bench:
    """Each checkout has its own folder of outputs. The encoder verifies its own round trip."""

    checkouts: list[Path]
    scratch: Path
    repeats: int

    def run(self, command: str, source: Path, *options: object) -> Array:
        """For each checkout, the quickest run's seconds, busy seconds and peak megabytes."""
        runs = []
        for _, (number, checkout) in itertools.product(range(self.repeats), enumerate(self.checkouts)):
            folder = self.scratch / str(number)
            given = folder / f"{source.stem}.xca" if command == "decode" else source.resolve()
            line = [sys.executable, "-m", "xcodec", command, given, "-fq", "-o", f"{folder}/", *options]
            runs.append(subprocess.check_output([sys.executable, "-c", COUNTER, *map(str, line)], cwd=checkout).split())
        table = np.array(runs, float).reshape(self.repeats, len(self.checkouts), 3)
        return np.asarray(table[table[:, :, 0].argmin(axis=0), np.arange(len(self.checkouts))])


def row(name: str, found: Array) -> list[str]:
    (seconds, busy, peak), *others = found
    beside = [text for other in others for text in (f"{seconds / other[0]:.2f}", f"{peak / other[2]:.2f}")]
    return [name, f"{seconds:.2f}", f"{busy / seconds:.2f}", f"{peak:.0f}", *beside]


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


def rows(given: argparse.Namespace, bench: Bench) -> Iterator[list[str]]:
    if given.folder:
        for command in ("encode", "decode"):
            each = np.array([bench.run(command, path) for path in sorted(given.folder.glob("*.png"))[::3]])
            yield row(f"{command} one of the folder's photographs", np.apply_along_axis(geometric_mean, 0, each))
        for jobs in (1, 2):
            yield row(f"encode the folder, -j {jobs}", bench.run("encode", given.folder, "-r", "-j", jobs))
    for megapixels in given.megapixels:
        source = bench.scratch / "large.png"
        source.write_bytes(png.write(from_array(tiled(list(photographs(given.photographs).values()), megapixels))).data)
        yield from (
            row(f"{command} {megapixels} megapixels", bench.run(command, source)) for command in ("encode", "decode")
        )
    for megabytes in given.megabytes:
        source, cube = bench.scratch / "large.npy", reading.read(given.cube.read_bytes(), MAX_SAMPLES).samples
        side = round((megabytes * 1e6 / cube[0, 0].nbytes) ** 0.5)
        margins = [(0, max(0, side - length)) for length in cube.shape[:2]]
        np.save(source, np.pad(cube, [*margins, (0, 0)], "symmetric")[:side, :side])
        for goal in (["--psnr", "50"], ["--max-error", f"{0.01 * np.ptp(cube):g}"]):
            yield row(f"encode a {megabytes} MB cube, {' '.join(goal)}", bench.run("encode", source, *goal))
            yield row("decode it", bench.run("decode", source))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--photographs", type=Path, default=SAMPLES)
    parser.add_argument("--megapixels", type=int, nargs="*", default=[12, 120])
    parser.add_argument("--cube", type=Path, default=SAMPLES / "indian_pines.tif")
    parser.add_argument("--megabytes", type=int, nargs="*", default=[125, 1000])
    parser.add_argument("--folder", type=Path, help="PNG files: every third is timed alone, and all as a batch")
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    head = [
        "command",
        "seconds",
        "cores",
        "peak MB",
        *["time, of the other's", "memory, of the other's"] * bool(given.beside),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench([SAMPLES.parent, *filter(None, [given.beside])], Path(scratch), given.repeats)
        print_table("The whole command", head, rows(given, bench))


if __name__ == "__main__":
    main()
