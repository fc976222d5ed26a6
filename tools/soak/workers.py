"""A worker's process: starting, hearing, signalling and ending it."""

import ctypes
import multiprocessing
import os
import random
import signal
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from roles import Setting, Shift

# The supervisor has no thread and no open store, and a fork is cheap enough for every second.
FORK = multiprocessing.get_context("fork")
PR_SET_PDEATHSIG = 1
HUNG_SECONDS = 60


class Failed(Exception):
    """A worker has ended when it should not have, or has hung."""


@dataclass(frozen=True)
class Post:
    """A place in the crew, which a new process fills when the last is killed."""

    name: str
    role: Callable[[Shift], None]
    mortal: bool
    writer: int | None = None
    once: bool = False  # it does one job and ends
    uses_store: bool = True


def serve(post: Post, setting: Setting, seed: int, supervisor: Connection) -> None:
    os.setpgid(0, 0)
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    shift = Shift(setting, random.Random(seed), supervisor)
    post.role(shift)
    shift.report()


class Worker:
    """It leads a process group, so that a command that it runs ends with it."""

    def __init__(self, post: Post, setting: Setting, seed: int) -> None:
        self.post = post
        self.reports, theirs = FORK.Pipe(duplex=False)
        self.process = FORK.Process(
            target=serve, args=(post, setting, seed, theirs), name=post.name
        )
        self.process.start()
        theirs.close()
        assert self.process.pid
        self.pid = self.process.pid
        os.setpgid(self.pid, self.pid)  # whichever of the two comes first
        self.heard = time.monotonic()

    def hear(self) -> list[dict[str, Counter[int]]] | None:
        """The reports that are waiting, or None once it has ended and there are no more."""
        reports = []
        try:
            while self.reports.poll():
                reports.append(self.reports.recv())
                self.heard = time.monotonic()
        except EOFError:
            return reports or None
        if time.monotonic() > self.heard + HUNG_SECONDS:
            raise Failed(f"{self.post.name} has hung: nothing from it for {HUNG_SECONDS} s")
        return reports

    def signal(self, number: signal.Signals) -> None:
        if self.process.exitcode is None:
            os.killpg(self.pid, number)

    def end(self, patience: float = 0) -> int | None:
        """Kills it unless it ends by itself in that time, and returns its exit code."""
        self.process.join(patience)
        self.signal(signal.SIGKILL)
        self.process.join()
        self.reports.close()
        return self.process.exitcode

    def private_bytes(self) -> int:
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return sum(int(line.split()[1]) * 1024 for line in lines if line.startswith("RssAnon:"))
