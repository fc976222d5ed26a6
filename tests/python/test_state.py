"""__getstate__, __setstate__ and their kin, on instances that stay live."""

import collections
import copy
import dataclasses
import json
import os
import sqlite3
import threading
import weakref
from pathlib import Path

import attrs
import numpy
import pytest
from bystanders import fresh_python, in_child

import everheap

SECRET = "not-for-the-disk"


class Client:
    def __init__(self):
        self.lock, self.pid, self.calls, self.log = threading.Lock(), os.getpid(), 0, []
        self.on_call = self.call

    def call(self):
        with self.lock:
            self.calls += 1
            self.log.append(self.calls)

    def __getstate__(self):
        return {"calls": self.calls, "log": self.log}

    def __setstate__(self, state):
        self.__init__()
        self.__dict__.update(state)


class Holder:
    def __init__(self, **attributes):
        vars(self).update(attributes)


def holder(getstate, setstate=None):
    hooks = {"__getstate__": getstate} | ({"__setstate__": setstate} if setstate else {})
    return type("Hooked", (Holder,), hooks)


def set_both(self, state):
    self.user, self.token = state[0], None


LEAVING_OUT = {
    "omitted": holder(lambda self: {"user": self.user}),
    "reset": holder(lambda self: vars(self) | {"token": None}),
    "by position": holder(lambda self: (self.user, None), set_both),
    "by __reduce__": type(
        "Reducing",
        (),
        {
            "__init__": lambda self, user, token=None: vars(self).update(user=user, token=token),
            "__reduce__": lambda self: (type(self), (self.user,)),
        },
    ),
}


def on_disk(store):
    return b"".join(file.read_bytes() for file in Path(store.path).iterdir())


def elsewhere(store, work):
    """In a process, and an opening, that has run no hook yet."""

    def run():
        with everheap.open(store.path, sync=False) as other:
            return work(other)

    return in_child(run)


@pytest.mark.parametrize("style", LEAVING_OUT)
def test_what_is_left_out_never_reaches_the_disk(store, style):
    store["a"] = LEAVING_OUT[style](user="ada", token=SECRET)
    view = store["a"]
    assert getattr(view, "token", None) is None
    view.token, view.user = SECRET, "bob"
    assert store["a"].token == SECRET and SECRET.encode() not in on_disk(store)
    assert elsewhere(store, lambda s: (s["a"].user, getattr(s["a"], "token", None))) == (
        "bob",
        None,
    )
    assert fresh_python(store.path, "print(store['a'].user)") == "bob\n"


@pytest.mark.parametrize("style", ["omitted", "reset", "by position"])
def test_nor_does_it_if_it_was_none_at_first(store, style):
    store["a"] = LEAVING_OUT[style](user=None, token=None)
    store["a"].token, store["a"].user = SECRET, "ada"
    assert (store["a"].user, store["a"].token) == ("ada", SECRET)
    assert SECRET.encode() not in on_disk(store)


def test_nor_does_what_is_filtered_encoded_or_emptied(store):
    def getstate(self):
        public = {key: value for key, value in self.options.items() if key != "password"}
        return {"options": public, "pin": self.pin[::-1], "cache": {}}

    def setstate(self, state):
        vars(self).update(state, pin=state["pin"][::-1])

    options = {"host": "h", "password": SECRET}
    store["a"] = holder(getstate, setstate)(options=options, pin=SECRET, cache={})
    view = store["a"]
    view.cache["key"], view.pin = SECRET, SECRET + "!"
    assert view.options == {"host": "h"} and view.cache == {"key": SECRET}
    assert elsewhere(store, lambda s: (s["a"].pin, s["a"].cache)) == (SECRET + "!", {})
    assert SECRET.encode() not in on_disk(store)


def test_nor_does_what_is_reset_to_the_value_that_it_had_at_first(store):
    store["a"] = holder(lambda self: vars(self) | {"token": "none"})(token="none")
    store["a"].token = SECRET
    assert store["a"].token == SECRET and SECRET.encode() not in on_disk(store)


def test_one_attribute_may_decide_for_another(store):
    cls = holder(lambda self: {k: v for k, v in vars(self).items() if k != "word" or self.keep})
    store["a"] = cls(keep=False, word="w")
    view = store["a"]
    view.word = "w"
    for view.keep in True, False:
        assert elsewhere(store, lambda other: hasattr(other["a"], "word")) == view.keep
        assert view.word == "w"


