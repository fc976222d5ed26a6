"""The reduce protocol: asking an object how to make it again, and doing that."""

import contextlib
import copyreg
import functools
import operator
import sys
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from everheap import _bases, _buffers, _internals, _registry, _value_subclasses
from everheap._classes import class_attribute, is_installed, state_of
from everheap._errors import CorruptError
from everheap._pickling import tensors
from everheap._view import MISSING

T = TypeVar("T")

PROTOCOL = 5
NEW, NEW_WITH_KEYWORDS = (vars(copyreg)[name] for name in ("__newobj__", "__newobj_ex__"))
RECONSTRUCT = _internals.reconstruct

_SEARCH_MAX = 1000
_REDUCING = "__reduce_ex__", "__reduce__", "__getnewargs_ex__", "__getnewargs__"
_STATING = "__getstate__", "__setstate__"
# What these modules give a class only does what storing it does anyway.
_STANDARD = "builtins", "collections", "types"


class Recipe(NamedTuple):
    function: Callable[..., Any]
    args: tuple[Any, ...]
    state: Any = None
    listitems: list[Any] | None = None
    dictitems: list[Any] | None = None
    state_setter: Callable[[Any, Any], Any] | None = None


class Hooks(NamedTuple):
    """What a class says about pickling."""

    reduces: bool
    has_state: bool
    of_library: bool  # they come from an installed package, or from Python's own


def _is_record(cls: type) -> bool:
    marks = "__dataclass_fields__", "__attrs_attrs__", "__dataclass_transform__"
    return any(mark in vars(base) for base in (*cls.__mro__, *type(cls).__mro__) for mark in marks)


def _home_of_hook(cls: type, name: str) -> str | None:
    owner = next((base for base in cls.__mro__ if name in vars(base)), object)
    hook = vars(owner).get(name)
    home = hook.__module__ if isinstance(hook, FunctionType) else owner.__module__
    if hook is None or (owner.__module__ in _STANDARD and home in _STANDARD):
        return None
    # The makers of records write hooks that only carry the fields across.
    is_generated = _is_record(cls) and home.partition(".")[0] in ("attr", "dataclasses", "pydantic")
    return None if is_generated else home


def _find_hooks(cls: type) -> Hooks:
    reducing, stating = (
        [home for name in names if (home := _home_of_hook(cls, name))]
        for names in (_REDUCING, _STATING)
    )
    return Hooks(bool(reducing), bool(stating), all(map(is_installed, reducing + stating)))


_own_hooks: Callable[[type], Hooks] = functools.lru_cache(maxsize=1024)(_find_hooks)


def hooks_of(cls: type) -> Hooks | None:
    hooks = _own_hooks(cls)
    if reducer := copyreg.dispatch_table.get(cls):
        return Hooks(True, hooks.has_state, is_installed(getattr(reducer, "__module__", "")))
    return hooks if hooks.reduces or hooks.has_state else None


def has_hooks_besides_new(cls: type) -> bool:
    names = (name for name in (*_REDUCING, *_STATING) if "newargs" not in name)
    return cls in copyreg.dispatch_table or any(_home_of_hook(cls, name) for name in names)


def _without_constructor(value: Any) -> tuple[Any, ...] | None:
    """Pickle would call these classes with arguments that they may well not take."""
    cls = type(value)
    base = _bases.compiled_base(cls)
    if base is cls or hooks_of(cls):
        return None
    if _value_subclasses.base_of(cls):
        return RECONSTRUCT, (cls, base, _value_subclasses.plain(value)), value.__getstate__()
    size = _internals.instance_size
    is_simple = issubclass(base, BaseException) and size(base) == size(Exception)
    if is_simple and isinstance(class_attribute(cls, "__init__"), FunctionType):
        state = state_of(value) | {"args": value.args}
        return RECONSTRUCT, (cls, base, ()), state
    return None


def _own_recipe(value: Any) -> Any:
    """Where pickle's would not do."""
    return (
        tensors.reduce(value) or _buffers.reduce_long_double(value) or _without_constructor(value)
    )


