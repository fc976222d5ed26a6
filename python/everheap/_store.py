"""Stores and their transactions."""

import atexit
import operator
import os
import sys
import time
import weakref
from collections.abc import Callable, Hashable, ItemsView, Iterator, MutableMapping, ValuesView
from types import TracebackType
from typing import TYPE_CHECKING, Any, Literal, Self, SupportsIndex, cast

from everheap import _core, _filing, _lost_changes, _stats, _tasks, _ties, _transit, _waiters
from everheap._detach import detach
from everheap._errors import BusyError, Error
from everheap._pickling import copies, restored, saving
from everheap._view import MISSING, reduce_to, shallow

StrPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]

# Every store of this process, by id.
stores: "weakref.WeakValueDictionary[int, Store]" = weakref.WeakValueDictionary()

# For each loop over a store's names: that store, and whether each name that this process has
# changed meanwhile was there at the start. The loop passes over those that were not.
name_loops: dict[int, tuple[object, dict[str, bool]]] = {}
# Called with each class that derives from Store.
subclass_listeners: list[Callable[[type], None]] = []

_RETRY_SECONDS = 0.0005, 0.02


def _after_fork() -> None:
    for store in list(stores.values()):
        _core.forget_transactions(store)
        store._records.strays.clear()
        store._waiters.reset()


def _at_exit() -> None:
    for store in list(stores.values()):
        store._review()
        store._waiters.let_thread_end(store)


os.register_at_fork(after_in_child=_after_fork)
atexit.register(_at_exit)


def _as_version(seen: int) -> int:
    seen = operator.index(seen)
    if not 0 <= seen < 2**64:
        raise ValueError(f"{seen} is not a version")
    return seen


class Transaction(_core.Transaction):
    """What read() and write() return, for `with` or `async with`. Entering gives the store."""

    __slots__ = ("_timeout",)

    def __init__(self, store: "Store", writable: bool, timeout: float | None, /) -> None:
        self._timeout = float("inf") if timeout is None else timeout

    if TYPE_CHECKING:

        def __enter__(self) -> "Store": ...

    async def __aenter__(self) -> "Store":
        # The other writer may be a task of this very thread, so this one must not block it.
        deadline = time.monotonic() + self._timeout
        pause, longest = _RETRY_SECONDS
        while True:
            try:
                return cast("Store", self._try_enter())
            except BusyError:
                if time.monotonic() >= deadline:
                    raise BusyError("timed out waiting for another writer") from None
            await _tasks.pause(pause)
            pause = min(2 * pause, longest)

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.__exit__(kind, error, traceback)


class _Items(ItemsView[str, Any]):
    __slots__ = ()
    _mapping: "Store"

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return self._mapping._entries(True)


class _Values(ValuesView[Any]):
    __slots__ = ()
    _mapping: "Store"

    def __iter__(self) -> Iterator[Any]:
        return (value for _, value in self._mapping._entries(True))


