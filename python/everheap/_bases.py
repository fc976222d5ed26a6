"""Classes that derive from the built-in containers: their items, whatever their methods say.

An instance is stored as any other, with one more attribute: a container of its base, the body.
"""

import collections
import functools
import re
from collections.abc import Callable
from types import MethodDescriptorType, WrapperDescriptorType
from typing import Any, NamedTuple

from everheap import _core, _internals

# No attribute of a class's own can have these names.
BODY, STATE = "everheap.items", "everheap.state"

# A Counter is a dict with methods written in Python, and needs no place here.
BASES = collections.OrderedDict, collections.defaultdict, collections.deque, dict, list, set
_BY_NAME = {base.__name__: base for base in BASES}
_FORM = re.compile(rf"(.+)\((?=\w)({'|'.join(_BY_NAME)})?(?:(?:, )?(attributes|state))?\)", re.S)


class Form(NamedTuple):
    """What the name of a stored type says, as in `app.Settings(dict, state)`."""

    class_name: str
    base: type | None = None
    # "state" if the class's hooks have had their say; "attributes" if its items are those too.
    extra: str | None = None

    @staticmethod
    def of(type_name: str) -> "Form":
        match = _FORM.fullmatch(type_name) if type_name.endswith(")") else None
        return Form(match[1], _BY_NAME.get(match[2]), match[3]) if match else Form(type_name)

    def type_name(self) -> str:
        words = ", ".join(filter(None, [getattr(self.base, "__name__", None), self.extra]))
        return f"{self.class_name}({words})" if words else self.class_name


def _is_compiled(cls: type) -> bool:
    return (
        _internals.is_static(cls)
        or getattr(vars(cls).get("__new__"), "__self__", None) is cls
        or any(
            type(member) in (MethodDescriptorType, WrapperDescriptorType)
            and member.__objclass__ is cls
            for member in vars(cls).values()
        )
    )


def _compiled_base(cls: type) -> type:
    """The class to which `cls` adds nothing but attributes, and methods written in Python."""
    # Generic is compiled from Python 3.12, but has no state.
    compiled = (base for base in cls.__mro__ if base.__module__ != "typing" and _is_compiled(base))
    return max(compiled, key=_internals.instance_size)


compiled_base: Callable[[type], type] = functools.lru_cache(maxsize=1024)(_compiled_base)


def base_of(cls: type) -> type | None:
    base = compiled_base(cls) if issubclass(cls, BASES) else None
    return base if base in BASES else None


def body_of(plain: Any) -> Any:
    """A container of the base with the same items. A defaultdict's is a dict."""
    base: Any = base_of(type(plain))
    if base is collections.deque:
        return base(base.__iter__(plain), base.maxlen.__get__(plain))
    if base in (list, set):
        return base(base.__iter__(plain))
    return (dict if base is collections.defaultdict else base)(base.items(plain))


def fill(plain: Any, body: Any) -> None:
    """The reverse."""
    base: Any = base_of(type(plain))
    if base is collections.deque:
        base.__init__(plain, body, body.maxlen)
    elif base in (list, set):
        base.__init__(plain, body)
    else:
        base.clear(plain)
        for key, value in body.items():
            base.__setitem__(plain, key, value)


def is_own_dict(plain: object) -> bool:
    """Whether its class has said `self.__dict__ = self`."""
    return _internals.gives_a_dict(type(plain)) and _core.instance_dict(plain) is plain
