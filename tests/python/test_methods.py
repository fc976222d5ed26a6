"""Code that was written for ordinary objects, running on views."""

import asyncio
import collections
import contextlib
import functools
import gc
import inspect
import re
import sys
import threading
import time
import types
import typing
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import networkx
import pytest
from bystanders import Child, another_writer, in_child
from test_transactions import in_thread

import everheap

Pair = collections.namedtuple("Pair", "left right")


class Tree:
    def __init__(self):
        self.children, self.tags = [], set()

    def do(self, work):
        return work(self)

    def attach(self, child):
        self.children.append(child)

    def grow(self):
        child = Tree()
        self.attach(child)
        child.parent = self
        child.tags.add("new")
        return child

    def __setitem__(self, name, value):
        self.children = table = {}
        table[name] = value

    @property
    def notes(self):
        if not hasattr(self, "_notes"):
            notes = self._notes = []
            return notes
        return self._notes

    @functools.cached_property
    def log(self):
        return []

    @functools.cached_property
    def pattern(self):
        return re.compile("a+")


def test_a_method_may_go_on_with_what_it_has_stored(stored):
    tree = stored(Tree())
    child = tree.grow()
    assert child is tree.children[0] and child.parent is tree and child.tags == {"new"}
    tree.notes.append(1)
    tree["a"] = 2
    assert (tree.notes, tree.children) == ([1], {"a": 2})
    assert tree.grow == tree.grow and list(inspect.signature(tree.attach).parameters) == ["child"]


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (lambda: [1, 2, 3], lambda plain: (plain.reverse(), plain.append([4]))),
        (lambda: [1, [2], 3], lambda plain: (plain.pop(), plain[1].append(5))),
        (lambda: {"a": 1, "b": 2, "c": 3}, lambda plain: plain.update(a=plain.pop("a"), b=0)),
        (lambda: {"a": 1, "b": 2}, lambda plain: (plain.pop("a"), plain.update(c={}))),
        (lambda: {1, 2}, lambda plain: plain.symmetric_difference_update({2, 3})),
        (lambda: collections.OrderedDict(a=1, b=2), lambda plain: plain.move_to_end("a")),
        (lambda: collections.Counter("ab"), lambda plain: plain.update("bc")),
        (lambda: collections.deque("ab", 3), lambda plain: plain.extendleft("cd")),
        (lambda: collections.defaultdict(list), lambda plain: plain["a"].append(1)),
    ],
)
def test_each_kind_of_container_follows_its_original_until_the_method_ends(stored, make, change):
    plain, expected = make(), make()
    change(expected)

    def work(tree):
        tree.first = plain
        change(plain)
        tree.second = [plain]
        raise LookupError

    tree = stored(Tree())
    with pytest.raises(LookupError):
        tree.do(work)
    assert repr(tree.first) == repr(expected) and tree.second[0] is tree.first
    tree.third = plain
    assert tree.third is not tree.first


def test_storing_a_tied_object_again_stores_its_changes_at_once(stored):
    def work(tree):
        tree.value = plain = {"deep": ([],)}
        plain["deep"][0].append(plain)
        tree.value = plain
        assert in_child(lambda: tree.value["deep"][0][0] is tree.value)

    stored(Tree()).do(work)


def test_a_child_forked_by_a_method_is_not_in_it(store):
    def in_the_child():
        store["first"] = store["second"] = []
        return store["first"] is store["second"]

    store["tree"] = Tree()
    assert store["tree"].do(lambda _: in_child(in_the_child)) is False


def test_a_method_sees_one_object_by_either_name_and_its_last_write_wins(stored):
    def work(tree):
        errors = tree.errors = []
        tree.do(lambda same: same.errors.append("bad"))
        status = tree.status = {"state": "new"}
        status["state"] = "running"
        tree.status["state"] = "done"
        assert tree.errors is errors and everheap.detach(tree).errors == ["bad"]
        assert everheap.store_of(errors) is everheap.store_of(tree)
        return list(errors), everheap.identity(status)

    tree = stored(Tree())
    assert tree.do(work) == (["bad"], everheap.identity(tree.status))
    assert tree.status == {"state": "done"}


