"""The files under a cyclic graph that is often replaced. Usage: cycles.py cycles DIRECTORY NODES

Nothing here asks for a collection, and the store stays open, as a service's does.
"""

import random
import sys
from pathlib import Path
from typing import Any

from measuring import OURS, agree, disk_bytes, sample

import everheap

REPLACEMENTS = 100


def make_ring(nodes: int, edition: int) -> dict[str, Any]:
    chance = random.Random(edition)
    ring: list[dict[str, Any]] = [
        {"number": edition * nodes + index, "label": f"node {index} of edition {edition}"}
        for index in range(nodes)
    ]
    for index, node in enumerate(ring):
        node.update(next=ring[(index + 1) % nodes], other=chance.choice(ring))
    return ring[0]


def digest(node: Any, nodes: int) -> int:
    total = 0
    for step in range(nodes + 1):
        total += step * node["other"]["number"] + len(node["label"])
        node = node["next"]
    return total


def main(path: Path, nodes: int) -> None:
    sizes = []
    with everheap.open(path) as store:
        for edition in range(REPLACEMENTS):
            store["graph"] = ring = make_ring(nodes, edition)
            sizes.append(disk_bytes(path))
            stored, native = digest(store["graph"], nodes), digest(ring, nodes)
            agree(f"edition {edition}", {OURS: stored, "native": native})
    sample("peak", OURS, max(sizes))
    sample("early peak", OURS, max(sizes[: REPLACEMENTS // 2]))
    sample("late peak", OURS, max(sizes[REPLACEMENTS // 2 :]))


if __name__ == "__main__":
    main(Path(sys.argv[2], "store"), int(sys.argv[3]))
