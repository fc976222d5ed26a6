"""Instances, their classes, and weak references."""

import collections
import copy
import dataclasses
import functools
import pickle
import sys
import threading
import weakref
from types import SimpleNamespace

import attrs
import pytest
from bystanders import fresh_python, report

import everheap


class Account:
    currency = "EUR"

    def __init__(self, balance):
        self.balance = balance
        self.history = []

    def deposit(self, amount):
        self.balance += amount
        self.history.append(amount)

    @property
    def cents(self):
        return self.balance * 100

    @cents.setter
    def cents(self, cents):
        self.balance = cents // 100

    @functools.cached_property
    def opening(self):
        return self.balance

    @classmethod
    def empty(cls):
        return cls(0)

    def twin(self):
        return type(self)(self.balance)

    def __len__(self):
        return len(self.history)


class Savings(Account):
    def deposit(self, amount):
        super().deposit(amount + 1)


@dataclasses.dataclass(order=True)
class Task:
    priority: int
    tags: list = dataclasses.field(default_factory=list)


@dataclasses.dataclass(frozen=True)
class Point:
    x: int
    y: object
    notes: list = dataclasses.field(default_factory=list, compare=False)


class Slotted:
    __slots__ = ("__hidden", "shown", "unset")

    def __init__(self):
        self.shown, self.__hidden = 1, 2

    def hidden(self):
        return self.__hidden


class Mixed(Slotted, Account):
    pass


class Node:
    """Equal by name, as graph nodes often are."""

    def __init__(self, name):
        self.links = set()
        self.name = name

    def __eq__(self, other):
        return isinstance(other, Node) and self.name == other.name

    def __hash__(self):
        return hash(self.name)


def test_methods_and_properties_work_on_the_stored_state(stored):
    account = stored(Savings(10))
    assert isinstance(account, Savings) and isinstance(account, everheap.Object)
    account.deposit(4)
    assert (account.balance, account.history, account.cents, len(account)) == (15, [5], 1500, 1)
    account.cents = 700
    assert (account.balance, account.currency, account.opening) == (7, "EUR", 7)
    account.balance = 8
    assert account.opening == 7
    assert type(account.empty()) is type(account.twin()) is Savings
    assert {"deposit", "balance"} <= set(dir(account))
    del account.balance
    for use in (lambda: account.balance, lambda: delattr(account, "balance")):
        with pytest.raises(AttributeError, match="'Savings' object has no attribute 'balance'"):
            use()


def test_the_dict_is_live_but_is_made_only_when_linked(store):
    def has_values_array():
        return report("inspect", store.path, "a")["words"]["dict_or_values"] & 1

    store["a"] = Account(1)
    account = store["a"]
    with store.read():
        assert vars(account) == {"balance": 1, "history": []}
    vars(account).update(balance=2, owner="Ada")
    del account.__dict__["history"]
    assert everheap.detach(vars(account)) == {"balance": 2, "owner": "Ada"}
    assert has_values_array()
    store["dict"] = account.__dict__
    store["dict"]["balance"] = 3
    assert account.balance == 3 and not has_values_array()


def test_dataclasses_compare_match_and_convert(stored):
    task = stored(Task(2, ["a"]))
    assert task == Task(2, ["a"]) == task and Task(1) < task
    assert repr(task) == "Task(priority=2, tags=['a'])"
    assert dataclasses.asdict(task) == {"priority": 2, "tags": ["a"]}
    assert dataclasses.replace(task, priority=3) == Task(3, ["a"])
    match task:
        case Task(2, [tag]):
            assert tag == "a"
        case _:
            pytest.fail("no match")
    with pytest.raises(TypeError, match="unhashable"):
        hash(task)
    with pytest.raises(dataclasses.FrozenInstanceError):
        stored(Point(1, 2)).x = 3


def test_namespaces(stored):
    plain = SimpleNamespace(a=[1])
    view = stored(plain)
    assert isinstance(view, SimpleNamespace) and view == plain == view
    view.me = view
    assert repr(view) == "namespace(a=[1], me=namespace(...))"
    copied = everheap.detach(view)
    assert type(copied) is SimpleNamespace and copied.me is copied


