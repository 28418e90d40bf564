"""Which module may import which."""

import ast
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
    {"__init__", "__version__"},
    {"api"},
    {"pipeline"},
    {"legacy"},
    {"layers", "methods"},
    {"coding"},
    {"linalg", "kernel"},
    {"container"},
    {"model", "runtime"},
    {"errors"},
]


def imports(source):
    """The dotted names from the package that some code imports, in either form of the statement."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "relative imports would escape this test"
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (start + alias.name for alias in node.names)
            yield from (name if "." in name else "xcodec.__init__" for name in names if name.split(".")[0] == "xcodec")


def test_both_forms_of_import_are_seen():
    source = "import os, xcodec.cli.main, xcodec\ndef f():\n    from xcodec import encoder"
    assert list(imports(source)) == ["xcodec.cli.main", "xcodec.__init__", "xcodec.encoder"]


def test_imports_point_down_only():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "xcodec").rglob("*.py"):
        own = path.relative_to(ROOT / "xcodec").parts[0].removesuffix(".py")
        for name in imports(path.read_text("utf-8")):
            imported = name.split(".")[1]
            # The table of methods holds only names, and loads nothing as it is imported.
            assert depth[imported] >= depth[own] or name.startswith("xcodec.methods.table"), f"{path} imports {name}"
            assert own != "linalg" or imported in ("linalg", "errors"), f"{path} knows of images"


def test_decoding_loads_no_search():
    script = (
        "import pathlib, sys, xcodec\n"
        "for path in pathlib.Path(sys.argv[1]).glob('*.xca'): xcodec.decode(path.read_bytes())\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, GOLDEN], text=True).split()
    assert "xcodec.methods.paper.format.rebuild" in loaded
    assert [name for name in loaded if name.startswith("xcodec") and (".search" in name or "linalg" in name)] == []
