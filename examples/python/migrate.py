"""Moves a shelf or a pickle file into a store.

    python migrate.py --shelf old.db app.heap         # each key becomes a name
    python migrate.py --pickle graph.pkl app.heap     # stored under the name "graph"

Afterwards, write everheap.open("app.heap") for shelve.open("old.db"). There is no writeback= and
no sync(): a change at any depth is stored as it is made.

Both kinds of file are unpickled, so use this only on files that you trust, and where the classes
in them can be imported.
"""

import argparse
import dbm
import pickle
import shelve
from pathlib import Path

import everheap


def main() -> None:
    parser = argparse.ArgumentParser(description="Move a shelf or a pickle file into a store.")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--shelf", help="the name that was given to shelve.open")
    source.add_argument("--pickle", type=Path)
    parser.add_argument("store")
    options = parser.parse_args()

    try:
        # One transaction: if any value cannot be stored, the error says where it is and the store
        # stays as it was.
        with everheap.open(options.store) as store, store.write():
            if options.shelf:
                with shelve.open(options.shelf, "r") as shelf:
                    for name, value in shelf.items():
                        store[name] = value
            else:
                with options.pickle.open("rb") as file:
                    store[options.pickle.stem] = pickle.load(file)
            names = len(store)
    except (TypeError, ValueError, everheap.Error, pickle.UnpicklingError, *dbm.error) as error:
        raise SystemExit(f"Nothing was moved: {error}") from None
    print(f"Names in {options.store}: {names}")


if __name__ == "__main__":
    main()
