"""Durable commits from many processes. Usage: writers.py writers DIRECTORY MILLISECONDS

Each commit adds one to a random counter of a table. A round lasts a time and not a number of
commits, since SQLite's waiters sleep, and would leave the disk idle at the end of a count.
"""

import contextlib
import importlib
import importlib.util
import random
import sqlite3
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Protocol

from children import child, orders
from measuring import OURS, agree, sample

import everheap

PROCESSES = 16
ROUNDS = 5
KEYS = [f"counter {number:05}" for number in range(10_000)]
# Every process is told of a round this long before it starts.
NOTICE_SECONDS = 0.05


class Table(Protocol):
    def __init__(self, path: str) -> None: ...
    def fill(self) -> None: ...
    def add_one(self, key: str) -> None: ...
    def counts(self) -> list[int]: ...
    def close(self) -> None: ...


class Everheap:
    def __init__(self, path: str) -> None:
        self.store = everheap.open(path)

    def fill(self) -> None:
        self.store["table"] = dict.fromkeys(KEYS, 0)

    def add_one(self, key: str) -> None:
        with self.store.write():
            self.store["table"][key] += 1

    def counts(self) -> list[int]:
        return list(self.store["table"].values())

    def close(self) -> None:
        self.store.close()


class Lmdb:
    def __init__(self, path: str) -> None:
        self.env = importlib.import_module("lmdb").open(path, map_size=1 << 30)

    def fill(self) -> None:
        with self.env.begin(write=True) as txn:
            txn.cursor().putmulti((key.encode(), bytes(8)) for key in KEYS)

    def add_one(self, key: str) -> None:
        name = key.encode()
        with self.env.begin(write=True) as txn:
            txn.put(name, (int.from_bytes(txn.get(name)) + 1).to_bytes(8))

    def counts(self) -> list[int]:
        with self.env.begin() as txn:
            return [int.from_bytes(count) for _, count in txn.cursor()]

    def close(self) -> None:
        self.env.close()


class Sqlite:
    def __init__(self, path: str) -> None:
        self.database = sqlite3.connect(path, timeout=60, isolation_level=None)
        self.database.execute("PRAGMA synchronous=FULL")

    def fill(self) -> None:
        self.database.execute("PRAGMA journal_mode=WAL")
        self.database.execute("CREATE TABLE t (key TEXT PRIMARY KEY, count INTEGER) WITHOUT ROWID")
        self.database.execute("BEGIN")
        self.database.executemany("INSERT INTO t VALUES (?, 0)", zip(KEYS))
        self.database.execute("COMMIT")

    def add_one(self, key: str) -> None:
        self.database.execute("UPDATE t SET count = count + 1 WHERE key = ?", (key,))

    def counts(self) -> list[int]:
        return [count for (count,) in self.database.execute("SELECT count FROM t ORDER BY key")]

    def close(self) -> None:
        self.database.close()


TABLES: dict[str, type[Table]] = {OURS: Everheap, "py-lmdb": Lmdb, "SQLite": Sqlite}


def commit_in_rounds(parent: Connection, contender: str, path: str, seed: int) -> None:
    """Replies to each round with the commits that ended inside it, and a digest of all so far."""
    chance, digest = random.Random(seed), 0
    with contextlib.closing(TABLES[contender](path)) as table:
        parent.send("open")
        for start, end in orders(parent):
            time.sleep(max(0, start - time.monotonic()))
            in_time = -1
            while in_time < 0 or time.monotonic() < end:
                index = chance.randrange(len(KEYS))
                table.add_one(KEYS[index])
                digest += index + 1
                in_time += 1
            parent.send((in_time, digest))


def run_round(team: list[Connection], seconds: float) -> tuple[float, int]:
    start = time.monotonic() + NOTICE_SECONDS
    for member in team:
        member.send((start, start + seconds))
    commits, digests = zip(*(member.recv() for member in team), strict=True)
    return seconds / max(1, sum(commits)), sum(digests)


def main(directory: Path, seconds: float) -> None:
    names = [name for name in TABLES if name != "py-lmdb" or importlib.util.find_spec("lmdb")]
    entrants = [("one writer", OURS, 1), *(("many writers", name, PROCESSES) for name in names)]
    teams: dict[tuple[str, str, str], list[Connection]] = {}
    digests = {}
    with contextlib.ExitStack() as running:
        for figure, name, size in entrants:
            path = str(directory / f"{name}-{size}")
            with contextlib.closing(TABLES[name](path)) as table:
                table.fill()
            team = teams[figure, name, path] = [
                running.enter_context(child(commit_in_rounds, name, path, seed))
                for seed in range(size)
            ]
            for member in team:
                member.recv()
        for team in teams.values():
            run_round(team, seconds)  # the logs reach their size
        for (figure, name, path), team in list(teams.items()) * ROUNDS:
            cost, digests[figure, name, path] = run_round(team, seconds)
            sample(figure, name, cost)
    for (figure, name, path), digest in digests.items():
        with contextlib.closing(TABLES[name](path)) as table:
            found = sum(weight * count for weight, count in enumerate(table.counts(), 1))
        agree(f"{name}'s counters after {figure}", {name: found, "the writers": digest})


if __name__ == "__main__":
    main(Path(sys.argv[2]), int(sys.argv[3]) / 1000)
