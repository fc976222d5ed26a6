"""What holds for every test that pytest runs: none may hang, however the run was started."""

import copyreg
import signal
import subprocess

import pytest

# A shell starts a job in the background with Ctrl-C ignored, and every child would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.timeout(900 if item.get_closest_marker("slow") else 120))


@pytest.fixture(autouse=True)
def children_end_with_a_failure(monkeypatch):
    """Leaving `with Popen(...)` waits for the child, which would outlast the time limit."""
    leave = subprocess.Popen.__exit__

    def kill_and_leave(process, kind, *rest):
        if kind:
            process.kill()
        return leave(process, kind, *rest)

    monkeypatch.setattr(subprocess.Popen, "__exit__", kill_and_leave)


@pytest.fixture
def standard_exceptions(monkeypatch):
    """Importing Dask has every exception pickled by tblib, which readers would have to trust."""
    for cls in [cls for cls in copyreg.dispatch_table if issubclass(cls, BaseException)]:
        monkeypatch.delitem(copyreg.dispatch_table, cls)
