"""Compile xcodec/kernel into its shared libraries, if a source has changed.

python -m tools.build_kernel
"""

import os
import platform
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

KERNEL = Path(__file__).resolve().parent.parent / "xcodec" / "kernel"
SUFFIX = ".dll" if sys.platform == "win32" else ".so"
ZIG = [sys.executable, "-m", "ziglang", "cc"]
# Fused multiply-adds would round differently from one processor to the next.
FLAGS = [
    "-std=c11",
    "-O3",
    "-funroll-loops",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fvisibility=hidden",
]
SHARED = ["-shared", "-fPIC"]
AVX2 = ["-mavx2", "-mbmi", "-mbmi2"]


def system_compiler() -> list[str] | None:
    """The first that can link a shared library. A compiler can be present without its headers."""
    with tempfile.TemporaryDirectory() as scratch:
        for command in filter(None, [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]]):
            trial = [*command, *FLAGS, *SHARED, str(KERNEL / "processor.c"), "-o", str(Path(scratch, "trial"))]
            try:
                subprocess.run(trial, check=True, capture_output=True)
            except (OSError, subprocess.CalledProcessError):
                continue
            return command
    return None


def compile_to(target: Path, command: Sequence[str], overrides: Sequence[str] = ()) -> None:
    """Through a rename, so that a process which has the old library loaded keeps it whole."""
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        fresh = Path(scratch, target.name)
        sources = map(str, sorted(KERNEL.glob("*.c")))
        subprocess.run([*command, *FLAGS, *overrides, *SHARED, *sources, "-o", str(fresh)], check=True)
        fresh.replace(target)


def targets(folder: Path) -> dict[Path, list[str]]:
    """Each library that this machine's kind needs, with its further flags."""
    builds: dict[str, list[str]] = {"portable": []} | (
        {"avx2": AVX2} if platform.machine().lower() in ("x86_64", "amd64") else {}
    )
    return {folder / f"{name}{SUFFIX}": flags for name, flags in builds.items()}


def build(folder: Path) -> list[Path]:
    # Left alone, `zig cc` builds for the very processor that it runs on.
    command = system_compiler() or [*ZIG, "-mcpu=baseline", "-s"]
    for target, flags in targets(folder).items():
        compile_to(target, [*command, *flags])
    return list(targets(folder))


if __name__ == "__main__":
    changed = max(path.stat().st_mtime for path in [Path(__file__), *KERNEL.glob("*.[ch]")])
    if not all(path.exists() and path.stat().st_mtime > changed for path in targets(KERNEL)):
        build(KERNEL)
