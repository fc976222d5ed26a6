"""set and rm on a store that Python wrote, judged by what Python then reads."""

import collections
import json
import random
import re
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import numpy
import pytest
from command_line import attempt, offset, refused, run
from owners_classes import (
    Access,
    Account,
    Caseless,
    Colour,
    Guarded,
    Indexed,
    Key,
    Packed,
    Point,
    Recent,
    Size,
    Slim,
    Tag,
    Tally,
    settings,
)

import everheap

DAY = date(2026, 1, 2)


@pytest.fixture
def opened(store):
    with everheap.open(store, sync=False) as python:
        yield python
    run("check", store)


def exactly(value):
    """What == would pass over: types, order, limits and attributes."""
    if isinstance(value, dict):
        parts = [(exactly(key), exactly(item)) for key, item in value.items()]
    elif isinstance(value, list | tuple | collections.deque):
        parts = list(map(exactly, value))
    elif isinstance(value, set):
        parts = sorted(map(repr, value))
    elif not isinstance(value, Account):
        return type(value), value
    else:
        parts = None
    attributes = {name: exactly(item) for name, item in getattr(value, "__dict__", {}).items()}
    return type(value), parts, attributes, getattr(value, "maxlen", None)


# ---- At random

KEY_MAKERS = [
    lambda chance: chance.choice(
        ["items", "maxlen", "a", "b", "7", "2026-01-02", "1,a", "-x", "é '"]
    ),
    lambda chance: chance.randrange(-3, 9),
    lambda chance: date(2026, 1, chance.randint(1, 9)),
    lambda chance: datetime(2026, 1, 2, chance.randrange(5), microsecond=chance.choice([0, 500])),
    lambda chance: (chance.randrange(3), chance.choice("a1,")),
    lambda chance: UUID(int=chance.randrange(9)),
]


def word_for(key):
    return key.isoformat() if isinstance(key, date) else str(key)


def any_value(chance, depth):
    if not depth:
        return chance.choice([1, "a", None, DAY, Decimal("1.5"), Colour.RED])
    items = [any_value(chance, chance.randrange(depth)) for _ in range(chance.randint(1, 4))]
    make_key = chance.choice(KEY_MAKERS)
    table = {make_key(chance): item for item in items}
    own = settings("a.ini")
    own.update(table)
    return chance.choice(
        [
            *(items, collections.deque(items, 4), Recent(items, 5), set(table)),
            *(table, collections.OrderedDict(table), collections.Counter(table), own),
            *(collections.defaultdict(list, table), Tally(int, table)),
            *(Account(*items[:2]), Point(items[0], [])),
        ]
    )


def children(value):
    if isinstance(value, dict):
        return {word_for(key): item for key, item in value.items()}
    if isinstance(value, list | collections.deque):
        return dict(enumerate(value))
    return (
        value._asdict()
        if isinstance(value, Point)
        else getattr(value, "__dict__", {})
        if isinstance(value, Account)
        else {}
    )


def is_holder(value):
    return isinstance(value, dict | list | set | collections.deque | Account | Point)


def change(chance, holder, value):
    """Changes the model. Returns the command and its last words, or None."""
    text, removes = json.dumps(value), chance.random() < 0.3
    if isinstance(holder, Account):
        name = chance.choice(["owner", "balance", "items", "note"])
        if removes and name in vars(holder):
            delattr(holder, name)
            return "rm", [name]
        setattr(holder, name, value)
        return "set", [name, text]
    if isinstance(holder, list | collections.deque):
        if not holder or chance.random() < 0.4:
            holder.append(value)
            return "append", [text]
        index = chance.randrange(-len(holder), len(holder))
        holder.__delitem__(index) if removes else holder.__setitem__(index, value)
        return ("rm", [index]) if removes else ("set", [index, text])
    if removes and holder:
        key = chance.choice(sorted(holder))
        holder.remove(key) if isinstance(holder, set) else holder.pop(key)
        return "rm", [word_for(key)]
    sort = type(next(iter(holder), ""))
    key = next(key for key in (make(chance) for make in KEY_MAKERS) if type(key) is sort)
    if isinstance(holder, set):
        holder.add(key)
        return "append", [json.dumps(key, default=word_for)]
    holder[key] = value
    return "set", [word_for(key), text]


