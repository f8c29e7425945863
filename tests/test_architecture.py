"""The shape of the package, as docs/architecture.md draws it."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "slopespark"
# A folder may import those on lower lines.
LINES = [
    ["cli"],
    ["service"],
    ["predictor", "spark"],
    ["batch"],
    ["index", "journal", "formats"],
    ["model", "datasets", "options"],
    ["core", "filesystems"],
    ["host"],
]
DEPTH = {folder: depth for depth, line in enumerate(LINES) for folder in line}


def module_of(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


FILES = {module_of(file): file for file in PACKAGE.rglob("*.py")}


def imports_of(module):
    """Wherever they stand, within functions too."""
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in FILES else node.module


def test_every_folder_has_its_line():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == DEPTH.keys()


@pytest.mark.parametrize("folder", DEPTH)
def test_imports_point_one_way(folder):
    own = [module for module in FILES if module.split(".")[1:2] == [folder]]
    names = [name.split(".") for module in own for name in imports_of(module)]
    used = {name[1] for name in names if name[0] == "slopespark" and name[1:]} & DEPTH.keys()
    assert {other for other in used if DEPTH[other] <= DEPTH[folder]} <= {folder}
    assert any(name[0] == "pyspark" for name in names) == (folder in ("spark", "cli"))


def test_no_modules_import_each_other_even_by_way_of_others():
    graph = {module: (set(imports_of(module)) & FILES.keys()) - {module} for module in FILES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_no_folder_is_crowded():
    for folder in {file.parent for file in FILES.values()}:
        assert len(list(folder.glob("[!_]*.py"))) <= 12, folder


def test_no_two_files_share_a_name():
    names = [file.name for file in FILES.values() if not file.name.startswith("__")]
    assert len(names) == len(set(names))
