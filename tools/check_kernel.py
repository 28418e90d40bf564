"""Check the C: its format, clang-tidy, warnings as errors on every platform, and the tests under the sanitisers.

python -m tools.check_kernel [PYTEST ARGUMENT...]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.build_kernel import AVX2, FLAGS, KERNEL, ZIG, compile_to

WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wvla", "-Werror"]
OTHER_PLATFORMS = ("aarch64-linux-gnu", "aarch64-macos", "x86_64-macos", "x86_64-windows-gnu")
SANITISERS = ["-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def sanitised(folder: Path, *flags: str) -> dict[str, str]:
    """Build the kernel with the sanitisers, and give the environment in which Python runs with it."""
    compile_to(folder / "sanitised.so", ["gcc", *SANITISERS, *flags])
    runtimes = (
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so.6")  # The first needs the second when a C++ library throws.
    )
    return os.environ | {
        "XCODEC_KERNEL": str(folder / "sanitised.so"),
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONMALLOC": "malloc",
    }


def main() -> None:
    tools = Path(sys.executable).parent
    subprocess.run([tools / "clang-format", "--dry-run", "-Werror", *KERNEL.glob("*.[ch]")], check=True)
    subprocess.run([tools / "clang-tidy", "--quiet", *KERNEL.glob("*.c"), "--", *FLAGS], check=True)
    with tempfile.TemporaryDirectory() as scratch:
        compile_to(Path(scratch, "native"), ["gcc", *WARNINGS])
        for target in OTHER_PLATFORMS:
            compile_to(Path(scratch, target), [*ZIG, "-target", target, *WARNINGS, *AVX2 * target.startswith("x86")])
        if sys.argv[1:]:
            subprocess.run([sys.executable, "-m", "pytest", *sys.argv[1:]], check=True, env=sanitised(Path(scratch)))


if __name__ == "__main__":
    main()
