"""Runs Everheap's Python package and its peers on WordNet, and prints medians and ratios.

It needs the package, and uses whichever peers in requirements.txt are installed. The exit status
is 1 if two contenders give different answers. A missed target is shown, but is not a failure.
"""

import argparse
import contextlib
import gc
import importlib.util
import itertools
import json
import multiprocessing
import random
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from contenders import CONTENDERS, Contender, Synsets, total_of

sys.path.append(str(Path(__file__).resolve().parents[3] / "examples" / "python"))
import wordnet

OURS = "Everheap"
READS = 200_000
CHANGES = 10_000
# A contender that takes longer than this to store or to open does it only once.
SLOW_SECONDS = 2

# A figure, a peer, and the most that ours may be as a multiple of the peer's.
TARGETS = (
    ("nested read", "native dict", 1.0),
    ("nested read", "py-lmdb", 0.5),
    *(("nested read", peer, 1.0) for peer in ("ZODB", "diskcache", "UltraDict", "oocmap")),
    ("store", "pickle", 1.0),
    ("open and first read", "pickle", 1 / 200),
    *(("small change", peer, 1.0) for peer in ("py-lmdb", "diskcache", "UltraDict", "oocmap")),
    ("live bytes", "CPython", 0.6),
)
PRIVATE_BYTES_MAX = 5e6


class Results:
    def __init__(self, as_samples: bool) -> None:
        self.as_samples = as_samples
        self.figures: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self.answers: dict[str, set[tuple[str, int]]] = defaultdict(set)

    def sample(self, figure: str, contender: str, value: float) -> None:
        self.figures[figure][contender].append(value)
        if self.as_samples:
            print(json.dumps({"figure": figure, "contender": contender, "value": value}))

    def answer(self, question: str, contender: str, value: int) -> None:
        self.answers[question].add((contender, value))
        if self.as_samples:
            print(json.dumps({"question": question, "contender": contender, "value": value}))

    def median(self, figure: str, contender: str) -> float:
        return statistics.median(self.figures[figure][contender])

    def show(self) -> None:
        for figure, contenders in self.figures.items():
            print(f"{figure:24}{'median':>12}{'against ours':>15}")
            ours = self.median(figure, OURS)
            for name in contenders:
                value = self.median(figure, name)
                amount = f"{value / 1e6:.2f} MB" if "bytes" in figure else seconds_text(value)
                ratio = f"{value / ours:,.2f}x" if ours > 0 else ""
                unsafe = figure == "store" and not CONTENDERS[name].durable
                print(f"  {name:22}{amount:>12}{ratio:>15}{'  (not durable)' if unsafe else ''}")
            print()
        for figure, peer, limit in TARGETS:
            if peer in self.figures[figure]:
                share = self.median(figure, OURS) / self.median(figure, peer)
                print(
                    f"{verdict(share <= limit)} {figure}: {share:.3g} of {peer}'s; at most {limit}"
                )
        private = self.median("private bytes", OURS)
        print(f"{verdict(private < PRIVATE_BYTES_MAX)} private bytes: under 5 MB")


def verdict(met: bool) -> str:
    return "met   " if met else "MISSED"


def seconds_text(seconds: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e3), ("µs", 1e6)):
        if seconds * scale >= 1:
            return f"{seconds * scale:.2f} {unit}"
    return f"{seconds * 1e9:.0f} ns"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def private_bytes() -> int:
    """Memory that is this process's alone. Mapped files are shared, and are not in it."""
    status = dict(
        line.split(":") for line in Path("/proc/self/status").read_text().splitlines()[1:]
    )
    return int(status["RssAnon"].split()[0]) * 1024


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


def measure_storing(
    names: list[str], synsets: Synsets, root: Path, rounds: int, results: Results
) -> dict[str, Contender]:
    stored: dict[str, Contender] = {}
    for number, name in itertools.product(range(rounds), names):
        if name in stored:
            if results.median("store", name) > SLOW_SECONDS:
                continue
            stored[name].discard()
            shutil.rmtree(Path(stored[name].path).parent)
        directory = root / f"{name}-{number}"
        directory.mkdir()
        stored[name] = CONTENDERS[name](directory)
        results.sample("store", name, timed(partial(stored[name].store, synsets))[0])
    return stored


