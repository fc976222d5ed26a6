"""Views of instances and of weak references.

Each stored type name has one class of views for good. Registering a class under the name lends it
that class's special methods, so views that already exist gain them too.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from types import FunctionType, MemberDescriptorType, SimpleNamespace
from typing import Any, ClassVar

from everheap import _core, _internals, _methods, _mirror, _registry, _subclasses, _trust
from everheap._attributes import Attributes
from everheap._bases import STATE, Form
from everheap._classes import (
    class_attribute,
    class_is_fixed,
    is_installed,
    plain_instance,
    registered_class,
    slots_of,
    stand_in_class,
    without_class,
)
from everheap._dict import Dict
from everheap._errors import Error, ReadOnlyError
from everheap._keepers import ItemKeeper, Keeper, hold, is_librarys_cache, keeper_of
from everheap._list import List
from everheap._pickling.saving import RestoringKeeper
from everheap._set import Set
from everheap._view import MISSING, View, shown


class ObjectType(type):
    """Lets `type(view)` stand in for the class, as methods expect of `type(self)`."""

    __everheap_class__: type | None = None

    def __getattr__(cls, name: str) -> Any:
        if cls.__everheap_class__ is None:
            raise AttributeError(f"type object {cls.__name__!r} has no attribute {name!r}")
        found = getattr(cls.__everheap_class__, name)
        is_method = found is class_attribute(cls.__everheap_class__, name)
        return _methods.method(found) if is_method and type(found) is FunctionType else found

    def __setattr__(cls, name: str, value: object) -> None:
        if cls.__everheap_class__ is None or name.startswith("__everheap_"):
            super().__setattr__(name, value)
        else:
            setattr(cls.__everheap_class__, name, value)

    def __call__(cls, *args: Any, **keywords: Any) -> Any:
        if cls.__everheap_class__ is None:
            raise TypeError("a view comes only from reading a store")
        return cls.__everheap_class__(*args, **keywords)

    def __instancecheck__(cls, instance: object) -> bool:
        if cls.__everheap_class__ is None:
            return type.__instancecheck__(cls, instance)
        return isinstance(instance, cls.__everheap_class__)


class Object(_core.ObjectView, View, metaclass=ObjectType):
    """A live view of a stored instance. With its class registered, it behaves as one."""

    __slots__ = ()
    __module__ = "everheap"
    __everheap_name__: ClassVar[str]
    __everheap_form__: ClassVar[Form]
    __everheap_class__: ClassVar[type | None] = None
    # Where its methods are: that class, or the shadow of one that derives from a container.
    __everheap_lookup__: ClassVar[type | None] = None
    __everheap_keeper__: ClassVar[Keeper] = Keeper()
    # The extension looks these up on the view's own class, and all others on the registered one.
    __everheap_reserved__ = frozenset(
        f"__{name}__"
        for name in ("class", "copy", "deepcopy", "delattr", "dict", "dir", "reduce_ex", "setattr")
    )

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self).__everheap_class__ or type(self)

    @property
    def __dict__(self) -> Attributes:  # type: ignore[override]
        cls = type(self).__everheap_class__
        if cls is not None and not _internals.gives_a_dict(cls):
            raise AttributeError(f"{cls.__name__!r} object has no attribute '__dict__'")
        return Attributes.of(self)

    def __setattr__(self, name: str, value: object) -> None:
        _intercept(self, "__setattr__", name, value)

    def __delattr__(self, name: str) -> None:
        _intercept(self, "__delattr__", name)

    def __dir__(self) -> list[str]:
        _mirror.listings += type(self).__everheap_form__.base is not None
        return sorted({*dir(self.__class__), *keeper_of(self).all(self)})

    def __copy__(self) -> Any:
        own = class_attribute(type(self).__everheap_lookup__ or object, "__copy__")
        if type(self).__everheap_class__ and isinstance(own, FunctionType):
            return _core.call_method(own, self)
        return shallow_copy(self)

    def __repr__(self) -> str:
        return f"<{type(self).__everheap_name__} object at offset {_core.handle_of(self)[0]}>"


def shallow_copy(view: Object) -> Any:
    """A plain instance with the same attributes, made without running its class's code."""
    attributes = keeper_of(view).all(view)
    if type(view).__everheap_class__ is None and type(view).__everheap_form__.extra == "state":
        attributes[STATE] = _core.get_attribute(view, STATE, None)
    return plain_instance(view, attributes)


