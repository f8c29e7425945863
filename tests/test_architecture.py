import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "slopespark"
LAYERS = {"core": 0, "formats": 1, "store": 1, "datasets": 1, "local": 2, "spark": 2}
LAYERS |= {"service": 3, "cli": 4}


def imports(folder):
    for file in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_one_way(folder):
    names = [name.split(".") for name in imports(folder)]
    used = {name[1] for name in names if name[0] == "slopespark"} & LAYERS.keys()
    assert {other for other in used if LAYERS[other] >= LAYERS[folder]} == {folder} & used
    assert any(name[0] == "pyspark" for name in names) == (folder in ("spark", "cli"))


def test_no_two_files_share_a_name():
    names = [file.name for file in PACKAGE.rglob("*.py") if not file.name.startswith("__")]
    assert len(names) == len(set(names))
