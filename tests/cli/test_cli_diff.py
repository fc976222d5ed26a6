"""diff, on stores from JSON, from C and from Python."""

import collections
import copy
import random
import re
import shlex
from datetime import date
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy
import pytest
from command_line import ENVIRONMENT, attempt, get, put, refused, relabel, report, run, sample
from owners_classes import Access, Key

import everheap


class Thing:
    def __init__(self, **attributes):
        vars(self).update(attributes)


@pytest.fixture
def stores(tmp_path):
    return tmp_path / "old.heap", tmp_path / "new.heap"


@pytest.fixture
def diff(stores):
    def diff(old, new, *words):
        for path, value in zip(stores, (old, new), strict=True):
            with everheap.open(path, sync=False) as store:
                store["x"] = value
        return lines_of(*stores, *words)

    return diff


def lines_of(*words):
    result = attempt("diff", *words, status=None)
    assert (result.returncode, result.stderr) == (bool(result.stdout), b"")
    return relabel(result.stdout.decode()).splitlines()


def ring(length, odd_one=None):
    nodes = [{"mark": index == odd_one} for index in range(length)]
    for node, following in zip(nodes, nodes[1:] + nodes[:1], strict=True):
        node["next"] = following
    return nodes[0]


def doubled(depth, leaf):
    for _ in range(depth):
        leaf = leaf, leaf
    return leaf


SHARED = [1]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (
            {"a": 1, "b": 2},
            {"b": 3, "c": [4]},
            ["- x a: 1", "~ x b: 2 -> 3", "+ x c: list @1, 1 item"],
        ),
        ({"a": 1, "b": float("nan")}, {"b": float("nan"), "a": 1}, []),
        (
            [1, 0.0, 10**30],
            [True, -0.0, -(10**30)],
            ["~ x 0: 1 -> True", "~ x 1: 0.0 -> -0.0", f"~ x 2: {10**30} -> {-(10**30)}"],
        ),
        ([1], (1,), ["~ x: list @1, 1 item -> (1,)"]),
        (list("abcdef"), list("aXbcef"), ['+ x 1: "X"', '- x 3: "d"']),
        ([[1], [2], [3]], [[2], [3], [4]], ["- x 0: list @1, 1 item", "+ x 2: list @2, 1 item"]),
        ([0, 0, 1, 0], [0, 1, 1, 0], ["~ x 1: 0 -> 1"]),
        ({1, 2}, {2, (3, "a")}, ["- x 1: 1", """+ x '(3, "a")': (3, "a")"""]),
        (
            {date(2026, 1, 2): Decimal("1.0")},
            {date(2026, 1, 2): Decimal("1.00")},
            ["~ x 2026-01-02: Decimal('1.0') -> Decimal('1.00')"],
        ),
        (
            numpy.zeros(9999),
            numpy.eye(1, 9999, 9998)[0],
            ["~ x: ndarray float64 (9999,), with other contents"],
        ),
        (
            collections.Counter("aab"),
            collections.Counter("abb"),
            ["~ x a: 2 -> 1", "~ x b: 1 -> 2"],
        ),
        (
            collections.OrderedDict(a=1, b=2),
            collections.OrderedDict(b=2, a=1),
            ["~ x: the keys are in another order"],
        ),
        (collections.deque([1], 2), collections.deque([1], 3), ["~ x maxlen: 2 -> 3"]),
        (
            Thing(a=1),
            SimpleNamespace(a=1),
            [f"~ x: {__name__}.Thing @1 -> types.SimpleNamespace @2"],
        ),
        (ValueError("a"), ValueError("b"), ['~ x args 0: "a" -> "b"']),
        ({Thing(a=1): 1, Thing(a=2): 2}, {Thing(a=2): 2, Thing(a=1): 1}, []),
        ({Thing(a=1): 1}, {Thing(a=2): 1}, ["~ x (key) a: 1 -> 2"]),
        ([slice(1)] * 2, [slice(1), slice(1)], []),
        (
            numpy.eye(2),
            numpy.eye(2, order="F"),
            ["~ x: ndarray float64 (2, 2) -> ndarray float64 (2, 2) in Fortran order"],
        ),
        (ring(3, 2), ring(3), ["~ x next next mark: True -> False"]),
        (
            [SHARED, SHARED],
            [[1], [1]],
            ["~ x 1: list @1, 1 item -> list @2, 1 item (shared differently)"],
        ),
        ([(1, 2)] * 2, [tuple(range(1, 3)) for _ in range(2)], []),
        ({"\x1b[0m": "\x1b"}, {}, ["""- x '\\u001b[0m': "\\u001b\""""]),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.usefixtures("standard_exceptions")