def test_a_method_without_the_original_changes_the_store_at_once(store):
    def work(tree):
        tree.log = collections.defaultdict(list)
        tree.log["lines"].append(1)
        tree.log.setdefault("more", []).append(2)
        with everheap.open(store.path, "r") as other:
            return everheap.detach(other["tree"].log)

    store["tree"] = Tree()
    assert store["tree"].do(work) == {"lines": [1], "more": [2]}


def test_a_stored_original_is_found_as_a_key(stored):
    def work(tree):
        child = Tree()
        tree.tags.add(child)
        return child in tree.tags and next(iter(tree.tags)) is child

    assert stored(Tree()).do(work)


def test_results_hold_views_wherever_they_are(stored):
    def work(tree):
        entry = tree.entry = {}
        return Pair(entry, [(entry,), {"key": entry}, types.SimpleNamespace(field=entry)])

    tree = stored(Tree())
    first, (inner, table, space) = result = tree.do(work)
    assert type(result) is Pair
    assert first is inner[0] is table["key"] is space.field is tree.entry


def test_changes_of_another_process_are_merged_or_else_refused(stored):
    def both_ways(plain, ours, theirs):
        def work(tree):
            tree.value = plain
            in_child(lambda: theirs(tree.value))
            ours(plain)

        tree.do(work)
        return tree.value

    tree = stored(Tree())
    assert both_ways({}, lambda d: d.update(a=1), lambda d: d.update(b=2)) == {"a": 1, "b": 2}
    assert both_ways([0], lambda x: x.append(2), lambda x: x.append(1)) == [0, 1, 2]
    with pytest.raises(everheap.Error, match="cannot be merged"):
        both_ways([0, 1], list.reverse, lambda items: items.append(2))
    assert tree.value == [0, 1, 2]


def test_a_block_in_a_method_covers_the_originals(stored):
    def work(tree):
        items = tree.items = []
        items.append("before")
        with contextlib.suppress(LookupError), everheap.store_of(tree).write():
            tree.items.append("undone")
            raise LookupError
        with everheap.store_of(tree).write():
            items.append("kept")
        return list(items), in_child(lambda: list(tree.items))

    assert stored(Tree()).do(work) == (["before", "kept"],) * 2


@pytest.mark.parametrize("elsewhere", [in_child, in_thread])
def test_a_method_and_others_see_each_others_changes(stored, elsewhere):
    def add(tree):
        with everheap.store_of(tree).write():
            tree.counts["inner"]["n"] += 1
        return tree.counts["inner"]["n"]

    def work(tree):
        counts = tree.counts = {"inner": {"n": 0}}
        counts["inner"]["n"] = 10
        assert elsewhere(lambda: add(tree)) == 11
        with everheap.store_of(tree).write():
            counts["inner"]["n"] += 1
        assert elsewhere(lambda: add(tree)) == tree.counts["inner"]["n"] == 13

    stored(Tree()).do(work)


@pytest.mark.parametrize("idle", ["empty", "no effect"])
def test_a_block_that_changes_nothing_hides_no_commit_of_another_process(store, idle):
    def change_nothing():
        with store.write():
            if idle == "no effect":
                store["set"].discard("absent")

    def compete(pipe):
        counts = store["tree"].counts
        for _ in range(5000):
            with store.write():
                counts["theirs"] += 1
                counts["all"] += 1
            time.sleep(0)

    def work(tree):
        counts = tree.counts = {"ours": 0, "theirs": 0, "all": 0}
        with Child(compete) as rival:
            while rival.process.is_alive():
                with store.write():
                    counts["ours"] += 1
                    counts["all"] += 1
                for _ in range(5):
                    change_nothing()
            rival.finish()

    store.update(tree=Tree(), set=set())
    store["tree"].do(work)
    counts = store["tree"].counts
    assert counts["theirs"] == 5000 and counts["all"] == counts["ours"] + 5000


def test_assigning_an_original_again_is_one_commit_with_its_changes(store):
    def work(tree):
        job = tree.current = {}
        job["command"] = "go"
        seen = store.version
        tree.children.append(job)
        assert store.version == seen + 1 and store.wait(seen) and job == {"command": "go"}
        with everheap.open(store.path, "r") as other:
            assert other["tree"].children == [{"command": "go"}]

    store["tree"] = Tree()
    store["tree"].do(work)


