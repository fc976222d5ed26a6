"""Kills, full disks, growth, closing under threads, permissions, depth and damage."""

import contextlib
import os
import random
import resource
import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy
import pytest
from bystanders import Child, check, in_child
from xxhash import xxh3_64_intdigest

import everheap

NOBODY = 65534


def test_a_killed_writer_loses_no_acknowledged_commit_and_leaves_none_half_done(store):
    store.update(log=[], total=0)
    chance = random.Random(1)

    def write(pipe):
        while True:
            with store.write():
                store["total"] += 1
                store["log"].append({"number": store["total"], "text": "x" * 3000})
                store["popped"] = [*store.pop("popped", [])[-3:], [1]]
            pipe.send(store["total"])

    def collect(pipe):
        while True:
            # Large enough that checkpoints are frequent too.
            ring = [bytes(300_000)]
            ring.append(ring)
            store["ring"] = ring
            store.collect()

    for _ in range(15):
        with Child(write) as child, Child(collect):
            acknowledged = child.receive()
            time.sleep(chance.random() / 100)
        with contextlib.suppress(EOFError):
            while True:
                acknowledged = child.pipe.recv()
        with store.write():
            assert store["total"] == len(store["log"]) == store["log"][-1]["number"]
            assert acknowledged <= store["total"] <= acknowledged + 1


def test_a_full_disk_is_an_error_and_writing_resumes(store):
    store["old"] = ["safe"]

    def fill():
        # A limit on the size of files is the one kind of full disk that needs no privilege.
        unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (32 << 20, unlimited[1]))
        with pytest.raises(everheap.FullError):
            for number in range(100):
                store[f"filler {number}"] = [bytes([number]) * (1 << 20)]
        with pytest.raises(everheap.FullError), store.write():
            store["old"].append("lost")
            with contextlib.suppress(everheap.FullError):
                store["huge"] = bytes(64 << 20)
        assert store["old"] == ["safe"] and f"filler {number}" not in store
        del store["filler 0"]
        store.collect()
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
        store["huge"] = bytes(64 << 20)

    in_child(fill)
    assert len(store["huge"]) == 64 << 20


def test_views_iterators_and_arrays_survive_a_thousandfold_growth(store, path):
    store["a"] = {"list": [1, 2], "array": numpy.arange(5000)}
    view, values = store["a"], store["a"]["array"]
    keys, items = iter(view), iter(view["list"])
    assert (next(keys), next(items)) == ("list", 1)

    def grow():
        with everheap.open(path, sync=False) as other:
            other["big"] = [bytes([number]) * values.nbytes * 10 for number in range(200)]

    with store.read():
        in_child(grow)
        assert (next(items), "big" in store) == (2, False)
    assert (next(keys), values.sum(), store["big"][199][-1]) == ("array", 12_497_500, 199)


@pytest.mark.parametrize("attempt", range(5))
def test_eight_threads_share_a_store_that_a_ninth_closes(store, path, attempt):
    store["counts"] = {"a": 0, "b": 0, "things": []}
    counts = store["counts"]
    started = threading.Barrier(9)

    def work(number):
        done = 0
        started.wait()
        with pytest.raises(everheap.ClosedError):
            while True:
                if number < 3:
                    with store.write():
                        counts["a"] += 1
                        counts["b"] += 1
                        counts["things"][:] = [[number]]
                    done += 1
                elif number < 7:
                    plain = everheap.detach(counts)
                    assert plain["a"] == plain["b"]
                    time.sleep(0)
                else:
                    store.wait(2**60)
        return done

    with ThreadPoolExecutor(8) as pool:
        results = pool.map(work, range(8))
        started.wait()
        store.wait(store.version + 5 * attempt)
        store.close()
        commits = sum(results)
    with everheap.open(path) as again:
        assert again["counts"]["a"] == again["counts"]["b"] == commits