def test_differences(diff, old, new, expected):
    def masked(lines):
        return [re.sub(r"@\d+", "@", line) for line in lines]

    assert masked(diff(old, new)) == masked(expected)


def test_sharing_and_cycles_do_not_multiply_the_work(diff):
    assert diff(doubled(200, "a"), doubled(200, "a")) == []
    assert len(diff(doubled(200, "a"), doubled(200, "b"))) == 2
    assert all("shared differently" in line for line in diff(ring(20011), ring(20021)))


def test_keys_that_differ_only_in_their_details_are_paired_in_any_order(diff):
    grids = [(*[tuple(range(40))] * 39, (*range(39), last)) for last in range(2)]
    keys = [*Access, Fraction(1, 2), Fraction(1, 3), range(2), range(3), *grids]
    keys += [Key(Key(Key(Key(number)))) for number in range(2)]
    table = {key: index for index, key in enumerate(keys)}
    assert diff(table, dict(reversed(table.items()))) == []


def test_the_order_of_a_named_tuples_fields_counts(diff):
    first, second = (collections.namedtuple("Pair", fields) for fields in ("x y", "y x"))
    assert len(diff(first(x=1, y=2), second(x=1, y=2))) == 1


def test_members_that_look_alike_are_paired_as_they_are_elsewhere(diff):
    def graph(order):
        nodes = [Thing(colour=index % 2) for index in range(8)]
        chosen = [nodes[index] for index in order]
        return {
            "active": dict.fromkeys(chosen),
            "edges": dict.fromkeys((node, 0) for node in chosen),
            "all": [[nodes]],
        }

    assert diff(graph([0, 1, 2, 3, 4]), graph([4, 3, 2, 1, 0])) == []
    assert diff(graph([0, 2]), graph([0, 4])) != []


@pytest.mark.parametrize("dtype", [numpy.longdouble, numpy.dtype("i1,(2,)i4", align=True)])
def test_the_padding_in_an_array_does_not_count(diff, dtype):
    def ones(filling):
        array = numpy.full(3 * numpy.dtype(dtype).itemsize, filling, "u1").view(dtype)
        for part in [array[name] for name in array.dtype.names or ()] or [array]:
            numpy.add(0, 1, out=part, casting="unsafe")
        return array

    changed = ones(0)
    changed[2] = 2
    assert diff(ones(0), ones(255)) == []
    assert diff(ones(0), changed) != []


def mutate(chance, value):
    """Changes one thing somewhere in a tree."""
    inner = [
        item
        for item in (value.values() if isinstance(value, dict) else value)
        if isinstance(item, dict | list)
    ]
    if inner and chance.random() < 0.7:
        return mutate(chance, chance.choice(inner))
    places = list(value) if isinstance(value, dict) else range(len(value))
    if places and chance.random() < 0.6:
        place = chance.choice(places)
        value.pop(place) if chance.random() < 0.5 else value.__setitem__(place, tree(chance, 1))
    elif isinstance(value, dict):
        value[f"new {chance.randrange(9)}"] = tree(chance, 1)
    else:
        value.insert(chance.randint(0, len(value)), tree(chance, 1))


