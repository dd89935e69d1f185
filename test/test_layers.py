"""The shape of the source: imports run one way, and the stubs and the source map tell the truth."""

import ast
import re
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "startracker_ros"
# The source map lists the layers from the bottom up.
MAP = (ROOT / "docs/contributing.md").read_text().split("## The source")[1].split("\n## ")[0]
ROWS = [[re.findall(r"`(\w+)", cell) for cell in row.split("|")] for row in re.findall(r"^\| (`.*)", MAP, re.MULTILINE)]
LAYERS = [name for row in ROWS for name in row[0]]
HIDDEN = {name: row[2] for row in ROWS for name in row[0]}
SOURCES = [path for path in sorted(PACKAGE.rglob("*.py*")) if path.suffix in (".py", ".pyi")]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported_by(path):
    """Full names, also of what a function imports when it runs."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_the_source_map_names_each_part_once():
    assert sorted(LAYERS) == sorted({layer_of(path) for path in SOURCES} - {"__init__"})


def test_imports_run_only_downwards():
    upwards = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in SOURCES
        for name in imported_by(path)
        if name.startswith("startracker_ros.")
        and layer_of(path) != "__init__"
        and name.split(".")[1] in LAYERS[LAYERS.index(layer_of(path)) + 1 :] + HIDDEN[layer_of(path)]
    ]
    assert not upwards


def test_only_the_nodes_import_rclpy():
    assert {layer_of(path) for path in SOURCES for name in imported_by(path) if name.startswith("rclpy")} == {"nodes"}


def test_only_the_engines_shells_hold_the_estimator():
    """The others are handed values."""
    holders = {path.name for path in SOURCES if re.search(r"engine\.estimator", path.read_text())}
    assert holders == {"tracker.py", "processor.py"}


def test_no_module_imports_a_private_name():
    assert not [name for path in SOURCES for name in imported_by(path) if re.match(r"startracker_ros\..*\._", name)]


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "test") for path in ROOT.glob("test/*/**/test_*.py")}
    packages = {path.parent.relative_to(PACKAGE) for path in PACKAGE.glob("*/**/__init__.py")}
    assert folders - packages == {Path("launch_tests")}
    assert {folder.parts[0] for folder in folders} >= {package.parts[0] for package in packages}


@pytest.mark.parametrize("source", sorted(PACKAGE.glob("kernels/*.pyx")), ids=lambda source: source.stem)
def test_a_kernels_stub_has_its_functions_and_their_arguments(source):
    stub, stated = source.with_suffix(".pyi"), {}
    for top in ast.parse(stub.read_text() if stub.exists() else "").body:
        prefix, nodes = (f"{top.name}.", top.body) if isinstance(top, ast.ClassDef) else ("", [top])
        for node in nodes:
            if isinstance(node, ast.FunctionDef):
                stated[prefix + node.name] = [argument.arg for argument in node.args.args]
    kernel = import_module(f"startracker_ros.kernels.{source.stem}")
    own = [one for one in vars(kernel).values() if getattr(one, "__module__", "") == kernel.__name__]
    for function in [*own, *(one for kind in own if isinstance(kind, type) for one in vars(kind).values())]:
        if hasattr(function, "__code__") and not function.__name__.startswith("_"):
            code = function.__code__
            assert stated.get(function.__qualname__) == list(code.co_varnames[: code.co_argcount]), function.__name__