def test_each_process_restores_its_own_once_and_the_rest_is_live(store):
    store["a"] = Client()
    lock = store["a"].lock
    store["a"].call()

    def work(other):
        other["a"].on_call()
        return other["a"].pid == os.getpid()

    assert elsewhere(store, work)
    assert (store["a"].calls, store["a"].log, store["a"].pid) == (2, [1, 2], os.getpid())
    assert store["a"].lock is lock and vars(store["a"]).keys() == vars(Client()).keys()
    plain = everheap.detach(store["a"])
    plain.on_call()
    assert plain.lock is not lock and (plain.log, store["a"].calls) == ([1, 2, 3], 2)


def test_a_reader_restores_and_changes_what_is_its_own(store):
    store["a"] = Client()
    version = store.version
    with everheap.open(store.path, "r") as reader:
        view = reader["a"]
        view.pid = 0
        del view.lock
        assert view.pid == 0 and not hasattr(view, "lock")
        with pytest.raises(everheap.ReadOnlyError):
            view.calls = 1
    assert store["a"].pid and store.version == version


def test_a_private_attribute_of_the_programs_own_is_not_taken_for_a_cache(store):
    class Counter:
        def count(self):
            self._count = 1

    store["a"] = Counter()
    with store.read(), pytest.raises(everheap.ReadOnlyError):
        store["a"].count()


def test_a_rollback_undoes_an_assignment_but_keeps_the_lock(store):
    def setstate(self, state):
        self.degrees, self.lock = state[0] - 273, threading.Lock()

    store["a"] = holder(lambda self: (self.degrees + 273,), setstate)(degrees=1)
    view = store["a"]
    lock = view.lock
    with pytest.raises(KeyError), store.write():
        view.degrees = 2
        raise KeyError
    assert view.degrees == 1
    elsewhere(store, lambda other: setattr(other["a"], "degrees", 3))
    assert view.degrees == 3 and view.lock is lock


@pytest.mark.parametrize("tags", [set(), {"b", "a"}], ids=["empty", "filled"])
def test_a_container_that_is_saved_in_another_form_stays_live(store, tags):
    def setstate(self, state):
        self.tags, self.count = set(state["tags"]), len(state["tags"])

    store["a"] = holder(lambda self: {"tags": sorted(self.tags)}, setstate)(tags=tags, count=0)
    store["a"].tags.add("c")
    expected = {"tags": tags | {"c"}, "count": len(tags) + 1}
    assert elsewhere(store, lambda other: everheap.detach(vars(other["a"]))) == expected
    assert vars(everheap.detach(store["a"])) == expected


class Encoded(Holder):
    def __getstate__(self):
        return json.dumps(self.rows)

    def __setstate__(self, text):
        self.rows = json.loads(text)

    def add(self, row):
        self.rows.append(row)


def test_one_that_is_encoded_is_stored_by_methods_and_otherwise_warned_of(path):
    with everheap.open(path) as store:
        store["a"] = Encoded(rows=[1])
        store["a"].add(2)
        assert elsewhere(store, lambda other: other["a"].rows) == [1, 2]
        store["a"].rows += [3]
        assert everheap.detach(store["a"]).rows == [1, 2, 3]
        store["a"].rows.append(4)
        with pytest.warns(everheap.LostChangeWarning, match="another form"):
            store.close()


def test_setstate_may_migrate_a_scalar_or_change_what_it_is_given(stored):
    def migrate(self, state):
        vars(self).update(state, version=2)

    def mark(self, state):
        state["log"].append("loaded")
        vars(self).update(state, size=len(state["log"]))

    view = stored(holder(object.__getstate__, migrate)(version=1))
    assert view.version == everheap.detach(view).version == 2
    view.version = 3
    assert view.version == 3
    view = stored(holder(object.__getstate__, mark)(log=[]))
    assert (view.size, view.log) == (1, ["loaded"])


def in_cents(self, state):
    vars(self).update(state)
    if "dollars" in state:
        self.cents = vars(self).pop("dollars") * 100
        self.history = [price * 100 for price in self.history]


def test_a_migration_is_stored_with_the_first_change_and_not_run_on_it_again(store):
    store["a"] = holder(object.__getstate__, in_cents)(dollars=2, history=[1], count=1)
    assert vars(store["a"]) == {"cents": 200, "history": [100], "count": 1}
    store["a"].cents = 250
    store["a"].history.append(200)
    expected = {"cents": 250, "history": [100, 200], "count": 1}
    assert elsewhere(store, lambda other: everheap.detach(vars(other["a"]))) == expected