@pytest.fixture
def public_path():
    with tempfile.TemporaryDirectory() as directory:
        os.chmod(directory, 0o755)
        yield Path(directory, "test.heap")


def as_visitor(path, work):
    """Runs `work` as a user who may read the store's files but not write them."""

    def visit():
        if os.getuid() == 0:
            os.setgid(NOBODY)
            os.setuid(NOBODY)
        with pytest.raises((PermissionError, everheap.ReadOnlyError)):
            everheap.open(path, "w")
        with everheap.open(path, "r") as store:
            return work(store)

    for file in (path, *path.iterdir()):
        file.chmod(0o555 if file.is_dir() else 0o444)
    return in_child(visit)


@pytest.mark.parametrize("crash", [False, True])
def test_read_only_files_read_and_stay_unchanged(public_path, crash):
    def write(pipe):
        store = everheap.open(public_path)
        store["a"] = SimpleNamespace(values=numpy.arange(5000), words=["one"])
        store["a"].words.append("two")
        if not crash:
            store.close()
        pipe.send("written")
        pipe.recv()

    def read(store):
        return list(vars(store["a"])["words"]), store["a"].values.sum()

    def contents():
        return {file.name: file.read_bytes() for file in public_path.iterdir()}

    with Child(write) as writer:
        writer.receive()
    before = contents()
    assert as_visitor(public_path, read) == (["one", "two"], 12_497_500)
    assert contents() == before


def test_a_visitor_beside_a_live_writer_sees_whole_commits(public_path):
    def write(pipe):
        with everheap.open(public_path, sync=False) as store:
            store["pair"] = [[0], [0]]
            pipe.send("ready")
            while True:
                store["pair"][:] = [[store.version] * 50, [store.version] * 50]

    def read(store):
        seen = set()
        while len(seen) < 100:
            first, second = everheap.detach(store["pair"])
            assert first == second
            seen.add(first[0])

    with Child(write) as writer:
        writer.receive()
        as_visitor(public_path, read)


LINKS = 1_000_000
# CPython 3.13 itself needs more, to free a chain of tuples.
STACK_BYTES = 256 << 10 if sys.version_info < (3, 13) else 1 << 20


def on_a_small_stack(work):
    def start():
        threading.stack_size(STACK_BYTES)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(work).result()

    in_child(start)


def unwind(link, follow):
    """Counts the links of a plain chain, freeing them one at a time."""
    count = 0
    while link[0] is not None:
        link[0] = follow(link[0])
        count += 1
    return count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrap", "follow"),
    [
        (lambda rest: [rest], lambda link: link[0]),
        (lambda rest: (1, rest), lambda link: link[1]),
        (lambda rest: {"next": rest}, lambda link: link["next"]),
        (lambda rest: SimpleNamespace(next=rest), lambda link: link.next),
    ],
    ids=["lists", "tuples", "dicts", "instances"],
)
def test_a_long_chain_needs_no_stack(store, wrap, follow):
    def work():
        chain = [None]
        for _ in range(LINKS):
            chain[0] = wrap(chain[0])
        store["first"] = chain
        store["second"] = chain
        if not isinstance(chain[0], SimpleNamespace):
            assert store["first"] == store["second"] and store["first"] == chain
        assert unwind([store["first"][0]], follow) == LINKS
        assert unwind([everheap.detach(store["first"][0])], follow) == LINKS
        unwind(chain, follow)
        store.clear()

    on_a_small_stack(work)


@pytest.mark.slow
def test_a_long_ring_needs_no_stack(store):
    def work():
        first = link = []
        for _ in range(LINKS - 1):
            link = [link]
        first.append(link)
        store["ring"] = link
        store["copy"] = everheap.detach(store["ring"])
        assert store["ring"] == store["copy"]
        store.clear()
        assert store.collect() == 2 * LINKS
        os._exit(0)

    def start(_):
        threading.stack_size(STACK_BYTES)
        threading.Thread(target=work).start()
        threading.Event().wait(100)

    with Child(start) as child:
        child.finish()


