"""Moves a shelf or a pickle file into a store.

    python migrate.py --shelf old.db app.heap         # each key becomes a name
    python migrate.py --pickle graph.pkl app.heap     # stored under the name "graph"
    python migrate.py --back --pickle graph.pkl app.heap

Afterwards, write everheap.open("app.heap") for shelve.open("old.db"). There is no writeback= and
no sync(): a change to a container or an instance, at any depth, is stored as it is made. A program
that reads DataFrames, models and the like needs the line that this prints.

Both kinds of file are unpickled, and --back runs whatever the store names. So use this only on
files that you trust, and where the classes in them can be imported.
"""

import argparse
import dbm
import pickle
import shelve
from pathlib import Path

import everheap


def move_in(shelf_name: str | None, pickle_file: Path, path: str) -> None:
    # One transaction: if any value cannot be stored, the error says where it is and the store
    # stays as it was.
    with everheap.open(path) as store, store.write():
        if shelf_name:
            with shelve.open(shelf_name, "r") as shelf:
                for name, value in shelf.items():
                    store[name] = value
        else:
            with pickle_file.open("rb") as file:
                store[pickle_file.stem] = pickle.load(file)
        names, packages = len(store), packages_of(store)
    print(f"Names in {path}: {names}")
    if packages:
        print(f"To read them all: everheap.trust({', '.join(map(ascii, packages))})")


def move_out(pickle_file: Path, path: str) -> None:
    with everheap.open(path, "r") as store:
        everheap.trust(*packages_of(store))
        data = pickle.dumps(store[pickle_file.stem], pickle.HIGHEST_PROTOCOL)
    with pickle_file.open("xb") as file:
        file.write(data)


def packages_of(store: everheap.Store) -> list[str]:
    return sorted({name.partition(".")[0] for name in store.classes()})


def main() -> None:
    parser = argparse.ArgumentParser(description="Move a shelf or a pickle file into a store.")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--shelf", help="the name that was given to shelve.open")
    source.add_argument("--pickle", type=Path)
    parser.add_argument("--back", action="store_true", help="make the pickle file from the store")
    parser.add_argument("store")
    options = parser.parse_args()
    if options.back and options.shelf:
        parser.error("--back goes with --pickle")

    failures = ImportError, TypeError, ValueError, everheap.Error, pickle.PickleError, *dbm.error
    try:
        if options.back:
            move_out(options.pickle, options.store)
        else:
            move_in(options.shelf, options.pickle, options.store)
    except KeyError as error:
        raise SystemExit(f"Nothing was moved: there is no name {error}") from None
    except (AttributeError, EOFError, *failures) as error:
        raise SystemExit(f"Nothing was moved: {error}") from None


if __name__ == "__main__":
    main()
