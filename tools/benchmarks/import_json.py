"""`everheap import` against Python's json. Usage: import_json.py import DIRECTORY BYTES"""

import collections
import json
import os
import random
import shutil
import subprocess
import sys
import time
import zlib
from pathlib import Path

ROUNDS = 3
WORDS = [f"{stem}{number}" for stem in ("word", "mot", "wörtchen") for number in range(2000)]


def write_events(path: Path, size: int) -> int:
    """Writes at least `size` bytes of records like an event log's. Returns how many."""
    generator = random.Random(1)
    count = written = 0
    with path.open("wb") as file:
        while written < size:
            record = {
                "id": count,
                "session": f"{generator.getrandbits(64):016x}",
                "user": {"name": f"user{generator.randrange(200_000)}", "verified": count % 3 == 0},
                "time": 1_700_000_000 + count / 100,
                "score": round(generator.random() * 100, 3),
                "tags": generator.choices(WORDS, k=3),
                "text": " ".join(generator.choices(WORDS, k=12)),
                "parent": None,
            }
            written += file.write(json.dumps(record, ensure_ascii=False).encode() + b"\n")
            count += 1
    return count


def time_python(path: Path, keep: int | None) -> tuple[float, object]:
    """Keeping one record is the fastest use of json. Keeping all is what an import does."""
    start = time.perf_counter()
    with path.open(encoding="utf-8") as file:
        records = collections.deque(map(json.loads, file), maxlen=keep)
    return time.perf_counter() - start, records[-1]


def private_bytes(pid: int) -> int:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) * 1024 for line in lines if line.startswith("RssAnon:"))


def time_import(program: Path, store: Path, path: Path) -> tuple[float, int]:
    """The time to a durable, closed store, and the most private memory seen on the way."""
    peak = 0
    start = time.perf_counter()
    with subprocess.Popen([program, "import", store, "events", path]) as process:
        while process.poll() is None:
            peak = max(peak, private_bytes(process.pid))
            time.sleep(0.01)
    if process.returncode:
        raise SystemExit("the import failed")
    return time.perf_counter() - start, peak


def sample(figure: str, contender: str, value: float) -> None:
    print(json.dumps({"figure": figure, "contender": contender, "value": value}))


def answer(contender: str, record: object) -> None:
    value = zlib.crc32(json.dumps(record).encode())
    print(json.dumps({"question": "last record", "contender": contender, "value": value}))


def main(directory: Path, size: int) -> None:
    program = Path(os.environ["EVERHEAP_BIN"], "everheap")
    path, store = directory / "events.jsonl", directory / "events.heap"
    count = write_events(path, size)
    subprocess.run(["sync", path], check=True)
    for _ in range(ROUNDS):
        for contender, keep in (("json, keeping nothing", 1), ("json, keeping all", None)):
            seconds, last = time_python(path, keep)
            sample("import", contender, seconds)
            answer(contender, last)
        seconds, peak = time_import(program, store, path)
        sample("import", "Everheap", seconds)
        sample("import memory", "Everheap", peak)
        text = subprocess.check_output([program, "get", store, "events", str(count - 1)])
        answer("Everheap", json.loads(text))
        shutil.rmtree(store)


if __name__ == "__main__":
    main(Path(sys.argv[2]), int(sys.argv[3]))