class Store(_core.Store, MutableMapping[str, Any]):
    """An open store: a mapping from names to object graphs. Make one with everheap.open().

    Outside read() and write(), each operation is a transaction of its own.
    """

    __slots__ = (
        "__weakref__",
        "_auto_collect",
        "_copies",
        "_heap",
        "_path",
        "_read_only",
        "_records",
        "_restored",
        "_sync",
        "_transit",
        "_verdicts",
        "_waiters",
    )
    __module__ = "everheap"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for listener in subclass_listeners:
            listener(cls)

    def __init__(
        self, path: StrPath, flag: str = "c", *, sync: bool = True, auto_collect: bool = True
    ) -> None:
        if flag not in ("r", "w", "c", "n"):
            raise ValueError(f"flag must be 'r', 'w', 'c' or 'n', not {flag!r}")
        if not os.fspath(path):
            raise ValueError("the path is empty")
        path = os.path.realpath(os.fsdecode(path))
        self._records = _lost_changes.Records()
        self._verdicts: dict[_filing.Handle, _filing.Verdict] = {}
        self._waiters = _waiters.Waiters()
        self._let_go()
        self._open(path, flag in "cn", flag == "r", bool(sync), bool(auto_collect))
        self._auto_collect = bool(auto_collect)
        self._path, self._read_only, self._sync = path, flag == "r", bool(sync)
        directory = os.stat(self._path)
        self._identity = directory.st_dev, directory.st_ino, self._fingerprint()
        # Compaction keeps the identity, but leaves a forked child's Store with the old heap.
        self._heap = os.stat(os.path.join(path, "heap")).st_ino
        stores[id(self)] = self
        if flag == "n":
            with self.write():
                self.clear()
                _transit.forget(self)
                self.collect()

    @property
    def path(self) -> str:
        """The store's directory, as an absolute path."""
        return self._path

    @property
    def closed(self) -> bool:
        """Whether close() has been called."""
        return not self._is_open

    def close(self) -> None:
        """Close the store. Its views raise ClosedError from now on; its arrays stay valid."""
        self._finish()

    def _finish(self) -> None:
        try:
            if self._is_open:
                _ties.flush()
                self._review()
        finally:
            self._let_go()
            self._close()
            self._waiters.let_thread_end(self)

    def _let_go(self) -> None:
        self._transit = _transit.Records()
        self._copies, self._restored = copies.Held(self), restored.Table()

    def _review(self) -> None:
        if self._is_open:
            _lost_changes.review(self)
            saving.review(self)

    def __del__(self) -> None:
        if not sys.is_finalizing():
            self._review()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._finish()

    def read(self) -> Transaction:
        """A block that sees one snapshot. Nobody waits for it.

        It waits only to store what a suspended method of this thread has left pending.
        """
        return Transaction(self, False, None)

    def write(self, timeout: float | None = None) -> Transaction:
        """A block whose changes all happen, or none if it raises. Blocks nest.

        It waits for any other writer, and raises BusyError after `timeout` seconds.
        """
        return Transaction(self, True, timeout)

    def wait(self, seen: int, timeout: float | None = None) -> bool:
        """Sleep until `version` is past `seen`. Return False if `timeout` seconds pass first."""
        return self._wait(_as_version(seen), timeout)

    async def changed(self, seen: int) -> int:
        """Wait until `version` is past `seen`, without blocking the event loop, and return it.

        It works in asyncio and Trio, and may be cancelled. Closing the store raises ClosedError.
        """
        seen = _as_version(seen)
        if self._is_writing() and self.version <= seen:
            raise BusyError(
                "nobody can commit while this write() is open, so await changed() after it"
            )
        return await self._waiters.wait(self, seen)

    def stats(self) -> dict[str, Any]:
        """Sizes, counts and who has the store open, as `everheap stat --json` gives them."""
        return _stats.gather(self)

    def checkpoint(self) -> None:
        """Make every commit durable, empty the log as far as readers allow, and free disk space.

        All this also happens by itself. It waits for any other writer.
        """
        if self._is_writing():
            raise Error(
                "checkpoint() works on what has been committed, so call it before or after "
                "write(), not inside"
            )
        _ties.flush()
        self._checkpoint()

    def collect(self, generation: int = 2) -> int:
        """Free the unreachable cycles of `generation` and younger ones; return how many objects."""
        if generation not in (0, 1, 2):
            raise ValueError(f"generation must be 0, 1 or 2, not {generation!r}")
        return self._collect(generation)

    def classes(self) -> list[str]:
        """The names of the classes, functions and singletons that its objects need, in order.

        Those that every process has are left out. It imports nothing, and looks at every object.
        """
        return copies.names_in(self)

    def copy_to(self, destination: StrPath) -> None:
        """Write one snapshot as a new, compact store. Writers may go on meanwhile."""
        self._copy_to(destination)

    def _entries(self, with_values: bool) -> Iterator[tuple[str, Any]]:
        was_there: dict[str, bool] = {}
        name_loops[id(was_there)] = self._identity, was_there
        try:
            entry = self._next(None, with_values)
            while entry is not None:
                if was_there.pop(entry[0], True):
                    yield entry
                entry = self._next(entry[0], with_values)
        finally:
            del name_loops[id(was_there)]

    def _tell_loops(self, name: str, is_there: bool) -> None:
        for identity, was_there in list(name_loops.values()):
            if identity == self._identity:
                was_there.setdefault(name, is_there)

    def __iter__(self) -> Iterator[str]:
        return (name for name, _ in self._entries(False))

    def items(self) -> ItemsView[str, Any]:
        """The (name, value) pairs. Each is read at one instant, whatever others remove."""
        return _Items(self)

    def values(self) -> ValuesView[Any]:
        """The values, in order of name."""
        return _Values(self)

    def pop(self, name: str, default: Any = MISSING, /) -> Any:
        """Remove a name and return its value, or else return `default` or raise KeyError."""
        with _core.writing(self):
            value = self[name] if default is MISSING else self.get(name, MISSING)
            if value is MISSING:
                return default
            _core.note_popping(self, value)
            del self[name]
            return value

    def popitem(self) -> tuple[str, Any]:
        """Remove and return the first (name, value) pair."""
        with _core.writing(self):
            if (entry := self._next(None, False)) is None:
                raise KeyError("popitem(): the store is empty")
            return entry[0], self.pop(entry[0])

    def setdefault(self, name: str, default: Any = None, /) -> Any:
        """Store `default` if the name is missing, and return the stored value."""
        value = self.get(name, MISSING)
        if value is not MISSING:
            return value
        with _core.writing(self):
            if name not in self:
                self[name] = default
            return self[name]

    def update(self, other: Any = (), /, **values: Any) -> None:
        """Store several names, all or none, keeping what their values share."""
        values = dict(shallow(other), **values)
        with self.write():
            self._put_all(values)

    def clear(self) -> None:
        """Remove every name."""
        with _core.writing(self):
            entry = None
            while entry := self._next(entry and entry[0], False):
                del self[entry[0]]

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return reduce_to(detach(self))

    def __repr__(self) -> str:
        state = ", closed" if self.closed else ", read-only" if self._read_only else ""
        return f"<everheap.Store {self._path!r}{state}>"


