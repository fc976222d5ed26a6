"""The tasks that await a store's next commit.

One thread sleeps in the library for all of them, whatever their event loops, and ends when none is
left. A task is listed before it looks at the version, and the thread looks at the version before
the list, so one of the two sees each commit.
"""

import copy
import threading
from typing import Any

from everheap import _core, _tasks

# A commit or a close wakes the thread at once. It takes this long to find that nobody waits.
_LINGER_SECONDS = 0.1


class _Waiter:
    __slots__ = ("event", "outcome", "seen")
    outcome: int | Exception

    def __init__(self, seen: int) -> None:
        self.seen, self.event = seen, _tasks.new_event()


class Waiters:
    """Those of one store. It refers to the store only from the thread, and so makes no cycle."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Also for a forked child, which has neither its parent's thread nor its event loops."""
        # Python's collector may end a task, and so come here, while the lock is held.
        self._lock = threading.RLock()
        self._by_loop: dict[Any, dict[_Waiter, None]] = {}
        self._thread: threading.Thread | None = None

    async def wait(self, store: _core.Store, seen: int) -> int:
        # A task that follows a busy writer would otherwise never let the others run.
        await _tasks.pause(0)
        loop, waiter = _tasks.running_loop(), _Waiter(seen)
        try:
            with self._lock:
                self._by_loop.setdefault(loop, {})[waiter] = None
            if (version := store._latest_version()) > seen:
                return version
            self._start(store)
            await waiter.event.wait()
        finally:
            self._remove(loop, [waiter])
        if isinstance(waiter.outcome, Exception):
            raise copy.copy(waiter.outcome)
        return waiter.outcome

    def let_thread_end(self, store: _core.Store) -> None:
        """Wait for a thread that has no more to do, since it holds the store and its files."""
        thread = self._thread
        needed = self._by_loop and store._is_open
        if thread and not needed and thread.is_alive() and thread is not threading.current_thread():
            thread.join(10 * _LINGER_SECONDS)

    def _start(self, store: _core.Store) -> None:
        with self._lock:
            if self._thread is None:
                thread = threading.Thread(
                    target=self._run, args=(store,), name="everheap changed()", daemon=True
                )
                thread.start()
                self._thread = thread

    def _remove(self, loop: Any, waiters: list[_Waiter]) -> None:
        with self._lock:
            listed = self._by_loop.get(loop, {})
            for waiter in waiters:
                listed.pop(waiter, None)
            if not listed:
                self._by_loop.pop(loop, None)

    def _run(self, store: _core.Store) -> None:
        version = None
        while self._is_needed():
            try:
                if version is None or store._wait(version, _LINGER_SECONDS):
                    version = store._latest_version()
                    self._wake(version)
            except Exception as error:
                self._wake(error.with_traceback(None))

    def _is_needed(self) -> bool:
        with self._lock:
            for loop in filter(_tasks.has_ended, self._by_loop.copy()):
                self._by_loop.pop(loop, None)
            if not self._by_loop:
                self._thread = None
            return self._thread is not None

    def _wake(self, outcome: int | Exception) -> None:
        for loop, listed in self._by_loop.copy().items():
            due = [
                each
                for each in listed.copy()
                if isinstance(outcome, Exception) or each.seen < outcome
            ]
            if due:
                self._remove(loop, due)
                _tasks.call_in(loop, _deliver, due, outcome)


def _deliver(waiters: list[_Waiter], outcome: int | Exception) -> None:
    for waiter in waiters:
        waiter.outcome = outcome
        waiter.event.set()
