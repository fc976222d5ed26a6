"""read() and write(), and who they belong to."""

import asyncio
import collections
import contextlib
import gc
import os
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest
from bystanders import PATIENCE, Child, another_writer, in_child

import everheap


class Undo(Exception):
    pass


def in_thread(work):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def test_changes_appear_together_at_the_end(store):
    store.update(a=1, b=0)
    with store.write():
        store["a"] -= 1
        store["b"] += 1
        assert in_child(lambda: dict(store)) == in_thread(lambda: dict(store)) == {"a": 1, "b": 0}
    assert in_child(lambda: dict(store)) == {"a": 0, "b": 1}


def test_an_inner_block_rolls_back_alone(store):
    with store.write():
        store["list"] = [1]
        with contextlib.suppress(Undo), store.write():
            store["list"].append(2)
            with store.write():
                store["inner"] = 3
            raise Undo
        store["list"].append(4)
    assert store == {"list": [1, 4]}


@pytest.mark.parametrize("nested", [False, True])
def test_views_of_what_a_rollback_undid_are_stale(store, nested):
    with store.write() if nested else contextlib.nullcontext():
        with contextlib.suppress(Undo), store.write():
            store["a"] = [["undone"]]
            undone = store["a"], store["a"][0]
            raise Undo
        store["a"] = [["in the same place"]]
        for view in undone:
            with pytest.raises(everheap.StaleError):
                view[0]
    assert store["a"] is not undone[0]


def test_a_read_block_sees_one_snapshot_and_changes_nothing(store):
    store["a"] = [1]
    with store.read():
        view = store["a"]
        in_child(lambda: store["a"].append(2))
        in_thread(lambda: store.update(b=1))
        assert view == [1] and "b" not in store
        for change in (view.pop, store.write().__enter__):
            with pytest.raises(everheap.ReadOnlyError, match=r"inside read\(\)"):
                change()
    assert view == [1, 2]


def test_a_read_block_inside_a_write_sees_its_changes(store):
    with store.write():
        store["a"] = 1
        with store.read():
            assert store["a"] == 1
            with pytest.raises(everheap.ReadOnlyError):
                store["a"] = 2
        store["a"] = 3
    assert store["a"] == 3


def test_a_writer_times_out_and_a_reader_does_not_wait(store):
    store["a"] = 1
    with another_writer(store):
        assert store["a"] == 1
        for timeout in (0, 0.15):
            with pytest.raises(everheap.BusyError, match="timed out"), store.write(timeout=timeout):
                pytest.fail("two writers")


def test_no_update_is_lost_among_threads_and_processes(store):
    store["counts"] = {"a": 0, "b": 0}
    counts = store["counts"]

    def count(_):
        for _ in range(200):
            with store.write():
                counts["a"] += 1
                counts["b"] += 1
            with store.read():
                assert counts["a"] == counts["b"]

    with Child(count) as first, Child(count) as second, ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(4)))
        first.finish()
        second.finish()
    assert counts == {"a": 1200, "b": 1200}


def test_each_queued_job_is_taken_once(stored):
    queue = stored([{"job": number} for number in range(600)])

    def take(pipe):
        taken = []
        with contextlib.suppress(IndexError):
            while True:
                taken.append(queue.pop(0)["job"])
        pipe.send(taken)

    with Child(take) as first, Child(take) as second, Child(take) as third:
        assert sorted(first.receive() + second.receive() + third.receive()) == list(range(600))


def test_a_block_belongs_to_its_task(store):
    store["a"] = 0

    async def bystander():
        assert store["a"] == 0
        with pytest.raises(everheap.BusyError, match="async with"):
            store["a"] = 2

    async def main():
        with store.write():
            store["a"] = 1
            await asyncio.create_task(bystander())
            assert await asyncio.to_thread(store.get, "a") == 0
            assert store["a"] == 1

    asyncio.run(main())
    assert store["a"] == 1


def test_tasks_hold_different_snapshots_at_once(store):
    async def reader(number):
        store["a"] = number
        async with store.read():
            await asyncio.sleep(0)
            return store["a"]

    async def main():
        return await asyncio.gather(*map(reader, range(5)))

    assert asyncio.run(main()) == list(range(5))


def test_async_writers_take_turns_and_cancelling_rolls_back(store):
    store["count"] = 0

    async def add(pause):
        async with store.write():
            count = store["count"]
            store["count"] = -100
            await asyncio.sleep(pause)
            store["count"] = count + 1

    async def main():
        stuck = asyncio.create_task(add(PATIENCE))
        await asyncio.sleep(0)
        with pytest.raises(everheap.BusyError, match="timed out"):
            async with store.write(timeout=0.01):
                pytest.fail("two writers")
        stuck.cancel()
        await asyncio.gather(*(add(0) for _ in range(10)))

    asyncio.run(main())
    assert store["count"] == 10


def test_generators_may_end_their_read_blocks_in_any_order(store):
    store["a"] = 0

    def watch():
        with store.read():
            yield store["a"]
            yield store["a"]

    first, second = watch(), watch()
    assert (next(first), next(second)) == (0, 0)
    in_thread(lambda: store.update(a=1))
    first.close()
    assert list(second) == [0]
    assert store["a"] == 1


