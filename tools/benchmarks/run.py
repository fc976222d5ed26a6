"""Runs Everheap and its peers on the same data, and prints medians, ratios and targets.

The exit status is 1 if a program fails or two contenders give different answers. A missed target
is shown, but is not a failure.
"""

import argparse
import datetime
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import report
from groups import GROUPS, Group, Step
from results import Result, Samples, evaluate

HERE = Path(__file__).resolve().parent
BUILD = HERE.parents[1] / "build"
BIN = os.environ.setdefault("EVERHEAP_BIN", str(BUILD / "bin"))


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(
        f"  {name:10}{group.summary}{'' if group.by_default else ' (only if named)'}"
        for name, group in GROUPS.items()
    )
    parser = argparse.ArgumentParser(
        prog="tools/bench",
        description=__doc__,
        epilog=f"groups:\n{listing}\n  {'all':10}every group",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("groups", nargs="*", metavar="GROUP", help="what to run")
    add("--markdown", type=Path, metavar="FILE", help="put the tables in this page")
    add("--chart", type=Path, metavar="FILE", help="draw the headline ratios as SVG")
    add(
        "--directory",
        type=Path,
        default=BUILD,
        metavar="DIR",
        help="a place on the disk to measure (default: build)",
    )
    add(
        "--shrink",
        type=int,
        default=1,
        metavar="N",
        help="divide the sizes by N, to check answers quickly",
    )
    options = parser.parse_args()
    for name in options.groups:
        if name not in (*GROUPS, "all"):
            parser.error(f"there is no group {name!r}; choose from {', '.join(GROUPS)}, all")
    if options.shrink < 1:
        parser.error("--shrink must be at least 1")
    if options.shrink > 1 and (options.markdown or options.chart):
        parser.error(
            "the tables and the chart name the full sizes, so they cannot go with --shrink"
        )
    for path in filter(None, (options.markdown, options.chart)):
        if not path.parent.is_dir():
            parser.error(f"{path.parent} is not a directory")
    if not options.directory.is_dir():
        parser.error(f"{options.directory} is not a directory")
    return options


def command_for(step: Step, directory: str, shrink: int) -> list[str]:
    arguments = [step.row, directory, str(math.ceil(step.count / shrink))]
    if step.program.endswith(".py"):
        return [sys.executable, str(HERE / step.program), *arguments]
    return [str(Path(BIN, step.program)), *arguments]


def measure(group: Group, options: argparse.Namespace) -> Samples:
    samples = Samples()
    for step in group.steps:
        with tempfile.TemporaryDirectory(prefix="bench-", dir=options.directory) as directory:
            command = command_for(step, directory, options.shrink)
            done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        if done.returncode != 0:
            raise SystemExit(f"bench: {step.program} {step.row} failed ({done.returncode})")
        for line in done.stdout.splitlines():
            samples.add(line)
    return samples


def main() -> None:
    options = parse_arguments()
    by_group: dict[str, list[Result]] = {}
    questions = 0
    if options.shrink > 1:
        print(f"Every size is divided by {options.shrink}, so the times mean little.\n")
    for name, group in GROUPS.items():
        if not ({name, "all"} & set(options.groups) if options.groups else group.by_default):
            continue
        print(f"{name}: {group.summary}", flush=True)
        samples = measure(group, options)
        if faults := samples.disagreements():
            raise SystemExit("bench: the contenders disagree\n" + "\n".join(faults))
        questions += len(samples.answers)
        rows = [
            r for r in group.rows if not r.optional or (r.figure, r.contender) in samples.values
        ]
        by_group[name] = [evaluate(row, samples) for row in rows]
        print(report.text(by_group[name]), end="\n\n", flush=True)

    results = [result for group in by_group.values() for result in group]
    verdicts = [result.met for result in results if result.met is not None]
    print(f"Questions on which all contenders agree: {questions} of {questions}.")
    print(f"Targets met: {sum(verdicts)} of {len(verdicts)}.")
    if options.markdown:
        command = " ".join(["tools/bench", *options.groups])
        machine = report.machine(options.directory)
        origin = f"From `{command}` on {datetime.date.today()}, with {machine}."
        report.write_markdown(options.markdown, by_group, origin)
    if options.chart:
        options.chart.write_text(report.chart(results))


if __name__ == "__main__":
    main()
