"""The C that released files depend on is marked, and depends on nothing that is free to change."""

import re

from tests.support import ROOT

MARK = "// Frozen: released files depend on what this file computes.\n"
SOURCES = {path.name: path.read_text("utf-8") for path in (ROOT / "xcodec" / "kernel").glob("*.[ch]")}
FROZEN = {name for name, text in SOURCES.items() if text.startswith(MARK)}


def test_no_frozen_file_includes_an_unfrozen_header():
    included = {header for name in FROZEN for header in re.findall(r'#include "(.+)"', SOURCES[name])}
    assert "range_coder.h" in included and included <= FROZEN


def test_every_function_that_a_frozen_module_binds_is_in_a_frozen_file():
    modules = [path.read_text("utf-8") for path in (ROOT / "xcodec").rglob("*.py")]
    named = {name for text in modules if text.startswith("# Frozen:") for name in re.findall(r'"(\w+)"', text)}
    homes = {name for name, text in SOURCES.items() if named & set(re.findall(r"EXPORT int64_t (\w+)", text))}
    assert "grid_coder.c" in homes and homes <= FROZEN