def test_setstate_may_give_a_container_another_type_or_a_factory(store):
    def setstate(self, state):
        self.counts = collections.defaultdict(lambda: 7, state["counts"])

    cls = holder(lambda self: {"counts": dict(self.counts)}, setstate)
    store["a"] = cls(counts=collections.defaultdict(lambda: 7, a=1))
    store["b"] = holder(object.__getstate__, setstate)(counts={"a": 1})
    for instance in *store.values(), *everheap.detach(store).values():
        assert (instance.counts["a"], instance.counts.default_factory()) == (1, 7)


def test_a_hook_may_take_for_granted_what_it_leaves_out(store):
    def getstate(self):
        state = vars(self).copy()
        del state["cache"]
        return state

    store["a"] = holder(getstate)(cache={})
    store["a"].new = [1]
    assert elsewhere(store, lambda other: everheap.detach(vars(other["a"]))) == {"new": [1]}


def test_a_hook_that_fails_refuses_the_assignment_unless_the_method_mends_it(store):
    class Range(Holder):
        def __getstate__(self):
            assert self.low <= self.high
            return vars(self)

        def shift(self):
            self.low, self.high = 5, 6

    store["a"] = Range(low=0, high=0)
    with pytest.raises(TypeError, match="pickle refuses"):
        store["a"].low = 5
    store["a"].shift()
    assert vars(everheap.detach(store["a"])) == {"low": 5, "high": 6}


def test_what_a_hook_copies_stays_live(store):
    cls = holder(lambda self: copy.deepcopy(vars(self)))
    store["a"] = cls(child=Holder(x=0), children=[Holder(x=0)], count=0)
    store["a"].count = 1
    store["a"].child.x = store["a"].children[0].x = 5
    plain = everheap.detach(store["a"])
    assert (plain.child.x, plain.children[0].x, plain.count) == (5, 5, 1)


class Database:
    def __init__(self, script="create table t(x)"):
        self.connection = sqlite3.connect(":memory:")
        self.connection.executescript(script)

    def __getstate__(self):
        return {"script": "".join(self.connection.iterdump())}

    def __setstate__(self, state):
        self.__init__(state["script"])

    def run(self, statement):
        return self.connection.execute(statement).fetchall()


def test_state_that_is_taken_from_a_resource_follows_each_process(store):
    store["a"] = Database()
    store["a"].run("insert into t values (1)")
    elsewhere(store, lambda other: other["a"].run("insert into t values (2)"))
    store["a"].run("insert into t values (3)")
    assert everheap.detach(store["a"]).run("select x from t") == [(1,), (2,), (3,)]


def test_a_reader_may_make_what_is_reset_when_saved(store):
    def adopt(self, state):
        vars(self).update(state)
        for child in self.children:
            child.parent = weakref.ref(self)

    cls = holder(lambda self: vars(self) | {"parent": None}, adopt)
    store["a"] = cls(parent=None, children=[cls(parent=None, children=[])])
    with everheap.open(store.path, "r") as reader:
        child = reader["a"].children[0]
        assert child.parent() is reader["a"]


def test_nothing_else_carries_what_is_left_out_to_the_disk(store):
    class Named(dict):
        def __getstate__(self):
            return {"name": getattr(self, "name", "")}

    class Reducing(Named):
        def __reduce__(self):
            return Reducing, (dict(self),), self.__getstate__()

    @dataclasses.dataclass(frozen=True)
    class Key:
        user: str
        token: str = ""

        def __getstate__(self):
            return {"user": self.user}

    reducing, connection = Reducing(a=1), LEAVING_OUT["by __reduce__"]("ada", SECRET)
    reducing.token, reducing.cache, connection.log = SECRET, {}, []
    store["a"] = [Named(a=1), reducing, {Key("ada", SECRET): 1}, connection]
    store["a"][0].token = store["a"][1].token = SECRET
    store["a"][1]["b"] = 2
    assert SECRET.encode() not in on_disk(store)
    assert everheap.detach(store["a"])[:3] == [{"a": 1}, {"a": 1, "b": 2}, {Key("ada"): 1}]


def test_a_state_of_another_shape_follows_an_array_that_was_read_from_a_store(store):
    def setstate(self, state):
        self.values = state[0]["values"]

    store.update(first=numpy.zeros(2), second=numpy.ones(2))
    store["a"] = holder(lambda self: [{"values": self.values}], setstate)(values=store["first"])
    store["a"].values = store["second"]
    assert everheap.detach(store["a"]).values.tolist() == [1, 1]


class Sorter:
    def __init__(self, items):
        self.items, self.key = items, lambda item: -item

    def __reduce__(self):
        return Sorter, (list(self.items),)


