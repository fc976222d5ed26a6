"""Sizes of processes and stores, and the lines of JSON in which tools/bench takes measurements."""

import json
from pathlib import Path

OURS = "Everheap"


def sample(figure: str, contender: str, value: float) -> None:
    print(json.dumps({"figure": figure, "contender": contender, "value": value}), flush=True)


def agree(question: str, answers: dict[str, float | str]) -> None:
    """The run fails unless every answer to a question is the same."""
    for contender, value in answers.items():
        entry = {"question": question, "contender": contender, "value": value}
        print(json.dumps(entry), flush=True)


def private_bytes() -> int:
    """Memory that is this process's alone. Mapped files are shared, and are not in it."""
    status = dict(
        line.split(":") for line in Path("/proc/self/status").read_text().splitlines()[1:]
    )
    return int(status["RssAnon"].split()[0]) * 1024


def disk_bytes(store: Path) -> int:
    """The blocks that its files hold. Holes are not in it."""
    return sum(file.stat().st_blocks * 512 for file in store.iterdir())
