"""The Python package and its peers on WordNet. Usage: compare.py wordnet|loops DIRECTORY COUNT

It prints each measurement as a line of JSON, for tools/bench. It needs the package, and uses
whichever peers in requirements.txt are installed.
"""

import contextlib
import gc
import importlib.util
import itertools
import json
import math
import multiprocessing
import random
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from contenders import CONTENDERS, Contender, Synsets, total_of
from measuring import OURS, agree, private_bytes, sample

sys.path.append(str(Path(__file__).resolve().parents[3] / "examples" / "python"))
import wordnet

ROUNDS = 5
# For each synset: 200,000 reads and 10,000 changes for all of WordNet.
READS, CHANGES = 1.7, 0.085
# A contender that takes longer than this to store or to open does it only once.
SLOW_SECONDS = 2

LOOP_ROUNDS = 21
LOOPS: dict[str, Callable[[Any], float]] = {
    "scan": lambda data: sum(len(s["words"]) for s in data["synsets"].values() if s["lex"] > 5),
    "items": lambda data: sum(len(key) for key, _ in data["synsets"].items()),
    "attribute": lambda data: sum(instance.lex for instance in data["instances"]),
    "sum": lambda data: sum(data["floats"]),
}


def answer(question: str, contender: str, value: float) -> None:
    if CONTENDERS[contender].exact:
        agree(question, {contender: value})


def report_wrong_records(contender: Contender, synsets: Synsets) -> None:
    wrong = sum(total_of(contender.record(key)) != total_of(synsets[key]) for key in synsets)
    print(f"{contender.name} reads back {wrong} of {len(synsets)} records wrong.", file=sys.stderr)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def work_in_fresh_process(name: str, directory: Path, keys: list[str]) -> tuple[float, int, int]:
    """Open, read one record, and then read them all."""
    contender = CONTENDERS[name](directory)
    before = private_bytes()
    start = time.perf_counter()
    contender.open()
    contender.read(keys[:1])
    seconds = time.perf_counter() - start
    total = sum(total_of(contender.record(key)) for key in keys)
    gain = private_bytes() - before
    contender.close()
    return seconds, gain, total


def cpython_bytes(synsets: Synsets) -> int:
    """The blocks of the distinct objects, without the allocator's own overhead."""
    sizes: dict[int, int] = {}
    stack: list[Any] = [synsets]
    while stack:
        item = stack.pop()
        if id(item) not in sizes:
            sizes[id(item)] = -(-sys.getsizeof(item) // 16) * 16
            if isinstance(item, dict | list):
                stack += [*item, *item.values()] if isinstance(item, dict) else item
    return sum(sizes.values())


def live_bytes(path: str) -> int:
    command = shutil.which("everheap", path=sysconfig.get_path("scripts")) or "everheap"
    return int(json.loads(subprocess.check_output([command, "stat", path, "--json"]))["live_bytes"])


def measure_storing(names: list[str], synsets: Synsets, root: Path) -> dict[str, Contender]:
    stored: dict[str, Contender] = {}
    seconds: dict[str, float] = {}
    for number, name in itertools.product(range(ROUNDS), names):
        if name in stored:
            if name != OURS and seconds[name] > SLOW_SECONDS:
                continue
            stored[name].discard()
            shutil.rmtree(Path(stored[name].path).parent)
        directory = root / f"{name}-{number}"
        directory.mkdir()
        stored[name] = CONTENDERS[name](directory)
        seconds[name], _ = timed(partial(stored[name].store, synsets))
        sample("store", name, seconds[name])
    return stored


def measure_workers(stored: dict[str, Contender], keys: list[str]) -> None:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for name, contender in stored.items():
            work = partial(work_in_fresh_process, name, Path(contender.path).parent)
            seconds, gain, total = pool.submit(work, keys).result()
            sample("open and first read", name, seconds)
            sample("private bytes", name, gain)
            answer("everything", name, total)
            for key in keys[1:5] if seconds < SLOW_SECONDS else ():
                sample("open and first read", name, pool.submit(work, [key]).result()[0])


def measure_reads(stored: dict[str, Contender], keys: list[str]) -> None:
    for contender in stored.values():
        contender.read(keys)  # fills caches, and maps pages
    for name, contender in list(stored.items()) * ROUNDS:
        seconds, total = timed(partial(contender.read, keys))
        sample("nested read", "native dict" if name == "pickle" else name, seconds / len(keys))
        answer("first words", name, total)


def measure_changes(stored: dict[str, Contender], keys: list[str]) -> None:
    for number, (name, contender) in itertools.product(range(ROUNDS), stored.items()):
        if contender.shares_changes:
            changes = [(key, 1000 * number + index % 1000) for index, key in enumerate(keys)]
            seconds, _ = timed(partial(contender.change, changes))
            sample("small change", name, seconds / len(keys))
            total = sum(contender.record(key)["lex"] for key in keys)
            answer(f"changes of round {number}", name, total)


def installed() -> list[str]:
    missing = [name for name, cls in CONTENDERS.items() if not importlib.util.find_spec(cls.module)]
    if OURS in missing:
        sys.exit("The Python package is not installed; run: pip install .")
    for name in missing:
        print(f"{name} is not installed, and is left out.", file=sys.stderr)
    return [name for name in CONTENDERS if name not in missing]


def compare_loops(root: Path, synsets: Synsets) -> None:
    data: dict[str, Any] = {
        "synsets": synsets,
        "instances": [SimpleNamespace(**synset) for synset in synsets.values()],
        "floats": [len(synset["gloss"]) / 8 for synset in synsets.values()],
    }
    stored = {name: CONTENDERS[name](Path(tempfile.mkdtemp(dir=root))) for name in (OURS, "pickle")}
    for contender in stored.values():
        contender.store(data)
        contender.open()
    gc.freeze()
    for (figure, loop), _, name in itertools.product(LOOPS.items(), range(LOOP_ROUNDS), stored):
        start = time.process_time()  # another process's turn would outlast the shortest loop
        total = loop(stored[name].synsets)
        seconds = time.process_time() - start
        sample(figure, "native" if name == "pickle" else name, seconds / len(synsets))
        answer(figure, name, total)


def compare_stores(root: Path, synsets: Synsets) -> None:
    names = installed()
    # No contender should pay for Python's collector to walk the benchmark's own data.
    gc.freeze()
    keys = list(synsets)
    # Keys come from outside, so they are equal to the stored ones but not the same objects.
    asked = "\n".join(random.Random(1).choices(keys, k=math.ceil(READS * len(keys)))).split()

    stored = measure_storing(names, synsets, root)
    with contextlib.ExitStack() as cleanup:
        for contender in stored.values():
            cleanup.callback(contender.discard)
        sample("live bytes", OURS, live_bytes(stored[OURS].path))
        measure_workers(stored, keys)
        for contender in stored.values():
            contender.open()
            cleanup.callback(contender.close)
            if not contender.exact:
                report_wrong_records(contender, synsets)
        sample("live bytes", "CPython", cpython_bytes(stored["pickle"].synsets))
        gc.freeze()
        measure_reads(stored, asked)
        measure_changes(stored, asked[: math.ceil(CHANGES * len(keys))])


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["wordnet" | "loops" as row, directory, count] if count.isdecimal() and int(count) > 0:
            compare = compare_stores if row == "wordnet" else compare_loops
            compare(Path(directory), dict(itertools.islice(wordnet.load().items(), int(count))))
        case _:
            print("usage: compare.py wordnet|loops DIRECTORY COUNT", file=sys.stderr)
            sys.exit(2)
