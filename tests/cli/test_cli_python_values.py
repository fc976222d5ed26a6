"""What the command shows of a store that Python wrote."""

import array
import base64
import collections
import functools
import json
import random
import re
import weakref
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy
import pytest
from command_line import (
    ENVIRONMENT,
    REPOSITORY,
    attempt,
    get,
    offset,
    refused,
    relabel,
    report,
    run,
)
from owners_classes import (
    Access,
    Account,
    Address,
    Colour,
    Guarded,
    Key,
    Light,
    Name,
    Packed,
    Pair,
    Point,
    Recent,
    Tally,
    settings,
)

import everheap

OWN = "owners_classes."
ADA = Account("Ada")
PARIS = ZoneInfo("Europe/Paris")


def line(value, kind, text, lossy, length="-"):
    """A value that takes one line, which ls shows too."""
    return value, f"{kind}\t{length}\t{text}", [text], lossy


def atom(value, text, lossy, length="-"):
    return value, f"{type(value).__name__}\t{length}", [text], lossy


def tree(value, kind, length, children, lossy, remark=""):
    size = "" if length == "-" else f", {length} item{'s' * (length != 1)}"
    return (
        value,
        f"{kind}\t{length}",
        [f"{kind} @{size}{remark}", *(f"  {child}" for child in children)],
        lossy,
    )


def sparse():
    scipy = pytest.importorskip("scipy.sparse")
    return scipy.csr_matrix(numpy.eye(2))


def frame():
    return pytest.importorskip("pandas").DataFrame({"a": numpy.arange(9999.0)})


