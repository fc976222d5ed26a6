"""A store that is never closed: collecting by itself, figures for a monitor, and checkpoints."""

import collections
import json
import multiprocessing
import os
import resource
import signal
import threading
from concurrent.futures import ProcessPoolExecutor

import pytest
from bystanders import Child, another_writer, check, in_child, report

import everheap

MIB = 2**20


def cycle(mib):
    graph = {"data": bytes(mib * MIB)}
    graph["self"] = graph
    return graph


def litter(store, mib):
    with store.write():
        store["litter"] = cycle(mib)
        del store["litter"]


def live(store):
    return store.stats()["live_bytes"] // MIB


def test_workers_that_replace_a_cyclic_graph_keep_the_files_level(store, path):
    def replace(pipe):
        for _ in range(50):
            store["graph"] = cycle(3)

    with Child(replace) as first, Child(replace) as second:
        first.finish()
        second.finish()
    assert sum(file.stat().st_size for file in path.iterdir()) < 100e6
    assert store["graph"]["self"] is store["graph"]


def test_the_collection_is_never_part_of_a_block(store):
    with store.write():
        litter(store, 33)
        litter(store, 1)
        assert live(store) == 34
    before = store.version
    with pytest.raises(ZeroDivisionError), store.write(timeout=0):
        store["undone"] = 1
        raise ZeroDivisionError
    assert (live(store), store.version, list(store)) == (0, before + 1, [])


def test_views_of_unreachable_cycles_survive_it(store):
    store["job"] = cycle(1)
    job = store["job"]
    del store["job"]
    litter(store, 33)
    job["self"]["done"] = True
    assert live(store) == 1 and job["done"]


@pytest.mark.parametrize(
    ("wrap", "pop"),
    [
        (lambda job: job, lambda store: store.pop("jobs")),
        (lambda job: job, lambda store: store.popitem()[1]),
        (lambda job: [job], lambda store: store["jobs"].pop()),
        (lambda job: [(1, job)], lambda store: store["jobs"].pop()[1]),
        (lambda job: {"a": job}, lambda store: store["jobs"].pop("a")),
        (lambda job: {"a": job}, lambda store: store["jobs"].popitem()[1]),
        (lambda job: collections.deque([job]), lambda store: store["jobs"].popleft()),
        (lambda job: collections.OrderedDict(a=job), lambda store: store["jobs"].pop("a")),
    ],
)
def test_a_popped_cycle_outlives_another_workers_collection_until_its_view_goes(store, wrap, pop):
    store["jobs"] = wrap(cycle(1))
    job = pop(store)
    with everheap.open(store.path, sync=False) as other:
        litter(other, 33)
        other["next"] = 1
        assert live(store) == 1 and job["self"] is job
        del job
        store["next"] = 2
        other.collect()
    assert live(store) == 0


def collects(store):
    litter(store, 33)
    store["next"] = 1
    return live(store) == 0


@pytest.mark.parametrize("auto_collect", [True, False])
def test_auto_collect_goes_with_a_reference(path, auto_collect):
    context = multiprocessing.get_context("spawn")
    with everheap.open(path, sync=False, auto_collect=auto_collect) as store:
        with ProcessPoolExecutor(1, context) as pool:
            assert pool.submit(collects, store).result() == auto_collect
        assert collects(store) == auto_collect
    assert (report("stat", path)["live_bytes"] < MIB) == auto_collect
    check(path)


def test_a_dry_run_does_not_set_it_off(store, path):
    litter(store, 33)
    before = store.version
    assert report("gc", path, "--dry-run")["collected"] == 1
    assert (store.version, live(store)) == (before, 33)


def test_a_collection_that_cannot_commit_does_not_fail_the_write(store):
    """It would change more counts than the log has room for, and no file may grow."""
    store["kept"] = [[] for _ in range(300_000)]
    with store.write():
        store["litter"] = cycle(33)
        store["litter"]["links"] = store["kept"][:]
        del store["litter"]
    with everheap.open(store.path, auto_collect=False) as other:
        other.checkpoint()

    def write():
        resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB))
        store["small"] = 1

    in_child(write)
    assert store["small"] == 1 and live(store) > 33
    store["small"] = 2
    assert live(store) < 33


def test_stats_are_those_of_the_command(store, path):
    store.update(a=[1, {"b": 2}], c="text")

    def read(pipe):
        with store.read():
            pipe.send(None)
            pipe.recv()

    with Child(read) as reader:
        reader.receive()
        store["later"] = 1
        with another_writer(store) as writer, everheap.open(path, "r") as monitor:
            ours, theirs = monitor.stats(), report("stat", path)
    theirs["processes"].sort(key=lambda process: process["pid"])
    assert json.loads(json.dumps(ours)) == ours == {name: theirs[name] for name in ours}
    assert ours.keys() == theirs.keys()
    assert {process["pid"]: process["state"] for process in ours["processes"]} == {
        os.getpid(): "idle",
        reader.process.pid: "reading",
        writer.process.pid: "writing",
    }
    assert ours["oldest_reader"]["commit_number"] == ours["commit_number"] - 1


def test_stats_in_a_block_are_of_that_block(store):
    with store.write():
        store["a"] = []
        assert store.stats()["names"] == 1
    with store.read():
        in_child(lambda: store.update(b=1))
        assert store.stats()["names"] == 1
    assert store.stats()["names"] == 2


def test_a_checkpoint_empties_the_log_as_far_as_readers_allow(store):
    store["a"] = 1
    with store.read():
        in_child(lambda: store.update(b=1))
        store.checkpoint()
    assert store.stats()["unapplied_bytes"] > 0
    store.checkpoint()
    assert store.stats()["unapplied_bytes"] == 0


def test_a_checkpoint_says_why_it_cannot_run(store, path):
    with store.write(), everheap.open(path, "r") as reader:
        with pytest.raises(everheap.Error, match="before or after write"):
            store.checkpoint()
        with pytest.raises(everheap.ReadOnlyError):
            reader.checkpoint()
    with everheap.open(path) as other, store.write(), pytest.raises(everheap.BusyError):
        other.checkpoint()
    for method in (other.checkpoint, other.stats):
        with pytest.raises(everheap.ClosedError):
            method()


def test_a_checkpoint_that_waits_lets_threads_run_and_heeds_a_signal(store):
    def interrupt(*_):
        raise InterruptedError

    def wait():
        signal.signal(signal.SIGUSR1, interrupt)
        with pytest.raises(InterruptedError):
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGUSR1)).start()
            store.checkpoint()

    with another_writer(store):
        in_child(wait)
