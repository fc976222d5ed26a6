"""Classes that derive from the built-in containers and values."""

import collections
import contextlib
import copy
import heapq
import json
import pickle
import pprint
import random
import threading
from collections import Counter, OrderedDict, defaultdict, deque

import numpy
import pytest
from bystanders import fresh_python, in_child

import everheap


class Settings(dict):
    def port(self):
        return self["port"]


class Folded(dict):
    """In today's style."""

    def __setitem__(self, key, value):
        super().__setitem__(key.lower(), value)

    def __getitem__(self, key):
        return super().__getitem__(key.lower())

    def __missing__(self, key):
        self[key] = made = []
        return made


class OldFolded(dict):
    """In that of the past."""

    def __setitem__(self, key, value, put=dict.__setitem__):
        put(self, key.lower(), value)

    def __getitem__(self, key):
        return dict.setdefault(self, key.lower(), [])


class Logged(OldFolded):
    def __setitem__(self, key, value):
        self.latest = key
        super().__setitem__(key, value)


class Recent(OrderedDict):
    def __init__(self, limit=3):
        super().__init__()
        self.limit = limit

    def __setitem__(self, key, value):
        super().__setitem__(key, value)
        self.move_to_end(key)
        if len(self) > self.limit:
            self.popitem(last=False)


class Groups(defaultdict):
    pass


class Tally(Counter):
    pass


class Stack(list):
    __slots__ = ("pushes",)

    def append(self, item):
        self.pushes = getattr(self, "pushes", 0) + 1
        super().append(item)


class Heap(list):
    def append(self, item):
        heapq.heappush(self, item)

    def drain(self):
        while self:
            yield heapq.heappop(self)

    @contextlib.contextmanager
    def smallest(self):
        item = heapq.heappop(self)
        yield item
        heapq.heappush(self, item + 10)


class Tags(set):
    def add(self, tag):
        super().add(str(tag))


class Window(deque):
    def mean(self):
        return sum(self) / len(self)


class Dotted(dict):
    def __init__(self, **items):
        super().__init__(items)
        self.__dict__ = self


class Aliased(dict):
    __getattr__ = dict.get
    __setattr__ = dict.__setitem__


class Token(str):
    def __new__(cls, text, line):
        self = super().__new__(cls, text)
        self.line = line
        return self


class Name(str):
    def initial(self):
        return self[0]


class Caseless(str):
    def __eq__(self, other):
        return self.lower() == other.lower()

    def __hash__(self):
        return hash(self.lower())


class Pair(tuple):
    def __new__(cls, left, right):
        return super().__new__(cls, (left, right))

    def __getnewargs__(self):
        return tuple(self)


class Noted(collections.namedtuple("Noted", "a b")):
    pass


Count, Weight, Blob, Frozen = (
    type(name, (base,), {"__module__": __name__})
    for name, base in (("Count", int), ("Weight", float), ("Blob", bytes), ("Frozen", frozenset))
)

COMMON = ["len(x)", "list(x)", "repr(x)", "bool(x)", "x == y", "y == x", "x != y", "k in x"]
COMMON += ["x.copy()", "copy.copy(x)", "x.clear() if n == 0 else 0", "isinstance(x, type(y))"]
OF_MAPPINGS = [
    *("x[k]", "x.__setitem__(k, n)", "x.__setitem__(k.upper(), n)", "x.__delitem__(k)", "dict(x)"),
    *("x.get(k)", "x.pop(k, None)", "x.popitem()", "x.setdefault(k, n)", "x.update({k: n})"),
    *("list(x.items())", "list(reversed(x))", "x | {k: n}", "{k: n} | x", "x.__ior__({k: n}) is x"),
    "x.fromkeys('ab')",
]
OF_SEQUENCES = [
    *("x.append(n)", "x.extend([n, 1])", "x.pop()", "x[n % 3]", "x.insert(1, n)", "x.remove(n)"),
    *("x.__setitem__(0, n)", "x.reverse()", "x.count(n)", "x.index(n)", "x + y", "y + x", "x * 2"),
    *("x < y", "x.__iadd__([n]) is x", "list(reversed(x))"),
]
OF_SETS = [
    *("x.add(n)", "x.discard(n)", "x.update([k])", "x | {n} == y | {n}", "{k} - x", "x & {k}"),
    *("x <= y", "x.issuperset([k])", "x.__ixor__({n}) is x", "len(x)", "k in x", "x == y"),
]
MODELS = {
    "dict": (Settings, COMMON + OF_MAPPINGS),
    "with super": (Folded, COMMON + OF_MAPPINGS),
    "without super": (OldFolded, COMMON + OF_MAPPINGS),
    "with both": (Logged, COMMON + OF_MAPPINGS),
    "ordered": (Recent, [*COMMON, *OF_MAPPINGS, "x.move_to_end(k, n % 2)"]),
    "default": (lambda: Groups(int), COMMON + OF_MAPPINGS),
    "counter": (Tally, [*COMMON, *OF_MAPPINGS, "x.most_common(2)", "x.subtract(k)", "x + x"]),
    "list": (Stack, [*COMMON, *OF_SEQUENCES, "x.sort()", "x[1:]", "x.pushes"]),
    "heap": (Heap, [step for step in COMMON if step != "copy.copy(x)"] + OF_SEQUENCES),
    "set": (Tags, OF_SETS),
    "deque": (lambda: Window(maxlen=4), [*COMMON, *OF_SEQUENCES, "x.rotate(n)", "x.maxlen"]),
}