def test_slots(stored):
    view = stored(Slotted())
    view.shown = [3]
    assert view.hidden() == 2 and not hasattr(view, "unset") and not hasattr(view, "__dict__")
    with pytest.raises(AttributeError):
        view.other = 1
    plain = everheap.detach(view)
    assert (plain.shown, plain.hidden(), hasattr(plain, "unset")) == ([3], 2, False)

    mixed = Mixed()
    mixed.balance = 5
    view = stored(mixed)
    for each in (view, everheap.detach(view), copy.copy(view)):
        assert (vars(each), each.shown, each.cents) == ({"balance": 5}, 1, 500)


def test_a_class_may_intercept_attributes(stored):
    class Checked:
        def __setattr__(self, name, value):
            super().__setattr__(name, abs(value))

        def __getattr__(self, name):
            if name != "computed":
                raise AttributeError(name)
            object.__setattr__(self, "asked", True)
            return self.size * 2

    view = stored(Checked())
    view.size = -4
    assert (view.size, view.computed, view.asked) == (4, 8, True)
    assert not hasattr(view, "missing")


def test_the_classes_of_libraries(stored):
    @attrs.define
    class Limit:
        most: int = attrs.field(validator=attrs.validators.gt(0))

    limit = stored(Limit(1))
    limit.most = 2
    with pytest.raises(ValueError):
        limit.most = 0
    assert limit == Limit(2)

    match stored(collections.UserDict(a=1)):
        case {"a": 1} as mapping:
            mapping["b"] = 2
    assert mapping.data == {"a": 1, "b": 2}


def test_copies_are_plain_and_run_no_constructor(stored):
    view = stored(Account(1))
    view.friend = view
    for plain in (everheap.detach(view), copy.deepcopy(view), pickle.loads(pickle.dumps(view))):
        assert type(plain) is Account and plain.friend is plain and type(plain.history) is list
    assert type(copy.copy(view)) is Account and copy.copy(view).history is view.history


def test_instances_are_keys_by_identity(stored):
    first, second = Account(1), Account(1)
    graph = stored({"nodes": [first, second], "seen": {first}, "weights": {(first, second): 3}})
    one, two = graph["nodes"]
    assert one in graph["seen"] and two not in graph["seen"] and first not in graph["seen"]
    assert graph["weights"][one, two] == 3
    assert len({one, two, graph["nodes"][0]}) == 2


def test_frozen_dataclasses_are_keys_by_value(stored):
    point = Point(1, Point(2, frozenset({3})), ["note"])
    graph = stored({"point": point, "index": {point: "a"}, "frozen": frozenset({point})})
    index = graph["index"]
    assert index[Point(1.0, Point(2, frozenset({3})))] == index[graph["point"]] == "a"
    assert next(iter(index)) is graph["point"]
    assert Point(1, 2) not in index
    assert point in everheap.detach(graph)["frozen"]


def test_other_classes_with_their_own_equality_are_keys_by_it(stored):
    first, second = Node("first"), Node("second")
    first.links.add(second)
    second.links = frozenset({first})
    index = stored({first: 1, (second, 0): 2})
    index[Node("first")] = 3
    assert list(index.values()) == [3, 2] and Node("third") not in index
    assert index.pop((Node("second"), 0)) == 2
    [plain] = everheap.detach(index)
    assert second in plain.links and plain in plain.links.pop().links


@pytest.mark.parametrize(
    "value",
    [lambda: 0, threading.Lock(), (x for x in ()), collections, sys.__stdin__, {}.keys()],
    ids=lambda value: type(value).__name__,
)
def test_what_pickle_refuses_is_refused_with_its_path(store, value):
    with pytest.raises(TypeError, match=r"at \['a'\]\[0\]\.thing: cannot store"):
        store["a"] = [SimpleNamespace(thing=value)]


def test_without_the_class_fields_read_and_nothing_is_imported(store):
    store["a"] = Savings(5)
    store["index"] = {Point(1, 2): "found"}
    fresh_python(
        store.path,
        """
        import pickle
        modules = set(sys.modules)
        account = store["a"]
        account.history.append(account.balance)
        assert not hasattr(account, "deposit") and "Savings" in repr(account)
        [point] = store["index"]
        assert point.x == 1 and store["index"][point] == "found"
        store["again"] = pickle.loads(pickle.dumps(account))
        assert set(sys.modules) == modules
        """,
    )
    assert isinstance(store["again"], Savings) and store["again"].history == [5]


