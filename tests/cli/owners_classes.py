"""Classes whose objects the tests of the command store from Python."""

import collections
import dataclasses
import enum
import threading
from ipaddress import IPv6Address

import everheap

Point = collections.namedtuple("Point", "x y")


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


class Light(enum.Enum):
    RED = 1


class Access(enum.Flag):
    READ = 1
    WRITE = 2


class Name(str):
    pass


class Pair(tuple):
    pass


class Settings(dict):
    pass


class Recent(collections.deque):
    pass


class Tally(collections.defaultdict):
    pass


@dataclasses.dataclass
class Account:
    owner: object
    balance: object = 0

    def deposit(self, amount):
        self.balance += amount


@dataclasses.dataclass(frozen=True)
class Key:
    number: int


@dataclasses.dataclass(slots=True)
class Slim:
    width: int
    height: int


@dataclasses.dataclass(unsafe_hash=True)
class Tag:
    label: object

    @property
    def upper(self):
        return self.label.upper()


class Size(enum.StrEnum):
    SMALL = "small"
    LARGE = "large"


class Caseless(dict):
    def __setitem__(self, key, value):
        super().__setitem__(key.lower(), value)

    def __getitem__(self, key):
        return super().__getitem__(key.lower())


class Indexed(collections.deque):
    """It files its items a second time."""

    def __init__(self, items=(), maxlen=None):
        super().__init__(items, maxlen)
        self.index = set(items)

    def append(self, item):
        self.index.add(item)
        super().append(item)


class Guarded:
    """Its state is its attributes, less one."""

    def __init__(self, count):
        self.count, self.lock = count, threading.Lock()

    def __getstate__(self):
        return {"count": self.count}

    def __setstate__(self, state):
        self.__init__(state["count"] + 0)


class Packed:
    """Its state is a tuple."""

    def __init__(self, count, rows):
        self.count, self.rows = count, rows

    def __getstate__(self):
        return self.count, self.rows

    def __setstate__(self, state):
        self.count, self.rows = state


class Address(IPv6Address):
    pass


everheap.register(Address, encode=int, decode=Address)


def settings(source, **items):
    made = Settings(items)
    made.source = source
    return made
