#!/usr/bin/env python3
"""Times `everheap import` on a JSON Lines file against Python's json."""

import argparse
import collections
import json
import random
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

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


def main() -> None:
    built = Path(__file__).resolve().parents[2] / "build" / "bin" / "everheap"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=1000, help="size of the file")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--program", type=Path, default=built, help="the everheap command")
    parser.add_argument("--directory", help="where to put the file and the store")
    parser.add_argument("--samples", action="store_true", help="print each measurement as JSON")
    options = parser.parse_args()
    if not options.program.is_file():
        parser.error(f"{options.program} is not there; build it, or give --program")
    if options.rounds < 1 or options.megabytes <= 0:
        parser.error("--rounds and --megabytes must be positive")

    with tempfile.TemporaryDirectory(dir=options.directory) as folder:
        path, store = Path(folder, "events.jsonl"), Path(folder, "events.heap")
        count = write_events(path, int(options.megabytes * 1e6))
        subprocess.run(["sync", path], check=True)
        parses, loads, imports, peaks = [], [], [], []
        for _ in range(options.rounds):
            parse_seconds, last = time_python(path, keep=1)
            import_seconds, peak = time_import(options.program, store, path)
            get = [options.program, "get", store, "events", str(count - 1)]
            if json.loads(subprocess.check_output(get)) != last:
                raise SystemExit("the two disagree about the last record")
            shutil.rmtree(store)
            loads.append(time_python(path, keep=None)[0])
            parses.append(parse_seconds)
            imports.append(import_seconds)
            peaks.append(peak)
        size = path.stat().st_size

    if options.samples:
        for figure, contender, values in [
            ("import", "json", parses),
            ("import", "json, keeping all", loads),
            ("import", "Everheap", imports),
            ("import memory", "Everheap", peaks),
        ]:
            for value in values:
                print(json.dumps({"figure": figure, "contender": contender, "value": value}))
        return
    python, keeping, everheap = map(statistics.median, (parses, loads, imports))
    print(f"{size / 1e6:,.0f} MB of JSON Lines, {count:,} records; medians of {options.rounds}")
    print(f"json.loads, keeping nothing  {python:6.2f} s")
    print(f"json.loads, keeping all      {keeping:6.2f} s")
    ratios = f"{python / everheap:.2f} and {keeping / everheap:.2f} times as fast"
    print(f"everheap import, durable     {everheap:6.2f} s, {ratios}")
    print(f"its peak private memory      {max(peaks) / 1e6:6.0f} MB")


if __name__ == "__main__":
    main()
