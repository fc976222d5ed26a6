"""Lets methods that were written for ordinary objects work on views.

An assignment stores a copy, but a method may well go on with the original:

    errors = self.errors = []
    self.check()
    return bool(errors)

So each mutable object that a method stores is tied to its copy, and for as long as the method holds
the original, that is the object: reading the copy gives the original, and storing the original
links the copy. There is nothing to reconcile while the method runs. When it stops, for good or
until its next step, the original's changes are stored, and what it hands out is views again.

The extension calls the functions at the end of this module, and the methods of a Scope.
"""

import collections
import contextlib
import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from everheap import _core, _lost_changes, _results
from everheap._contents import (
    Contents,
    contents,
    has_only_dict,
    is_empty,
    members,
    refill,
    store_changes,
    stored_contents,
)
from everheap._errors import ClosedError, ReadOnlyError, Site

_PRUNE_AT_LEAST = 256
_PRUNE_ROUNDS = 16

# Every tie of this process, by the id of its view.
_by_view: dict[int, "_Tie"] = {}


class _Tie(_core.Tie):
    """An original and its copy, and what each held when the two last agreed."""

    __slots__ = ("key", "lent", "scope", "serial", "site")

    def __init__(self, scope: "Scope", serial: int, site: Site, plain: Any, view: Any) -> None:
        self.scope, self.serial, self.site, self.plain, self.view = scope, serial, site, plain, view
        self.key = id(plain), id(_core.store_of(view))
        self.only_dict = has_only_dict(plain)
        self.before, self.digest = contents(plain), _core.digest(view)
        self.lent = not self.before  # whether the program may take the original for the copy
        if undone := scope.ties.get(self.key):
            undone.cut()
        scope.ties[self.key] = _by_view[id(view)] = self
        _core.set_tied(view, True)

    def cut(self) -> None:
        if self.view is not None:
            _core.set_tied(self.view, False)
            del self.scope.ties[self.key], _by_view[id(self.view)]
            self.scope.awaited.discard(self)
            self.scope.touched.discard(self)
            self.view = self.before = self.plain = None

    def contents(self) -> Contents:
        return contents(self.plain)

    def references(self) -> int:
        """Those to the original, but for the tie's own."""
        return sys.getrefcount(self.plain) - 2

    def digest_now(self) -> int | None:
        """A copy that was undone or freed takes the tie with it."""
        digest: int | None = None if self.view is None else _core.digest(self.view)
        if digest is None:
            self.cut()
        return digest

    def push(self) -> None:
        if (digest := self.digest_now()) is not None and self.has_changed():
            now, shared = self.contents(), digest != self.digest
            store_changes(self.view, self.before, now, shared)
            self.before, self.digest = now, _core.digest(self.view)
            if shared:
                self.pull()

    def pull(self) -> None:
        if self.view is not None:
            with _core.reading(self.view):
                if (digest := self.digest_now()) is not None:
                    refill(self.plain, stored_contents(self.view))
                    self.before, self.digest = self.contents(), digest


def _push_together(ties: list[_Tie]) -> list[Exception]:
    errors = []
    agreed = [(tie.before, tie.digest) for tie in ties]
    try:
        with _core.writing(ties[0].view):
            for tie in ties:
                try:
                    tie.push()
                except Exception as error:
                    errors.append(error)
    except BaseException:
        for tie, (before, digest) in zip(ties, agreed, strict=True):
            tie.before, tie.digest = before, digest
        raise
    return errors


