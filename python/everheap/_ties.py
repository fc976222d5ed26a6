"""Lets methods that were written for ordinary objects work on views.

An assignment stores a copy, but a method may well go on with the original:

    errors = self.errors = []
    self.check()
    return bool(errors)

So each mutable object that a method stores is tied to its copy, and for as long as the method holds
the original, that is the object: reading the copy gives the original, and storing the original
links the copy. There is nothing to reconcile while the method runs. When it stops, for good or
until its next step, the original's changes are stored, and what it hands out is views again.

Whoever is outside the method has views of the copies. Most of this module keeps those, and the
originals, from falling behind each other. The extension calls its functions, and a Scope's methods.
"""

import contextlib
import math
import os
import threading
from typing import Any

from everheap import _core, _lost_changes
from everheap._contents import contents, members, store_changes
from everheap._errors import BusyError, Error, ReadOnlyError
from everheap._scope import Scope, Tie, by_view

__all__ = ["Scope"]

# A step that a program may repeat without end looks at no more than so many ties, and items.
_FEW_TIES = 64
_FEW_ITEMS = 1000
_SCALARS = {type(None), bool, int, float, complex, str, bytes}

# Those whose copies someone outside is changing.
_written: set[Scope] = set()


# ---- Inside a method


def read(view: _core.View) -> Any:
    """What a read that finds a tied copy gives."""
    tie = by_view.get(id(view))
    if tie is None or tie.scope not in _core.running_scopes():
        return view
    scope = tie.scope
    if scope.is_busy():
        return tie.plain
    if not tie.references():
        # The method has let go of the original, and is better off with changes that last at once.
        with contextlib.suppress(BusyError, ReadOnlyError, TypeError):
            scope.push([tie], timeout=0)
        if not tie.has_changed():
            tie.cut()
            return view
    if (now := _core.surprises(view)) != tie.seen or now is None:
        scope.pull(scope.within([tie.plain], _FEW_TIES))
        tie.seen = now
    if tie.view is None:
        return view
    tie.lent = True
    scope.expose(tie)
    return tie.plain


def find(plain: object, store: _core.Store, storing: bool) -> _core.View | None:
    """The copy that `plain` is tied to. Storing it again stores its changes, at every depth."""
    for scope in _core.running_scopes():
        if tie := scope.ties.get((id(plain), id(store))):
            if scope.exposing:
                scope.expose(tie)
            elif storing and not scope.is_busy():
                scope.to_update += _core.changed_ties(scope.within([plain]))
                scope.due |= bool(scope.to_update)
            return tie.view  # type: ignore[no-any-return]
    return None


def as_view(subject: Any) -> Any:
    """For an original that a running method holds, the view of its copy. Else `subject` itself."""
    for scope in _core.running_scopes():
        if tie := scope.tie_of(subject):
            return tie.view
    return subject


def flush(timeout: float = math.inf) -> None:
    for scope in _core.running_scopes():
        scope.push(scope.ties, timeout=timeout)


def flush_for_block(writable: bool = True, timeout: float = math.inf) -> None:
    """At each end: what a method did before is no part of a block. A read() waits for nothing."""
    for scope in _core.running_scopes():
        with contextlib.suppress(*[] if writable else [BusyError, ReadOnlyError]):
            scope.push_active(timeout=timeout if writable else 0)


def in_block() -> None:
    for scope in _core.running_scopes():
        scope.pull_if_surprised()


def before_undo() -> None:
    """Once the writer lock is free, only this keeps other threads from storing what is to go."""
    for scope in _core.running_scopes():
        scope.undoing = True


def undo(store: _core.Store) -> None:
    """A block was rolled back. It began with a flush, so the originals go back with the copies."""
    for scope in _core.running_scopes():
        ties = [tie for tie in scope.active.values() if tie.key[1] == id(store) and store._is_open]
        with scope:
            for tie in dict.fromkeys(_core.outdated_ties(ties) + _core.changed_ties(ties)):
                tie.pull()
        scope.undoing = False


# ---- Through a view of the copy


def use(view: _core.View, writing: bool) -> bool:
    """The view of a tied copy is about to be used. Returns whether that will surprise its scope."""
    tie = by_view.get(id(view))
    if tie is None or tie.scope.is_busy():
        return False
    scope = tie.scope
    if scope in _core.running_scopes():
        scope.push([tie])
        if writing:
            scope.to_update.append(tie)
            scope.due = True
        return False
    if len(tie.before or ()) <= _FEW_ITEMS and tie.has_changed():
        _push_for_outsider(tie)
    if writing and scope.running and tie in scope.awaited and tie.references():
        scope.awaited.discard(tie)
        _lost_changes.report_unseen(tie.plain, tie.site)
    if writing:
        _written.add(scope)
        if tie.view is not None and _is_asleep_here(scope):
            scope.active[tie.key] = tie
    return writing


def _is_asleep_here(scope: Scope) -> bool:
    return not scope.running and scope.thread == threading.get_ident()


def _wake(scope: Scope) -> None:
    """A step that does nothing brings both sides up to date. Errors recur at the next real one."""
    with contextlib.suppress(Exception):
        _core.resume(scope, bool, None)


def _push_for_outsider(tie: Tie) -> None:
    """A task that shares the method's variables has changed the original, or another thread has."""
    view, scope = tie.view, tie.scope
    if view is None or _core.is_in_block(view):
        return
    if _is_asleep_here(scope):
        scope.active[tie.key] = tie
        _wake(scope)
        return
    # The method goes on meanwhile, so this only stores what needs no new ties. The writer lock
    # keeps the method's own push away, and is held by any block that the change is part of.
    with contextlib.suppress(Error, RuntimeError), scope, _core.attempting(view, 0):
        plain, before = tie.plain, tie.before
        if plain is None or scope.undoing or _core.digest(view) != tie.digest:
            return
        now, old = contents(plain), set(map(id, members(before)))
        if all(id(item) in old or type(item) in _SCALARS for item in members(now)):
            store_changes(view, before, now, False)
            tie.before, tie.digest = now, _core.digest(view)


def after_surprise() -> None:
    """A change to tied copies has been committed. Tasks may be using the originals."""
    for scope in list(_written):
        _written.discard(scope)
        few = len(scope.ties) <= _FEW_TIES and _is_asleep_here(scope)
        if few and sum(len(tie.before) for tie in scope.ties.values()) <= _FEW_ITEMS:
            _wake(scope)


def push_for_outsiders() -> None:
    """Someone is about to look who cannot ask for each copy in turn: a block, or a process."""
    running = _core.running_scopes()
    for tie in _core.changed_ties(by_view) if len(by_view) <= _FEW_ITEMS else ():
        if tie.scope not in running:
            _push_for_outsider(tie)


def _before_fork() -> None:
    with contextlib.suppress(Error, TypeError):
        flush(0)


def _after_fork() -> None:
    """The parent will settle its own ties, and a pool's worker never leaves the method."""
    for scope in {tie.scope for tie in by_view.values() if tie.scope.running}:
        scope.forget()
    _core.forget_methods()


os.register_at_fork(before=_before_fork, after_in_child=_after_fork)
