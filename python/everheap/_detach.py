"""Plain copies of what was read from a store."""

import collections
import contextlib
import copy
from collections.abc import Iterator
from typing import Any

from everheap import _buffers, _core, _ties
from everheap._attributes import Attributes
from everheap._values import is_frozen

_MAPPINGS = (dict, collections.OrderedDict, collections.defaultdict, collections.Counter)
_MUTABLE = (*_MAPPINGS, list, set, collections.deque)


def detach(value: Any) -> Any:
    """Ordinary Python objects in place of a view or a whole store, as of one snapshot.

    Sharing and cycles are kept, at any depth. Built-in containers that hold views, as a slice or a
    stored tuple does, are copied in the same way. Anything else is returned as it is.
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
        # By id: the original, which keeps the id from being reused, and its copy.
        self.copies: dict[int, tuple[Any, Any]] = {}
        self.unfilled: list[tuple[Any, Any]] = []

    def run(self, value: Any) -> Any:
        result = self.convert(value)
        while self.unfilled:
            original, plain = self.unfilled.pop()
            if type(plain) in _MAPPINGS:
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
        if is_frozen(value):
            return self.convert_frozen(value)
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

    def convert_frozen(self, value: Any) -> Any:
        stack: list[tuple[Any, Iterator[Any], list[Any]]] = [(value, iter(value), [])]
        while True:
            original, rest, items = stack[-1]
            for item in rest:
                if is_frozen(item) and id(item) not in self.copies:
                    stack.append((item, iter(item), []))
                    break
                items.append(self.convert(item))
            else:
                stack.pop()
                cls = type(original)
                plain = frozenset(items) if cls is frozenset else tuple.__new__(cls, items)
                self.copies[id(original)] = original, plain
                if not stack:
                    return plain
                stack[-1][2].append(plain)