def outcome(step, **variables):
    try:
        result = eval(step, {"copy": copy}, variables)
    except (AttributeError, LookupError, NotImplementedError, TypeError, ValueError) as error:
        return type(error)
    return result.__class__, everheap.detach(result)


@pytest.mark.parametrize("name", MODELS)
def test_a_view_does_what_the_instance_does(stored, name):
    make, steps = MODELS[name]
    plain, view, chance = make(), stored(make()), random.Random(name)
    for _ in range(1500):
        step, k, n = chance.choice(steps), chance.choice("abcde"), chance.randrange(6)
        other = everheap.detach(view)
        assert type(other) is type(plain) and other == plain
        assert getattr(other, "__dict__", None) == getattr(plain, "__dict__", None)
        expected = outcome(step, x=plain, y=other, k=k, n=n)
        assert outcome(step, x=view, y=other, k=k, n=n) == expected, step


def test_it_is_live_with_its_methods_and_attributes(store):
    settings = Settings(port=80, hosts=[])
    settings.items_read, settings["self"] = 0, settings
    store["a"] = settings
    view = store["a"]

    def change():
        view["port"], view.items_read = 81, 1
        view["hosts"].append("a")

    in_child(change)
    assert (view.port(), view["hosts"], vars(view)) == (81, ["a"], {"items_read": 1})
    assert view["self"] is view and view.__class__ is Settings and isinstance(view, everheap.Dict)
    plain = pickle.loads(pickle.dumps(view))
    assert type(plain) is Settings and plain["self"] is plain and plain.items_read == 1
    assert repr(view) == repr(plain) and "'port': 81" in pprint.pformat(view)


@pytest.mark.parametrize("cls", [Folded, OldFolded])
def test_what_a_method_puts_in_and_returns_is_the_stored_object(stored, cls):
    view = stored(cls())
    view["A"].append(1)
    view["a"].append(2)
    assert json.dumps(view, default=everheap.detach) == '{"a": [1, 2]}'


def test_a_method_that_uses_super_copies_nothing(stored):
    decoded = []
    counted = everheap.register(type("Counted", (), {}), encode=id, decode=decoded.append)
    view = stored(Folded(a=1, b=counted()))
    view["C"] = view["A"]
    assert view["c"] == 1 and not decoded


def test_generators_and_context_managers_that_need_a_real_list(stored):
    heap = stored(Heap([1, 2, 3]))
    with heap.smallest() as item:
        assert (item, len(heap)) == (1, 2)
    draining = heap.drain()
    assert (next(draining), len(heap)) == (2, 2)
    heap.append(0)
    assert (list(draining), len(heap)) == ([0, 3, 11], 0)


@pytest.mark.parametrize("cls", [Dotted, Aliased])
def test_items_that_are_attributes_too(stored, cls):
    view = stored(cls(a=1))
    view.b, view["c"] = [2], 3
    view.b.append(view.c)
    plain = everheap.detach(view)
    plain.d = 4
    assert view == {"a": 1, "b": [2, 3], "c": 3} and plain == dict(view, d=4)


def test_other_code_takes_it_for_a_dict_or_says_why_not(stored):
    plain = Settings(b=1, a=2)
    view = stored(plain)
    assert numpy.array([view]).shape == (1,) and pprint.pformat([view]) == pprint.pformat([plain])
    with pytest.raises(TypeError, match=r"Settings .*everheap\.detach"):
        json.dumps(view)
    with pytest.warns(RuntimeWarning, match="Settings as a string"):
        json.dumps(view, default=str)