# By the start of each row of the table in docs/python-types.md: a value, and what ls, dump and
# get --lossy give for it.
ROWS = {
    "`None`": [
        atom(None, "None", None),
        atom(True, "True", True),
        atom(10**30, str(10**30), 10**30),
        atom(0.5, "0.5", 0.5),
        atom(1 + 2j, "1.0+2.0j", [1, 2]),
        atom("né", '"né"', "né", 2),
        atom(b"\0a", 'b"\\x00a"', "AGE=", 2),
        tree((1,), "tuple", 1, ["[0]: 1"], [1]),
        tree(frozenset("a"), "frozenset", 1, ['(member): "a"'], ["a"]),
    ],
    "`dict`": [
        tree({7: None}, "dict", 1, ["7: None"], {"7": None}),
        tree([1], "list", 1, ["[0]: 1"], [1]),
        tree({date(2026, 1, 2)}, "set", 1, ["(member): date('2026-01-02')"], ["2026-01-02"]),
    ],
    "`OrderedDict`": [
        tree(
            collections.OrderedDict(items=3),
            "collections.OrderedDict",
            1,
            ['"items": 3'],
            {"items": 3},
        ),
        tree(
            collections.defaultdict(int, a=1),
            "collections.defaultdict",
            1,
            ['.default_factory: "builtins.int"', '"a": 1'],
            {"a": 1},
        ),
        tree(collections.Counter("aa"), "collections.Counter", 1, ['"a": 2'], {"a": 2}),
        tree(collections.deque([1], 5), "collections.deque", 1, [".maxlen: 5", "[0]: 1"], [1]),
    ],
    "[subclasses](python-pickle.md#subclasses) of those": [
        tree(settings("a.ini", a=1), f"{OWN}Settings", 1, ['.source: "a.ini"', '"a": 1'], {"a": 1}),
        tree(Recent([1]), f"{OWN}Recent", 1, ["[0]: 1"], [1]),
        tree(
            Tally(int, a=1),
            f"{OWN}Tally",
            1,
            [".default_factory: builtins.int", '"a": 1'],
            {"a": 1},
        ),
    ],
    "[instances]": [
        tree(
            ADA,
            f"{OWN}Account",
            "-",
            ['.owner: "Ada"', ".balance: 0"],
            {"owner": "Ada", "balance": 0},
        ),
        tree(Guarded(1), f"{OWN}Guarded", "-", [".count: 1"], {"count": 1}),
        tree(
            Packed(999, 998),
            f"{OWN}Packed",
            "-",
            [
                ".count: 999",
                ".rows: 998",
                ".everheap.state: dict @, 1 item",
                '  "state": tuple @, 2 items',
                "    [0]: 999",
                "    [1]: 998",
            ],
            {"count": 999, "rows": 998, "everheap.state": {"state": [999, 998]}},
        ),
    ],
    "`weakref.ref`": [tree(weakref.ref(ADA), "weakref", "-", ["(weak): None"], None)],
    "`datetime`": [
        line(
            datetime(2026, 1, 2, 3, 4),
            "datetime.datetime",
            "datetime('2026-01-02T03:04:00')",
            "2026-01-02T03:04:00",
        ),
        line(
            datetime(2026, 7, 2, tzinfo=PARIS),
            "datetime.datetime",
            "datetime('2026-07-02T00:00:00+02:00[Europe/Paris]')",
            "2026-07-02T00:00:00+02:00",
        ),
        line(date(2026, 1, 2), "datetime.date", "date('2026-01-02')", "2026-01-02"),
        line(time(3, 4, tzinfo=UTC), "datetime.time", "time('03:04:00+00:00')", "03:04:00+00:00"),
        line(timedelta(1, 7200.5), "datetime.timedelta", "timedelta('P1DT2H0.5S')", "P1DT2H0.5S"),
        line(timedelta.min, "datetime.timedelta", "timedelta('-P999999999D')", "-P999999999D"),
        line(timedelta(), "datetime.timedelta", "timedelta('PT0S')", "PT0S"),
        line(timezone(timedelta(hours=-5.5)), "datetime.timezone", "timezone('-05:30')", "-05:30"),
        line(PARIS, "zoneinfo.ZoneInfo", "ZoneInfo('Europe/Paris')", "Europe/Paris"),
        line(Decimal("19.99"), "decimal.Decimal", "Decimal('19.99')", "19.99"),
        line(Fraction(1, 3), "fractions.Fraction", "Fraction(1, 3)", "1/3"),
        line(UUID(int=0), "uuid.UUID", f"UUID('{UUID(int=0)}')", str(UUID(int=0))),
        line(Path("/a\nb"), "pathlib.PosixPath", "PosixPath('/a\\nb')", "/a\nb"),
        line(range(3), "range", "range(0, 3, 1)", {"start": 0, "stop": 3, "step": 1}),
        line(Colour.RED, f"{OWN}Colour", f"{OWN}Colour.RED", "RED"),
        line(Access.READ | Access.WRITE, f"{OWN}Access", f"{OWN}Access(3)", 3),
        line(Point(1, "a"), f"{OWN}Point", f'{OWN}Point(x=1, y="a")', {"x": 1, "y": "a"}, 2),
        tree(Point(1, []), f"{OWN}Point", 2, [".x: 1", ".y: list @, 0 items"], {"x": 1, "y": []}),
        line(numpy.float32(0.1), "numpy.float32", "float32(0.1)", numpy.float32(0.1).item()),
        line(numpy.datetime64("2026-01"), "numpy.datetime64", 'datetime64("2026-01")', "2026-01"),
    ],
    "[subclasses](python-pickle.md#subclasses) of `str`": [
        line(Name("ada"), f"{OWN}Name", f'{OWN}Name("ada")', "ada", 3),
        tree(Pair([1]), f"{OWN}Pair", 1, ["[0]: 1"], [1]),
    ],
    "[classes, functions": [
        line(json.loads, "global", "json.loads", "json.loads"),
        line(
            functools.partial(int, base=2),
            "functools.partial",
            "partial(builtins.int, base=2)",
            "partial(builtins.int, base=2)",
        ),
    ],
    "bound methods": [
        line(
            ADA.deposit,
            "method",
            f"{OWN}Account.deposit of {OWN}Account @",
            f"{OWN}Account.deposit of {OWN}Account @",
        ),
    ],
    "[NumPy arrays]": [
        line(numpy.eye(2), "numpy.ndarray", "ndarray float64 (2, 2)", [[1, 0], [0, 1]], 2),
    ],
    "`bytearray`": [
        line(bytearray(b"ab"), "bytearray", "bytearray uint8 (2,)", "YWI=", 2),
        line(
            memoryview(b"abcd").cast("h"), "memoryview", "memoryview int16 (2,)", [25185, 25699], 2
        ),
        line(array.array("B", [1]), "array.array", "array uint8 (1,)", [1], 1),
    ],
    "SciPy's": [],
    "[other immutable types]": [line(Address(1), f"{OWN}Address", f"{OWN}Address(1)", 1)],
    "[all the rest]": [
        line(
            re.compile("a+"),
            "re.Pattern",
            're.Pattern("a+", 32)',
            {"function": "re._compile", "args": ["a+", 32]},
        ),
        tree(
            KeyError([]),
            "builtins.KeyError",
            "-",
            [".function: builtins.KeyError", ".args: tuple @, 1 item", "  [0]: list @, 0 items"],
            {"function": "builtins.KeyError", "args": [[]]},
            ", a copy",
        ),
    ],
}