def _ask(value: Any) -> str | Recipe:
    reducer = copyreg.dispatch_table.get(type(value))
    answer: Any = reducer(value) if reducer else _own_recipe(value)
    if answer is None:
        answer = value.__reduce_ex__(PROTOCOL)
    if isinstance(answer, str):
        return answer
    if not (isinstance(answer, tuple) and 2 <= len(answer) <= len(Recipe._fields)):
        raise TypeError("its __reduce__ must give a name, or a tuple of two to six items")
    function, args, state, items, pairs, setter = Recipe(*answer)
    if not callable(function) or not isinstance(args, tuple):
        raise TypeError("its __reduce__ must give something to call, and a tuple of arguments")
    entries = [(key, item) for key, item in pairs or ()]
    return Recipe(function, tuple(args), state, list(items or ()) or None, entries or None, setter)


def _or_refuse(ask: Callable[[Any], T], value: Any) -> T:
    try:
        return ask(value)
    except MemoryError:
        raise
    except Exception as error:
        name = _registry.natural_name(type(value)).removeprefix("builtins.")
        raise TypeError(f"cannot store a {name}, which pickle refuses too: {error}") from error


def reduce(value: Any) -> str | Recipe:
    """The name of a global, or a recipe."""
    return _or_refuse(_ask, value)


def get_state(value: Any) -> Any:
    return _or_refuse(operator.methodcaller("__getstate__"), value)


def makes_own_class(recipe: Recipe, cls: type) -> bool:
    by_helper = any(recipe.function is helper for helper in (NEW, NEW_WITH_KEYWORDS, RECONSTRUCT))
    return recipe.function is cls or (by_helper and bool(recipe.args) and recipe.args[0] is cls)


def _holds(holder: Any, value: object, args: tuple[Any, ...]) -> bool:
    if not issubclass(type(holder), dict | WeakValueDictionary):
        return holder is value
    if len(holder) <= _SEARCH_MAX:
        return any(member is value for member in list(holder.values()))
    with contextlib.suppress(TypeError):
        return any(holder.get(key) is value for key in (*args, args, args[1:]))
    return False


def is_looked_up(value: object, recipe: Recipe) -> bool:
    """Whether the recipe finds the object, rather than making one. It must not be tried out."""
    cls = type(value)
    function: Any = cls.__new__ if makes_own_class(recipe, cls) else recipe.function
    function = getattr(function, "__func__", function)
    if hasattr(function, "cache_info"):
        return True
    if not isinstance(function, FunctionType):
        return False
    places = (
        holder
        for name in function.__code__.co_names
        for holder in (function.__globals__.get(name), class_attribute(cls, name))
    )
    return any(_holds(holder, value, recipe.args) for holder in places)


# ---- Following a recipe


def _is_shared_by_all(target: object) -> bool:
    logger = getattr(sys.modules.get("logging"), "Logger", type)
    return issubclass(type(target), (type, FunctionType, ModuleType, logger))


def set_state(target: Any, state: Any) -> None:
    """As unpickling does, but a method that the state of another object has planted is not run."""
    if _is_shared_by_all(target):
        raise CorruptError(f"a stored object would change {target!r}, which is not its own")
    cls = target.__class__
    if (hook := class_attribute(cls, "__setstate__")) is not MISSING:
        (hook.__get__(target, cls) if hasattr(hook, "__get__") else hook)(state)
        return
    attributes, slots = state if isinstance(state, tuple) and len(state) == 2 else (state, None)
    if attributes:
        target.__dict__.update(attributes)
    for name, value in (slots or {}).items():
        setattr(target, name, value)


def give_items(target: Any, items: list[Any] | None, pairs: list[Any] | None) -> None:
    cls = type(target)
    if items and hasattr(cls, "extend"):
        cls.extend(target, items)
    else:
        for item in items or ():
            cls.append(target, item)
    for key, value in pairs or ():
        target[key] = value
