"""What the soak keeps in its store, how a commit changes it, and what every snapshot must hold.

Each writer counts its commits. Its journal, its names and its ring all follow from that count, so
a part of a commit cannot go missing unseen. The live data has a fixed size.
"""

import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import everheap

ACCOUNTS, BALANCE = 1000, 1000
NOTES = 20_000
JOURNAL = 100
MARK_EVERY, MARKS = 10, 20
RING_EVERY, RING = 100, 300


class Wrong(Exception):
    """The store has lost something, or holds what no commit put there."""


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise Wrong(otherwise)


def entry(writer: int, count: int) -> dict[str, Any]:
    return {"count": count, "text": f"{writer}:{count} " * (1 + count % 7), "tags": [writer]}


def note(index: int, count: int) -> str:
    return f"{index} {count} " + "." * (count * 37 % 200)


def mark_name(writer: int, count: int) -> str:
    return f"mark {writer} {count}"


def make_ring(count: int) -> dict[str, Any]:
    ring: list[dict[str, Any]] = [{"number": count + index} for index in range(RING)]
    for index, node in enumerate(ring):
        node["next"] = ring[(index + 1) % RING]
    return ring[0]


def create(path: Path, writers: int) -> None:
    with everheap.open(path) as store, store.write():
        store["accounts"] = {f"account {index}": BALANCE for index in range(ACCOUNTS)}
        store["notes"] = [note(index, index) for index in range(NOTES)]
        store["counts"] = [0] * writers
        store["journals"] = [{0: entry(writer, 0)} for writer in range(writers)]
        for writer in range(writers):
            store[mark_name(writer, 0)] = entry(writer, 0)
            store[f"ring {writer}"] = make_ring(0)


def change(store: everheap.Store, writer: int, chance: random.Random) -> int:
    """Makes the writer's next change inside the caller's block, and returns its new count."""
    accounts, amount = store["accounts"], chance.randrange(1, 100)
    accounts[f"account {chance.randrange(ACCOUNTS)}"] -= amount
    count: int = store["counts"][writer] + 1
    store["counts"][writer] = count
    journal = store["journals"][writer]
    journal[count] = entry(writer, count)
    journal.pop(count - JOURNAL, None)
    index = chance.randrange(NOTES)
    store["notes"][index] = note(index, count)
    if count % MARK_EVERY == 0:
        store[mark_name(writer, count)] = journal[count]
        store.pop(mark_name(writer, count - MARKS * MARK_EVERY), None)
    if count % RING_EVERY == 0:
        store[f"ring {writer}"] = make_ring(count)
    accounts[f"account {chance.randrange(ACCOUNTS)}"] += amount
    return count


def audit(store: everheap.Store, acknowledged: Sequence[int], chance: random.Random) -> list[int]:
    """Checks the caller's snapshot, with one writer's part in full, and returns the counts."""
    counts = list(store["counts"])
    for writer, (count, least) in enumerate(zip(counts, acknowledged, strict=True)):
        require(count >= least, f"writer {writer} has {count} commits, of {least} acknowledged")
    total = sum(store["accounts"].values())
    require(total == ACCOUNTS * BALANCE, f"the accounts add up to {total}")
    for index in chance.sample(range(NOTES), 20):
        text = store["notes"][index]
        require(text == note(index, int(text.split()[1])), f"note {index} is {text!r}")
    writer = chance.randrange(len(counts))
    audit_writer(store, writer, counts[writer])
    return counts


def audit_all(store: everheap.Store, acknowledged: Sequence[int], chance: random.Random) -> None:
    for writer, count in enumerate(audit(store, acknowledged, chance)):
        audit_writer(store, writer, count)


def audit_writer(store: everheap.Store, writer: int, count: int) -> None:
    whose = f"writer {writer} at commit {count}"
    journal = {n: entry(writer, n) for n in range(count + 1)[-JOURNAL:]}
    require(everheap.detach(store["journals"][writer]) == journal, f"a wrong journal for {whose}")
    marked = range(0, count + 1, MARK_EVERY)[-MARKS:]
    marks = {name: store[name] for name in store if name.startswith(f"mark {writer} ")}
    expected = {mark_name(writer, n): entry(writer, n) for n in marked}
    require(everheap.detach(marks) == expected, f"wrong names for {whose}")
    first = node = store[f"ring {writer}"]
    for index in range(RING):
        require(node["number"] == count - count % RING_EVERY + index, f"a wrong ring for {whose}")
        node = node["next"]
    require(node is first, f"an open ring for {whose}")
