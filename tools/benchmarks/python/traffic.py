"""A service's changes to a table, numbered so that the state after any of them can be worked out.

Change number n gives one key a new str or a new record. The first `keys` changes are the table as
it is created, and each later one replaces the value from `keys` changes before.
"""

import gc
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import everheap

# A prime larger than any table, so that the changes go round all the keys, far apart.
STRIDE = 2_654_435_761
# One change in this many also binds a name, of so many.
NAME_EVERY, NAMES = 100, 1000


def value_of(number: int) -> Any:
    if number % 3:
        return f"{number} is the change that made this text"
    return {"number": number, "owner": f"user {number}", "score": number / 8}


def number_of(value: Any) -> int:
    return int(value.split()[0] if isinstance(value, str) else value["number"])


def name_of(number: int) -> str:
    return f"name {number // NAME_EVERY % NAMES}"


@dataclass(frozen=True)
class Traffic:
    keys: int

    def key_of(self, number: int) -> str:
        return f"key {number * STRIDE % self.keys:07}"

    def create(self, path: Path) -> None:
        table = {self.key_of(number): value_of(number) for number in range(self.keys)}
        with everheap.open(path) as store:
            store["table"] = dict(sorted(table.items()))

    def commit(self, store: everheap.Store, numbers: range) -> float:
        """Makes each change in a transaction of its own, and returns the longest that one took."""
        table, clock, worst = store["table"], time.perf_counter, 0.0
        gc.freeze()
        for number in numbers:
            key, value = self.key_of(number), value_of(number)
            start = clock()
            if number % NAME_EVERY:
                table[key] = value
            else:
                with store.write():
                    table[key] = store[name_of(number)] = value
            worst = max(worst, clock() - start)
        return worst

    def wrong_values(self, store: everheap.Store, changes: int, most: int) -> int:
        """Compares the names, and about `most` keys, with the state after so many changes."""
        table = store["table"]
        latest = range(changes - 1, changes - 1 - self.keys, -max(1, self.keys // most))
        named = [n for n in range(0, changes, NAME_EVERY)[-NAMES:] if n >= self.keys]
        return sum(table[self.key_of(n)] != value_of(n) for n in latest) + sum(
            store.get(name_of(n)) != value_of(n) for n in named
        )