def open(
    path: StrPath,
    flag: Literal["r", "w", "c", "n"] = "c",
    *,
    sync: bool = True,
    auto_collect: bool = True,
) -> Store:
    """Open the store in the directory `path`.

    The flag is as for shelve: "r" to read, "w" to read and write, "c" to create it if need be, and
    "n" to start empty. With `sync` off, commits do not wait for the disk: a power cut may lose the
    latest, but never breaks the store. With `auto_collect` off, this opening frees unreachable
    cycles only in collect(), and not when the store has doubled or is closed.
    """
    return Store(path, flag, sync=sync, auto_collect=auto_collect)


def store_of(view: Any) -> Store:
    """The store that a view belongs to. With it, code that has only the view can begin a block."""
    return cast(Store, _core.store_of(_as_view(view)))


def _as_view(subject: Any) -> Any:
    if not isinstance(subject, _core.View | _core.Store):
        _ties.flush()
    return _ties.as_view(subject)


def identity(view: Any) -> Hashable:
    """What id() is to an ordinary object: equal for views of one stored object, and for no others.

    It outlasts the view, and is the same in every process, until the store is compacted.
    """
    view = _as_view(view)
    if not isinstance(view, _core.View):
        raise TypeError(
            f"expected a view, not {type(view).__name__}: a value that is read from a store is a "
            "new copy each time, and an ordinary object has id()"
        )
    return _core.store_of(view)._identity, *_core.handle_of(view)
