"""Charts of a sweep. This is the only module that needs matplotlib."""

import io
from collections.abc import Mapping, Sequence

from xcodec.errors import OptionError
from xcodec.study.sweep import TARGETS, Point, Row

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise OptionError(
        "--plot needs matplotlib: run `pip install matplotlib`, or install xcodec as '.[plot]'"
    ) from error


def sweep_chart(rows: Sequence[Row], curves: Mapping[str, Sequence[Point]], kind: str) -> bytes:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    ranks, sizes = figure.subplots(1, 2)
    ranks.plot([row.rank for row in rows], [row.svd_psnr for row in rows], "--", color="grey", label="SVD (the limit)")
    ranks.plot([row.rank for row in rows], [row.psnr for row in rows], "o-", label="cross, exact blocks")
    ranks.set(xlabel="rank", ylabel="PSNR (dB)", title="One cross for each channel")
    ranks.set_ylim(top=min(ranks.get_ylim()[1], 70))
    ranks.grid(alpha=0.3)
    ranks.legend()
    draw_sizes(sizes, curves)
    sizes.set_title("Quality for the bytes spent")
    return rendered(figure, kind)


def draw_sizes(axes: Axes, curves: Mapping[str, Sequence[Point]]) -> None:
    low, high = TARGETS[0] - 1, TARGETS[-1] + 1
    for name, curve in curves.items():
        points = [point for point in curve if low - 3 < point.psnr < high + 10]
        style = "o-" if name.startswith("xcodec") else "--"
        axes.plot([point.bytes for point in points], [point.psnr for point in points], style, markersize=3, label=name)
    axes.set(xlabel="bytes", ylabel="PSNR (dB)", ylim=(low, high))
    if axes.dataLim.x1 > 0:
        axes.set_xscale("log")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def rendered(figure: Figure, kind: str = "png") -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=100)
    return stream.getvalue()