def test_a_recipe_that_converts_the_data_and_leaves_out_a_lambda_gives_a_copy(stored):
    sorter = stored(Sorter([1, 2]))
    assert type(sorter) is Sorter and sorted(sorter.items, key=sorter.key) == [2, 1]


def test_the_arguments_of_new_count_as_saved(store):
    cls = holder(lambda self: {})
    cls.__getnewargs__ = lambda self: (self.size,)
    store["a"] = cls(size=1000, cache=1)
    store["a"].size += 1
    assert vars(everheap.detach(store["a"])) == {"size": 1001}


def test_what_a_hook_only_copies_or_leaves_alone_stays_live(store):
    def setstate(self, state):
        state["log"].append("loaded")
        vars(self).update(copy.deepcopy(state), lock=threading.Lock())

    parent = holder(object.__getstate__, setstate)(log=[], child=Holder(client=Client(), tags={1}))
    parent.child.parent = weakref.ref(parent)
    store["a"] = parent
    store["a"].child.tags.add(2)
    store["a"].count = 1
    assert elsewhere(store, lambda other: (len(other["a"].child.tags), other["a"].count)) == (2, 1)


def test_a_parent_that_is_restored_is_the_view(stored):
    def adopt(self, state):
        vars(self).update(state)
        self.child.parent = self

    child = holder(lambda self: {"name": self.name})(name="c", parent=None)
    view = stored(holder(object.__getstate__, adopt)(child=child))
    assert view.child.parent is view


def test_a_containers_subclass_may_have_hooks_too(store):
    class Guarded(dict):
        def __getstate__(self):
            return {"name": self.name}

        def __setstate__(self, state):
            self.name, self.lock = state["name"], threading.Lock()

    guarded = Guarded(a=1)
    guarded.name, guarded.lock = "g", threading.Lock()
    store["a"] = guarded
    with store["a"].lock:
        store["a"]["b"], store["a"].name = 2, "h"
        assert store["a"].lock.locked()
    for plain in everheap.detach(store["a"]), copy.copy(store["a"]):
        assert (plain, plain.name, plain.lock.locked()) == ({"a": 1, "b": 2}, "h", False)


def test_hooks_that_lead_back_to_the_container_being_restored(stored):
    class Tree(dict):
        def __getstate__(self):
            return {"name": self.name}

        def __setstate__(self, state):
            self.name = state["name"]
            self.has_name = [hasattr(child, "name") for child in self.values()]

    root, child = Tree(), Tree()
    root.name, child.name, root["down"], child["up"] = "root", "child", child, root
    view = stored(root)
    assert (view.name, view.has_name, view["down"].name) == ("root", [True], "child")


def test_a_method_may_store_one_and_go_on_with_it(stored):
    class Pool:
        def connect(self):
            self.client = client = Client()
            client.call()
            client.pid = SECRET

    pool = stored(Pool())
    pool.connect()
    assert pool.client.log == [1] and SECRET.encode() not in on_disk(everheap.store_of(pool))


def test_without_the_class_it_can_be_changed_and_stored_again(store):
    store["a"] = LEAVING_OUT["by position"](user="ada", token=SECRET)
    source = """
        import copy
        store["a"].user = "bob"
        assert vars(store["a"]) == {"user": "bob"}
        store["b"] = [everheap.detach(store["a"]), copy.copy(store["a"])]
    """
    fresh_python(store.path, source)
    assert [vars(view) for view in store["b"]] == [{"user": "bob", "token": None}] * 2


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen:
    items: list


@attrs.define
class Defined:
    items: list


@pytest.mark.parametrize("cls", [Frozen, Defined])
def test_records_are_live_whatever_they_hold(stored, cls):
    view = stored(cls([KeyError(), len]))
    view.items.append(1)
    assert isinstance(view, everheap.Object) and everheap.detach(view).items[1:] == [len, 1]


def test_an_instance_that_was_stored_without_hooks_reads_as_it_did(store):
    """So did release 0.1.0 store every instance."""
    store["a"] = everheap.register(type("Old", (Holder,), {}), name="old.Point")(x=1, token="t")
    everheap.register(holder(lambda self: (self.x,), set_both), name="old.Point")
    store["a"].x += 1
    assert vars(store["a"]) == vars(everheap.detach(store["a"])) == {"x": 2, "token": "t"}


def test_a_class_that_forbids_pickling_is_refused(store):
    def refuse(self):
        raise RuntimeError("not this one")

    with pytest.raises(TypeError, match=r"at \['a'\]\[0\]: .*pickle refuses too: not this one"):
        store["a"] = [holder(refuse)()]
    assert not store