class Scope(_core.Scope):
    """The ties of an outermost method, of those that it calls, and of what they leave to be run."""

    def __init__(self) -> None:
        # By the ids of the original and the store. The newest is last.
        self.ties: dict[tuple[int, int], _Tie] = {}
        self.stores: dict[int, _core.Store] = {}
        # No copy has changed unseen but those in `touched`, while the surprises are still these.
        self.surprises: list[int | None] = []
        self.touched: set[_Tie] = set()
        self.awaited: set[_Tie] = set()  # assigned empty, and so likely to be filled by others
        self.buffers: dict[int, _lost_changes.StoredBuffer] = {}
        self.to_update: list[_Tie] = []
        self.given: list[Any] = []  # the arguments of the outermost method
        self.runs = 0  # generators and coroutines that have not finished
        self.busy = False  # it is itself reading or writing the copies
        self.prune_at = _PRUNE_AT_LEAST

    def add(self, serial: int, pairs: list[Any]) -> None:
        """Tie what one assignment stored: plain object, view, plain object, view..."""
        site = _core.site()
        self.tied = True
        for plain, view in zip(pairs[::2], pairs[1::2], strict=True):
            tie = _Tie(self, serial, site, plain, view)
        if tie.key[1] not in self.stores:
            self.stores[tie.key[1]] = _core.store_of(tie.view)
            self.surprises.append(_core.surprises(tie.view))
        if not tie.before and not self.busy:
            self.awaited.add(tie)
        self.due |= len(self.ties) > self.prune_at

    # ---- Keeping the two in step

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        was_busy, self.busy = self.busy, True
        try:
            yield
        finally:
            self.busy = was_busy

    def push(self, ties: Iterable[_Tie]) -> None:
        """Store what has changed, in one commit. What cannot be stored does not stop the rest."""
        changed = _core.changed_ties(ties)
        if not changed or self.busy:
            return
        errors = []
        with self.working():
            for store in list(self.stores):
                if group := [
                    tie for tie in changed if tie.key[1] == store and tie.view is not None
                ]:
                    errors += _push_together(group)
        if errors:
            raise errors[0]

    def update(self, ties: Iterable[_Tie]) -> None:
        """Let the originals show what has been done to the copies."""
        with contextlib.suppress(ClosedError):
            if outdated := _core.outdated_ties(ties):
                self.push(outdated)
                with self.working():
                    for tie in _core.outdated_ties(outdated):
                        tie.pull()

    def prune(self) -> None:
        """Cut the ties of originals that nothing can change any more."""
        # Each round frees the items of those in the last. A deep chain may stay for now.
        for _ in range(_PRUNE_ROUNDS):
            unchanged = [
                tie for tie in _core.unheld_ties(self.ties.values()) if not tie.has_changed()
            ]
            if not unchanged:
                break
            for tie in unchanged:
                tie.cut()

    def within(self, roots: Iterable[Any], store: int | None = None) -> list[_Tie]:
        """The ties of `roots`, and of all that those lead to through tuples and originals."""
        stores = [store] if store else self.stores
        pending, seen, found = list(roots), set(), []
        while pending:
            item = pending.pop()
            if id(item) in seen:
                continue
            ties = [
                self.ties[id(item), store] for store in stores if (id(item), store) in self.ties
            ]
            if ties or issubclass(type(item), tuple | frozenset):
                seen.add(id(item))
                found += ties
                pending += members(contents(item)) if ties else item
        return found

    def places(self, store: _core.Store) -> list[tuple[int, int]]:
        """Store all changes, and give the id of each original with the offset of its copy."""
        self.push(self.ties.values())
        ties = [tie for tie in self.ties.values() if tie.key[1] == id(store)]
        return [(tie.key[0], _core.handle_of(tie.view)[0]) for tie in ties]

    def catch_up(self) -> None:
        """Do what could not be done in the middle of a change."""
        latest = next(reversed(self.ties.values()), None)
        views = [tie.view for tie in (*self.to_update, latest) if tie and tie.view is not None]
        if self.busy or any(map(_core.is_mid_change, views)):
            return
        self.due = False
        ties, self.to_update = self.to_update, []
        self.update(ties)
        # What cannot be stored yet is the method's to mend, or is reported when it ends.
        with contextlib.suppress(ReadOnlyError, TypeError):
            self.push(ties)
            if len(self.ties) > self.prune_at:
                self.prune_at = 2 * len(self.ties)
                self.prune()
                self.push(_core.unheld_ties(self.ties.values()))
                self.prune()
                self.prune_at = max(_PRUNE_AT_LEAST, 2 * len(self.ties))

    # ---- Starting and stopping

    def enter(self, sent: Any) -> Any:
        """A generator or coroutine is about to go on, with what this returns."""
        if self.running == 1:
            with contextlib.suppress(ClosedError):
                now = list(map(_core.surprises, self.stores.values()))
                unsure = now != self.surprises or None in now
                self.update(self.ties.values() if unsure else self.touched)
                self.surprises = now
        return read(sent) if isinstance(sent, _core.View) else sent

    def end_inner(self, first_serial: int, box: list[Any], error: BaseException | None) -> None:
        """A method that another called has ended. Store what it did to what it stored."""
        own = []
        for tie in reversed(self.ties.values()):
            if tie.serial < first_serial:
                break
            own.append(tie)
        self.push(own)

    def leave(self, given: list[Any], box: list[Any], error: BaseException | None) -> None:
        """The outermost method has stopped, with the result in `box` or with `error`."""
        if given:
            self.given = given
        try:
            self.push(self.ties.values())
            self.prune()
            if self.ties and isinstance(error, StopIteration):
                box, error.value, error.args = [error.value], None, ()
                _results.put_views_in(box, self.tie_of)
                error.value, error.args = box[0], tuple(box)
            elif self.ties:
                _results.put_views_in(box, self.tie_of)
        finally:
            if self.running == 1 and not self.runs:
                self.close()
            self.tied = bool(self.ties or self.buffers)

    def end_run(self) -> None:
        self.runs -= 1
        if self.tied and not self.running and not self.runs:
            self.close()

    def tie_of(self, plain: object) -> _Tie | None:
        """In whichever store."""
        for store in self.stores:
            if tie := self.ties.get((id(plain), store)):
                return tie
        return None

    def close(self) -> None:
        """Cut every tie. Originals that live on are watched, if they could pass for the copies."""
        try:
            self.prune()
            ties = list(self.ties.values())
            for tie in ties:
                if is_empty(tie.plain):
                    _core.watch(tie.plain, tie.view, tie.site)
            if lent := [tie for tie in ties if tie.lent and not is_empty(tie.plain)]:
                given = set(self.within(self.given))
                # Each original refers to its items twice: itself, and through its tie.
                inner = collections.Counter(id(item) for t in ties for item in members(t.before))
                for tie in lent:
                    if tie not in given and tie.references() > 2 * inner[id(tie.plain)]:
                        _lost_changes.watch_stray(tie.plain, tie.before, tie.view, tie.site)
            _lost_changes.check_buffers(self.buffers)
        finally:
            self.forget()

    def forget(self) -> None:
        for tie in list(self.ties.values()):
            tie.cut()
        self.given, self.buffers, self.to_update = [], {}, []
        self.stores, self.surprises = {}, []
        self.tied = self.due = False


