"""CPython's collector on the graphs of rings.c. Usage: rings.py collect|tangle DIRECTORY COUNT"""

import gc
import json
import sys
import time
from typing import Any

RING = 1000
MASK = 2**64 - 1


def scramble(number: int) -> int:
    number = (number + 1) * 0x9E3779B97F4A7C15 & MASK
    number = (number ^ number >> 32) * 0x9E3779B97F4A7C15 & MASK
    return number ^ number >> 32


def new_ring(first: int, size: int) -> Any:
    # A dict of atoms is not tracked until it changes. Holding a list from the start puts it in the
    # collector's list in the order of the ring, where CPython's collections are fastest by far.
    nodes: list[Any] = []
    for i in range(size):
        nodes.append({"next": nodes, "other": None} if i % 2 else [None, None])
    for i, node in enumerate(nodes):
        node["next" if i % 2 else 0] = nodes[(i + 1) % size]
        node["other" if i % 2 else 1] = nodes[scramble(first + i) % size]
    return nodes[0]


def references_to_lists(head: Any) -> int:
    count, node = 0, head
    while True:
        count += isinstance(node[1], list) + isinstance(node[0]["other"], list)
        node = node[0]["next"]
        if node is head:
            return count


def emit(kind: str, name: str, value: float) -> None:
    print(json.dumps({kind: name, "contender": "CPython", "value": value}), flush=True)


def collect(name: str) -> None:
    start = time.perf_counter()
    found = gc.collect()
    seconds = time.perf_counter() - start
    emit("figure", name, seconds)
    emit("question", name, found)


def main(row: str, count: int) -> None:
    count = -(-count // RING) * RING
    label, size = ("tangle", count) if row == "tangle" else ("rings", RING)
    # Neither the interpreter's own objects nor its garbage are part of the work.
    gc.disable()
    gc.collect()
    gc.freeze()
    heads = [new_ring(first, size) for first in range(0, count, size)]
    emit("question", f"{label} references to lists", sum(map(references_to_lists, heads)))
    collect(f"{label} live")
    del heads
    collect(f"{label} dead")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[3]))
