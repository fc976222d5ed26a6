"""Serves a fitted model from several workers, which share its arrays.

    python serve_model.py                  # fit and publish; do it again at any time
    gunicorn --workers 4 serve_model:app
    curl 'localhost:8000/?5.1,3.5,1.4,0.2'

It needs scikit-learn.
"""

import functools
import json
import os
import sys
from collections.abc import Callable
from typing import Any

import everheap

STORE = os.environ.get("MODELS", "models.heap")

# What store.classes() lists. Whoever can write to the store can run code in the workers.
everheap.trust("numpy", "sklearn")


@functools.cache
def service() -> Any:
    """While this view is held, the model in it is rebuilt only when another takes its place."""
    return everheap.open(STORE, "r")["service"]


def predict(query: str) -> dict[str, Any]:
    measurements = [float(number) for number in query.split(",")]
    with everheap.store_of(service()).read():
        model, names, edition = service()["model"], service()["names"], service()["edition"]
    return {"edition": edition, "species": names[model.predict([measurements])[0]]}


def app(environ: dict[str, Any], start_response: Callable[..., Any]) -> list[bytes]:
    try:
        status, answer = "200 OK", predict(environ["QUERY_STRING"])
    except ValueError:
        status, answer = "400 Bad Request", {"error": "give four numbers, with commas between"}
    start_response(status, [("Content-Type", "application/json")])
    return [json.dumps(answer).encode()]


def publish() -> int:
    from sklearn.datasets import load_iris
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    flowers = load_iris()
    model = make_pipeline(StandardScaler(), KNeighborsClassifier()).fit(
        flowers.data, flowers.target
    )
    with everheap.open(STORE) as store, store.write():
        published = store.setdefault("service", {"edition": 0})
        edition: int = published["edition"] + 1
        published.update(model=model, names=tuple(flowers.target_names.tolist()), edition=edition)
    return edition


if __name__ == "__main__":
    if len(sys.argv) != 1:
        sys.exit("usage: serve_model.py")
    print("Published edition", publish())