def _intercept(view: Object, method: str, name: str, *value: object) -> None:
    """Run the class's own __setattr__ or __delattr__, if it has one."""
    cls = type(view).__everheap_lookup__
    custom = class_attribute(cls, method) if cls else None
    if isinstance(custom, FunctionType):
        _expose(type(view), name)
        _core.call_method(custom, view, name, *value)
    else:
        _change(view, name, *value)


def _change(view: Object, name: str, value: Any = MISSING) -> None:
    """Set an attribute, or without a value delete it, as `object` would."""
    if name == "__class__":
        raise class_is_fixed()
    if name == "__dict__":
        attributes = {} if value is MISSING else dict(value)
        with keeper_of(view).together(view):
            vars(view).clear()
            vars(view).update(attributes)
        return
    cls, keeper = type(view).__everheap_lookup__, keeper_of(view)
    found = class_attribute(cls, name) if cls else MISSING
    if not isinstance(found, MemberDescriptorType):
        if found is not MISSING and _is_data_descriptor(found):
            if value is MISSING:
                _core.call_method(found.__delete__, view)
            else:
                _core.call_method(found.__set__, view, value)
            return
        if cls and not _internals.gives_a_dict(cls) and keeper.get(view, name, MISSING) is MISSING:
            raise no_attribute(view, name)
    if value is not MISSING:
        try:
            keeper.put(view, name, value)
        except ReadOnlyError:
            if not is_librarys_cache(view, name, value):
                raise
            hold(view, {name: value})
    elif not keeper.remove(view, name):
        raise no_attribute(view, name)


def _is_data_descriptor(attribute: object) -> bool:
    return hasattr(type(attribute), "__set__") or hasattr(type(attribute), "__delete__")


class MissingFieldError(Error, AttributeError):
    """An instance was stored before its class had a field that has no default to fall back on."""


def no_attribute(view: Object, name: str) -> AttributeError:
    cls = type(view).__everheap_class__
    if cls is None:
        return without_class(type(view).__everheap_name__, name)
    message = f"{cls.__name__!r} object has no attribute {name!r}"
    fields = getattr(cls, "__dataclass_fields__", ()), getattr(cls, "__attrs_attrs__", ())
    if name in fields[0] or any(field.name == name for field in fields[1]):
        return MissingFieldError(
            f"{message}. If it was stored before the class had that field, migrate it with "
            f"object.__setattr__(view, {name!r}, value)"
        )
    return AttributeError(message)


class _Field:
    """Leads `object.__setattr__(view, name, value)` and its kin to the stored attribute."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, view: Object | None, owner: ObjectType) -> Any:
        if view is None:
            return ObjectType.__getattr__(owner, self.name)
        value = keeper_of(view).get(view, self.name, MISSING)
        if value is MISSING:
            value = class_attribute(view.__class__, self.name)
            if value is MISSING or hasattr(type(value), "__get__"):
                raise no_attribute(view, self.name)
        return value

    def __set__(self, view: Object, value: object) -> None:
        _change(view, self.name, value)

    def __delete__(self, view: Object) -> None:
        _change(view, self.name)


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _expose(view_class: type, name: str) -> None:
    if name not in vars(view_class) and not (_is_special(name) and hasattr(View, name)):
        type.__setattr__(view_class, name, _Field(name))


class Weakref(_core.WeakrefView, View):
    """A stored weak reference. Calling it gives a view of its target, or None."""

    __slots__ = ()

    def __copy__(self) -> "Weakref":
        return self

    @shown("...")
    def __repr__(self) -> str:
        target = self()
        return f"<stored weakref; {'dead' if target is None else f'to {Object.__repr__(target)}'}>"


# What concerns making, destroying or looking into an instance stays the view's own.
_NEVER_LENT = (
    Object.__everheap_reserved__
    | _internals.ANNOTATING
    | {
        f"__{name}__"
        for name in ("del", "getattr", "getattribute", "init", "init_subclass", "new", "reduce")
    }
)


# These are called often, and have no business storing anything.
_ONLY_LOOK = {f"__{name}__" for name in ("eq", "ne", "lt", "le", "gt", "ge", "hash", "len")}


def _namespace_equal(self: Object, other: object) -> Any:
    if not isinstance(other, SimpleNamespace):
        return NotImplemented
    return dict(vars(self)) == dict(vars(other))


@shown("namespace(...)")
def _namespace_repr(self: Object) -> str:
    name = "namespace" if self.__class__ is SimpleNamespace else self.__class__.__name__
    return f"{name}({', '.join(f'{key}={value!r}' for key, value in vars(self).items())})"


def _special_methods(cls: type) -> dict[str, Any]:
    methods: dict[str, Any] = {}
    for base in reversed(cls.__mro__[:-1]):
        if base is SimpleNamespace:
            # Its own are written in C, for real namespaces only.
            methods |= {"__eq__": _namespace_equal, "__repr__": _namespace_repr, "__hash__": None}
            continue
        for name, method in vars(base).items():
            usable = callable(method) or isinstance(method, functools.partialmethod)
            if _is_special(name) and name not in _NEVER_LENT and (usable or method is None):
                tied = isinstance(method, FunctionType) and name not in _ONLY_LOOK
                methods[name] = _methods.method(method) if tied else method
    return methods


_GENERIC = {"__setattr__", "__getattribute__"}


def _likely_attributes(cls: type) -> Iterator[str]:
    """The names that a class's methods may give to `object.__setattr__` or `__getattribute__`."""
    yield from (slot.__name__ for slot in slots_of(cls))
    for base in cls.__mro__:
        yield from _internals.annotated_names(base)
        for member in vars(base).values():
            function = member.fget if isinstance(member, property) else member
            if isinstance(function, FunctionType) and _GENERIC & {*function.__code__.co_names}:
                constants = function.__code__.co_consts
                yield from (name for name in constants if type(name) is str and name.isidentifier())


