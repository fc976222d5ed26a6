"""Ties between originals and their copies, and the scope that keeps a method's ties in step.

_ties.py says what they are for.
"""

import collections
import contextlib
import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

from everheap import _core, _internals, _lost_changes, _results
from everheap._classes import class_is_fixed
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
from everheap._errors import BusyError, ClosedError, ReadOnlyError, Site

_PRUNE_AT_LEAST = 256
_PRUNE_ROUNDS = 4
_ACTIVE_MAX = 1000
_ACTIVE_KEPT = 100

# Every tie of this process, by the id of its view.
by_view: dict[int, "Tie"] = {}


class Tie(_core.Tie):
    """An original and its copy, and what each held when the two last agreed."""

    __slots__ = ("exposed", "key", "lent", "scope", "seen", "serial", "site")

    def __init__(self, scope: "Scope", serial: int, site: Site, plain: Any, view: Any) -> None:
        self.scope, self.serial, self.site, self.plain, self.view = scope, serial, site, plain, view
        self.key = id(plain), id(_core.store_of(view))
        self.cls, self.only_dict = type(plain), has_only_dict(plain)
        self.before, self.digest = contents(plain), _core.digest(view)
        self.seen: int | None = None  # the store's surprises when the copy was last checked
        # Whether the original may outlive the method and still be taken for the copy.
        self.lent = not self.before or bool(site[0] and site[0].co_cellvars)
        self.exposed = scope.exposing  # whether a read of the store has led to the original
        if undone := scope.ties.get(self.key):
            undone.cut()
        scope.ties[self.key] = scope.active[self.key] = by_view[id(view)] = self
        _core.set_tied(view, True)

    def cut(self) -> None:
        if self.view is not None:
            _core.set_tied(self.view, False)
            del self.scope.ties[self.key], by_view[id(self.view)]
            self.scope.active.pop(self.key, None)
            self.scope.awaited.discard(self)
            self.view = self.before = self.plain = None

    def contents(self) -> Contents:
        return contents(self.plain)

    def references(self) -> int:
        """Those to the original, but for the tie's own."""
        return _internals.other_references(self, "plain")

    def digest_now(self) -> int | None:
        """A copy that was undone or freed takes the tie with it."""
        digest: int | None = None if self.view is None else _core.digest(self.view)
        if digest is None:
            self.cut()
        return digest

    def push(self) -> bool:
        """Returns whether others had changed the copy, so that the original is now behind."""
        if (digest := self.digest_now()) is None or not self.has_changed():
            return False
        now, shared = self.contents(), digest != self.digest
        self.scope.active[self.key], self.scope.exposing = self, self.exposed
        try:
            store_changes(self.view, self.before, now, shared)
        finally:
            self.scope.exposing = False
        self.before = now
        # No digest fits a copy that holds more than `before`.
        self.digest = 0 if shared else _core.digest(self.view)
        if type(self.plain) is not self.cls:
            raise class_is_fixed()
        return shared

    def pull(self) -> None:
        if self.view is not None:
            with _core.reading(self.view):
                if (digest := self.digest_now()) is not None:
                    if type(self.plain) is not self.cls:
                        object.__setattr__(self.plain, "__class__", self.cls)
                    refill(self.plain, stored_contents(self.view))
                    self.before, self.digest = self.contents(), digest


def _push_together(ties: list[Tie], timeout: float) -> list[Exception]:
    errors, behind = [], []
    agreed = [(tie.before, tie.digest) for tie in ties]
    try:
        with _core.attempting(ties[0].view, timeout):
            for tie in ties:
                try:
                    if tie.push():
                        behind.append(tie)
                except Exception as error:
                    errors.append(error)
    except BaseException:
        for tie, (before, digest) in zip(ties, agreed, strict=True):
            tie.before, tie.digest = before, digest
        raise
    for tie in behind:
        tie.pull()
    return errors


