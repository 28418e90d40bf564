import ast

from tests.support import ROOT

# A module may import only from its own line and the lines below.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"plugins", "study"},
    {"files"},
    {"__init__", "__version__"},
    {"codec", "summary"},
    {"encoder"},
    {"coders"},
    {"decoder"},
    {"methods"},
    {"container"},
    {"blocks"},
    {"linalg", "kernel"},
    {"picture", "options", "quality", "runtime"},
    {"arrays", "wire"},
    {"errors"},
]


def test_imports_point_down_only():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "xcodec").rglob("*.py"):
        own = path.relative_to(ROOT / "xcodec").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("xcodec"):
                for alias in node.names:
                    imported = f"{node.module}.{alias.name}".split(".")[1]
                    assert depth[imported] >= depth[own], f"{path} imports {imported}"
                    assert own != "linalg" or imported in ("linalg", "errors"), f"{path} knows of images"
