"""Random damage to the golden files of formats 2 and 3, for the kernel's decoders under the sanitisers.

    python -m tools.check_kernel -m tests.fuzz_kernel SECONDS

The sanitisers' runtime takes over the hooks by which atheris sees coverage, and any bytes are a valid start of a
range-coded stream, so this needs none. The input being tried is in build/fuzzed.xca. Give each finding a named test.
"""

import contextlib
import random
import sys
import time
from collections import Counter

import xcodec
from tests.support import ROOT, repaired
from tests.support.recipes import FILES
from xcodec.container import CHUNKED


def damaged(body, chance):
    """Changed in place, so that the lengths round the change still hold."""
    result = bytearray(body)
    for _ in range(chance.choice([1, 1, 2, 5])):
        start = chance.randrange(min(len(result), chance.choice([16, 80, len(result), len(result)])))
        length = len(result[start : start + chance.choice([1, 1, 1, 4, 64, 1000])])
        flipped = bytes([result[start] ^ 1 << chance.randrange(8)]) * length
        result[start : start + length] = chance.choice(
            [chance.randbytes(length), bytes(length), b"\xff" * length, flipped]
        )
    return repaired(result)


if __name__ == "__main__":
    bodies = [data[13:-4] for data in FILES.values() if data[4] >= 2 and data[13:14] != CHUNKED]
    chance, outcomes, end = random.Random(), Counter(), time.monotonic() + float(sys.argv[1])
    (ROOT / "build").mkdir(exist_ok=True)
    while time.monotonic() < end:
        data = damaged(chance.choice(bodies), chance)
        (ROOT / "build" / "fuzzed.xca").write_bytes(data)
        outcomes["tried"] += 1
        with contextlib.suppress(xcodec.XcodecError):
            xcodec.decode(data, max_samples=1 << 18, threads=1)
            outcomes["decoded"] += 1
    print(dict(outcomes))
