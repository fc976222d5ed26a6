"""Objects that go by the reduce protocol, and those that go by name."""

import copyreg
import ctypes
import dataclasses
import functools
import gc
import logging
import pickle
import random
import re
import threading
import weakref
from datetime import UTC, datetime, timedelta, tzinfo
from types import SimpleNamespace

import numpy
import pytest
from bystanders import COMMAND, fresh_python, mapped_file, report, run

import everheap

pytestmark = pytest.mark.usefixtures("standard_exceptions")

made = []


class Box(Exception):
    """Its base has state of its own, so it cannot be live. It notes what each step is given."""

    def __init__(self, *args):
        super().__init__(*args)
        made.append([repr(argument) for argument in args if type(argument) is list])

    def __reduce__(self):
        return Box, self.args, vars(self) or None


class Node:
    def __init__(self, name):
        self.name, self.links, self.count = name, set(), 0

    def __hash__(self):
        return hash(self.name)

    def __eq__(self, other):
        return self.name == other.name

    def bump(self):
        self.count += 1

    @classmethod
    def make(cls):
        return cls("made")

    @staticmethod
    def helper():
        pass


def box(*args, **state):
    result = Box(*args)
    vars(result).update(state)
    return result


def test_a_copy_is_rebuilt_once_while_it_or_its_owners_view_is_held(store):
    store["a"] = {"box": box(1), "error": KeyError(1)}
    made.clear()
    owner = store["a"]
    for key in owner:
        owner[key].note = "private"
        assert store["a"][key].note == "private"
    held = list(owner.values())
    del owner
    assert [store["a"][key] for key in store["a"]] == held and len(made) == 1
    del held
    assert not any(hasattr(copy, "note") for copy in store["a"].values())


def test_it_is_changed_by_assigning_it_again(store):
    store["a"] = SimpleNamespace(chance=random.Random(1))
    owner, expected = store["a"], random.Random(1)
    assert isinstance(owner, everheap.Object)
    owner.chance.random(), expected.random()
    assert everheap.detach(owner).chance.random() == random.Random(1).random()
    owner.chance = owner.chance
    assert everheap.detach(owner).chance.random() == expected.random()


def test_detaching_a_copy_gives_another(stored):
    view = stored([box([1])])
    view[0].args[0].append(2)
    plain = everheap.detach(view[0])
    plain.args[0].append(3)
    assert (view[0].args, plain.args) == (([1, 2],), ([1, 2, 3],))


def test_an_owner_lets_go_of_the_copies_that_were_replaced(stored):
    owner, copies = stored({}), []
    for number in range(100):
        owner["box"] = box(number)
        copies.append(weakref.ref(owner["box"]))
    assert [copy().args for copy in copies if copy()] == [(99,)]


def test_its_code_is_given_whole_and_real_objects(stored):
    inner = [1, [2]]
    view = stored([inner, {"later": box(inner)}])
    made.clear()
    plain = everheap.detach(view)
    assert plain[1]["later"].args[0] is plain[0] and type(view[1]["later"].args[0]) is list
    assert made == [["[1, [2]]"]] * 2


def test_sharing_and_cycles(stored):
    shared, through_arguments = box(), []
    first, second = box(through_arguments, shared=shared), box(shared=shared)
    first.next, second.next, shared.itself = second, (first,), shared
    through_arguments.append(first)
    view = stored([first, second, shared, box(shared)])
    for first, second, shared, other in everheap.detach(view), view:
        assert first.next is second and second.next[0] is first and first.args[0][0] is first
        assert first.shared is second.shared is shared is shared.itself is other.args[0]


def test_one_owners_copies_share_a_container_until_the_store_changes(stored):
    shared = [1]
    view = stored([box(shared), box(shared), box(shared), shared])
    assert view[0].args[0] is view[1].args[0]
    view[3].append(2)
    assert (view[0].args, view[2].args) == (([1],), ([1, 2],))


class Game:
    def __init__(self):
        self.dice, self.scores = random.Random(1), numpy.zeros(3)

    def look(self):
        return self.dice.getstate(), self.scores.sum()

    def roll_and_keep(self):
        self.dice.random()
        self.dice = self.dice

    def roll(self):
        return self.dice.random()

    def score(self):
        ctypes.memset((scores := self.scores).ctypes.data, 1, scores.nbytes)


