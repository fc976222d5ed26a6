"""Answers the extension's questions about classes, and lets users register theirs."""

import copyreg
import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, overload

from everheap import (
    _bases,
    _buffers,
    _core,
    _internals,
    _lost_changes,
    _real_copies,
    _registry,
    _trust,
    _value_subclasses,
    _values,
)
from everheap._attributes import Attributes
from everheap._bases import BODY, STATE, Form
from everheap._classes import (
    Unregistered,
    blank_like,
    cached_names,
    has_plain_state,
    slots_of,
    state_of,
)
from everheap._collections import WRAPPERS, Wrapper
from everheap._object import Object, ObjectType, lend_class, new_view_class
from everheap._pickling import choice, copies, names, private_changes, recipes, state

T = TypeVar("T", bound=Callable[..., Any])

_view_classes: dict[str, type] = {}
_by_class_name: dict[str, list[type]] = {}  # without marks
# Called with each class that view_class() makes.
view_class_listeners: list[Callable[[type], None]] = []
_WRAPPER_NAMES = {wrapper._plain: name for name, wrapper in WRAPPERS.items()}


def view_class(name: str) -> type:
    """The one class of views for instances of the stored type `name`."""
    if name in WRAPPERS:
        return WRAPPERS[name]
    if name not in _view_classes:
        made = _view_classes.setdefault(name, new_view_class(name))
        _by_class_name.setdefault(_registry.unmarked(Form.of(name).class_name), []).append(made)
        for listener in view_class_listeners:
            listener(made)
    return _view_classes[name]


def class_to_read(name: str) -> type:
    """The same, for an instance that is being read."""
    class_name, base, _ = Form.of(name)
    if name not in WRAPPERS and _registry.find(class_name) is None:
        _registry.remind(class_name, lambda cls: _bases.base_of(cls) is base and _can_be_live(cls))
    return view_class(name)


def _refresh(class_name: str) -> None:
    for made in _by_class_name.get(_registry.unmarked(class_name), ()):
        lend_class(made)


def _look_again() -> None:
    for class_name in list(_by_class_name):
        _registry.find(class_name)


_registry.listeners.append(_refresh)
_trust.listeners.append(_look_again)


def _can_be_live(cls: type) -> bool:
    return has_plain_state(cls) or _bases.base_of(cls) is not None


def plan(cls: type, as_key: bool) -> object:
    """How to store instances of `cls`.

    For a value, this is a function that gives a tagged tuple or a stand-in. For an instance, it is
    the name of its type and where its state is. For a view that is only linked, it is None. Or it
    is a Chooser, which gives one of those for each instance.
    """
    if issubclass(cls, _core.View | copies.Reduced):
        return _plan_as_stored(cls, as_key)
    if cls is Attributes:
        return _stored_dict
    if cls in _WRAPPER_NAMES:
        wrapped = _WRAPPER_NAMES[cls], WRAPPERS[_WRAPPER_NAMES[cls]]._state
        derived = choice.for_container()
        if not _internals.gives_a_dict(cls):
            return wrapped
        return choice.Chooser(lambda plain, _: derived(plain, _) if vars(plain) else wrapped)
    if encoder := _values.encoder_for(cls, as_key):
        return _plan_value(cls, encoder, as_key)
    if issubclass(cls, Unregistered):
        return cls.__everheap_name__, _state_of_stand_in
    if issubclass(cls, type | FunctionType) and cls not in copyreg.dispatch_table:
        return _encode_definition
    if issubclass(cls, _core.Store):
        raise TypeError("cannot store a store; link its values, or store everheap.detach of it")
    if not _can_be_live(cls):
        return _plan_other(cls, as_key)
    if as_key and (encoder := _key_encoder(cls)):
        return encoder
    return _plan_instance(cls)


def _plan_as_stored(cls: type, as_key: bool) -> object:
    """For views, and for what stands for a reduced object."""
    mirrored = getattr(cls, "__everheap_class__", cls)
    as_value = None if issubclass(cls, _core.View) else (copies.TYPE_NAME, ())
    if not as_key or mirrored is None:
        return as_value
    if mirrored is copies.Reduced:
        return choice.as_key(lambda stand_in: vars(stand_in).get("equals"), as_value)
    return _key_encoder(mirrored)


