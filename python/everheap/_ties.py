"""Lets methods that were written for ordinary objects work on views.

An assignment stores a copy, but a method may well go on with the original:

    attributes = self.nodes[name] = {}
    attributes.update(given)

So while a method of a view runs, each mutable object that it stores is tied to its copy. Storing it
again links that copy, what the method does to it is stored when the method returns, and a method
that returns it returns the view.
"""

import bisect
import collections
import contextlib
import functools
import inspect
import operator
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from everheap import _core
from everheap._classes import state_of
from everheap._errors import Error, ReadOnlyError, StaleError
from everheap._view import MISSING

_PRUNE_AT_LEAST = 256
_RUNS_LATER = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


class _Tie:
    """A plain object, its copy, and what the object held when the two last agreed."""

    __slots__ = ("before", "plain", "serial", "view")

    def __init__(self, serial: int, plain: Any, view: Any) -> None:
        self.serial, self.plain, self.view = serial, plain, view
        self.before = self.contents()

    def key(self) -> tuple[int, int]:
        return id(self.plain), id(_core.store_of(self.view))

    def contents(self) -> Any:
        if isinstance(self.plain, dict):
            return dict(self.plain.items())
        if isinstance(self.plain, list | set | collections.deque):
            return list(self.plain)
        return state_of(self.plain)

    def has_changed(self) -> bool:
        before, now = self.before, self.contents()
        return not _same(before, now) or (
            type(now) is dict and not _same(before.values(), now.values())
        )

    def settle(self) -> None:
        if not self.has_changed():
            return
        before, now = self.before, self.contents()
        self.before = now
        # A stale copy was undone or freed, and its changes with it.
        with contextlib.suppress(StaleError), _core.writing(self.view):
            if isinstance(self.plain, set):
                self.view.difference_update(set(before).difference(now))
                self.view.update(set(now).difference(before))
            elif type(now) is list:
                _store_items(self.view, before, now)
            elif isinstance(self.plain, dict):
                _store_entries(self.view, before, now)
            else:
                for name in before.keys() - now.keys():
                    _core.remove_attribute(self.view, name)
                for name, value in _changed(before, now).items():
                    _core.set_attribute(self.view, name, value)


def _same(left: Any, right: Any) -> bool:
    return len(left) == len(right) and all(map(operator.is_, left, right))


def _changed(before: dict[Any, Any], now: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in now.items() if before.get(key, MISSING) is not value}


def _store_items(view: Any, before: list[Any], now: list[Any]) -> None:
    if len(view) != len(before):
        raise Error(
            "a method changed a list after storing it, both directly and through the store, and "
            "the two cannot be merged; call the method on a detached copy, and store that"
        )
    for index, (old, new) in enumerate(zip(before, now, strict=False)):
        if old is not new:
            view[index] = new
    shared = min(len(before), len(now))
    view._replace(shared, len(before) - shared, 1, now[shared:])


def _store_entries(view: Any, before: dict[Any, Any], now: dict[Any, Any]) -> None:
    for key in before.keys() - now.keys():
        view._discard(key)
    view._put_all(_changed(before, now))
    if [key for key in before | now if key in now] != list(now):
        for key in filter(view.__contains__, now):
            view._move(key, True)


class _Ties(threading.local):
    """What one thread has stored since it entered a method. The extension makes the calls.

    An outer method may change what an inner one stored, so ties last until the outermost ends.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.ties: list[_Tie] = []
        self.by_key: dict[tuple[int, int], _Tie] = {}
        self.prune_at = _PRUNE_AT_LEAST

    def add(self, serial: int, pairs: list[Any]) -> None:
        """Tie what one assignment stored: plain object, view, plain object, view..."""
        if len(self.ties) > self.prune_at:
            self.prune()
        for plain, view in zip(pairs[::2], pairs[1::2], strict=True):
            tie = _Tie(serial, plain, view)
            self.ties.append(tie)
            self.by_key[tie.key()] = tie

    def find(self, plain: Any, store: _core.Store, settled: set[int]) -> Any:
        """The copy that `plain` is tied to, brought up to date at every depth; or None."""
        found = self.by_key.get((id(plain), id(store)))
        pending = [plain] if found else []
        while pending:
            item = pending.pop()
            tie = self.by_key.get((id(item), id(store)))
            if id(item) in settled or not (tie or isinstance(item, tuple | frozenset)):
                continue
            settled.add(id(item))
            if tie:
                tie.settle()
                item = tie.before
            pending += [*item, *item.values()] if type(item) is dict else item
        return found.view if found else None

    def prune(self) -> None:
        """Keep a method that runs for long from keeping all that it ever stored."""
        kept = []
        try:
            # Containers come after their items, and so let go of them first.
            while self.ties:
                tie = self.ties[-1]
                # With no references but the tie's and the argument, nothing can change it again.
                if sys.getrefcount(tie.plain) > 2 or tie.has_changed():
                    kept.append(tie)
                else:
                    self.by_key.pop(tie.key(), None)
                self.ties.pop()
        finally:
            self.ties += reversed(kept)
            self.prune_at = max(_PRUNE_AT_LEAST, 2 * len(kept))

    def settle(self, first_serial: int, result: Any, outermost: bool) -> Any:
        """End a method: store the changes to what it stored, and give what it is to return."""
        try:
            first = bisect.bisect_left(self.ties, first_serial, key=lambda tie: tie.serial)
            returned = result
            for tie in self.ties[first:]:
                tie.settle()
                if tie.plain is result:
                    returned = tie.view
            return returned
        finally:
            if outermost:
                self.forget()


ties = _Ties()


def _after_fork() -> None:
    """The parent will settle its own ties, and a pool's worker never leaves the method."""
    _core.forget_methods()
    ties.forget()


os.register_at_fork(after_in_child=_after_fork)


@functools.lru_cache(maxsize=4096)
def method(function: Callable[..., Any]) -> Callable[..., Any]:
    """A class's function, as a method of its views."""
    if function.__code__.co_flags & _RUNS_LATER:
        return function

    @functools.wraps(function)
    def tied(*arguments: Any, **keywords: Any) -> Any:
        return _core.call_method(function, *arguments, **keywords)

    return tied


def read_cached(descriptor: Any, view: _core.View) -> Any:
    """Work out a functools.cached_property, and store it if that can be done."""
    value = _core.call_method(descriptor.func, view)
    try:
        return vars(view).setdefault(descriptor.attrname, value)
    except (ReadOnlyError, TypeError):
        return value
