"""The soak, and that its checks can fail. No test here depends on how long anything takes."""

import importlib
import math
import random
import subprocess
import sys
import time

import pytest

import everheap

pytestmark = pytest.mark.slow


@pytest.fixture
def command(repository, tmp_path):
    script = repository / "tools/soak/soak.py"
    return [sys.executable, script, "--directory", tmp_path, "--ignore-levels"]


@pytest.fixture
def module(repository, monkeypatch):
    monkeypatch.syspath_prepend(repository / "tools/soak")
    return importlib.import_module


@pytest.mark.parametrize("pace", [(), ("--full-speed",)])
def test_a_short_soak_loses_nothing_and_leaves_nothing(run, command, tmp_path, pace):
    assert "heap: file, MB" in run(*command, "--seconds", 6, *pace)
    assert list(tmp_path.iterdir()) == []


def test_money_from_nowhere_fails_the_soak(command, tmp_path):
    with subprocess.Popen([*command, "--seconds", "60"], stderr=subprocess.PIPE, text=True) as soak:
        while not (backups := list(tmp_path.glob("*/backups"))):
            assert soak.poll() is None
            time.sleep(0.05)
        with everheap.open(backups[0].with_name("store"), "w") as store:
            store["accounts"]["a stranger's"] = 1
        assert "the accounts add up to 1000001" in soak.communicate()[1]
    assert soak.returncode == 1
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("spoil", "acknowledged", "complaint"),
    [
        (lambda store: None, 251, "has 250 commits, of 251 acknowledged"),
        (lambda store: store["journals"][0].pop(200), 250, "a wrong journal"),
        (lambda store: store.pop("mark 0 240"), 250, "wrong names"),
        (lambda store: store["ring 0"]["next"].update(number=0), 250, "a wrong ring"),
    ],
)
def test_an_audit_notices_what_is_missing(module, tmp_path, spoil, acknowledged, complaint):
    ledger, chance = module("ledger"), random.Random(0)
    ledger.create(tmp_path / "store", 1)
    with everheap.open(tmp_path / "store") as store, store.write():
        for _ in range(250):
            ledger.change(store, 0, chance)
        assert ledger.audit(store, [250], chance) == [250]
        spoil(store)
        with pytest.raises(ledger.Wrong, match=complaint):
            ledger.audit(store, [acknowledged], chance)


@pytest.mark.parametrize(
    ("megabytes", "is_level"),
    [
        ([5, 40, 41, 39, 40, 42, 40, 41, 90, 40], True),
        ([40 + 4 * tenth for tenth in range(10)], False),
        ([40] * 7 + [math.nan] * 3, False),
    ],
)
def test_growth_or_silence_is_not_level(module, megabytes, is_level):
    assert module("levels").Series("file", "heap", megabytes).is_level == is_level
