"""The worst insertion into a growing dict. Usage: growing.py grow DIRECTORY KEYS"""

import contextlib
import gc
import sys
import time
from collections.abc import Callable, MutableMapping
from functools import partial
from pathlib import Path

from children import in_new_process
from measuring import OURS, agree, sample

import everheap

BLOCK = 1000
# This many keys are looked up afterwards.
CHECKED = 10_000

Table = MutableMapping[str, int]
Block = Callable[[], contextlib.AbstractContextManager[object]]


def key_of(number: int) -> str:
    return f"key {number * 2_654_435_761 % 2**32:010}"


def worst_insertion(table: Table, keys: int, block: Block) -> float:
    """Beginning a block counts towards its first insertion, and ending it towards its last."""
    clock, worst = time.perf_counter, 0.0
    gc.disable()
    for first in range(0, keys, BLOCK):
        *most, last = [(key_of(n), n) for n in range(first, min(first + BLOCK, keys))]
        start = clock()
        with block():
            for key, number in most:
                table[key] = number
                now = clock()
                worst, start = max(worst, now - start), now
            table[last[0]] = last[1]
        worst = max(worst, clock() - start)
    return worst


def digest(table: Table, keys: int) -> str:
    asked = range(0, keys, max(1, keys // CHECKED))
    return f"{len(table)} keys, {sum(n * table[key_of(n)] for n in asked)}"


def grow_native(keys: int) -> tuple[float, str]:
    table: Table = {}
    return worst_insertion(table, keys, contextlib.nullcontext), digest(table, keys)


def grow_stored(keys: int, path: Path, in_blocks: bool) -> tuple[float, str]:
    with everheap.open(path, sync=False) as store:
        store["table"] = {}
        block: Block = store.write if in_blocks else contextlib.nullcontext
        worst = worst_insertion(store["table"], keys, block)
    with everheap.open(path, "r") as store:
        return worst, digest(store["table"], keys)


def main(directory: Path, keys: int) -> None:
    """The native dict has three turns, so that one slow spell cannot raise the bar."""
    native = ("native dict", partial(grow_native, keys))
    singly = (OURS, partial(grow_stored, keys, directory / "singly", in_blocks=False))
    blocks = (f"{OURS} in blocks", partial(grow_stored, keys, directory / "blocks", in_blocks=True))
    for contender, grow in (native, singly, native, blocks, native):
        worst, contents = in_new_process(grow)
        sample("worst insertion", contender, worst)
        agree("the grown dict", {contender: contents})


if __name__ == "__main__":
    main(Path(sys.argv[2]), int(sys.argv[3]))