def test_a_standard_container_may_have_attributes(store):
    ordered = OrderedDict(a=1)
    ordered.note = "kept"
    store["a"] = ordered
    source = "x = store['a']; x['b'] = 2; x.move_to_end('a'); print(list(x), x.note, x.__class__)"
    assert fresh_python(store.path, source) == f"['b', 'a'] kept {OrderedDict}\n"


def test_copying_a_user_dict_writes_nothing(store):
    store["a"] = type("Own", (collections.UserDict,), {})(a=1)
    with store.read():
        assert store["a"].copy() == {"a": 1}


def test_in_place_operators_change_the_plain_object_on_their_left(stored):
    numbers, members = [0], {0}
    alias = numbers, members
    numbers += stored(Stack([1]))
    members |= stored(Tags([1]))
    assert alias == ([0, 1], {0, 1})


def test_a_method_goes_on_with_the_original_that_it_stored(stored):
    class Owner:
        def fill(self):
            self.recent = recent = Recent(2)
            self.stack = stack = Stack()
            for number in range(3):
                recent[number] = number
                stack.append(number)
                yield self.recent is recent
            stack.append(self.stack[-1])

    owner = stored(Owner())
    for same in owner.fill():
        assert same
        owner.stack.append("outside")
    assert owner.recent == {1: 1, 2: 2} and owner.stack.pushes == 7
    assert owner.stack == [0, "outside", 1, "outside", 2, "outside", "outside"]


def test_a_lock_among_the_items_is_refused_with_its_path(store):
    with pytest.raises(TypeError, match=r"at \['a'\]\['deep'\]\[0\]: .*lock"):
        store["a"] = Settings(deep=Stack([threading.Lock()]))


def test_without_the_class_it_is_a_container_that_can_be_stored_again(store):
    store["a"] = [Settings(port=80), Window([1], 2), Name("ada"), Pair(1, [2]), {Count(1): 2}]
    source = """
        import pickle
        settings, window, name, pair, counts = store["a"]
        settings["host"] = name.upper()
        window.extend(pair[1] * 2)
        assert isinstance(settings, dict) and counts[1] == 2 and pair == (1, [2])
        for use in "settings.port()", "name.initial()":
            try:
                eval(use)
            except AttributeError as error:
                assert "everheap.trust('test_subclasses')" in str(error), error
            else:
                raise AssertionError(use)
        store["b"] = pickle.loads(pickle.dumps(everheap.detach(store["a"])))
    """
    fresh_python(store.path, source)
    plain = everheap.detach(store["b"])
    assert [type(value) for value in (*plain[:4], *plain[4])] == [
        Settings,
        Window,
        Name,
        Pair,
        Count,
    ]
    assert plain[:2] == [{"port": 80, "host": "ADA"}, deque([2, 2])] and plain[1].maxlen == 2


@pytest.mark.parametrize(
    "value",
    [
        Name("a"),
        Count(7),
        Count(1 << 70),
        Weight(1.5),
        Blob(b"a"),
        Pair(1, 2),
        Frozen("ab"),
        Token("a", 3),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_value_comes_back_as_its_class_and_is_the_same_key_as_its_base(stored, value):
    view = stored({value: value})
    (base,) = type(value).__bases__
    for found in view[value], view[base(value)], *view, *everheap.detach(view):
        assert type(found) is type(value) and found == value and vars(found) == vars(value)


def test_a_value_with_its_own_equality_is_a_key_by_that(stored):
    view = stored({Caseless("Ada"): 1})
    view[Caseless("ada")] = 2
    assert list(view.items()) == [("Ada", 2)] and view[Caseless("ADA")] == 2


def test_values_whose_attributes_lead_back_to_them(stored):
    first, second, noted = Token("a", 1), Token("b", 2), Noted(1, 2)
    first.next, second.next, noted.first = second, first, first
    copy = everheap.detach(stored(noted))
    assert copy == (1, 2) and copy.first.next.next is copy.first and copy.first.next.line == 2


def test_a_list_in_a_tuples_subclass_is_live(stored):
    pair = stored(Pair(1, []))
    pair[1].append(2)
    plain = everheap.detach(pair)
    assert isinstance(pair[1], everheap.List) and (type(plain), type(plain[1])) == (Pair, list)
