"""The manual's `sh` and `python` examples run as written. Those marked `bash` install or benchmark."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

import xcodec
from tests.support import ROOT, SAMPLES
from xcodec.cli import commands

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}


def examples(page, language):
    return "\n".join(
        re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.DOTALL | re.MULTILINE)
    )


def anchors(path):
    """Those that GitHub gives the headings."""
    headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page, language) for language in RUNNERS)])
def test_examples_run(tmp_path, page):
    """A page's Python runs after its commands, and may read what they wrote."""
    shutil.copytree(SAMPLES, tmp_path / "sample_images" if page == "README.md" else tmp_path, dirs_exist_ok=True)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, runner in RUNNERS.items():
        command = [*runner, examples(page, language)]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    def exists(name, anchor):
        path = PAGES[page].parent / (name or page)
        return path.exists() and (not anchor or anchor in anchors(path))

    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8"))
    assert [link for link in links if not exists(*link)] == []


def test_every_option_is_in_the_manual():
    usage, api = (PAGES[page].read_text("utf-8") for page in ("usage.md", "api.md"))
    parameters = [each for command in commands.xcodec.commands.values() for each in command.params]
    flags = {flag for each in parameters if isinstance(each, click.Option) for flag in each.opts}
    assert [flag for flag in flags if not re.search(f"`{flag}[ `]", usage)] == []
    _, *arguments = inspect.signature(xcodec.encode).parameters
    assert [name for name in arguments if f"`{name}`" not in api] == []


def test_the_architecture_names_only_paths_that_exist():
    paths = re.findall(r"`((?:\w+/)+(?:\w+\.(?:py|c|md))?)`", PAGES["architecture.md"].read_text("utf-8"))
    places = ROOT, ROOT / "xcodec", ROOT / "xcodec" / "methods" / "mosaic"
    missing = [path for path in paths if "NAME" not in path and not any((place / path).exists() for place in places)]
    assert paths and missing == []
