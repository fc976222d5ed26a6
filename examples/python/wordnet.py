"""WordNet 3.0 as dicts and lists, for the examples and the benchmark.

WordNet is Princeton University's lexical database of English. On Debian: wordnet-base.
"""

from pathlib import Path
from typing import Any

DIRECTORY = Path("/usr/share/wordnet")
_FILES = {"n": "data.noun", "v": "data.verb", "a": "data.adj", "r": "data.adv"}


def load(directory: Path = DIRECTORY) -> dict[str, dict[str, Any]]:
    """{id: {"words": [...], "gloss": ..., "lex": ..., "links": [ids]}}, with ids like n02084071."""
    if not (directory / _FILES["n"]).exists():
        raise SystemExit(f"WordNet is not in {directory}. On Debian: apt-get install wordnet-base")
    synsets = {}
    for part_of_speech, name in _FILES.items():
        with (directory / name).open(encoding="utf-8") as lines:
            for line in lines:
                if not line.startswith(" "):  # the licence is indented
                    offset, synset = _parse(line)
                    synsets[part_of_speech + offset] = synset
    return synsets


def _parse(line: str) -> tuple[str, dict[str, Any]]:
    head, _, gloss = line.partition("|")
    fields = head.split()
    words_end = 4 + 2 * int(fields[3], 16)
    pointers = range(words_end + 1, words_end + 1 + 4 * int(fields[words_end]), 4)
    return fields[0], {
        "words": fields[4:words_end:2],
        "gloss": gloss.strip(),
        "lex": int(fields[1]),
        "links": [fields[at + 2].replace("s", "a") + fields[at + 1] for at in pointers],
    }
