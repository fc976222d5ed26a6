"""Who is running: which task, greenlet or event loop, and whether the program has ended."""

import contextlib
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any

from everheap import _internals


def _asyncio_task() -> object:
    tasks = sys.modules.get("asyncio.tasks")
    loop = hasattr(tasks, "current_task") and _internals.running_loop()
    return tasks.current_task(loop) if tasks and loop else None


def _trio_task() -> object:
    current = getattr(sys.modules.get("trio.lowlevel"), "current_task", None)
    try:
        return current and current()
    except RuntimeError:
        return None


def _greenlet() -> object:
    """A thread's main greenlet is the thread itself, as it was before the module was imported."""
    current = getattr(sys.modules.get("greenlet"), "getcurrent", None)
    return current() if current and current().parent is not None else None


def current_task() -> object:
    """A weak reference to what a block would belong to, or None if that is just the thread."""
    for find in (_asyncio_task, _trio_task, _greenlet):
        if (task := find()) is not None:
            return weakref.ref(task)
    return None


def _library() -> Any:
    return sys.modules["trio" if _trio_task() else "asyncio"]


async def pause(seconds: float) -> None:
    await _library().sleep(seconds)


def new_event() -> Any:
    """What the running task can `await event.wait()` on, until its loop calls `event.set()`."""
    return _library().Event()


def running_loop() -> Any:
    """The event loop of the running task, for the two functions below."""
    if _trio_task():
        return sys.modules["trio.lowlevel"].current_trio_token()
    return _internals.running_loop()


def call_in(loop: Any, function: Callable[..., object], *arguments: object) -> None:
    """From any thread, have a loop call a function, unless it has ended."""
    schedule = getattr(loop, "call_soon_threadsafe", None) or loop.run_sync_soon
    with contextlib.suppress(RuntimeError):
        schedule(function, *arguments)


def has_ended(loop: Any) -> bool:
    """Whether it was closed, which asyncio allows while tasks still wait."""
    return hasattr(loop, "is_closed") and bool(loop.is_closed())


def is_exiting() -> bool:
    """Whether this is an exit handler, so that only daemon threads run beside it."""
    main = threading.main_thread()
    if main.ident != threading.get_ident() or main.is_alive():
        return False
    return all(thread.daemon or thread is main for thread in threading.enumerate())