def test_a_method_that_changes_what_is_private_is_warned_of(stored):
    game = stored(Game())
    game.look(), game.roll_and_keep()
    for method, changed in (game.roll, "Random"), (game.score, "ndarray"):
        with pytest.warns(everheap.LostChangeWarning, match=f"changed the {changed}"):
            method()


def test_keys_inside_it_are_whole_before_they_are_hashed(stored):
    left, right = Node("left"), Node("right")
    left.links, right.links = {right}, {left}
    left.box = box({left: 1}, frozenset([right]))
    plain = everheap.detach(stored(left))
    assert plain.box.args == ({left: 1}, frozenset([right])) and right in plain.links


class Counting(Exception):
    def __reduce__(self):
        return len, self.args


@pytest.mark.parametrize("table", [set, frozenset, dict.fromkeys])
def test_so_are_those_of_a_table_that_it_shares(stored, table):
    shared = table([Node("a"), Node("b")])
    plain = everheap.detach(stored([Node("c"), shared, [[[Counting(shared)]]]]))
    assert plain[1:] == [shared, [[[2]]]]


def test_the_view_of_a_subclass_is_an_owner_too(stored):
    owner = stored(type("Named", (dict,), {})(box=box()))
    owner["box"].note = "private"
    assert owner["box"].note == "private"


@pytest.mark.parametrize("link", [lambda inner: box(inner), lambda inner: box(next=inner)])
def test_depth_is_no_limit(stored, link):
    chain = None
    for _ in range(20_000):
        chain = link(chain)
    copy, length = stored(chain), 0
    while copy:
        copy, length = copy.args[0] if copy.args else copy.next, length + 1
    assert length == 20_000


class Endless(Exception):
    def __reduce__(self):
        return Endless, (Endless(),)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda self: 5, "tuple of two to six"),
        (lambda self: (5, ()), "something to call"),
        (lambda self: (Box, (self,)), "among the arguments"),
        (lambda self: (Box, ((self,),)), "among the arguments"),
        (lambda self: "nowhere", "is not test_copies.nowhere"),
        (lambda self: (lambda: 0, ()), "lambda"),
        (lambda self: (Box, (), {"deep": [threading.Lock()]}), r"\.state\['deep'\]\[0\]: .*lock"),
        (lambda self: Endless().__reduce__(), "nest more than"),
    ],
)
def test_a_bad_recipe_is_refused_and_changes_nothing(store, answer, cause):
    with pytest.raises(TypeError, match=rf"at \['a'\]\[1\].*{cause}"):
        store["a"] = [1, type("Bad", (Exception,), {"__reduce__": answer})()]
    assert not store


class Parts(Exception):
    def __init__(self):
        self.seen = []

    def append(self, item):
        self.seen.append(item)

    def __setitem__(self, key, value):
        self.seen.append((key, value))

    def __reduce_ex__(self, protocol):
        return Parts, (), protocol, iter("ab"), iter([([], 1)]), Parts.append


def test_every_part_of_a_recipe_is_followed(stored):
    assert stored(Parts()).seen == pickle.loads(pickle.dumps(Parts(), 5)).seen


def test_copyreg(stored, monkeypatch):
    lock = threading.Lock()
    monkeypatch.setitem(copyreg.dispatch_table, type(lock), lambda _: (threading.Lock, ()))
    with lock:
        assert stored(lock).acquire(blocking=False)


class Demanding(Exception):
    def __init__(self, code, *, reason):
        super().__init__(f"{code}: {reason}")
        self.code = code


def test_an_exception_that_pickle_would_fail_to_load(stored):
    error = stored(Demanding(404, reason="gone"))
    assert (type(error), str(error), error.code) == (Demanding, "404: gone", 404)


def test_large_buffers_are_mapped_and_writes_to_them_stay_private(store):
    data = numpy.arange(50_000.0)
    store["a"] = box(data, pickle.PickleBuffer(data), bytearray(50_000), data)
    array, buffer, plain, again = store["a"].args
    assert mapped_file(array) == mapped_file(buffer) == f"{store.path}/heap"
    assert type(plain) is bytearray and again is array
    array[:], buffer[8:16] = 0, bytes(8)
    assert store["a"].args[0][1] == 1 and store["a"].args[1] == data.tobytes()
    assert mapped_file(everheap.detach(store)["a"].args[0]) != f"{store.path}/heap"


