"""Holds the C source to the layers of docs/architecture.md. Prints each breach, and fails if any.

python tools/layers.py [ROOT]
"""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# The folders of each part, lowest first. The files at a part's top are above them all.
LAYERS = {
    "store": "base os sharing heap names log open",
    "runtime": "objects values containers classes collector transactions upkeep",
    "tools/cli": "basics graph conventions walks output json export command_line commands report",
    "python/core": "basics transactions views conversion types",
}
# All that a part may include from outside itself, besides <everheap.h>.
OUTSIDE = {"runtime": {"store/store.h", "store/transaction.h"}, "tools/cli": {"report_page.inc"}}
SYSTEM_CALLS = re.compile(r"(sys|linux)/.*|(dirent|fcntl|libpmem|signal|time|unistd)\.h")
MODULES_MAX = 16


def breaches(root: Path, part: str) -> Iterator[str]:
    folders = [Path(part, name) for name in [*LAYERS[part].split(), "."]]
    uses: dict[Path, set[Path]] = {}
    for file in sorted((root / part).rglob("*.[ch]")):
        path = file.relative_to(root)
        if path.parent not in folders:
            yield f"{path}: its folder is none of the layers in tools/layers.py"
            continue
        module = path.with_suffix("")
        uses.setdefault(module, set())
        for mark, name in re.findall(r'^#include (["<])(.*?)[">]', file.read_text(), re.M):
            folder = Path(name).parent
            if mark == "<" and not (root / name).exists():
                confined = part in ("store", "runtime") and path.parent != Path("store/os")
                if confined and SYSTEM_CALLS.fullmatch(name):
                    yield f"{path}: <{name}> is for system calls, which belong in store/os"
            elif folder in folders[: folders.index(path.parent) + 1]:
                uses[module] |= {Path(name).with_suffix("")} - {module}
            elif folder in folders:
                yield f"{path}: {name} is in a higher layer"
            elif name not in OUTSIDE.get(part, ()):
                yield f"{path}: {name} is out of its reach, or is not spelled from the root"

    for folder in folders:
        if sum(module.parent == folder for module in uses) > MODULES_MAX:
            yield f"{folder}: more than {MODULES_MAX} modules"
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        yield "a ring of includes: " + ", ".join(map(str, error.args[1]))


def trespasses(root: Path) -> Iterator[str]:
    """Each field of `struct control` names its owner in a comment. Recovery sets them all up."""
    control = (root / "store/sharing/control.h").read_text().split("struct control {")[1]
    texts = {file: file.read_text() for file in sorted((root / "store").rglob("*.[ch]"))}
    for fields, owner in re.findall(r"(\w+(?:, \w+)*)(?:\[\w+])*; +/\* (\w+)", control):
        field = rf"control->({fields.replace(', ', '|')})\b"
        change = rf"{field} *([-+|&]?=[^=]|\+\+|--)|atomic_(?!load)\w+\(&[^,]*{field}"
        for file, text in texts.items():
            if file.stem not in (owner, "recovery") and re.search(change, text):
                yield f"{file.relative_to(root)}: only {owner} may change {fields}"


if __name__ == "__main__":
    top = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1]
    found = [breach for part in LAYERS for breach in breaches(top, part)]
    sys.exit("\n".join([*found, *trespasses(top)]) or None)
