import pytest
from bystanders import check

import everheap


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.heap"


@pytest.fixture
def store(path):
    """An empty store, which must pass `everheap check` whatever the test did to it."""
    with everheap.open(path, sync=False) as opened:
        yield opened
    check(path)


@pytest.fixture
def stored(store):
    """Stores a value under a new name, and reads it back."""

    def put(value):
        name = f"value {len(store)}"
        store[name] = value
        return store[name]

    return put


def pytest_collection_modifyitems(items):
    """Forking beside threads is on purpose, and a correct program is not warned of lost changes."""
    for item in items:
        if item.path.parent.name == "python":
            item.add_marker(pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"))
            item.add_marker(pytest.mark.filterwarnings("error::everheap.LostChangeWarning"))
