"""The paper's four tables, the speed of maxvol and tucker, and maxvol's memory.

python -m benchmarks.linalg [--matrices 100] [--images FOLDER] [--plot OUT.png] [--only PART ...]
"""

import argparse
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import xcodec
from benchmarks import least_squares
from benchmarks.common import SAMPLES, geometric_mean, photographs, print_table, timed
from benchmarks.peers import avif_search_seconds, psnr
from xcodec.linalg import LazyMatrix, cross, maxvol, tucker
from xcodec.model.arrays import Array
from xcodec.model.limits import MAX_SAMPLES
from xcodec.pipeline.summary import summarise

SIDE = 5000
TOL = 1e-8
# The paper's mean solves for each rank, with h = 1, 2, 3, 4 and r.
TABLE_1 = {
    30: (33.92, 23.84, 20.88, 20.33, 19.84),
    60: (50.56, 34.05, 31.78, 31.31, 29.56),
    90: (62.68, 42.91, 38.39, 37.29, 38.06),
    120: (71.64, 51.46, 44.43, 42.57, 41.12),
    150: (81.97, 54.78, 50.08, 46.02, 46.33),
    180: (89.75, 58.93, 54.06, 52.54, 53.10),
    210: (95.68, 64.82, 57.93, 55.25, 53.37),
    240: (99.65, 69.85, 60.77, 57.39, 55.55),
}
TABLE_2 = {
    30: (33.63, 23.58, 21.16, 20.49, 19.98),
    60: (51.22, 34.65, 31.81, 30.39, 30.13),
    90: (65.52, 44.31, 38.75, 38.71, 37.06),
    120: (74.13, 48.49, 45.42, 43.79, 43.09),
    150: (80.81, 55.44, 51.24, 47.77, 48.24),
    180: (89.85, 60.85, 52.64, 50.52, 49.04),
    210: (95.74, 63.96, 57.88, 56.89, 53.16),
    240: (100.45, 67.64, 59.38, 59.04, 55.41),
}
# The paper's ranks for 32 dB, by the start of a file's name.
TABLE_3 = {"barbara": 260, "clock": 90, "house": 90, "f16": 235, "peppers": 370, "boat256": 135, "saturn": 55}
HEAD = ("r", "h=1", "h=2", "h=3", "h=4", "h=r")


