"""Lets methods that were written for ordinary objects work on views.

An assignment stores a copy, but a method may well go on with the original:

    attributes = self.nodes[name] = {}
    attributes.update(given)

So while a method of a view runs, each mutable object that it stores is tied to its copy. Storing it
again links that copy, what the method does to it is stored when the method returns, and a method
that returns it returns the view.
"""

import collections
import contextlib
import functools
import operator
import sys
import threading
from collections.abc import Callable
from typing import Any

from everheap import _core
from everheap._classes import state_of
from everheap._errors import Error, ReadOnlyError, StaleError
from everheap._view import MISSING

_PRUNE_AT_LEAST = 256


class _Tie:
    """A plain object, its copy, and what the object held when the two last agreed."""

    __slots__ = ("before", "plain", "view")

    def __init__(self, plain: Any, view: Any) -> None:
        self.plain, self.view = plain, view
        self.before = self.contents()

    def key(self) -> tuple[int, int]:
        return id(self.plain), id(_core.store_of(self.view))

    def contents(self) -> Any:
        if isinstance(self.plain, dict):
            return dict(self.plain.items())
        if isinstance(self.plain, list | set | collections.deque):
            return list(self.plain)
        return state_of(self.plain)

    def settle(self) -> None:
        before, now = self.before, self.contents()
        if _same(before, now) and (type(now) is list or _same(before.values(), now.values())):
            return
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


class _Running(threading.local):
    """The methods of views that one thread is in."""

    # For the extension: each copy, by the ids of its original and its store. None outside methods.
    ties: dict[tuple[int, int], Any] | None = None

    def __init__(self) -> None:
        # One list for each method. What an inner one stored may be changed by an outer one, so an
        # inner one's ties pass outwards when it returns.
        self.levels: list[list[_Tie]] = []
        self.prune_at = _PRUNE_AT_LEAST


running = _Running()


def tie(copies: list[Any]) -> None:
    """Tie plain object, view, plain object, view..."""
    ties = running.ties
    assert ties is not None
    if len(ties) > running.prune_at:
        _prune(ties)
    for new in map(_Tie, copies[::2], copies[1::2]):
        ties[new.key()] = new.view
        running.levels[-1].append(new)


def _prune(ties: dict[tuple[int, int], Any]) -> None:
    """Keep a method that never returns from keeping all that it ever stored."""
    running.prune_at = sys.maxsize
    level, kept = running.levels[-1], []
    try:
        # Containers come after their items, and so let go of them first.
        while level:
            # The tie and the argument are the only references, so nothing can change it again.
            if sys.getrefcount(level[-1].plain) > 2:
                kept.append(level.pop())
            else:
                ties.pop(level[-1].key(), None)
                level.pop().settle()
    finally:
        level += reversed(kept)
        running.prune_at = max(_PRUNE_AT_LEAST, 2 * len(ties))


def _settle(level: list[_Tie]) -> None:
    # Settling stores more, which adds to the level. Pruning would take from it.
    prune_at, running.prune_at = running.prune_at, sys.maxsize
    try:
        for each in level:
            each.settle()
    finally:
        running.prune_at = prune_at


def call(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Run a class's code, one of whose arguments is a view."""
    levels = running.levels
    level: list[_Tie] = []
    depth = len(levels)
    try:
        if not depth:
            running.ties = {}
        levels.append(level)
        try:
            result = function(*arguments, **keywords)
        finally:
            if level:
                _settle(level)
        if level:
            return next((each.view for each in reversed(level) if each.plain is result), result)
        return result
    finally:
        del levels[depth:]
        if levels:
            levels[-1] += level
        else:
            running.ties = None


@functools.lru_cache(maxsize=4096)
def method(function: Callable[..., Any]) -> Callable[..., Any]:
    """A class's function, as a method of its views."""

    @functools.wraps(function)
    def tied(*arguments: Any, **keywords: Any) -> Any:
        return call(function, *arguments, **keywords)

    return tied


def describe(descriptor: Any, view: _core.View, cls: type) -> Any:
    """What a descriptor other than a function gives for a view."""
    if type(descriptor) is not functools.cached_property:
        return call(type(descriptor).__get__, descriptor, view, cls)
    value = call(descriptor.func, view)
    try:
        return vars(view).setdefault(descriptor.attrname, value)
    except (ReadOnlyError, TypeError):
        return value
