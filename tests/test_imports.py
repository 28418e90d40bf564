"""Which module may import which."""

import ast
import graphlib
import re
import subprocess
import sys

from tests.support import ROOT
from tests.support.recipes import GOLDEN

# A module may import only from its own line and the lines below.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"plugins", "study"},
    {"files"},
    {"__init__"},
    {"api"},
    {"pipeline"},
    {"survey"},
    {"legacy"},
    {"layers", "methods"},
    {"coding", "measures"},
    {"linalg", "kernel"},
    {"container"},
    {"model", "runtime"},
    {"errors"},
]


FROZEN = "# Frozen: released files depend on what this module computes."
# These change how a job runs or fails, and never the samples that it gives.
NEUTRAL = ("xcodec.errors", "xcodec.runtime", "xcodec.kernel")


def modules(package):
    paths = (ROOT / package).rglob("*.py")
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in paths}
    return {name: path.read_text("utf-8") for name, path in names.items()}


SOURCE, TESTS = modules("xcodec"), modules("tests")


def imports(source, known=SOURCE):
    """The known modules that some code imports, anywhere and in either form of the statement."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "relative imports would escape this test"
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (start + alias.name for alias in node.names):
                yield from [each for each in (name, name.rpartition(".")[0]) if each in known][:1]


def test_both_forms_of_import_are_seen():
    source = "import os, xcodec.cli.main, xcodec\ndef f():\n    from xcodec import api, encode"
    assert list(imports(source)) == ["xcodec.cli.main", "xcodec", "xcodec.api", "xcodec"]


def test_imports_point_down_only():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    for module, source in SOURCE.items():
        own = f"{module}.__init__".split(".")[1]
        for name in imports(source):
            imported = f"{name}.__init__".split(".")[1]
            assert depth[imported] >= depth[own], f"{module} imports {name}"
            assert own != "linalg" or imported in ("linalg", "errors"), f"{module} knows of images"


def test_no_imports_form_a_cycle():
    graphlib.TopologicalSorter({module: set(imports(source)) for module, source in SOURCE.items()}).prepare()


def test_frozen_modules_import_only_frozen_ones():
    frozen = {module for module, source in SOURCE.items() if source.startswith(FROZEN)}
    assert "xcodec.container.header" in frozen
    loose = {(module, name) for module in frozen for name in set(imports(SOURCE[module])) - frozen}
    assert {(module, name) for module, name in loose if not name.startswith(NEUTRAL)} == set()


def test_the_kernel_s_decoders_are_frozen_with_all_that_they_include():
    files = {path.name: path.read_text("utf-8") for path in (ROOT / "xcodec" / "kernel").glob("*.[ch]")}
    frozen = {name for name, text in files.items() if text.startswith("// Frozen: ")}
    decoders = {name for name, text in files.items() if re.search(r"^EXPORT \w+ \w*decode", text, re.MULTILINE)}
    included = {each for name in frozen for each in re.findall(r'#include "(.+)"', files[name])}
    assert decoders and decoders | included <= frozen


def test_no_test_imports_another():
    assert {name for source in TESTS.values() for name in imports(source, TESTS) if ".test_" in name} == set()


def test_decoding_runs_only_frozen_modules():
    script = (
        "import pathlib, sys, xcodec\n"
        "for path in pathlib.Path(sys.argv[1]).glob('*.xca'): xcodec.decode(path.read_bytes())\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, GOLDEN], text=True).split()
    assert "xcodec.methods.paper.format.rebuild" in loaded
    has_code = {name for name in SOURCE.keys() & loaded if len(ast.parse(SOURCE[name]).body) > 1}
    loose = {name for name in has_code if not SOURCE[name].startswith(FROZEN) and not name.startswith(NEUTRAL)}
    assert loose == {"xcodec", "xcodec.api", "xcodec.model.options", "xcodec.model.targets"}
