"""A store of format 1 that holds every Python type, which all later versions must read.

Running this file wrote the archive. Never write it again: add another beside it.
"""

import array
import collections
import dataclasses
import enum
import tarfile
import tempfile
import weakref
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from ipaddress import IPv6Address
from pathlib import Path, PurePosixPath, PureWindowsPath
from types import SimpleNamespace
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy
import pytest
from bystanders import check

import everheap

ARCHIVE = Path(__file__).with_name("python-format-1.tar.xz")

Span = collections.namedtuple("Span", "start stop")
Suit = enum.Enum("Suit", {"HEARTS": "h", "SPADES": ("s", 1)})
Rank = enum.IntEnum("Rank", {"JACK": 11})
Rights = enum.Flag("Rights", "READ WRITE")


@dataclasses.dataclass(frozen=True, slots=True)
class Place:
    x: int
    y: int


@dataclasses.dataclass
class Person:
    name: str
    homes: list


def nobody():
    return "nobody"


for subject in (Span, Suit, Rank, Rights, Place, Person, nobody):
    everheap.register(subject, name=f"specimen.{subject.__name__}")
everheap.register(IPv6Address, encode=int, decode=IPv6Address)

OSLO = ZoneInfo("Europe/Oslo")
HASHABLE = [
    *(None, True, ..., NotImplemented, -7, 2**40, -(3**90), 2.5, 1 - 2j, "", "é😀\ud800", b"\0b"),
    *((1, ("a",)), frozenset({(2, 3)}), range(1, 9, 2), UUID(int=2**100), IPv6Address(1)),
    *(date(1815, 12, 10), datetime(2000, 1, 2, 3, 4, 5, 6), time(1, 2, fold=1), timedelta(-1, 2)),
    *(datetime(2024, 10, 27, 2, 30, tzinfo=OSLO, fold=1), time(3, tzinfo=UTC), OSLO),
    *(timezone(timedelta(hours=-3), "Rio"), Decimal("1.10"), Decimal("12.0"), Decimal("1e9999")),
    *(Decimal("0.25"), Fraction(1, 3), Path("/a/b"), PurePosixPath("c"), PureWindowsPath("D:/e")),
    *(Span(1, 2), Suit.HEARTS, Suit.SPADES, Rank.JACK, Rights.READ | Rights.WRITE, Place(1, 2)),
    *(numpy.float32(0.75), numpy.int16(-300), numpy.datetime64("2020-01-01")),
]
MUTABLE = {
    "list": [1, [2]],
    "dict": {"a": {1: 2}},
    "set": {5},
    "OrderedDict": collections.OrderedDict(b=1, a=2),
    "defaultdict": collections.defaultdict(list, a=[1]),
    "defaultdict of a function": collections.defaultdict(nobody),
    "Counter": collections.Counter("aab"),
    "deque": collections.deque([1, 2], maxlen=3),
    "namespace": SimpleNamespace(a=1),
    "instance": Person("ada", [Place(0, 0)]),
    "bytearray": bytearray(b"abc"),
    "array": array.array("d", [1.5]),
    "ndarray": numpy.arange(6, dtype="<i2").reshape(2, 3),
    "ndarray in Fortran order": numpy.asfortranarray(numpy.tri(2, 3)),
    "ndarray of records": numpy.array([(1, b"x")], [("a", ">u4"), ("b", "S1")]),
    "ndarray that is mapped": numpy.ones(5000),
}


def write(path):
    owner = Person("owner", [])
    owner.itself, owner.weak = owner, weakref.ref(owner)
    with everheap.open(path) as store:
        store.update(MUTABLE, values=HASHABLE, keys={key: n for n, key in enumerate(HASHABLE)})
        store.update(owner=owner, memoryview=memoryview(b"abcd").cast("H", (2, 1)))


def extract(path):
    path.mkdir()
    with tarfile.open(ARCHIVE) as archive:
        for member in archive:
            (path / member.name).write_bytes(archive.extractfile(member).read())


@pytest.mark.parametrize("source", [extract, write])
def test_every_type_reads_as_it_was_written(path, source):
    source(path)
    with everheap.open(path, "w", sync=False) as store:
        assert repr(store["values"]) == repr(list(store["keys"])) == repr(HASHABLE)
        assert [store["keys"][key] for key in HASHABLE] == list(range(len(HASHABLE)))
        plain = everheap.detach(store)
        for name, value in MUTABLE.items():
            assert (type(plain[name]), repr(plain[name])) == (type(value), repr(value))
        assert store["owner"].weak() is store["owner"].itself is store["owner"]
        assert store["memoryview"].tolist() == [[0x6261], [0x6463]]

        store["keys"].update(dict.fromkeys(HASHABLE))
        store["deque"].extend([3, 4])
        assert len(store["keys"]) == len(HASHABLE) and list(store["deque"]) == [2, 3, 4]
    check(path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(ARCHIVE, "x:xz") as new:
        write(scratch)
        for file in sorted(Path(scratch).iterdir()):
            if file.name != "lock":
                entry = tarfile.TarInfo(file.name)
                entry.size = file.stat().st_size
                with file.open("rb") as contents:
                    new.addfile(entry, contents)