def test_showing_a_deep_chain_is_an_error_as_for_a_list(stored):
    chain = []
    for _ in range(20_000):
        chain = [chain]
    with pytest.raises(RecursionError):
        repr(stored(chain))


@pytest.fixture
def closed_store(path):
    with everheap.open(path) as store:
        node = SimpleNamespace(when=range(3), values=numpy.arange(4), tags={"a", (1, 2.5)})
        store["graph"] = {str(number): [number, "é" * number, (node, b"b")] for number in range(40)}
    return path


@pytest.mark.parametrize("damage", ["truncated", "emptied", "another kind of file"])
def test_a_wrecked_heap_is_named_as_such(closed_store, damage):
    heap = closed_store / "heap"
    if damage == "another kind of file":
        heap.write_bytes(b"SQLite format 3\0" * 100_000)
    else:
        os.truncate(heap, 0x6000 if damage == "truncated" else 0)
    with pytest.raises(everheap.CorruptError, match=r"truncated|short|not an? "):
        everheap.open(closed_store, "w")


def test_a_newer_format_is_named_as_such(closed_store):
    with (closed_store / "heap").open("r+b") as heap:
        header = bytearray(heap.read(56))
        header[8] = 7
        heap.seek(0)
        heap.write(header + xxh3_64_intdigest(header).to_bytes(8, "little"))
    with pytest.raises(everheap.Error, match="7") as refusal:
        everheap.open(closed_store, "r")
    assert type(refusal.value) is everheap.Error and "format" in str(refusal.value).split("': ")[1]


def test_a_writer_whose_files_are_deleted_is_told(path):
    store = everheap.open(path, sync=False)
    store["a"] = [1]
    shutil.rmtree(path)
    with pytest.raises(OSError, match=r"deleted|removed"), store:
        store["a"].append(2)


def test_a_copy_under_a_busy_writer_is_of_one_instant(store, tmp_path):
    store.update(total=0, log=[])

    def write(pipe):
        while True:
            with store.write():
                store["total"] += 1
                store["log"].append([store["total"]])

    with Child(write):
        for number in range(3):
            store.wait(store.version + 20)
            store.copy_to(tmp_path / str(number))
            with everheap.open(tmp_path / str(number), "r") as copy:
                assert copy["log"][-1] == [copy["total"]] == [len(copy["log"])]


def test_a_plain_file_is_not_taken_for_a_store(tmp_path):
    (tmp_path / "data.pickle").write_bytes(b"\x80\x05N.")
    with pytest.raises(everheap.CorruptError, match=r"data\.pickle"):
        everheap.open(tmp_path / "data.pickle")


def test_altered_objects_give_errors_and_never_signals(closed_store, tmp_path):
    with everheap.open(closed_store, "r") as store:
        from everheap import _core

        offsets = [_core.handle_of(row)[0] for row in store["graph"].values()]
        offsets += [
            _core.handle_of(view)[0] for view in (store["graph"], store["graph"]["0"][2][0])
        ]

    def read_damaged_copies():
        resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
        chance, errors = random.Random(1), 0
        for _ in range(150):
            copy = shutil.copytree(closed_store, tmp_path / "copy", dirs_exist_ok=True)
            with (copy / "heap").open("r+b") as heap:
                for _ in range(4):
                    heap.seek(chance.choice(offsets) + 8 * chance.randrange(-8, 16))
                    word = chance.choice([0, chance.getrandbits(64), *chance.sample(offsets, 2)])
                    heap.write(word.to_bytes(8, "little"))
            try:
                with everheap.open(copy, "r") as store:
                    repr(everheap.detach(store))
            except (everheap.Error, TypeError):
                errors += 1
        return errors

    assert in_child(read_damaged_copies) > 10
    check(closed_store)
