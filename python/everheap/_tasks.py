"""Who is running: which task or greenlet, and whether the program has ended."""

import sys
import threading
import weakref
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


async def pause(seconds: float) -> None:
    library: Any = sys.modules["trio" if _trio_task() else "asyncio"]
    await library.sleep(seconds)


def is_exiting() -> bool:
    """Whether this is an exit handler, so that only daemon threads run beside it."""
    main = threading.main_thread()
    if main.ident != threading.get_ident() or main.is_alive():
        return False
    return all(thread.daemon or thread is main for thread in threading.enumerate())
