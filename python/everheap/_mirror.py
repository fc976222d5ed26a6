"""What the views of containers have in common: they pass for the containers that they mirror."""

import warnings
from types import FrameType
from typing import Any

from everheap import _core
from everheap._internals import frame_at
from everheap._view import View

# Compiled JSON encoders call these for what they cannot read. They go by `__class__`, and would
# report that a dict is not serializable.
_JSON_REFUSALS = {
    ("json.encoder", "default"),
    ("simplejson.encoder", "default"),
    ("flask.json.provider", "_default"),
}
_REFUSING = {function for _, function in _JSON_REFUSALS}
_JSON_ENCODERS = {
    ("json.encoder", "iterencode"),
    ("simplejson.encoder", "iterencode"),
    ("pandas.io.json._json", "write"),
}

# How often one has been asked for its attributes, which is how pandas meets what it cannot encode.
listings = 0


def _place(frame: FrameType | None) -> tuple[object, str] | None:
    return frame and (frame.f_globals.get("__name__"), frame.f_code.co_name)


def _name(view: object) -> str:
    name = type(view).__name__
    return f"everheap.{name}" if issubclass(type(view), Mirroring) else name


def refuse_json(view: object, plain: type, caller: FrameType | None) -> None:
    """`caller` is asking for the view's class."""
    if _place(caller) in _JSON_REFUSALS and issubclass(plain, dict | list):
        raise TypeError(
            f"Object of type {_name(view)} is not JSON serializable: it is a view, so pass it "
            "through everheap.detach first"
        )


def as_text(view: object, plain: type, caller: FrameType | None) -> str:
    in_encoder = caller and {_place(caller), _place(caller.f_back)} & _JSON_ENCODERS
    if in_encoder and issubclass(plain, dict | list):
        warnings.warn(
            f"JSON's default= is writing an {_name(view)} as a string: it is a view, so pass it "
            "through everheap.detach first",
            RuntimeWarning,
            stacklevel=3,
        )
    return repr(view)


class Mirroring:
    """Answers isinstance() as `_plain` would, and makes one of those when its type is called.

    It cannot derive from that class: compiled code would then read the built-in's own storage, and
    find it empty.
    """

    __slots__ = ()
    _plain: type[Any]

    @property  # type: ignore[misc]
    def __class__(self) -> type[Any]:
        try:
            caller = frame_at(1)
        except ValueError:
            return self._plain
        if caller.f_code.co_name in _REFUSING:
            refuse_json(self, self._plain, caller)
        return self._plain

    def __str__(self) -> str:
        return as_text(self, self._plain, frame_at(0).f_back)

    def __dir__(self) -> list[str]:
        global listings
        listings += 1
        return dir(type(self))

    def copy(self) -> Any:
        raise NotImplementedError

    def __copy__(self) -> Any:
        return self.copy()


class Mirror(Mirroring, View):
    """A live view of a stored container."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _core.label_class(cls, f"everheap.{cls.__name__} view (see everheap.detach)")
        if issubclass(cls, _core.DictView):
            _core.deny_sequence(cls)

    def __new__(cls, /, *arguments: Any, **keywords: Any) -> Any:
        return cls._plain(*arguments, **keywords)
