"""Views of the classes that derive from dict, list, set and the containers of `collections`.

The methods of a base work only on real instances. So each such class has a shadow: a subclass with
one more class in its MRO, just before the base, whose methods lead to the stored items. A view
finds its methods in the shadow, and names that as its class when super() asks.
"""

import collections
import functools
import operator
from collections.abc import MutableMapping
from types import FunctionType
from typing import Any

from everheap import _bases, _core, _internals, _mirror, _real_copies
from everheap._classes import class_attribute
from everheap._keepers import body_view
from everheap._real_copies import (
    DESCRIPTORS,
    Function,
    is_of_base,
    is_subclass_view,
    needing_real,
    real,
    with_real_copy,
)
from everheap._scope import by_view
from everheap._view import MISSING, is_augmented_assignment, shown

_NOT_FORWARDED = {"__getattribute__", "__reduce__"}
# These make something new, which may be of the class or have its name.
_ON_A_COPY = {"copy", "__copy__", "__sizeof__", "__or__", "__add__", "__mul__", "__rmul__"}
_COMPARING = {f"__{name}__" for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_REFLECTED = {f"__r{name}__": f"__i{name}__" for name in ("add", "and", "or", "sub", "xor")}

# The methods that stand for a base's. They are no class's own code, and so tie nothing.
forwarders: set[Function] = set()


# ---- The methods of the bases


def _body(view: Any) -> Any:
    """A read of the view itself stores what a method has done to its original."""
    return _core.get_attribute(view, _bases.BODY, None) if id(view) in by_view else body_view(view)


def _to_body(name: str) -> Function:
    def method(view: Any, /, *arguments: Any, **keywords: Any) -> Any:
        body = _body(view)
        before = _core.digest(view) if id(view) in by_view else None
        result = getattr(body, name)(*arguments, **keywords)
        if before is not None and _core.digest(view) != before:
            # Only a write to the view itself tells the method that has its original.
            _core.remove_attribute(view, "")
        return view if result is body else result

    return method


def _on_a_copy(function: Function) -> Function:
    return lambda *arguments: function(*map(real, arguments))


def _comparing(name: str) -> Function:
    return lambda view, other: getattr(_body(view), name)(
        _body(other) if is_subclass_view(other) else other
    )


def _reflected(base: Any, name: str) -> Function:
    def method(view: Any, other: Any) -> Any:
        if not isinstance(other, base if base is not set else set | frozenset):
            return NotImplemented
        operation = _REFLECTED[name] if is_augmented_assignment() else f"__{name[3:]}"
        return getattr(operator, operation)(real(other), real(view))

    return method


def _or_else_of_dict(own: Function) -> Function:
    """If the class declines, as a Counter may, a plain dict on the right needs a real one."""

    def method(view: Any, other: Any) -> Any:
        result = own(view, other)
        return real(view) | other if result is NotImplemented and type(other) is dict else result

    return method


def _getitem(view: Any, key: Any) -> Any:
    value = _body(view).get(key, MISSING)
    if value is not MISSING:
        return value
    if class_attribute(type(view).__everheap_lookup__, "__missing__") is MISSING:
        raise KeyError(key)
    return view.__missing__(key)


def _missing(view: Any, key: Any) -> Any:
    if view.default_factory is None:
        raise KeyError(key)
    value = view.default_factory()
    with _core.writing(view):
        if key not in _body(view):
            view[key] = value
        return _body(view).get(key, value)


def _update_by_setitem(view: Any, other: Any = (), /, **values: Any) -> None:
    with _core.writing(view):
        MutableMapping.update(view, other, **values)


def _ior_by_setitem(view: Any, other: Any) -> Any:
    _update_by_setitem(view, other)
    return view


def _setdefault_by_setitem(view: Any, key: Any, default: Any = None) -> Any:
    if key not in view:
        with _core.writing(view):
            if key not in view:
                view[key] = default
    return view[key]


def _initialize(base: Any) -> Function:
    def method(view: Any, /, *arguments: Any, **keywords: Any) -> None:
        with_real_copy(base.__init__, view, *arguments, **keywords)

    return method


@functools.cache
def _forwarding_class(base: Any) -> type:
    methods: dict[str, Any] = {}
    for name in dir(base):
        found = class_attribute(base, name)
        if isinstance(found, DESCRIPTORS) and found.__objclass__ is not object:
            if name in _ON_A_COPY or (name == "__ror__" and issubclass(base, dict)):
                methods[name] = _on_a_copy(found)
            elif name not in _NOT_FORWARDED:
                methods[name] = _comparing(name) if name in _COMPARING else _to_body(name)
    if issubclass(base, dict):
        methods["__getitem__"] = _getitem
    else:
        names = [name for name in _REFLECTED if hasattr(base, _REFLECTED[name])]
        methods |= {name: _reflected(base, name) for name in names}
    if base is collections.OrderedDict:
        # Unlike a dict's, these of its methods go through those of a subclass.
        methods |= {
            "update": _update_by_setitem,
            "__ior__": _ior_by_setitem,
            "setdefault": _setdefault_by_setitem,
        }
    if base is collections.defaultdict:
        methods["__missing__"] = _missing
    methods["__init__"] = _initialize(base)
    methods["__repr__"] = shown({dict: "{...}", list: "[...]"}.get(base, "..."))(
        _on_a_copy(base.__repr__)
    )
    methods["__str__"] = lambda view: _mirror.as_text(view, base, _internals.frame_at(0).f_back)
    for name, method in methods.items():
        method.__name__ = name
    forwarders.update(methods.values())
    if base is collections.deque:
        methods["maxlen"] = property(lambda view: _body(view).maxlen)
    own = {"__slots__": (), "__hash__": None, "__getattribute__": object.__getattribute__}
    return type(base.__name__, (base,), methods | own)


def _replacements(cls: type, forwarding: type) -> dict[str, Any]:
    """For the members of a class that would not work on a view."""
    members = {name: class_attribute(cls, name) for base in cls.__mro__ for name in vars(base)}
    insisting = _real_copies.insisting_functions(cls)
    replaced = {}
    for name, member in members.items():
        if is_of_base(member, cls) and any(
            name in vars(base) for base in cls.__mro__ if base not in (*_bases.BASES, object)
        ):
            replaced[name] = vars(forwarding).get(member.__name__, member)
        elif (type(member) is FunctionType and member in insisting) or (
            _real_copies.is_cython(member) and name not in ("__init__", "__new__")
        ):
            replaced[name] = needing_real(member)
        elif isinstance(member, property) and insisting & {member.fget, member.fset, member.fdel}:
            replaced[name] = property(*map(needing_real, (member.fget, member.fset, member.fdel)))
    if issubclass(cls, dict) and type(members["__or__"]) is FunctionType:
        replaced["__or__"] = _or_else_of_dict(replaced.get("__or__", members["__or__"]))
    return replaced


# ---- The shadow


class _Quiet:
    """Keeps a class from hearing of its shadow."""

    __slots__ = ()

    def __init_subclass__(cls, /, **options: Any) -> None:
        pass


@functools.lru_cache(maxsize=1024)
def shadow_of(cls: type) -> type:
    base = _bases.base_of(cls)
    forwarding = _forwarding_class(base)
    namespace = {
        "__slots__": (),
        "__module__": "everheap",
        "__doc__": cls.__doc__,
        "__hash__": class_attribute(cls, "__hash__"),
        "__new__": lambda _, /, *arguments, **keywords: cls(*arguments, **keywords),
    } | _replacements(cls, forwarding)
    bases = (forwarding,) if cls is base else (_Quiet, cls, forwarding)
    return type.__new__(type(cls), cls.__name__, bases, namespace)


def class_of(view: Any) -> Any:
    """A view's __class__."""
    view_class, caller = type(view), _internals.frame_at(0).f_back
    if not caller or "super" not in caller.f_code.co_names:
        _mirror.refuse_json(view, view_class.__everheap_form__.base, caller)
    elif not _internals.is_reading_an_attribute(caller):
        return view_class.__everheap_lookup__
    return view_class.__everheap_class__ or view_class.__everheap_form__.base
