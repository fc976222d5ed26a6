"""The exceptions that Python has no equivalent of."""


class Error(Exception):
    """The base of Everheap's exceptions."""

    __module__ = "everheap"


class BusyError(Error):
    """Another writer holds the store, and the wait timed out or could never end."""

    __module__ = "everheap"


class ClosedError(Error, ValueError):
    """The store is closed. Like the error of a closed file, it is a ValueError."""

    __module__ = "everheap"


class CorruptError(Error):
    """The files are damaged, or are not a store."""

    __module__ = "everheap"


class FullError(Error):
    """The disk is full."""

    __module__ = "everheap"


class ReadOnlyError(Error):
    """A change was tried inside read(), or in a store opened with the flag "r"."""

    __module__ = "everheap"


class StaleError(Error):
    """A view's object is gone: another process freed it, or a rollback undid it."""

    __module__ = "everheap"
