"""Check the C: its format, clang-tidy, warnings as errors on every platform, and the tests under the sanitisers.

python -m tools.check_kernel [PYTHON'S ARGUMENTS]

With arguments, it only runs Python with those, on the sanitised kernel.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.build_kernel import AVX2, FLAGS, KERNEL, ZIG, compile_to

WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wvla", "-Werror"]
OTHER_PLATFORMS = ("aarch64-linux-gnu", "aarch64-macos", "x86_64-macos", "x86_64-windows-gnu")
# With the usual optimisations, this build takes minutes.
SANITISERS = [
    "-O1",
    "-fno-unroll-loops",
    "-g1",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]
SANITISED_TESTS = [
    "tests/coding/test_grid.py",
    "tests/coding/test_predictive.py",
    "tests/kernel",
    "tests/methods/test_bands_format.py",
    "tests/methods/test_reflections.py::test_a_basis_is_the_product_of_its_reflections",
    "tests/pipeline/test_damage.py",
    "tests/pipeline/test_golden.py",
    "tests/pipeline/test_promises.py",
]


def run_sanitised(folder: Path, arguments: list[str]) -> None:
    compile_to(folder / "sanitised.so", ["gcc"], SANITISERS)
    runtimes = (
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so.6")  # The first needs the second when a C++ library throws.
    )
    environment = os.environ | {
        "XCODEC_KERNEL": str(folder / "sanitised.so"),
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONMALLOC": "malloc",
    }
    subprocess.run([sys.executable, *arguments], check=True, env=environment)


def check(folder: Path) -> None:
    tools = Path(sys.executable).parent
    subprocess.run([tools / "clang-format", "--dry-run", "-Werror", *KERNEL.glob("*.[ch]")], check=True)
    subprocess.run([tools / "clang-tidy", "--quiet", *KERNEL.glob("*.c"), "--", *FLAGS], check=True)
    compile_to(folder / "native", ["gcc", *WARNINGS])
    for target in OTHER_PLATFORMS:
        compile_to(folder / target, [*ZIG, "-target", target, *WARNINGS, *AVX2 * target.startswith("x86")])
    run_sanitised(folder, ["-m", "pytest", "-q", "-n", "2", *SANITISED_TESTS])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:]:
            run_sanitised(Path(scratch), sys.argv[1:])
        else:
            check(Path(scratch))
