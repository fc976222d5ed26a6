"""Sends stores and views through multiprocessing by reference: a path and a handle.

Unpickling never fails here, since that would kill a pool's worker or hang the pool. A store that
cannot be opened arrives closed, and says why when it is used.
"""

import functools
import multiprocessing
import sys
from multiprocessing.reduction import ForkingPickler
from typing import Any

from everheap import _core, _plans, _registry
from everheap._errors import Error
from everheap._store import Store, stores

# A worker keeps the stores that it was sent open from one task to the next.
_received: dict[tuple[str, bool, bool], Store] = {}


def _settings(store: Store) -> tuple[Any, ...]:
    return store._identity, store._read_only, store._sync


def _send_store(store: Store) -> tuple[Any, ...]:
    return _receive_store, (store.path, id(store), store._heap, *_settings(store))


def _receive_store(
    path: str, sender: int, heap: int, identity: Any, read_only: bool, sync: bool
) -> Store:
    wanted = identity, read_only, sync
    # The sender's own Store comes first, so that a view that returns is the one that was sent.
    for store in (stores.get(sender), *stores.values()):
        if store is None or store.closed:
            continue
        if store._heap == heap and _settings(store) == wanted:
            return store
    store = Store.__new__(Store)
    store._heap = heap
    try:
        Store.__init__(store, path, "r" if read_only else "w", sync=sync)
        if store._identity != identity:
            store.close()
            store._failure = f"the store that was sent has been replaced by another at {path}"
    except (Error, OSError, MemoryError) as error:
        store._failure = f"the store that was sent could not be opened: {error}"
    store._path = path
    store._identity, store._read_only, store._sync = wanted
    if multiprocessing.parent_process() is not None:
        _received[path, read_only, sync] = store
    return store


def _send_view(view: _core.View) -> tuple[Any, ...]:
    kind: Any = type(view)
    if hasattr(kind, "__everheap_name__"):
        cls = kind.__everheap_class__
        kind = kind.__everheap_name__, cls and (cls.__module__, cls.__qualname__)
    return _receive_view, (_core.store_of(view), _core.handle_of(view), kind)


def _receive_view(store: Store, handle: tuple[int, int], kind: Any) -> _core.View:
    if isinstance(kind, tuple):
        name, home = kind
        if home and name not in _registry.by_name:
            _register_if_loaded(name, *home)
        kind = _plans.view_class(name)
    return _core.view_from_handle(store, handle, kind)


def _register_if_loaded(name: str, module: str, qualified_name: str) -> None:
    """The sender had registered the class. Do the same, if it takes no import."""
    cls = functools.reduce(
        lambda scope, part: getattr(scope, "__dict__", {}).get(part),
        qualified_name.split("."),
        sys.modules.get(module),
    )
    if isinstance(cls, type):
        _registry.enter(cls, name)


def send_by_reference(*view_classes: type) -> None:
    """Have multiprocessing send views of exactly these classes by reference."""
    for view_class in view_classes:
        ForkingPickler.register(view_class, _send_view)


ForkingPickler.register(Store, _send_store)
_plans.view_class_listeners.append(send_by_reference)
