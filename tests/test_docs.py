"""The manual's `sh` and `python` examples run as written. Those marked `bash` install or benchmark."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, SAMPLES

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
EXAMPLES = {
    (name, language): "\n".join(blocks)
    for name, path in PAGES.items()
    for language in RUNNERS
    if (blocks := re.findall(rf"^```{language}\n(.*?)^```", path.read_text("utf-8"), re.DOTALL | re.MULTILINE))
}


@pytest.mark.parametrize(("page", "language"), EXAMPLES)
def test_examples_run(tmp_path, page, language):
    shutil.copytree(SAMPLES, tmp_path / "sample_images" if page == "README.md" else tmp_path, dirs_exist_ok=True)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [*RUNNERS[language], EXAMPLES[page, language]]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", PAGES[page].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


def test_the_architecture_names_only_paths_that_exist():
    paths = re.findall(r"`((?:\w+/)+(?:\w+\.(?:py|c|md))?)`", PAGES["architecture.md"].read_text("utf-8"))
    places = ROOT, ROOT / "xcodec", ROOT / "xcodec" / "methods" / "mosaic"
    missing = [path for path in paths if "NAME" not in path and not any((place / path).exists() for place in places)]
    assert paths and missing == []
