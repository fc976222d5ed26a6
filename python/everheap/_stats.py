"""A store's figures, in the form that `everheap stat --json` has."""

import errno
import os
from typing import Any

from everheap import _core

_STATES = "writing", "reading", "idle"  # the most telling first


def _describe(pid: int, command: bytes, reading: int, writing: int, commit: int) -> dict[str, Any]:
    return {
        "pid": pid,
        "command": command.decode(errors="replace"),
        "state": "writing" if writing else "reading" if reading else "idle",
        "commit_number": commit if reading or writing else None,
    }


def _trouble(code: int) -> str | None:
    if code == errno.EUCLEAN:
        return "the store is damaged"
    return os.strerror(code) if code else None


def gather(store: _core.Store) -> dict[str, Any]:
    stats, listed = store._stats()
    peers = [_describe(*peer) for peer in listed]
    peers.sort(key=lambda peer: (_STATES.index(peer["state"]), peer["commit_number"]))
    processes: dict[tuple[int, str], dict[str, Any]] = {}
    for peer in peers:
        processes.setdefault((peer["pid"], peer["command"]), peer)
    return stats | {
        "checkpoint_error": _trouble(stats["checkpoint_error"]),
        "processes": [processes[key] for key in sorted(processes)],
        "oldest_reader": next((dict(peer) for peer in peers if peer["state"] == "reading"), None),
    }
