"""A store shared over a local Dask cluster, on loopback."""

import os
import time

import pytest
from bystanders import PATIENCE
from distributed import Client, LocalCluster

import everheap
import everheap.dask

pytestmark = pytest.mark.slow


@pytest.fixture
def client(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as opened,
    ):
        yield opened


def test_each_host_fetches_one_copy_that_its_workers_share(client, store, tmp_path):
    copies = tmp_path / "copies"
    copies.mkdir()
    blob = os.urandom(9 << 20)
    store.update(graph={"a": [1, 2]}, blob=blob)
    replica = everheap.dask.share(client, store, copies)
    store["graph"]["a"].append("too late")

    def look():
        with pytest.raises(everheap.ReadOnlyError):
            replica.store["graph"].clear()
        return os.getpid(), replica.store.path, replica.store["blob"][-9:], replica.store["graph"]

    client.cluster.scale(3)
    client.wait_for_workers(3)
    workers = client.nthreads()
    seen = client.gather([client.submit(look, workers=[name], pure=False) for name in workers])
    assert len({pid for pid, *_ in seen}) == 3
    assert len({path for _, path, *_ in seen}) == 1
    assert all(end == blob[-9:] and graph == {"a": [1, 2]} for *_, end, graph in seen)
    assert type(seen[0][3]) is dict

    deadline = time.monotonic() + PATIENCE
    while not client.get_events("everheap") and time.monotonic() < deadline:
        time.sleep(0.05)
    assert len(client.get_events("everheap")) == 1

    replica.withdraw(client)
    assert not os.listdir(copies)
    with pytest.raises(everheap.ClosedError, match="withdrawn"):
        client.submit(lambda: len(replica.store)).result()

    with pytest.raises(FileNotFoundError):
        everheap.dask.share(client, store, tmp_path / "missing")
    everheap.dask.share(client, store, copies)
    client.cluster.close()
    assert not os.listdir(copies)
