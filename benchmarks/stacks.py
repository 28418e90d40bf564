"""Size and time on stacks and deep images, beside SPERR and SZ3 in their best axis order. Round trips are verified.

python -m benchmarks.stacks sizes [PATH...] [--known CSV] [--psnr DB] [--bound SHARE] [--fields] [--plot OUT.png]
python -m benchmarks.stacks times [PATH...] [--psnr DB] [--bound SHARE]
python -m benchmarks.stacks modes [PATH...] [--known CSV]

A path is a file or a folder. The target is 50 dB, or 40 dB for 8 bits, and the bound is 0.5% of the range. The peers'
searches take minutes, so `--known` names a table with their sizes at those settings. Its columns are `file`, relative
to the table, `peer_bytes` and `peer_bounded_bytes`.
Without a path, the table's files are measured. `--fields` takes each variable of floats in files such as NetCDF.
`modes` compares the default with the PSNR target alone, and `--fast` with the bound's peers.
"""

import argparse
import csv
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import xcodec
from benchmarks import stack_peers
from benchmarks.common import SAMPLES, fields, geometric_mean, print_table, timed
from benchmarks.peers import psnr
from benchmarks.stack_peers import Run
from xcodec.files import formats, reading
from xcodec.measures import quality
from xcodec.model.arrays import Array
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.raster import Raster
from xcodec.pipeline import decoder
from xcodec.runtime import Runtime
from xcodec.study.compare import compare

REPEATS = 3


@dataclass(frozen=True)
class Case:
    """One array, with either a PSNR target or a bound."""

    samples: Array
    target: float | None
    bound: float | None

    def encode(self, *, fast: bool = False) -> bytes:
        # The peers know nothing of no-data, so none is guessed.
        return xcodec.encode(self.samples, self.target, max_error=self.bound, nodata=False, fast=fast, threads=1)

    def verify(self, decoded: Array) -> None:
        finite = np.isfinite(self.samples)
        assert self.target is None or psnr(self.samples, decoded) >= self.target
        assert self.bound is None or np.abs(decoded[finite].astype(float) - self.samples[finite]).max() <= self.bound

    def best_run(self, name: str, *, bisected: bool = True) -> tuple[int, Run]:
        """Unless `bisected`, SPERR is simply asked for the target, which serves for timing it."""
        if self.target is not None:
            peak = 255 if self.samples.itemsize == 1 else span(self.samples)
            allowed = quality.allowed_error(peak, self.target)
            asked = (Run(name, volume, allowed, False) for volume, _ in stack_peers.arrangements(self.samples))
            runs = stack_peers.at_error(name, self.samples, allowed) if bisected else asked
        else:
            runs = stack_peers.at_bound(name, self.samples, self.bound or 0)
        return min(((len(run.encode()), run) for run in runs), key=lambda each: each[0])


def span(samples: Array) -> float:
    return float(np.ptp(samples[np.isfinite(samples)].astype(float)))


def peer_bytes(case: Case, known: dict[str, str]) -> int:
    column = "peer_bytes" if case.bound is None else "peer_bounded_bytes"
    return int(known.get(column) or min(case.best_run(name)[0] for name in stack_peers.NAMES))


def worst_band(samples: Array, data: bytes) -> float:
    """The largest root-mean-square error of any band, in spreads. A tiny number stands for 0 in geometric means."""
    found = compare(Raster(samples), decoder.decode(data, MAX_SAMPLES, Runtime())).measures.worst_band
    return max(found.error_in_spreads, 1e-3)


def sizes(case: Case, known: dict[str, str]) -> dict[str, float]:
    case.verify(xcodec.decode(data := case.encode()))
    return {
        "compression ratio": case.samples.nbytes / len(data),
        "of the better peer": len(data) / peer_bytes(case, known),
        "worst band, in spreads": worst_band(case.samples, data),
    }


def modes(case: Case, known: dict[str, str]) -> dict[str, float]:
    if case.bound is None:
        plain, seconds = timed(lambda: xcodec.encode(case.samples, case.target, threads=1), REPEATS)
        data, default_seconds = timed(lambda: xcodec.encode(case.samples, threads=1), REPEATS)
        return {
            "the default's bytes, relative": len(data) / len(plain),
            "its time, relative": default_seconds / seconds,
            "its worst band": worst_band(case.samples, data),
        }
    run = case.best_run("SZ3")[1]
    case.verify(xcodec.decode(data := case.encode(fast=True)))
    ours, theirs = np.min(
        [[timed(step)[1] for step in (lambda: case.encode(fast=True), run.encode)] for _ in range(REPEATS)], axis=0
    )
    return {
        "--fast, of the better peer": len(data) / peer_bytes(case, known),
        "MB/s": case.samples.nbytes / ours / 1e6,
        "times SZ3's time": ours / theirs,
    }