def _key_encoder(cls: type) -> _values.Encoder | None:
    """It would store every field, whatever the class's hooks leave out."""
    return None if recipes.hooks_of(cls) else _values.dataclass_key_encoder(cls)


def _stored_dict(attributes: Attributes) -> object:
    form = type(attributes._owner).__everheap_form__
    if form.base or form.extra:
        raise TypeError(f"cannot store vars() of a {form.class_name} itself; store a copy of that")
    return _core.attribute_dict(attributes._owner)


def _encode_definition(subject: Any) -> object:
    """A method may take `type(self)` for its class."""
    mirrored = subject.__everheap_class__ if isinstance(subject, ObjectType) else None
    return names.encode_definition(mirrored or subject)


def _plan_value(cls: type, encoder: _values.Encoder, as_key: bool) -> object:
    if _buffers.is_array(cls):
        encoder = functools.partial(_note_and_encode, encoder)
    if cls in _registry.hooks:
        return encoder
    if _buffers.may_not_fit(cls):
        return choice.unless(_buffers.fits, encoder)
    if _values.is_named_tuple(cls) and _internals.gives_a_dict(cls) and not as_key:
        return choice.unless(lambda value: not state_of(value), encoder)
    return encoder


def _note_and_encode(encoder: Callable[[Any], Any], buffer: object) -> Any:
    tagged = encoder(buffer)
    _lost_changes.note_buffer(buffer)
    private_changes.note_stored(buffer)
    return tagged


def _holds_what_is_live(call: Any) -> bool:
    """A copy of such a partial would work on copies of those."""
    held = (getattr(call.func, "__self__", None), *call.args, *call.keywords.values())
    classes = (type(value) for value in held)
    return not vars(call) and any(
        issubclass(cls, _core.View) or _can_be_live(cls) for cls in classes
    )


def _plan_other(cls: type, as_key: bool) -> object:
    if as_key:
        return choice.as_key(_value_subclasses.equivalent)
    if issubclass(cls, _value_subclasses.StandIn):
        return functools.partial(_value_subclasses.encode, cls.__everheap_name__)
    if cls is functools.partial:
        return choice.unless(_holds_what_is_live, _values.encode_partial)
    if base := _value_subclasses.base_of(cls):
        return choice.for_value_subclass(cls, base)
    return choice.Chooser(lambda value, _: choice.by_recipe(value))


def _plan_instance(cls: type) -> object:
    hooks = recipes.hooks_of(cls)
    if _bases.base_of(cls):
        choose = choice.for_hooks(hooks) if hooks else choice.for_container()

        def link_or_choose(plain: object, within_reduced: bool) -> object:
            view = _real_copies.views_of_copies.get(id(plain))
            return choose(plain, within_reduced) if view is None else lambda _: view

        return choice.Chooser(link_or_choose)
    if hooks:
        return choice.for_hooks(hooks)
    caches = cached_names(cls)
    source = functools.partial(_state_with_caches, caches) if caches else slots_of(cls)
    return choice.with_sentinels(cls, (_registry.enter(cls), source))


def _state_with_caches(caches: frozenset[str], instance: object) -> dict[str, Any]:
    return choice.without_unfit_caches(caches, state_of(instance))


def _state_of_stand_in(stand_in: object) -> dict[str, Any]:
    body = {BODY: _bases.body_of(stand_in)} if _bases.base_of(type(stand_in)) else {}
    return state_of(stand_in) | body


def blank(view: Object | Wrapper) -> object:
    """An empty plain object, for detach() to fill."""
    if isinstance(view, Wrapper):
        return view._blank()
    return blank_like(view)


def finish(plain: object, attributes: dict[str, Any]) -> None:
    """Fill one that has items, or whose class's hooks are to run."""
    if BODY in attributes:
        _bases.fill(plain, attributes.pop(BODY))
    if STATE in attributes and not isinstance(plain, Unregistered):
        state.finish(plain, attributes.pop(STATE), attributes)
    else:
        _core.restore(plain, attributes)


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

    A function is registered in the same way. A store may then have either of them called, as after
    `trust`.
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