def tree(chance, depth):
    if not depth or chance.random() < 0.2:
        return chance.choice([0, 1, "a", None, 2.5])
    items = [tree(chance, depth - 1) for _ in range(chance.randrange(6))]
    return items if chance.random() < 0.5 else dict(zip("abcdef", items, strict=False))


def test_random_changes_are_found_at_paths_that_lead_there(diff, stores):
    chance = random.Random(14)
    for _ in range(60):
        old = [tree(chance, 4) for _ in range(3)]
        new = copy.deepcopy(old)
        for _ in range(chance.randrange(3)):
            mutate(chance, new)
        lines = diff(old, new)
        assert bool(lines) == (old != new)
        for line in lines[:3]:
            path, _, shown = line[2:].partition(": ")
            if line[0] != "-" and "@" not in shown:
                value = get(stores[1], *shlex.split(path))
                assert shown.split(" -> ")[-1] == repr(value).replace("'", '"')


@pytest.mark.parametrize("seed", range(6))
def test_any_graph_is_the_same_as_its_backup_and_its_export(stores, store, seed):
    sample("random", store, seed, 60)
    sample("everything", store)
    run("gc", store)
    run("copy", store, stores[0])
    run("restore", stores[1], "-", stdin=run("export", store))
    assert lines_of(store, stores[0]) == lines_of(stores[1], store) == []


def test_names_types_and_opaque_data_count(stores):
    sample("everything", stores[0])
    export = run("export", stores[0])
    run(
        "restore",
        stores[1],
        "-",
        stdin=export.replace("41424344", "41424345"),
    )
    run(
        "set",
        stores[1],
        f"@{report('inspect', stores[1], 'node')['words']['ob_type']}",
        "colour",
        "1",
    )
    run("rm", stores[1], "small")
    run("set", stores[1], "zero", "0")
    found = lines_of(*stores)
    assert [line.split(":")[0] for line in found] == [
        "- small",
        "+ zero",
        "~ blob",
        "~ (type Node) colour",
    ]
    assert "data 4142434445464748" in found[2]


def test_a_path_and_a_limit_narrow_it(diff, stores):
    assert diff({"a": [1], "b": [1]}, {"a": [2], "b": [2], "c": 3}, "x", "b") == ["~ x b 0: 1 -> 2"]
    assert lines_of(*stores, "x", "c") == ["+ x c: 3"]
    assert attempt("diff", *stores, "--limit", 0, status=1).stdout == b""
    cut = attempt("diff", *stores, "--limit", 1, status=1)
    assert (cut.stdout, b"more differences" in cut.stderr) == (b"+ x c: 3\n", True)


def test_trouble_is_status_2(diff, stores, store):
    diff(1, 2)
    assert "no such store" in refused("diff", stores[0], store, status=2)
    assert "no such store" in refused("diff", store, stores[0], status=2)
    assert 'no name "y"' in refused("diff", *stores, "y", status=2)
    with open("/dev/full", "wb") as full:
        assert "No space left" in refused("diff", *stores, status=2, stdout=full)


def test_an_export_is_compared_without_leaving_anything_behind(store, tmp_path):
    sample("everything", store)
    put(store, "rows", [f"row {number}" for number in range(100_000)])
    backup, scratch = tmp_path / "backup.jsonl", tmp_path / "scratch"
    backup.write_text(run("export", store))
    scratch.mkdir()
    options = {"env": ENVIRONMENT | {"TMPDIR": str(scratch)}}
    assert run("diff", backup, store, **options) == run("diff", backup, backup, **options) == ""
    run("rm", store, "rows", 70_000)
    found = attempt("diff", "-", store, stdin=backup.read_text(), status=1, **options)
    assert found.stdout == b'- rows 70000: "row 70000"\n'
    assert "is not what" in refused("diff", store, "-", stdin="[1]", status=2, **options)
    assert list(scratch.iterdir()) == []
