"""Objects that go by the reduce protocol: what is stored of them, and the copies that are read.

The stored instance has the parts of the recipe as its attributes. The extension calls `create` and
`give_state` in the right order, once `lacks` has found nothing missing.
"""

import weakref
from collections.abc import Callable
from typing import Any, NoReturn

from everheap import _core, _internals, _registry, _trust, _value_subclasses
from everheap._bases import Form
from everheap._classes import Unregistered
from everheap._filing import Handle
from everheap._opaque import Untrusted
from everheap._pickling import names, private_changes, recipes
from everheap._pickling.stand_ins import Unusable
from everheap._plain_data import SCALARS

TYPE_NAME = "everheap.reduced"

# Among a view's belongings, beside the handles of its copies.
_PARTS, _PRUNE_AT = object(), object()
_SMALL = 16
_SEARCH_MAX = 10_000


def attributes_for(value: object, recipe: recipes.Recipe) -> dict[str, Any]:
    if "<locals>" in type(value).__qualname__:
        _registry.enter(type(value))  # as the class of any instance is
    private_changes.note_stored(value)
    parts = recipe._asdict() | {"equals": _value_subclasses.equivalent(value)}
    attributes = {name: part for name, part in parts.items() if part is not None}
    return {"class_name": _registry.natural_name(type(value))} | attributes


# ---- What a process lacks


def _needed(name: str) -> str | None:
    """The name to trust or register for one that the extension has found, if there is any."""
    name = _registry.unmarked(Form.of(name).class_name)
    return None if name == TYPE_NAME or _trust.is_harmless(name) else name


def lacks(name: str, kind: str) -> bool:
    if kind == "name":
        return names.find(name) is None
    found = _registry.find(Form.of(name).class_name)
    return found is None or (kind == "custom" and found not in _registry.hooks)


def names_in(subject: Any, only_lacking: bool = False) -> list[str]:
    """Of a store or a view."""
    found: set[tuple[str, str]] = set()
    _core.report_names(subject, lambda *pair: found.add(pair))
    wanted = (_needed(name) for name, kind in found if not only_lacking or lacks(name, kind))
    return sorted(set(filter(None, wanted)))


def _lacking_in_detached(stand_in: object) -> set[str]:
    pending, lacking = [stand_in], set()
    for value in pending:
        if isinstance(value, Untrusted):
            lacking.add(value._fields().get("name"))
        elif isinstance(value, Unregistered):
            lacking.add(Form.of(value.__everheap_name__).class_name)
        if isinstance(value, Reduced | Unregistered | dict | list | tuple):
            pending += _internals.held_by(value)[: _SEARCH_MAX - len(pending)]
    return {name for name in lacking if name and lacks(name, "name")}


class Reduced(Unusable):
    """Stands for an object that this process may not rebuild. Its attributes are the recipe."""

    class_name: str

    def _excuse(self) -> str:
        is_view = isinstance(self, _core.View)
        lacking = names_in(self, only_lacking=True) if is_view else _lacking_in_detached(self)
        return f"this is a stand-in for a stored {self.class_name!r}; {_trust.advice(lacking)}"

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__") or name == "class_name":
            raise AttributeError(name)
        raise AttributeError(f"no attribute {name!r}: {self._excuse()}")

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"cannot set {name!r}: {self._excuse()}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"cannot delete {name!r}: {self._excuse()}")

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise TypeError(self._excuse())

    def __hash__(self) -> int:
        """Having one makes a search look for it under whatever it was filed."""
        return object.__hash__(self)

    def __repr__(self) -> str:
        return f"<untrusted {self.class_name!r} object>"


_registry.register(Reduced, TYPE_NAME)


# ---- Rebuilding


