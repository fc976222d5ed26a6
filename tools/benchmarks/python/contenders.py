"""Everheap and its peers, each holding WordNet in the way that its manual recommends.

A contender's files go in one directory. Changes are unsynced, and each is its own transaction.
"""

import importlib
import os
import pickle
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

Synsets = dict[str, dict[str, Any]]


def total_of(synset: Any) -> int:
    """Reads every part of a record."""
    texts = (*synset["words"], *synset["links"], synset["gloss"])
    return int(synset["lex"] + sum(map(len, texts)))


class Contender:
    """The defaults suit one whose `synsets` acts as nested dicts and lists do."""

    name: ClassVar[str]
    module: ClassVar[str]
    # Whether a change is atomic, and seen by other processes that have it open.
    shares_changes: ClassVar[bool] = True
    # Whether a wrong answer ends the run. If not, its wrong records are counted and reported.
    exact: ClassVar[bool] = True
    synsets: Any

    def __init__(self, directory: Path) -> None:
        self.path = str(directory / "data")
        self.library: Any = importlib.import_module(self.module)

    def store(self, synsets: Synsets) -> None:
        """Write everything, and close."""
        raise NotImplementedError

    def open(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        del self.synsets

    def discard(self) -> None:
        """Remove whatever it keeps outside its directory."""

    def read(self, keys: Iterable[str]) -> int:
        synsets, total = self.synsets, 0
        for key in keys:
            total += len(synsets[key]["words"][0])
        return total

    def record(self, key: str) -> Any:
        return self.synsets[key]

    def change(self, changes: Iterable[tuple[str, int]]) -> None:
        synsets = self.synsets
        for key, lex in changes:
            synsets[key]["lex"] = lex


class Everheap(Contender):
    name, module = "Everheap", "everheap"

    def store(self, synsets: Synsets) -> None:
        with self.library.open(self.path) as store:
            store["wordnet"] = synsets

    def open(self) -> None:
        self.heap = self.library.open(self.path, "w", sync=False)
        self.synsets = self.heap["wordnet"]

    def close(self) -> None:
        self.heap.close()


class Pickle(Contender):
    """Once loaded, this is the native dict."""

    name, module = "pickle", "pickle"
    shares_changes = False

    def store(self, synsets: Synsets) -> None:
        with open(self.path, "wb") as file:
            pickle.dump(synsets, file, pickle.HIGHEST_PROTOCOL)
            file.flush()
            os.fsync(file.fileno())

    def open(self) -> None:
        with open(self.path, "rb") as file:
            self.synsets = pickle.load(file)


class Lmdb(Contender):
    """One pickle for each record; sorted appends to load; one transaction for a batch of reads."""

    name, module = "py-lmdb", "lmdb"

    def store(self, synsets: Synsets) -> None:
        pairs = ((key.encode(), pickle.dumps(synsets[key], -1)) for key in sorted(synsets))
        with self.library.open(self.path, map_size=1 << 30) as env, env.begin(write=True) as txn:
            txn.cursor().putmulti(pairs, append=True)

    def open(self) -> None:
        self.env = self.library.open(self.path, map_size=1 << 30, sync=False, writemap=True)

    def close(self) -> None:
        self.env.close()

    def read(self, keys: Iterable[str]) -> int:
        total = 0
        with self.env.begin() as txn:
            get, loads = txn.get, pickle.loads
            for key in keys:
                total += len(loads(get(key.encode()))["words"][0])
        return total

    def record(self, key: str) -> Any:
        with self.env.begin() as txn:
            return pickle.loads(txn.get(key.encode()))

    def change(self, changes: Iterable[tuple[str, int]]) -> None:
        for key, lex in changes:
            with self.env.begin(write=True) as txn:
                synset = pickle.loads(txn.get(key.encode()))
                synset["lex"] = lex
                txn.put(key.encode(), pickle.dumps(synset, -1))


class Zodb(Contender):
    """A BTree of persistent mappings, with a cache that holds them all.

    Its file is for one process at a time, and it has no unsynced commit.
    """

    name, module = "ZODB", "ZODB"
    shares_changes = False

    def __init__(self, directory: Path) -> None:
        super().__init__(directory)
        self.tree = importlib.import_module("BTrees.OOBTree").OOBTree
        self.mapping = importlib.import_module("persistent.mapping").PersistentMapping

    def store(self, synsets: Synsets) -> None:
        database = self.library.DB(self.path)
        with database.transaction() as connection:
            records = {key: self.mapping(synset) for key, synset in synsets.items()}
            connection.root.wordnet = self.tree(records)
        database.close()

    def open(self) -> None:
        self.database = self.library.DB(self.path, cache_size=1_000_000)
        self.synsets = self.database.open().root.wordnet

    def close(self) -> None:
        self.database.close()


class DiskCache(Contender):
    """A Cache that never evicts, loaded in one transaction."""

    name, module = "diskcache", "diskcache"

    def store(self, synsets: Synsets) -> None:
        with self.library.Cache(self.path, eviction_policy="none") as cache, cache.transact():
            for key, synset in synsets.items():
                cache[key] = synset

    def open(self) -> None:
        self.synsets = self.library.Cache(self.path, sqlite_synchronous=0)

    def close(self) -> None:
        self.synsets.close()

    def change(self, changes: Iterable[tuple[str, int]]) -> None:
        cache = self.synsets
        for key, lex in changes:
            with cache.transact():
                cache[key] = cache[key] | {"lex": lex}


class Ultra(Contender):
    """Each process has a whole copy, kept current by a stream of changes in shared memory.

    The lock is its default and fastest, which serves forked processes. The stream has room for
    all of the benchmark's changes.
    """

    name, module = "UltraDict", "UltraDict"

    def attach(self, **options: Any) -> Any:
        name = f"bench{os.stat(Path(self.path).parent).st_ino}"
        return self.library.UltraDict(name=name, auto_unlink=False, **options)

    def store(self, synsets: Synsets) -> None:
        shared = self.attach(create=True, buffer_size=64 << 20)
        shared.data.update(synsets)
        shared.dump()
        shared.close()

    def open(self) -> None:
        self.synsets = self.attach(create=False)

    def close(self) -> None:
        self.synsets.close()

    def discard(self) -> None:
        self.attach(create=False).unlink()

    def change(self, changes: Iterable[tuple[str, int]]) -> None:
        shared = self.synsets
        for key, lex in changes:
            with shared.lock:
                shared[key] = shared[key] | {"lex": lex}


class OocMap(Contender):
    """Lazy dicts and lists over LMDB, which it never flushes.

    Given all of WordNet, version 0.3 returns another record's list for a few records.
    """

    name, module = "oocmap", "oocmap"
    exact = False

    def store(self, synsets: Synsets) -> None:
        self.library.OOCMap(self.path)["wordnet"] = synsets

    def open(self) -> None:
        self.synsets = self.library.OOCMap(self.path)["wordnet"]


CONTENDERS = {cls.name: cls for cls in (Everheap, Pickle, Lmdb, Zodb, DiskCache, Ultra, OocMap)}
