"""The exceptions that Python has no equivalent of."""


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


for _class in (Error, *Error.__subclasses__()):
    _class.__module__ = "everheap"
