"""Classes that change between runs, share a name, or are not registered."""

import argparse
import collections
import dataclasses
import enum
import http
import itertools

import pytest
from bystanders import fresh_python
from test_python_format import extract

import everheap

_numbers = itertools.count()


@pytest.fixture
def version():
    """Registers each class that it is given as the next version of one class."""
    name = f"app.Changing{next(_numbers)}"
    return lambda cls, **hooks: everheap.register(cls, name=name, **hooks)


def frozen(*fields, **options):
    return dataclasses.make_dataclass("Key", fields, frozen=True, **options)


def named(fields, **options):
    return collections.namedtuple("Key", fields, **options)


def assert_consistent(view):
    entries = list(view.items())
    assert all(key in view and view[key] == value for key, value in entries)
    assert everheap.detach(view) == dict(entries)


CHANGES = {
    "field gained": (frozen("x", "y"), frozen("x", "y", ("z", int, 0))),
    "fields reordered": (frozen("x", "y"), frozen("y", "x")),
    "tuple's field gained": (named("x y"), named("x y z", defaults=[0])),
    "tuple's fields reordered": (named("x y"), named("y x")),
}


@pytest.mark.parametrize("size", [3, 20, pytest.param(1500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "inside", [lambda key: key, lambda key: (0, frozenset({key}))], ids=["bare", "nested"]
)
def test_keys_are_found_after_their_class_changes(store, version, change, size, inside):
    old, new = CHANGES[change]

    def key(cls, x, y):
        return inside(cls(x=x, y=y))

    version(old)
    store["table"] = {key(old, n // 2, n % 2): n for n in range(size)} | {"text": -1}
    store["members"] = {key(old, 0, 1)}
    version(new)
    table, members = store["table"], store["members"]
    with store.read():
        assert_consistent(table)
        assert table[key(new, 0, 1)] == 1 and key(new, 9, 9) not in table
        assert key(new, 0, 1) in members and key(new, 1, 0) not in members
    for each in table:
        table[each] += 10
    with pytest.raises(LookupError), store.write():
        del table[key(new, 0, 0)]
        raise LookupError
    assert table[key(new, 0, 1)] == 11
    table.update({key(new, 1, 0): "changed", key(new, 9, 9): "added"})
    members.add(key(new, 0, 1))
    assert list(table.values())[:3] == [10, 11, "changed"] and len(table) == size + 2
    assert table.pop(key(new, 0, 1)) == 11 and len(members) == 1
    assert_consistent(table)


def test_two_versions_may_take_turns(store, version):
    old, new = CHANGES["field gained"]
    store["table"] = {}
    table = store["table"]
    for number in range(40):
        cls = version(new if number % 8 < 4 else old)
        table[cls(number, 0)] = number
        assert [table[cls(n, 0)] for n in range(number + 1)] == list(range(number + 1))


@pytest.mark.parametrize(
    ("kind", "after"),
    [
        (enum.IntEnum, {"GUEST": 1, "USER": 2, "ADMIN": 3}),
        (enum.IntEnum, {"USER": 2, "ADMIN": 1, "GUEST": 0}),
        (enum.Enum, {"MEMBER": 1, "USER": 1, "ADMIN": 2, "GUEST": 3}),
    ],
)
def test_enum_keys_follow_their_names(store, version, kind, after):
    old = version(kind("Level", "USER ADMIN"))
    store["rights"] = {old.USER: "read", old.ADMIN: "all"}
    new, rights = version(kind("Level", after)), store["rights"]
    assert (rights[new.USER], rights[new.ADMIN], rights.get(new.GUEST)) == ("read", "all", None)
    rights[new.GUEST] = "none"
    assert rights == {new.USER: "read", new.ADMIN: "all", new.GUEST: "none"}
    assert_consistent(rights)


def test_keys_that_have_become_equal_say_how_to_migrate(store, version):
    old = version(enum.Enum("Level", "USER ADMIN"))
    store["rights"] = {old.USER: "read", old.ADMIN: "all"}
    new, rights = version(enum.Enum("Level", {"USER": 1, "ADMIN": 1, "ROOT": 2})), store["rights"]
    for use in (lambda: rights[new.USER], lambda: rights.update({new.ROOT: 1})):
        with pytest.raises(everheap.Error, match=r"migrate.*clear\(\)"):
            use()
    with pytest.warns(RuntimeWarning, match="several keys.*migrate"):
        everheap.detach(rights)
    entries = list(rights.items())
    rights.clear()
    rights.update(entries)
    assert rights[new.USER] == "all"


def test_a_field_without_a_default_says_how_to_migrate(store, version):
    store["table"] = {version(frozen("x"))(1): "a"}
    new, table = version(frozen("x", ("y", int, 0), slots=True)), store["table"]
    with pytest.raises(everheap.Error, match=r"object.__setattr__\(view, 'y'"):
        table[new(1)]
    for key in table:
        object.__setattr__(key, "y", 0)
    assert table[new(1)] == "a"


def test_keys_of_a_class_that_moved_are_found_under_both_names(store):
    source = """
        import dataclasses
        Key = dataclasses.make_dataclass("Key", ["x"], frozen=True)
        Key.__module__ = {!r}
        table = store.setdefault("table", {{}})
    """
    fresh_python(store.path, source.format("old") + "    table[Key(1)] = 'a'")
    fresh_python(store.path, source.format("new") + "    table[Key(2)] = 'b'")
    look = "    everheap.register(Key, name='old.Key'); print(table[Key(1)], table[Key(2)])"
    assert fresh_python(store.path, source.format("new") + look) == "a b\n"


def test_a_key_is_found_after_its_encode_changes(store, version):
    old, new = frozen("x"), frozen("x", ("y", int, 0))
    version(old, encode=lambda key: (key.x,), decode=lambda state: old(*state))
    store["table"] = {old(1): "a"}
    version(new, encode=lambda key: (key.x, key.y), decode=lambda state: new(*state))
    assert store["table"][new(1)] == "a"


def test_keys_that_release_0_1_0_filed_are_found_too(path):
    extract(path)
    source = """
        import dataclasses, enum
        Rank = everheap.register(enum.IntEnum("Rank", {"JACK": 99}), name="specimen.Rank")
        Place = dataclasses.make_dataclass("Place", ["x", "y", ("z", int, 0)], frozen=True)
        everheap.register(Place, name="specimen.Place")
        keys = store["keys"]
        size = len(keys)
        assert Rank.JACK in keys and Place(1, 2) in keys
        keys.update({Rank.JACK: 0, Place(1, 2): 0})
        assert len(keys) == size and 99 in keys
    """
    fresh_python(path, source)


@pytest.mark.parametrize(
    "make",
    [
        lambda flip: collections.namedtuple("Row", "b a" if flip else "a b")(1, 2),
        lambda flip: dataclasses.make_dataclass("Record", ["b" if flip else "a"])(1),
        lambda flip: enum.Enum("Colour", {"RED": flip}).RED,
    ],
)
def test_a_namesake_changes_nothing_that_is_stored(store, make):
    first, second = make(False), make(True)
    for name, value in [("first", first), ("second", second), ("third", first)]:
        store[name] = value
    assert (store["first"], store["second"], store["third"]) == (first, second, first)
    assert store["first"].__class__ is type(first) and store["second"].__class__ is type(second)


def test_a_namesake_does_not_undo_register_and_others_read_it_by_the_name(store):
    old, new = (type("Shape", (), {"__module__": "drawing"}) for _ in range(2))
    store["a"] = old()
    everheap.register(new)
    store["b"] = old()
    assert isinstance(store["a"], new) and isinstance(store["b"], old)
    source = """
        cls = everheap.register(type("Shape", (), {"__module__": "drawing"}))
        assert isinstance(store["a"], cls) and isinstance(store["b"], cls)
    """
    fresh_python(store.path, source)


def test_storing_a_row_does_not_reorder_those_of_another_process(store):
    store["first"] = collections.namedtuple("Line", "a b", module="query")(1, 2)
    source = """
        import collections
        store["second"] = collections.namedtuple("Line", "b a", module="query")(3, 4)
        print(*store["first"], *store["second"])
    """
    assert fresh_python(store.path, source) == "1 2 3 4\n"


def test_a_class_that_is_imported_but_not_registered_is_warned_of_once(store):
    store.update(status=http.HTTPStatus.OK, item=argparse.Namespace(a=1))
    source = """
        import warnings
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, kind, file, *_: print(file, str(message).split()[-1])
        for module in "argparse", "http":
            sys.modules.pop(module, None)
        store["status"], store["item"]
        print("importing")
        import argparse, http
        for _ in range(3):
            store["status"], store["item"]
    """
    assert fresh_python(store.path, source).splitlines() == [
        "importing",
        "<string> everheap.register(http.HTTPStatus)",
        "<string> everheap.register(argparse.Namespace)",
    ]


def test_a_missing_class_is_named_as_it_was_stored(store):
    store["item"] = type("Inner", (), {"__module__": "shop.models", "__qualname__": "Cart.Line"})()
    store["colour"] = enum.Enum("Colour", "RED", module="shop.paint").RED
    source = """
        for use in "item.total", "len(item)", "everheap.detach(item).total", "colour.shade":
            try:
                eval(use, dict(store, everheap=everheap))
            except (AttributeError, TypeError) as error:
                print(error)
    """
    *item, colour = fresh_python(store.path, source).splitlines()
    assert len(item) == 3 and all("name='shop.models.Cart.Line'" in line for line in item)
    assert "name='shop.paint.Colour'" in colour
