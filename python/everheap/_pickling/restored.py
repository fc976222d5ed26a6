"""The attributes that a view has in this process alone: those that its class's hooks leave out.

The hooks run once for each stored instance, when it is first used, and what they make is kept until
the store closes. Each assignment asks them again, on a plain twin, whether it is to be stored.
"""

import contextlib
import functools
import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from everheap import _core, _ties
from everheap._bases import STATE
from everheap._classes import plain_instance, state_of
from everheap._errors import Error, LostChangeWarning, ReadOnlyError, Site, warn
from everheap._filing import Handle
from everheap._keepers import Keeper
from everheap._pickling import state
from everheap._pickling.pictures import are_alike, picture
from everheap._plain_data import SCALARS, is_plain_itself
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
        # Each with the stored attribute that it hides. Either may be MISSING. It goes if that changes.
        self.values: dict[str, tuple[Any, Any]] = {}
        # Since a mutable one was handed out, which the state may be made from: that state's picture.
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


def _is_still(stored: Any, under: Any) -> bool:
    """A view is read as the same object again, and so is a copy that is held."""
    if stored is under or stored is MISSING or under is MISSING or isinstance(under, _core.View):
        return stored is under
    return picture(stored) == picture(under)


# ---- Running the hooks


def _source(view: Any) -> Any:
    return _ties.as_view(_core.get_attribute(view, STATE, None))


def _detached(view: Any, rest: Any, kept: dict[str, Any]) -> Any:
    """A copy of what is stored for the hooks alone, with views of what the attributes share."""
    memos: dict[Any, Any] = {}
    views = (value for value in (view, *kept.values()) if isinstance(value, _core.View))
    _core.detached_so_far(rest, memos).update((_core.handle_of(v)[0], v) for v in views)
    return _core.detach(rest, memos)


@contextlib.contextmanager
def _as_blank(view: Any) -> Iterator[dict[str, Any]]:
    """In this thread the view has only the attributes that it is given, and nothing can be stored."""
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
    saved = _saved_now(view, own)
    for name, (value, under) in old.values.items():
        fresh = own.values.copy()
        if under is MISSING and (name not in fresh or not is_plain_itself(value)):
            own.values[name] = value, under
            if _saved_now(view, own) != saved:
                own.values = fresh


def _own_of(view: Any) -> Own:
    store: Any = _core.store_of(view)
    table: Table = store._restored
    handle = _core.handle_of(view)
    own = table.get(handle)
    if own is not None and own.source == _core.handle_of(_source(view)):
        return own
    with _core.reading(view):
        new = _restore(view, _source(view), own)
        table.prune(store)
    if table.get(handle) is own:  # or else another thread was first
        table[handle] = new
    return table.get(handle, new)


# ---- Changes


