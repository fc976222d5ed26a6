"""Keeps the crew at work, kills and stops its members, and takes the samples."""

import random
import sched
import signal
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import roles
from levels import History
from roles import Setting
from workers import HUNG_SECONDS, Failed, Post, Worker

KILL_SECONDS = 1.0
SAMPLE_SECONDS = 0.1
LONGEST_STOP = 0.5
# A paced writer mostly rests, so a signal waits up to this long to find it in a transaction.
AIM_SECONDS = 0.2
FILES = ("heap", "log", "index", "lock")


def crew() -> list[Post]:
    """The first of each kind is never killed, and so the store is never closed by all."""
    posts = [Post("flusher", roles.flush_bare, mortal=False, uses_store=False)]
    for writer in range(roles.WRITERS):
        durable, rank = writer % 2 == 0, writer // 2
        name = f"{'durable' if durable else 'unsynced'} writer {rank}"
        role = partial(roles.write, writer=writer, durable=durable)
        posts.append(Post(name, role, mortal=rank > 0, writer=writer))
    for rank in range(2):
        posts.append(Post(f"reader {rank}", roles.read, mortal=rank > 0))
        posts.append(Post(f"opener {rank}", roles.reopen, mortal=rank > 0))
    return posts


class Supervisor:
    def __init__(self, setting: Setting, history: History, seed: int) -> None:
        self.setting, self.history, self.chance = setting, history, random.Random(seed)
        self.workers: dict[str, Worker] = {}
        self.events: Counter[str] = Counter()
        self.agenda = sched.scheduler()

    def run(self, period: float) -> None:
        """A backup, a nap and a stop come once in each period."""
        try:
            for post in crew():
                self.start(post)
            self.every(SAMPLE_SECONDS, self.sample)
            self.every(KILL_SECONDS, self.kill)
            self.every(period, partial(self.start_job, "backup", roles.back_up))
            self.every(period, partial(self.start_job, "nap", roles.nap))
            self.every(period, self.stop)
            self.agenda.run()
            self.setting.board.finishing.value = True
            self.wait_for_all()
            self.start(Post("last check", roles.verify_at_rest, mortal=False, once=True))
            self.wait_for_all()
        finally:
            for worker in self.workers.values():
                worker.end()

    def every(self, seconds: float, action: Callable[[], None]) -> None:
        def act() -> None:
            if not self.history.is_over():
                self.every(seconds, action)
                action()

        self.agenda.enter(seconds * self.chance.uniform(0.5, 1.5), 0, act)

    def start(self, post: Post) -> None:
        self.workers[post.name] = Worker(post, self.setting, self.chance.getrandbits(64))

    def start_job(self, name: str, role: Callable[[roles.Shift], None]) -> None:
        """Every second one may be killed."""
        if name not in self.workers:
            self.start(Post(name, role, mortal=self.events[name] % 2 == 1, once=True))
            self.events[name] += 1

    def listen(self) -> None:
        for name, worker in list(self.workers.items()):
            reports = worker.hear()
            for report in reports or ():
                self.history.add_latencies(report)
            if reports is None:
                status = self.workers.pop(name).end(HUNG_SECONDS)
                if status != 0 or not (worker.post.once or self.setting.board.finishing.value):
                    raise Failed(f"{name} ended with {status}")

    def wait_for_all(self) -> None:
        while self.workers:
            time.sleep(SAMPLE_SECONDS)
            self.listen()

    def sample(self) -> None:
        self.listen()
        for name in FILES:
            self.history.add_size("file", name, (self.setting.store / name).stat().st_blocks * 512)
        for name, worker in self.workers.items():
            if worker.post.uses_store and not worker.post.mortal and not worker.post.once:
                self.history.add_size("memory", name, worker.private_bytes())

    def is_writing(self, post: Post) -> bool:
        return post.writer is not None and self.setting.board.writing[post.writer]

    def pick(self, posts: list[Post]) -> Post:
        post, end = self.chance.choice(posts), time.monotonic() + AIM_SECONDS
        while post.writer is not None and not self.is_writing(post) and time.monotonic() < end:
            time.sleep(0.0005)
        return post

    def kill(self) -> None:
        post = self.pick([worker.post for worker in self.workers.values() if worker.post.mortal])
        status = self.workers.pop(post.name).end()
        if status == 0 and post.once:
            return
        if status != -signal.SIGKILL:
            raise Failed(f"{post.name} ended with {status}")
        self.events["kills"] += 1
        self.events["kills in a write"] += self.is_writing(post)
        if post.writer is not None:
            self.setting.board.writing[post.writer] = False
        if not post.once:
            self.start(post)

    def stop(self) -> None:
        worker = self.workers[self.pick([worker.post for worker in self.workers.values()]).name]
        worker.signal(signal.SIGSTOP)
        self.events["stops"] += 1
        self.agenda.enter(self.chance.uniform(0, LONGEST_STOP), 0, worker.signal, (signal.SIGCONT,))
