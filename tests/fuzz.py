"""Coverage-guided fuzzing of the decoder, with the checksums repaired so that the payload parsers are reached.

`make fuzz` runs it for ten minutes.
Give each finding a named test in test_damage.py.
"""

import contextlib
import resource
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["xcodec"]):
    import xcodec
    from tests.support import repaired
    from tests.support.recipes import GOLDEN
    from xcodec.pipeline.summary import summarise

    # Each method and layer is imported when a file first needs it, and only what is imported here is watched.
    for path in GOLDEN.glob("*.xca"):
        xcodec.decode(path.read_bytes())

MEMORY_CAP = 4 << 30
MAX_SAMPLES = 1 << 18


def decode(body):
    with contextlib.suppress(xcodec.XcodecError):
        xcodec.decode(repaired(body), max_samples=MAX_SAMPLES, threads=1)
        summarise(repaired(body), MAX_SAMPLES)


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for path in GOLDEN.glob("*.xca"):
        (corpus / path.stem).write_bytes(path.read_bytes()[13:-4])
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    atheris.Setup(sys.argv, decode)
    atheris.Fuzz()
