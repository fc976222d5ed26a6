"""Objects that are laid out by hash() or id() are sound in a process where those differ."""

import sys
from pathlib import Path

import pytest
from bystanders import run

import everheap

WORDS = [f"word {number}" for number in range(40)]


def slot_of(key):
    return hash(key) % 64


class Table:
    def __init__(self, keys):
        self.buckets = [[] for _ in range(64)]
        for key in keys:
            self.bucket(self.buckets, key).append(key)

    @staticmethod
    def bucket(buckets, key):
        return buckets[slot_of(key)]

    def __contains__(self, key):
        return key in self.bucket(self.buckets, key)

    def __iter__(self):
        return (key for bucket in self.buckets for key in bucket)


class ReducedTable(Table):
    def __reduce__(self):
        return type(self), (list(self),)


class StatedTable(Table):
    def __getstate__(self):
        return {"buckets": list(self)}

    def __setstate__(self, state):
        self.__init__(state["buckets"])


class IdentitySet:
    def __init__(self, items):
        self.by_id = {id(item): item for item in items}

    def __contains__(self, item):
        return id(item) in self.by_id

    def __iter__(self):
        return iter(self.by_id.values())

    def __reduce__(self):
        return IdentitySet, (list(self),)


class Phrase:
    def __init__(self, words):
        self.words, self.known = tuple(words), None

    def __hash__(self):
        self.known = self.known or hash(self.words)
        return self.known

    def __reduce__(self):
        return Phrase, (list(self.words),)


class Ticket:
    """It can be hashed, but nothing in it depends on that."""

    def __init__(self, number, notes):
        self.number, self.notes = number, list(notes)

    def __hash__(self):
        return self.number

    def __contains__(self, note):
        return note in self.notes

    def __reduce__(self):
        return Ticket, (self.number, list(self.notes))


def with_seed(seed, path, source):
    prologue = (
        f"import sys; sys.path.append({str(Path(__file__).parent)!r})\n"
        "from test_own_hashing import *\n"
        "everheap.trust('test_own_hashing', 'pyrsistent')\n"
        "store = everheap.open(sys.argv[1])\n"
    )
    settings = f"PYTHONHASHSEED={seed}", "PYRSISTENT_NO_C_EXTENSION=1"
    return run("env", *settings, sys.executable, "-c", prologue + source, path)


@pytest.mark.parametrize(
    "made",
    [
        "ReducedTable(WORDS)",
        "StatedTable(WORDS)",
        "IdentitySet(WORDS)",
        pytest.param("__import__('pyrsistent').pset(WORDS)", marks=pytest.mark.slow),
        pytest.param("__import__('pyrsistent').m(**dict.fromkeys(WORDS))", marks=pytest.mark.slow),
    ],
)
def test_a_table_finds_its_keys(path, made):
    with_seed(1, path, f"store['a'] = {made}")
    count = "for a in store['a'], everheap.detach(store['a']): print(sum(key in a for key in a))"
    assert with_seed(2, path, count).split() == ["40", "40"]


@pytest.mark.parametrize("before", ["hash(a)", "pass"])
def test_a_kept_hash_is_worked_out_again(path, before):
    with_seed(1, path, f"a = Phrase(WORDS); {before}; store['a'] = a; hash(store['a'])")
    assert with_seed(2, path, "print(hash(store['a']) == hash(Phrase(WORDS)))") == "True\n"


def test_what_only_has_a_hash_stays_live(store):
    store["a"] = Ticket(7, ["first"])
    store["a"].notes.append("second")
    assert everheap.detach(store["a"]).notes == ["first", "second"]
