"""The attributes that a view has in this process alone: those that its class's hooks leave out.

The hooks run once for each stored instance, when it is first used, and what they make is kept until
the store closes.
"""

import contextlib
import threading
import weakref
from collections.abc import Iterator
from typing import Any

from everheap import _buffers, _core, _ties
from everheap._bases import STATE
from everheap._classes import plain_instance, state_of
from everheap._errors import ReadOnlyError, Site
from everheap._filing import Handle
from everheap._keepers import Keeper
from everheap._pickling import copies, state
from everheap._pickling.pictures import are_alike, picture, picture_without
from everheap._plain_data import is_plain_itself
from everheap._view import MISSING

_PRUNE_AT_LEAST = 10_000

_stored = Keeper()
# By thread and view: the attributes that hooks which are running have set so far.
_restoring: dict[tuple[int, int], dict[str, Any]] = {}


class Own:
    """One instance's."""

    __slots__ = ("converted", "has_rest", "lent", "source", "values", "view")

    def __init__(self, source: Any, rest: dict[str, Any]) -> None:
        self.follow(source, rest)
        # Each with the stored attribute that it hides, until that changes. Either may be MISSING.
        self.values: dict[str, tuple[Any, Any]] = {}
        # The state's picture, from when a mutable one that it may be made from was handed out.
        self.lent: tuple[list[Any] | None, Site] | None = None
        self.view = None  # if the hooks have made a weak reference to it

    def follow(self, source: Any, rest: dict[str, Any]) -> None:
        self.source = _core.handle_of(source)
        self.converted: tuple[str, ...] = rest.get("converted", ())
        # Whether the state is more than the stored attributes.
        self.has_rest = bool(rest.get("besides", True)) or "args" in rest


class Table(dict[Handle, Own]):
    """One store's."""

    prune_at = _PRUNE_AT_LEAST

    def prune(self, store: _core.Store) -> None:
        """Hooks that left nothing behind may run again."""
        if len(self) >= self.prune_at:
            for handle, own in list(self.items()):
                if not own.values or not _core.exists(store, handle):
                    self.pop(handle, None)
            self.prune_at = max(_PRUNE_AT_LEAST, 2 * len(self))


def is_still(stored: Any, under: Any) -> bool:
    """A view is read as the same object again, and so is a copy that is held."""
    if stored is under or stored is MISSING or under is MISSING or isinstance(under, _core.View):
        return stored is under
    return picture(stored) == picture(under)


# ---- Running the hooks


def source_of(view: Any) -> Any:
    return _ties.as_view(_core.get_attribute(view, STATE, None))


def _detached(view: Any, rest: Any, kept: dict[str, Any]) -> Any:
    """A copy of what is stored for the hooks alone, with views of what the attributes share."""
    memos: dict[Any, Any] = {}
    views = (value for value in (view, *kept.values()) if isinstance(value, _core.View))
    _core.detached_so_far(rest, memos).update((_core.handle_of(v)[0], v) for v in views)
    return _core.detach(rest, memos)


@contextlib.contextmanager
def _as_blank(view: Any) -> Iterator[dict[str, Any]]:
    """In this thread the view has only the attributes that it is given, and stores nothing."""
    key = threading.get_ident(), id(view)
    made = _restoring[key] = {}
    try:
        with _core.store_of(view).read():  # type: ignore[attr-defined]
            yield made
    finally:
        del _restoring[key]


def _run_on_view(view: Any, rest: dict[str, Any], kept: dict[str, Any]) -> dict[str, Any]:
    """So that what they make, such as a bound method or a child's parent, leads to the view."""
    with _as_blank(view) as made:
        state.run_hooks(view, rest, kept)
    return made


def _run_on_twin(view: Any, rest: dict[str, Any], kept: dict[str, Any]) -> dict[str, Any]:
    """For a container, whose hooks may fill it."""
    twin = plain_instance(view, {})
    with _as_blank(view):
        state.finish(twin, rest, kept)
    return state_of(twin)


def _run_hooks(view: Any, rest: dict[str, Any], kept: dict[str, Any]) -> dict[str, Any]:
    # Some change their state as they go, or need real objects.
    with contextlib.suppress(AttributeError, ReadOnlyError, TypeError):
        if type(view).__everheap_form__.base:
            return _run_on_twin(view, rest, kept)
        made = _run_on_view(view, rest, kept)
        if state.may_be_behind(rest, view.__class__) and made.keys() - kept.keys():
            made = _run_on_view(view, state.up_to_date(plain_instance(view, made | kept)), kept)
        return made
    return state_of(_core.detach(view, {}))


def _restore(view: Any, source: Any, old: Own | None) -> Own:
    kept = _stored.all(view)
    rest = _detached(view, source, kept)
    own, weak = Own(source, rest), weakref.getweakrefcount(view)
    made = _run_hooks(view, rest, kept)
    own.view = view if weakref.getweakrefcount(view) > weak else None
    own.values = {name: (made[name], MISSING) for name in made if name not in kept}
    # They may change what they were given by name. Any other state may be out of date.
    for name in kept.keys() - own.converted if "besides" in rest else ():
        if name not in made or not are_alike(made[name], kept[name]):
            own.values[name] = made.get(name, MISSING), kept[name]
    if old:
        _carry_over(view, old, own)
    return own


def _carry_over(view: Any, old: Own, own: Own) -> None:
    """Another process has changed the state. What is no part of that, such as a lock, stays."""
    saved = saved_now(view, own)
    for name, (value, under) in old.values.items():
        fresh = own.values.copy()
        if under is MISSING and (name not in fresh or not is_plain_itself(value)):
            own.values[name] = value, under
            if saved_now(view, own) != saved:
                own.values = fresh


def own_of(view: Any) -> Own:
    store: Any = _core.store_of(view)
    table: Table = store._restored
    handle = _core.handle_of(view)
    own = table.get(handle)
    if own is not None and own.source == _core.handle_of(source_of(view)):
        return own
    with _core.reading(view):
        new = _restore(view, source_of(view), own)
        table.prune(store)
    if table.get(handle) is own:  # or else another thread was first
        table[handle] = new
    return table.get(handle, new)


# ---- What an instance has here


def attributes_of(view: Any, own: Own) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that are stored, and those that the instance has here."""
    stored = _stored.all(view)
    attributes = stored | {
        name: value
        for name, (value, under) in list(own.values.items())
        if is_still(stored.get(name, MISSING), under)
    }
    return stored, {name: value for name, value in attributes.items() if value is not MISSING}


def _is_as_read(value: Any) -> object:
    """A stored array or a copy, which may be large, and changes only by assignment."""
    return _buffers.is_read_only_array(value) or copies.origin_of(value)


def saved_with(view: Any, attributes: dict[str, Any]) -> list[Any] | None:
    """A picture of what the hooks save, or None if they fail, as they may within a method."""
    with contextlib.suppress(TypeError):
        saved = state.saved_of_twin(plain_instance(view, attributes))
        in_order = sorted(saved.state.items()) if state.is_by_name(saved.state) else saved.state
        return picture_without((in_order, *saved[1:]), _is_as_read)
    return None


def saved_now(view: Any, own: Own) -> list[Any] | None:
    return saved_with(view, attributes_of(view, own)[1])


def being_restored(view: Any) -> dict[str, Any] | None:
    return _restoring.get((threading.get_ident(), id(view))) if _restoring else None