def masked(text):
    return re.sub(r"@\d+", "@", text)


def fill(path, **values):
    with everheap.open(path, sync=False) as store:
        store.update(values)
    return path


def test_every_row_of_the_types_page_is_here():
    page = (REPOSITORY / "docs/python-types.md").read_text()
    table = page.split("|---|---|---|\n")[1].split("\n\n")[0].splitlines()
    assert all(row.startswith(f"| {start}") for row, start in zip(table, ROWS, strict=True))


@pytest.mark.parametrize(
    ("value", "listed", "dumped", "lossy"),
    [pytest.param(*case, id=case[1].split("\t")[0]) for cases in ROWS.values() for case in cases],
)
@pytest.mark.usefixtures("standard_exceptions")
def test_each_type_is_shown_as_python_knows_it(store, value, listed, dumped, lossy):
    fill(store, x=value)
    assert masked(run("ls", store)) == f"x\t{listed}\n"
    assert masked(run("dump", store, "x")).splitlines() == [f"x: {dumped[0]}", *dumped[1:]]
    assert json.loads(masked(run("get", store, "x", "--lossy"))) == lossy
    usage, kind = report("du", store, "x"), listed.split("\t")[0]
    counts = {row["type"]: row["count"] for row in usage["types"]}
    assert counts.get(kind) == (None if value is None or value is True else 1)
    assert "tuple" not in counts or isinstance(value, Packed) or kind == "tuple" or "(" in dumped[0]
    assert sum(row["bytes"] for row in usage["types"]) == usage["bytes"]


@pytest.mark.slow
def test_a_sparse_matrix_is_an_instance_with_arrays(store):
    fill(store, x=sparse())
    assert re.fullmatch(r"x\tscipy.sparse.\S*csr_matrix\t-\n", run("ls", store))
    assert "  .data: ndarray float64 (2,)" in run("dump", store).splitlines()
    assert get(store, "x", "--lossy")["indptr"] == [0, 1, 2]
    assert {row["type"]: row["count"] for row in report("du", store)["types"]}["numpy.ndarray"] == 3


@pytest.mark.slow
def test_a_data_frame_takes_a_line_and_is_charged_for_its_arrays(store):
    stamp = pytest.importorskip("pandas").Timestamp("2026-01-02")
    fill(store, x={"frame": frame(), stamp: stamp})
    lines = masked(run("dump", store)).splitlines()
    assert re.fullmatch(r'  "frame": pandas\S*DataFrame @, a copy \.\.\.', lines[1])
    assert len(lines) == 3
    assert "ndarray float64 (1, 9999)" in run("dump", store, "x", "frame")
    assert get(store, "x", "2026-01-02T00:00:00", "--lossy") == "2026-01-02T00:00:00"
    largest = report("du", store)["types"][0]
    assert largest["type"].endswith("DataFrame") and largest["bytes"] > 8 * 9999


