"""Fork, and stores and views sent through multiprocessing."""

import collections
import contextlib
import dataclasses
import multiprocessing
import os
import pickle
import shutil
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.reduction import ForkingPickler

import pytest
from bystanders import PATIENCE, Child, in_child

import everheap


@dataclasses.dataclass
class Tally:
    count: int = 0

    def add(self):
        self.count += 1


def visit(store, node):
    with store.write():
        node["visits"].append(os.getpid())
        store["total"] += 1
    return node


def add_to(tally, queue):
    tally.add()
    queue.appendleft(tally.count)


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_stores_and_views_cross_pools_by_reference(store, method):
    store.update(nodes=[{"visits": []} for _ in range(8)], total=0)
    store.update(tally=Tally(), queue=collections.deque())
    nodes = store["nodes"][:]
    context = multiprocessing.get_context(method)
    with ProcessPoolExecutor(2, context) as pool:
        returned = list(pool.map(visit, [store] * 8, nodes))
    with context.Pool(1) as pool:
        pool.apply(add_to, (store["tally"], store["queue"]))
    assert list(map(id, returned)) == list(map(id, nodes))
    assert all(len(node["visits"]) == 1 and node["visits"] != [os.getpid()] for node in nodes)
    assert (store["total"], store["tally"], list(store["queue"])) == (8, Tally(1), [1])


def test_a_message_does_not_grow_with_the_data(store):
    store["a"] = [1]
    before = [len(ForkingPickler.dumps(subject)) for subject in (store, store["a"])]
    store["a"].extend(range(100_000))
    assert [len(ForkingPickler.dumps(subject)) for subject in (store, store["a"])] == before
    assert max(before) < 400 + len(store.path)


def test_a_read_only_store_arrives_read_only(store, path):
    store["a"] = [1]
    with everheap.open(path, "r") as reader:
        message = ForkingPickler.dumps(reader["a"])
    with pytest.raises(everheap.ReadOnlyError):
        pickle.loads(message).append(2)


@pytest.mark.parametrize("fate", ["could not be opened", "replaced"])
def test_a_view_whose_store_is_gone_arrives_and_then_says_why(path, fate):
    with everheap.open(path) as store:
        store["a"] = [1]
        message = ForkingPickler.dumps(store["a"])
    shutil.rmtree(path)
    if fate == "replaced":
        everheap.open(path)["a"] = [2]
    view = pickle.loads(message)
    with pytest.raises(everheap.ClosedError, match=fate):
        view[0]


def test_a_child_inherits_views_but_no_transaction(store):
    store["a"] = [1]
    view = store["a"]
    parent, status = os.getpid(), 1
    try:
        with store.write():
            view.append(2)
            if child := os.fork():
                assert os.waitpid(child, 0)[1] == 0
                assert in_child(lambda: list(view)) == [1]
            else:
                assert view == [1]
                with pytest.raises(everheap.BusyError, match="timed out"):
                    store.write(timeout=0).__enter__()
        # The child has left the parent's block, which must have neither committed nor aborted.
        status = 0
    finally:
        if os.getpid() != parent:
            os._exit(status)
    assert view == [1, 2]


def test_forking_while_another_thread_writes(stored):
    view = stored({"thread": [], "children": []})
    stop = threading.Event()

    def write():
        while not stop.is_set():
            view["thread"] = [len(view["children"])] * 10

    writer = threading.Thread(target=write)
    writer.start()
    try:
        for number in range(15):
            in_child(lambda: view["children"].append(number))  # noqa: B023
    finally:
        stop.set()
        writer.join()
    assert view["children"] == list(range(15))


def test_a_child_goes_on_when_its_parent_dies_holding_the_lock(store):
    store["a"] = []

    def parent(pipe):
        view = store["a"]
        with store.write():
            view.append("never committed")
            if os.fork() == 0:
                with contextlib.suppress(BaseException):
                    pipe.send("forked")
                    with store.write(timeout=PATIENCE):
                        view.append("orphan")
                    pipe.send("written")
                os._exit(0)
            threading.Event().wait()

    with Child(parent) as child:
        assert child.receive() == "forked"
        child.process.kill()
        assert child.receive() == "written"
    assert store["a"] == ["orphan"]


def test_a_child_that_closes_or_dies_takes_nothing_from_its_parent(store):
    store["queue"] = [[1]]
    kept = store["queue"].pop()
    in_child(store.close)

    def die_writing(pipe):
        with store.write():
            kept.append("never committed")
            pipe.send("writing")
            pipe.recv()

    with Child(die_writing) as child:
        child.receive()
    kept.append(2)
    assert kept == [1, 2]