def times(case: Case, _known: dict[str, str]) -> dict[str, float]:
    run = case.best_run("SPERR", bisected=False)[1]
    data, theirs = case.encode(), run.encode()
    decoded = xcodec.decode(data)
    # In turn, so that a slow spell of the machine meets both sides.
    steps = case.encode, run.encode, lambda: xcodec.decode(data, threads=1), lambda: run.decode(theirs)
    seconds = np.min([[timed(step)[1] for step in steps] for _ in range(REPEATS)], axis=0)
    encoding, their_encoding, decoding, their_decoding = seconds.tolist()
    case.verify(decoded)
    return {
        "encoding, MB/s": decoded.nbytes / encoding / 1e6,
        "decoding, MB/s": decoded.nbytes / decoding / 1e6,
        "encoding, times SPERR's": encoding / their_encoding,
        "decoding, times SPERR's": decoding / their_decoding,
    }


def report(title: str, results: dict[str, dict[str, float]]) -> None:
    head = [key for key in next(iter(results.values())) if all(key in row for row in results.values())]
    columns = {key: [row[key] for row in results.values()] for key in head}
    for name, summary in (("geometric mean", geometric_mean), ("largest", max)):
        results[name] = {key: summary(column) for key, column in columns.items()}
    rows = ([name, *(f"{row[key]:.{0 if row[key] > 20 else 3}f}" for key in head)] for name, row in results.items())
    print_table(title, ["file", *head], rows)


def plot(tables: dict[str, dict[str, dict[str, float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    first = next(iter(tables.values()))
    names = sorted(first, key=lambda name: first[name]["of the better peer"])
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    axes = figure.subplots()
    for shift, (title, results) in zip((-0.2, 0.2), tables.items(), strict=True):
        shares = [results[name]["of the better peer"] for name in names]
        axes.bar(np.arange(len(names)) + shift, shares, 0.4, label=f"xcodec, {title[0].lower()}{title[1:]}")
    axes.axhline(1, color="black", linestyle="--", label="the better of SPERR and SZ3")
    axes.set_xticks(range(len(names)), [name.replace("_", " ") for name in names], rotation=35, ha="right")
    axes.set(ylabel="bytes, relative (less is better)", ylim=(0, 1.2))
    axes.legend(ncols=3, loc="upper center", frameon=False)
    figure.savefig(path, dpi=100)


def arrays(paths: list[Path]) -> dict[Path, Array]:
    """Of the files that are no 8-bit picture."""
    files = [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path]) if file.is_file()]
    read = {file: reading.read(data, MAX_SAMPLES) for file in files if formats.by_content(data := file.read_bytes())}
    return {file: each.array for file, each in read.items() if not each.is_8_bit_picture and each.samples.dtype != bool}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=["sizes", "times", "modes"])
    parser.add_argument("paths", type=Path, nargs="*")
    parser.add_argument("--fields", action="store_true")
    parser.add_argument("--known", type=Path)
    parser.add_argument("--psnr", type=float)
    parser.add_argument("--bound", type=float, help="a share of the range")
    parser.add_argument("--plot", type=Path, help="where to draw the sizes")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", "xcodec")  # The tables tell of erased bands.
    if given.known and (given.psnr or given.bound):
        parser.error("the known sizes are for the default target and bound")
    table = csv.DictReader(given.known.read_text().splitlines()) if given.known else []
    known = {(given.known.parent / row["file"]).resolve(): row for row in table}
    paths = given.paths or list(known) or [SAMPLES]
    found = {Path(name.replace(".", "_")): each for name, each in fields(paths)} if given.fields else arrays(paths)
    measure = {"sizes": sizes, "times": times, "modes": modes}[given.measure]

    def case(samples: Array, *, bounded: bool) -> Case:
        if not bounded:
            return Case(samples, given.psnr or (40 if samples.itemsize == 1 else 50), None)
        bound = (given.bound or 0.005) * span(samples)
        return Case(samples, None, bound if samples.dtype.kind == "f" else max(1, int(bound)))

    tables = {}
    for title, bounded in (("At the PSNR target", False), ("Under the bound", True)):
        results = {}
        for path, samples in found.items():
            with threadpool_limits(1):
                results[path.stem] = measure(case(samples, bounded=bounded), known.get(path.resolve(), {}))
        tables[title] = dict(results)
        report(title, results)
    if given.plot and given.measure == "sizes":
        plot(tables, given.plot)


if __name__ == "__main__":
    main()
