"""Other processes: the `everheap` command, fresh interpreters, and forked children."""

import contextlib
import importlib.util
import json
import multiprocessing
import subprocess
import sys
import sysconfig
import textwrap
from pathlib import Path

import numpy
import pytest

ROOT = Path(__file__).resolve().parents[2]
COMMAND = Path(sysconfig.get_path("scripts"), "everheap")
FORK = multiprocessing.get_context("fork")
PATIENCE = 120
HAS_TORCH = bool(importlib.util.find_spec("torch"))
needs_torch = pytest.mark.skipif(not HAS_TORCH, reason="there is no CPU build of PyTorch")


def run(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check(path):
    run(COMMAND, "check", path)


def report(command, path, *steps):
    return json.loads(run(COMMAND, command, path, *steps, "--json"))


def fresh_python(path, source):
    """Runs `source` where no class is registered, with the store open as `store`."""
    prologue = "import sys, everheap\nstore = everheap.open(sys.argv[1], 'w', sync=False)\n"
    return run(sys.executable, "-c", prologue + textwrap.dedent(source), path)


class Child:
    """Runs `work(pipe)` in a forked process, which ends with the `with` block at the latest."""

    def __init__(self, work):
        self.pipe, theirs = FORK.Pipe()
        self.process = FORK.Process(target=work, args=(theirs,))
        self.process.start()
        theirs.close()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()

    def receive(self):
        assert self.pipe.poll(PATIENCE), "the child said nothing"
        return self.pipe.recv()

    def finish(self):
        self.process.join(PATIENCE)
        assert self.process.exitcode == 0

    def kill(self):
        self.process.kill()
        self.process.join()


def in_child(work):
    """What `work()` returns in a forked process."""
    with Child(lambda pipe: pipe.send(work())) as child:
        result = child.receive()
        child.finish()
        return result


@contextlib.contextmanager
def another_writer(store):
    """Another process holds the writer lock for the length of the block."""

    def hold(pipe):
        with store.write():
            pipe.send("holding")
            pipe.recv()

    with Child(hold) as child:
        child.receive()
        yield child


def mapped_file(buffer):
    """The file whose pages hold an array, or that address."""
    address = buffer if isinstance(buffer, int) else numpy.frombuffer(buffer, "u1").ctypes.data
    for line in Path("/proc/self/maps").read_text().splitlines():
        start, end = (int(bound, 16) for bound in line.split()[0].split("-"))
        if start <= address < end:
            return line.split(maxsplit=5)[-1]
