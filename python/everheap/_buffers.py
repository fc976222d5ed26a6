"""NumPy's arrays and scalars, and other buffers. NumPy is imported only to read one of its own."""

import array
import ast
import contextlib
import functools
import pickle
import sys
from collections.abc import Callable
from typing import Any

from everheap import _core
from everheap._errors import Error

Tagged = tuple[Any, ...]

# What values are made for, as the extension numbers it.
READ, DETACH, REBUILD = range(3)

# Called with each read-only array or memoryview.
read_listeners: list[Callable[[Any], None]] = []

_FORMATS = frozenset("cbB?hHiIlLqQnNfd")

# NumPy calls any machine's long double f16, or c32 if it is complex. In a store those are x86's 80
# bits, and the 128 of arm64 are q16 and z32.
_ON_ARM64 = {"f16": "q16", "c32": "z32"}
_IN_NUMPY = {stored: name for name, stored in _ON_ARM64.items()}


def _encode_buffer(buffer: Any) -> Tagged:
    kind = type(buffer).__name__
    form: str
    with memoryview(buffer) as view:
        if isinstance(buffer, array.array):
            form = buffer.typecode
        else:
            form = view.format.removeprefix("@")
            if isinstance(view.obj, _core.Pinned):
                kind = view.obj.kind or kind
        if form not in _FORMATS:
            raise TypeError(f"cannot store a buffer whose items have the format {form!r}")
        data = buffer if view.c_contiguous else view.tobytes()
        return _core.BUFFER, data, kind, form, view.shape


def _encode_raw(buffer: pickle.PickleBuffer) -> Tagged:
    try:
        raw = buffer.raw()
    except BufferError as error:
        raise TypeError(f"cannot store this PickleBuffer: {error}") from None
    return _core.BUFFER, raw, "memoryview", "B", raw.shape


def _literal(part: Any) -> Any:
    """NumPy keeps names as they were given, and its own strings do not show as literals."""
    if isinstance(part, list | tuple):
        return (list if isinstance(part, list) else tuple)(map(_literal, part))
    return str.__str__(part) if isinstance(part, str) else part


@functools.cache
def _has_x86_long_doubles() -> bool:
    numpy = sys.modules["numpy"]
    return bool(numpy.finfo(numpy.longdouble).nmant == 63)


def _as_stored(name: str) -> str:
    return _ON_ARM64[name] if name in _ON_ARM64 and not _has_x86_long_doubles() else name


def _as_native(name: str) -> str:
    native = _IN_NUMPY.get(name, name)
    if _as_stored(native) != name:
        raise Error(
            f"this holds the long doubles of {'x86' if native == name else 'arm64'}, which NumPy "
            "cannot read here; store them as float64 or complex128 there"
        )
    return native


def _respelled(literal: Any, spell: Callable[[str], str]) -> Any:
    """A dtype's literal is a byte order and a name, or a subarray, or a list of fields."""
    if isinstance(literal, str):
        return literal[:1] + spell(literal[1:])
    if isinstance(literal, tuple):
        return _respelled(literal[0], spell), *literal[1:]
    return [(field, _respelled(kind, spell), *shape) for field, kind, *shape in literal]


def reduce_long_double(value: Any) -> Any:
    """For the dtype of a long double, its recipe with a number in place of its name. Else None.

    No other architecture can read that number, and so none misreads a copy that has the dtype.
    """
    numpy = sys.modules.get("numpy")
    if not (numpy and issubclass(type(value), numpy.dtype) and value.str[1:] in _ON_ARM64):
        return None
    function, (_, *options), state = value.__reduce__()
    return function, (numpy.zeros(1, value.type)[0], *options), state


def _describe(dtype: Any) -> str | None:
    """A dtype as the literal that .npy files use, if that reads back as the same."""
    if dtype.hasobject or dtype.metadata or dtype.kind not in "biufcmMSUV":
        return None
    numpy = sys.modules["numpy"]
    if dtype.isbuiltin == 1:
        return repr(_respelled(dtype.str, _as_stored))
    with contextlib.suppress(SyntaxError, TypeError, ValueError):
        if dtype.names is None:
            is_whole = numpy.dtype(dtype.str) == dtype
            return repr(_respelled(dtype.str, _as_stored)) if is_whole else None
        literal = _literal(numpy.lib.format.dtype_to_descr(dtype))
        description = repr(_respelled(literal, _as_stored))
        if _dtype(description) == dtype:
            return description
    return None


def may_not_fit(cls: type) -> bool:
    """Whether some instances of a class that has an encoder need more than their bytes."""
    numpy = sys.modules.get("numpy")
    if numpy and issubclass(cls, numpy.generic):
        return cls.__module__ != "numpy" or issubclass(cls, numpy.void)
    return cls is array.array or bool(numpy and cls in (numpy.ndarray, numpy.memmap))


def fits(value: Any) -> bool:
    if not may_not_fit(type(value)):
        return True
    return (
        value.typecode in _FORMATS if type(value) is array.array else bool(_describe(value.dtype))
    )


