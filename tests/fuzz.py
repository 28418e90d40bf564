"""Coverage-guided fuzzing of the decoder, with the checksums repaired so that the index and the payloads are reached.

`make fuzz` runs it for ten minutes.
Give each finding a named test in test_damage.py.
"""

import contextlib
import io
import math
import resource
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["xcodec"]):
    import xcodec
    from tests.support.chunked import resealed
    from tests.support.recipes import GOLDEN
    from xcodec.pipeline.summary import summarise

    # Each method and layer is imported when a file first needs it, and only what is imported here is watched.
    for path in GOLDEN.glob("*.xca"):
        xcodec.decode(path.read_bytes())

MEMORY_CAP = 4 << 30
MAX_SAMPLES = 1 << 18


def decode(body):
    data = resealed(body)
    with contextlib.suppress(xcodec.XcodecError):
        summarise(data, MAX_SAMPLES)
    with contextlib.suppress(xcodec.XcodecError):
        xcodec.decode(data, max_samples=MAX_SAMPLES, threads=1)
    # With no limit on the whole, an index may claim any size. Only a corner of each array is read.
    with contextlib.suppress(xcodec.XcodecError):
        for name in xcodec.open(io.BytesIO(data)).names or [None]:
            array = xcodec.open(io.BytesIO(data), name, threads=1)
            if math.prod(array.chunks) <= MAX_SAMPLES:
                array[(-1,) * (array.ndim - 1) + (slice(-2, None),)]


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for path in GOLDEN.glob("*.xca"):
        (corpus / path.stem).write_bytes(path.read_bytes()[13:-4])
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    atheris.Setup(sys.argv, decode)
    atheris.Fuzz()