def new_view_class(name: str) -> ObjectType:
    """The class for views of the instances of the stored type `name`."""
    form = Form.of(name)
    namespace = {
        "__slots__": (),
        "__module__": "everheap",
        "__everheap_name__": name,
        "__everheap_form__": form,
        "__everheap_unfinished__": bool(form.base or form.extra),
    }
    if form.base:
        namespace["__class__"] = property(_subclasses.class_of)
    short_name = _registry.unmarked(form.class_name).rpartition(".")[2] or "Object"
    view_class: Any = ObjectType(short_name, (Object,), namespace)
    for kind in (Dict, List, Set):
        if form.base and issubclass(form.base, kind._plain):
            kind.register(view_class)
    lend_class(view_class)
    return view_class  # type: ignore[no-any-return]


def _label(view_class: Any) -> str:
    if view_class.__everheap_class__:
        return str(view_class.__name__)
    name = _registry.unmarked(view_class.__everheap_form__.class_name)
    return f"{name} (needs everheap.register with name={name!a}, or {_trust.line_to_add([name])})"


def lend_class(view_class: Any) -> None:
    """Make views behave as the class that their name now finds."""
    form: Form = view_class.__everheap_form__
    cls = lookup = registered_class(view_class.__everheap_name__)
    for name in vars(view_class).keys() - {"__slots__", "__module__", "__doc__", "__class__"}:
        if not name.startswith("__everheap_"):
            type.__delattr__(view_class, name)
    if form.base:
        lookup = _subclasses.shadow_of(cls or stand_in_class(view_class.__everheap_name__))
    keeper = {"attributes": ItemKeeper, "state": cls and RestoringKeeper}.get(form.extra or "")
    view_class.__everheap_class__, view_class.__everheap_lookup__ = cls, lookup
    view_class.__everheap_keeper__ = (keeper or Keeper)()
    view_class.__everheap_reader__ = keeper and view_class.__everheap_keeper__.get
    _core.label_class(view_class, _label(view_class))
    if lookup is None:
        return
    for name, method in _special_methods(lookup).items():
        type.__setattr__(view_class, name, method)
    show = cls and class_attribute(cls, "__repr__")
    if keeper is RestoringKeeper and type(show) is FunctionType and is_installed(show.__module__):
        # scikit-learn's, for one, goes by type(self), and would call itself without end.
        type.__setattr__(view_class, "__repr__", shown("...")(lambda v: show(shallow_copy(v))))
    for name in _likely_attributes(cls) if cls else ():
        _expose(view_class, name)
    if issubclass(lookup, dict):
        _core.deny_sequence(view_class)
    for kind in (Mapping, Sequence):
        if issubclass(lookup, kind):
            kind.register(view_class)