def _attributes(view: Any, own: Own) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that are stored, and those that the instance has here."""
    stored = _stored.all(view)
    attributes = stored | {
        name: value
        for name, (value, under) in list(own.values.items())
        if _is_still(stored.get(name, MISSING), under)
    }
    return stored, {name: value for name, value in attributes.items() if value is not MISSING}


def _saved(view: Any, attributes: dict[str, Any]) -> list[Any] | None:
    """A picture of what the hooks save. None if they fail, as they may in the middle of a method."""
    with contextlib.suppress(TypeError):
        saved = state.saved_of_twin(plain_instance(view, attributes))
        named = type(saved.state) is dict and all(type(name) is str for name in saved.state)
        return picture((sorted(saved.state.items()) if named else saved.state, *saved[1:]))
    return None


def _saved_now(view: Any, own: Own) -> list[Any] | None:
    return _saved(view, _attributes(view, own)[1])


def _split(view: Any, own: Own, attributes: dict[str, Any]) -> state.Split:
    twin = plain_instance(view, attributes)
    converted = (name for name in own.converted if isinstance(attributes.get(name), _core.View))
    return state.split(twin, state.saved_of_twin(twin), converted)


def _store(view: Any, changes: dict[str, Any]) -> None:
    """Store what the hooks save after the changes, with what they made when they restored it."""
    with _core.attempting(view, math.inf):
        own = _own_of(view)
        stored, before = _attributes(view, own)
        after = {name: value for name, value in (before | changes).items() if value is not MISSING}
        new, values = _split(view, own, after), {}
        for name in stored | after:
            value = after.get(name, MISSING)
            is_unchanged = value is stored.get(name, MISSING) and name not in changes
            if is_unchanged and (name in new.kept or isinstance(value, _core.View)):
                continue
            if name in new.kept and name in after:
                try:
                    _stored.put(view, name, value)
                    continue
                except TypeError:
                    # A class may have only __setstate__, and make a lock there.
                    if name in changes or name in stored:
                        raise
            _stored.remove(view, name)
            if name in after:
                values[name] = value, MISSING
        if "state" in new.rest or "args" in new.rest:  # so that those share what the attributes do
            new = _split(
                view, own, {name: pair[0] for name, pair in values.items()} | _stored.all(view)
            )
        is_same = not own.has_rest and new.rest == _rest_of_nothing(own)
        if not is_same:
            _stored.put(view, STATE, new.rest)
        source = _source(view)
    own.follow(source, new.rest)
    own.values, own.lent = values, None


def _rest_of_nothing(own: Own) -> dict[str, Any]:
    return {"besides": {}} | ({"converted": own.converted} if own.converted else {})


def _is_routine(stored: Any, value: Any) -> Any:
    """One number or text for another, where no hook resets it, and no other depends on it."""
    return (
        type(stored) is type(value) and type(value) in (int, float, str, bytes) and stored and value
    )


def _change(view: Any, name: str, value: Any) -> None:
    own = _own_of(view)
    is_as_stored = all(under is MISSING for _, under in own.values.values())
    if not own.has_rest and is_as_stored and _is_routine(_stored.get(view, name, None), value):
        _stored.put(view, name, value)
        return
    stored, before = _attributes(view, own)
    after = {key: item for key, item in (before | {name: value}).items() if item is not MISSING}
    try:
        is_kept = name in _split(view, own, after).kept
    except TypeError:
        if _core.current_scope() is None:
            raise
        # The method may be about to make the instance whole again.
        own.values[name] = value, stored.get(name, MISSING)
        own.lent = None, _core.site()
        _settle_afterwards(view, own)
        return
    if is_kept or _saved(view, after) != (own.lent[0] if own.lent else _saved(view, before)):
        _store(view, {name: value})
    else:
        own.values[name] = value, stored.get(name, MISSING)


def _has_changed(view: Any, own: Own) -> bool:
    """Not if the state is another each time, as when it is encrypted or has the time in it."""
    if own.lent is None:
        return False
    now = _saved_now(view, own)
    return own.lent[0] is None or (now != own.lent[0] and now == _saved_now(view, own))


def _settle(view: Any, own: Own) -> None:
    try:
        if _core.exists(_core.store_of(view), _core.handle_of(view)) and _has_changed(view, own):
            _store(view, {})
    finally:
        own.lent = None


def _settle_afterwards(view: Any, own: Own) -> None:
    if (scope := _core.current_scope()) is not None:
        scope.tied = True
        scope.afterwards[id(view)] = functools.partial(_settle, view, own)


def _lend(view: Any, own: Own, value: object, under: object) -> None:
    """The state may be made from `value`. A method's changes to that are stored when it stops."""
    if type(value) not in SCALARS and (own.has_rest or under is not MISSING):
        if own.lent is None and (saved := _saved_now(view, own)) is not None:
            own.lent = saved, _core.site()
        _settle_afterwards(view, own)


def _changed_views(store: Any) -> Iterator[tuple[Any, Site]]:
    for handle, own in list(store._restored.items()):
        if own.lent and _core.exists(store, handle):
            view, site = _core.value_at(store, handle), own.lent[1]
            if _has_changed(view, own):
                own.lent = None
                yield view, site


def review(store: _core.Store) -> None:
    """As the store closes."""
    with contextlib.suppress(Error):
        for view, site in _changed_views(store):
            warn(
                f"an attribute that was read here was changed in place, but the hooks of "
                f"{view.__class__.__name__} save it in another form, so that does not reach the "
                "store; assign the attribute again, or change it in a method",
                LostChangeWarning,
                site,
            )


def _being_restored(view: Any) -> dict[str, Any] | None:
    return _restoring.get((threading.get_ident(), id(view))) if _restoring else None


class RestoringKeeper(Keeper):
    """The stored attributes, and those of this process."""

    def get(self, view: Any, name: str, otherwise: Any) -> Any:
        if (made := _being_restored(view)) is not None:
            return made.get(name, otherwise)
        own = _own_of(view)
        stored = _stored.get(view, name, MISSING)
        value, under = own.values.get(name, (stored, None))
        if value is not stored and _is_still(stored, under):
            if value is not MISSING:
                _lend(view, own, value, under)
            stored = value
        return otherwise if stored is MISSING else stored

    def put(self, view: Any, name: str, value: Any) -> None:
        if (made := _being_restored(view)) is not None:
            made[name] = value
        else:
            _change(view, name, value)

    def remove(self, view: Any, name: str) -> bool:
        if (made := _being_restored(view)) is not None:
            return made.pop(name, MISSING) is not MISSING
        is_there = name in self.all(view)
        if is_there:
            _change(view, name, MISSING)
        return is_there

    def all(self, view: Any) -> dict[str, Any]:
        if (made := _being_restored(view)) is not None:
            return made.copy()
        return _attributes(view, _own_of(view))[1]

    def together(self, view: Any) -> AbstractContextManager[Any]:
        is_private = _being_restored(view) is not None
        return contextlib.nullcontext() if is_private else super().together(view)