def test_a_value_has_a_row_of_its_own_in_du(store):
    prices = [Decimal(number) / 100 for number in range(1000)]
    fill(store, x={"grid": numpy.zeros((500, 500)), "prices": prices}, y=Decimal(1))
    usage = report("du", store)
    grid, decimals = usage["types"][:2]
    assert (grid["type"], grid["count"], grid["bytes"] // 10**5) == ("numpy.ndarray", 1, 20)
    assert grid["largest"] == offset(store, "x", "grid")
    assert (decimals["type"], decimals["count"]) == ("decimal.Decimal", 1001)
    assert re.search(r" 1,001 +@\d+  decimal.Decimal\n", run("du", store))
    stat = report("stat", store)
    assert sum(row["bytes"] for row in usage["types"]) == stat["live_bytes"]
    assert sum(row["objects"] for row in usage["types"]) == stat["objects"]


def test_inspect_still_shows_the_words(store):
    text = relabel(run("inspect", fill(store, x=Decimal("19.99")), "x"))
    assert text.startswith("tuple @1 = Decimal('19.99')\n")
    assert "-> type everheap.value" in text and '-> "decimal.Decimal"' in text


def test_why_and_graphviz_pass_over_the_spelling(store):
    fill(store, x=Recent([collections.Counter({date(2026, 1, 2): Point([], Decimal(1))})]))
    target = offset(store, "x", 0, "2026-01-02", "x")
    assert masked(run("why", store, target)).splitlines() == [
        f"x: {OWN}Recent @, 1 item",
        "  [0]: collections.Counter @, 1 item",
        f"  date('2026-01-02'): {OWN}Point @, 2 items",
        "  .x: list @, 0 items",
    ]
    assert [hop.get("step") for hop in report("why", store, target)["path"]] == [
        None,
        0,
        "2026-01-02",
        "x",
    ]
    drawing = run("dump", store, "--format", "dot")
    assert drawing.count(" -> ") == 4 and "everheap.value" not in drawing


def test_plain_get_takes_what_json_holds_without_loss(store):
    fill(
        store,
        x=[collections.Counter("a"), Recent([Name("b")]), Point(numpy.int8(1), 2), Tally(int)],
    )
    assert get(store, "x") == [{"a": 1}, ["b"], {"x": 1, "y": 2}, {}]
    for value in (
        Account("Ada"),
        date(2026, 1, 2),
        settings("a.ini"),
        numpy.eye(1),
        {Colour.RED: 1},
    ):
        assert "--lossy" in refused("get", fill(store, x=[value]), "x")


def test_steps_into_the_spelling_still_work_where_they_mean_nothing_else(store):
    fill(
        store, day=date(2026, 1, 2), tally=collections.Counter("a"), queue=collections.deque([5], 2)
    )
    fill(
        store,
        own=settings("a.ini", a=1),
        pattern=re.compile("a"),
        grid=numpy.eye(9),
        point=Point(1, 2),
    )
    assert get(store, "day", 1) == "2026-01-02"
    assert get(store, "tally", "items") == get(store, "own", "everheap.items") == {"a": 1}
    assert (get(store, "queue", "items", 0), get(store, "queue", "maxlen")) == (5, 2)
    assert get(store, "pattern", "class_name") == "re.Pattern"
    assert get(store, "point", 1) == get(store, "point", "y") == 2
    assert 'it has "x", "y"' in refused("get", store, "point", 3)
    assert "steps do not go into an array" in refused("get", store, "grid", 4)


KEYS = [
    *(
        1,
        "1",
        "(1)",
        float("nan"),
        "2.5",
        2.5,
        -(10**30),
        float("inf"),
        1j,
        None,
        "null",
        False,
        b"b",
        "b",
        b"\0",
        "",
    ),
    *(date(2026, 1, 2), "2026-01-02", datetime(2026, 1, 2, 3), datetime(2026, 1, 2, tzinfo=PARIS)),
    *(time(3), timedelta(1), Decimal("19.99"), Fraction(1, 3), UUID(int=7), Path("1"), range(2)),
    *(
        Colour.RED,
        Colour.BLUE,
        Access(3),
        Name("ada"),
        numpy.datetime64("2026-01-03"),
        numpy.int64(8),
        Address(1),
        json.loads,
    ),
    *(
        (),
        (1,),
        (1, "a"),
        ("1", "a"),
        (date(2026, 1, 2), (None, 'q"')),
        (Colour.RED, 1),
        Point(3, 4),
    ),
    *(frozenset([1]), Key(7), tuple(range(99)), Guarded(0), re.compile("a")),
]


def test_the_step_that_is_shown_for_a_key_finds_it(store):
    fill(store, x={key: index for index, key in enumerate(KEYS)})
    steps = [row["name"] for row in report("ls", store, "x", "--below")]
    lossy = get(store, "x", "--lossy")
    assert list(lossy.values()) == list(range(len(KEYS)))
    for words in (steps, lossy):
        assert [get(store, "x", "--", word) for word in words] == list(range(len(KEYS)))


@pytest.mark.parametrize(
    ("word", "key"),
    [
        *[(word, (1, "a")) for word in ("1,a", "(1, 'a')", '[1, "a"]')],
        *[(word, date(2026, 1, 2)) for word in ("date('2026-01-02')", "datetime.date(2026, 1, 2)")],
        ("2026-01-02 03:00:00.0", datetime(2026, 1, 2, 3)),
        ("Decimal('19.99')", Decimal("19.99")),
        (f"{OWN}Colour.RED", Colour.RED),
        ("3,4", Point(3, 4)),
        ("2026-01-03", numpy.datetime64("2026-01-03")),
    ],
)
def test_a_key_can_be_typed_in_other_ways(store, word, key):
    assert get(fill(store, x=dict.fromkeys(KEYS) | {key: "found"}), "x", word) == "found"


def test_a_word_that_two_keys_have_is_refused_and_json_keeps_both(store):
    fill(store, x={Colour.RED: 1, Light.RED: 2})
    assert "either of two keys" in refused("get", store, "x", "RED")
    assert list(get(store, "x", "--lossy").values()) == [1, 2]


def test_offsets_of_zones_are_pythons(store):
    chance = random.Random(14)
    zones = [
        PARIS,
        *map(ZoneInfo, ["America/St_Johns", "Australia/Lord_Howe", "Pacific/Apia", "UTC"]),
    ]
    moments = [
        (start + timedelta(minutes=30 * step)).replace(tzinfo=zone, fold=fold)
        for start in (
            datetime(2026, 3, 29),
            datetime(2026, 10, 25),
            datetime(2026, 4, 5),
            datetime(2011, 12, 30),
        )
        for step in range(8)
        for zone in zones
        for fold in (0, 1)
    ]
    moments += [
        datetime(
            chance.randint(1, 9999),
            chance.randint(1, 12),
            15,
            microsecond=7,
            tzinfo=chance.choice(zones),
        )
        for _ in range(200)
    ]
    moments.append(datetime(2026, 1, 2, tzinfo=timezone(-timedelta(seconds=3601, microseconds=5))))
    assert get(fill(store, x=moments), "x", "--lossy") == [moment.isoformat() for moment in moments]
    elsewhere = ENVIRONMENT | {"TZDIR": str(store)}
    assert run("get", store, "x", 0, "--raw", env=elsewhere) == "2026-03-29T00:00:00[Europe/Paris]"


def as_json(item):
    if isinstance(item, list):
        return [as_json(part) for part in item]
    if isinstance(item, complex):
        return [item.real, item.imag]
    return base64.b64encode(item).decode() if isinstance(item, bytes) else item


@pytest.mark.parametrize(
    "dtype",
    [
        "?",
        "i1",
        ">i2",
        "i4",
        "i8",
        "u1",
        "u2",
        ">u4",
        "u8",
        "f2",
        "f4",
        ">f8",
        "c8",
        ">c16",
        "U5",
        ">U3",
        "S4",
    ],
)
def test_arrays_give_what_tolist_does(store, dtype):
    grid = numpy.random.default_rng(14).integers(-99, 99, (2, 3, 4)).astype(dtype)
    grids = [grid, numpy.asfortranarray(grid), grid[0, 0, 0, ...], grid[:, :0]]
    if grid.dtype.kind in "fc":
        grids.append(grid / numpy.array(7e3, dtype) / numpy.array(99, dtype))
    assert get(fill(store, x=grids), "x", "--lossy") == [as_json(each.tolist()) for each in grids]
    rows = run("get", store, "x", 1, "--lossy", "--lines").splitlines()
    assert list(map(json.loads, rows)) == as_json(grid.tolist())
    assert attempt("get", store, "x", 0, "--raw", status=0).stdout == grid.tobytes()


def test_arrays_of_times_and_records(store):
    units = ["Y", "M", "W", "D", "h", "m", "s", "ms", "us", "ns", "ps", "as", "15m"]
    times = [numpy.array([-12345, 0, 987654], f"M8[{unit}]") for unit in units[2:]]
    times += [numpy.array([-5, 0, 98], f"M8[{unit}]") for unit in units[:2]]
    assert get(fill(store, x=times), "x", "--lossy") == [
        numpy.datetime_as_string(each).tolist() for each in times
    ]
    inner = numpy.dtype([("b", "u1"), ("it's", ">f8", (2,))], align=True)
    records = numpy.array([(1, (2, [3, numpy.nan]))], [("é", "i2"), ("inner", inner)])
    fill(store, x=[records, numpy.array([90, "NaT"], "m8[m]")])
    assert get(store, "x", "--lossy") == [
        [{"é": 1, "inner": {"b": 2, "it's": [3, None]}}],
        ["PT1H30M", None],
    ]


def test_a_spelling_with_any_part_wrong_is_still_shown(store, tmp_path):
    """Each reference in the export of all the types is in turn made to lead to something else."""
    values = [case[0] for cases in ROWS.values() for case in cases]
    fill(store, x=[*values, numpy.zeros(1, "i1,f4"), dict.fromkeys(KEYS)])
    lines = [json.loads(text) for text in run("export", store).splitlines()]
    chance = random.Random(14)
    wrong = [
        None,
        -1,
        2**62,
        "",
        "'<f8'",
        "[('a', '<U999999999')]",
        "enum",
        "namedtuple",
        "subclass",
        "range",
    ]
    for attempt_number in range(12):
        spoiled = json.loads(json.dumps(lines))
        for entry in spoiled:
            items = entry.get("items", [])
            if entry.get("kind") == "tuple" and len(items) > 2 and chance.random() < 0.5:
                items[chance.randrange(1, len(items))] = chance.choice(wrong)
        path = tmp_path / f"{attempt_number}.heap"
        run("restore", path, "-", stdin="".join(json.dumps(entry) + "\n" for entry in spoiled))
        assert len(get(path, "x", "--lossy")) == len(values) + 2
        assert len(run("ls", path, "x", "--below").splitlines()) == len(values) + 2
        for words in (
            ["dump", path],
            ["du", path, "x"],
            ["report", path, "-o", "-"],
            ["diff", path, path],
        ):
            run(*words)
        attempt("diff", store, path, status=1)