def test_it_is_a_graph_that_the_tools_show_and_the_collector_walks(store):
    ring = box(["some text"])
    ring.itself = ring
    store["a"] = ring
    assert "some text" in (shown := run(COMMAND, "dump", store.path)) and "test_copies.Box" in shown
    before = report("stat", store.path)["live_bytes"]
    del store["a"]
    assert store.collect() >= 3 and report("stat", store.path)["live_bytes"] < before


def test_copies_as_keys(stored):
    view = stored({re.compile("a"): 1, box(): 2, (len, int): 3})
    view[re.compile("a")] += 10
    assert [view[key] for key in view] == [11, 2, 3] and box() not in view


class Zone(tzinfo):
    def utcoffset(self, moment):
        return timedelta(hours=1)


def test_a_time_in_any_zone_is_the_same_key_as_its_instant(store):
    store["a"] = {datetime(2020, 1, 1, 1, tzinfo=Zone()): 1}
    source = """
        [moment] = store["a"]
        try:
            moment.year
        except AttributeError as error:
            print(error)
        store["b"] = everheap.detach(store["a"])
    """
    assert "everheap.trust('test_copies')" in fresh_python(store.path, source)
    assert store["b"][datetime(2020, 1, 1, tzinfo=UTC)] == 1
    assert type(next(iter(store["b"])).tzinfo) is Zone


# ---- By name

BARE = object()


class _Unset:
    pass


class Single:
    instance = None

    def __new__(cls):
        cls.instance = cls.instance or super().__new__(cls)
        return cls.instance


class Named:
    def __reduce__(self):
        return "NAMED"


class Colour:
    def __init__(self, name):
        self.name = name

    def __reduce__(self):
        return colour, (self.name,)


def colour(name):
    return COLOURS.setdefault(name, Colour(name))


@functools.cache
def cached():
    pass


UNSET, NAMED, COLOURS = _Unset(), Named(), {}
THE_VERY_ONES = [
    *(BARE, UNSET, NAMED, Single(), colour("red"), dataclasses.MISSING, logging.getLogger("a.b")),
    *(logging.root, Node, box, cached, Node.bump, Node.helper, len, gc.collect, str.lower),
    *(int.__add__, type(None), numpy.add, numpy.float32),
]


@pytest.mark.parametrize("value", THE_VERY_ONES, ids=range(len(THE_VERY_ONES)))
def test_it_comes_back_as_the_very_object(stored, value):
    view = stored({value: box(value)})
    assert next(iter(view)) is view[value].args[0] is next(iter(everheap.detach(view))) is value


def test_so_it_does_in_another_process(store):
    store["a"] = THE_VERY_ONES
    source = f"""
        sys.path.append({__file__.rpartition("/")[0]!r})
        everheap.trust("test_copies", "dataclasses", "gc", "numpy", "builtins")
        read = list(store["a"])
        import test_copies
        print([pair for pair in zip(read, test_copies.THE_VERY_ONES) if pair[0] is not pair[1]])
    """
    assert fresh_python(store.path, source) == "[]\n"


def test_a_scripts_variable_is_not_taken_for_a_sentinel(store):
    source = """
        for each in object(), object():
            store.setdefault("a", []).append(each)
        print(store["a"][0] is store["a"][1], store.classes())
    """
    assert fresh_python(store.path, source) == "False []\n"


def test_a_bound_method_is_bound_to_the_live_object(stored):
    node = Node("n")
    node.on_event = node.bump
    view = stored([node, [].append, Node.make, re.compile("a").match])
    view.append(view[0].bump)
    view[0].on_event(), view[4](), view[1](1)
    assert (view[0].count, view[1].__self__, view[2]().name) == (2, [1], "made") and view[3]("a")
    plain = everheap.detach(view)
    assert plain[0].on_event.__self__ is plain[4].__self__ is plain[0]


def test_so_is_a_partial_and_so_are_its_arguments(stored):
    node, log = Node("n"), []
    node.on_event, node.note = functools.partial(node.bump), functools.partial(box, log, a=log)
    view = stored([node, log])
    view[0].on_event()
    assert view[0].count == 1 and view[0].note().args[0] is view[0].note().a is view[1]


def test_what_its_name_does_not_lead_to_is_refused_unless_it_is_registered(store):
    def inner():
        pass

    class Inner:
        pass

    for value in inner, Inner:
        with pytest.raises(TypeError, match=r"at \['a'\]: .*top of a module"):
            store["a"] = value
        store["b"] = everheap.register(value, name=f"old.{value.__name__}")
        assert store["b"] is value and store.classes() == [f"old.{value.__name__}"]
