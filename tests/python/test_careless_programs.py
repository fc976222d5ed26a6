"""Closed descriptors, moved and deleted stores, and dropped privileges, as Python meets them."""

import ctypes
import errno
import os
import resource
import shutil
import sys
import tempfile
import textwrap
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy
import pytest
from bystanders import (
    COMMAND,
    FORK,
    PATIENCE,
    ROOT,
    Child,
    check,
    fresh_python,
    in_child,
    report,
    run,
)

import everheap

NOBODY = 65534

as_root = pytest.mark.skipif(os.getuid() != 0, reason="needs root")


def program(path, source):
    """Runs `source` in a new interpreter, in the directory of the store `path`."""
    prologue = "import errno, everheap, os, sys\npath = sys.argv[1]\n"
    return run(sys.executable, "-c", prologue + textwrap.dedent(source), path, cwd=path.parent)


def test_a_warning_to_a_closed_stream_does_not_reach_the_store(store, path):
    store["kept"] = [1]
    program(
        path,
        """
        os.closerange(0, 3)
        store = everheap.open(path)
        store["added"] = 2
        for stream in range(3):
            try:
                os.write(stream, b"a warning")
            except OSError:
                continue
            os._exit(1)
        os._exit(0)
        """,
    )
    assert everheap.detach(store) == {"added": 2, "kept": [1]}


def test_a_daemon_that_closes_every_descriptor_is_told_and_can_open_the_store_again(path):
    program(
        path,
        """
        store = everheap.open(path)
        store["a"] = 1
        os.closerange(3, 256)
        files = [open(f"{number}.txt", "w") for number in range(12)]
        for value in (2, "x" * 3_000_000):
            try:
                store["a"] = value
            except OSError as error:
                assert error.errno == errno.EBADF and "open the store again" in str(error)
        store = everheap.open(path)
        store["b"] = store["a"]
        for file in files:
            file.write("mine")
            file.close()
        """,
    )
    assert [file.read_text() for file in path.parent.glob("*.txt")] == ["mine"] * 12
    assert everheap.detach(everheap.open(path)) == {"a": 1, "b": 1}
    check(path)


def test_a_durable_commit_to_a_deleted_store_fails(path):
    store = everheap.open(path)
    shutil.rmtree(path)
    with pytest.raises(FileNotFoundError, match="deleted"):
        store["order"] = 1
    assert "order" not in store
    with pytest.raises(FileNotFoundError, match="deleted"):
        store.close()


def test_a_renamed_store_goes_on_working(path):
    with everheap.open(path) as store:
        moved = path.rename(path.with_name("moved"))
        store["a"] = numpy.arange(5000)
        assert in_child(lambda: store["a"].sum()) == 12_497_500
    assert everheap.open(moved)["a"][-1] == 4999 and not path.exists()


def make_sites(path, *names):
    with everheap.open(path) as store:
        store["sites"] = {name: {"name": name} for name in names}


def test_a_child_forked_after_a_deployment_reads_its_parents_records(path):
    make_sites(path, "north", "south")
    make_sites(path.with_name("new"), "south", "north")
    north = everheap.open(path)["sites"]["north"]
    assert north["name"] == "north"
    old = path.rename(path.with_name("old"))
    path.with_name("new").rename(path)
    assert in_child(lambda: north["name"]) == "north"

    shutil.rmtree(old)
    assert in_child(lambda: north["name"]) == "north"
    with pytest.raises(FileNotFoundError):
        everheap.store_of(north).close()


def test_a_child_that_wakes_after_a_compaction_is_refused(path):
    make_sites(path, "gone", "north", "south")
    store = everheap.open(path)
    del store["sites"]["gone"]
    north = store["sites"]["north"]
    assert north["name"] == "north"

    def read_later(pipe):
        pipe.recv()
        with pytest.raises(OSError, match="replaced") as caught:
            north["name"]
        pipe.send((caught.value.errno, everheap.open(path)["sites"]["north"]["name"]))

    with Child(read_later) as child:
        store.close()
        report("compact", path)
        child.pipe.send("go")
        assert child.receive() == (errno.ESTALE, "north")


def name_of(site):
    return site["name"]


def test_a_pool_that_was_forked_before_a_compaction_takes_new_views(path):
    make_sites(path, "north")
    with everheap.open(path) as store, ProcessPoolExecutor(1, FORK) as pool:
        pool.submit(int).result()
        store.close()
        report("compact", path)
        assert pool.submit(name_of, everheap.open(path)["sites"]["north"]).result() == "north"


def test_the_empty_file_of_mkstemp_becomes_a_store(tmp_path):
    descriptor, path = tempfile.mkstemp(dir=tmp_path)
    os.close(descriptor)
    with pytest.raises(FileNotFoundError, match="empty"):
        everheap.open(path, "r")
    with everheap.open(path) as store:
        store["a"] = 1
    assert everheap.open(path, "r")["a"] == 1 and os.stat(path).st_mode & 0o077 == 0


@as_root
def test_a_server_that_drops_its_privileges_still_checkpoints(path):
    def serve():
        os.umask(0o077)
        store = everheap.open(path, sync=False)
        os.setuid(NOBODY)
        for number in range(500):
            store["a"] = numpy.full(20_000, number)
        return store["a"][-1], in_child(lambda: store.setdefault("b", 2))

    assert in_child(serve) == (499, 2)
    assert (path / "log").stat().st_size < 20_000_000
    assert fresh_python(path, "print(store['a'][0], store['b'])") == "499 2\n"


def test_checkpoints_that_fail_stop_the_writer_and_show_in_stat(store, path):
    store.update(a=bytes(8_000_000), count=[0])

    def write_under_a_limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8192, resource.RLIM_INFINITY))
        del store["a"]
        with pytest.raises(everheap.FullError, match="checkpoints keep failing"):
            store["count"][0] = 1

    assert report("stat", path)["checkpoint_error"] is None
    in_child(write_under_a_limit)
    assert report("stat", path)["checkpoint_error"] == "File too large"
    assert "checkpoints are failing: File too large" in run(COMMAND, "stat", path)
    store["count"][0] += 2
    assert report("stat", path)["checkpoint_error"] is None and store["count"] == [2]


def test_a_thread_that_ends_inside_a_block_does_not_keep_the_lock(store):
    block = store.write()

    def leave_it_open():
        block.__enter__()
        store["lost"] = [1]

    thread = threading.Thread(target=leave_it_open)
    thread.start()
    thread.join()
    with store.write(timeout=PATIENCE):
        store["later"] = [2]
    with pytest.raises(everheap.ClosedError, match="its thread ended"):
        block.__exit__(None, None, None)
    assert everheap.detach(store) == {"later": [2]}


def test_a_second_copy_of_the_library_in_one_process_is_another_user_of_the_store(store, path):
    library = ctypes.CDLL(ROOT / "build" / "lib" / "libeverheap.so")
    other, txn = ctypes.c_void_p(), ctypes.c_void_p()
    busy = 9

    def try_to_write():
        status = library.eh_write_within(other, ctypes.c_double(0), ctypes.byref(txn))
        library.eh_abort(txn)
        return status

    def is_locked():
        with pytest.raises(everheap.BusyError):
            store.write(timeout=0.05).__enter__()

    assert library.eh_open(bytes(path), 0, ctypes.byref(other)) == 0
    assert try_to_write() == 0
    with store.write():
        assert try_to_write() == busy
        assert library.eh_close(other) == 0
        in_child(is_locked)