def create(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    try:
        return function(*args)
    except Exception as error:
        error.add_note(f"while rebuilding a stored object with {function!r:.200}")
        raise


def give_state(copy: Any, parts: tuple[Any, ...]) -> None:
    items, pairs, state, setter = parts
    try:
        recipes.give_items(copy, items, pairs)
        if state is not None:
            (recipes.set_state if setter is None else setter)(copy, state)
    except Exception as error:
        error.add_note(f"while rebuilding a stored {_registry.natural_name(type(copy))}")
        raise


class _Strong:
    """As a weak reference, for what can have none: it lets go once nothing else holds on."""

    __slots__ = ("copy",)

    def __init__(self, copy: object) -> None:
        self.copy = copy

    def __call__(self) -> object:
        if not _internals.other_references(self, "copy"):
            self.copy = None
        return self.copy


class Held:
    """The copies of one store's objects that the program still holds."""

    def __init__(self, store: _core.Store) -> None:
        self.store = weakref.ref(store)
        self.references: dict[Handle, Callable[[], Any]] = {}
        self.handles: dict[int, Handle] = {}  # by id, which may since have been reused
        self.prune_at = 0

    def recall(self, handle: Handle) -> Any:
        reference = self.references.get(handle)
        return reference and reference()

    def add(self, handle: Handle, copy: object) -> None:
        weak = _internals.allows_weak_references(type(copy))
        self.references[handle] = weakref.ref(copy) if weak else _Strong(copy)
        self.handles[id(copy)] = handle
        _in_use[id(self)] = self

    def prune(self, store: _core.Store) -> None:
        if len(self.references) >= self.prune_at:
            for handle in list(self.references):
                if self.recall(handle) is None or not _core.exists(store, handle):
                    self.references.pop(handle, None)
            left = self.references
            self.handles = {key: at for key, at in self.handles.copy().items() if at in left}
            self.prune_at = _next_pruning(len(left))


_in_use: weakref.WeakValueDictionary[int, Held] = weakref.WeakValueDictionary()


def origin_of(value: object) -> tuple[Any, Handle] | None:
    """The store and the handle of what a copy was made from."""
    for reference in _in_use.valuerefs() if type(value) not in SCALARS else ():
        held = reference()
        if held and (handle := held.handles.get(id(value))) and held.recall(handle) is value:
            return held.store(), handle
    return None


def _next_pruning(size: int) -> int:
    return 0 if size < _SMALL else 2 * size


def _own(owned: dict[Any, Any], store: _core.Store, handle: Handle, copy: object) -> None:
    """Those that have left the store are dropped now and then."""
    if len(owned) >= owned.get(_PRUNE_AT, 0):
        for old in list(owned):
            if type(old) is tuple and not _core.exists(store, old):
                owned.pop(old, None)
        owned[_PRUNE_AT] = _next_pruning(len(owned))
    owned[handle] = copy


def _rebuild(view: Any, held: Held, parts: dict[Handle, Any]) -> Any:
    handle = _core.handle_of(view)
    made: list[tuple[Handle, Any, bool]] = []
    copy = _core.rebuild(view, lambda at: parts[at] if at in parts else held.recall(at), made)
    if (rival := held.recall(handle)) is not None:  # from another thread
        return rival
    if copy is not view:
        for at, part, is_reduced in (*made, (handle, copy, True)):
            (held.add if is_reduced else parts.__setitem__)(at, part)
    return copy


def _shared_parts(owned: dict[Any, Any], moment: int) -> dict[Handle, Any]:
    """The containers and instances that one owner's copies may share. They may be live elsewhere,
    and so are good only until the store changes.
    """
    if owned.get(_PARTS, (None,))[0] != moment:
        owned[_PARTS] = moment, {}
    return owned[_PARTS][1]  # type: ignore[no-any-return]


def read(view: _core.View, owned: dict[Any, Any] | None, moment: int) -> Any:
    """The copy of a reduced object, or else its view. `owned` is its owner's belongings."""
    handle, owned = _core.handle_of(view), {} if owned is None else owned
    store: Any = _core.store_of(view)
    if (copy := owned.get(handle)) is None:
        if (copy := store._copies.recall(handle)) is None:
            store._copies.prune(store)
            copy = _rebuild(view, store._copies, _shared_parts(owned, moment))
        if copy is view:
            return view
        _own(owned, store, handle, copy)
    if not store._read_only:
        private_changes.note_read(copy)
    return copy
