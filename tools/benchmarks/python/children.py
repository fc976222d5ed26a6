"""Other processes for a benchmark to talk to, none of which outlives it."""

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

# A spawned process inherits no store, no warm cache and no page to copy.
SPAWN = multiprocessing.get_context("spawn")


@contextlib.contextmanager
def child(work: Callable[..., None], *arguments: Any) -> Iterator[Connection]:
    """Runs `work(connection, *arguments)`, and gives the other end of the connection.

    Leaving the block closes that end, and waits for the process to finish well.
    """
    ours, theirs = SPAWN.Pipe()
    process = SPAWN.Process(target=work, args=(theirs, *arguments))
    process.start()
    theirs.close()
    try:
        with ours:
            yield ours
        process.join()
    finally:
        process.kill()
        process.join()
    if process.exitcode != 0:
        raise SystemExit(f"{work.__name__} ended with {process.exitcode}")


def orders(parent: Connection) -> Iterator[Any]:
    """What the parent sends, until it leaves its block."""
    with contextlib.suppress(EOFError):
        while True:
            yield parent.recv()


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with child(_reply, work, *arguments) as connection:
        return connection.recv()


def _reply(parent: Connection, work: Callable[..., Any], *arguments: Any) -> None:
    parent.send(work(*arguments))
