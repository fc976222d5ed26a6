"""Read-only copies of a store on the hosts of a Dask cluster.

    replica = everheap.dask.share(client, store)
    client.map(lambda key: len(replica.store["graph"][key]), keys)

The scheduler keeps one compact copy, so that workers may join later. The first worker of each host
fetches it, the others there map the same files, and the last to leave removes them.
"""

import asyncio
import contextlib
import fcntl
import os
import shutil
import tempfile
import uuid
from pathlib import Path
from typing import Any

try:
    from distributed import Client, SchedulerPlugin, WorkerPlugin, get_worker
except ImportError as error:
    raise ImportError("everheap.dask needs Dask: pip install 'everheap[dask]'") from error

from everheap._errors import ClosedError
from everheap._store import Store

__all__ = ["Replica", "share"]

_CHUNK_BYTES = 4 << 20
_LOCK_RETRY_SECONDS = 0.02


class Replica:
    """Names a store that share() has sent to a cluster. It is small, and may be passed to tasks."""

    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def store(self) -> Store:
        """In a task: this host's copy, open for reading. The worker closes it."""
        plugin = get_worker().plugins.get(self._name)
        if not isinstance(plugin, _HostCopy):
            raise ClosedError("the replica was withdrawn, or belongs to another cluster")
        return plugin.opened()

    def withdraw(self, client: Client) -> None:
        """Remove the copies now. They also go when the cluster closes."""
        cluster: Any = client
        # After a failed upload, the workers never had the plugin.
        with contextlib.suppress(ValueError):
            cluster.unregister_worker_plugin(self._name)
        cluster.run_on_scheduler(_close_depot, self._name)


def share(client: Client, store: Store, directory: str | os.PathLike[str] | None = None) -> Replica:
    """Send a snapshot of `store` to each host of the cluster, once.

    The copies go in `directory`, which must be on a local file system of each host. By default
    that is the host's temporary directory.
    """
    if client.asynchronous:
        raise TypeError("share() needs a Client that is not asynchronous")
    cluster: Any = client
    name = f"everheap-{uuid.uuid4().hex}"
    place = None if directory is None else os.fspath(directory)
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "store")
        store.copy_to(copy)
        sizes = {file.name: file.stat().st_size for file in copy.iterdir()}
        cluster.register_plugin(_Depot(name, place), name=name)
        try:
            depot = getattr(cluster.scheduler, name)
            for file in sizes:
                with (copy / file).open("rb") as source:
                    while chunk := source.read(_CHUNK_BYTES):
                        cluster.sync(depot, file=file, append=chunk)
            cluster.register_plugin(_HostCopy(name, place, sizes), name=name)
        except BaseException:
            Replica(name).withdraw(client)
            raise
    return Replica(name)


class _Depot(SchedulerPlugin):
    """Holds the copy on the scheduler's disk, and hands it out in pieces."""

    def __init__(self, name: str, directory: str | None) -> None:
        self.name = name
        self.directory = directory

    async def start(self, scheduler: Any) -> None:
        self.scheduler = scheduler
        self.files = tempfile.TemporaryDirectory(prefix=f"{self.name}-depot-", dir=self.directory)
        scheduler.handlers[self.name] = self.serve

    async def serve(self, file: str, append: bytes | None = None, offset: int = 0) -> bytes:
        return await asyncio.to_thread(self.transfer, file, append, offset)

    def transfer(self, file: str, append: bytes | None, offset: int) -> bytes:
        with Path(self.files.name, Path(file).name).open("ab" if append else "rb") as stream:
            if append:
                stream.write(append)
                return b""
            stream.seek(offset)
            return stream.read(_CHUNK_BYTES)

    async def close(self) -> None:
        self.scheduler.handlers.pop(self.name, None)
        self.files.cleanup()


async def _close_depot(name: str, dask_scheduler: Any) -> None:
    if name in dask_scheduler.plugins:
        await dask_scheduler.plugins[name].close()
        dask_scheduler.remove_plugin(name)


async def _lock(path: Path, flags: int, kind: int) -> int:
    """Open and lock a file without blocking the worker's event loop."""
    descriptor = os.open(path, flags, 0o600)
    try:
        while True:
            try:
                fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
                return descriptor
            except BlockingIOError:
                await asyncio.sleep(_LOCK_RETRY_SECONDS)
    except BaseException:
        os.close(descriptor)
        raise


class _HostCopy(WorkerPlugin):
    """Each worker that uses a host's copy holds a shared lock on its directory."""

    def __init__(self, name: str, directory: str | None, sizes: dict[str, int]) -> None:
        self.name = name
        self.directory = directory
        self.sizes = sizes
        self.claim: int | None = None
        self.store: Store | None = None

    async def setup(self, worker: Any) -> None:
        self.home = Path(self.directory or tempfile.gettempdir(), self.name)
        while self.claim is None:
            self.claim = await self.claim_home()
        turn = await _lock(self.home / "fetching", os.O_CREAT | os.O_RDWR, fcntl.LOCK_EX)
        try:
            if not (self.home / "store").exists():
                await self.fetch(worker)
        finally:
            os.close(turn)
        self.opened()

    async def claim_home(self) -> int | None:
        """None if the last user was removing the directory just then."""
        self.home.mkdir(mode=0o700, exist_ok=True)
        try:
            claim = await _lock(self.home, os.O_RDONLY | os.O_DIRECTORY, fcntl.LOCK_SH)
        except FileNotFoundError:
            return None
        if os.fstat(claim).st_nlink == 0:
            os.close(claim)
            return None
        return claim

    async def fetch(self, worker: Any) -> None:
        depot = getattr(worker.scheduler, self.name)
        partial = self.home / "partial"
        partial.mkdir(exist_ok=True)
        for file, size in self.sizes.items():
            with (partial / file).open("wb") as target:
                for offset in range(0, size, _CHUNK_BYTES):
                    await asyncio.to_thread(target.write, await depot(file=file, offset=offset))
        partial.rename(self.home / "store")
        worker.log_event("everheap", {"fetched": self.name, "bytes": sum(self.sizes.values())})

    def opened(self) -> Store:
        # A task may have closed it, by using it in a `with` statement.
        if self.store is None or self.store.closed:
            self.store = Store(self.home / "store", "r")
        return self.store

    def teardown(self, worker: Any) -> None:
        if self.store is not None:
            self.store.close()
        if self.claim is None:
            return
        try:
            fcntl.flock(self.claim, fcntl.LOCK_UN)
            fcntl.flock(self.claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(self.home, ignore_errors=True)
        except BlockingIOError:
            pass
        finally:
            os.close(self.claim)
            self.claim = None
