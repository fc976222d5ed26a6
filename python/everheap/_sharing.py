"""Sends stores and views to other processes by reference: a path and a handle.

Unpickling never fails here, since that would kill a pool's worker or hang the pool. A store that
cannot be opened arrives closed, and says why when it is used. A message holds nothing but a
store and what JSON can.
"""

import multiprocessing
import sys
from collections.abc import Callable
from multiprocessing.reduction import ForkingPickler
from typing import Any

from everheap import _core, _plans, _registry, _ties, _transit
from everheap._bases import Form
from everheap._collections import WRAPPERS
from everheap._dict import Dict
from everheap._errors import Error
from everheap._list import List
from everheap._object import Weakref
from everheap._set import Set
from everheap._store import Store, stores, subclass_listeners

Reducer = Callable[[Any], tuple[Any, ...]]

_CONTAINERS: dict[str, type] = {cls.__name__: cls for cls in (Dict, List, Set, Weakref)}

# A worker keeps the stores that it was sent open from one task to the next.
_received: dict[tuple[str, bool, bool, bool], Store] = {}


def _settings(store: Store) -> tuple[Any, ...]:
    return store._identity, store._read_only, store._sync, store._auto_collect


def _is_worker() -> bool:
    billiard = sys.modules.get("billiard.process")  # Celery's own multiprocessing
    in_celery = billiard and billiard.current_process().name != "MainProcess"
    return bool(in_celery or multiprocessing.parent_process())


def _send_store(store: Store) -> tuple[Any, ...]:
    # Version 0.1.0 can receive a store, so long as it is not told of auto_collect.
    settings = _settings(store)[:-1] if store._auto_collect else _settings(store)
    return _receive_store, (store.path, id(store), store._heap, *settings)


def _receive_store(
    path: str,
    sender: int,
    heap: int,
    identity: Any,
    read_only: bool,
    sync: bool,
    auto_collect: bool = True,
) -> Store:
    identity = tuple(identity)
    wanted = identity, read_only, sync, auto_collect
    # The sender's own Store comes first, so that a view that returns is the one that was sent.
    for store in (stores.get(sender), *stores.values()):
        if store is None or store.closed:
            continue
        if store._heap == heap and _settings(store) == wanted:
            return store
    store = Store.__new__(Store)
    store._heap = heap
    try:
        Store.__init__(store, path, "r" if read_only else "w", sync=sync, auto_collect=auto_collect)
        if store._identity != identity:
            store.close()
            store._failure = f"the store that was sent has been replaced by another at {path}"
    except (Error, OSError, MemoryError) as error:
        store._failure = f"the store that was sent could not be opened: {error}"
    store._path = path
    store._identity, store._read_only, store._sync, store._auto_collect = wanted
    if _is_worker():
        _received[path, read_only, sync, auto_collect] = store
    return store


def _send_view(view: _core.View) -> tuple[Any, ...]:
    _ties.flush()
    _ties.push_for_outsiders()
    view_class: Any = type(view)
    kind: Any = view_class.__name__
    if hasattr(view_class, "__everheap_name__"):
        cls = view_class.__everheap_class__
        kind = view_class.__everheap_name__, cls and _registry.natural_name(cls)
    elif kind not in _CONTAINERS:
        kind = _registry.natural_name(view_class._plain), None
    return _receive_view, (_core.store_of(view), _core.handle_of(view), kind, _transit.issue(view))


def _receive_view(store: Store, handle: Any, kind: Any, ticket: str | None) -> _core.View:
    if isinstance(kind, str):
        view_class = _CONTAINERS[kind]
    else:
        name, home = kind
        # The sender had registered the class. Do the same, if it takes no import.
        if home and not store.closed and (cls := _registry.loaded_class(home)):
            _registry.offer(cls, Form.of(name).class_name)
        view_class = _plans.view_class(name)
    view = _core.view_from_handle(store, tuple(handle), view_class)
    if ticket and not store.closed:
        _transit.claim(view, ticket)
    return view


def send(subject: Any) -> tuple[Any, ...]:
    """Reduce a store or a view to a reference."""
    return _send_view(subject) if isinstance(subject, _core.View) else _send_store(subject)


def to_json(subject: Any) -> list[Any]:
    return list(send(subject.subject if isinstance(subject, Reference) else subject)[1])


def from_json(arguments: list[Any]) -> Any:
    return (_receive_view if isinstance(arguments[0], Store) else _receive_store)(*arguments)


class Reference:
    """Pickles as a reference, and so arrives as the store or the view itself."""

    __slots__ = ("subject",)

    def __init__(self, subject: _core.View | Store) -> None:
        self.subject = subject

    def __reduce__(self) -> tuple[Any, ...]:
        receive, arguments = send(self.subject)
        return receive, tuple(Reference(x) if isinstance(x, Store) else x for x in arguments)


def reference(subject: Any) -> object:
    """Wrap a store or a view, so that plain pickle sends a reference to it and not a copy.

    What is unpickled, on the same host, is the store or the view.
    """
    subject = _ties.as_view(subject)
    _core.store_of(subject)
    return Reference(subject)


_classes: list[type] = [Store, *_CONTAINERS.values(), *WRAPPERS.values()]
_picklers: list[Callable[[type, Reducer], None]] = []


def add_pickler(register: Callable[[type, Reducer], None]) -> None:
    """Have a pickler that goes by exact classes send all stores and views by reference."""
    _picklers.append(register)
    for cls in _classes:
        register(cls, send)


def _add_class(cls: type) -> None:
    _classes.append(cls)
    for register in _picklers:
        register(cls, send)


add_pickler(ForkingPickler.register)
_plans.view_class_listeners.append(_add_class)
subclass_listeners.append(_add_class)
