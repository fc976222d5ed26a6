"""A pool of workers that searches one copy of WordNet.

    python worker_pool.py wordnet.heap dog:cat piano:whale

The first run stores WordNet; later runs start at once. Each task is sent views of the graph and
the index, which cost a few hundred bytes, and no worker loads anything.
"""

import argparse
import multiprocessing
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import wordnet

import everheap


def fill(store: everheap.Store) -> None:
    synsets = wordnet.load()
    senses: dict[str, list[str]] = {}
    for key, synset in synsets.items():
        for word in synset["words"]:
            senses.setdefault(word.lower(), []).append(key)
    store.update(synsets=synsets, senses=senses)


def connect(synsets: Any, senses: Any, question: str) -> str:
    """A shortest chain of links between two words."""
    start, _, goal = question.lower().partition(":")
    for word in (start, goal):
        if word not in senses:
            return f"{question}: WordNet has no word {word!r}"
    goals = set(senses[goal])
    came_from: dict[str, str | None] = dict.fromkeys(senses[start])
    queue = deque(came_from)
    while queue:
        key: str | None = queue.popleft()
        if key in goals:
            chain = []
            while key is not None:
                chain.append(synsets[key]["words"][0])
                key = came_from[key]
            return f"{question}: {' > '.join(reversed(chain))}"
        for link in synsets[key]["links"]:
            if link not in came_from:
                came_from[link] = key
                queue.append(link)
    return f"{question}: no chain"


def main() -> None:
    parser = argparse.ArgumentParser(description="Find chains of links between words.")
    parser.add_argument("store")
    parser.add_argument("questions", nargs="+", metavar="WORD:WORD")
    options = parser.parse_args()

    with everheap.open(options.store) as store:
        if "synsets" not in store:
            fill(store)
        search = partial(connect, store["synsets"], store["senses"])
        with ProcessPoolExecutor(4, multiprocessing.get_context("spawn")) as pool:
            for answer in pool.map(search, options.questions):
                print(answer)


if __name__ == "__main__":
    main()
