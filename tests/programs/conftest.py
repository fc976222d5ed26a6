"""Runs the built C programs, which are in $EVERHEAP_BIN or else in build/bin."""

import os
import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def programs(repository):
    return Path(os.environ.get("EVERHEAP_BIN", repository / "build" / "bin")).resolve()


@pytest.fixture(scope="session")
def run():
    """Runs a command, insists on its exit status, and returns what it printed: stdout, or stderr
    if it was meant to fail. Keywords in capitals are added to its environment."""

    def run(*command, status=0, cwd=None, **environment):
        done = subprocess.run(
            [str(word) for word in command],
            cwd=cwd,
            env=os.environ | {name: str(value) for name, value in environment.items()},
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == status, f"{command}\n{done.stdout}\n{done.stderr}"
        return done.stderr if status else done.stdout

    return run