def measure_workers(stored: dict[str, Contender], keys: list[str], results: Results) -> None:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for name, contender in stored.items():
            work = partial(work_in_fresh_process, name, Path(contender.path).parent)
            seconds, gain, total = pool.submit(work, keys).result()
            results.sample("open and first read", name, seconds)
            results.sample("private bytes", name, gain)
            results.answer("everything", name, total)
            for key in keys[1:5] if seconds < SLOW_SECONDS else ():
                results.sample("open and first read", name, pool.submit(work, [key]).result()[0])


def measure_reads(
    stored: dict[str, Contender], keys: list[str], rounds: int, results: Results
) -> None:
    for contender in stored.values():
        contender.read(keys)  # fills caches, and maps pages
    for name, contender in list(stored.items()) * rounds:
        seconds, total = timed(partial(contender.read, keys))
        results.sample(
            "nested read", "native dict" if name == "pickle" else name, seconds / len(keys)
        )
        results.answer("first words", name, total)


def measure_changes(
    stored: dict[str, Contender], keys: list[str], rounds: int, results: Results
) -> None:
    for number, (name, contender) in itertools.product(range(rounds), stored.items()):
        if contender.shares_changes:
            changes = [(key, 1000 * number + index % 1000) for index, key in enumerate(keys)]
            seconds, _ = timed(partial(contender.change, changes))
            results.sample("small change", name, seconds / len(keys))
            total = sum(contender.record(key)["lex"] for key in keys)
            results.answer(f"changes of round {number}", name, total)


def run(options: argparse.Namespace, names: list[str], root: Path, results: Results) -> None:
    everything = wordnet.load()
    synsets = dict(itertools.islice(everything.items(), len(everything) // options.shrink))
    del everything
    # No contender should pay for Python's collector to walk the benchmark's own data.
    gc.freeze()
    chance = random.Random(1)
    keys = list(synsets)
    # Keys come from outside, so they are equal to the stored ones but not the same objects.
    asked = "\n".join(chance.choices(keys, k=READS // options.shrink)).split()

    stored = measure_storing(names, synsets, root, options.rounds, results)
    with contextlib.ExitStack() as cleanup:
        for contender in stored.values():
            cleanup.callback(contender.discard)
        results.sample("live bytes", OURS, live_bytes(stored[OURS].path))
        measure_workers(stored, keys, results)
        for contender in stored.values():
            contender.open()
            cleanup.callback(contender.close)
        results.sample("live bytes", "CPython", cpython_bytes(stored["pickle"].synsets))
        gc.freeze()
        measure_reads(stored, asked, options.rounds, results)
        measure_changes(stored, asked[: CHANGES // options.shrink], options.rounds, results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("peers", nargs="*", metavar="PEER", help=f"any of {', '.join(list(CONTENDERS)[1:])}")
    add("--directory", type=Path, default=Path(), help="a place on the disk to measure")
    add("--rounds", type=int, default=5, help="how many times to measure each figure")
    add("--shrink", type=int, default=1, metavar="N", help="divide the sizes by N")
    add("--samples", action="store_true", help="print each measurement as a line of JSON")
    options = parser.parse_args()
    if unknown := set(options.peers) - CONTENDERS.keys():
        parser.error(f"there is no peer called {', '.join(sorted(unknown))}")
    if options.rounds < 1 or not 1 <= options.shrink <= CHANGES:
        parser.error(f"--rounds must be at least 1, and --shrink from 1 to {CHANGES}")
    if importlib.util.find_spec("everheap") is None:
        parser.error("the Python package is not installed; run: pip install .")

    names = []
    for name in dict.fromkeys([OURS, "pickle", *(options.peers or CONTENDERS)]):
        if importlib.util.find_spec(CONTENDERS[name].module):
            names.append(name)
        else:
            print(f"{name} is not installed, and is left out.", file=sys.stderr)

    results = Results(options.samples)
    with tempfile.TemporaryDirectory(prefix="bench-", dir=options.directory) as root:
        run(options, names, Path(root), results)
    for question, answers in results.answers.items():
        if len({value for _, value in answers}) > 1:
            sys.exit(f"The contenders disagree on {question}: {sorted(answers)}")
    if not options.samples:
        results.show()


if __name__ == "__main__":
    main()
