"""Keeps an object that no name reaches alive on its way to another process.

A popped object lives only while its own process has a view of it. So the sender puts it in a list,
under a ticket in a private dict of the store. The receiver pops that list, and holds it for as long
as it has the view. A ticket that nobody claims expires.
"""

import collections
import contextlib
import os
import time
import weakref
from collections.abc import Iterator
from typing import Any

from everheap import _core
from everheap._errors import BusyError, Error

_TICKETS = "in transit"
_EXPIRY_SECONDS = 7 * 24 * 3600
# The writer may be a thread that is waiting for this very message.
_PATIENCE_SECONDS = 1
_HELD_MAX = 10_000

# The list that keeps each received object alive, by the id of its view.
_holders: dict[int, _core.View] = {}


class Records:
    """What a store remembers for sending."""

    def __init__(self) -> None:
        self.held: collections.deque[_core.View] = collections.deque(maxlen=_HELD_MAX)
        self.busy_at: int | None = None


@contextlib.contextmanager
def _write(store: Any) -> Iterator[None]:
    """One long block is waited for once."""
    try:
        with store.write(0 if store._transit.busy_at == store.version else _PATIENCE_SECONDS):
            yield
    except BusyError:
        store._transit.busy_at = store.version
        raise


def issue(view: _core.View) -> str | None:
    """The ticket for a view that is being sent, if it needs one and one can be written."""
    if not _core.is_adrift(view):
        return None
    store: Any = _core.store_of(view)
    ticket = os.urandom(8).hex()
    try:
        with _write(store):
            tickets = _core.private_dict(store, _TICKETS, True)
            while tickets and next(iter(tickets.values()))[0] < time.time():
                tickets._pop_end(False)
            tickets[ticket] = [time.time() + _EXPIRY_SECONDS, view]
    except (Error, OSError):
        store._transit.held.append(view)
        return None
    return ticket


def claim(view: _core.View, ticket: str) -> None:
    """If this fails, the ticket goes on keeping the object."""
    store: Any = _core.store_of(view)
    _core.set_adrift(view)
    with contextlib.suppress(Error, OSError):
        with _write(store):
            holder = _core.private_dict(store, _TICKETS, True).pop(ticket, None)
        if holder is not None and _holders.setdefault(id(view), holder) is holder:
            weakref.finalize(view, _holders.pop, id(view)).atexit = False


def forget(store: _core.Store) -> None:
    if tickets := _core.private_dict(store, _TICKETS, False):
        tickets.clear()