def test_blocks_in_a_method_wait_no_longer_than_elsewhere(store):
    def work(tree):
        items = tree.items = []
        with another_writer(store):
            items.append(1)
            with store.read():
                assert tree.items == [1]
            with pytest.raises(everheap.BusyError), store.write(timeout=0.01):
                pytest.fail("two writers")

    store["tree"] = Tree()
    store["tree"].do(work)
    assert store["tree"].items == [1]


@pytest.mark.slow
def test_a_thread_that_watches_never_stores_what_is_rolled_back(store):
    stop = threading.Event()

    def watch():
        seen = set()
        while not stop.is_set():
            seen.add(store["tree"].state["value"])
        return seen

    def work(tree):
        state = tree.state = {"value": "kept"}
        with ThreadPoolExecutor(1) as pool:
            watcher = pool.submit(watch)
            for _ in range(2000):
                with contextlib.suppress(LookupError), store.write():
                    state["value"] = "undone"
                    raise LookupError
            stop.set()
        return watcher.result() | {state["value"]}

    store["tree"] = Tree()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        assert store["tree"].do(work) == {"kept"}
    finally:
        sys.setswitchinterval(interval)


def test_an_interrupted_flush_is_not_repeated_in_part(store):
    class Sudden:
        pass

    def interrupt(_):
        raise KeyboardInterrupt

    def work(tree):
        first, second = tree.first, tree.second = [], []
        with store.write():
            first.append("once")
            second.append(Sudden())
            with pytest.raises(KeyboardInterrupt):
                everheap.detach(tree)
            second.clear()

    everheap.register(Sudden, encode=interrupt, decode=id)
    store["tree"] = Tree()
    store["tree"].do(work)
    assert store["tree"].first == ["once"]


def test_a_method_with_very_many_originals_loses_nothing(store):
    def work(tree):
        rows = [{"n": [number]} for number in range(1500)]
        for row in rows:
            with store.write():
                tree.children.append(row)
        rows[0]["n"].append("before the block")
        rows[1]["n"].append("before the block")
        with contextlib.suppress(LookupError), store.write():
            assert tree.children[1] is rows[1]
            tree.children[2]["n"].append("undone")
            raise LookupError
        with store.write():
            tree.children[3]["n"].append("in the block")
        with everheap.open(store.path, "r") as other:
            assert other["tree"].children[3] == {"n": [3, "in the block"]}

    store["tree"] = Tree()
    store["tree"].do(work)
    lengths = [len(row["n"]) for row in store["tree"].children[:5]]
    assert lengths == [2, 2, 1, 2, 1]


def test_a_long_method_lets_go_of_cycles(stored):
    def work(tree):
        alive = weakref.WeakSet()
        for _ in range(1000):
            parent = tree.current = Tree()
            parent.children.append(parent)
            alive.add(parent)
        gc.collect()
        return len(alive)

    assert stored(Tree()).do(work) < 300


def test_an_original_cannot_change_its_class_any_more_than_a_view(stored):
    class Shrub(Tree):
        pass

    def change(tree):
        child = tree.child = Tree()
        child.height, child.__class__ = 2, Shrub

    def roll_back(tree):
        child = tree.child = Tree()
        with contextlib.suppress(KeyError), everheap.store_of(tree).write():
            child.__class__ = Shrub
            raise KeyError
        return child.__class__

    tree = stored(Tree())
    with pytest.raises(TypeError, match="cannot change its class"):
        tree.do(change)
    assert (tree.child.__class__, tree.child.height) == (Tree, 2)
    assert tree.do(roll_back) is Tree


def test_what_cannot_be_stored_does_not_cost_the_other_changes(stored, tmp_path):
    def work(tree):
        good, bad = tree.good, tree.bad = [], [0]
        good.append(1)
        for other in (good, foreign):
            with pytest.raises(TypeError):
                tree.other = [other, threading.Lock()]
        bad.append(threading.Lock())

    foreign = everheap.open(tmp_path / "other").setdefault("a", [])
    tree = stored(Tree())
    with pytest.raises(TypeError, match="lock"):
        tree.do(work)
    assert (tree.good, tree.bad) == ([1], [0])


class Decorator:
    def __init__(self, function):
        self.function = function

    def __get__(self, instance, owner):
        return functools.partial(self.function, instance)


