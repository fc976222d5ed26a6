"""Scalars, value types, and the containers of `collections`."""

import collections
import enum
import ipaddress
import pickle
import struct
import typing
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePosixPath, PureWindowsPath
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy
import pytest
from bystanders import fresh_python

import everheap

PARIS = ZoneInfo("Europe/Paris")
Pair = collections.namedtuple("Pair", "left right")
Colour = enum.Enum("Colour", {"RED": 1, "BLUE": [2]}, module=__name__)
Level = enum.IntEnum("Level", "LOW HIGH", module=__name__)
Mode = enum.StrEnum("Mode", "FAST", module=__name__)
Access = enum.Flag("Access", "READ WRITE", module=__name__)


class Row(typing.NamedTuple):
    number: int
    cells: list


class Shouted(str):
    pass


VALUES = [
    *(None, True, ..., NotImplemented, 0, -1, 2**62, 2**63, -(2**63), -(2**64), 7**900),
    *(-0.0, 1e308, float("inf"), 1 + 2j, "", "a\0b", "é€😀", "\ud800", "x" * 5000),
    *(b"", b"\0\xff", bytes(100_000), (), (1, ("a", ())), frozenset(), frozenset({(1, 2)})),
    *(date.min, datetime.max, datetime(2024, 10, 27, 2, 30, fold=1), time(1, 2, 3, 4)),
    *(datetime(2024, 10, 27, 2, 30, tzinfo=PARIS, fold=1), datetime.min.replace(tzinfo=PARIS)),
    *(time(1, tzinfo=timezone(timedelta(hours=-3), "Rio")), time(1, tzinfo=PARIS), UTC, PARIS),
    *(
        timedelta.max,
        timedelta(microseconds=-1),
        Decimal("1.10"),
        Decimal("-0"),
        Decimal("1e999999"),
    ),
    *(Decimal("-Infinity"), Fraction(-1, 3), Fraction(2**80, 3), UUID(int=5), range(1, 9, 2)),
    *(Path("/a/\udcff"), PurePosixPath("a"), PureWindowsPath("C:/a"), Pair(1, date.max)),
    *(Colour.RED, Colour.BLUE, Level.HIGH, Mode.FAST, Access.READ | Access.WRITE, Access(0)),
    *(numpy.float32(0.1), numpy.int8(-3), numpy.bool_(True), numpy.str_("a")),
    *(numpy.datetime64("2020-01-01T00:00:00.000000001"), numpy.longdouble(1) / 3),
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: ascii(value)[:40])
def test_a_value_comes_back_exactly_as_item_and_as_key(stored, value):
    view = stored({value: value})
    for mapping in (view, everheap.detach(view)):
        [(key, item)] = mapping.items()
        assert type(key) is type(item) is type(value)
        assert repr(key) == repr(item) == repr(value)
        assert value in mapping


EQUAL_KEYS = [
    (1, 1.0, True, Decimal("1.00"), Fraction(1), Level.LOW, numpy.int64(1), 1 + 0j),
    (0.5, Decimal("0.50"), Fraction(1, 2), numpy.float32(0.5)),
    (Decimal("0.1"), Decimal("0.10"), Fraction(1, 10)),
    (0.1,),
    (Decimal("1e9999"), Decimal("10e9998")),
    ("fast", Mode.FAST, numpy.str_("fast")),
    ((1, 2), Pair(1, 2), Pair(Decimal(1), 2.0)),
    (datetime(2024, 1, 1, 12, tzinfo=UTC), datetime(2024, 1, 1, 13, tzinfo=PARIS)),
    (datetime(2024, 1, 1, 12), datetime(2024, 1, 1, 12, fold=1)),
    (date(2024, 1, 1),),
    ("2024-01-01",),
    (Path("a"), PurePosixPath("a")),
    (PureWindowsPath("a"), PureWindowsPath("A")),
    (range(0, 3, 2), range(0, 4, 2)),
    (b"a", memoryview(b"a")),
    (Colour.RED,),
]


@pytest.mark.parametrize("choice", [0, 1, -1])
def test_keys_that_python_finds_equal_are_one_key(stored, choice):
    view = stored({group[choice % len(group)]: number for number, group in enumerate(EQUAL_KEYS)})
    for number, group in enumerate(EQUAL_KEYS):
        for key in group:
            assert view[key] == number
            view[key] = number
    assert len(view) == len(EQUAL_KEYS)


def test_keys_that_cannot_be_stored_can_still_be_looked_for(stored):
    view = stored({"a": 1})
    assert view[Shouted("a")] == 1
    assert len not in view and date.min not in view


def test_a_named_tuple_holds_live_views(stored):
    row = stored(Row(1, []))
    row.cells.append(2)
    assert everheap.detach(row) == Row(1, [2]) and type(everheap.detach(row).cells) is list