def test_a_renamed_class_takes_over_even_existing_views(store):
    store["a"] = Account(5)
    fresh_python(
        store.path,
        f"""
        account = store["a"]

        @everheap.register(name="{__name__}.Account")
        class Wallet:
            __slots__ = ("balance", "history", "added")

            def __int__(self):
                return self.balance

        assert isinstance(account, Wallet) and int(account) == 5
        account.added = 1
        assert everheap.detach(account).added == 1
        store["b"] = Wallet()
        """,
    )
    assert isinstance(store["b"], Account) and store["a"].added == 1


def test_a_class_that_lost_a_slot_still_reads_and_says_how_to_detach(stored):
    view = stored(type("Shrinking", (), {"__slots__": ("gone",)})())
    view.gone = 1
    everheap.register(type("Shrinking", (), {"__slots__": ()}))
    assert view.gone == 1
    with pytest.raises(TypeError, match="no slot for its attribute 'gone'"):
        everheap.detach(view)
    del view.gone
    assert type(everheap.detach(view)).__name__ == "Shrinking"


def test_a_name_in_a_store_never_imports_or_runs_anything(store):
    store["a"] = everheap.register(type("Bait", (), {}), name="this.s")()
    source = "store['a'], everheap.detach(store['a']); print('this' in sys.modules)"
    assert fresh_python(store.path, source) == "False\n"


@pytest.mark.parametrize(
    ("subject", "options"),
    [
        (5, {}),
        (Account, {"name": ""}),
        (Account, {"name": "collections.deque"}),
        (Account, {"encode": str}),
    ],
)
def test_register_refuses_nonsense(subject, options):
    with pytest.raises((TypeError, ValueError)):
        everheap.register(subject, **options)


def test_weak_references_follow_their_target(store):
    parent = Account(1)
    parent.child = Account(2)
    parent.child.parent = weakref.ref(parent)
    store["parent"] = parent
    child = store["parent"].child
    assert child.parent() is store["parent"]
    plain = everheap.detach(store["parent"])
    assert plain.child.parent() is plain

    store["watcher"] = weakref.ref(child)
    assert store["watcher"]() is child
    del store["parent"]
    assert child.parent() is None and everheap.detach(child).parent() is None
    assert "dead" in repr(child.parent)


def test_a_weak_reference_that_is_popped_stays_usable(stored):
    target = Account(1)
    view = stored([target, weakref.ref(target)])
    assert view.pop()() is view[0]


def test_weak_references_that_could_not_work_are_refused(store):
    account, members = Account(1), set()
    for reference in (weakref.ref(account, print), weakref.ref(members), weakref.ref(threading)):
        with pytest.raises(TypeError):
            store["a"] = [account, members, reference]


def test_the_type_of_a_view_forwards_changes_and_methods(stored):
    class Counted:
        made = 0

        def count(self):
            type(self).made += 1
            self.items = items = [1]
            items.append(2)

    view = stored(Counted())
    type(view).count(view)
    assert Counted.made == view.made == 1 and view.items == [1, 2]


def test_a_classes_own_copy_method_runs(stored):
    view = stored(collections.UserDict(a=1))
    copy.copy(view).clear()
    assert view == {"a": 1}


@pytest.mark.slow
def test_what_goes_round_getattr_finds_the_classes_attributes(stored):
    import pydantic

    class Model(pydantic.BaseModel, extra="allow"):
        _hidden: int = 3

    view = stored(Model(more=4))
    assert (view._hidden, view.more) == (3, 4)


@pytest.mark.slow
def test_a_compiled_descriptor_is_not_given_a_view(stored):
    import pandas

    view = stored(pandas.array([1, None]))
    assert view.dtype == view.dtype == "Int64"


def test_a_programs_files_are_flushed_at_exit(store, tmp_path):
    source = f"""
        class Kept:
            def method(self): pass
        view = store.setdefault("a", Kept())
        file = open({str(tmp_path / "out")!r}, "w")
        file.write("flushed")
    """
    fresh_python(store.path, source)
    assert (tmp_path / "out").read_text() == "flushed"
