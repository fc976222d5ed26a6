"""Plain copies of what was read from a store."""

import collections
import contextlib
import copy
from collections.abc import Iterator
from typing import Any

from everheap import _buffers, _core, _plans, _ties
from everheap._attributes import Attributes
from everheap._pickling import copies
from everheap._plain_data import MAPPINGS
from everheap._values import frozen_base

_MUTABLE = (*MAPPINGS, list, set, collections.deque)


def detach(value: Any) -> Any:
    """Ordinary Python objects in place of a view or a whole store, as of one snapshot.

    Sharing and cycles are kept, at any depth. Built-in containers that hold views, as a slice or a
    stored tuple does, are copied in the same way. An array or a rebuilt object is copied too.
    Anything else is returned as it is.
    """
    if isinstance(value, _core.View):
        return _core.detach(value, {})
    _ties.flush()
    with contextlib.ExitStack() as snapshots:
        return _Copier(snapshots).run(value)


class _Copier:
    """Copies the plain containers around views. The extension copies the views."""

    def __init__(self, snapshots: contextlib.ExitStack) -> None:
        self.snapshots = snapshots
        self.stores: set[int] = set()
        self.view_memos: dict[Any, Any] = {}
        self.deep_memo: dict[int, Any] = {}
        # By id: the original, which keeps the id from being reused, and its copy.
        self.copies: dict[int, tuple[Any, Any]] = {}
        self.unfilled: list[tuple[Any, Any]] = []

    def run(self, value: Any) -> Any:
        result = self.convert(value)
        while self.unfilled:
            original, plain = self.unfilled.pop()
            if issubclass(type(original), _core.Store):
                plain.update((name, original._detach(name, self.view_memos)) for name in original)
            elif type(plain) in MAPPINGS:
                for key, item in original.items():
                    plain[self.convert(key)] = self.convert(item)
            elif type(plain) is set:
                plain.update(map(self.convert, original))
            else:
                plain.extend(map(self.convert, original))
        return result

    def hold_still(self, subject: _core.View | _core.Store) -> None:
        store = _core.store_of(subject)
        if id(store) not in self.stores:
            self.stores.add(id(store))
            self.snapshots.enter_context(_core.reading(store))

    def convert(self, value: Any) -> Any:
        if id(value) in self.copies:
            return self.copies[id(value)][1]
        value = _ties.as_view(value)
        if isinstance(value, _core.View):
            self.hold_still(value)
            return _core.detach(value, self.view_memos)
        if frozen_base(value):
            return self.convert_frozen(value)
        if origin := copies.origin_of(value):
            return self.convert_rebuilt(value, *origin)
        if type(value) in _MUTABLE:
            plain = copy.copy(value)
            plain.clear()
        elif issubclass(type(value), _core.Store | Attributes):
            self.hold_still(value._owner if type(value) is Attributes else value)
            plain = {}
        else:
            return _buffers.thaw(value)
        self.copies[id(value)] = value, plain
        self.unfilled.append((value, plain))
        return plain

    def convert_rebuilt(self, value: Any, store: Any, handle: Any) -> Any:
        """With what has been done to it here, unless its class cannot copy it."""
        try:
            return copy.deepcopy(value, self.deep_memo)
        except (RecursionError, TypeError):
            view = _core.view_from_handle(store, handle, _plans.view_class(copies.TYPE_NAME))
            return self.convert(view)

    def convert_frozen(self, value: Any) -> Any:
        stack: list[tuple[Any, Iterator[Any], list[Any]]] = [
            (value, frozen_base(value).__iter__(value), [])
        ]
        while True:
            original, rest, items = stack[-1]
            for item in rest:
                if frozen_base(item) and id(item) not in self.copies:
                    stack.append((item, frozen_base(item).__iter__(item), []))
                    break
                items.append(self.convert(item))
            else:
                stack.pop()
                plain = frozen_base(original).__new__(type(original), items)
                self.copies[id(original)] = original, plain
                if not stack:
                    return plain
                stack[-1][2].append(plain)
