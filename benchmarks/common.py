"""Timing, tables and input for the benchmarks."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

import xcodec
from xcodec.files import formats, reading
from xcodec.model.arrays import Array
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.model.raster import Loss, Raster, widened
from xcodec.survey.survey import reference_of

Result = TypeVar("Result")

SAMPLES = Path(__file__).parent.parent / "sample_images"
# Smaller arrays are no fields.
FEWEST_SAMPLES = 1 << 14


def timed(
    function: Callable[[], Result], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> tuple[Result, float]:
    """The result, and the least of the times in seconds."""
    times = []
    for _ in range(repeats):
        started = clock()
        result = function()
        times.append(clock() - started)
    return result, min(times)


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def print_table(title: str, head: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time."""
    print(f"\n### {title}\n")
    for cells in (head, ["---"] * len(head)):
        print("|", " | ".join(map(str, cells)), "|")
    for cells in rows:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def rasters(folder: Path) -> dict[str, Raster]:
    files = {path.stem: path.read_bytes() for path in sorted(folder.iterdir()) if path.is_file()}
    return {name: reading.read(data, MAX_SAMPLES) for name, data in files.items() if formats.by_content(data)}


def photographs(folder: Path) -> dict[str, Array]:
    """The folder's 8-bit grey and RGB images. Alpha is left out, and 1 bit becomes 8, as not all peers hold them."""
    found = {}
    for name, raster in rasters(folder).items():
        samples = widened(raster).colour_samples.squeeze()
        if samples.dtype == np.uint8 and samples.shape[2:] in ((), (3,)):
            found[name] = np.ascontiguousarray(samples)
    return found


def fields(paths: list[Path]) -> Iterator[tuple[str, Array]]:
    """The arrays of floats that may be coded with loss: in float32, with NaN for no-data."""
    for file in sorted(file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])):
        try:
            raster = (
                reading.read(data, MAX_SAMPLES)
                if file.is_file() and formats.by_content(data := file.read_bytes())
                else None
            )
        except xcodec.XcodecError:
            continue
        for each in (raster, *raster.parts) if raster else ():
            lossy = not each.exact and each.loss == Loss.BY_DEFAULT
            if lossy and each.samples.dtype.kind == "f" and each.samples.size >= FEWEST_SAMPLES:
                reference = reference_of(each, Options())[1]
                masked = False if reference.masked is None else reference.masked
                samples = np.where(masked, np.nan, reference.samples).astype(np.float32).squeeze()
                if samples.ndim > 1 and reference.high > reference.low:
                    yield f"{file.stem[:20]} {each.name.rpartition('/')[2]}".strip(), samples
