"""The package's modules import each other one way, wherever an import stands."""

import ast
import graphlib
from collections.abc import Iterator

import pytest
from bystanders import ROOT

PACKAGE = ROOT / "python" / "everheap"


def imported_names(source: str, package: str) -> Iterator[str]:
    """Dotted and absolute, including those in functions and under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = package.rsplit(".", node.level - 1)[0] if node.level else None
            prefix = ".".join(filter(None, [home, node.module]))
            yield from (f"{prefix}.{alias.name}" for alias in node.names)


def find_circle(sources: dict[str, str]) -> list[str]:
    """`from everheap import name` needs the module of that name, or if there is none __init__."""
    sorter = graphlib.TopologicalSorter[str]()
    for module, source in sources.items():
        for name in imported_names(source, f"everheap.{module}".rpartition(".")[0]):
            package, *parts = name.split(".")
            if package == "everheap":
                paths = (".".join(parts[:length]) for length in (2, 1))
                sorter.add(module, next((path for path in paths if path in sources), "__init__"))
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        return list(reversed(error.args[1]))
    return []


def test_the_package_has_no_import_circle() -> None:
    files = [file for file in PACKAGE.rglob("*") if file.suffix in (".py", ".pyi")]
    sources = {
        ".".join(file.relative_to(PACKAGE).with_suffix("").parts): file.read_text()
        for file in files
    }
    assert {"__init__", "_core", "_pickling.copies"} <= sources.keys() and len(sources) == len(
        files
    )
    circle = find_circle(sources)
    assert not circle, " imports ".join(circle)


def test_the_extension_imports_nothing() -> None:
    """The package hands it what it needs, through bind()."""
    files = list((ROOT / "python" / "core").rglob("*.[ch]"))
    assert files and not [file for file in files if "PyImport_" in file.read_text()]


@pytest.mark.parametrize(
    "low",
    [
        "import everheap._high",
        "from everheap import _high",
        "from . import _high",
        "from ._high import name",
        "import everheap",
        "from everheap import name",
        "def late():\n    from everheap._high import name",
        "if TYPE_CHECKING:\n    from everheap._high import name",
    ],
)
def test_a_circle_is_found_however_it_is_written(low: str) -> None:
    sources = {"__init__": "from everheap._high import name", "_high": "from everheap import _low"}
    assert not find_circle(sources | {"_low": "import os"})
    assert find_circle(sources | {"_low": low})
