"""What tools/bench runs, and the rows and targets that it makes of the samples.

Every figure is a cost, in seconds or bytes, so less is always better.
"""

from dataclasses import dataclass
from typing import Literal

EVERHEAP = "Everheap"
MILLION = 1_000_000


@dataclass(frozen=True)
class Row:
    """One figure of Everheap's: alone, beside a peer's, or beside another of its own."""

    work: str
    figure: str
    unit: Literal["s", "B"] = "s"
    contender: str = EVERHEAP
    peers: tuple[str, ...] = ()  # of several, the best counts
    baseline: tuple[str, str] | None = None  # another figure of Everheap's, and what to call it
    faster: float | None = None  # the other's cost is at least this many times ours
    within: float | None = None  # our cost is at most this many times the other's
    limit: float | None = None  # our cost is at most this
    headline: str = ""  # its label, if it is in the chart


@dataclass(frozen=True)
class Step:
    """A program that is run as PROGRAM ROW DIRECTORY COUNT."""

    program: str
    row: str
    count: int


@dataclass(frozen=True)
class Group:
    summary: str
    steps: tuple[Step, ...]
    rows: tuple[Row, ...]
    by_default: bool = True


LMDB = ("LMDB",)
WRITEMAP = ("LMDB with MDB_WRITEMAP",)
CPYTHON = ("CPython",)
MALLOC = ("malloc'd structs",)
EXTENSION = "Everheap extension type"
PICKLE = ("pickle",)
PYTHON_STORES = ("py-lmdb", "ZODB", "diskcache", "UltraDict", "oocmap")


def keys(row: str) -> tuple[Step, ...]:
    return (Step("bench-keys", row, MILLION),)


def latency_rows(kind: str, *peers: str) -> tuple[Row, ...]:
    return tuple(
        Row(f"{kind.capitalize()} commit, {label}", f"{kind} {tail}", peers=(peer,))
        for tail, label in (("99.9%", "99.9th percentile"), ("worst", "worst"))
        for peer in peers
    )


def collections(row: str, rounds: int) -> tuple[Step, ...]:
    return (Step("bench-rings", row, 5 * MILLION), Step("rings.py", row, 5 * MILLION)) * rounds


def growth_rows(label: str, size: str) -> tuple[Row, ...]:
    subjects: tuple[tuple[str, str, Literal["s", "B"]], ...] = (
        ("building, for each", "build", "s"),
        ("traversing, for each", "traverse", "s"),
        ("full collection, for each", "live each", "s"),
        ("live bytes, for each", "live bytes", "B"),
        ("collector's scratch memory, for each", "live scratch", "B"),
        ("builder's private memory", "build memory", "B"),
        ("opening and first read", "open", "s"),
    )
    return tuple(
        Row(
            f"{size} objects: {work}",
            f"{label} {figure}",
            unit,
            baseline=(f"base {figure}", "1M objects"),
            within=1.25,
        )
        for work, figure, unit in subjects
    )


def python_rows(
    work: str, figure: str, peers: tuple[str, ...], faster: float | None = None
) -> tuple[Row, ...]:
    unit: Literal["s", "B"] = "B" if "bytes" in figure else "s"
    return tuple(Row(f"Python: {work}", figure, unit, peers=(p,), faster=faster) for p in peers)