def read(view: _core.View) -> Any:
    """What a read that finds a tied copy gives."""
    tie = _by_view.get(id(view))
    if tie is None or tie.scope not in _core.running_scopes():
        return view
    if not tie.references() and not tie.scope.busy:
        # The method has let go of the original, and is better off with changes that last at once.
        if tie.has_changed() and not _core.is_mid_change(view):
            with contextlib.suppress(ReadOnlyError, TypeError):
                tie.scope.push([tie])
        if not tie.has_changed():
            tie.cut()
            return view
    tie.lent = True
    return tie.plain


def use(view: _core.View, writing: bool) -> None:
    """The view of a tied copy is about to be used, by someone who had it from elsewhere."""
    tie = _by_view.get(id(view))
    if tie is None:
        return
    scope = tie.scope
    is_ours = scope in _core.running_scopes()
    if is_ours and scope.busy:
        return
    if writing:
        scope.touched.add(tie)
    if is_ours:
        if not _core.is_mid_change(view):
            scope.push([tie])
        if writing:
            scope.to_update.append(tie)
            scope.due = True
    elif writing and scope.running and tie in scope.awaited and tie.references():
        scope.awaited.discard(tie)
        _lost_changes.report_unseen(tie.plain, tie.site)


def find(plain: object, store: _core.Store, storing: bool) -> _core.View | None:
    """The copy that `plain` is tied to. Storing it again stores its changes, at every depth."""
    scope: Scope
    for scope in _core.running_scopes():
        if tie := scope.ties.get((id(plain), id(store))):
            if storing and not scope.busy:
                scope.to_update += _core.changed_ties(scope.within([plain], id(store)))
                scope.due |= bool(scope.to_update)
            return tie.view  # type: ignore[no-any-return]
    return None


def flush() -> None:
    for scope in _core.running_scopes():
        scope.push(scope.ties.values())


def undo(store: _core.Store) -> None:
    """A block was rolled back. It began with a flush, so the originals go back with the copies."""
    scope: Scope
    for scope in _core.running_scopes():
        with scope.working(), contextlib.suppress(ClosedError):
            ties = [tie for tie in scope.ties.values() if tie.key[1] == id(store)]
            for tie in dict.fromkeys(_core.outdated_ties(ties) + _core.changed_ties(ties)):
                tie.pull()


def as_view(subject: Any) -> Any:
    """For an original that a running method holds, the view of its copy. Else `subject` itself."""
    for scope in _core.running_scopes():
        if tie := scope.tie_of(subject):
            return tie.view
    return subject


def _after_fork() -> None:
    """The parent will settle its own ties, and a pool's worker never leaves the method."""
    for scope in {tie.scope for tie in _by_view.values() if tie.scope.running}:
        scope.forget()
    _core.forget_methods()


os.register_at_fork(after_in_child=_after_fork)
