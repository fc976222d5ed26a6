"""A store whose log is not empty. Usage: backlog.py busy|held|release DIRECTORY KEYS

busy     opening beside a writer that never rests
held     opening while a reader holds back as many commits as there are keys
release  the worst commit after that reader leaves
"""

import contextlib
import ctypes
import itertools
import shutil
import sys
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Literal

from children import SPAWN, child, in_new_process
from measuring import OURS, agree, private_bytes, sample
from traffic import Traffic, number_of, value_of

import everheap

FLAGS: tuple[Literal["r", "w"], ...] = ("r", "w")
OPENINGS = 11
RELEASES = 2
# How many keys are compared, wherever a state is checked.
CHECKED = 1000
# The busy writer says how far it has come after this many commits.
BATCH = 200


def open_and_read(
    path: Path, flag: Literal["r", "w"], traffic: Traffic, changes: ctypes.c_int64, at_rest: bool
) -> tuple[float, int, int]:
    """Returns the time, the private memory gained, and how many values were wrong."""
    latest = changes.value - 1
    key = traffic.key_of(latest)
    before, start = private_bytes(), time.perf_counter()
    with everheap.open(path, flag) as store, store.read():
        value = store["table"][key]
        number = number_of(value)
        seconds = time.perf_counter() - start
        # A writer may have come round to the key again.
        wrong = int(number < latest or traffic.key_of(number) != key or value != value_of(number))
        if at_rest:
            wrong += traffic.wrong_values(store, changes.value, CHECKED)
        return seconds, private_bytes() - before, wrong


def compare_openings(
    row: str, directory: Path, traffic: Traffic, changes: ctypes.c_int64, at_rest: bool
) -> None:
    unchanged = SPAWN.RawValue(ctypes.c_int64, traffic.keys)
    stores = (("closed", "closed", unchanged, True), (row, "live", changes, at_rest))
    for _, flag, (figure, name, *state) in itertools.product(range(OPENINGS), FLAGS, stores):
        seconds, gain, wrong = in_new_process(
            open_and_read, directory / name, flag, traffic, *state
        )
        sample(f"{figure} open {flag}", OURS, seconds)
        sample(f"{figure} bytes {flag}", OURS, gain)
        agree(f"wrong values on opening, {figure}", {OURS: wrong, "expected": 0})


def write_until_told(
    parent: Connection, path: Path, traffic: Traffic, changes: ctypes.c_int64
) -> None:
    with everheap.open(path, "w", sync=False) as store:
        parent.send("open")
        while not parent.poll():
            traffic.commit(store, range(changes.value, changes.value + BATCH))
            changes.value += BATCH


def hold_until_told(parent: Connection, path: Path, traffic: Traffic, changes: int) -> None:
    with everheap.open(path, "r") as store, store.read():
        parent.send(store.version)
        parent.recv()
        parent.send(traffic.wrong_values(store, changes, CHECKED))
        parent.recv()


@contextlib.contextmanager
def held_back(store: everheap.Store, traffic: Traffic, numbers: range) -> Iterator[Connection]:
    """Commits the changes while another process stays in a snapshot. A message makes it leave."""
    with child(hold_until_told, store.path, traffic, numbers.start) as reader:
        reader.recv()
        traffic.commit(store, numbers)
        reader.send("check")
        agree("wrong values in the old snapshot", {OURS: reader.recv(), "expected": 0})
        yield reader


def busy(directory: Path, traffic: Traffic) -> None:
    changes = SPAWN.RawValue(ctypes.c_int64, traffic.keys)
    with child(write_until_told, directory / "live", traffic, changes) as writer:
        writer.recv()
        compare_openings("busy", directory, traffic, changes, at_rest=False)
    check_closed(directory / "live", traffic, changes.value)


def held(directory: Path, traffic: Traffic) -> None:
    path, keys = directory / "live", traffic.keys
    changes = SPAWN.RawValue(ctypes.c_int64, 2 * keys)
    with (
        everheap.open(path, "w", sync=False) as store,
        held_back(store, traffic, range(keys, 2 * keys)) as reader,
    ):
        compare_openings("held", directory, traffic, changes, at_rest=True)
        reader.send("leave")
    check_closed(path, traffic, 2 * keys)


def release(directory: Path, traffic: Traffic) -> None:
    """Each round has a new store, so that no work left from a release counts as usual."""
    path, keys = directory / "live", traffic.keys
    window = -(-keys // 2)
    usual = range(keys, keys + window)
    behind = range(usual.stop, usual.stop + keys)
    after = range(behind.stop, behind.stop + window)
    for _ in range(RELEASES):
        with everheap.open(path, "w", sync=False) as store:
            sample("usual worst", OURS, traffic.commit(store, usual))
            with held_back(store, traffic, behind) as reader:
                reader.send("leave")  # not waited for: whatever its leaving does, a commit meets
                sample("released worst", OURS, traffic.commit(store, after))
        check_closed(path, traffic, after.stop)
        renew(directory)


def check_closed(path: Path, traffic: Traffic, changes: int) -> None:
    with everheap.open(path, "r") as store:
        wrong = traffic.wrong_values(store, changes, CHECKED)
    agree("wrong values at the end", {OURS: wrong, "expected": 0})


def renew(directory: Path) -> None:
    shutil.rmtree(directory / "live", ignore_errors=True)
    with everheap.open(directory / "closed", "r") as store:
        store.copy_to(directory / "live")


def main(row: str, directory: Path, traffic: Traffic) -> None:
    traffic.create(directory / "closed")
    renew(directory)
    {"busy": busy, "held": held, "release": release}[row](directory, traffic)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), Traffic(int(sys.argv[3])))
