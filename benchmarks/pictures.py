"""Draws the manual's pictures of the sample images.

python -m benchmarks.pictures
"""

import subprocess
import sys

from PIL import Image, ImageDraw, ImageFont

import xcodec
from benchmarks.common import SAMPLES, photographs
from benchmarks.peers import match
from xcodec.model.limits import MAX_SAMPLES
from xcodec.runtime import Runtime
from xcodec.study import drawing
from xcodec.study.peers import photograph_peers

IMAGES = SAMPLES.parent / "docs" / "images"
TARGET = 32
CROP = slice(0, 256), slice(64, 384)


def main() -> None:
    samples = photographs(SAMPLES)["astronaut"]
    peers = photograph_peers(samples)["JPEG"]
    jpeg = min((found.data for peer in peers if (found := match(peer, samples, TARGET))), key=len)
    ours = xcodec.encode(samples, TARGET)
    panes = {
        f"JPEG at {TARGET} dB: {len(jpeg) / 1000:.1f} kB": peers[0].decode(jpeg),
        f"xcodec at {TARGET} dB: {len(ours) / 1000:.1f} kB": xcodec.decode(ours),
        "Its crosses, and each tile's rank": drawing.skeleton(ours, MAX_SAMPLES, Runtime()).samples,
    }
    sheet = Image.new("RGB", (3 * 326 - 6, 282), "white")
    for index, (caption, pane) in enumerate(panes.items()):
        sheet.paste(Image.fromarray(pane[CROP]), (326 * index, 0))
        ImageDraw.Draw(sheet).text((326 * index + 4, 260), caption, "black", ImageFont.load_default(15))
    IMAGES.mkdir(exist_ok=True)
    sheet.save(IMAGES / "result.png", optimize=True)
    sweep = ["sweep", str(SAMPLES / "astronaut.png"), "-f", "--plot", str(IMAGES / "sweep.png")]
    subprocess.run([sys.executable, "-m", "xcodec", *sweep], check=True)


if __name__ == "__main__":
    main()
