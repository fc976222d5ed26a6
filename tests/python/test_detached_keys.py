"""A copy has every key and finds it, whatever the keys' hashes and equality are made from."""

import collections
import copy
import dataclasses
import itertools
import pickle
import random
import uuid

import pytest

import everheap

Pair = collections.namedtuple("Pair", "left right")


def frozen(value):
    if isinstance(value, dict):
        return frozenset(value.items())
    return frozenset(value) if isinstance(value, set) else tuple(value)


class Holder:
    """Equal and hashed by what its container holds."""

    def __init__(self, held):
        self.held = held

    def __eq__(self, other):
        return isinstance(other, Holder) and frozen(self.held) == frozen(other.held)

    def __hash__(self):
        return hash(frozen(self.held))


class Colliding(Holder):
    def __hash__(self):
        return 1


class Fussy(Holder):
    def __hash__(self):
        return hash(next(iter(self.held)))


@dataclasses.dataclass(frozen=True)
class State:
    number: int
    following: frozenset


@dataclasses.dataclass(unsafe_hash=True)
class Person:
    friends: frozenset = dataclasses.field(compare=False)
    id: uuid.UUID


@dataclasses.dataclass(unsafe_hash=True)
class Mirror:
    seen: frozenset = frozenset()


def counted(keys):
    return {key: number for number, key in enumerate(keys)}


TABLES = [set, frozenset, counted, lambda keys: collections.OrderedDict(counted(keys))]


@pytest.mark.parametrize("cls", [Holder, Colliding, Fussy])
@pytest.mark.parametrize("copier", [everheap.detach, copy.deepcopy])
def test_keys_that_hold_containers_of_keys(stored, cls, copier):
    for outer, inner in itertools.product(TABLES, [list, *TABLES]):
        keys = [cls(inner([(n, cls(inner([n + 10])))])) for n in range(5)]
        given = outer(["first", *keys])
        [plain] = copier(stored([given]))
        assert type(plain) is type(given) and len(plain) == len(given)
        assert all(key in plain for key in given)
        assert not isinstance(given, dict) or list(plain.items()) == list(given.items())


def test_a_frozenset_is_whole_inside_other_values_and_as_a_key(stored):
    members = frozenset(Holder([n]) for n in range(20))
    given = {Pair(members, 1): frozenset({members}), members: (members,)}
    view = stored(given)
    assert everheap.detach(view) == pickle.loads(pickle.dumps(view)) == given


@pytest.mark.parametrize("order", ["first only", "forwards", "backwards", "shuffled"])
def test_a_long_chain_of_frozensets_in_any_order(stored, order):
    states = [State(0, frozenset())]
    for number in range(1, 300):
        states.append(State(number, frozenset(states[-1:])))
    hashes = list(map(hash, states))
    if order == "shuffled":
        random.Random(1).shuffle(states)
    given = {"first only": states[-1:], "backwards": states[::-1]}.get(order, states)
    for state in everheap.detach(stored(given)):
        assert hash(state) == hashes[state.number] and len(state.following) == bool(state.number)


def test_frozensets_in_a_cycle(stored):
    people = [Person(frozenset(), uuid.UUID(int=n)) for n in range(100)]
    for n, person in enumerate(people):
        person.friends = frozenset({people[n - 1], people[n - 99]})
    plain = everheap.detach(stored(people))
    assert [person.friends for person in plain] == [person.friends for person in people]
    assert all(person in friend.friends for person in plain for friend in person.friends)


def test_hashes_that_never_settle_give_a_warning_and_lose_no_key(stored):
    mirrors = [Mirror() for _ in range(50)]
    for n, mirror in enumerate(mirrors):
        mirror.seen = frozenset({mirrors[n - 1]})
    view = stored(mirrors)
    with pytest.warns(RuntimeWarning, match="hashes keep changing"):
        plain = everheap.detach(view)
    assert all(next(iter(mirror.seen)) is plain[n - 1] for n, mirror in enumerate(plain))


def test_a_finished_key_that_cannot_be_hashed_raises_its_own_error(stored):
    view = stored({Holder([1]): 1})
    next(iter(view)).held.append([])
    with pytest.raises(TypeError, match="unhashable type: 'list'"):
        everheap.detach(view)
