"""Which classes have instances that can be stored attribute by attribute."""

import collections
import datetime
import enum
import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from types import MemberDescriptorType, SimpleNamespace
from typing import Any

from everheap import _bases, _core, _internals, _registry
from everheap._bases import Form
from everheap._view import MISSING

Slots = tuple[MemberDescriptorType, ...]

_registry.enter(SimpleNamespace)


def class_attribute(cls: type, name: str) -> Any:
    """What an instance would find in its class, before any binding; or MISSING."""
    return _core.find_in_class(cls, name, MISSING)


def _slots_of(cls: type) -> Slots:
    """The descriptors of a class's __slots__, its bases' first."""
    factory = vars(collections.defaultdict)["default_factory"]
    return tuple(
        ({factory: None} if issubclass(cls, collections.defaultdict) else {})
        | {
            member: None
            for base in reversed(cls.__mro__)
            if "__slots__" in vars(base)
            for member in vars(base).values()
            if isinstance(member, MemberDescriptorType) and member.__objclass__ is base
        }
    )


slots_of: Callable[[type], Slots] = functools.lru_cache(maxsize=1024)(_slots_of)


def state_of(instance: Any) -> dict[str, Any]:
    """The slots that are set, and the items of __dict__."""
    state = {}
    for slot in slots_of(type(instance)):
        try:
            state[slot.__name__] = slot.__get__(instance)
        except AttributeError:
            continue
    has_dict = _internals.gives_a_dict(type(instance))
    if has_dict and (own := _core.instance_dict(instance)) is not instance:
        state |= own
    return state


def cached_names(cls: type) -> frozenset[str]:
    """The attributes that an instance can do without."""
    names = {name for base in cls.__mro__ for name in vars(base)}
    cache = functools.cached_property
    caches = {name for name in names if type(class_attribute(cls, name)) is cache}
    # Box[int]() notes its type arguments there.
    return frozenset(caches | {"__orig_class__"} if "__class_getitem__" in names else caches)


def has_plain_state(cls: type) -> bool:
    """Whether the __dict__ and slots of an instance leave no room in it for anything else."""
    if issubclass(cls, enum.Enum | datetime.tzinfo):
        # C code wants the one true member, or a real tzinfo; a view would not do.
        return False
    return _internals.has_room_only_for(cls, len(slots_of(cls))) and _can_be_blank(cls)


def _find_maker(cls: type) -> Any:
    makers: Iterator[Any] = (vars(base).get("__new__") for base in cls.__mro__)
    pairs = zip(makers, cls.__mro__, strict=True)
    return next(
        maker for maker, base in pairs if maker and getattr(maker, "__self__", None) is base
    )


_maker_of: Callable[[type], Callable[[type], Any]] = functools.lru_cache(maxsize=1024)(_find_maker)


def blank(cls: type) -> Any:
    """An instance with no attributes or items, made without running its class's code."""
    return _maker_of(cls)(cls)


def _try_blank(cls: type) -> bool:
    """A compiled class may insist on its arguments, and could then never be detached."""
    if class_attribute(cls, "__del__") is not MISSING or inspect.isabstract(cls):
        return issubclass(cls, SimpleNamespace) or not any(
            map(_internals.is_static, cls.__mro__[:-1])
        )
    try:
        return type(blank(cls)) is cls
    except Exception:
        return False


_can_be_blank: Callable[[type], bool] = functools.lru_cache(maxsize=1024)(_try_blank)


def is_installed(module_name: str) -> bool:
    """Whether a module is a library's or Python's, and so not the program's own."""
    if module_name.partition(".")[0] in sys.stdlib_module_names:
        return True
    folders = str(getattr(sys.modules.get(module_name), "__file__", "")).split("/")
    return module_name != "__main__" and bool({"site-packages", "dist-packages"} & {*folders})


def registered_class(type_name: str) -> type | None:
    """The class of the instances of a stored type, if this process has one that fits."""
    class_name, base, _ = Form.of(type_name)
    cls = _registry.find(class_name)
    if not isinstance(cls, type):
        return None
    return cls if (_bases.base_of(cls) is base if base else has_plain_state(cls)) else None


def _blank_of_form(cls: type, form: Form) -> Any:
    plain = blank(cls)
    if form.extra == "attributes":
        object.__setattr__(plain, "__dict__", plain)
    return plain


def blank_instance(type_name: str) -> Any:
    return _blank_of_form(
        registered_class(type_name) or stand_in_class(type_name), Form.of(type_name)
    )


def blank_like(view: Any) -> Any:
    if (cls := type(view).__everheap_class__) is None:
        return blank_instance(type(view).__everheap_name__)
    return _blank_of_form(cls, type(view).__everheap_form__)


def plain_instance(view: Any, attributes: dict[str, Any]) -> Any:
    """One like a view's, with the same items if it has any."""
    plain = blank_like(view)
    if type(view).__everheap_form__.base:
        _bases.fill(plain, _core.get_attribute(view, _bases.BODY, None).copy())
    if not _bases.is_own_dict(plain):
        _core.restore(plain, attributes)
    return plain


def without_class(type_name: str, attribute: str) -> AttributeError:
    """For an attribute that is not stored, of a value whose class this process lacks."""
    name = _registry.unmarked(Form.of(type_name).class_name)
    return AttributeError(
        f"this stored {name!r} has no attribute {attribute!r}, and for methods its class must be "
        f"registered or trusted: {_registry.line_to_add(name)}"
    )


def class_is_fixed() -> TypeError:
    return TypeError("a stored instance cannot change its class; store a new one in its place")


class Unregistered:
    """A detached instance of a class that this process lacks. It can be stored again."""

    __everheap_name__: str

    def __repr__(self) -> str:
        return f"<unregistered {self.__everheap_name__} with {', '.join(vars(self)) or 'nothing'}>"

    def __getattr__(self, name: str) -> Any:
        raise without_class(self.__everheap_name__, name)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        body = _bases.body_of(self) if _bases.base_of(type(self)) else None
        arguments = (self.__everheap_name__,)
        return blank_instance, arguments, (body, state_of(self)), None, None, _unpickle


def _unpickle(stand_in: Any, state: tuple[Any, dict[str, Any]]) -> None:
    body, attributes = state
    if body is not None:
        _bases.fill(stand_in, body)
    _core.restore(stand_in, attributes)


@functools.cache
def stand_in_class(type_name: str) -> type:
    bases = filter(None, (Form.of(type_name).base, Unregistered))
    return type("Unregistered", tuple(bases), {"__everheap_name__": type_name})
