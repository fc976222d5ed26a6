"""All that the package takes from CPython beyond what its manual promises.

The extension's share is in core/basics/internals.h. Each thing here has a test in
tests/python/test_internals.py, which fails on a version where it has changed; another test there
keeps such uses out of the other files.
"""

import contextlib
import copyreg
import dataclasses
import dis
import functools
import gc
import struct
import sys
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FrameType
from typing import Any

Function = Callable[..., Any]

# ---- References


def other_references(holder: object, name: str) -> int:
    """How many there are to the value of an attribute, besides the attribute's own."""
    return sys.getrefcount(getattr(holder, name)) - 2


def other_references_to_items(items: list[Any]) -> list[int]:
    """The same for each item of a list."""
    return [sys.getrefcount(items[index]) - 2 for index in range(len(items))]


# What objects hold directly, even where no attribute leads: a generator's variables, for one.
held_by: Callable[..., list[Any]] = gc.get_referents

# ---- Frames and bytecode

# frame_at(0) is the running function's, and frame_at(1) its caller's.
frame_at: Callable[[int], FrameType] = sys._getframe

_CACHE = dis.opmap["CACHE"]
_READING_AN_ATTRIBUTE = {dis.opmap.get(name) for name in ("LOAD_ATTR", "LOAD_METHOD")}
_AUGMENTED = {
    bytes([instruction.opcode, instruction.arg or 0])
    for instruction in dis.Bytecode("a += b; a |= b; a &= b; a -= b; a ^= b")
    if instruction.opname == "BINARY_OP"
}
_SOURCES = {"LOAD_GLOBAL": "global", "LOAD_DEREF": "outer", "IMPORT_NAME": "import"}


def _instruction_of(frame: FrameType) -> bytes:
    """Its operation and argument. A frame may point into the cache that follows them."""
    code, offset = frame.f_code.co_code, frame.f_lasti
    while code[offset] == _CACHE:
        offset -= 2
    return code[offset : offset + 2]


def is_assigning_in_place(frame: FrameType) -> bool:
    """Whether it is in the middle of +=, -=, |=, &= or ^=."""
    return _instruction_of(frame) in _AUGMENTED


def is_reading_an_attribute(frame: FrameType) -> bool:
    """As opposed to calling something, such as super(), that reads one."""
    return _instruction_of(frame)[0] in _READING_AN_ATTRIBUTE


def names_read(code: CodeType) -> Iterator[tuple[str | None, Any]]:
    """Each step of the code, and of that nested in it, as a source and a name.

    The source is "global", "outer", "import", or "attribute" for one of what the last step gave.
    It is None for any other step.
    """
    for step in dis.get_instructions(code):
        if step.opcode in _READING_AN_ATTRIBUTE:
            yield "attribute", step.argval
        elif step.opname != "EXTENDED_ARG":
            yield _SOURCES.get(step.opname), step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield None, None
            yield from names_read(constant)


# ---- Classes

_HEAP_TYPE = 1 << 9
_WORD = struct.calcsize("P")


def is_static(cls: type) -> bool:
    """Whether it was written out in C, and not made while the program ran."""
    return not cls.__flags__ & _HEAP_TYPE


def instance_size(cls: type) -> int:
    """It is more than a base's if the class adds fields in C."""
    return cls.__basicsize__


def has_room_only_for(cls: type, slots: int) -> bool:
    """Whether an instance has nothing but so many slots, its __dict__ and its weak references."""
    words = slots + (cls.__dictoffset__ > 0) + (cls.__weakrefoffset__ > 0)
    return cls.__itemsize__ == 0 and cls.__basicsize__ == object.__basicsize__ + words * _WORD


def gives_a_dict(cls: type) -> bool:
    return cls.__dictoffset__ != 0


def allows_weak_references(cls: type) -> bool:
    return cls.__weakrefoffset__ != 0


def annotated_names(cls: type) -> Iterable[str]:
    """Those of its own body. What they are annotated with need not exist."""
    if sys.version_info >= (3, 14):
        import annotationlib

        with contextlib.suppress(Exception):
            return annotationlib.get_annotations(cls, format=annotationlib.Format.STRING)
    found = vars(cls).get("__annotations__")
    return found if isinstance(found, dict) else ()


# Where a class keeps what works out its annotations, which is no method of its instances.
ANNOTATING = {"__annotate__", "__annotate_func__"}

# ---- The standard library

# What contextmanager and asynccontextmanager make.
GeneratorContext: type = contextlib._GeneratorContextManagerBase

# reconstruct(cls, base, state) makes an instance without calling its class.
reconstruct: Function = vars(copyreg)["_reconstructor"]


def running_loop() -> object:
    """Of asyncio, which must have been imported; or None."""
    return sys.modules["asyncio.events"]._get_running_loop()


def _is_made_by_dataclasses(function: object) -> bool:
    code = getattr(function, "__code__", None)
    return bool(code and code.co_qualname.startswith("__create_fn__."))


@functools.cache
def _check_generated_methods() -> None:
    if not _is_made_by_dataclasses(dataclasses.make_dataclass("Probe", ["field"]).__eq__):
        raise RuntimeError(
            "on this version of Python, Everheap cannot tell which methods dataclasses has "
            "generated, and so cannot use a dataclass as a key"
        )


def is_generated_method(function: object) -> bool:
    """Whether dataclasses wrote it. How keys are filed depends on this, so it never guesses."""
    _check_generated_methods()
    return _is_made_by_dataclasses(function)


def _wrap(holder: object, name: str, around: Function) -> None:
    """Replaces a function with `around(function)`."""
    inner = getattr(holder, name)
    setattr(holder, name, functools.wraps(inner)(around(inner)))


def wrap_asdict(around: Function) -> None:
    """Decorates convert(value, dict_factory), which asdict() calls for each value."""
    _wrap(dataclasses, "_asdict_inner", around)


def wrap_pprint(printer: type, around_layout: Function, around_text: Function) -> None:
    """Decorates two methods. `context` has the ids of what the value is inside.

    lay_out(value, ..., context, level) writes it.
    show(value, context, ...) gives its text, whether that is readable, and whether it is recursive.
    """
    _wrap(printer, "_format", around_layout)
    _wrap(printer, "_safe_repr", around_text)


def pprint_lays_out(printer: Any, cls: type) -> bool:
    return dataclasses.is_dataclass(cls) or cls.__repr__ in printer._dispatch
