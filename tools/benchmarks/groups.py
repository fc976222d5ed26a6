"""What tools/bench runs, and the rows and targets that it makes of the samples.

Every figure is a cost, in seconds or bytes, so less is always better.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

EVERHEAP = "Everheap"
MILLION = 1_000_000
SYNSETS = 117_659


@dataclass(frozen=True)
class Row:
    """One figure of Everheap's: alone, beside a peer's, or beside another of its own."""

    work: str
    figure: str
    peers: tuple[str, ...] = ()  # of several, the best counts
    unit: Literal["s", "B"] = "s"
    contender: str = EVERHEAP
    baseline: tuple[str, str] | None = None  # another figure of Everheap's, and what to call it
    faster: float | None = None  # the other's cost is at least this many times ours
    within: float | None = None  # our cost is at most this many times the other's
    limit: float | None = None  # our cost is at most this
    optional: bool = False  # it is left out where its library is not installed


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
BARE_FLUSH = ("a bare msync", "a bare fdatasync")
ONE_READER = ("one reader", "one process")
CPYTHON = ("CPython",)
MALLOC = ("malloc'd structs",)
BOOST = ("Boost.Interprocess",)
EXTENSION = "Everheap extension type"
PICKLE = ("pickle",)
SHARED_STORES = ("py-lmdb", "diskcache", "UltraDict", "oocmap")
PYTHON_STORES = ("py-lmdb", "ZODB", "diskcache", "UltraDict", "oocmap")
NATIVE_DICT = ("native dict",)
MANY_WRITERS = "Durable commit, 16 processes"
PURPOSES = {"r": "read", "w": "write"}


def keys(row: str) -> tuple[Step, ...]:
    return (Step("bench-keys", row, MILLION),)


def collections(row: str, rounds: int) -> tuple[Step, ...]:
    return (Step("bench-rings", row, 5 * MILLION), Step("rings.py", row, 5 * MILLION)) * rounds


def each(work: str, figure: str, peers: tuple[str, ...], faster: float | None = None) -> list[Row]:
    """A row beside each of the peers."""
    unit: Literal["s", "B"] = "B" if "bytes" in figure else "s"
    return [Row(work, figure, (peer,), unit, faster=faster) for peer in peers]


def latency_rows(kind: str, *peers: str) -> list[Row]:
    return [
        *each(f"{kind.capitalize()} commit, 99.9th percentile", f"{kind} 99.9%", peers),
        *each(f"{kind.capitalize()} commit, worst", f"{kind} worst", peers),
    ]


def collection_rows(work: str, state: str) -> tuple[Row, ...]:
    return (
        Row(work, f"rings {state}", CPYTHON, faster=2),
        Row(work, f"rings {state}", baseline=(f"tenth {state}", "0.5M"), within=12),
    )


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
            unit=unit,
            baseline=(f"base {figure}", "1M objects"),
            within=1.25,  # a cost that should stay level is allowed a quarter more
        )
        for work, figure, unit in subjects
    )


def model_rows(kind: str, subject: str, parts: str, size: int) -> tuple[Row, ...]:
    row, mapped = partial(Row, optional=kind == "tensors"), ("joblib with mmap",)
    memory = f"Private memory after reading {subject}"
    return (
        row(f"Opening {subject}", f"{kind} open", PICKLE, faster=100),
        row(f"Opening {subject}", f"{kind} open", mapped),
        row(f"That, and getting every {parts}", f"{kind} parts", PICKLE),
        row(f"That, and getting every {parts}", f"{kind} parts", mapped),
        row(memory, f"{kind} bytes", PICKLE, "B", limit=size * 0.02),
        row(memory, f"{kind} bytes", mapped, "B"),
    )


def opening_rows(work: str, state: str, within: float) -> list[Row]:
    return [
        Row(
            f"Opening to {purpose} {work}",
            f"{state} open {flag}",
            baseline=(f"closed open {flag}", "a closed store"),
            within=within,
        )
        for flag, purpose in PURPOSES.items()
    ]


GROUPS = {
    "read": Group(
        "random reads of 1M string keys, alone and beside a writer",
        keys("read"),
        (
            Row("Random read, 1M keys", "read", LMDB, faster=3),
            Row("Random read beside a busy writer", "read busy", LMDB, faster=3),
            Row("That writer's commit", "busy writer", LMDB),
            Row("Random read, a snapshot for each", "read singly", LMDB),
        ),
    ),
    "durable": Group(
        "durable one-key commits",
        keys("durable"),
        (
            Row("Durable one-key commit", "durable", LMDB, faster=2),
            Row("Durable one-key commit", "durable", ("libpmemobj",), faster=3),
            Row("Durable one-key commit", "durable", BARE_FLUSH, within=1.2),
            *latency_rows("durable", "LMDB", "libpmemobj", "a bare msync"),
        ),
    ),
    "unsynced": Group(
        "unsynced one-key commits, checkpoints included",
        keys("unsynced"),
        (
            Row("Unsynced one-key commit", "unsynced", LMDB, faster=4),
            Row("Unsynced one-key commit", "unsynced", WRITEMAP),
            *latency_rows("unsynced", "LMDB"),
        ),
    ),
    "load": Group(
        "loading 1M keys durably",
        keys("load"),
        (
            Row("Loading 1M keys", "load", LMDB, faster=2),
            *each("Loading 1M keys", "load", (*WRITEMAP, "LMDB with sorted keys and MDB_APPEND")),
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
            Row("Random read, two processes", "two readers", baseline=ONE_READER, faster=1.9),
            Row("Random read, two processes", "two readers", LMDB),
        ),
    ),
    "walk": Group(
        "a breadth-first walk of WordNet",
        (Step("bench-walk", "walk", 21),),
        (
            Row("WordNet walk, extension type", "walk", MALLOC, contender=EXTENSION, within=1.5),
            Row("WordNet walk, extension type", "walk", BOOST, contender=EXTENSION),
            Row("WordNet walk, attributes by name", "walk", MALLOC, within=1.5),
        ),
    ),
    "python": Group(
        "WordNet as dicts and lists, from Python",
        (Step("python/compare.py", "wordnet", SYNSETS),),
        (
            *each("Opening and first read", "open and first read", PICKLE, faster=200),
            *each("Opening and first read", "open and first read", PYTHON_STORES),
            Row("Random nested read", "nested read", NATIVE_DICT, within=1),
            Row("Random nested read", "nested read", ("py-lmdb",), faster=2),
            *each("Random nested read", "nested read", PYTHON_STORES[1:], faster=1),
            Row("Storing WordNet", "store", PICKLE, faster=1),
            *each("Storing WordNet", "store", PYTHON_STORES),
            *each("One small unsynced change", "small change", SHARED_STORES, faster=1),
            Row("Private memory after reading WordNet", "private bytes", PICKLE, "B", limit=5e6),
            Row("Private memory after reading WordNet", "private bytes", ("py-lmdb",), "B"),
            Row("WordNet's live bytes", "live bytes", CPYTHON, "B", within=0.6),
        ),
    ),
    "loops": Group(
        "Python's loops over WordNet, against the same loops over native objects",
        (Step("python/compare.py", "loops", SYNSETS),),
        (
            Row("Scanning records", "scan", ("native",)),
            Row("Iterating over a dict's items", "items", ("native",)),
            Row("Reading an attribute of each instance", "attribute", ("native",)),
            Row("Summing a list of floats", "sum", ("native",)),
        ),
    ),
    "models": Group(
        "a large DataFrame, and a PyTorch state dict if there is a CPU build, in new workers",
        (
            Step("python/models.py", "frame", 1000 * MILLION),
            Step("python/models.py", "tensors", 500 * MILLION),
        ),
        (
            *model_rows("frame", "a 1 GB DataFrame", "column", 1000 * MILLION),
            *model_rows("tensors", "a 500 MB state dict", "tensor", 500 * MILLION),
        ),
    ),
    "writers": Group(
        "durable commits from 16 Python processes, against one, py-lmdb and SQLite",
        (Step("python/writers.py", "writers", 700),),
        (
            Row(MANY_WRITERS, "many writers", baseline=("one writer", "one process"), faster=2),
            *each(MANY_WRITERS, "many writers", ("py-lmdb", "SQLite"), faster=3),
        ),
    ),
    "busy": Group(
        "opening beside a busy writer",
        (Step("python/backlog.py", "busy", 500_000),),
        tuple(opening_rows("beside a busy writer", "busy", within=4)),
    ),
    "held": Group(
        "opening while a reader holds back 500,000 commits",
        (Step("python/backlog.py", "held", 500_000),),
        (
            *opening_rows("with 500,000 commits held back", "held", within=10),
            *(
                Row(
                    f"Private memory after that opening to {purpose}",
                    f"held bytes {flag}",
                    unit="B",
                    baseline=(f"closed bytes {flag}", "a closed store"),
                    limit=2e6,
                )
                for flag, purpose in PURPOSES.items()
            ),
        ),
    ),
    "release": Group(
        "the worst commit after a reader that held back 500,000 leaves",
        (Step("python/backlog.py", "release", 500_000),),
        (
            Row(
                "Worst commit after that reader leaves",
                "released worst",
                baseline=("usual worst", "before it came"),
                within=5,
            ),
        ),
    ),
    "grow": Group(
        "the worst insertion while a dict grows to 3M keys",
        (Step("python/growing.py", "grow", 3 * MILLION),),
        (
            Row("Worst of 3M insertions, each a commit", "worst insertion", NATIVE_DICT, within=2),
            Row(
                "Worst of 3M insertions, 1,000 to a commit",
                "worst insertion",
                NATIVE_DICT,
                contender="Everheap in blocks",
                within=2,
            ),
        ),
    ),
    "cycles": Group(
        "the files of a store whose 3 MB cyclic graph is replaced 100 times",
        (Step("python/cycles.py", "cycles", 19_000),),
        (
            Row("Files while a 3 MB cyclic graph is replaced", "peak", unit="B", limit=100e6),
            Row(
                "Those files in the last 50 of 100 replacements",
                "late peak",
                unit="B",
                baseline=("early peak", "the first 50"),
                within=1.25,
            ),
        ),
    ),
    "import": Group(
        "importing 1 GB of JSON Lines, against Python's json",
        (Step("import_json.py", "import", 1000 * MILLION),),
        (
            Row("Importing 1 GB of JSON Lines", "import", ("json, keeping nothing",), faster=1),
            Row("Importing 1 GB of JSON Lines", "import", ("json, keeping all",)),
            Row("The importer's private memory", "import memory", unit="B", limit=256e6),
        ),
    ),
    "collect": Group(
        "collections, against CPython's gc.collect()",
        (*collections("collect", 3), Step("bench-rings", "young", 10 * MILLION)),
        (
            *collection_rows("Full collection of 5M, all alive", "live"),
            *collection_rows("Full collection of 5M, all garbage", "dead"),
            Row("Collector's scratch for each survivor", "rings live scratch", unit="B", limit=16),
            Row("Collector's scratch for each dead object", "rings dead scratch", unit="B"),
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
            Row("Full collection of a 5M tangle, all alive", "tangle live", CPYTHON, faster=2),
            Row("Full collection of a 5M tangle, all garbage", "tangle dead", CPYTHON, faster=2),
            Row("Scratch for each survivor of a tangle", "tangle live scratch", unit="B", limit=16),
        ),
    ),
    "replace": Group(
        "replacing a 1 GB root under four readers",
        (Step("bench-replace", "replace", 1000 * MILLION),),
        (
            Row("Replacing a 1 GB root under four readers", "replace"),
            Row("A reader's memory while 1 GB is replaced", "reader gain", unit="B", limit=64e6),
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

# The page's tables, and the groups whose times each holds. Sizes in bytes go in "memory", but
# for those of the groups that are shown whole.
TABLES = {
    "python": ("python",),
    "models": ("models",),
    "loops": ("loops",),
    "reading": ("read", "open", "readers", "walk"),
    "writing": ("durable", "unsynced", "load", "replace"),
    "services": ("writers", "busy", "held", "release", "grow", "cycles"),
    "upkeep": ("import", "collect", "tangle"),
    "growth": ("scale", "huge"),
}

WHOLE = {"models", *TABLES["services"]}

# The chart's labels, by figure and peer.
HEADLINES = {
    ("read", "LMDB"): "C: random read",
    ("durable", "LMDB"): "C: durable commit",
    ("unsynced", "LMDB"): "C: unsynced commit",
    ("load", "LMDB"): "C: loading 1M keys",
    ("nested read", "native dict"): "Python: random lookup",
    ("nested read", "py-lmdb"): "Python: random lookup",
    ("scan", "native"): "Python: scanning records",
    ("store", "pickle"): "Python: storing WordNet",
    ("rings live", "CPython"): "Collecting, all alive",
    ("rings dead", "CPython"): "Collecting, all garbage",
}
