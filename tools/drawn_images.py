"""Charts, text and windows, drawn from a seed, so that the context model knows more than photographs."""

import io
import string
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

from xcodec.model.arrays import Array

SIDE = 512
FONTS = sorted(Path(matplotlib.get_data_path(), "fonts", "ttf").glob("DejaVuS*[sfod].ttf"))


def drawn(random: np.random.Generator) -> Array:
    return (chart, page, window)[random.integers(3)](random)


def words(random: np.random.Generator, count: int) -> str:
    letters = list(3 * "etaoinshr" + string.ascii_lowercase + "ABCDEMST0123456789.,-/()")
    return " ".join("".join(random.choice(letters, random.integers(1, 10))) for _ in range(count))


def chart(random: np.random.Generator) -> Array:
    dpi = int(random.integers(70, 160))
    figure = Figure(figsize=(SIDE / dpi, SIDE / dpi), dpi=dpi)
    axes, kind = figure.subplots(), random.integers(4)
    walks = random.normal(size=(int(random.integers(8, 120)), int(random.integers(8, 60)))).cumsum(axis=0)
    if kind == 0:
        axes.plot(walks[:, :4], marker=random.choice(["", "o"]), markersize=3)
    elif kind == 1:
        axes.bar(range(walks.shape[1]), walks[-1])
    elif kind == 2:
        axes.scatter(walks[:, 0], walks[:, 1], c=walks[:, 2], s=14)
    else:
        figure.colorbar(axes.pcolormesh(walks, cmap=random.choice(["viridis", "magma", "coolwarm", "gray"])))
    axes.grid(bool(random.integers(2) and kind < 3))
    axes.set(title=words(random, 3), xlabel=words(random, 2))
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return np.asarray(Image.open(stream).convert("RGB"))


def page(random: np.random.Generator) -> Array:
    """Dark text on paper, or coloured text on a dark ground."""
    dark = random.random() < 0.4
    image = Image.new("RGB", (SIDE, SIDE), _colour(random, 0, 45) if dark else _colour(random, 240, 256))
    pen, font = ImageDraw.Draw(image), _font(random)
    for top in range(4, SIDE, int(font.size * random.uniform(1.2, 2))):
        ink = _colour(random, 90, 256) if dark else _colour(random, 0, 50)
        pen.text((8, top), words(random, int(random.integers(0, 16))), ink, font)
    return np.asarray(image)


def window(random: np.random.Generator) -> Array:
    image = Image.new("RGB", (SIDE, SIDE), _colour(random, 120, 256))
    pen, font = ImageDraw.Draw(image), _font(random)
    for _ in range(random.integers(4, 30)):
        left, top = random.integers(-40, SIDE, 2).tolist()
        box = left, top, left + int(random.integers(30, 400)), top + int(random.integers(16, 160))
        fill = _colour(random, int(random.choice([0, 220])), 256)
        pen.rounded_rectangle(
            box, int(random.choice([0, 0, 6])), fill, _colour(random, 0, 200), int(random.integers(3))
        )
        pen.text((left + 6, top + 2), words(random, 3), "black" if sum(fill) > 380 else "white", font)
    return np.asarray(image)


def _colour(random: np.random.Generator, low: int, high: int) -> tuple[int, ...]:
    return tuple(random.integers(low, high, 3).tolist())


def _font(random: np.random.Generator) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(FONTS[random.integers(len(FONTS))], int(random.integers(10, 32)))
