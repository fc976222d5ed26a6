"""Reads a store that nobody has open, going by docs/format.md alone and without the library.

It also holds every hash, table and count that it meets to that page, so the two cannot drift apart.
"""

import struct
from collections import Counter
from dataclasses import dataclass, field

import lmdb
from xxhash import xxh3_64_intdigest

WORDS = 2**64
BOOL, INT, FLOAT, COMPLEX, STR, BYTES, TUPLE, LIST, DICT, SET, FROZENSET = range(4, 15)
WEAKREF, TYPE, KEYS, INSTANCE = range(15, 19)
CONSTANTS = {1: None, 2: NotImplemented, 3: Ellipsis}
REF_ITEMS, ALIAS = 2, 8


def words(data, at, count):
    return struct.unpack_from(f"<{count}Q", data, at)


def padded(size):
    return (size + 7) // 8 * 8


@dataclass(eq=False)
class Type:
    name: str
    bases: tuple = ()
    attributes: dict = field(default_factory=dict)


@dataclass(eq=False)
class Instance:
    type: Type = None
    attributes: dict = field(default_factory=dict)
    data: bytes = b""
    items: list = field(default_factory=list)
    finalized: bool = False


@dataclass(eq=False)
class Weakref:
    referent: Instance = None


class Store:
    def __init__(self, path):
        self.heap = bytearray((path / "heap").read_bytes())
        assert self.heap[:8] == b"EVERHEAP"
        version, required, _, self.identity, self.secret, _, checksum = words(self.heap, 8, 7)
        assert (version, required) == (1, 0) and checksum == xxh3_64_intdigest(self.heap[:56])
        _, self.commit, _, chain, offset, _, end, *_ = max(
            words(self.heap, at, 11)
            for at in (512, 1024)
            if self.word(at + 80) == xxh3_64_intdigest(self.heap[at : at + 80], self.identity)
        )
        self.names = self.read_index(path / "index")
        self.replayed = self.jumps = 0
        self.replay((path / "log").read_bytes(), chain, offset, end)
        self.objects = {}

    def word(self, at):
        return words(self.heap, at, 1)[0]

    def read_index(self, path):
        names = {}
        with lmdb.open(str(path), subdir=False, readonly=True, lock=False, max_dbs=1) as index:
            database = index.open_db(b"names", create=False)
            with index.begin() as txn:
                assert words(txn.get(b"origin"), 0, 1)[0] == self.identity
                for name, value in txn.cursor(database):
                    names[name], checksum = words(value, 0, 2)
                    assert checksum == xxh3_64_intdigest(name, self.identity ^ names[name])
        return names

    def replay(self, log, chain, at, end):
        while at + 48 <= min(end, len(log)):
            checksum, size, _, heap_size = words(log, at, 4)
            record = log[at : min(at + size, end)]
            if size < 48 or len(record) < size or checksum != xxh3_64_intdigest(record[8:], chain):
                return
            chain, at = checksum, at + size
            if heap_size:
                self.apply(record, heap_size)
            else:
                at, length = words(record, 48, 2)
                end = at + length
                self.jumps += 1

    def apply(self, record, heap_size):
        self.heap.extend(bytes(max(0, heap_size - len(self.heap))))
        word_count, block_bytes = struct.unpack_from("<II", record, 40)
        at = blocks = 48 + 16 * word_count
        while at < blocks + block_bytes:
            offset, size = words(record, at, 2)
            self.heap[offset : offset + size] = record[at + 16 : at + 16 + size]
            at += 16 + size
        for offset, value in struct.iter_unpack("<QQ", record[48:blocks]):
            if offset % 2 == 0:
                struct.pack_into("<Q", self.heap, offset, value)
        while at < len(record):
            value, size = words(record, at, 2)
            self.names[record[at + 16 : at + 16 + size]] = value
            at += 16 + padded(size)
        self.names = {name: value for name, value in self.names.items() if value}
        self.commit += 1
        self.replayed += 1

    def kind(self, ref):
        if ref % 2:
            return INT
        type_ = self.word(ref + 8)
        return (type_ - 0xA410) // 128 if type_ < 0x10000 else INSTANCE

    def __getitem__(self, name):
        return self.load(self.names[name.encode("latin-1")])

    # Sets and dicts come out as lists, since their keys follow the store's rules and not Python's.
    def load(self, ref):
        if ref in self.objects:
            return self.objects[ref]
        kind = self.kind(ref)
        if kind in CONSTANTS:
            return CONSTANTS[kind]
        if kind <= BYTES:
            return self.atom(ref)
        if kind == TYPE:
            result = self.objects[ref] = Type(self.atom(self.word(ref + 48)))
            result.bases = tuple(self.load(self.word(ref + 56)))
            if self.word(ref + 88):
                result.attributes = dict(self.load(self.word(ref + 88)))
        elif kind == WEAKREF:
            result = self.objects[ref] = Weakref()
            result.referent = self.load(self.word(ref + 16)) if self.word(ref + 16) else None
        elif kind == INSTANCE:
            result = self.objects[ref] = Instance(finalized=bool(self.word(ref - 8) & 1))
            result.type = self.load(self.word(ref + 8))
            result.data, attributes, items = self.instance(ref)
            result.attributes = {self.load(name): self.load(value) for name, value in attributes}
            result.items = [self.load(item) for item in items]
        else:
            result = self.objects[ref] = []
            if kind == DICT:
                result += [(self.load(key), self.load(value)) for key, value in self.entries(ref)]
            else:
                result += [self.load(item) for item in self.items(ref)]
        return result

    def atom(self, ref):
        if ref % 2:
            return (ref - WORDS * (ref >= WORDS // 2)) >> 1
        kind, size = self.kind(ref), struct.unpack_from("<q", self.heap, ref + 16)[0]
        if kind in (BOOL, INT):
            value = int.from_bytes(self.heap[ref + 24 : ref + 24 + 8 * abs(size)], "little")
            return bool(value) if kind == BOOL else -value if size < 0 else value
        if kind in (FLOAT, COMPLEX):
            parts = struct.unpack_from("<dd", self.heap, ref + 16)
            return parts[0] if kind == FLOAT else complex(*parts)
        contents = bytes(self.heap[ref + 32 : ref + 32 + size])
        assert self.heap[ref + 32 + size] == 0
        return contents if kind == BYTES else contents.decode("utf-8", "surrogatepass")

    def items(self, ref):
        kind, (size, storage) = self.kind(ref), words(self.heap, ref + 16, 2)
        if kind == TUPLE:
            return words(self.heap, ref + 32, size)
        if kind == KEYS:
            return words(self.heap, ref + 32, 2 * size)[1::2]
        if kind == LIST:
            return (
                words(self.heap, storage + 8 + 8 * (self.word(storage) >> 32), size) if size else ()
            )
        return [key for key, _ in self.entries(ref)]

    def entries(self, ref):
        size, storage = words(self.heap, ref + 16, 2)
        if storage % 2:
            keys = self.items(self.word(storage - 1))
            pairs = zip(keys, words(self.heap, storage + 7, len(keys)), strict=True)
        else:
            pairs = self.table(storage, 3 if self.kind(ref) == DICT else 2) if storage else ()
        pairs = [(key, value) for key, value in pairs if value]
        assert len(pairs) == size
        return pairs

    def table(self, at, width):
        capacity, first, end, _ = struct.unpack_from("<4I", self.heap, at)
        count = max(4, 1 << (capacity + capacity // 2).bit_length())
        slots = struct.unpack_from(f"<{count}I", self.heap, at + 16)
        for number in range(first, end):
            entry = words(self.heap, at + 16 + 4 * count + 8 * width * number, width)
            if entry[1]:
                place = hash_ = self.hash(entry[1])
                assert entry[0] == hash_
                while slots[place % count] != (hash_ >> 32) // count * count + number + 1:
                    assert slots[place % count]
                    place += 1
                yield entry[1], entry[-1]

    def instance(self, ref):
        """Its opaque bytes, its attributes and its reference items."""
        type_ = self.word(ref + 8)
        flags, basicsize, itemsize, data_size = words(self.heap, type_ + 16, 4)
        count, at = (self.word(ref + 16), ref + 24) if itemsize else (0, ref + 16)
        data, items = self.heap[at : at + data_size], ()
        if flags & REF_ITEMS:
            items = words(self.heap, ref + basicsize, count)
        else:
            data += self.heap[ref + basicsize : ref + basicsize + count * itemsize]

        slots = self.items(self.word(type_ + 72))
        pairs = list(zip(slots, words(self.heap, at + padded(data_size), len(slots)), strict=True))
        rest = self.word(ref - 24)
        if rest % 2:
            capacity, used = self.heap[rest - 1 : rest + 1]
            values = words(self.heap, rest - 1 + padded(2 + capacity), capacity)
            keys = self.items(self.word(type_ + 80)) if used else ()
            pairs += [(keys[place], values[place]) for place in self.heap[rest + 1 :][:used]]
        elif rest:
            pairs += self.entries(rest)
        return bytes(data), [(name, value) for name, value in pairs if value], items

    def keyed(self, kind, *parts):
        data = b"".join(p if isinstance(p, bytes) else struct.pack("<Q", p % WORDS) for p in parts)
        return xxh3_64_intdigest(data, (self.secret + kind) % WORDS) or 1

    def hash(self, ref):
        kind = self.kind(ref)
        if kind in (STR, BYTES):
            return self.keyed(kind, bytes(self.heap[ref + 32 : ref + 32 + self.word(ref + 16)]))
        if kind == TUPLE:
            items = self.items(ref)
            if len(items) > 1 and self.kind(items[0]) == TYPE and self.word(items[0] + 16) & ALIAS:
                return self.hash(items[1])
            result = self.keyed(TUPLE, len(items))
            for item in items:
                result = self.keyed(TUPLE, result, self.hash(item))
            return result
        if kind == FROZENSET:
            return self.keyed(FROZENSET, sum(map(self.hash, self.items(ref))))
        if kind == KEYS:
            return self.keyed(KEYS, *map(self.hash, self.items(ref)))
        if BOOL <= kind <= COMPLEX and (value := self.atom(ref)) == value:
            return self.hash_number(value)
        return self.keyed(INSTANCE, ref if ref < 0x10000 else self.word(ref) >> 32 << 32)

    def hash_number(self, value):
        if value.imag or value.real % 1 != 0:
            return self.keyed(FLOAT, struct.pack("<dd", value.real + 0.0, value.imag + 0.0))
        whole = int(value.real)
        if -(2**63) <= whole < 2**63:
            return self.keyed(INT, whole)
        limbs = abs(whole).to_bytes(padded((abs(whole).bit_length() + 7) // 8), "little")
        return self.keyed(COMPLEX if whole < 0 else BOOL, limbs)

    def counted_by(self, ref):
        kind = self.kind(ref)
        if kind == TYPE:
            return words(self.heap, ref + 48, 6)
        if kind == INSTANCE:
            _, attributes, items = self.instance(ref)
            rest, own = self.word(ref - 24), [value for _, value in attributes]
            if rest and rest % 2 == 0:
                own = [*own[: len(own) - len(self.entries(rest))], rest]
            return [self.word(ref + 8), *own, *items]
        if kind == DICT and self.word(ref + 24) % 2:
            return [self.word(self.word(ref + 24) - 1), *(value for _, value in self.entries(ref))]
        if kind == DICT:
            return [part for pair in self.entries(ref) for part in pair]
        return self.items(ref) if kind in (TUPLE, LIST, SET, FROZENSET, KEYS) else ()

    def anchors(self):
        """Every object, by the allocator's maps."""
        for number in range(min(len(self.heap) >> 16, 512)):
            chunk, state = number << 16, self.word(self.word(0x1100) + 8 * number)
            if state >> 56 == 1:
                marks = int.from_bytes(self.heap[chunk + 512 : chunk + 1024], "little")
                yield from (chunk + 16 * bit for bit in range(4096) if marks >> bit & 1)
            else:
                yield from (chunk + 4096 * p + 32 for p in range(16) if state >> (16 + p) & 1)

    def verify(self):
        """Holds the counts and the stored hashes to the format, and returns the kinds met."""
        everything = list(self.anchors())
        counts = Counter([*self.names.values(), *words(self.heap, 0x1280, 3)])
        for ref in everything:
            counts.update(self.counted_by(ref))
        for ref in everything:
            kind = self.kind(ref)
            assert self.word(ref) % 2**32 == counts[ref]
            if kind in (STR, BYTES, KEYS) or (kind == TUPLE and self.word(ref + 24)):
                assert self.word(ref + 24) == self.hash(ref)
            if kind == FROZENSET:
                assert self.word(ref + 32) == self.hash(ref)
        assert words(self.heap, 0x1008, 2) == (len(self.names), len(everything))
        return set(map(self.kind, everything))