class Scope(_core.Scope):
    """The ties of an outermost method, of those that it calls, and of what they leave to be run."""

    def __init__(self) -> None:
        # By the ids of the original and the store. The newest is last.
        self.ties: dict[tuple[int, int], Tie] = {}
        # Those that each block and each suspension looks at: all, until there are very many.
        self.active: dict[tuple[int, int], Tie] = {}
        self.rest_at = _ACTIVE_MAX
        self.looks = 0  # since the last at all of them
        self.exposing = False  # what is being stored is in an exposed original
        self.stores: dict[int, _core.Store] = {}
        self.seen: list[int | None] = []  # their surprises when all copies were last checked
        self.awaited: set[Tie] = set()  # assigned empty, and so likely to be filled by others
        self.buffers: dict[int, _lost_changes.StoredBuffer] = {}
        self.afterwards: dict[int, Callable[[], None]] = {}  # to do when the method stops
        self.to_update: list[Tie] = []
        self.given: dict[int, int] = {}  # by id, how many references each argument came with
        self.runs = 0  # generators and coroutines that have not finished
        self.thread = threading.get_ident()  # that ran it last
        self.workers: list[int] = []  # threads in which it is itself using the copies
        self.undoing = False  # a block is being rolled back
        self.prune_at = _PRUNE_AT_LEAST

    def add(self, serial: int, pairs: list[Any]) -> None:
        """Tie what one assignment stored: plain object, view, plain object, view..."""
        site, seen = _core.site(), _core.surprises(pairs[1])
        self.tied = True
        for plain, view in zip(pairs[::2], pairs[1::2], strict=True):
            tie = Tie(self, serial, site, plain, view)
            tie.seen = seen
        if tie.key[1] not in self.stores:
            self.stores[tie.key[1]] = _core.store_of(tie.view)
            self.seen.append(seen)
        if not tie.before and not self.is_busy():
            self.awaited.add(tie)
        self.due |= len(self.ties) > self.prune_at

    def tie_of(self, plain: object) -> Tie | None:
        """In whichever store."""
        for store in self.stores:
            if tie := self.ties.get((id(plain), store)):
                return tie
        return None

    def within(self, roots: Iterable[Any], most: float = math.inf) -> list[Tie]:
        """The ties of `roots`, and of what those lead to through tuples and originals."""
        pending, seen = collections.deque(roots), set()
        found: list[Tie] = []
        while pending and len(found) < most:
            item = pending.popleft()
            if id(item) in seen:
                continue
            ties = [tie for store in self.stores if (tie := self.ties.get((id(item), store)))]
            if ties or issubclass(type(item), tuple | frozenset):
                seen.add(id(item))
                found += ties
                pending += members(contents(item)) if ties else item
        return found

    def places(self, store: _core.Store) -> list[tuple[int, int]]:
        """Store all changes, and give the id of each original with the offset of its copy."""
        self.push(self.ties)
        ties = [tie for tie in self.ties.values() if tie.key[1] == id(store)]
        return [(tie.key[0], _core.handle_of(tie.view)[0]) for tie in ties]

    # ---- Keeping the two in step

    def is_busy(self) -> bool:
        return bool(self.workers) and threading.get_ident() in self.workers

    def __enter__(self) -> None:
        """It is busy inside `with`."""
        self.workers.append(threading.get_ident())

    def __exit__(self, *exception: object) -> None:
        self.workers.remove(threading.get_ident())

    def push(self, ties: Any, *, timeout: float = math.inf, mid_change: bool = False) -> None:
        """Store what has changed, in one commit. What cannot be stored does not stop the rest.

        In the middle of another change, whose failure would undo this unseen, it is put off.
        """
        changed = _core.changed_ties(ties)
        if not changed or self.is_busy():
            return
        errors = []
        with self:
            for key, store in list(self.stores.items()):
                group = [tie for tie in changed if tie.key[1] == key and tie.view is not None]
                if group and (mid_change or not _core.is_mid_change(store)):
                    errors += _push_together(group, timeout)
        if errors:
            raise errors[0]

    def push_active(self, *, timeout: float = math.inf, mid_change: bool = False) -> None:
        """For blocks and suspensions, of which a loop over many originals has as many.

        Originals that the method has neither read back nor changed of late are looked at in one of
        so many turns. That is never inside a block, whose rollback would take earlier changes too.
        """
        self.looks += 1
        whole = self.looks * _ACTIVE_KEPT >= len(self.ties) > len(self.active)
        if whole and not any(map(_core.is_in_block, self.stores.values())):
            self.looks = 0
            self.push(self.ties, timeout=timeout)
        self.push(self.active, timeout=timeout, mid_change=mid_change)
        if len(self.active) > self.rest_at:
            for tie in list(self.active.values())[:-_ACTIVE_KEPT]:
                if not tie.exposed and not tie.has_changed():
                    del self.active[tie.key]
            self.rest_at = max(_ACTIVE_MAX, 2 * len(self.active))

    def expose(self, root: Tie) -> None:
        """From now on, a change to it or to what it holds may be meant as one to the store."""
        if root.exposed:
            return
        in_block = _core.is_in_block(root.view)
        for tie in self.within([root.plain]):
            tie.exposed = True
            if not (in_block and tie.has_changed()):
                self.active[tie.key] = tie

    def pull(self, ties: Any) -> None:
        """Let the originals show what has been done to the copies."""
        if outdated := _core.outdated_ties(ties):
            with contextlib.suppress(BusyError, ReadOnlyError):
                self.push(outdated)
            with self:
                for tie in _core.outdated_ties(outdated):
                    if not tie.has_changed():
                        tie.pull()

    def pull_if_surprised(self) -> None:
        with contextlib.suppress(ClosedError):
            now = list(map(_core.surprises, self.stores.values()))
            if now != self.seen or None in now:
                self.pull(self.active)
                self.seen = now

    def catch_up(self, committing: bool) -> None:
        """Do what was put off until the end of a change, which may be about to commit."""
        if self.is_busy() or (
            not committing and any(map(_core.is_mid_change, self.stores.values()))
        ):
            return
        self.due = False
        ties, self.to_update = self.to_update, []
        crowded = len(self.ties) > self.prune_at
        # A block takes no change that may be older than itself.
        everything = self.ties if committing else self.active
        if crowded:
            self.prune_at = 2 * len(self.ties)
        # What cannot be stored yet is the method's to mend, or is reported when it stops.
        with contextlib.suppress(Exception):
            self.push(everything if crowded else ties, mid_change=True)
        self.pull(ties)
        if crowded:
            self.prune_cycles()

    # ---- Letting go

    def prune(self) -> None:
        """Cut the ties of originals that nothing can change any more."""
        # Each round frees the items of those in the last. What is deeper may stay for now.
        for _ in range(_PRUNE_ROUNDS):
            unheld = [tie for tie in _core.unheld_ties(self.ties) if not tie.has_changed()]
            if not unheld:
                break
            for tie in unheld:
                tie.cut()

    def outside_references(self) -> dict[Tie, int]:
        """To each original, from anything but the others. Right for those that have not changed."""
        ties = list(self.ties.values())
        inner = collections.Counter(id(item) for tie in ties for item in members(tie.before))
        # An original refers to its items twice: itself, and through its tie.
        return {tie: tie.references() - 2 * inner[tie.key[0]] for tie in ties}

    def prune_cycles(self) -> None:
        """The same for a method that runs for long, at any depth."""
        self.prune()
        if not _core.changed_ties(self.ties):
            held = [tie.plain for tie, count in self.outside_references().items() if count > 0]
            for tie in set(self.ties.values()).difference(self.within(held)):
                tie.cut()
        items = sum(len(tie.before) for tie in self.ties.values())
        self.prune_at = max(_PRUNE_AT_LEAST, 3 * len(self.ties), items // 4)

    def close(self) -> None:
        """Cut every tie. Originals that live on are watched, if they could pass for the copies."""
        try:
            self.prune()
            filled = []
            for tie in self.ties.values():
                if is_empty(tie.plain):
                    _core.watch(tie.plain, tie.view, tie.site)
                elif tie.lent:
                    filled.append(tie)
            counts = self.outside_references() if filled else {}
            for tie in filled:
                # An argument is its caller's, unless the method has given it to others too.
                if counts[tie] > self.given.get(tie.key[0], 0):
                    # What a running method has failed to store, it is raising an error for.
                    before = tie.contents() if self.running else tie.before
                    _lost_changes.watch_stray(tie.plain, before, tie.view, tie.site)
            _lost_changes.check_buffers(self.buffers)
        finally:
            self.forget()

    def forget(self) -> None:
        for tie in list(self.ties.values()):
            tie.cut()
        self.stores, self.seen, self.buffers, self.to_update = {}, [], {}, []
        self.afterwards = {}
        self.tied = self.due = False

    # ---- Starting and stopping

    def enter(self, sent: Any) -> Any:
        """A generator or coroutine is about to go on, with what this returns."""
        self.thread = threading.get_ident()
        if self.running == 1:
            self.pull_if_surprised()
        tie = by_view.get(id(sent))
        return tie.plain if tie and tie.scope is self else sent

    def end_inner(self, first_serial: int, box: list[Any], error: BaseException | None) -> None:
        """A method that another called has ended. Store what it did to what it stored."""
        own = []
        for tie in reversed(self.ties.values()):
            if tie.serial < first_serial:
                break
            own.append(tie)
        self.push(own)

    def leave(
        self, given: dict[int, int] | None, box: list[Any], error: BaseException | None
    ) -> None:
        """The outermost method has ended, or without `given` a step has. `box` has the result."""
        self.given = given or self.given
        is_suspended = given is None and error is None
        try:
            if is_suspended:
                # Another task's block may be what it is waiting for.
                with contextlib.suppress(BusyError):
                    self.push_active(mid_change=True)
            else:
                self.push(self.ties, mid_change=True)
                while self.afterwards:
                    self.afterwards.popitem()[1]()
            if len(self.ties) < _PRUNE_AT_LEAST or not is_suspended:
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
            self.tied = bool(self.ties or self.buffers or self.afterwards)

    def end_run(self) -> None:
        self.runs -= 1
        if self.tied and not self.running and not self.runs:
            self.close()