@pytest.mark.parametrize("seed", range(6))
def test_python_reads_what_random_changes_should_give(store, opened, seed):
    chance = random.Random(seed)
    model = [any_value(chance, 3) for _ in range(12)]
    opened["x"] = model
    for _ in range(120):
        holder, path = model, ["x"]
        while inner := [pair for pair in children(holder).items() if is_holder(pair[1])]:
            step, holder = chance.choice(inner)
            path.append(step)
            if chance.random() < 0.4:
                break
        if isinstance(holder, Point):
            assert "cannot be changed" in refused("set", store, "--", *path, "x", "1")
            continue
        if chance.random() < 0.15:
            path = [f"@{offset(store, *path)}"]
        verb, words = change(chance, holder, chance.choice([2, "b", [3], {"items": 4}, None]))
        run(*(["set", "--append"] if verb == "append" else [verb]), store, "--", *path, *words)
        assert exactly(everheap.detach(opened["x"])) == exactly(model), (verb, path, words)
        assert_keys_are_found(opened["x"], model)


def assert_keys_are_found(view, model):
    if isinstance(model, dict | set):
        assert all(key in view for key in model)
    if isinstance(model, dict | list | collections.deque):
        for key in model if isinstance(model, dict) else range(len(model)):
            assert_keys_are_found(view[key], model[key])


# ---- New keys


@pytest.mark.parametrize(
    ("keys", "word", "expected"),
    [
        ([], "7", "7"),
        (["a"], "2026-01-02", "2026-01-02"),
        (["a"], '"a"', '"a"'),
        (["a"], "(a)", "(a)"),
        ([1], "total", "total"),
        ([1], "2.5", 2.5),
        (["a", 1], "7", 7),
        ([True], "false", False),
        ([b"a"], "b", b"b"),
        (["z", 1], "2nd", "2nd"),
        (["z", None], "true", "true"),
        (["z", ("p", "q")], "Smith, John", "Smith, John"),
        ([("p", "q")], "a,b,c", ("a", "b", "c")),
        (["total", DAY], "2026-total", "2026-total"),
        ([Size.SMALL], "large", "large"),
        ([0.5], "inf", float("inf")),
        (["total", DAY], "2026-01-03", date(2026, 1, 3)),
        ([datetime(2026, 1, 2)], "2026-01-03 04:05:06.7", datetime(2026, 1, 3, 4, 5, 6, 700000)),
        ([(DAY, "a")], "2026-01-03,b", (date(2026, 1, 3), "b")),
    ],
)
def test_a_new_key_is_of_the_kind_that_the_dict_has(store, opened, keys, word, expected):
    opened["x"] = dict.fromkeys(keys, 0)
    run("set", store, "x", word, "1")
    assert exactly(everheap.detach(opened["x"])) == exactly(dict.fromkeys(keys, 0) | {expected: 1})
    assert opened["x"][expected] == 1


@pytest.mark.parametrize(
    ("keys", "word"),
    [
        (["1", 2], "7"),
        ([DAY], "2026-1-3"),
        (["total", DAY], "2026-02-30"),
        ([Decimal("19.99")], "19.990"),
        (["total", Decimal("19.99")], "20.5"),
        ([datetime(2026, 1, 2, tzinfo=UTC)], "2026-01-02T00:00:00"),
        ([Colour.RED], "BLUE"),
        (["z", Colour.RED], "BLUE"),
        (["z", Access.READ], "READ"),
        ([Size.SMALL], "LARGE"),
        (["z", Key(7)], "Key(number=8)"),
        ([("2024", 1)], "2024,1"),
        ([1], "0x10"),
        (["z", 1], "007"),
        ([UUID(int=1)], "a" * 32),
        (["z", Key(7)], "@1232"),
        (["z", Path("/a")], "/a/"),
        ([(Colour.RED, "a")], "BLUE,a"),
        ([("1", "a")], "2,a"),
        ([Point(1, 2)], "3,4"),
    ],
)
def test_a_new_key_that_is_in_doubt_is_refused(store, opened, keys, word):
    opened["x"] = dict.fromkeys(keys, 0)
    assert "--literal" in refused("set", store, "x", word, "1")
    assert list(opened["x"]) == keys


def test_literal_says_what_kind_the_key_is(store, opened):
    opened["x"] = {}
    keys = {
        "7": 7,
        '"7"': "7",
        "date(2026, 1, 2)": DAY,
        "2026-01-02T00:00:00": datetime(2026, 1, 2),
    }
    for word in keys:
        run("set", store, "x", "--literal", word, "1")
    assert [opened["x"][key] for key in keys.values()] == [1] * len(opened["x"])
    assert "not a literal" in refused("set", store, "x", "--literal", "word", "1")
    assert "not a literal" in refused("set", store, "x", "--literal", "(1, 1_000)", "1")


