"""Runs a method of a container's subclass on a real, shallow copy, and stores what it changes.

That is for methods which no view can satisfy: those that go round the MRO, as `dict.get(self, key)`
does, or that hand `self` to compiled code. They are told by the names in their code.
"""

import builtins
import functools
import inspect
import math
from collections.abc import Callable, Iterator
from types import FunctionType, MethodDescriptorType, ModuleType, WrapperDescriptorType
from typing import Any

from everheap import _bases, _core, _internals
from everheap._classes import plain_instance
from everheap._contents import contents, differs, refill, store_changes, stored_contents
from everheap._keepers import keeper_of

Function = Callable[..., Any]

DESCRIPTORS = MethodDescriptorType, WrapperDescriptorType
# They take only a real container.
_INSISTING_MODULES = "heapq", "_heapq", "json"

# The view of each real copy on which a method is running, by the copy's id.
views_of_copies: dict[int, Any] = {}


def is_subclass_view(value: Any) -> bool:
    cls = type(value)
    return issubclass(cls, _core.ObjectView) and cls.__everheap_form__.base is not None  # type: ignore[attr-defined]


def real(value: Any) -> Any:
    """A shallow, plain copy of a container's view. Anything else is returned as it is."""
    if is_subclass_view(value):
        return plain_instance(value, keeper_of(value).all(value))
    is_view = issubclass(type(value), _core.TableView | _core.ListView)
    return value.copy() if is_view else value


# ---- Which methods need one


def _named_by(function: FunctionType) -> Iterator[Any]:
    """The globals and outer variables that it uses, and their attributes if they are classes."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != type(cell)():
            cells[name] = cell.cell_contents
    yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    found = None
    for source, name in _internals.names_read(function.__code__):
        if source == "global":
            found = function.__globals__.get(name, vars(builtins).get(name))
        elif source == "import":
            found = name if name in _INSISTING_MODULES else None
        elif source == "outer":
            found = cells.get(name)
        elif source == "attribute" and isinstance(found, type | ModuleType):
            found = inspect.getattr_static(found, name, None)
        else:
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


def is_of_base(value: Any, cls: type) -> bool:
    is_descriptor = type(value) in DESCRIPTORS
    return (
        is_descriptor and value.__objclass__ in _bases.BASES and issubclass(cls, value.__objclass__)
    )


def _insists(value: Any, cls: type) -> bool:
    home = getattr(value, "__module__", None) if inspect.isroutine(value) else value
    return is_of_base(value, cls) or (type(home) is str and home in _INSISTING_MODULES)


def is_cython(member: object) -> bool:
    """Its code cannot be looked into, and its super() has no frame to be told by."""
    return type(member).__name__ == "cython_function_or_method"


def insisting_functions(cls: type) -> set[Function]:
    """Those of a class and its bases that need a real instance."""
    functions = {
        function: _all_named_by(function, cls)
        for base in cls.__mro__
        for member in vars(base).values()
        for function in (
            (member.fget, member.fset, member.fdel) if isinstance(member, property) else (member,)
        )
        if type(function) is FunctionType and function.__name__ not in ("__init__", "__new__")
    }
    insisting: set[Function] = {
        f for f, named in functions.items() if any(_insists(x, cls) for x in named)
    }
    if insisting:
        # What super() finds is not looked up in the shadow.
        reached = {function.__name__ for function in insisting}
        insisting |= {
            function
            for function, named in functions.items()
            if any(x is super for x in named) and reached.intersection(function.__code__.co_names)
        }
    return insisting


# ---- Running them


class _RealCopy:
    """Each `with` block stores what was done to it there."""

    def __init__(self, view: Any) -> None:
        self.view = view
        with _core.reading(view):
            self.plain, self.digest = real(view), _core.digest(view)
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
                with _core.attempting(self.view, math.inf):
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


def with_real_copy(function: Function, view: Any, /, *arguments: Any, **keywords: Any) -> Any:
    copy = _RealCopy(view)
    with copy:
        result = function(copy.plain, *arguments, **keywords)
    if inspect.isgenerator(result):
        return copy.steps(result)
    if hasattr(result, "gen") and inspect.isgenerator(result.gen):  # from contextmanager
        result.gen = copy.steps(result.gen)
    return view if result is copy.plain else result


def needing_real(function: Any) -> Any:
    if function is None:
        return None

    @functools.wraps(function)
    def method(view: Any, /, *arguments: Any, **keywords: Any) -> Any:
        return with_real_copy(function, view, *arguments, **keywords)

    return method