def test_a_write_block_that_outlives_its_outer_one_is_undone_loudly(store):
    def linger():
        with store.write():
            store["inner"] = 1
            yield

    with store.write():
        store["outer"] = 1
        lingering = linger()
        next(lingering)
    with pytest.raises(everheap.Error, match="undone"):
        next(lingering)
    assert list(store) == ["outer"]


def test_closing_inside_a_write_block_is_loud(store, path):
    with pytest.raises(everheap.ClosedError, match="undone"), store.write():
        store["a"] = 1
        with pytest.warns(everheap.LostChangeWarning, match="closed while"):
            store.close()
    assert not everheap.open(path)


@pytest.mark.parametrize("ending", ["close", "drop", "outer commit"])
@pytest.mark.parametrize("changed", [False, True])
def test_a_suspended_block_is_not_dropped_in_silence(store, path, ending, changed):
    def numbers():
        with store.write():
            yield 1

    with warnings.catch_warnings(record=True, action="always") as seen:
        with store.write() if ending == "outer commit" else contextlib.nullcontext():
            suspended = numbers()
            next(suspended)
            if changed:
                store["unrelated"] = 1
        if ending == "close":
            store.close()
        del suspended
    assert [(w.category, w.filename) for w in seen] == [
        (everheap.LostChangeWarning, __file__)
    ] * changed
    assert not everheap.open(path)


def test_copying_inside_a_write_block_is_refused_in_pythons_words(store, tmp_path):
    with store.write(), pytest.raises(everheap.Error, match=r"^copy_to\(\).*write\(\)"):
        store.copy_to(tmp_path / "copy")


def test_a_block_that_is_waiting_cannot_be_entered_again(store):
    block = store.write()
    with another_writer(store) as holder, ThreadPoolExecutor(2) as pool:
        attempts = [pool.submit(block.__enter__) for _ in range(2)]
        with pytest.raises(RuntimeError, match="one 'with' block"):
            next(as_completed(attempts)).result()
        holder.kill()
    block.__exit__(None, None, None)


def test_an_abandoned_block_gives_up_the_lock(store):
    block = store.write()
    block.__enter__()
    store["a"] = 1
    with pytest.raises(RuntimeError):
        block.__enter__()
    with pytest.warns(everheap.LostChangeWarning, match="unfinished"):
        del block
    assert in_thread(lambda: store.setdefault("a", 2)) == 2


def test_code_run_by_an_operation_joins_its_transaction(store):
    class Tracked:
        pass

    def encode(_):
        store["encoded"] = True
        with pytest.raises(everheap.BusyError, match="middle of another"):
            store.collect()
        return 0

    everheap.register(Tracked, encode=encode, decode=lambda _: Tracked())
    with pytest.raises(TypeError):
        store["a"] = [Tracked(), threading.Lock()]
    assert not store
    store["a"] = [Tracked()]
    assert store["encoded"]


@pytest.mark.parametrize("waiting_for", ["lock", "commit", "nothing"])
def test_ctrl_c_is_prompt_and_leaves_the_store_free(store, waiting_for):
    def victim(pipe):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            threading.Timer(0.05, os.kill, [os.getpid(), signal.SIGINT]).start()
            if waiting_for == "commit":
                store.wait(store.version)
            with store.write():
                while True:
                    store["a"] = [1]
        except KeyboardInterrupt:
            pipe.send("interrupted")
            pipe.recv()

    blocker = another_writer(store) if waiting_for == "lock" else contextlib.nullcontext()
    with blocker as holder, Child(victim) as child:
        assert child.receive() == "interrupted"
        if holder:
            holder.kill()
        with store.write(timeout=PATIENCE):
            assert "a" not in store


def test_ctrl_c_stops_one_long_assignment(store):
    def work():
        rows = [[] for _ in range(3_000_000)]
        signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.005)
        with pytest.raises(KeyboardInterrupt):
            store["rows"] = rows

    in_child(work)
    assert "rows" not in store


def test_no_wait_holds_the_gil(store):
    seen = store.version
    with another_writer(store) as holder, ThreadPoolExecutor(2) as pool:
        waits = [pool.submit(store.update, a=1), pool.submit(store.wait, seen)]
        # This thread must run for the others ever to finish.
        threading.Event().wait(0.05)
        assert not any(wait.done() for wait in waits)
        holder.pipe.send("let go")
        assert [wait.result() for wait in waits] == [None, True]


def test_finalizers_and_other_threads_may_use_the_store_at_any_allocation(store):
    store.update(log=[], work={})
    log, work = store["log"], store["work"]
    made = []

    class Litter:
        def __init__(self):
            self.cycle = self
            made.append(None)

        def __del__(self):
            log.append([len(everheap.detach(work))])

    def churn(name):
        for number in range(60):
            Litter()
            work[name] = [({(number, 2.5): {frozenset({2**70})}},), collections.deque([number])]
            Litter()
            assert work[name][1] in work[name] and repr(work[name])
            Litter()
            assert everheap.detach(work.pop(name))[1].pop() == number

    thresholds, interval = gc.get_threshold(), sys.getswitchinterval()
    gc.set_threshold(3, 1, 10**6)
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(churn, "abc"))
    finally:
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)
    gc.collect()
    assert len(log) == len(made) == 540