class Job:
    def numbers(self):
        seen = self.seen = []
        try:
            while True:
                self.length = len(seen)
                seen.append((yield seen))
        finally:
            seen.append("closed")

    @contextlib.contextmanager
    def session(self):
        notes = self.notes = {}
        try:
            yield notes
        except LookupError:
            notes["failed"] = dict(notes)

    @contextlib.asynccontextmanager
    async def attempt(self):
        steps = self.steps = []
        yield steps
        await asyncio.sleep(0)
        steps.append(len(steps))

    async def check(self, errors, name):
        await asyncio.sleep(0)
        errors.append(name)
        await asyncio.sleep(0)
        self.errors.append(name.upper())

    async def check_all(self):
        errors = self.errors = []
        await asyncio.gather(self.check(errors, "a"), self.check(errors, "b"))
        return errors, len(errors)

    async def count(self):
        async def twice():
            await asyncio.sleep(0)
            counts["n"] += 1
            self.counts["n"] += 1

        counts = self.counts = {"n": 0}
        await asyncio.gather(twice(), twice(), twice())

    async def endless(self):
        state = self.state = {}
        try:
            yield
        finally:
            await asyncio.sleep(0)
            state["closed"] = True

    def fill(self, value):
        items = self.items = []
        items.append(value)

    cached = functools.cache(fill)
    decorated = Decorator(fill)
    partly = functools.partialmethod(fill, 1)
    dispatched = functools.singledispatchmethod(fill)


def test_a_generator_and_its_consumer_share_what_it_stored(stored):
    job = stored(Job())
    numbers = job.numbers()
    assert inspect.isgeneratorfunction(job.numbers) and inspect.isgenerator(numbers)
    assert next(numbers) is job.seen
    job.seen.append("outside")
    numbers.send(1)
    assert in_child(lambda: list(job.seen)) == ["outside", 1]
    in_child(lambda: job.seen.insert(0, "another process"))
    numbers.send(2)
    assert job.length == 4
    with contextlib.suppress(LookupError), everheap.store_of(job).write():
        numbers.send("undone")
        raise LookupError
    del numbers
    assert job.seen == ["another process", "outside", 1, 2, "closed"]


def test_a_context_manager_and_its_body_do_too(stored):
    job = stored(Job())
    with job.session() as notes:
        notes["a"] = 1
        raise LookupError
    assert notes is job.notes and notes == {"a": 1, "failed": {"a": 1}}

    async def main():
        async with job.attempt() as steps:
            steps.append("body")

    asyncio.run(main())
    assert job.steps == ["body", 1]


def test_the_tasks_of_a_coroutine_share_its_objects(stored):
    job = stored(Job())
    errors, count = asyncio.run(job.check_all())
    assert errors is job.errors and (errors, count) == (["a", "b", "A", "B"], 4)
    asyncio.run(job.count())
    assert job.counts == {"n": 6}


def test_a_coroutine_with_changes_can_wait_for_another_tasks_block(store):
    async def hold():
        async with store.write():
            await asyncio.sleep(0.01)

    class Patient:
        async def work(self):
            items = self.items = []
            holder = asyncio.create_task(hold())
            await asyncio.sleep(0)
            items.append(1)
            async with store.write():
                items.append(2)
            await holder

    store["patient"] = Patient()
    asyncio.run(store["patient"].work())
    assert store["patient"].items == [1, 2]


def test_the_event_loop_cancels_and_closes_methods_quietly(stored, caplog):
    job, kept = stored(Job()), []

    async def main():
        asyncio.create_task(job.check_all()).cancel()
        kept.append(job.endless())
        await anext(kept[0])

    with warnings.catch_warnings(record=True, action="always") as seen:
        asyncio.run(main())
        gc.collect()
    assert job.state == {"closed": True} and not seen and not caplog.records
    with pytest.warns(RuntimeWarning, match="Job.check_all' was never awaited") as seen:
        job.check_all()
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("cached", [1]), ("partly", []), ("dispatched", [1]), ("decorated", [1])],
)
def test_what_a_descriptor_makes_is_a_method(stored, name, arguments):
    job = stored(Job())
    getattr(job, name)(*arguments)
    assert job.items == [1]
    job.cached.cache_clear()


