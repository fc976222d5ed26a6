"""`await store.changed(seen)`."""

import asyncio
import threading

import pytest
from bystanders import PATIENCE, check, fresh_python, in_child, report

import everheap
from everheap import _waiters


def run(main):
    return asyncio.run(asyncio.wait_for(main, PATIENCE))


def helpers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("everheap")]


def assert_helpers_end():
    for thread in helpers():
        thread.join(PATIENCE)
    assert not helpers()


async def waiting(store, *versions):
    """Tasks that have gone to sleep."""
    tasks = [asyncio.create_task(store.changed(seen)) for seen in versions]
    for _ in range(3):
        await asyncio.sleep(0)
    assert not any(task.done() for task in tasks)
    return tasks


def commit_elsewhere(store):
    in_child(lambda: store.update(n=store.version))


def test_thousands_of_tasks_share_one_thread_and_each_waits_for_its_own_version(store):
    async def main():
        before = threading.active_count()
        *tasks, later = await waiting(store, *[0] * 5000, 1)
        assert threading.active_count() <= before + 1
        commit_elsewhere(store)
        assert await asyncio.gather(*tasks) == [1] * 5000
        assert not later.done()
        store["own"] = 1
        assert await later == 2

    run(main())
    assert_helpers_end()


def test_a_commit_or_a_close_wakes_it_without_polling(path, monkeypatch):
    monkeypatch.setattr(_waiters, "_LINGER_SECONDS", 10 * PATIENCE)

    async def main(store):
        first, second = await waiting(store, 0, 1)
        commit_elsewhere(store)
        assert await first == 1
        store.close()
        assert not helpers()
        for late in (second, store.changed(0)):
            with pytest.raises(everheap.ClosedError):
                await late

    with everheap.open(path, sync=False) as store:
        run(main(store))


def test_cancelling_ends_one_wait_and_the_last_ends_the_thread(store):
    async def main():
        (other,) = await waiting(store, 0)
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.01):
                await store.changed(0)
        commit_elsewhere(store)
        assert await other == 1
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(store.changed(1), 0.01)
        assert_helpers_end()

    run(main())


def test_a_loop_that_is_closed_with_a_task_waiting_ends_the_thread(store):
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)
    loop.run_until_complete(waiting(store, 0))
    assert helpers()
    loop.close()
    assert_helpers_end()


def test_a_past_version_returns_at_once_but_lets_other_tasks_run(store):
    async def main():
        ran = []
        asyncio.get_running_loop().call_soon(ran.append, True)
        return await store.changed(0), list(ran)

    store.update(a=1)
    store.update(a=2)
    assert run(main()) == (2, [True])


@pytest.mark.parametrize(
    ("seen", "error"), [(-1, ValueError), (2**64, ValueError), (1.0, TypeError), (None, TypeError)]
)
def test_what_is_no_version_is_refused(store, seen, error):
    with pytest.raises(error):
        run(store.changed(seen))


def test_it_sees_past_a_snapshot_and_refuses_to_wait_for_its_own_write(store):
    async def main():
        with store.read():
            commit_elsewhere(store)
            assert (await store.changed(0), store.version) == (1, 0)
        async with store.write():
            with pytest.raises(everheap.BusyError):
                await store.changed(1)

    run(main())


def test_a_follower_misses_no_commit(store, path):
    """Each commit waits for the answer to the last, so one lost wake-up would hang both."""

    async def play(store, turn):
        while turn < 600:
            if turn:
                assert await store.changed(turn - 1) == turn
            store["turn"] = turn
            turn += 2

    other = threading.Thread(target=run, args=(play(store, 1),))
    other.start()
    run(play(store, 0))
    other.join()
    with everheap.open(path, "r") as reader:
        assert run(reader.changed(599)) == 600


def test_a_child_forked_while_tasks_wait_has_its_own(store):
    async def in_the_child():
        (task,) = await waiting(store, 0)
        store["a"] = 1
        return await task

    async def main():
        (task,) = await waiting(store, 0)
        assert in_child(lambda: run(in_the_child())) == 1
        assert await task == 1

    run(main())


def test_a_program_ends_while_a_daemon_threads_task_waits(store, path):
    fresh_python(
        path,
        """
        import asyncio, threading, time
        threading.Thread(target=asyncio.run, args=(store.changed(0),), daemon=True).start()
        while threading.active_count() < 3:
            time.sleep(0.001)
        """,
    )


def test_a_cancelled_wait_does_not_keep_the_store_from_closing_at_exit(path):
    everheap.open(path).close()
    fresh_python(
        path,
        """
        import asyncio, contextlib
        store["a"] = 1
        with contextlib.suppress(TimeoutError):
            asyncio.run(asyncio.wait_for(store.changed(1), 0.01))
        """,
    )
    assert report("stat", path)["unapplied_bytes"] == 0
    check(path)


@pytest.mark.slow
def test_it_works_in_trio(store):
    import trio
    import trio.testing

    async def follow(seen):
        seen.append(await store.changed(0))

    async def main():
        seen = []
        with trio.move_on_after(0.01):
            await follow(seen)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(follow, seen)
            await trio.testing.wait_all_tasks_blocked()
            commit_elsewhere(store)
        return seen

    assert trio.run(main) == [1]
    assert_helpers_end()