GROUPS = {
    "read": Group(
        "random reads of 1M string keys, alone and beside a writer",
        keys("read"),
        (
            Row("Random read, 1M keys", "read", peers=LMDB, faster=3, headline="C: random read"),
            Row("Random read beside a busy writer", "read busy", peers=LMDB, faster=3),
            Row("That writer's commit", "busy writer", peers=LMDB),
            Row("Random read, a snapshot for each", "read singly", peers=LMDB),
        ),
    ),
    "durable": Group(
        "durable one-key commits",
        keys("durable"),
        (
            Row(
                "Durable one-key commit",
                "durable",
                peers=LMDB,
                faster=2,
                headline="C: durable commit",
            ),
            Row("Durable one-key commit", "durable", peers=("libpmemobj",), faster=3),
            Row(
                "Durable one-key commit",
                "durable",
                peers=("a bare msync", "a bare fdatasync"),
                within=1.2,
            ),
            *latency_rows("durable", "LMDB", "libpmemobj", "a bare msync"),
        ),
    ),
    "unsynced": Group(
        "unsynced one-key commits, checkpoints included",
        keys("unsynced"),
        (
            Row(
                "Unsynced one-key commit",
                "unsynced",
                peers=LMDB,
                faster=4,
                headline="C: unsynced commit",
            ),
            Row("Unsynced one-key commit", "unsynced", peers=WRITEMAP),
            *latency_rows("unsynced", "LMDB"),
        ),
    ),
    "load": Group(
        "loading 1M keys durably",
        keys("load"),
        (
            Row("Loading 1M keys", "load", peers=LMDB, faster=2, headline="C: loading 1M keys"),
            Row("Loading 1M keys", "load", peers=WRITEMAP),
            Row("Loading 1M keys", "load", peers=("LMDB with sorted keys and MDB_APPEND",)),
        ),
    ),
    "open": Group(
        "opening a store",
        keys("open"),
        (
            Row("Opening and first read, one key", "open small", limit=1e-3),
            Row("Opening and first read, 1M keys", "open", limit=1e-3),
        ),
    ),
    "readers": Group(
        "two reader processes against one",
        keys("readers"),
        (
            Row(
                "Random read, two processes",
                "two readers",
                baseline=("one reader", "one process"),
                faster=1.9,
            ),
            Row("Random read, two processes", "two readers", peers=LMDB),
        ),
    ),
    "walk": Group(
        "a breadth-first walk of WordNet",
        (Step("bench-walk", "walk", 21),),
        (
            Row(
                "WordNet walk, extension type",
                "walk",
                contender=EXTENSION,
                peers=MALLOC,
                within=1.5,
            ),
            Row(
                "WordNet walk, extension type",
                "walk",
                contender=EXTENSION,
                peers=("Boost.Interprocess",),
            ),
            Row("WordNet walk, attributes by name", "walk", peers=MALLOC, within=1.5),
        ),
    ),
    "python": Group(
        "WordNet as dicts and lists, from Python",
        (Step("python/compare.py", "wordnet", 117_659),),
        (
            Row(
                "Python: random nested read",
                "nested read",
                peers=("native dict",),
                within=1,
                headline="Python: nested read",
            ),
            Row(
                "Python: random nested read",
                "nested read",
                peers=("py-lmdb",),
                faster=2,
                headline="Python: nested read",
            ),
            *python_rows("random nested read", "nested read", PYTHON_STORES[1:], faster=1),
            Row(
                "Python: storing WordNet",
                "store",
                peers=PICKLE,
                faster=1,
                headline="Python: storing WordNet",
            ),
            *python_rows("storing WordNet", "store", PYTHON_STORES),
            *python_rows("opening and first read", "open and first read", PICKLE, faster=200),
            *python_rows("opening and first read", "open and first read", PYTHON_STORES),
            *python_rows(
                "one small unsynced change",
                "small change",
                ("py-lmdb", "diskcache", "UltraDict", "oocmap"),
                faster=1,
            ),
            Row("Python: private memory after reading all", "private bytes", "B", limit=5e6),
            *python_rows("private memory after reading all", "private bytes", (*PICKLE, "py-lmdb")),
            Row("WordNet's live bytes", "live bytes", "B", peers=CPYTHON, within=0.6),
        ),
    ),
    "import": Group(
        "importing 1 GB of JSON Lines, against Python's json",
        (Step("import_json.py", "import", 1000 * MILLION),),
        (
            Row(
                "Importing 1 GB of JSON Lines", "import", peers=("json, keeping nothing",), faster=1
            ),
            Row("Importing 1 GB of JSON Lines", "import", peers=("json, keeping all",)),
            Row("The importer's private memory", "import memory", "B", limit=256e6),
        ),
    ),
    "collect": Group(
        "collections, against CPython's gc.collect()",
        (*collections("collect", 3), Step("bench-rings", "young", 10 * MILLION)),
        (
            Row(
                "Full collection of 5M, all alive",
                "rings live",
                peers=CPYTHON,
                faster=2,
                headline="Collecting, all alive",
            ),
            Row(
                "Full collection of 5M, all garbage",
                "rings dead",
                peers=CPYTHON,
                faster=2,
                headline="Collecting, all garbage",
            ),
            Row("Scratch memory for each survivor", "rings live scratch", "B", limit=16),
            Row("Scratch memory for each dead object", "rings dead scratch", "B"),
            Row(
                "Full collection of 5M, all alive",
                "rings live",
                baseline=("tenth live", "0.5M"),
                within=12,
            ),
            Row(
                "Full collection of 5M, all garbage",
                "rings dead",
                baseline=("tenth dead", "0.5M"),
                within=12,
            ),
            Row(
                "Collecting 1,000 young beside 10M old",
                "young beside old",
                baseline=("young alone", "beside none"),
                within=1.25,
            ),
        ),
    ),
    "tangle": Group(
        "collections of a graph with no locality",
        collections("tangle", 1),
        (
            Row(
                "Full collection of a 5M tangle, all alive", "tangle live", peers=CPYTHON, faster=2
            ),
            Row(
                "Full collection of a 5M tangle, all garbage",
                "tangle dead",
                peers=CPYTHON,
                faster=2,
            ),
            Row(
                "Scratch memory for each survivor of the tangle",
                "tangle live scratch",
                "B",
                limit=16,
            ),
        ),
    ),
    "replace": Group(
        "replacing a 1 GB root under four readers",
        (Step("bench-replace", "replace", 1000 * MILLION),),
        (
            Row("Replacing a 1 GB root under four readers", "replace"),
            Row("Most private memory that a reader gained", "reader gain", "B", limit=64e6),
        ),
    ),
    "scale": Group(
        "10M objects against 1M",
        (Step("bench-rings", "scale", MILLION),),
        growth_rows("tenfold", "10M"),
    ),
    "huge": Group(
        "100M objects against 1M; needs about 12 GB of disk, and as much memory to be fair",
        (Step("bench-rings", "huge", MILLION),),
        growth_rows("hundredfold", "100M"),
        by_default=False,
    ),
}