def test_what_a_method_rolled_back_is_stored_afresh(stored):
    def work(tree):
        plain = [1]
        with contextlib.suppress(LookupError), everheap.store_of(tree).write():
            tree.value = plain
            raise LookupError
        plain.append(2)
        tree.value = plain
        plain.append(3)

    tree = stored(Tree())
    tree.do(work)
    assert tree.value == [1, 2, 3]


def test_a_long_method_lets_go_of_what_it_is_done_with(stored):
    def work(tree):
        alive = weakref.WeakSet()
        tree.numbers = numbers = []
        for number in range(1500):
            child = Tree()
            tree.attach(child)
            child.children.append(number)
            numbers.append(number)
            alive.add(child)
        return len(alive)

    tree = stored(Tree())
    assert tree.do(work) < 500
    assert [child.children[0] for child in tree.children] == tree.numbers == list(range(1500))


def test_generic_classes_and_coroutines(stored):
    class Box(typing.Generic[typing.AnyStr]):
        async def fill(self):
            self.item = "full"

    box = stored(Box[str]())
    assert inspect.iscoroutinefunction(box.fill)
    asyncio.run(box.fill())
    assert vars(box) == {"item": "full"}


def test_a_cached_property_is_stored_when_it_can_be(store):
    plain = Tree()
    plain.log.append("kept")
    assert plain.pattern.match("a")
    store.update(used=plain, fresh=Tree())
    assert store["used"].log == ["kept"] and store["used"].pattern.match("a")
    with store.read():
        assert store["fresh"].log == [] and "log" not in vars(store["fresh"])
    store["fresh"].log.append("first")
    assert store["fresh"].log == ["first"]


@pytest.mark.parametrize("kind", [networkx.Graph, networkx.DiGraph, networkx.MultiGraph])
def test_networkx_changes_a_stored_graph_as_it_does_a_plain_one(store, path, kind):
    def change(graph):
        graph.add_node("a", colour="red")
        graph.add_edge("a", 0, weight=2)
        graph.add_edges_from([(3, "b", {"weight": 5})])
        graph.add_edge(0, "a", label="back")
        graph.remove_node(1)

    plain = networkx.path_graph(4, kind)
    assert len(plain.edges) == 3 and plain.degree[1] == 2
    store["graph"] = plain
    change(plain)
    change(store["graph"])
    assert networkx.utils.graphs_equal(everheap.detach(store["graph"]), plain)
    with everheap.open(path, "r") as reader:
        graph = reader["graph"]
        assert list(graph.edges(data=True)) == list(plain.edges(data=True))
        assert dict(graph.degree) == dict(plain.degree) and graph.nodes["a"] == {"colour": "red"}
        assert networkx.shortest_path(graph, 2, "b", "weight") == [2, 3, "b"]


class Lazy:
    """Fills in an attribute when it is first compared or shown."""

    def __init__(self):
        self.label = None

    def __repr__(self):
        if self.label is None:
            self.label = "worked out"
        return self.label

    def __eq__(self, other):
        return repr(self) == other


@pytest.mark.parametrize(
    "look",
    [
        lambda view: repr(view) == "[worked out, worked out]",
        lambda view: view == ["worked out"] * 2,
        lambda view: "other" not in view,
    ],
)
def test_code_run_by_a_read_may_write_but_not_inside_read(store, look):
    store["a"] = [Lazy(), Lazy()]
    with store.read(), pytest.raises(everheap.ReadOnlyError):
        look(store["a"])
    with contextlib.suppress(LookupError), store.write():
        assert look(store["a"])
        raise LookupError
    assert store["a"][1].label is None
    assert look(store["a"]) and store["a"][1].label == "worked out"


class Meddler:
    """Has another process free its neighbours when it is first compared."""

    interference = None

    def __init__(self, name):
        self.name = name

    def __hash__(self):
        return 0

    def __eq__(self, other):
        interference, Meddler.interference = Meddler.interference, None
        if interference:
            in_child(interference)
        return self.name == other.name


@pytest.mark.parametrize("kind", [list, set])
def test_comparisons_within_a_search_see_its_snapshot(store, path, kind):
    def interfere():
        with everheap.open(path, sync=False) as other:
            other["a"].clear()

    store["a"] = kind(map(Meddler, "abc"))
    Meddler.interference = interfere
    assert Meddler("missing") not in store["a"] and len(store["a"]) == 0
