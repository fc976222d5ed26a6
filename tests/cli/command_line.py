"""Running the everheap command, and the programs beside it, as processes."""

import contextlib
import json
import os
import pty
import re
import subprocess
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("EVERHEAP_BIN", REPOSITORY / "build" / "bin")).resolve()
EVERHEAP = BIN / "everheap"
ISO_CODES = Path("/usr/share/iso-codes/json")
PATIENCE = 300

# A sanitizer's usual status is 1, which would pass for an orderly failure.
ENVIRONMENT = {
    **{name: value for name, value in os.environ.items() if name != "NO_COLOR"},
    "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":exitcode=99",
    "UBSAN_OPTIONS": os.environ.get("UBSAN_OPTIONS", "") + ":exitcode=99",
    "TERM": "xterm",
}


def words_of(arguments):
    return [EVERHEAP, *(word if isinstance(word, bytes) else str(word) for word in arguments)]


def start(*arguments, **options):
    return subprocess.Popen(words_of(arguments), env=ENVIRONMENT, **options)


def attempt(*arguments, status, stdin=b"", stdout=subprocess.PIPE, **options):
    result = subprocess.run(
        words_of(arguments),
        input=stdin.encode() if isinstance(stdin, str) else stdin,
        stdout=stdout,
        stderr=subprocess.PIPE,
        timeout=PATIENCE,
        **{"env": ENVIRONMENT, **options},
    )
    assert status in (None, result.returncode), result.stderr.decode(errors="replace")
    return result


def run(*arguments, **options):
    """The output of a command that must succeed and say nothing on stderr."""
    result = attempt(*arguments, status=0, **options)
    assert result.stderr == b""
    return (result.stdout or b"").decode()


def refused(*arguments, status=1, **options):
    """The message of a command that must fail and print no result."""
    result = attempt(*arguments, status=status, **options)
    assert not result.stdout
    return result.stderr.decode()


def report(*arguments):
    return json.loads(run(*arguments, "--json"))


def get(store, *path):
    return json.loads(run("get", store, *path))


def put(store, name, value):
    run("import", store, name, "-", stdin=json.dumps(value))


def offset(store, *path):
    return json.loads(run("inspect", store, "--json", "--limit", 0, "--", *path))["offset"]


def sample(what, store, *numbers):
    """Fills a store with sample-store, and returns what that printed."""
    command = [BIN / "sample-store", what, store, *map(str, numbers)]
    return subprocess.check_output(command, text=True, timeout=PATIENCE).strip()


@contextlib.contextmanager
def company(how, store):
    """Another process that is idle, reading, writing or churning in the store."""
    command = [BIN / "sample-store", how, store]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"ready\n"
        yield process
    assert process.returncode == 0


@contextlib.contextmanager
def terminal():
    """Both ends of a pseudo-terminal."""
    screen, line = pty.openpty()
    with open(screen, "rb", buffering=0) as reader, open(line, "wb", buffering=0) as writer:
        yield reader, writer


def read_screen(screen):
    """The next output, or nothing once every writer has gone."""
    try:
        return screen.read(65536)
    except OSError:
        return b""


def on_terminal(*arguments, **variables):
    with terminal() as (screen, line):
        command = words_of(arguments)
        with subprocess.Popen(command, stdout=line, env=ENVIRONMENT | variables) as process:
            line.close()
            shown = b"".join(iter(lambda: read_screen(screen), b""))
    assert process.returncode == 0
    return shown.decode().replace("\r\n", "\n")


def relabel(text):
    """Numbers the offsets in order of appearance, so that text does not depend on placement."""
    labels = {}
    return re.sub(r"@\d+", lambda found: labels.setdefault(found[0], f"@{len(labels) + 1}"), text)


def snapshot(store):
    """The bytes of a store's files, but for the lock file, which holds no data."""
    return {path.name: path.read_bytes() for path in store.iterdir() if path.name != "lock"}
