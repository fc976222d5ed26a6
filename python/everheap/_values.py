"""Immutable values that the heap has no type for. Each is stored as a tagged tuple.

As a value, one is `(VALUE, payload, kind, details...)`. That also serves as a key, if equal values
always have the same form. The others are stored as `(ALIAS, equivalent, value)`, where all that are
equal have one equivalent: 1 for Decimal("1.0"), or the instant for an aware datetime.
"""

import copyreg
import dataclasses
import enum
import functools
import operator
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from fractions import Fraction
from pathlib import PosixPath, PurePosixPath, PureWindowsPath
from types import NoneType
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from everheap import _buffers, _internals, _registry, _value_subclasses
from everheap._buffers import Tagged
from everheap._classes import class_attribute, state_of
from everheap._core import ALIAS, BUFFER, CUSTOM, VALUE
from everheap._errors import CorruptError
from everheap._filing import ClassKey
from everheap._opaque import Opaque, Untrusted
from everheap._pickling import names

Encoder = Callable[[Any], Tagged]

_MICROSECOND = timedelta(microseconds=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CLOCKS = "datetime.datetime", "datetime.time"
# Past this, a Decimal's exact ratio would take too long to work out.
_DECIMAL_EXPONENT_MAX = 4000


def _revive_pickled(custom: bool, rest: Tagged) -> Any:
    return revive((CUSTOM if custom else VALUE, *rest), _buffers.DETACH)


def _reduce_opaque(value: Opaque) -> tuple[Any, ...]:
    return _revive_pickled, (value._tagged[0] is CUSTOM, value._tagged[1:])


copyreg.pickle(Opaque, _reduce_opaque)
copyreg.pickle(Untrusted, _reduce_opaque)


# ---- Times and numbers


def _encode_clock(value: datetime | time) -> Tagged:
    kind = f"datetime.{type(value).__name__}"
    if value.tzinfo is None and not value.fold:
        return VALUE, value.isoformat(), kind
    tagged = VALUE, value.replace(tzinfo=None).isoformat(), kind, value.tzinfo, value.fold
    if type(value.tzinfo) in (NoneType, timezone, ZoneInfo):
        return tagged
    # A process that does not trust the zone needs the offset, to store the value again as a key.
    try:
        return *tagged, value.utcoffset()
    except NotImplementedError as error:
        raise TypeError(f"cannot store a time in the zone {value.tzinfo!r}: {error}") from None


def _decode_clock(cls: Any, text: str, zone: Any = None, fold: int = 0, *offset: Any) -> Any:
    value = cls.fromisoformat(text)
    if offset and not issubclass(type(zone), tzinfo):
        return None
    return value if zone is None and not fold else value.replace(tzinfo=zone, fold=fold)


def _clock_equivalent(value: datetime | time) -> object:
    if value.utcoffset() is None:
        return Opaque(*_encode_clock(value.replace(tzinfo=None, fold=0)))
    moment = value if isinstance(value, datetime) else datetime.combine(_EPOCH, value)
    return Opaque(VALUE, (moment - _EPOCH) // _MICROSECOND, f"UTC {type(value).__name__}")


def _encode_zone(zone: ZoneInfo) -> Tagged:
    if zone.key is None:
        raise TypeError("cannot store a ZoneInfo that has no key")
    try:
        ZoneInfo(zone.key)
    except (KeyError, OSError, ValueError):
        raise TypeError(f"cannot store a ZoneInfo whose key {zone.key!r} names no zone") from None
    return VALUE, zone.key, "zoneinfo.ZoneInfo"


def _encode_offset(zone: Any) -> Tagged:
    offset, *name = zone.__getinitargs__()
    return VALUE, offset // _MICROSECOND, "datetime.timezone", *name


def _ratio_equivalent(value: Decimal | Fraction) -> object:
    numerator, denominator = value.as_integer_ratio()
    if denominator == 1:
        return numerator
    if numerator.bit_length() <= 53 and numerator / denominator == value:
        return numerator / denominator
    return Opaque(VALUE, (numerator, denominator), "ratio")


def _decimal_equivalent(value: Decimal) -> object:
    if not value.is_finite() or not value:
        return float(value)
    if abs(value.adjusted()) <= _DECIMAL_EXPONENT_MAX:
        return _ratio_equivalent(value)
    sign, digits, _ = value.as_tuple()
    return Opaque(VALUE, (sign, bytes(digits).rstrip(b"\0"), value.adjusted()), "scientific")


def _as_text(kind: str) -> Encoder:
    return lambda value: (VALUE, str(value), kind)


_ENCODERS: dict[type, Encoder] = {
    date: _as_text("datetime.date"),
    datetime: _encode_clock,
    time: _encode_clock,
    timedelta: lambda value: (VALUE, value // _MICROSECOND, "datetime.timedelta"),
    timezone: _encode_offset,
    ZoneInfo: _encode_zone,
    Decimal: _as_text("decimal.Decimal"),
    Fraction: lambda value: (VALUE, value.numerator, "fractions.Fraction", value.denominator),
    UUID: _as_text("uuid.UUID"),
    PosixPath: _as_text("pathlib.PosixPath"),
    PurePosixPath: _as_text("pathlib.PurePosixPath"),
    PureWindowsPath: _as_text("pathlib.PureWindowsPath"),
    range: lambda value: (VALUE, value.start, "range", value.stop, value.step),
    Opaque: lambda value: value._tagged,
    Untrusted: lambda value: value._tagged,
}

_EQUIVALENTS: dict[type, Callable[[Any], object]] = {
    datetime: _clock_equivalent,
    time: _clock_equivalent,
    timezone: lambda value: Opaque(*_encode_offset(value)[:3]),
    Decimal: _decimal_equivalent,
    Fraction: _ratio_equivalent,
    PosixPath: PurePosixPath,
    PureWindowsPath: lambda value: Opaque(VALUE, str(value).lower(), "Windows path"),
    range: lambda value: Opaque(VALUE, (*value[:2], *value[-1:]), "range ends"),
}


# ---- Enums


def _encode_member(class_name: str, member: enum.Enum) -> Tagged:
    """A member is found again by its name, and a flag, which may have none, by its value."""
    plain_type = next((t for t in (int, str, float, bytes) if isinstance(member, t)), None)
    value = member._value_
    if type(value) not in (bool, int, float, str, bytes):
        value = None
    # What _missing_ has made up is not listed either.
    listed = type(member).__members__.get(member._name_) is member
    name = member._name_ if listed and not isinstance(member, enum.Flag) else None
    if name is None and (value is None or _decode_member(None, class_name, value, False) != member):
        raise TypeError(f"cannot store {member!r}, which neither its name nor its value finds")
    return VALUE, name, "enum", class_name, value, plain_type is not None and value == member


def _member_equivalent(tagged: Tagged) -> object:
    _, name, _, class_name, value, equals_value = tagged
    return value if equals_value else Opaque(VALUE, (class_name, name or value), "member")


def _decode_member(name: str | None, class_name: str, value: Any, _equals_value: bool) -> Any:
    cls = _registry.find(class_name)
    if cls is None:
        _registry.remind(class_name, lambda loaded: issubclass(loaded, enum.Enum))
    if not isinstance(cls, enum.EnumType):
        return None
    if name is not None:
        return cls.__members__.get(name)
    try:
        return cls(value)
    except ValueError:
        return None


@functools.lru_cache(maxsize=1024)
def _member_key_encoder(cls: type[enum.Enum], class_name: str) -> Encoder:
    encode = functools.partial(_encode_member, class_name)
    forms = [(name, encode(member)[1:]) for name, member in cls.__members__.items()]
    return ClassKey.of(_alias(lambda member: _member_equivalent(encode(member))), cls, forms)


# ---- Named tuples


class _Fields(tuple[Any, ...]):
    """A named tuple whose class this process lacks, or has with other fields."""

    __slots__ = ()
    __everheap_name__: str
    _fields: tuple[str, ...]

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return _decode_named_tuple, (tuple(self), self.__everheap_name__, self._fields)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{self.__everheap_name__}({fields})"


@functools.lru_cache(maxsize=1024)
def _fields_class(class_name: str, fields: tuple[str, ...]) -> type[_Fields]:
    # collections.namedtuple would compile source that holds names from the store.
    getters = {
        name: property(operator.itemgetter(index))
        for index, name in enumerate(fields)
        if not name.startswith("__")
    }
    own = {"__slots__": (), "__everheap_name__": class_name, "_fields": fields}
    return type("UnregisteredTuple", (_Fields,), getters | own)


def is_named_tuple(cls: object) -> bool:
    return isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_fields")


def frozen_base(value: object) -> Any:
    """`tuple` or `frozenset`, if it is a container that is made again to change what it holds."""
    cls = type(value)
    if cls in (tuple, frozenset):
        return cls
    base = _value_subclasses.base_of(cls) if issubclass(cls, tuple | frozenset) else None
    return base if base and not state_of(value) else None


def _encode_named_tuple(class_name: str, value: Any) -> Tagged:
    values, fields = tuple(tuple.__iter__(value)), tuple(map(str, value._fields))
    if len(values) != len(fields):
        raise TypeError(f"cannot store a {class_name} whose items are not its fields")
    return VALUE, values, "namedtuple", class_name, fields


def _decode_named_tuple(values: tuple[Any, ...], class_name: str, fields: tuple[str, ...]) -> Any:
    cls, fields = _registry.find(class_name), tuple(fields)
    if cls is None:
        _registry.remind(class_name, is_named_tuple)
    elif is_named_tuple(cls) and tuple(cls._fields) == fields:
        return tuple.__new__(cls, values)
    elif is_named_tuple(cls) and _registry.is_explicit(class_name):
        # Only the program can say that a class with other fields is the same one, changed.
        known = getattr(cls, "_field_defaults", {}) | dict(zip(fields, values, strict=True))
        if known.keys() == set(cls._fields):
            return tuple.__new__(cls, [known[name] for name in cls._fields])
    return tuple.__new__(_fields_class(class_name, fields), values)


# ---- Choosing an encoder


def _alias(equivalent: Callable[[Any], object]) -> Encoder:
    return lambda value: (ALIAS, equivalent(value), value)


def _opaque_key(value: Opaque) -> Tagged:
    tagged = value._tagged
    if isinstance(value, Untrusted) and tagged[2] in _CLOCKS:
        offset = tagged[5]
        clock = _DECODERS[tagged[2]](tagged[1], None if offset is None else timezone(offset))
        return ALIAS, _clock_equivalent(clock), value
    return (ALIAS, _member_equivalent(tagged), value) if tagged[2] == "enum" else tagged


def dataclass_key_encoder(cls: type) -> Encoder | None:
    """For a frozen dataclass with the generated __eq__, which says exactly what it compares."""
    owner: Any = next(base for base in cls.__mro__ if "__eq__" in vars(base))
    parameters = vars(owner).get("__dataclass_params__")
    is_frozen = parameters and parameters.frozen
    if not (is_frozen and _internals.is_generated_method(class_attribute(cls, "__eq__"))):
        return None
    return _fields_key_encoder(cls, owner, _registry.enter(cls))


@functools.lru_cache(maxsize=1024)
def _fields_key_encoder(cls: type, owner: Any, name: str) -> Encoder:
    fields = [field.name for field in dataclasses.fields(owner) if field.compare]
    encode = _alias(lambda value: Opaque(VALUE, tuple(getattr(value, f) for f in fields), name))
    return ClassKey.of(
        encode, cls, [_with_default(field, getattr(cls, field, None)) for field in fields]
    )


def _with_default(field: str, default: object) -> object:
    """What was stored before there was such a field is filed with the default of the time."""
    text = repr(default)
    return field, None if isinstance(default, frozenset) or " at 0x" in text else text


@functools.lru_cache(maxsize=1024)
def _tuple_key_encoder(cls: Any, name: str) -> Encoder:
    defaults = getattr(cls, "_field_defaults", {})
    form = [_with_default(field, defaults.get(field)) for field in cls._fields]
    return ClassKey.of(_alias(tuple), cls, form)


def encode_partial(call: Any) -> Tagged:
    return VALUE, call.func, "partial", call.args, tuple(call.keywords.items())


def _decode_partial(function: Any, args: tuple[Any, ...], keywords: Any) -> Any:
    return functools.partial(function, *args, **dict(keywords))


def _encode_custom(name: str, hook: _registry.Hook, value: object) -> Tagged:
    return CUSTOM, hook.encode(value), name


def encoder_for(cls: Any, as_key: bool) -> Encoder | None:
    """How to store instances of `cls`, if they are values."""
    if cls in _registry.hooks:
        name, hook = _registry.enter(cls), _registry.hooks[cls]
        encode: Encoder = functools.partial(_encode_custom, name, hook)
        # All that can be told of a function is which attributes it names.
        form = getattr(getattr(hook.encode, "__code__", None), "co_names", None)
        return ClassKey.of(encode, cls, form) if as_key else encode
    if as_key and cls in _EQUIVALENTS:
        return _alias(_EQUIVALENTS[cls])
    if cls in _ENCODERS:
        return _opaque_key if as_key and issubclass(cls, Opaque) else _ENCODERS[cls]
    if issubclass(cls, enum.Enum):
        name = _registry.enter(cls)
        return _member_key_encoder(cls, name) if as_key else functools.partial(_encode_member, name)
    if issubclass(cls, _Fields):
        encode = functools.partial(_encode_named_tuple, cls.__everheap_name__)
        return _alias(tuple) if as_key else encode
    if is_named_tuple(cls):
        name = _registry.enter(cls)
        return (
            _tuple_key_encoder(cls, name)
            if as_key
            else functools.partial(_encode_named_tuple, name)
        )
    return _buffers.encoder_for(cls, as_key)


# ---- Decoding

_DECODERS: dict[str, Callable[..., Any]] = {
    "datetime.date": date.fromisoformat,
    "datetime.datetime": functools.partial(_decode_clock, datetime),
    "datetime.time": functools.partial(_decode_clock, time),
    "datetime.timedelta": lambda microseconds: microseconds * _MICROSECOND,
    "datetime.timezone": lambda microseconds, *name: timezone(microseconds * _MICROSECOND, *name),
    "zoneinfo.ZoneInfo": ZoneInfo,
    "decimal.Decimal": Decimal,
    "fractions.Fraction": Fraction,
    "uuid.UUID": UUID,
    "pathlib.PosixPath": PosixPath,
    "pathlib.PurePosixPath": PurePosixPath,
    "pathlib.PureWindowsPath": PureWindowsPath,
    "range": range,
    "enum": _decode_member,
    "namedtuple": _decode_named_tuple,
    "subclass": _value_subclasses.decode,
    "partial": _decode_partial,
    "name": names.find,
    "method": names.decode_method,
    **_buffers.DECODERS,
}


def revive(tagged: Tagged, use: int) -> Any:
    """The value that a tagged tuple stands for. It is an Opaque if this process cannot tell."""
    tag, payload, kind, *details = tagged
    if tag is CUSTOM:
        hook = _registry.hooks.get(_registry.find(kind))
        if hook is None:
            _registry.remind(kind, lambda _: True, ", encode=..., decode=...")
        return hook.decode(payload) if hook else Opaque(*tagged)
    try:
        if tag is BUFFER:
            return _buffers.decode_buffer(use, payload, kind, *details)
        value = _DECODERS[kind](payload, *details) if kind in _DECODERS else None
    except ImportError as error:
        error.add_note(f"reading a stored {kind} needs it")
        raise
    except (ArithmeticError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise CorruptError(f"a stored {kind} is malformed: {error}") from error
    if value is not None:
        return value
    return (Untrusted if kind in ("name", "method", *_CLOCKS) else Opaque)(*tagged)
