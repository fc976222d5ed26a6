"""A class's functions as methods of its views, with all that they leave to be run later."""

import collections
import functools
import inspect
import sys
import types
from collections.abc import AsyncGenerator, Callable, Generator, Hashable
from typing import Any

from everheap import _core, _internals, _subclasses
from everheap._classes import plain_instance
from everheap._errors import ReadOnlyError
from everheap._keepers import keeper_of
from everheap._plain_data import is_plain_data
from everheap._scope import Scope

_RUNS_LATER = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
_NOT_METHODS = (
    staticmethod,
    classmethod,
    types.WrapperDescriptorType,
    types.MethodDescriptorType,
    types.ClassMethodDescriptorType,
)


class _Method:
    """Passes for the callable that it wraps, which a function of ours could not."""

    def __init__(self, wrapped: Callable[..., Any]) -> None:
        self.__wrapped__, self.__doc__ = wrapped, wrapped.__doc__

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "__wrapped__"), name)

    def __get__(self, view: object, owner: type | None = None) -> Any:
        return self if view is None else types.MethodType(self, view)

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        return _core.call_method(self.__wrapped__, *arguments, **keywords)


@functools.lru_cache(maxsize=4096)
def method(function: Callable[..., Any]) -> Callable[..., Any]:
    """A class's function, as a method of its views."""
    if function in _subclasses.forwarders:
        return function
    if function is collections.UserDict.copy:
        # It would empty the stored one for a moment.
        return lambda view: function(plain_instance(view, keeper_of(view).all(view)))
    if type(function) is not types.FunctionType or function.__code__.co_flags & _RUNS_LATER:
        return _Method(function)

    @functools.wraps(function)
    def tied(*arguments: Any, **keywords: Any) -> Any:
        return _core.call_method(function, *arguments, **keywords)

    return tied


def _is_foreign_and_compiled(get: Any) -> bool:
    owner = getattr(get, "__objclass__", object)
    return owner.__module__.partition(".")[0] not in sys.stdlib_module_names


def bind(descriptor: Any, view: _core.View, cls: type) -> Any:
    """What any other descriptor gives. Many make methods: lru_cache, partialmethod, Cython's."""
    get, cls = type(descriptor).__get__, type(view).__everheap_class__ or cls  # type: ignore[attr-defined]
    if _is_foreign_and_compiled(get) and not callable(descriptor):
        # Some take the attributes that they find for real dicts, unchecked, and would crash.
        return get(descriptor, _core.detach(view, {}), cls)
    found = _core.call_method(get, descriptor, view, cls)
    if type(found) is types.MethodType and found.__self__ is view:
        known = isinstance(found.__func__, Hashable)
        return types.MethodType(method(found.__func__), view) if known else _Method(found)
    if isinstance(descriptor, _NOT_METHODS) or hasattr(type(descriptor), "__set__"):
        return found
    is_method = isinstance(found, types.FunctionType | functools.partial) or isinstance(
        descriptor, functools.singledispatchmethod
    )
    return _Method(found) if is_method or (callable(descriptor) and callable(found)) else found


def read_cached(descriptor: Any, view: _core.View) -> Any:
    """Work out a functools.cached_property, and store it if it is plain data."""
    value = _core.call_method(descriptor.func, view)
    if not is_plain_data([value]):
        return value
    try:
        return vars(view).setdefault(descriptor.attrname, value)
    except (ReadOnlyError, TypeError):
        return value


# ---- Generators and coroutines


class _Run:
    """A generator or coroutine that a method made. It keeps the method's ties until it is over."""

    __slots__ = ("inner", "scope")

    def __init__(self, inner: Any, scope: Scope) -> None:
        self.inner, self.scope = inner, scope
        scope.runs += 1

    def end(self) -> None:
        inner, self.inner = self.inner, None
        if inner is not None:
            # If it was never awaited, the coroutine around it says so.
            if type(inner) is types.CoroutineType and not inner.cr_suspended:
                inner.close()
            self.scope.end_run()

    __del__ = end


class _Awaitable:
    __slots__ = ("steps",)

    def __init__(self, steps: Generator[Any, Any, Any]) -> None:
        self.steps = steps

    def __await__(self) -> Generator[Any, Any, Any]:
        return self.steps


def _steps(run: _Run, part: Any = None, begun: bool = False) -> Generator[Any, Any, Any]:
    """Like `yield from`, with each step inside the scope. `part` is an async generator's step."""
    inner, scope, resume = part or run.inner, run.scope, _core.resume
    send = step = inner.send
    # What passes through is in a list, so that this frame does not hold on to it.
    passing = [None]
    try:
        while True:
            try:
                passing.append(passing.pop() if begun else resume(scope, step, passing.pop()))
            except StopIteration as stop:
                return stop.value
            begun = False
            try:
                step = send
                passing.append((yield passing.pop()))
            except BaseException as error:
                step = inner.throw
                passing.append(error)  # type: ignore[arg-type]
    finally:
        if part is None:
            run.end()


@types.coroutine
def _old_coroutine(run: _Run) -> Generator[Any, Any, Any]:
    return (yield from _steps(run))


async def _coroutine(run: _Run) -> Any:
    return await _Awaitable(_steps(run))


async def _async_generator(run: _Run) -> AsyncGenerator[Any, Any]:
    # The event loop is to close this one alone, which closes the inner one.
    hooks = sys.get_asyncgen_hooks()
    sys.set_asyncgen_hooks(None, lambda _: None)
    try:
        part = run.inner.asend(None)
    finally:
        sys.set_asyncgen_hooks(*hooks)
    try:
        while True:
            try:
                passing = [await _Awaitable(_steps(run, part))]
            except StopAsyncIteration:
                return
            try:
                part = run.inner.asend((yield passing.pop()))
            except BaseException as error:
                part = run.inner.athrow(error)
    finally:
        run.end()


_OURS = {maker.__code__ for maker in (_steps, _old_coroutine, _coroutine, _async_generator)}


def resumable(result: Any, scope: Scope) -> Any:
    """For what a method returned to be run later, one of its kind whose steps are in the method."""
    wrapper: Any
    if isinstance(result, _internals.GeneratorContext):
        context: Any = result
        context.gen = resumable(context.gen, scope)
        return context
    if inspect.isgenerator(result):
        code = result.gi_code
        # An expression has no variables in which to keep an original that it stores.
        if code in _OURS or (code.co_name == "<genexpr>" and not scope.tied):
            return result
        if code.co_flags & inspect.CO_ITERABLE_COROUTINE:
            wrapper = _old_coroutine(_Run(result, scope))
        else:
            wrapper = _steps(_Run(result, scope), begun=result.gi_suspended)
            if result.gi_suspended:
                next(wrapper)
    elif inspect.iscoroutine(result) and result.cr_code not in _OURS:
        wrapper = _coroutine(_Run(result, scope))
    elif inspect.isasyncgen(result) and result.ag_code not in _OURS:
        wrapper = _async_generator(_Run(result, scope))
    else:
        return result
    wrapper.__name__, wrapper.__qualname__ = result.__name__, result.__qualname__
    return wrapper