def solves_tables(matrices: int) -> None:
    """Table 2 is set beside two counts: Algorithm 1 on r random columns, and every solve of Algorithm 5."""
    random = np.random.default_rng(0)
    one_side, both_sides = np.zeros((2, len(TABLE_1), 5))
    fewer = -(-matrices // 4)  # The second count takes longer, and needs less precision.
    for trial in range(matrices):
        matrix = random.random((SIDE, SIDE))
        lazy = LazyMatrix((SIDE, SIDE), matrix.__getitem__, partial(matrix.take, axis=1))  # Spares a scan for NaN.
        for line, rank in enumerate(TABLE_1):
            for column, h in enumerate((1, 2, 3, 4, rank)):
                rows, cols = (random.choice(SIDE, rank, replace=False) for _ in range(2))
                one_side[line, column] += maxvol(matrix[:, cols], h, rows, TOL).solves / matrices
                if trial < fewer:
                    both_sides[line, column] += cross(lazy, h=h, start=(rows, cols), tol=TOL).solves / fewer
    for title, ours, paper, count in (
        ("Table 1", one_side, TABLE_1, matrices),
        ("Table 2, counting the row search alone", one_side, TABLE_2, matrices),
        ("Table 2, counting every solve of Algorithm 5", both_sides, TABLE_2, fewer),
    ):
        off = ours / list(paper.values()) - 1
        cells = [
            [rank, *(f"{mine:.1f} ({theirs})" for mine, theirs in zip(line, paper[rank], strict=True))]
            for rank, line in zip(paper, ours, strict=True)
        ]
        print_table(f"{title}: {count} matrices, {off.min():+.1%} to {off.max():+.1%} of the paper's", HEAD, cells)


def ranks_table(folder: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name, samples in photographs(folder).items():
            paper = next((rank for start, rank in TABLE_3.items() if name.startswith(start)), "")
            encode = partial(xcodec.encode, samples, 32, method="paper", threads=1)
            (data, exact), (_, lossy) = timed(partial(encode, blocks="exact"), 2), timed(encode, 2)
            stored, yardstick = summarise(data, MAX_SAMPLES), min(avif_search_seconds(samples, 32) for _ in range(2))
            figures = stored.stored_fraction, psnr(samples, xcodec.decode(data)), exact / yardstick, lossy / yardstick
            yield [name, max(stored.ranks), paper, *(f"{figure:.2f}" for figure in figures)]

    head = "image", "rank", "paper", "stored", "PSNR", "time, exact blocks", "time, JPEG blocks"
    print_table("Table 3: 32 dB with exact blocks. Times are relative to the AVIF search", head, rows())


def speed_table(matrices: int) -> None:
    import teneva

    random = np.random.default_rng(1)
    ways: list[Callable[[Array], Array]] = [
        lambda tall: maxvol(tall, tol=TOL).rows,
        lambda tall: teneva.maxvol(tall, 1 + TOL, 10_000)[0],
        lambda tall: maxvol(tall, tall.shape[1], random.choice(SIDE, tall.shape[1], replace=False), TOL).rows,
    ]
    rows, ratios = [], []
    for rank in (30, 120, 240):
        seconds, volumes = np.zeros((2, matrices, len(ways)))
        for trial in range(matrices):
            tall = random.random((SIDE, rank))
            for index, way in enumerate(ways):
                picked, seconds[trial, index] = timed(partial(way, tall), 2)
                assert np.abs(tall @ np.linalg.inv(tall[picked])).max() <= 1 + 2 * TOL, "not dominant"
                volumes[trial, index] = np.linalg.slogdet(tall[picked]).logabsdet
        ratios.append(seconds.sum(axis=0)[1:] / seconds.sum(axis=0)[0])
        gains = (volumes[:, :1] - volumes[:, 1:]).T
        gained = [f"{gain.mean():+.2f} ± {gain.std() / matrices**0.5:.2f}" for gain in gains]
        rows.append([f"{SIDE}×{rank}", f"{1000 * seconds[:, 0].mean():.1f}", *np.round(ratios[-1], 1), *gained])
    rows.append(["geometric mean", "", *(round(geometric_mean(each), 1) for each in np.transpose(ratios)), "", ""])
    head = "matrix", "ms", "times teneva's speed", "times h=r's", "log volume over teneva's", "over h=r's"
    print_table(f"maxvol(A), {matrices} matrices", head, rows)


def rectangular_table(matrices: int) -> None:
    """teneva runs twice: as close to our square stage as it can be, and with its own looser defaults."""
    import teneva

    random = np.random.default_rng(3)
    ways: list[Callable[[Array, int], Array]] = [
        lambda tall, rank: maxvol(tall, tol=TOL, count=2 * rank).rows,
        lambda tall, rank: teneva.maxvol_rect(tall, 1, rank, rank, 1 + TOL, 10_000)[0],
        lambda tall, rank: teneva.maxvol_rect(tall, 1, rank, rank)[0],
        lambda tall, rank: maxvol(tall, tol=TOL, count=2 * rank).coefficients(),
    ]

    def rows() -> Iterator[list[object]]:
        for rank in (30, 120, 240):
            seconds, gains = np.zeros(len(ways)), np.zeros(2)
            for _ in range(matrices):
                tall = random.random((SIDE, rank))
                results, times = zip(*(timed(partial(way, tall, rank), 2) for way in ways), strict=True)
                assert all(len(set(picked)) == 2 * rank for picked in results[:3]), "not 2r rows"
                assert np.allclose(results[3] @ tall[results[0]], tall), "not reproduced"
                volumes = np.array([np.log(np.linalg.svdvals(tall[picked])).sum() for picked in results[:3]])
                seconds, gains = seconds + times, gains + (volumes[0] - volumes[1:]) / matrices
            ratios = np.round([*seconds[1:3] / seconds[0], seconds[2] / seconds[3]], 1)
            yield [f"{SIDE}×{rank}", f"{1000 * seconds[0] / matrices:.1f}", *ratios, *(f"{x:+.2f}" for x in gains)]

    speeds = "times teneva's speed", "times its defaults'", "the same with coefficients()"
    head = "matrix", "ms", *speeds, "log volume over teneva's", "over its defaults'"
    print_table(f"maxvol(A, count=2r), {matrices} matrices", head, rows())


def hosvd(tensor: Array, rtol: float) -> tuple[Array, list[Array]]:
    """The core and all left singular vectors, by a full SVD of each unfolding, cut at `rtol·σ₁`."""
    core, bases = tensor, []
    for axis, side in enumerate(tensor.shape):
        basis, values, _ = np.linalg.svd(np.moveaxis(tensor, axis, 0).reshape(side, -1), full_matrices=False)
        core = np.tensordot(core, basis[:, values > rtol * values[0]], (0, 0))
        bases.append(basis)
    return core, bases


def tucker_table(side: int = 200) -> None:
    def error(tensor: Array, approximation: Array) -> float:
        return float(np.abs(approximation - tensor).max() / np.abs(tensor).max())

    def projected(tensor: Array, bases: list[Array], rank: int) -> Array:
        for basis in bases:
            tensor = np.tensordot(tensor, basis[:, :rank], (0, 0)) @ basis[:, :rank].T
        return tensor

    def rows() -> Iterator[list[object]]:
        for low, high in (1, side), (1, 2):
            tensor = 1 / sum(np.ix_(*[np.linspace(low, high, side)] * 3), np.zeros(()))
            found, seconds = timed(partial(tucker, tensor, rtol=TOL), 3)
            (core, bases), yardstick = timed(partial(hosvd, tensor, TOL), 3)
            reached = error(tensor, found.to_array())
            assert reached <= TOL, "rtol missed"
            needed = next(rank for rank in range(1, side) if error(tensor, projected(tensor, bases, rank)) <= TOL)
            speed = f"{1000 * seconds:.0f}", f"{yardstick / seconds:.1f}"
            yield [f"{low} to {high}", *speed, f"{reached:.1e}", found.ranks, needed, max(core.shape)]

    ranks = "ranks", "HOSVD's for that largest error", "HOSVD's at rtol·σ₁"
    head = "x, y and z", "ms", "times HOSVD's speed", "error", *ranks
    print_table(f"tucker of 1/(x+y+z) on {side}³ at rtol={TOL}", head, rows())


def memory_table() -> None:
    def rows() -> Iterator[list[object]]:
        for height in (50_000, 500_000):
            tall = np.random.default_rng(2).random((height, 60))
            tracemalloc.start()
            _, seconds = timed(partial(maxvol, tall))
            yield [f"{height}×60", f"{seconds:.2f}", f"{tracemalloc.get_traced_memory()[1] / tall.nbytes:.2f}"]
            tracemalloc.stop()

    print_table("Memory", ("matrix", "seconds", "peak over the input's size"), rows())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrices", type=int, default=3, help="random matrices for each mean; the paper has 100")
    parser.add_argument("--images", type=Path, default=SAMPLES, help="the folder for Table 3")
    parser.add_argument("--plot", type=Path, help="where to draw Table 4's pivotal points")
    parts: dict[str, Callable[[], None]] = {
        "solves": lambda: solves_tables(given.matrices),
        "ranks": lambda: ranks_table(given.images),
        "least-squares": lambda: least_squares.table(given.plot),
        "speed": lambda: speed_table(given.matrices),
        "rectangular": lambda: rectangular_table(given.matrices),
        "tucker": tucker_table,
        "memory": memory_table,
    }
    parser.add_argument("--only", nargs="+", choices=list(parts))
    given = parser.parse_args()
    with threadpool_limits(1):
        for name in given.only or parts:
            parts[name]()


if __name__ == "__main__":
    main()
