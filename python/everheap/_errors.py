"""The exceptions and warnings that Python has no equivalent of."""

import warnings
from types import CodeType

from everheap import _core

# A place in the program: its code, and the offset of the instruction.
Site = tuple[CodeType | None, int]


class Error(Exception):
    """The base of Everheap's exceptions."""


class BusyError(Error):
    """Another writer holds the store, and the wait timed out or could never end."""


class ClosedError(Error, ValueError):
    """The store is closed. Like the error of a closed file, it is a ValueError."""


class CorruptError(Error):
    """The files are damaged, or are not a store."""


class FullError(Error):
    """The disk is full."""


class ReadOnlyError(Error):
    """A change was tried inside read(), or in a store opened with the flag "r"."""


class StaleError(Error):
    """A view's object is gone: another process freed it, or a rollback undid it."""


class LostChangeWarning(RuntimeWarning):
    """A change that was probably meant for the store has not reached it."""


for _class in (Error, *Error.__subclasses__(), LostChangeWarning):
    _class.__module__ = "everheap"


def warn(message: str, category: type[Warning], site: Site | None = None) -> None:
    """Warn of a place in the user's program: by default, the one that called the package."""
    code, offset = site or _core.site()
    if code is None:
        warnings.warn(message, category, stacklevel=2)
        return
    lines = (line for start, end, line in code.co_lines() if start <= offset < end)
    warnings.warn_explicit(
        message, category, code.co_filename, next(lines, None) or code.co_firstlineno
    )
