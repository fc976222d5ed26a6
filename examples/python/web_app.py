"""A WSGI app whose data is replaced while it serves.

    python web_app.py prices.json          # publish {"apple": 3, ...}; do it again at any time
    gunicorn --workers 4 web_app:app
    curl localhost:8000/apple

The workers share one copy of the data, and need no restart. Each request sees one whole edition.
"""

import functools
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import everheap

STORE = os.environ.get("CATALOG", "catalog.heap")


@functools.cache
def catalog() -> everheap.Store:
    return everheap.open(STORE, "r")


def app(environ: dict[str, Any], start_response: Callable[..., Any]) -> list[bytes]:
    item = environ["PATH_INFO"].encode("latin-1").decode(errors="replace").lstrip("/")
    with catalog().read() as store:
        found = item in store["items"]
        answer = {"edition": store["edition"], "value": everheap.detach(store["items"].get(item))}
    start_response("200 OK" if found else "404 Not Found", [("Content-Type", "application/json")])
    return [json.dumps(answer).encode()]


def publish(items: dict[str, Any]) -> int:
    with everheap.open(STORE) as store, store.write():
        edition: int = store.get("edition", 0) + 1
        store.update(items=items, edition=edition)
    return edition


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: web_app.py FILE.json")
    print("Published edition", publish(json.loads(Path(sys.argv[1]).read_bytes())))