def test_a_hook_stores_other_value_types(stored):
    everheap.register(ipaddress.IPv4Network, encode=str, decode=ipaddress.IPv4Network)
    everheap.register(
        struct.Struct,
        encode=lambda layout: {"order": layout.format[0], "codes": list(layout.format[1:])},
        decode=lambda state: struct.Struct(state["order"] + "".join(list.copy(state["codes"]))),
    )
    network = ipaddress.IPv4Network("192.0.2.0/24")
    view = stored({network: struct.Struct(">HB")})
    assert view[network].pack(1, 2) == b"\0\1\2"
    assert [(key, item.format) for key, item in everheap.detach(view).items()] == [(network, ">HB")]


def test_a_hook_that_fails_or_never_ends_says_where(store):
    class Endless:
        pass

    everheap.register(Endless, encode=lambda _: Endless(), decode=str)
    with pytest.raises(TypeError, match="nest more than 100"):
        store["a"] = Endless()
    everheap.register(Endless, encode=lambda _: 1 / 0, decode=str)
    with pytest.raises(ZeroDivisionError) as caught:
        store["a"] = [0, Endless()]
    assert caught.value.__notes__ == ["while storing ['a'][1]"]


def test_an_unknown_time_zone_class_is_refused(store):
    with pytest.raises(TypeError, match=r"\['a'\].*Elsewhere"):
        store["a"] = datetime(2000, 1, 1, tzinfo=type("Elsewhere", (tzinfo,), {})())


def test_without_their_classes_values_read_and_survive_being_stored_again(store):
    everheap.register(ipaddress.IPv4Address, encode=int, decode=ipaddress.IPv4Address)
    values = [Pair(1, 2), Colour.RED, Level.HIGH, Access(3), ipaddress.IPv4Address(9)]
    store.update(values=values, index=dict.fromkeys(values, "found"))
    fresh_python(
        store.path,
        """
        import pickle
        pair, colour, level, access, address = store["values"]
        assert (pair.left, pair, colour.name, level.value) == (1, (1, 2), "RED", 2)
        assert (access.value, address.state) == (3, 9)
        assert all(store["index"][value] == "found" for value in store["values"])
        store["again"] = pickle.loads(pickle.dumps(store["values"]))
        """,
    )
    assert repr(store["again"]) == repr(values)


def test_named_tuples_and_enums_may_change_between_runs(store):
    store.update(pair=Pair(1, 2), colours={Colour.RED: 1, Colour.BLUE: 2})
    fresh_python(
        store.path,
        f"""
        import collections, enum
        Wider = collections.namedtuple("Wider", "right left extra", defaults=[0])
        everheap.register(Wider, name="{__name__}.Pair")
        assert store["pair"] == Wider(2, 1, 0)
        Other = collections.namedtuple("Other", "a b")
        everheap.register(Other, name="{__name__}.Pair")
        assert store["pair"].right == 2

        Hue = everheap.register(enum.Enum("Hue", {{"RED": 7}}), name="{__name__}.Colour")
        assert store["colours"][Hue.RED] == 1
        assert [key.name for key in store["colours"]] == ["RED", "BLUE"]
        """,
    )


@pytest.mark.parametrize(
    "plain",
    [
        collections.OrderedDict(b=[1], a=2),
        collections.defaultdict(set, a={1}),
        collections.Counter("hello"),
        collections.deque([[1], 2], maxlen=5),
    ],
    ids=lambda plain: type(plain).__name__,
)
def test_collections_keep_their_type_and_methods(stored, plain):
    view = stored(plain)
    assert isinstance(view, type(plain))
    assert {name for name in dir(plain) if name[0] != "_"} <= set(dir(type(view)))
    for copied in (everheap.detach(view), pickle.loads(pickle.dumps(view))):
        assert type(copied) is type(plain) and repr(copied) == repr(plain)


def test_an_ordered_dict_is_stored_in_its_own_order(stored):
    plain = collections.OrderedDict(a=1, b=2)
    plain.move_to_end("a")
    assert list(stored(plain)) == ["b", "a"]


def tree():
    return collections.defaultdict(tree)


def test_a_default_factory_is_stored_by_name(store):
    store["tree"] = tree()
    store["tree"]["a"]["b"]["c"] = 1
    assert store["tree"] == {"a": {"b": {"c": 1}}}
    with pytest.raises(TypeError, match="default_factory"):
        store["bad"] = collections.defaultdict(lambda: 0)
    output = fresh_python(
        store.path,
        """
        assert store["tree"]["a"]["b"] == {"c": 1}
        try:
            store["tree"]["new"]
        except TypeError as error:
            print(error)
        """,
    )
    assert f"{__name__}.tree to everheap.register" in output
