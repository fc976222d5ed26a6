"""What each kind of worker does. One that finds a fault raises, and so ends with a failure."""

import contextlib
import ctypes
import multiprocessing
import os
import random
import shutil
import subprocess
import sysconfig
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Literal

import ledger
from levels import CONTROL, bucket_of

import everheap

WRITERS = 6
REPORT_SECONDS = 0.2
# The mean rests of a paced run, in seconds. Commits come in bursts, so that writers meet.
BURST, WRITER_REST, READER_REST, OPENER_REST = 10, 0.07, 0.1, 0.1
FLUSH_SECONDS = 0.05
ROLLBACK_SHARE = 0.02
FLAGS: tuple[Literal["r", "w"], ...] = ("r", "w")


class Board:
    """Memory that the workers share apart from the store, and that outlives any of them."""

    def __init__(self) -> None:
        self.acknowledged = multiprocessing.RawArray(ctypes.c_int64, WRITERS)
        self.writing = multiprocessing.RawArray(ctypes.c_bool, WRITERS)
        self.finishing = multiprocessing.RawValue(ctypes.c_bool)


@dataclass(frozen=True)
class Setting:
    store: Path
    board: Board
    paced: bool
    nap_seconds: float


@dataclass
class Shift:
    """One process's time in a role. Its reports are also its signs of life."""

    setting: Setting
    chance: random.Random
    supervisor: Connection
    latencies: dict[str, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))

    def turns(self, rest: float) -> Iterator[None]:
        reported = 0.0
        while not self.setting.board.finishing.value:
            yield
            if time.monotonic() > reported + REPORT_SECONDS:
                self.report()
                reported = time.monotonic()
            if self.setting.paced:
                time.sleep(self.chance.uniform(0, 2 * rest))

    def report(self) -> None:
        self.supervisor.send(dict(self.latencies))
        self.latencies.clear()

    @contextlib.contextmanager
    def timing(self, work: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.latencies[work][bucket_of(time.perf_counter() - start)] += 1

    def acknowledged(self) -> list[int]:
        """To be taken before the snapshot that must hold them."""
        return list(self.setting.board.acknowledged)


class RolledBack(Exception):
    pass


def write(shift: Shift, writer: int, durable: bool) -> None:
    board, chance = shift.setting.board, shift.chance
    # Those that were killed in this post may have made commits that they never acknowledged.
    inherited = True
    with everheap.open(shift.setting.store, "w", sync=durable) as store:
        for _ in shift.turns(WRITER_REST):
            for _ in range(chance.randrange(1, 2 * BURST)):
                board.writing[writer] = True
                with contextlib.suppress(RolledBack):
                    with shift.timing("durable" if durable else "unsynced"), store.write():
                        count = ledger.change(store, writer, chance)
                        last = board.acknowledged[writer]
                        follows = count > last if inherited else count == last + 1
                        ledger.require(follows, f"writer {writer} made {count} after {last}")
                        if chance.random() < ROLLBACK_SHARE:
                            raise RolledBack
                    board.acknowledged[writer], inherited = count, False
                board.writing[writer] = False


def read(shift: Shift) -> None:
    seen = [0] * WRITERS
    with everheap.open(shift.setting.store, "r") as store:
        for _ in shift.turns(READER_REST):
            least = list(map(max, seen, shift.acknowledged()))
            with shift.timing("audit"), store.read():
                seen = ledger.audit(store, least, shift.chance)


def reopen(shift: Shift) -> None:
    for _ in shift.turns(OPENER_REST):
        least, flag = shift.acknowledged(), shift.chance.choice(FLAGS)
        with contextlib.ExitStack() as stack:
            with shift.timing("open"):
                store = stack.enter_context(everheap.open(shift.setting.store, flag))
                stack.enter_context(store.read())
                store["counts"][0]
            ledger.audit(store, least, shift.chance)


def flush_bare(shift: Shift) -> None:
    """Uses no store, and so shows when it is the machine that has slowed down."""
    with shift.setting.store.with_name("bare").open("wb") as file:
        for _ in shift.turns(rest=0):
            time.sleep(FLUSH_SECONDS)
            with shift.timing(CONTROL):
                os.pwrite(file.fileno(), shift.chance.randbytes(32), 0)
                os.fdatasync(file.fileno())


def nap(shift: Shift) -> None:
    least = shift.acknowledged()
    with shift.timing("nap"), everheap.open(shift.setting.store, "r") as store, store.read():
        before = ledger.audit(store, least, shift.chance)
        time.sleep(shift.setting.nap_seconds)
        ledger.require(store["counts"] == before, "a snapshot changed under its reader")
        ledger.audit_all(store, least, shift.chance)


def back_up(shift: Shift) -> None:
    folder, least = shift.setting.store.with_name("backups"), shift.acknowledged()
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with shift.timing("backup"), everheap.open(shift.setting.store, "r") as store:
        store.copy_to(folder / "copy")
    verify(folder / "copy", least, shift.chance)


def verify_at_rest(shift: Shift) -> None:
    verify(shift.setting.store, shift.acknowledged(), shift.chance)


def verify(path: Path, acknowledged: list[int], chance: random.Random) -> None:
    command = shutil.which("everheap", path=sysconfig.get_path("scripts")) or "everheap"
    done = subprocess.run([command, "check", path], capture_output=True, text=True, check=False)
    ledger.require(done.returncode == 0, f"everheap check {path}: {done.stdout}{done.stderr}")
    with everheap.open(path, "r") as store, store.read():
        ledger.audit_all(store, acknowledged, chance)