def test_keys_that_cannot_be_made_can_be_changed_and_removed(store, opened):
    keys = {"19.99": Decimal("19.99"), "RED": Colour.RED, "owners_classes.Key(number=7)": Key(7)}
    keys |= {"0.1": numpy.float32(0.1), "1": Access.READ}
    keys |= {"a\\tb": "a\tb", "\\u0000": "\0", "+7": 7, ".5": 0.5, "Colour.BLUE": Colour.BLUE}
    keys |= {"Point(x=1, y=2)": Point(1, 2)}
    opened["x"] = dict.fromkeys(keys.values(), 0)
    for word, key in keys.items():
        run("set", store, "x", word, "1")
        assert opened["x"][key] == 1
        run("rm", store, "x", word)
    assert opened["x"] == {}


def test_a_member_is_not_added_beside_the_one_that_was_meant(store, opened):
    opened["x"] = [{DAY}, {Colour.RED}, {1}, {Decimal("19.99")}]
    for index, value in [(0, "2026-01-02"), (0, "2026-01-03"), (1, "RED"), (2, "1"), (3, "19.99")]:
        run("set", store, "x", index, "--append", json.dumps(value))
    assert "from Python" in refused("set", store, "x", 1, "--append", '"BLUE"')
    assert opened["x"] == [{DAY, date(2026, 1, 3)}, {Colour.RED}, {1, "1"}, {Decimal("19.99")}]


def test_a_string_stays_a_str_in_a_set_without_values(store, opened):
    opened["x"] = {b"a", ("p", "q"), 7}
    for text in ("a", "r,s", "7"):
        run("set", store, "x", "--append", json.dumps(text))
    assert opened["x"] == {b"a", ("p", "q"), 7, "a", "r,s", "7"}


# ---- Attributes and settings


def test_a_key_comes_before_an_attribute_and_a_dot_names_the_attribute(store, opened):
    opened["x"] = settings("a.ini", a=1)
    for word, value in [("source", "b.ini"), (".a", "attribute"), ("a", "key"), ("new", 2)]:
        run("set", store, "x", word, json.dumps(value))
    found = everheap.detach(opened["x"])
    assert (found, vars(found)) == ({"a": "key", "new": 2}, {"source": "b.ini", "a": "attribute"})


def test_changes_by_way_of_items_still_work_and_keep_a_deques_limit(store, opened):
    opened.update(tally=collections.Counter(a=1, b=1), queue=collections.deque([1], 2))
    run("set", store, "tally", "items", "a", "5")
    run("rm", store, "tally", "items", "b")
    run("set", store, "queue", "items", "[1, 2, 3]")
    run("set", store, "queue", "items", "--append", "4")
    run("set", store, f"@{offset(store, 'queue', 'items')}", "--append", "5")
    run("set", store, "queue", "maxlen", "7")
    assert (dict(opened["tally"]), list(opened["queue"]), opened["queue"].maxlen) == (
        {"a": 5},
        [4, 5],
        7,
    )


def test_a_slot_and_a_key_that_a_class_has_can_be_changed(store, opened):
    opened.update(slim=Slim(1, 2), caseless=Caseless(a=1, b=2))
    for line in (
        "rm slim height",
        "set slim height 3",
        "set slim width 4",
        "set caseless a 5",
        "rm caseless b",
    ):
        verb, *words = line.split()
        run(verb, store, *words)
    assert everheap.detach(opened["slim"]) == Slim(4, 3)
    assert (opened["caseless"]["A"], len(opened["caseless"])) == (5, 1)


def test_what_hooks_save_under_its_name_can_be_changed(store, opened):
    opened.update(guarded=Guarded(1), packed=Packed(999, [1]))
    run("set", store, "guarded", "count", "2")
    run("set", store, "packed", "rows", "--append", "2")
    for read in (lambda view: view, everheap.detach):
        assert (read(opened["guarded"]).count, read(opened["packed"]).rows) == (2, [1, 2])


