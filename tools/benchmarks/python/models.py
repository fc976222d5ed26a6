"""Large tables and models in new workers. Usage: models.py frame|tensors DIRECTORY BYTES

It prints each measurement as a line of JSON, for tools/bench. Without PyTorch, `tensors` prints
nothing.
"""

import importlib
import importlib.util
import multiprocessing
import pickle
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import joblib
import numpy
from measuring import OURS, agree, private_bytes, sample

import everheap

ROUNDS = 5
COLUMNS = 25
# A weight and a bias for each.
LAYERS = 30
LIBRARIES = {"frame": "pandas", "tensors": "torch"}

LOADERS: dict[str, Callable[[Path], Any]] = {
    OURS: lambda folder: everheap.open(folder / "store", "r")["value"],
    "pickle": lambda folder: load_pickle(folder / "pickle"),
    "joblib with mmap": lambda folder: joblib.load(folder / "joblib", mmap_mode="r"),
}


def load_pickle(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


def make(kind: str, size: int) -> Any:
    library = importlib.import_module(LIBRARIES[kind])
    numbers = numpy.random.default_rng(0)
    if kind == "frame":
        rows = size // 8 // COLUMNS
        types = ("int64" if column % 5 == 0 else "float64" for column in range(COLUMNS))
        return library.DataFrame(
            {f"c{n}": numbers.integers(100, size=rows).astype(t) for n, t in enumerate(types)}
        )
    library.manual_seed(0)
    width = int((size / 4 / LAYERS) ** 0.5)
    layers = [library.nn.Linear(width, width) for _ in range(LAYERS)]
    return library.nn.Sequential(*layers).state_dict()


def parts_of(value: Any) -> list[Any]:
    """Every column or tensor."""
    return [part for _, part in value.items()]


def total_of(parts: list[Any]) -> float:
    return sum(float(numpy.asarray(part).sum()) for part in parts)


def work(kind: str, contender: str, folder: Path) -> tuple[float, float, int, float]:
    """Every contender finds the library imported, and its code for reading warm."""
    importlib.import_module(LIBRARIES[kind])
    everheap.trust("numpy", "pandas", "pyarrow", "torch")
    total_of(parts_of(pickle.loads((folder / "small").read_bytes())))
    before, start = private_bytes(), time.perf_counter()
    value = LOADERS[contender](folder)
    opened = time.perf_counter()
    parts = parts_of(value)
    reached = time.perf_counter()
    total = total_of(parts)
    return opened - start, reached - start, private_bytes() - before, total


def save(kind: str, size: int, folder: Path) -> None:
    value = make(kind, size)
    with everheap.open(folder / "store") as store:
        store["value"] = value
    with (folder / "pickle").open("wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    joblib.dump(value, folder / "joblib")
    (folder / "small").write_bytes(pickle.dumps(make(kind, 10_000)))


def main(kind: str, folder: Path, size: int) -> None:
    if not importlib.util.find_spec(LIBRARIES[kind]):
        return
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        pool.submit(save, kind, size, folder).result()
        for contender in [*LOADERS] * ROUNDS:
            opening, reaching, gain, total = pool.submit(work, kind, contender, folder).result()
            sample(f"{kind} open", contender, opening)
            sample(f"{kind} parts", contender, reaching)
            sample(f"{kind} bytes", contender, gain)
            agree(kind, {contender: total})


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