def _encode_array(values: Any) -> Tagged:
    description = _describe(values.dtype)
    order = "F" if values.flags.f_contiguous and not values.flags.c_contiguous else "C"
    data = values.ravel(order).view("u1") if values.nbytes else b""
    return _core.BUFFER, data, "numpy.ndarray", description, values.shape, order


def _is_simple(item: object) -> bool:
    return type(item) in (bool, int, float, complex)


def _encode_scalar(scalar: Any) -> Tagged:
    description = _describe(scalar.dtype)
    if isinstance(scalar, str | bytes):
        # item() would drop NULs at the end.
        text: Any = str if isinstance(scalar, str) else bytes
        return _core.VALUE, text.__getitem__(scalar, slice(None)), "numpy.scalar", description
    if scalar.dtype.kind in "biufc" and _is_simple(scalar.item()):
        return _core.VALUE, scalar.item(), "numpy.scalar", description
    return _core.VALUE, scalar.tobytes(), "numpy.raw_scalar", description


def _encode_scalar_key(scalar: Any) -> Tagged:
    tagged = _encode_scalar(scalar)
    return (_core.ALIAS, tagged[1], scalar) if tagged[2] == "numpy.scalar" else tagged


def is_array(cls: type) -> bool:
    """Whether its instances are buffers that can be changed in place."""
    return cls in (bytearray, array.array, getattr(sys.modules.get("numpy"), "ndarray", None))


def is_buffer(cls: type) -> bool:
    return is_array(cls) or cls in (memoryview, pickle.PickleBuffer)


def encoder_for(cls: type, as_key: bool) -> Callable[[Any], Tagged] | None:
    """How to store instances of `cls`, if they are buffers."""
    if cls is memoryview and as_key:
        return lambda view: (_core.ALIAS, view.tobytes(), view)
    if cls in (bytearray, memoryview, array.array):
        return _encode_buffer
    if cls is pickle.PickleBuffer:
        return _encode_raw
    numpy = sys.modules.get("numpy")
    if numpy and cls in (numpy.ndarray, numpy.memmap):
        return _encode_array
    if numpy and issubclass(cls, numpy.generic):
        return _encode_scalar_key if as_key else _encode_scalar
    return None


class _PlainNames(ast.NodeTransformer):
    """Release 0.1.0 wrote a field's name that came from an array as np.str_('name')."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        return node.args[0] if ast.unparse(node.func) == "np.str_" and node.args else node


def _dtype(description: str) -> Any:
    from numpy.lib.format import descr_to_dtype

    literal = ast.parse(description, mode="eval")
    if "np.str_(" in description:
        literal = _PlainNames().visit(literal)
    return descr_to_dtype(_respelled(ast.literal_eval(literal), _as_native))


def _decode_array(data: Any, description: str, shape: tuple[int, ...], order: Any) -> Any:
    import numpy

    dtype = _dtype(description)
    if not len(memoryview(data)) and not dtype.hasobject:
        return numpy.ndarray(shape, dtype, b"")
    # Unlike the ndarray constructor, frombuffer refuses to take stored bytes for pointers.
    return numpy.frombuffer(data, dtype).reshape(shape, order=order)


def _decode_scalar(item: object, description: str) -> Any:
    try:
        return _dtype(description).type(item)
    except ImportError:
        return item


def decode_buffer(use: int, pinned: _core.Pinned, kind: str, *details: Any) -> Any:
    """An array or a memoryview over the store's own bytes, or else a copy of the stored type.

    In a rebuilt object they can be written, as its class may expect. That stays in this process.
    """
    mapped = use == REBUILD and kind in ("numpy.ndarray", "memoryview") and pinned.allow_writes()
    if kind == "numpy.ndarray":
        value = _decode_array(pinned, *details)
    else:
        form, shape = details
        pinned.kind = kind
        view = memoryview(pinned)
        value = view.cast(form, shape) if len(view) else view.cast(form)
    if use != READ:
        return value if mapped and value.nbytes else thaw(value)
    for listener in read_listeners:
        listener(value)
    return value


def is_read_only_array(value: Any) -> bool:
    numpy = sys.modules.get("numpy")
    return bool(numpy and type(value) is numpy.ndarray and not value.flags.writeable)


def thaw(value: Any) -> Any:
    """For what decode_buffer made, a copy of the type that was stored. Else `value` itself."""
    if type(value) is memoryview and isinstance(value.obj, _core.Pinned):
        if value.obj.kind == "array":
            return array.array(value.format, value.tobytes())
        data = bytearray(value)
        if value.obj.kind == "bytearray":
            return data
        form: Any = value.format
        return (
            memoryview(data).cast(form, value.shape or ()) if data else memoryview(data).cast(form)
        )
    return value.copy("K") if is_read_only_array(value) else value


DECODERS: dict[str, Callable[..., Any]] = {
    "numpy.scalar": _decode_scalar,
    "numpy.raw_scalar": lambda data, description: _decode_array(data, description, (1,), "C")[0],
}