REFUSED = [
    ("set day 1 4", "cannot be changed"),
    ("rm day 1", "there is no"),
    ("set grid 0 4", "cannot be changed"),
    ("set point x 4", "cannot be changed"),
    ("set error args 0 --append 4", "rebuilt by its class"),
    ("set error function 4", "rebuilt by its class"),
    ("rm error args", "rebuilt by its class"),
    ("rm tally items", "there is no"),
    ("rm queue items", "there is no"),
    ("set queue items 4", "JSON array"),
    ("set queue maxlen 1", "no less than its length"),
    ("set queue maxlen true", "no less than its length"),
    ("set queue other 1", "there is no"),
    ("set groups default_factory 4", "takes null"),
    ("set own_groups default_factory 4", "for Python"),
    ("rm own_groups default_factory", "for Python"),
    ("set own everheap.items 4", "for Python"),
    ("rm own everheap.items", "there is no"),
    ("set recent everheap.items maxlen 0", "no less than its length"),
    ("rm guarded count", "its class's own code"),
    ("set guarded count null", "another value of its type"),
    ("set guarded lock 4", "its class's own code"),
    ("rm guarded everheap.state", "for Python"),
    ("rm guarded everheap.state besides", "its class's own code"),
    ("set packed count 4", "would not follow"),
    ("set slim depth 4", "no slot"),
    ("set caseless B 4", "own code to change its items"),
    ("set caseless --literal 7 4", "own code to change its items"),
    ("set caseless everheap.items B 4", "own code to change its items"),
    ("set indexed 0 4", "own code to change its items"),
    ("rm indexed 0", "own code to change its items"),
    ("set indexed --append 4", "own code to change its items"),
    ("set indexed everheap.items items --append 4", "own code to change its items"),
    ("set tags 0 label 8", "is a key"),
    ("rm tags 1 label", "is a key"),
    ("set tags 4 upper 8", "own code for"),
    ("set users a 8", "where it keeps its items"),
    ("set keyed 0 number 8", "is a key"),
    ("set keyed 2 owners_classes.Key(number=9) number 8", "is a key"),
]


@pytest.mark.usefixtures("standard_exceptions")
def test_what_python_could_not_read_or_would_not_see_is_refused(store, opened):
    key, member, part = Key(7), Tag(1), Tag(2)
    opened.update(
        tags=[member, part, {member}, {(1, Tag(part)): 1}, Tag("a")],
        users=collections.UserDict(a=1),
    )
    opened.update(
        day=DAY,
        grid=numpy.eye(2),
        point=Point(1, 2),
        error=KeyError([]),
        tally=collections.Counter("a"),
        queue=collections.deque([1, 2], 2),
        groups=collections.defaultdict(list),
        own_groups=Tally(int),
        own=settings("a.ini"),
        recent=Recent([1]),
        guarded=Guarded(1),
        packed=Packed(999, []),
        slim=Slim(1, 2),
        caseless=Caseless(a=1),
        indexed=Indexed([1]),
        keyed=[key, {key: 1}, {Key(9)}],
    )
    before = run("export", store)
    for line, expected in REFUSED:
        verb, *words = line.split()
        assert expected in refused(verb, store, *words), line
    for path, step in [
        (["error", "args", 0], "--append"),
        (["guarded", "everheap.state"], "besides"),
    ]:
        assert "its class's own code" in refused(
            "set", store, f"@{offset(store, *path)}", step, "4"
        )
    assert run("export", store) == before
    run("set", store, "tags", 4, "label", '"b"')
    assert opened["tags"][4].upper == "B"


@pytest.mark.slow
def test_no_offset_leads_to_a_change_that_spoils_the_store(store, opened):
    """Every object, whatever it is a part of, is given each change."""
    values = [
        DAY,
        {Decimal("1.5"): 1, Key(7): 2},
        Recent([1], 1),
        Tally(int),
        Guarded(1),
        re.compile("a"),
        {Colour.RED},
    ]
    opened["x"] = values
    found, places = set(), [offset(store, "x")]
    for place in places:
        layout = json.loads(run("inspect", store, f"@{place}", "--json"))["layout"]
        targets = {word["target"] for word in layout if word.get("target", 1) % 16 == 0}
        places += sorted(targets - found)
        found |= targets
    assert len(places) > 40
    for place in places[1:]:
        for words in (
            ["rm", "items"],
            ["set", "args", "4"],
            ["rm", "besides"],
            ["rm", "filings"],
            ["set", "--append", "4"],
        ):
            assert attempt(words[0], store, f"@{place}", *words[1:], status=None).returncode in (
                0,
                1,
            )
    after = everheap.detach(opened["x"])
    assert (after[0], after[1][Key(7)], list(after[2]), after[4].count, after[5]) == (
        DAY,
        2,
        [4],
        1,
        values[5],
    )
