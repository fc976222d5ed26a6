"""Answers the extension's questions about classes, and lets users register theirs."""

import functools
import weakref
from collections.abc import Callable
from types import EllipsisType, NoneType, NotImplementedType
from typing import Any, TypeVar, overload

from everheap import _buffers, _core, _lost_changes, _registry, _values
from everheap._attributes import Attributes
from everheap._classes import (
    Unregistered,
    blank_instance,
    cached_names,
    has_plain_state,
    slots_of,
    state_of,
)
from everheap._collections import WRAPPERS, Wrapper
from everheap._object import Object, lend_class, new_view_class

T = TypeVar("T", bound=Callable[..., Any])

_view_classes: dict[str, type] = {}
_namesakes: dict[str, list[type]] = {}
# Called with each class that view_class() makes.
view_class_listeners: list[Callable[[type], None]] = []
# What the extension stores without asking.
_BUILT_IN = {
    *(NoneType, bool, int, float, complex, str, bytes, EllipsisType, NotImplementedType),
    *(tuple, frozenset, list, dict, set, weakref.ref),
}
_WRAPPER_NAMES = {wrapper._plain: name for name, wrapper in WRAPPERS.items()}


def view_class(name: str) -> type:
    """The one class of views for instances of the stored type `name`."""
    if name in WRAPPERS:
        return WRAPPERS[name]
    if name not in _view_classes:
        made = _view_classes.setdefault(name, new_view_class(name))
        if name != _registry.unmarked(name):
            _namesakes.setdefault(_registry.unmarked(name), []).append(made)
        for listener in view_class_listeners:
            listener(made)
    return _view_classes[name]


def class_to_read(name: str) -> type:
    """The same, for an instance that is being read."""
    if name not in WRAPPERS and _registry.find(name) is None:
        _registry.remind(name, has_plain_state)
    return view_class(name)


def _refresh(name: str) -> None:
    if name in _view_classes:
        lend_class(_view_classes[name])
    for namesake in _namesakes.get(name, ()):
        lend_class(namesake)


_registry.listeners.append(_refresh)


def plan(cls: type, as_key: bool) -> object:
    """How to store instances of `cls`.

    For a value, this is a function that gives a tagged tuple or a stand-in. For an instance, it is
    the name of its type and where its state is. For a view that is only linked, it is None.
    """
    if issubclass(cls, _core.View):
        mirrored = getattr(cls, "__everheap_class__", None)
        return _values.dataclass_key_encoder(mirrored) if mirrored and as_key else None
    if cls is Attributes:
        return lambda attributes: _core.attribute_dict(attributes._owner)
    if cls in _WRAPPER_NAMES:
        return _WRAPPER_NAMES[cls], WRAPPERS[_WRAPPER_NAMES[cls]]._state
    if encoder := _values.encoder_for(cls, as_key):
        return functools.partial(_note_and_encode, encoder) if _buffers.is_array(cls) else encoder
    if issubclass(cls, Unregistered):
        return cls.__everheap_name__, ()
    if not has_plain_state(cls):
        raise TypeError(
            f"cannot store a {_registry.natural_name(cls).removeprefix('builtins.')}, whose state "
            "is not just its __dict__ and slots; convert it, or if it is an immutable value, "
            "give everheap.register its encode= and decode="
        )
    if as_key and (encoder := _values.dataclass_key_encoder(cls)):
        return encoder
    caches = cached_names(cls)
    source = functools.partial(_state_with_caches, caches) if caches else slots_of(cls)
    return _registry.enter(cls), source


def _note_and_encode(encoder: Callable[[Any], object], buffer: object) -> object:
    tagged = encoder(buffer)
    _lost_changes.note_buffer(buffer)
    return tagged


def _state_with_caches(caches: frozenset[str], instance: object) -> dict[str, Any]:
    """A cache can be worked out again, so one that plainly cannot be stored is left out."""
    state = state_of(instance)
    for name in caches & state.keys():
        value = state[name]
        parts = state_of(value).values() if has_plain_state(type(value)) else ()
        if not all(_is_storable(type(part)) for part in (value, *parts)):
            del state[name]
    return state


def _is_storable(cls: type) -> bool:
    try:
        return cls in _BUILT_IN or issubclass(cls, _core.View) or bool(plan(cls, False))
    except TypeError:
        return False


def blank(view: Object | Wrapper) -> object:
    """An empty plain object, for detach() to fill."""
    if isinstance(view, Wrapper):
        return view._blank()
    return blank_instance(type(view).__everheap_name__)


@overload
def register(
    cls: T,
    /,
    *,
    name: str | None = None,
    encode: Callable[[Any], Any] | None = None,
    decode: Callable[[Any], Any] | None = None,
) -> T: ...


@overload
def register(
    *,
    name: str | None = None,
    encode: Callable[[Any], Any] | None = None,
    decode: Callable[[Any], Any] | None = None,
) -> Callable[[T], T]: ...


def register(
    cls: Any = None,
    /,
    *,
    name: str | None = None,
    encode: Callable[[Any], Any] | None = None,
    decode: Callable[[Any], Any] | None = None,
) -> Any:
    """Let stored instances of a class have its methods. Use it as a decorator, or call it.

    The class is stored under `name`, which is its module and qualified name by default. Give the
    old name after moving or renaming a class.

    For an immutable type that cannot be stored as it is, `encode` turns a value into something
    that can, and `decode` turns that back.

    A function that is a defaultdict's default_factory is registered in the same way.
    """
    if cls is None:
        return functools.partial(register, name=name, encode=encode, decode=decode)
    if not _registry.is_named(cls):
        raise TypeError(f"expected a class, or a function made with def, not {cls!r}")
    if name is not None and (not isinstance(name, str) or not name or "\0" in name):
        raise ValueError(f"a name must be a str, not empty and without NUL; got {name!r}")
    if name in WRAPPERS or (name or "").startswith("everheap."):
        raise ValueError(f"the name {name!r} is reserved")
    if encode is not None or decode is not None:
        if not (callable(encode) and callable(decode)):
            raise TypeError("encode= and decode= must both be given, and be callable")
        _registry.hooks[cls] = _registry.Hook(encode, decode)
    _registry.register(cls, name)
    return cls
