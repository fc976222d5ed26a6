"""A loop neither skips a key that is there throughout, nor chases its own additions."""

import collections
import contextlib
import random

import pytest

import everheap


def meddle(chance, container, keys, fresh):
    """Adds and removes as many, so that the size tells nothing. Gives the keys that it touched."""
    gone = chance.sample(sorted(keys), min(len(keys), chance.randint(0, 2)))
    back = [key if chance.random() < 0.5 else next(fresh) for key in gone]
    for key in gone:
        container.remove(key) if isinstance(container, set) else container.pop(key)
    chance.shuffle(back)
    container.update(dict.fromkeys(back, 0))
    keys ^= set(gone) ^ set(back)
    return {*gone, *back}


@pytest.mark.parametrize("kind", [dict, set, collections.OrderedDict, "names"])
@pytest.mark.parametrize("who", ["the loop", "in a block", "another opening"])
def test_whatever_is_added_and_removed_meanwhile(store, path, kind, who):
    chance = random.Random(12)
    fresh = (f"{chance.choice('az')}{number}" for number in range(10**6))
    finished = 0
    with everheap.open(path, sync=False) as other:
        for _ in range(300):
            keys = {next(fresh) for _ in range(chance.choice([1, 2, 3, 5, 12, 40]))}
            store.clear()
            ends = store, other if who == "another opening" else store
            if kind == "names":
                store.update(dict.fromkeys(keys, 0))
            else:
                store["a"] = kind(dict.fromkeys(sorted(keys), 0))
                ends = [end["a"] for end in ends]
            first, touched, seen = set(keys), set(), []
            block = store.write() if who == "in a block" else contextlib.nullcontext()
            with block, contextlib.suppress(RuntimeError):
                for key in ends[0]:
                    assert key in first and key not in seen
                    seen.append(key)
                    touched |= meddle(chance, ends[1], keys, fresh)
                assert first - touched <= set(seen)
                finished += 1
    assert finished == 300 if kind == "names" else 0 < finished < 300


@pytest.mark.parametrize("size", [3, 100])
def test_values_may_change_and_others_may_commit(store, size):
    store["table"] = {str(number): number for number in range(size)}
    table = store["table"]
    for key, value in table.items():
        table[key] = [value]
        store[key] = value
    assert list(table.values()) == [[number] for number in range(size)]


def test_a_deque_that_keeps_its_length_is_mutated_all_the_same(stored):
    queue = stored(collections.deque([1, 2], maxlen=2))
    for index, item in enumerate(queue):
        queue[index] = -item
    with pytest.raises(RuntimeError, match="deque mutated"):
        for item in queue:
            queue.append(item)
