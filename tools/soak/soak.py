"""Runs writers, readers, backups and kills on one store that is never closed.

The exit status is 1 if anything is lost or wrong, if a worker fails or hangs, or if the files, the
survivors' memory or the latencies are not level from the early part of the run to the late.
"""

import argparse
import os
import signal
import sys
import tempfile
from pathlib import Path

import ledger
import levels
from roles import WRITERS, Board, Setting
from supervisor import Supervisor
from workers import Failed

# Seconds between backups, naps and stops, unless the run is too short to have them in each tenth.
PERIOD = 15
NAP_SECONDS = 4
WORK = {
    "durable": "durable commits",
    "unsynced": "unsynced commits",
    "audit": "audits",
    "open": "openings",
    "backup": "backups",
    "nap": "naps in a snapshot",
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--seconds", type=int, default=3600, help="how long to run (default: an hour)")
    add("--seed", type=int, default=0, help="for the choices; the timing is the scheduler's")
    add("--directory", type=Path, help="where the files go (default: the temporary directory)")
    add("--full-speed", action="store_true", help="let no worker rest")
    add("--ignore-levels", action="store_true", help="fail only for what is lost, wrong or hung")
    options = parser.parse_args()
    if options.seconds < 1:
        parser.error("--seconds must be at least 1")
    if options.directory and not options.directory.is_dir():
        parser.error(f"{options.directory} is not a directory")
    return options


def summary(supervisor: Supervisor) -> str:
    history, events, times = supervisor.history, supervisor.events, os.times()
    work = ", ".join(f"{history.count(key):,} {name}" for key, name in WORK.items())
    return (
        f"{work}.\n{events['kills']:,} kills, {events['kills in a write']:,} of them in a write, "
        f"and {events['stops']:,} stops. {sum(times[:4]):,.0f} s of processor time."
    )


def soak(options: argparse.Namespace, store: Path) -> list[str]:
    """Prints what it measured, and returns what went wrong."""
    ledger.create(store, WRITERS)
    period = min(PERIOD, options.seconds / levels.TENTHS)
    setting = Setting(store, Board(), not options.full_speed, min(NAP_SECONDS, period / 2))
    history = levels.History(options.seconds)
    supervisor = Supervisor(setting, history, options.seed)
    faults = []
    try:
        supervisor.run(period)
    except Failed as failure:
        faults.append(str(failure))
    except KeyboardInterrupt:
        faults.append("interrupted")
    series = history.series()
    print(levels.table(series), summary(supervisor), sep="\n\n")
    if faults or options.ignore_levels:
        return faults
    return [f"not level: {line.subject}, {line.kind}" for line in series if not line.is_level] + [
        f"there were no {name}" for key, name in WORK.items() if not history.count(key)
    ]


def main() -> None:
    options = parse_arguments()
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="soak-", dir=options.directory) as directory:
        faults = soak(options, Path(directory, "store"))
    if faults:
        sys.exit("\n".join(f"soak: {fault}" for fault in faults))


if __name__ == "__main__":
    main()
