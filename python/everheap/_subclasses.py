"""Views of the classes that derive from dict, list, set and the containers of `collections`.

The methods of a base work only on real instances. So each such class has a shadow: a subclass with
one more class in its MRO, just before the base, whose methods lead to the stored items. A view finds
its methods in the shadow, and names that as its class when super() asks.

A method that goes round its MRO, as `dict.get(self, key)` does, is run on a real, shallow copy, whose
changes are then stored.
"""

import collections
import dis
import functools
import inspect
import operator
import sys
from collections.abc import Callable, Iterator, MutableMapping
from types import (
    CodeType,
    FunctionType,
    MethodDescriptorType,
    ModuleType,
    WrapperDescriptorType,
)
from typing import Any

from everheap import _bases, _core
from everheap._classes import class_attribute, plain_instance
from everheap._contents import contents, differs, refill, store_changes, stored_contents
from everheap._keepers import keeper_of
from everheap._scope import by_view
from everheap._view import MISSING, is_augmented_assignment, shown

Function = Callable[..., Any]

_DESCRIPTORS = MethodDescriptorType, WrapperDescriptorType
_NOT_FORWARDED = {"__getattribute__", "__reduce__"}
# These make something new, which may be of the class or have its name.
_ON_A_COPY = {"copy", "__copy__", "__sizeof__", "__or__", "__add__", "__mul__", "__rmul__"}
_COMPARING = {f"__{name}__" for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_REFLECTED = {f"__r{name}__": f"__i{name}__" for name in ("add", "and", "or", "sub", "xor")}
# They take only a real container.
_INSISTING_MODULES = "_heapq", "json"
_READING_AN_ATTRIBUTE = {dis.opmap.get(name) for name in ("LOAD_ATTR", "LOAD_METHOD")}

# The methods that stand for a base's. They are no class's own code, and so tie nothing.
forwarders: set[Function] = set()
# The view of each real copy on which a method is running, by the copy's id.
views_of_copies: dict[int, Any] = {}


def _is_subclass_view(value: object) -> bool:
    return isinstance(value, _core.ObjectView) and bool(type(value).__everheap_form__.base)  # type: ignore[attr-defined]


def _body(view: Any) -> Any:
    return _core.get_attribute(view, _bases.BODY, None)


def _real(value: Any) -> Any:
    """A shallow, plain copy of a container's view. Anything else is returned as it is."""
    if _is_subclass_view(value):
        return plain_instance(value, keeper_of(value).all(value))
    return value.copy() if isinstance(value, _core.TableView | _core.ListView) else value


# ---- The methods of the bases


def _to_body(name: str) -> Function:
    def method(view: Any, /, *arguments: Any, **keywords: Any) -> Any:
        body = _body(view)
        if id(view) not in by_view:
            result = getattr(body, name)(*arguments, **keywords)
            return view if result is body else result
        before = _core.digest(view)
        result = getattr(body, name)(*arguments, **keywords)
        if _core.digest(view) != before:
            # Only a write to the view itself tells the method that has its original.
            _core.remove_attribute(view, "")
        return view if result is body else result

    return method


def _on_a_copy(function: Function) -> Function:
    return lambda *arguments: function(*map(_real, arguments))


def _comparing(name: str) -> Function:
    return lambda view, other: getattr(_body(view), name)(
        _body(other) if _is_subclass_view(other) else other
    )


def _reflected(base: Any, name: str) -> Function:
    def method(view: Any, other: Any) -> Any:
        if not isinstance(other, base if base is not set else set | frozenset):
            return NotImplemented
        operation = _REFLECTED[name] if is_augmented_assignment() else f"__{name[3:]}"
        return getattr(operator, operation)(_real(other), _real(view))

    return method


def _or_else_of_dict(own: Function) -> Function:
    """If the class declines, as a Counter may, a plain dict on the right needs a real one."""

    def method(view: Any, other: Any) -> Any:
        result = own(view, other)
        return _real(view) | other if result is NotImplemented and type(other) is dict else result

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
        _with_real_copy(base.__init__, view, *arguments, **keywords)

    return method


@functools.cache
def _forwarding_class(base: Any) -> type:
    methods: dict[str, Any] = {}
    for name in dir(base):
        found = class_attribute(base, name)
        if isinstance(found, _DESCRIPTORS) and found.__objclass__ is not object:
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
    for name, method in methods.items():
        method.__name__ = name
    forwarders.update(methods.values())
    if base is collections.deque:
        methods["maxlen"] = property(lambda view: _body(view).maxlen)
    own = {"__slots__": (), "__hash__": None, "__getattribute__": object.__getattribute__}
    return type(base.__name__, (base,), methods | own)


# ---- Methods that need a real instance


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _named_by(function: FunctionType) -> Iterator[Any]:
    """The globals and outer variables that it uses, and their attributes if they are classes."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != type(cell)():
            cells[name] = cell.cell_contents
    yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    for code in _codes(function.__code__):
        found = None
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL":
                found = function.__globals__.get(
                    step.argval, function.__builtins__.get(step.argval)
                )
            elif step.opname == "LOAD_DEREF":
                found = cells.get(step.argval)
            elif step.opcode in _READING_AN_ATTRIBUTE and isinstance(found, type | ModuleType):
                found = inspect.getattr_static(found, step.argval, None)
            elif step.opname != "EXTENDED_ARG":
                found = None
            if found is not None:
                yield found


def _all_named_by(function: FunctionType, cls: type) -> list[Any]:
    """The same, through its decorators and the other functions of the class's modules."""
    homes = {base.__module__ for base in cls.__mro__}
    functions, named = [function], []
    for each in functions:
        for found in _named_by(each):
            named.append(found)
            if type(found) is FunctionType and found.__module__ in homes and found not in functions:
                functions.append(found)
    return named


def _is_of_base(value: Any, cls: type) -> bool:
    is_descriptor = type(value) in _DESCRIPTORS
    return (
        is_descriptor and value.__objclass__ in _bases.BASES and issubclass(cls, value.__objclass__)
    )


def _insists(value: Any, cls: type) -> bool:
    home = value.__module__ if inspect.isroutine(value) and hasattr(value, "__module__") else None
    return _is_of_base(value, cls) or home in _INSISTING_MODULES


class _RealCopy:
    """Each `with` block stores what was done to it there."""

    def __init__(self, view: Any) -> None:
        self.view = view
        with _core.reading(view):
            self.plain, self.digest = _real(view), _core.digest(view)
        self.before = contents(self.plain)

    def __enter__(self) -> None:
        with _core.reading(self.view):
            if (digest := _core.digest(self.view)) != self.digest:
                refill(self.plain, stored_contents(self.view))
                self.before, self.digest = contents(self.plain), digest
        views_of_copies[id(self.plain)] = self.view

    def __exit__(self, *exception: object) -> None:
        try:
            if differs(self.plain, self.before):
                now = contents(self.plain)
                with _core.attempting(self.view, float("inf")):
                    shared = _core.digest(self.view) != self.digest
                    store_changes(self.view, self.before, now, shared)
                    self.before, self.digest = now, 0 if shared else _core.digest(self.view)
        finally:
            del views_of_copies[id(self.plain)]

    def steps(self, generator: Any) -> Any:
        send, value = generator.send, None
        while True:
            try:
                with self:
                    item = send(value)
            except StopIteration as stop:
                return stop.value
            try:
                send, value = generator.send, (yield self.view if item is self.plain else item)
            except BaseException as error:
                send, value = generator.throw, error


def _with_real_copy(function: Function, view: Any, /, *arguments: Any, **keywords: Any) -> Any:
    copy = _RealCopy(view)
    with copy:
        result = function(copy.plain, *arguments, **keywords)
    if inspect.isgenerator(result):
        return copy.steps(result)
    if hasattr(result, "gen") and inspect.isgenerator(result.gen):  # from contextmanager
        result.gen = copy.steps(result.gen)
    return view if result is copy.plain else result


def _needing_real(function: Any) -> Any:
    if function is None:
        return None

    @functools.wraps(function)
    def method(view: Any, /, *arguments: Any, **keywords: Any) -> Any:
        return _with_real_copy(function, view, *arguments, **keywords)

    return method


def _replacements(cls: type, forwarding: type) -> dict[str, Any]:
    """For the members of a class that would not work on a view."""
    members = {name: class_attribute(cls, name) for base in cls.__mro__ for name in vars(base)}
    functions = {
        function: _all_named_by(function, cls)
        for base in cls.__mro__
        for member in vars(base).values()
        for function in (
            (member.fget, member.fset, member.fdel) if isinstance(member, property) else (member,)
        )
        if type(function) is FunctionType and function.__name__ not in ("__init__", "__new__")
    }
    insisting = {f for f, named in functions.items() if any(_insists(x, cls) for x in named)}
    if insisting:
        # What super() finds is not looked up in the shadow.
        reached = {function.__name__ for function in insisting}
        insisting |= {
            function
            for function, named in functions.items()
            if any(x is super for x in named) and reached.intersection(function.__code__.co_names)
        }
    replaced = {}
    for name, member in members.items():
        if _is_of_base(member, cls) and any(
            name in vars(base) for base in cls.__mro__ if base not in (*_bases.BASES, object)
        ):
            replaced[name] = vars(forwarding).get(member.__name__, member)
        elif type(member) is FunctionType and member in insisting:
            replaced[name] = _needing_real(member)
        elif isinstance(member, property) and insisting & {member.fget, member.fset, member.fdel}:
            replaced[name] = property(*map(_needing_real, (member.fget, member.fset, member.fdel)))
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
    namespace = _replacements(cls, forwarding) | {
        "__slots__": (),
        "__module__": "everheap",
        "__doc__": cls.__doc__,
        "__hash__": class_attribute(cls, "__hash__"),
        "__new__": lambda _, /, *arguments, **keywords: cls(*arguments, **keywords),
    }
    bases = (forwarding,) if cls is base else (_Quiet, cls, forwarding)
    return type.__new__(type(cls), cls.__name__, bases, namespace)


def class_of(view: Any) -> type:
    """A view's __class__."""
    view_class, caller = type(view), sys._getframe().f_back
    if caller and "super" in caller.f_code.co_names:
        if caller.f_code.co_code[caller.f_lasti] not in _READING_AN_ATTRIBUTE:
            return view_class.__everheap_lookup__  # type: ignore[no-any-return]
    return view_class.__everheap_class__ or view_class.__everheap_form__.base  # type: ignore[no-any-return]
