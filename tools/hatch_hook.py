"""The build hook, which puts the compiled kernel into the wheel."""

import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Hatch loads this file by its path, so its folder is no package here.
BUILDER = runpy.run_path(str(Path(__file__).with_name("build_kernel.py")), run_name="build_kernel")


class KernelHook(BuildHookInterface):  # type: ignore[type-arg]
    def dependencies(self) -> list[str]:
        return [] if BUILDER["system_compiler"]() else ["ziglang>=0.14"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            BUILDER["build"](BUILDER["KERNEL"])
            return
        for library in BUILDER["build"](Path(self._scratch.name)):
            build_data["force_include"][str(library)] = f"xcodec/kernel/{library.name}"
        # The kernel uses nothing of Python's, so one wheel serves every version.
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["pure_python"] = False

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
